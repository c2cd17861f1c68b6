package dag

import (
	"cmp"
	"context"
	"iter"
	"slices"

	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/mpte/internal/graph"
)

// Problem is what a DAG is built for. No node is both an ingress and an egress.
type Problem struct {
	// Cost is by link: at least 1, and graph.Far for one that may not be used.
	Cost                []graph.Cost
	Ingresses, Egresses []graph.Node
	Slack               mpte.Slack
	Strict              bool
	// Preferred marks the links that come next after the shortest paths. It may be nil.
	Preferred []bool
}

// Distances is by ingress and then egress.
type Distances struct {
	Shortest [][]graph.Cost // graph.Far where there is no path
	Bound    [][]graph.Cost // the longest path allowed; 0 where there is none
}

// Builder builds DAGs on one graph, one at a time, and reuses its memory.
type Builder struct {
	g *graph.Graph
	p Problem
	m Distances

	toEgress []*graph.Search
	toAny    *graph.Search // to the nearest egress
	spare    *graph.Search
	excess   *graph.Search // from the ingresses, less each one's distance to its nearest egress
	probe    *graph.Search
	dag      *growth
	detour   []graph.Link
	visited  map[graph.Node]bool
}

// NewBuilder returns a Builder for g.
func NewBuilder(g *graph.Graph) *Builder {
	return &Builder{
		g: g, spare: graph.NewSearch(g), excess: graph.NewSearch(g), probe: graph.NewSearch(g),
		dag: newGrowth(g), visited: map[graph.Node]bool{},
	}
}

// Measure begins work on a problem.
func (b *Builder) Measure(p Problem) Distances {
	for len(b.toEgress) < len(p.Egresses) {
		b.toEgress = append(b.toEgress, graph.NewSearch(b.g))
	}
	for e, n := range p.Egresses {
		b.toEgress[e].Start(graph.Backward, p.Cost, n)
	}
	if len(p.Ingresses) == 1 && len(p.Egresses) == 1 && !p.Slack.Any {
		b.narrow(p)
	}
	var m Distances
	best := graph.Far
	for _, n := range p.Ingresses {
		row := make([]graph.Cost, len(p.Egresses))
		for e := range row {
			row[e] = b.toEgress[e].DistanceTo(n)
			best = min(best, row[e])
		}
		m.Shortest = append(m.Shortest, row)
	}
	for _, shortest := range m.Shortest {
		row := make([]graph.Cost, len(shortest))
		for e, base := range shortest {
			if base == graph.Far {
				continue
			}
			if p.Strict {
				base = best
			}
			row[e] = graph.Cost(p.Slack.Bound(mpte.Cost(base)))
		}
		m.Bound = append(m.Bound, row)
	}
	b.p, b.m = p, m
	return m
}

// narrow confines the search to the only egress to the paths within the slack.
func (b *Builder) narrow(p Problem) {
	b.probe.Start(graph.Forward, p.Cost, p.Ingresses...)
	if shortest := b.toEgress[0].Meet(b.probe); shortest < graph.Far {
		b.toEgress[0].SettleToward(b.probe, graph.Cost(p.Slack.Bound(mpte.Cost(shortest))))
	}
}

// Build returns the links of the DAG for the problem last measured, in which
// each ingress must have an egress within its bound. They are valid until the next call.
func (b *Builder) Build(ctx context.Context) ([]graph.Link, error) {
	allowance := b.explore()
	b.dag.reset(&b.p, b.m.Bound, b.levelHint)
	for _, n := range b.p.Ingresses {
		b.addShortest(n, b.toAny)
	}
	if b.p.Preferred != nil {
		b.addRemaining(ctx, b.p.Preferred)
	}
	b.addFartherEgresses(ctx)
	b.addByStretch(ctx, allowance)
	b.addRemaining(ctx, nil)
	return b.dag.links, ctx.Err()
}

// Corridor returns every link that may lie on an allowed path of the problem last measured.
func (b *Builder) Corridor() []graph.Link {
	var links []graph.Link
	for l := range b.stretches(b.explore()) {
		links = append(links, l)
	}
	return links
}

// stretches yields the links whose shortest way from an ingress to an egress is within allowance, and its excess.
func (b *Builder) stretches(allowance graph.Cost) iter.Seq2[graph.Link, graph.Cost] {
	return func(yield func(graph.Link, graph.Cost) bool) {
		for _, n := range b.excess.Reached() {
			for _, l := range b.g.Out(n) {
				if stretch := b.excess.Dist[n] + b.p.Cost[l] + b.toAny.Dist[b.g.To[l]]; stretch <= allowance && !yield(l, stretch) {
					return
				}
			}
		}
	}
}

// explore finishes the searches, and returns the most by which a path may
// exceed the distance from its ingress to the nearest egress.
func (b *Builder) explore() (allowance graph.Cost) {
	b.toAny = b.toEgress[0]
	if len(b.p.Egresses) > 1 {
		b.toAny = b.spare
		b.toAny.Start(graph.Backward, b.p.Cost, b.p.Egresses...)
	}
	b.excess.Start(graph.Forward, b.p.Cost)
	for i, n := range b.p.Ingresses {
		nearest, bound := slices.Min(b.m.Shortest[i]), slices.Max(b.m.Bound[i])
		b.toAny.Settle(bound)
		b.excess.AddRoot(n, -nearest)
		allowance = max(allowance, min(bound, graph.Far/2)-nearest)
	}
	b.excess.Admit = func(_ graph.Link, n graph.Node, dist graph.Cost) bool { return dist+b.toAny.Dist[n] <= allowance }
	b.excess.Settle(graph.Far)
	return allowance
}

