package plan

import (
	"context"
	"slices"

	"github.com/mpte-sr/gobgp-mpte/mpte/internal/graph"
)

// impasse is why some parties have no seeds.
type impasse struct {
	// a and b, if set, cannot do without one risk. a has the better claim.
	a, b *party
	risk risk
	// unproved is set if the search gave up.
	unproved bool
}

func (i *impasse) String() string {
	switch {
	case i.a != nil:
		return "neither has a way around " + i.risk.String()
	case i.unproved:
		return "a bounded search found no such paths; give one of the tunnels a dag, or exclude links from it"
	}
	return "within their constraints the network has too few separate paths"
}

// seeds is a path from each ingress of each party, found under some bans.
type seeds struct {
	bans  [][]risk
	links [][]graph.Link
	costs []graph.Cost
}

func (s *seeds) total() (sum graph.Cost) {
	for _, cost := range s.costs {
		sum = min(sum+cost, graph.Far)
	}
	return sum
}

func (s *seeds) clone() *seeds {
	return &seeds{slices.Clone(s.bans), slices.Clone(s.links), slices.Clone(s.costs)}
}

// conflict is a risk that the parties at two positions both run.
type conflict struct {
	sides [2]int
	risk  risk
}

// findSeeds returns links for each party that conflict with no other's, of least total length if it can.
func (d *division) findSeeds(ctx context.Context, parties []*party) ([][]graph.Link, *impasse) {
	root := &seeds{make([][]risk, len(parties)), make([][]graph.Link, len(parties)), make([]graph.Cost, len(parties))}
	kept := root.clone()
	for i, p := range parties {
		root.links[i], root.costs[i] = d.route(p, func(graph.Link) bool { return true })
		kept.links[i], kept.costs[i] = d.route(p, func(l graph.Link) bool { return p.installed[l] })
	}
	conflicts := d.conflicts(parties, root.links)
	if len(conflicts) == 0 {
		return root.links, nil
	}
	links, possible := d.flowSeeds(parties)
	if links != nil && len(d.conflicts(parties, links)) == 0 {
		return links, nil
	}
	for _, c := range conflicts {
		if d.ban(parties, root, c.sides[0], c.risk).total() == graph.Far && d.ban(parties, root, c.sides[1], c.risk).total() == graph.Far {
			return nil, &impasse{a: parties[c.sides[0]], b: parties[c.sides[1]], risk: c.risk}
		}
	}
	if !possible {
		return nil, &impasse{}
	}
	if kept.total() == graph.Far || len(d.conflicts(parties, kept.links)) > 0 {
		kept = nil
	}
	return d.resolveConflicts(ctx, parties, root, kept)
}

// resolveConflicts is conflict-based search (Sharon et al., 2015): one side of a conflict
// or the other must do without its risk, and the cheapest open choice is tried next.
// The problem is NP-hard, so the search is bounded. best, if set, is a solution to beat.
func (d *division) resolveConflicts(ctx context.Context, parties []*party, root, best *seeds) ([][]graph.Link, *impasse) {
	const work, fewestSteps, mostSteps, stepsToImprove = 1 << 22, 64, 4096, 64
	budget, polishing := min(max(work/len(d.g.Links), fewestSteps), mostSteps), 0
	choices, open := []*seeds{root}, graph.Heap{}
	open.Push(root.total(), 0)
	for step := 0; open.Len() > 0 && step < budget && polishing < stepsToImprove && ctx.Err() == nil; step++ {
		cost, at := open.Pop()
		if best != nil {
			if polishing++; cost >= best.total() {
				break
			}
		}
		conflicts := d.conflicts(parties, choices[at].links)
		if len(conflicts) == 0 {
			return choices[at].links, nil
		}
		for _, side := range conflicts[0].sides {
			if next := d.ban(parties, choices[at], side, conflicts[0].risk); next.total() < graph.Far {
				open.Push(next.total(), graph.Node(len(choices)))
				choices = append(choices, next)
			}
			if quick := d.inTurn(parties, choices[at], side); quick != nil && (best == nil || quick.total() < best.total()) {
				best = quick
			}
		}
	}
	if best == nil {
		return nil, &impasse{unproved: open.Len() > 0}
	}
	return best.links, nil
}

// inTurn lets one party keep its seed, and routes each other around those before it. It returns nil if one is cut off.
func (d *division) inTurn(parties []*party, s *seeds, first int) *seeds {
	done := []int{first}
	for i, p := range parties {
		if i == first {
			continue
		}
		var risks []risk
		for _, j := range done {
			risks = append(risks, d.forbidden(p, parties[j], s.links[j])...)
		}
		if s, done = d.ban(parties, s, i, risks...), append(done, i); s.total() == graph.Far {
			return nil
		}
	}
	return s
}

