package plan

import (
	"fmt"
	"slices"

	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/mpte/internal/graph"
)

// reason is why a tunnel may not use a link.
type reason uint8

// A link has the first reason that applies.
const (
	open reason = iota
	unusable
	noDelay
	notIncludedAny
	notIncludedAll
	excludedAffinity
	excludedSRLG
	excludedNode
	excludedLink
	overloaded
	noSID
	taken // by a tunnel that this one is disjoint from
	unclaimed
	notDrawn
	weightless
	avoided
)

var reasonKeys = map[reason]string{
	noDelay: keyMetric, notIncludedAny: keyIncludeAny, notIncludedAll: keyIncludeAll, excludedAffinity: keyExcludeAny,
	excludedSRLG: keyExcludeSRLGs, excludedNode: keyExcludeNodes, excludedLink: keyExcludeLinks, notDrawn: keyDAG, weightless: keyDAG,
	taken: keyDisjointFrom,
}

// filter is the links that the tunnel in hand may use. Moving to the next
// tunnel costs only as much as the links that were closed.
type filter struct {
	g *graph.Graph
	// cost is by link, and graph.Far for one that is out.
	cost   []graph.Cost
	metric mpte.Metric
	copies [mpte.MetricHops + 1][]graph.Cost
	why    []reason // of closed links
	closed []graph.Link
	apart  *separation // nil until a group is asked about
}

func newFilter(g *graph.Graph) *filter { return &filter{g: g, why: make([]reason, len(g.Links))} }

func (f *filter) reset(metric mpte.Metric) {
	if f.cost != nil {
		base := f.g.Costs(f.metric)
		for _, l := range f.closed {
			f.cost[l], f.why[l] = base[l], open
		}
	}
	if f.copies[metric] == nil {
		f.copies[metric] = slices.Clone(f.g.Costs(metric))
	}
	f.cost, f.metric, f.closed = f.copies[metric], metric, f.closed[:0]
}

func (f *filter) close(why reason, links ...graph.Link) {
	for _, l := range links {
		if f.cost[l] != graph.Far {
			f.cost[l], f.why[l], f.closed = graph.Far, why, append(f.closed, l)
		}
	}
}

func (f *filter) reason(l graph.Link) reason {
	switch {
	case f.g.IGP[l] == graph.Far:
		return unusable
	case f.cost[l] == graph.Far && f.why[l] == open:
		return noDelay
	}
	return f.why[l]
}

// closedUnasked reports whether l is out for a reason that the verifier cannot read in the constraints.
func (f *filter) closedUnasked(l graph.Link) bool { return f.why[l] >= noSID }

// openToBackups reports whether l is open, or closed only to the DAG.
func (f *filter) openToBackups(l graph.Link) bool { return f.reason(l) == open || f.reason(l) > taken }

// restrict closes the links that an intent may not use.
func (b *batch) restrict(in *intent, avoid []mpte.Element) {
	f, ingresses := b.links, in.ingresses()
	f.reset(in.Metric)
	if len(in.includeAny)+len(in.includeAll)+len(in.excludeAny)+len(in.ExcludeSRLGs) > 0 {
		for l, link := range f.g.Links {
			if why := in.judge(link); why != open {
				f.close(why, graph.Link(l))
			}
		}
	}
	for _, n := range in.excludeNodes {
		f.close(excludedNode, f.g.In(n)...)
		f.close(excludedNode, f.g.Out(n)...)
	}
	for _, name := range in.excludeLinks {
		f.close(excludedLink, f.g.Named(name)...)
	}
	for _, n := range f.g.OverloadedNodes {
		if !slices.Contains(in.egresses, n) {
			f.close(overloaded, f.g.In(n)...)
		}
		if !slices.Contains(ingresses, n) {
			f.close(overloaded, f.g.Out(n)...)
		}
	}
	f.closeUnnamed(in, noSID)
	b.closeTaken(in)
	if len(in.DAG) > 0 {
		f.closeUndrawn(in.drawn)
	}
	for _, e := range avoid {
		f.close(avoided, b.affected(e)...)
	}
	if len(avoid) > 0 {
		f.closeUnnamed(in, avoided)
	}
}

