package plan

import (
	"cmp"
	"fmt"
	"maps"
	"net/netip"
	"slices"

	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/mpte/internal/compile"
	"github.com/mpte-sr/gobgp-mpte/mpte/internal/graph"
)

// intent is a group of tunnels with its names resolved.
type intent struct {
	*mpte.Tunnel // the first member
	members      []*mpte.Tunnel
	// accepted makes what cannot be served a note, where it would be an error.
	accepted bool

	sources  []compile.Source
	egresses []graph.Node // where the DAG ends: with via, the ingresses of those tunnels
	via      map[graph.Node]mpte.TunnelName
	drawn    []drawnHop // the explicit DAG

	includeAny, includeAll, excludeAny []mpte.AffinityBit
	excludeNodes, junctions            []graph.Node
	excludeLinks                       []mpte.LinkName

	installed *mpte.Plan // whose links are preferred; may be nil

	trimmed bool // by router limits
	routed  bool // its DAG is from a compile.Router
	notes   []string
	partial bool
}

func (in *intent) clone() *intent {
	c := *in
	c.sources, c.egresses, c.notes = slices.Clone(in.sources), slices.Clone(in.egresses), slices.Clone(in.notes)
	return &c
}

func (in *intent) ingresses() []graph.Node {
	nodes := make([]graph.Node, len(in.sources))
	for i, s := range in.sources {
		nodes[i] = s.Node
	}
	return set(nodes)
}

// owner returns a member that starts at an ingress.
func (in *intent) owner(ingress graph.Node) *mpte.Tunnel {
	name := in.sources[slices.IndexFunc(in.sources, func(s compile.Source) bool { return s.Node == ingress })].Tunnel
	return in.members[slices.IndexFunc(in.members, func(t *mpte.Tunnel) bool { return t.Name == name })]
}

func (in *intent) note(format string, args ...any) {
	if note := fmt.Sprintf(format, args...); !slices.Contains(in.notes, note) {
		in.notes = append(in.notes, note)
	}
}

// leaveOut makes the plan partial, for a cause.
func (in *intent) leaveOut(cause *Error) {
	in.partial = true
	in.note("left out of %s: %v", cause.Key, cause.Err)
}

// tolerate returns cause, unless the intent was accepted and can go on without.
func (in *intent) tolerate(cause *Error) error {
	if !in.accepted {
		return cause
	}
	in.leaveOut(cause)
	return nil
}

func (in *intent) dropIngress(n graph.Node, cause *Error) error {
	if in.sources = slices.DeleteFunc(in.sources, func(s compile.Source) bool { return s.Node == n }); len(in.sources) == 0 {
		return cause
	}
	return in.tolerate(cause)
}

func (b *batch) resolve(group mpte.TunnelName) (*intent, error) {
	in := &intent{Tunnel: b.groups[group][0], members: b.groups[group], accepted: b.Accepted, installed: b.Installed[group]}
	for _, step := range []func(*intent) error{b.resolveConstraints, b.resolveIngresses, b.resolveEgresses, b.resolveJunctions, b.resolveDAG} {
		if err := step(in); err != nil {
			return nil, err
		}
	}
	return in, nil
}

// node resolves a name under a key. A name that was once valid is no longer bad input.
func (b *batch) node(t *mpte.Tunnel, key string, ref mpte.NodeRef) (graph.Node, *Error) {
	n, err := b.resolveNode(ref)
	if err != nil {
		return n, &Error{Tunnel: t.Name, Key: key, Value: string(ref), Invalid: !b.Accepted, Err: err}
	}
	return n, nil
}

func (b *batch) index(name mpte.NodeID) graph.Node {
	if n, ok := b.Topology.NodeIndex(name); ok {
		return graph.Node(n)
	}
	return graph.None
}

// resolveAll resolves each name under a key. Once accepted, it skips unknown names.
func resolveAll[N ~string, V any](in *intent, key string, names []N, resolve func(N) (V, error)) ([]V, *Error) {
	var values []V
	for _, name := range set(names) {
		value, err := resolve(name)
		if err == nil {
			values = append(values, value)
		} else if !in.accepted {
			return nil, invalid(in.Tunnel, key, name, "%w", err)
		}
	}
	return values, nil
}

func (b *batch) resolveNode(ref mpte.NodeRef) (graph.Node, error) {
	node, err := b.Topology.ResolveNode(ref)
	if err != nil {
		return graph.None, err
	}
	return b.index(node.Name), nil
}

func (b *batch) resolveConstraints(in *intent) error {
	var errs [5]*Error
	affinity := b.Topology.ResolveAffinity
	in.includeAny, errs[0] = resolveAll(in, keyIncludeAny, in.IncludeAny, affinity)
	in.includeAll, errs[1] = resolveAll(in, keyIncludeAll, in.IncludeAll, affinity)
	in.excludeAny, errs[2] = resolveAll(in, keyExcludeAny, in.ExcludeAny, affinity)
	in.excludeNodes, errs[3] = resolveAll(in, keyExcludeNodes, in.ExcludeNodes, b.resolveNode)
	in.excludeLinks, errs[4] = resolveAll(in, keyExcludeLinks, in.ExcludeLinks, b.Topology.ResolveLink)
	if err := cmp.Or(errs[:]...); err != nil {
		return err
	}
	// A group that has lost its name may still be set on links, so the constraint cannot be judged.
	for _, name := range slices.Concat(in.IncludeAny, in.IncludeAll, in.ExcludeAny) {
		if _, err := affinity(name); err != nil {
			return impossible(in.Tunnel, "", name, "%w", err)
		}
	}
	return nil
}

