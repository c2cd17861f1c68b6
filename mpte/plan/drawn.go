package plan

import (
	"maps"
	"slices"

	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/mpte/internal/dag"
	"github.com/mpte-sr/gobgp-mpte/mpte/internal/graph"
	"github.com/mpte-sr/gobgp-mpte/mpte/internal/weights"
)

// drawnHop is one entry of an explicit DAG. It means every link between its nodes.
type drawnHop struct {
	from, to graph.Node
	weight   mpte.Weight
	links    []graph.Link
}

func (b *batch) resolveDAG(in *intent) error {
	if len(in.DAG) == 0 {
		return nil
	}
	next := map[graph.Node][]drawnHop{}
	for _, from := range slices.Sorted(maps.Keys(in.DAG)) {
		if _, err := b.node(in.Tunnel, keyDAG, from); err != nil && !in.accepted {
			return err
		}
		for _, to := range slices.Sorted(maps.Keys(in.DAG[from])) {
			hop, err := b.drawnHop(in, from, to)
			if err == nil && slices.ContainsFunc(next[hop.from], func(other drawnHop) bool { return other.to == hop.to }) {
				err = invalid(in.Tunnel, keyDAG, from, "the hop from %s to %s is given twice", from, to)
			}
			if err == nil {
				in.drawn, next[hop.from] = append(in.drawn, hop), append(next[hop.from], hop)
			} else if in.tolerate(err) != nil {
				return err
			}
		}
	}
	if cycle := findCycle(next); cycle != nil {
		names := make([]mpte.NodeID, len(cycle))
		for i, n := range cycle {
			names[i] = b.g.Nodes[n].Name
		}
		return invalid(in.Tunnel, keyDAG, names[0], "it has a cycle: %s", join(names, " > "))
	}
	if in.accepted {
		return nil
	}
	return b.findDeadEnd(in, next)
}

func (b *batch) drawnHop(in *intent, from, to mpte.NodeRef) (hop drawnHop, err *Error) {
	hop.weight = in.DAG[from][to]
	if hop.from, err = b.node(in.Tunnel, keyDAG, from); err != nil {
		return hop, err
	}
	if hop.to, err = b.node(in.Tunnel, keyDAG, to); err != nil {
		return hop, err
	}
	for _, l := range b.g.Out(hop.from) {
		if b.g.To[l] == hop.to {
			hop.links = append(hop.links, l)
		}
	}
	if hop.links == nil {
		return hop, invalid(in.Tunnel, keyDAG, from, "there is no link from %s to %s", from, to)
	}
	return hop, nil
}

// findCycle returns the nodes of a cycle, with the first repeated last, or nil.
func findCycle(next map[graph.Node][]drawnHop) []graph.Node {
	var trail []graph.Node
	done, onTrail := map[graph.Node]bool{}, map[graph.Node]bool{}
	var visit func(graph.Node) bool
	visit = func(n graph.Node) bool {
		if done[n] {
			return false
		}
		if trail = append(trail, n); onTrail[n] {
			trail = trail[slices.Index(trail, n):]
			return true
		}
		onTrail[n] = true
		if slices.ContainsFunc(next[n], func(hop drawnHop) bool { return visit(hop.to) }) {
			return true
		}
		done[n], trail = true, trail[:len(trail)-1]
		return false
	}
	if slices.ContainsFunc(slices.Sorted(maps.Keys(next)), visit) {
		return trail
	}
	return nil
}