// levelHint rises in the direction in which a link stretches a path less.
func (b *Builder) levelHint(n graph.Node) graph.Cost {
	const spacing = 16
	if b.excess.Dist[n] == graph.Far {
		return 0
	}
	return (b.excess.Dist[n] - b.toAny.Dist[n]) * spacing
}

// addShortest adds what fits of the shortest paths from an ingress to the roots of a search.
func (b *Builder) addShortest(ingress graph.Node, to *graph.Search) {
	clear(b.visited)
	for queue := []graph.Node{ingress}; len(queue) > 0; queue = queue[1:] {
		n := queue[0]
		for _, l := range b.g.Out(n) {
			next := b.g.To[l]
			if b.p.Cost[l]+to.Dist[next] != to.Dist[n] {
				continue
			}
			if !b.dag.used[l] {
				b.detour = b.onward(append(b.detour[:0], l), to)
				b.dag.try(b.detour)
			}
			if b.dag.used[l] && !b.visited[next] {
				b.visited[next], queue = true, append(queue, next)
			}
		}
	}
}

// addFartherEgresses adds the shortest paths of the other pairs, nearest first.
func (b *Builder) addFartherEgresses(ctx context.Context) {
	type pair struct{ i, e int }
	var pairs []pair
	for i, row := range b.m.Shortest {
		nearest := slices.Min(row)
		for e, shortest := range row {
			if nearest < shortest && shortest < graph.Far && shortest <= b.m.Bound[i][e] {
				pairs = append(pairs, pair{i, e})
			}
		}
	}
	slices.SortStableFunc(pairs, func(x, y pair) int { return cmp.Compare(b.m.Shortest[x.i][x.e], b.m.Shortest[y.i][y.e]) })
	for _, p := range pairs {
		if ctx.Err() != nil {
			return
		}
		b.addShortest(b.p.Ingresses[p.i], b.toEgress[p.e])
	}
}

// addByStretch tries each link with the shortest way to it and from it, least stretch first.
func (b *Builder) addByStretch(ctx context.Context, allowance graph.Cost) {
	type candidate struct {
		stretch graph.Cost
		link    graph.Link
	}
	var candidates []candidate
	for l, stretch := range b.stretches(allowance) {
		if !b.dag.used[l] {
			candidates = append(candidates, candidate{stretch, l})
		}
	}
	slices.SortFunc(candidates, func(x, y candidate) int {
		return cmp.Or(cmp.Compare(x.stretch, y.stretch), cmp.Compare(x.link, y.link))
	})
	for _, c := range candidates {
		if ctx.Err() != nil {
			return
		}
		if !b.dag.used[c.link] {
			b.detour = b.onward(b.leadingTo(c.link, b.excess), b.toAny)
			b.dag.try(b.detour)
		}
	}
}

// addRemaining adds detours, over the links that only marks or else over all,
// until none fits. One pass is enough: a detour from a node to a later member
// would have fitted before, continued along the detour that brought that member.
func (b *Builder) addRemaining(ctx context.Context, only []bool) {
	for i := 0; i < len(b.dag.order) && ctx.Err() == nil; {
		if !b.addFrom(b.dag.order[i], only) {
			i++
		}
	}
}

// addFrom searches for detours from a. It stops, and reports true, when one brings new members.
func (b *Builder) addFrom(a graph.Node, only []bool) bool {
	d, room := b.dag, b.dag.room(a)
	b.probe.Start(graph.Forward, b.p.Cost, a)
	b.probe.Admit = func(l graph.Link, n graph.Node, dist graph.Cost) bool {
		return !d.member[n] && (only == nil || only[l]) && dist+b.toAny.Dist[n] <= room
	}
	for n := b.probe.Next(graph.Far); n != graph.None; n = b.probe.Next(graph.Far) {
		for _, l := range b.g.Out(n) {
			to := b.g.To[l]
			if !d.member[to] || d.used[l] || b.p.Cost[l] == graph.Far || only != nil && !only[l] {
				continue
			}
			if d.fits(a, to, b.probe.Dist[n]+b.p.Cost[l]) {
				if d.add(b.leadingTo(l, b.probe)); n != a {
					return true
				}
			}
		}
	}
	return false
}

// leadingTo returns a forward search's path from the last member before l, with l.
func (b *Builder) leadingTo(l graph.Link, from *graph.Search) []graph.Link {
	b.detour = append(b.detour[:0], l)
	for n := b.g.From[l]; !b.dag.member[n]; n = b.g.From[from.Via[n]] {
		b.detour = append(b.detour, from.Via[n])
	}
	slices.Reverse(b.detour)
	return b.detour
}

// onward extends a path along a backward search as far as the first member.
func (b *Builder) onward(path []graph.Link, to *graph.Search) []graph.Link {
	for n := b.g.To[path[len(path)-1]]; !b.dag.member[n]; n = b.g.To[to.Via[n]] {
		path = append(path, to.Via[n])
	}
	return path
}
