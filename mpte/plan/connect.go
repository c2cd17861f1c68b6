package plan

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/mpte/internal/dag"
	"github.com/mpte-sr/gobgp-mpte/mpte/internal/graph"
)

// connect settles which links, ingresses and egresses an intent can use, and
// leaves the builder ready for them. It gives up as few avoided elements as it can.
func (b *batch) connect(in *intent, avoid []mpte.Element) (dag.Distances, error) {
	for {
		m := b.measure(in, avoid)
		ingresses := in.ingresses()
		cut := slices.IndexFunc(m.Shortest, func(row []graph.Cost) bool { return slices.Min(row) == graph.Far })
		if cut >= 0 {
			obstacles := b.obstacles(ingresses[cut:cut+1], in.egresses)
			if rest := b.yield(in, avoid, obstacles); len(rest) < len(avoid) {
				avoid = rest
				continue
			}
		}
		if err := b.checkDrawn(in); err != nil {
			return m, err
		}
		n, cause := b.unserved(in, m, cut)
		if cause == nil {
			return m, b.checkEgresses(in, m)
		}
		if err := in.dropIngress(n, cause); err != nil {
			return m, err
		}
	}
}

func (b *batch) measure(in *intent, avoid []mpte.Element) dag.Distances {
	b.restrict(in, avoid)
	return b.builder.Measure(dag.Problem{
		Cost: b.links.cost, Ingresses: in.ingresses(), Egresses: in.egresses,
		Slack: in.Slack, Strict: in.Strict && len(in.DAG) == 0, Preferred: b.prefer(in.installed),
	})
}

// unserved returns an ingress that is left with no path, and why.
func (b *batch) unserved(in *intent, m dag.Distances, cut int) (graph.Node, *Error) {
	ingresses := in.ingresses()
	if cut >= 0 {
		return ingresses[cut], b.unreachable(in, in.owner(ingresses[cut]), ingresses[cut:cut+1], in.egresses)
	}
	best := graph.Far
	for _, row := range m.Shortest {
		best = min(best, slices.Min(row))
	}
	for i, n := range ingresses {
		if nearest := slices.Min(m.Shortest[i]); nearest > slices.Max(m.Bound[i]) {
			const format = "ingress %s needs a slack of %s: its shortest path is %d, and strict measures from %d"
			return n, impossible(in.owner(n), keySlack, "", format, b.g.Nodes[n].Name, in.amount(nearest-best), nearest, best)
		}
	}
	return graph.None, nil
}

// amount gives a length as it would be written for slack.
func (in *intent) amount(c graph.Cost) string {
	if in.Metric == mpte.MetricDelay {
		return fmt.Sprintf("%dus", c)
	}
	return fmt.Sprint(c)
}

// checkEgresses deals with the egresses that no ingress reaches.
func (b *batch) checkEgresses(in *intent, m dag.Distances) error {
	for e, n := range in.egresses {
		if slices.ContainsFunc(m.Shortest, func(row []graph.Cost) bool { return row[e] < graph.Far }) {
			continue
		}
		obstacles := b.obstacles(in.ingresses(), []graph.Node{n})
		cause := b.unreachable(in, in.Tunnel, in.ingresses(), []graph.Node{n})
		switch {
		case len(in.Via) > 0 || b.only(obstacles, weightless):
			in.note("%v", cause.Err)
		case b.only(obstacles, avoided):
			in.leaveOut(cause)
		case in.tolerate(cause) != nil:
			return cause
		}
	}
	return nil
}

func (b *batch) only(links []graph.Link, why reason) bool {
	return len(links) > 0 && !slices.ContainsFunc(links, func(l graph.Link) bool { return b.links.reason(l) != why })
}

// obstacles returns the links that are out on the way between two sets of
// nodes that has the fewest and the mildest. It returns none if there is no way.
func (b *batch) obstacles(from, to []graph.Node) []graph.Link {
	toll := make([]graph.Cost, len(b.g.Links))
	for l := range toll {
		switch b.links.reason(graph.Link(l)) {
		case open:
			toll[l] = 1
		case avoided:
			if toll[l] = 1 << 16; slices.Contains(b.Broken, b.g.Links[l].Name) {
				toll[l] = 1 << 28
			}
		case unusable:
			toll[l] = 1 << 44
		case notDrawn:
			toll[l] = graph.Far
		default:
			toll[l] = 1 << 32
		}
	}
	search := graph.NewSearch(b.g)
	search.Start(graph.Backward, toll, to...)
	search.Settle(graph.Far)
	start := slices.MinFunc(from, func(x, y graph.Node) int { return cmp.Compare(search.Dist[x], search.Dist[y]) })
	var found []graph.Link
	for n := start; search.Dist[n] < graph.Far && search.Via[n] != graph.None; n = b.g.To[search.Via[n]] {
		if l := search.Via[n]; b.links.reason(l) != open {
			found = append(found, l)
		}
	}
	return found
}

// yield returns avoid without the elements behind some obstacles, if that removes them all.
func (b *batch) yield(in *intent, avoid []mpte.Element, obstacles []graph.Link) []mpte.Element {
	if !b.only(obstacles, avoided) {
		return avoid
	}
	needed := slices.Clone(obstacles)
	for _, l := range obstacles {
		needed = append(needed, b.g.SIDs(in.DataPlane).StandIn(l)...)
	}
	return slices.DeleteFunc(slices.Clone(avoid), func(e mpte.Element) bool {
		return slices.ContainsFunc(b.affected(e), func(l graph.Link) bool { return slices.Contains(needed, l) })
	})
}

// unreachable names what cuts one set of nodes off from another.
func (b *batch) unreachable(in *intent, t *mpte.Tunnel, from, to []graph.Node) *Error {
	const shown = 3
	key, value := keyEgresses, mpte.NodeID("")
	if len(in.Via) > 0 {
		key = keyVia
	} else if len(to) == 1 {
		value = b.g.Nodes[to[0]].Name
	}
	obstacles := b.obstacles(from, to)
	var causes []string
	for _, l := range obstacles[:min(shown, len(obstacles))] {
		causes = append(causes, fmt.Sprintf("link %s is out because %s", b.g.Links[l].Name, b.links.explain(in, l)))
	}
	for _, l := range slices.Backward(obstacles) {
		if constraint := reasonKeys[b.links.reason(l)]; constraint != "" {
			key, value = constraint, ""
		}
	}
	if len(obstacles) == 0 {
		causes = []string{"no links join them"}
	} else if len(obstacles) > shown {
		causes = append(causes, fmt.Sprintf("and %d more", len(obstacles)-shown))
	}
	return impossible(t, key, value, "%s is unreachable from %s: %s", b.names(to), b.names(from), join(causes, "; "))
}