func (b *batch) findDeadEnd(in *intent, next map[graph.Node][]drawnHop) error {
	// reach returns the nodes to which hops of at least some weight lead from an ingress.
	reach := func(least mpte.Weight) []graph.Node {
		nodes, seen := in.ingresses(), map[graph.Node]bool{}
		for i := 0; i < len(nodes); i++ {
			for _, hop := range next[nodes[i]] {
				if hop.weight >= least && !seen[hop.to] {
					seen[hop.to], nodes = true, append(nodes, hop.to)
				}
			}
		}
		return nodes
	}
	all := reach(0)
	for _, n := range all {
		if name := b.g.Nodes[n].Name; len(next[n]) == 0 && !slices.Contains(in.egresses, n) {
			return invalid(in.Tunnel, keyDAG, name, "%s is a dead end: it has no next hop and is not an egress", name)
		}
	}
	for _, n := range reach(1) {
		weighted := slices.ContainsFunc(next[n], func(hop drawnHop) bool { return hop.weight > 0 })
		if name := b.g.Nodes[n].Name; !weighted && !slices.Contains(in.egresses, n) {
			return invalid(in.Tunnel, keyDAG, name, "%s is a dead end: traffic reaches it and all its weights are 0", name)
		}
	}
	for _, n := range in.egresses {
		if len(in.Via) == 0 && !slices.Contains(all, n) {
			return invalid(in.Tunnel, keyDAG, "", "no hop leads to egress %s", b.g.Nodes[n].Name)
		}
	}
	return nil
}

// checkDrawn deals with the explicit hops that have no link left.
func (b *batch) checkDrawn(in *intent) error {
	for _, hop := range in.drawn {
		mildest := slices.MaxFunc(hop.links, func(x, y graph.Link) int { return int(b.links.reason(x)) - int(b.links.reason(y)) })
		if hop.weight == 0 || slices.ContainsFunc(hop.links, func(l graph.Link) bool { return b.links.reason(l) == open }) {
			continue
		}
		from, why := b.g.Nodes[hop.from].Name, b.links.reason(mildest)
		cause := impossible(in.Tunnel, keyDAG, from, "the hop from %s to %s is out because %s", from, b.g.Nodes[hop.to].Name, b.links.explain(in, mildest))
		cause.Invalid = notIncludedAny <= why && why <= excludedLink
		if why == avoided {
			in.leaveOut(cause)
		} else if err := in.tolerate(cause); err != nil {
			return err
		}
	}
	return nil
}

// drawnLinks returns the links of the explicit DAG that are open or out for the given reason.
func (b *batch) drawnLinks(in *intent, also reason) []graph.Link {
	var links []graph.Link
	for _, hop := range in.drawn {
		for _, l := range hop.links {
			if why := b.links.reason(l); why == open || why == also {
				links = append(links, l)
			}
		}
	}
	return links
}

// weighDrawn gives each hop its weight, and divides that among its parallel links.
func (b *batch) weighDrawn(in *intent, d dag.DAG) {
	width, _ := weights.Widths(b.g, d)
	if in.Balance == mpte.BalanceEqual {
		width = func(dag.Arc) float64 { return 1 }
	}
	hopOf, total := map[graph.Link]int{}, make([]float64, len(in.drawn))
	for i, hop := range in.drawn {
		for _, l := range hop.links {
			hopOf[l] = i
		}
	}
	for _, v := range d {
		for _, arc := range v.Out {
			total[hopOf[arc.Link]] += width(arc)
		}
	}
	weights.Assign(d, func(arc dag.Arc) float64 {
		i := hopOf[arc.Link]
		return float64(in.drawn[i].weight) * width(arc) / total[i]
	})
}

// idleHops returns the hops that are in the explicit DAG only by way of a weight of 0.
func (b *batch) idleHops(in *intent) []mpte.Hop {
	linksOf := func(also reason) (links []graph.Link) {
		for _, v := range dag.New(b.g, b.drawnLinks(in, also), b.links.cost, in.ingresses(), in.egresses) {
			for _, arc := range v.Out {
				links = append(links, arc.Link)
			}
		}
		return links
	}
	var idle []mpte.Hop
	busy := set(linksOf(open))
	for _, l := range linksOf(weightless) {
		if _, found := slices.BinarySearch(busy, l); !found {
			idle = append(idle, b.g.Hop(l, 0))
		}
	}
	return idle
}
