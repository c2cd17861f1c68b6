package plan

import (
	"slices"

	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/mpte/internal/compile"
	"github.com/mpte-sr/gobgp-mpte/mpte/internal/graph"
)

// protection is the search for the backups of one plan. A policy is a position in Plan.Policies.
type protection struct {
	*batch
	in   *intent
	plan *mpte.Plan

	junctions map[graph.Node]int
	feeders   [][]int        // by policy: those with a list that enters it
	crossing  map[risk][]int // the policies with a list that the risk can hit
	drained   map[graph.Link]bool
	search    *graph.Search
	// guides are the link costs to search by, in order of preference.
	guides [][]graph.Cost
}

// protect gives backups to each policy of p whose lists all share a risk.
// The filter must be that of in.
func (b *batch) protect(in *intent, p *mpte.Plan) {
	if in.Protect == mpte.ProtectNone || b.links.apart.dividing() {
		return
	}
	x := b.newProtection(in, p)
	var bare []string
	for i := range p.Policies {
		for _, r := range x.cover(i) {
			bare = append(bare, r.String()+" from "+string(p.Policies[i].Headend.Name))
		}
	}
	if bare != nil {
		in.note("no backup goes around %s: there is no other way within the constraints and the MSD", compile.Enumerate(bare))
	}
}

func (b *batch) newProtection(in *intent, p *mpte.Plan) *protection {
	x := &protection{
		batch: b, in: in, plan: p, search: graph.NewSearch(b.g), feeders: make([][]int, len(p.Policies)),
		junctions: map[graph.Node]int{}, crossing: map[risk][]int{}, drained: map[graph.Link]bool{},
	}
	for i, policy := range p.Policies {
		for _, list := range policy.Lists {
			if list.Junction {
				next := x.junctions[b.index(list.To)]
				x.feeders[next] = append(x.feeders[next], i)
			}
			for _, r := range x.along(&list) {
				x.crossing[r] = append(x.crossing[r], i)
			}
		}
		if policy.Role == mpte.RoleJunction {
			x.junctions[b.index(policy.Headend.Name)] = i
		}
	}
	for _, e := range b.Avoid {
		for _, l := range b.affected(e) {
			x.drained[l] = true
		}
	}
	// The IGP's own way needs the fewest Node SIDs, and the fewest hops the fewest Adj-SIDs.
	x.guides = [][]graph.Cost{x.detourCosts(), b.g.Costs(mpte.MetricIGP), b.g.Costs(mpte.MetricHops)}
	return x
}

// detourCosts returns how much each link lengthens the shortest way to an egress.
// A search by them heads for the egress, and meets the DAG where that way does.
func (x *protection) detourCosts() []graph.Cost {
	g := x.g
	costs := slices.Clone(g.Costs(x.in.Metric))
	for _, l := range x.links.closed {
		if !x.links.openToBackups(l) {
			costs[l] = graph.Far
		}
	}
	x.search.Start(graph.Backward, costs, x.in.egresses...)
	x.search.Settle(graph.Far)
	for l, cost := range costs {
		if rest := x.search.Dist[g.To[l]]; cost == graph.Far || rest == graph.Far {
			costs[l] = graph.Far
		} else {
			costs[l] = cost + rest - x.search.Dist[g.From[l]]
		}
	}
	return costs
}

// along returns the risks of every link of a list, in order.
func (x *protection) along(list *mpte.SegmentList) []risk {
	var all []risk
	for _, hop := range list.Hops {
		all = append(all, x.risks(x.linkOf(hop))...)
	}
	slices.SortFunc(all, risk.compare)
	return slices.Compact(all)
}

// shared returns the risks that the tunnel wants protection from and that break every list of a policy.
func (x *protection) shared(policy *mpte.Policy) []risk {
	onlyEgress := nodeRisk("")
	if len(x.in.egresses) == 1 {
		onlyEgress = nodeRisk(x.g.Nodes[x.in.egresses[0]].Name)
	}
	return slices.DeleteFunc(x.along(&policy.Lists[0]), func(r risk) bool {
		if r.kind == riskNode && (x.in.Protect != mpte.ProtectNode || r == onlyEgress || r == nodeRisk(policy.Headend.Name)) {
			return true
		}
		lost := func(hop mpte.Hop) bool { return x.exposed(x.linkOf(hop), []risk{r}) }
		return slices.ContainsFunc(policy.Lists, func(list mpte.SegmentList) bool { return !severed(&list, lost) })
	})
}

