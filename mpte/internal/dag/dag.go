// Package dag chooses the links of a tunnel: as many as keep every path free of
// cycles and within the slack.
package dag

import (
	"slices"

	"github.com/mpte-sr/gobgp-mpte/mpte/internal/graph"
)

// DAG lists its vertices in topological order. Every vertex lies on a path from an ingress to an egress.
type DAG []Vertex

// Vertex is a node of a DAG.
type Vertex struct {
	Node            graph.Node
	Ingress, Egress bool
	// Out is in ascending order of link.
	Out []Arc
	// Exit is the share of the arriving traffic that leaves the tunnel here.
	Exit float64
}

// Arc is a link of a DAG.
type Arc struct {
	Link graph.Link
	To   int // position in the DAG
	Cost graph.Cost
	// Share is of the traffic that goes on from the vertex. Those of a vertex sum to 1.
	Share float64
}

// New arranges links, which must hold no cycle, as a DAG with no shares. It leaves
// out what lies on no path from an ingress to an egress.
func New(g *graph.Graph, links []graph.Link, cost []graph.Cost, ingresses, egresses []graph.Node) DAG {
	links = slices.Clone(links)
	slices.Sort(links)
	links = slices.Compact(links)
	type state struct {
		Vertex
		links []graph.Link
		seen  bool
		rank  int // 1 for the last vertex; 0 for one that leads to no egress
	}
	states := make(map[graph.Node]*state)
	at := func(n graph.Node) *state {
		if states[n] == nil {
			states[n] = &state{Vertex: Vertex{Node: n}}
		}
		return states[n]
	}
	for first, last := 0, 0; first < len(links); first = last {
		for last < len(links) && g.From[links[last]] == g.From[links[first]] {
			last++
		}
		at(g.From[links[first]]).links = links[first:last]
	}
	for _, n := range egresses {
		at(n).Egress = true
	}
	for _, n := range ingresses {
		at(n).Ingress = true
	}

	var d DAG
	var visit func(*state)
	visit = func(s *state) {
		if s.seen {
			return
		}
		s.seen, s.Out = true, make([]Arc, 0, len(s.links))
		for _, l := range slices.Backward(s.links) {
			next := at(g.To[l])
			if visit(next); next.rank > 0 {
				s.Out = append(s.Out, Arc{Link: l, To: next.rank, Cost: cost[l]})
			}
		}
		if slices.Reverse(s.Out); s.Egress || len(s.Out) > 0 {
			d = append(d, s.Vertex)
			s.rank = len(d)
		}
	}
	for _, n := range slices.Backward(ingresses) {
		visit(at(n))
	}
	slices.Reverse(d)
	for _, v := range d {
		for i := range v.Out {
			v.Out[i].To = len(d) - v.Out[i].To
		}
	}
	return d
}

// Size returns the number of arcs.
func (d DAG) Size() int {
	size := 0
	for _, v := range d {
		size += len(v.Out)
	}
	return size
}

// Find returns the position of a node, or -1.
func (d DAG) Find(n graph.Node) int {
	return slices.IndexFunc(d, func(v Vertex) bool { return v.Node == n })
}

// Longest returns the length of the longest path from a vertex to each vertex, or -1 where there is none.
func (d DAG) Longest(from int) []graph.Cost {
	longest := slices.Repeat([]graph.Cost{-1}, len(d))
	longest[from] = 0
	for v := from; v < len(d); v++ {
		if longest[v] < 0 {
			continue
		}
		for _, arc := range d[v].Out {
			longest[arc.To] = max(longest[arc.To], longest[v]+arc.Cost)
		}
	}
	return longest
}