// affected returns the links that avoiding an element closes. An ingress may still send its own traffic.
func (b *batch) affected(e mpte.Element) []graph.Link {
	if e.Node == "" {
		return b.g.Named(e.Link)
	}
	if n := b.index(e.Node); n != graph.None {
		return b.g.In(n)
	}
	return nil
}

func (in *intent) judge(link *mpte.Link) reason {
	has := func(bit mpte.AffinityBit) bool { return slices.Contains(link.Affinities, bit) }
	switch {
	case len(in.includeAny) > 0 && !slices.ContainsFunc(in.includeAny, has):
		return notIncludedAny
	case slices.ContainsFunc(in.includeAll, func(bit mpte.AffinityBit) bool { return !has(bit) }):
		return notIncludedAll
	case slices.ContainsFunc(in.excludeAny, has):
		return excludedAffinity
	case slices.ContainsFunc(in.ExcludeSRLGs, func(group mpte.SRLG) bool { return slices.Contains(link.SRLGs, group) }):
		return excludedSRLG
	}
	return open
}

// closeUnnamed closes each link with no Adj-SID, unless a Node SID means only it and links just like it.
func (f *filter) closeUnnamed(in *intent, why reason) {
	sids := f.g.SIDs(in.DataPlane)
	for _, l := range sids.Unnamed {
		if in.Segments == mpte.SegmentsAdjacency {
			f.close(why, l)
		} else if all := sids.StandIn(l); all == nil || slices.ContainsFunc(all, func(other graph.Link) bool { return f.cost[other] != f.cost[l] }) {
			f.close(why, l)
		}
	}
}

func (f *filter) closeUndrawn(hops []drawnHop) {
	drawn := make([]bool, len(f.cost))
	for _, hop := range hops {
		for _, l := range hop.links {
			drawn[l] = true
		}
		if hop.weight == 0 {
			f.close(weightless, hop.links...)
		}
	}
	for l := range drawn {
		if !drawn[l] {
			f.close(notDrawn, graph.Link(l))
		}
	}
}

// explain says why a link is out, as a clause about "it".
func (f *filter) explain(in *intent, l graph.Link) string {
	link, from, to := f.g.Links[l], f.g.Nodes[f.g.From[l]], f.g.Nodes[f.g.To[l]]
	switch why := f.reason(l); why {
	case unusable:
		for _, end := range []*mpte.Node{from, to} {
			if end.Unusable != "" {
				return fmt.Sprintf("%s is unusable: %s", end.Name, end.Unusable)
			}
		}
		return "it is unusable: " + link.Unusable
	case noDelay:
		return "its delay is unknown"
	case notIncludedAny, notIncludedAll:
		return "it fails " + reasonKeys[why]
	case overloaded:
		if !to.Overload || slices.Contains(in.egresses, f.g.To[l]) {
			to = from
		}
		return fmt.Sprintf("%s is overloaded", to.Name)
	case noSID:
		kind := map[mpte.DataPlane]string{mpte.MPLS: "Adj-SID", mpte.SRv6: "End.X SID"}[in.DataPlane]
		if in.Segments == mpte.SegmentsAdjacency {
			return "it has no " + kind + " of its own, which segments: adjacency needs"
		}
		return "it has no " + kind + " of its own, and no Node SID means the same"
	case taken, unclaimed:
		return "it is left to a tunnel that this one is disjoint from"
	case notDrawn:
		return "it is not in dag"
	case weightless:
		return "its weight in dag is 0"
	case avoided:
		return "it is being avoided"
	default:
		return "it matches " + reasonKeys[why]
	}
}