// cover gives a policy its backups, and returns the shared risks that none avoids.
// One backup avoids them all if it can. Otherwise each avoids as many as it can of
// those that are left, and liveness detection takes out the ones that a failure breaks.
func (x *protection) cover(i int) (bare []risk) {
	policy := &x.plan.Policies[i]
	left := x.shared(policy)
	// A headend that watches only its own links must never be sent back over one.
	own := slices.DeleteFunc(slices.Clone(left), func(r risk) bool {
		return r.kind != riskLink || x.g.Find(x.index(policy.Headend.Name), mpte.LinkName(r.name)) == graph.None
	})
	most := compile.MostBackups(x.Topology.Node(policy.Headend.Name), x.in.DataPlane)
	for policy.Backups = nil; len(left) > 0 && len(policy.Backups) < most; {
		if list, ok := x.around(i, slices.Concat(own, left)); ok {
			policy.Backups, left = append(policy.Backups, list), nil
			break
		}
		var best mpte.SegmentList
		var avoided, deferred []risk
		for _, r := range left {
			if list, ok := x.around(i, slices.Concat(own, avoided, []risk{r})); ok {
				best, avoided = list, append(avoided, r)
			} else if avoided == nil {
				bare = append(bare, r)
			} else {
				deferred = append(deferred, r)
			}
		}
		if left = deferred; avoided != nil {
			policy.Backups = append(policy.Backups, best)
		}
	}
	return append(bare, left...)
}

// around returns a list from a policy's headend that keeps clear of some risks all the way to an egress.
func (x *protection) around(i int, risks []risk) (mpte.SegmentList, bool) {
	tainted := x.tainted(i, risks)
	for _, useDrained := range []bool{false, true} {
		allowed := func(l graph.Link) bool {
			return x.links.openToBackups(l) && (!x.drained[l] || useDrained && !slices.Contains(x.Broken, x.g.Links[l].Name)) && !x.exposed(l, risks)
		}
		for _, guide := range x.guides {
			if list, ok := x.rejoin(i, guide, allowed, tainted); ok {
				return list, true
			}
		}
		if len(x.drained) == 0 {
			break
		}
	}
	return mpte.SegmentList{}, false
}

// tainted returns the junctions before a policy from which traffic may meet one of some risks, or return to its headend.
func (x *protection) tainted(i int, risks []risk) map[int]bool {
	tainted := map[int]bool{}
	var mark func(policies []int)
	mark = func(policies []int) {
		for _, j := range policies {
			if j < i && !tainted[j] {
				tainted[j] = true
				mark(x.feeders[j])
			}
		}
	}
	mark(x.crossing[nodeRisk(x.plan.Policies[i].Headend.Name)])
	for _, r := range risks {
		mark(x.crossing[r])
	}
	return tainted
}

// rejoin returns a list to the nearest egress, or earlier junction, that the headend can push.
func (x *protection) rejoin(i int, guide []graph.Cost, allowed func(graph.Link) bool, tainted map[int]bool) (mpte.SegmentList, bool) {
	const mostTries = 16
	g, head := x.g, x.index(x.plan.Policies[i].Headend.Name)
	onward := func(l graph.Link) bool { return g.To[l] != head && allowed(l) }
	x.search.Start(graph.Forward, guide, head)
	x.search.Admit = func(l graph.Link, _ graph.Node, _ graph.Cost) bool { return onward(l) }
	x.search.Next(graph.Far)
	for tries := 0; tries < mostTries; {
		n := x.search.Next(graph.Far)
		if n == graph.None {
			break
		}
		d := compile.Detour{Tunnel: x.in.Tunnel, Allowed: onward}
		if j, holds := x.junctions[n]; slices.Contains(x.in.egresses, n) {
			d.Via = x.in.via[n]
		} else if d.Junction = holds && j < i && !tainted[j]; !d.Junction {
			continue
		}
		for at := n; at != head; at = g.From[x.search.Via[at]] {
			d.Path = append(d.Path, x.search.Via[at])
		}
		slices.Reverse(d.Path)
		if list, ok := x.compiler.Spell(d); ok {
			return list, true
		}
		tries++
	}
	return mpte.SegmentList{}, false
}
