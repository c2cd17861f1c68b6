package plan

import (
	"maps"
	"slices"

	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/mpte/internal/graph"
)

// resolveVia replaces the egresses by the nodes at which the shared tunnels can be entered.
func (b *batch) resolveVia(in *intent) error {
	in.via = map[graph.Node]mpte.TunnelName{}
	var last *Error
	for _, name := range set(in.Via) {
		shared, err := b.shared(in, name)
		if err != nil {
			if last = err; in.tolerate(err) != nil {
				return err
			}
			continue
		}
		for _, n := range b.known(shared.Ingresses) {
			node := b.g.Nodes[n].Name
			if other := in.via[n]; other != "" {
				return invalid(in.Tunnel, keyVia, name, "%q and %q both start at %s: name one of them", other, name, node)
			}
			if why := b.cannotEnter(in, shared, n); why != "" {
				last = impossible(in.Tunnel, keyVia, name, "%q cannot be entered at %s: %s", name, node, why)
				in.note("%v", last.Err)
				continue
			}
			in.via[n] = name
		}
	}
	switch in.egresses = slices.Sorted(maps.Keys(in.via)); {
	case len(in.egresses) > 0:
		return nil
	case last != nil:
		return last
	}
	return impossible(in.Tunnel, keyVia, "", "the topology holds no ingress of those tunnels")
}

func (b *batch) shared(in *intent, name mpte.TunnelName) (*mpte.Tunnel, *Error) {
	shared := b.tunnels[name]
	switch {
	case shared == nil:
		return nil, invalid(in.Tunnel, keyVia, name, "%w", b.unknownTunnel(name))
	case shared.DataPlane != in.DataPlane:
		return nil, invalid(in.Tunnel, keyVia, name, "%q is %s and this tunnel is %s", name, shared.DataPlane, in.DataPlane)
	case b.results[shared.Group()].Err != nil:
		return nil, impossible(in.Tunnel, keyVia, name, "%q has no plan", name)
	}
	if own := b.known(in.Egresses); !in.accepted {
		for _, n := range b.destinations(shared, map[mpte.TunnelName]bool{}) {
			if !slices.Contains(own, n) {
				return nil, invalid(in.Tunnel, keyVia, name, "%q delivers traffic to %s, which is not among the egresses", name, b.g.Nodes[n].Name)
			}
		}
	}
	return shared, nil
}

// destinations returns the nodes at which a tunnel's traffic finally leaves.
func (b *batch) destinations(t *mpte.Tunnel, seen map[mpte.TunnelName]bool) []graph.Node {
	if len(t.Via) == 0 {
		return b.known(t.Egresses)
	}
	var nodes []graph.Node
	for _, name := range t.Via {
		if next := b.tunnels[name]; next != nil && !seen[name] {
			seen[name] = true
			nodes = append(nodes, b.destinations(next, seen)...)
		}
	}
	return set(nodes)
}

// cannotEnter returns why lists may not end with the BSID of shared at one of its ingresses, or "".
// Of the shared plan it reads only which ingresses are in it.
func (b *batch) cannotEnter(in *intent, shared *mpte.Tunnel, n graph.Node) string {
	node := b.g.Nodes[n]
	p := b.results[shared.Group()].Plan
	if p == nil {
		p = b.Installed[shared.Group()]
	}
	enters := func(p mpte.Policy) bool { return p.Tunnel == shared.Name && p.Headend.Name == node.Name }
	_, hasBSID := node.BSID(in.DataPlane, 0)
	switch {
	case slices.Contains(in.ingresses(), n):
		return "this tunnel starts there, and no list may start with a BSID"
	case slices.Contains(in.excludeNodes, n):
		return "it is in " + keyExcludeNodes
	case node.Unusable != "":
		return node.Unusable
	case node.Overload:
		return "it is overloaded"
	case !hasBSID && (shared.BSIDs != mpte.BSIDByNode || node.Confirm != mpte.ConfirmReport):
		return "it has no BSID range"
	case p != nil && !slices.ContainsFunc(p.Policies, enters):
		return "that tunnel has no policy there"
	}
	return ""
}
