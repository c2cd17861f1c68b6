package mpte

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strconv"

	"github.com/k-sone/critbitgo"

	"github.com/mpte-sr/gobgp-mpte/internal/suggest"
)

// UnknownError is a name that stands for nothing.
type UnknownError struct {
	Kind    string // what it was to name, such as "node", "link" or "tunnel"
	Name    string
	Nearest string // the closest known name, if one is close
}

func (e *UnknownError) Error() string {
	if e.Nearest != "" {
		return fmt.Sprintf("unknown %s %q: did you mean %q?", e.Kind, e.Name, e.Nearest)
	}
	return fmt.Sprintf("unknown %s %q", e.Kind, e.Name)
}

func unknown(kind, name string, known []string) error {
	return &UnknownError{Kind: kind, Name: name, Nearest: suggest.Nearest(name, known)}
}

// ResolveNode finds a node by name, or else by the longest match on its router IDs and loopbacks.
func (t *Topology) ResolveNode(ref NodeRef) (*Node, error) {
	if n := t.Node(NodeID(ref)); n != nil {
		return n, nil
	}
	addr, err := netip.ParseAddr(string(ref))
	if err != nil {
		return nil, unknown("node", string(ref), t.nodeNames())
	}
	_, value, _ := t.addresses().MatchIP(addr.Unmap().AsSlice())
	switch owners, _ := value.([]NodeID); len(owners) {
	case 0:
		return nil, unknown("node", string(ref), nil)
	case 1:
		return t.Node(owners[0]), nil
	default:
		return nil, fmt.Errorf("%s is an anycast address of %q: name the nodes instead", addr, owners)
	}
}

// ResolveElement finds a link by name, or else a node as ResolveNode does.
func (t *Topology) ResolveElement(ref string) (Element, error) {
	if slices.ContainsFunc(t.links, func(l *Link) bool { return l.Name == LinkName(ref) }) {
		return Element{Link: LinkName(ref)}, nil
	}
	n, err := t.ResolveNode(NodeRef(ref))
	if err == nil {
		return Element{Node: n.Name}, nil
	}
	if _, absent := errors.AsType[*UnknownError](err); !absent {
		return Element{}, err
	}
	if name, err := t.ResolveLink(LinkName(ref)); err == nil {
		return Element{Link: name}, nil
	}
	return Element{}, unknown("link or node", ref, append(t.linkNames(), t.nodeNames()...))
}

// ResolveLink finds a link by name. A link named A-B also answers to B-A.
func (t *Topology) ResolveLink(name LinkName) (LinkName, error) {
	var reversed LinkName
	for _, l := range t.links {
		if l.Name == name {
			return name, nil
		}
		if len(l.Name) == len(name) && l.Name == LinkName(l.To+"-"+l.From) && name == LinkName(l.From+"-"+l.To) {
			reversed = l.Name
		}
	}
	if reversed != "" {
		return reversed, nil
	}
	return "", unknown("link", string(name), t.linkNames())
}

// ResolveAffinity finds an administrative group by name or bit number.
func (t *Topology) ResolveAffinity(name Affinity) (AffinityBit, error) {
	if bit, ok := t.affinities[name]; ok {
		return bit, nil
	}
	if bit, err := strconv.ParseUint(string(name), 10, 16); err == nil {
		return AffinityBit(bit), nil
	}
	return 0, &UnknownError{Kind: "affinity", Name: string(name), Nearest: suggest.NearestKey(name, t.affinities)}
}

func (t *Topology) nodeNames() []string {
	names := make([]string, len(t.nodes))
	for i, n := range t.nodes {
		names[i] = string(n.Name)
	}
	return names
}

func (t *Topology) linkNames() []string {
	names := make([]string, len(t.links))
	for i, l := range t.links {
		names[i] = string(l.Name)
	}
	return names
}

// indexAddresses maps each prefix to the []NodeID that own it.
func indexAddresses(nodes []*Node) *critbitgo.Net {
	owners := make(map[netip.Prefix][]NodeID, len(nodes))
	for _, n := range nodes {
		own := func(p netip.Prefix) {
			if p.IsValid() && !slices.Contains(owners[p.Masked()], n.Name) {
				owners[p.Masked()] = append(owners[p.Masked()], n.Name)
			}
		}
		own(netip.PrefixFrom(n.RouterID, n.RouterID.BitLen()))
		own(netip.PrefixFrom(n.RouterID6, n.RouterID6.BitLen()))
		for _, p := range n.Prefixes {
			own(p)
		}
	}
	table := critbitgo.NewNet()
	for p, names := range owners {
		_ = table.AddCIDR(p.String(), names) // a valid prefix always parses
	}
	return table
}