// ban returns s with one party routed around some more risks.
func (d *division) ban(parties []*party, s *seeds, i int, risks ...risk) *seeds {
	next := s.clone()
	next.bans[i] = slices.Concat(s.bans[i], risks)
	struck := d.struck(next.bans[i])
	next.links[i], next.costs[i] = d.route(parties[i], func(l graph.Link) bool { return !struck[l] })
	return next
}

// route returns a shortest path from each ingress of a party, and their total cost or graph.Far.
func (d *division) route(p *party, allowed func(graph.Link) bool) (links []graph.Link, cost graph.Cost) {
	if p.cost == nil {
		if slices.ContainsFunc(p.links, func(l graph.Link) bool { return !allowed(l) }) {
			return nil, graph.Far
		}
		return p.links, 0
	}
	d.search.Start(graph.Backward, p.cost, p.in.egresses...)
	d.search.Admit = func(l graph.Link, _ graph.Node, _ graph.Cost) bool { return allowed(l) }
	for _, n := range p.sources {
		if cost += d.search.DistanceTo(n); cost >= graph.Far {
			return nil, graph.Far
		}
		for ; d.search.Via[n] != graph.None; n = d.g.To[d.search.Via[n]] {
			links = append(links, d.search.Via[n])
		}
	}
	return links, cost
}

func (d *division) conflicts(parties []*party, links [][]graph.Link) []conflict {
	var found []conflict
	for j, b := range parties {
		for i, a := range parties[:j] {
			theirs := d.forbidden(a, b, links[j])
			for _, r := range d.forbidden(b, a, links[i]) {
				if slices.Contains(theirs, r) {
					found = append(found, conflict{[2]int{i, j}, r})
				}
			}
		}
	}
	return found
}

// grow has the parties take turns at claiming one more path of the DAG that each
// would have if the others claimed no more.
func (d *division) grow(ctx context.Context) {
	const mostRounds = 256
	// Only a newcomer is a reason to divide again what is installed.
	if !slices.ContainsFunc(d.parties, func(p *party) bool { return len(p.installed) == 0 }) {
		for _, p := range d.parties {
			blocked := d.blocked(p)
			for l := range p.installed {
				if !blocked[l] && p.cost != nil && p.cost[l] != graph.Far {
					p.links = append(p.links, l)
				}
			}
		}
	}
	wishes := make([][]graph.Link, len(d.parties))
	for i, p := range d.parties {
		if p.cost == nil {
			continue
		}
		d.fence(p)
		if wish, err := d.settle(ctx, p.in.clone()); err == nil {
			wishes[i] = d.linksOf(wish)
		}
	}
	for round, claimed := 0, true; claimed && round < mostRounds && ctx.Err() == nil; round++ {
		claimed = false
		for i, p := range d.parties {
			if wishes[i] != nil && d.claimPath(p, wishes[i]) {
				claimed = true
			}
		}
	}
}

// claimPath adds to what a party holds the free path through wish that needs the fewest
// new links, installed ones first. wish is grouped by tail in topological order.
func (d *division) claimPath(p *party, wish []graph.Link) bool {
	type way struct {
		price int
		last  graph.Link
		prior *way
	}
	// ways[n][1] has a new link, and ways[n][0] has none.
	ways, blocked, held := map[graph.Node][2]*way{}, d.blocked(p), set(p.links)
	for _, n := range p.sources {
		ways[n] = [2]*way{{}}
	}
	var best *way
	for _, l := range wish {
		price := len(wish)
		if _, mine := slices.BinarySearch(held, l); mine {
			price = 0
		} else if p.installed[l] {
			price = 1
		}
		to := ways[d.g.To[l]]
		for _, prior := range ways[d.g.From[l]] {
			if prior == nil || blocked[l] {
				continue
			}
			w := &way{prior.price + price, l, prior}
			if slot := &to[min(w.price, 1)]; *slot == nil || w.price < (*slot).price {
				*slot = w
			}
		}
		ways[d.g.To[l]] = to
		if w := to[1]; w != nil && slices.Contains(p.in.egresses, d.g.To[l]) && (best == nil || w.price < best.price) {
			best = w
		}
	}
	for w := best; w != nil && w.prior != nil; w = w.prior {
		p.links = append(p.links, w.last)
	}
	return best != nil
}
