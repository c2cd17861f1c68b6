package plan

import (
	"slices"

	"github.com/mpte-sr/gobgp-mpte/mpte/internal/graph"
)

// flowSeeds looks for seeds as a minimum-cost flow, which no trap can mislead (Suurballe, 1974).
// The flow ignores SRLGs, whose path leads to whose egress, and which party may use a link. So
// its paths, if it gives any, must still be checked for conflicts; but with no flow there are no seeds.
func (d *division) flowSeeds(parties []*party) (links [][]graph.Link, possible bool) {
	nodesToo := true
	for i, a := range parties {
		for _, b := range parties[:i] {
			if _, excused := a.shares[b]; excused || !d.tied(a, b) {
				return nil, true
			}
			nodesToo = nodesToo && d.links.apart.ties[a.group][b.group].nodes
		}
		if a.cost == nil || len(a.sources) != 1 {
			return nil, true
		}
	}
	// Node n is entered at vertex 2n and left from 2n+1. Each party's exit, the source and the sink follow.
	g, exits := d.g, 2*len(d.g.Nodes)
	source, sink := exits+len(parties), exits+len(parties)+1
	net := residual{out: make([][]int, sink+1)}
	for l := range g.Links { // first, so that link l is arc 2l
		cost := graph.Far
		for _, p := range parties {
			cost = min(cost, p.cost[l])
		}
		net.add(2*int(g.From[l])+1, 2*int(g.To[l]), min(1, int(graph.Far-cost)), cost)
	}
	for n := range graph.Node(len(g.Nodes)) {
		room := len(parties)
		if nodesToo && !slices.ContainsFunc(parties, func(p *party) bool { return slices.Contains(p.ends, n) }) {
			room = 1
		}
		net.add(2*int(n), 2*int(n)+1, room, 0)
	}
	for i, p := range parties {
		net.add(source, 2*int(p.sources[0]), 1, 0)
		for _, n := range p.in.egresses {
			net.add(2*int(n)+1, exits+i, 1, 0)
		}
		net.add(exits+i, sink, 1, 0)
	}
	for range parties {
		if !net.augment(source, sink) {
			return nil, false
		}
	}
	for _, p := range parties {
		path, cost := d.route(p, func(l graph.Link) bool { return net.arcs[2*l+1].room > 0 })
		if cost == graph.Far {
			return nil, true
		}
		for _, l := range path {
			net.arcs[2*l+1].room = 0
		}
		links = append(links, path)
	}
	return links, true
}

// residual is a flow network. Arc i^1 is the reverse of arc i.
type residual struct {
	arcs []residualArc
	out  [][]int
}

type residualArc struct {
	to, room int
	cost     graph.Cost
}

func (r *residual) add(from, to, room int, cost graph.Cost) {
	r.out[from], r.out[to] = append(r.out[from], len(r.arcs)), append(r.out[to], len(r.arcs)+1)
	r.arcs = append(r.arcs, residualArc{to, room, cost}, residualArc{from, 0, -cost})
}

// augment sends one more unit by the cheapest way, if there is one. Reverse arcs cost less than nothing, hence Bellman-Ford.
func (r *residual) augment(source, sink int) bool {
	dist, via, queued := slices.Repeat([]graph.Cost{graph.Far}, len(r.out)), make([]int, len(r.out)), make([]bool, len(r.out))
	dist[source] = 0
	for queue := []int{source}; len(queue) > 0; queue = queue[1:] {
		v := queue[0]
		queued[v] = false
		for _, i := range r.out[v] {
			if arc := r.arcs[i]; arc.room > 0 && dist[v]+arc.cost < dist[arc.to] {
				if dist[arc.to], via[arc.to] = dist[v]+arc.cost, i; !queued[arc.to] {
					queued[arc.to], queue = true, append(queue, arc.to)
				}
			}
		}
	}
	if dist[sink] == graph.Far {
		return false
	}
	for v := sink; v != source; v = r.arcs[via[v]^1].to {
		r.arcs[via[v]].room--
		r.arcs[via[v]^1].room++
	}
	return true
}