func (b *batch) resolveJunctions(in *intent) error {
	var err *Error
	if in.junctions, err = resolveAll(in, keyJunctions, in.JunctionNodes, b.resolveNode); err != nil {
		return err
	}
	for _, n := range in.junctions {
		node := b.g.Nodes[n]
		if why := compile.CannotHold(node, in.Tunnel, mpte.RoleJunction); why != "" && !in.accepted {
			return impossible(in.Tunnel, keyJunctions, node.Name, "%s cannot hold one: %s", node.Name, why)
		}
	}
	return nil
}

func (b *batch) resolveIngresses(in *intent) error {
	var last *Error
	for _, t := range in.members {
		rates, err := b.rates(t)
		if err != nil {
			return err
		}
		seen := map[graph.Node]bool{}
		for _, ref := range set(t.Ingresses) {
			n, err := b.ingress(in, t, ref)
			if err != nil {
				if last = err; in.tolerate(err) != nil {
					return err
				}
			} else if !seen[n] {
				seen[n] = true
				rate, given := rates[n]
				if !given {
					rate = t.Bandwidth
				}
				in.sources = append(in.sources, compile.Source{Node: n, Tunnel: t.Name, Color: t.Color, Endpoint: b.endpoint(t, b.g.Nodes[n]), Bandwidth: rate})
			}
		}
	}
	if len(in.sources) == 0 {
		return last
	}
	slices.SortStableFunc(in.sources, func(x, y compile.Source) int { return cmp.Compare(x.Node, y.Node) })
	return nil
}

func (b *batch) ingress(in *intent, t *mpte.Tunnel, ref mpte.NodeRef) (graph.Node, *Error) {
	n, err := b.node(t, keyIngresses, ref)
	if err != nil {
		return n, err
	}
	node := b.g.Nodes[n]
	if slices.Contains(in.excludeNodes, n) {
		return n, invalid(t, keyExcludeNodes, ref, "%s is an ingress", node.Name)
	}
	if other := b.rival(t, node); other != nil {
		const format = "%q has the same colour %d and endpoint %s at ingress %s: give one of them another colour"
		return n, invalid(t, keyColor, fmt.Sprint(t.Color), format, other.Name, t.Color, b.endpoint(t, node), node.Name)
	}
	if why := cmp.Or(node.Unusable, compile.CannotHold(node, t, mpte.RoleIngress)); why != "" {
		return n, impossible(t, keyIngresses, ref, "%s cannot be an ingress: %s", node.Name, why)
	}
	return n, nil
}

// rates returns the bandwidth at each ingress that has its own.
func (b *batch) rates(t *mpte.Tunnel) (map[graph.Node]mpte.Bandwidth, *Error) {
	if len(t.IngressBandwidth) == 0 {
		return nil, nil
	}
	rates, ingresses := map[graph.Node]mpte.Bandwidth{}, b.known(t.Ingresses)
	for _, ref := range slices.Sorted(maps.Keys(t.IngressBandwidth)) {
		n, err := b.node(t, keyBandwidth, ref)
		if err == nil && !slices.Contains(ingresses, n) {
			err = invalid(t, keyBandwidth, ref, "%s is not an ingress", ref)
		}
		if err != nil && !b.Accepted {
			return nil, err
		}
		rates[n] = t.IngressBandwidth[ref]
	}
	return rates, nil
}

// known returns the distinct nodes that the topology holds among refs.
func (b *batch) known(refs []mpte.NodeRef) []graph.Node {
	var nodes []graph.Node
	for _, ref := range refs {
		if n, err := b.resolveNode(ref); err == nil {
			nodes = append(nodes, n)
		}
	}
	return set(nodes)
}

// endpoint depends on what t names, not on what is up, since a policy keeps its endpoint for life.
func (b *batch) endpoint(t *mpte.Tunnel, ingress *mpte.Node) netip.Addr {
	null := compile.Unspecified(ingress, t.DataPlane)
	if len(set(t.Egresses)) != 1 {
		return null
	}
	egress, err := b.Topology.ResolveNode(t.Egresses[0])
	switch {
	case err != nil:
		return null
	case t.DataPlane == mpte.SRv6:
		return cmp.Or(egress.RouterID6, egress.RouterID, null)
	}
	return cmp.Or(egress.RouterID, null)
}

func (b *batch) resolveEgresses(in *intent) error {
	var last *Error
	for _, ref := range set(in.Egresses) {
		n, err := b.egress(in, ref)
		if err == nil {
			in.egresses = append(in.egresses, n)
		} else if last = err; in.tolerate(err) != nil {
			return err
		}
	}
	if in.egresses = set(in.egresses); len(in.egresses) == 0 && last != nil {
		return last
	}
	if len(in.Via) > 0 {
		return b.resolveVia(in)
	}
	return nil
}

func (b *batch) egress(in *intent, ref mpte.NodeRef) (graph.Node, *Error) {
	n, err := b.node(in.Tunnel, keyEgresses, ref)
	if err != nil {
		return n, err
	}
	switch node := b.g.Nodes[n]; {
	case slices.Contains(in.excludeNodes, n):
		return n, invalid(in.Tunnel, keyExcludeNodes, ref, "%s is an egress", node.Name)
	case slices.Contains(in.ingresses(), n):
		return n, invalid(in.Tunnel, keyEgresses, ref, "%s is an ingress too", node.Name)
	case len(in.Via) > 0:
	case node.Unusable != "":
		return n, impossible(in.Tunnel, keyEgresses, ref, "%s cannot be an egress: %s", node.Name, node.Unusable)
	case in.DataPlane == mpte.SRv6 && !b.g.SIDs(mpte.SRv6).HasNode(n):
		return n, impossible(in.Tunnel, keyEgresses, ref, "%s cannot be an egress: it has no End SID of its own", node.Name)
	}
	return n, nil
}
