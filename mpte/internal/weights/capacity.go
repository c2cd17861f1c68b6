package weights

import (
	"math"

	"github.com/mpte-sr/gobgp-mpte/mpte/internal/dag"
	"github.com/mpte-sr/gobgp-mpte/mpte/internal/graph"
)

// exactLimit is the largest vertices × arcs for which each vertex gets a maximum flow of its own.
const exactLimit = 1 << 17

// Capacity gives each link a share in proportion to what it can carry all the way to an egress.
func Capacity(g *graph.Graph, d dag.DAG) {
	width, uniform := Widths(g, d)
	if uniform {
		Equal(d)
		return
	}
	onward := estimate(d, width)
	if len(d)*d.Size() <= exactLimit {
		network := newNetwork(d, width)
		for v, vertex := range d {
			if !vertex.Egress {
				onward[v] = network.maxFlow(v)
			}
		}
	}
	Assign(d, func(arc dag.Arc) float64 { return min(width(arc), onward[arc.To]) })
}

// Widths returns the bandwidth of each arc of d, taking the mean of the known ones
// for one that is unknown, and whether they are all the same.
func Widths(g *graph.Graph, d dag.DAG) (width func(dag.Arc) float64, uniform bool) {
	var sum, known, most float64
	least := math.Inf(1)
	for _, v := range d {
		for _, arc := range v.Out {
			if b := float64(g.Links[arc.Link].Bandwidth); measured(b) {
				sum, known, least, most = sum+b, known+1, min(least, b), max(most, b)
			}
		}
	}
	if least >= most {
		return func(dag.Arc) float64 { return 1 }, true
	}
	return func(arc dag.Arc) float64 {
		if b := float64(g.Links[arc.Link].Bandwidth); measured(b) {
			return b
		}
		return sum / known
	}, false
}

func measured(bandwidth float64) bool { return bandwidth > 0 && !math.IsInf(bandwidth, 1) }

// estimate bounds what each vertex can send by what its links can, and by what
// the first vertex that all its paths cross can.
func estimate(d dag.DAG, width func(dag.Arc) float64) []float64 {
	outside := len(d)
	onward, funnel := make([]float64, len(d)+1), make([]int, len(d))
	onward[outside] = math.Inf(1)
	for v := len(d) - 1; v >= 0; v-- {
		if d[v].Egress {
			onward[v], funnel[v] = math.Inf(1), outside
			continue
		}
		meet := d[v].Out[0].To
		for _, arc := range d[v].Out {
			onward[v] += min(width(arc), onward[arc.To])
			for other := arc.To; other != meet; {
				meet, other = funnel[min(meet, other)], max(meet, other)
			}
		}
		onward[v], funnel[v] = min(onward[v], onward[meet]), meet
	}
	return onward
}

// network is a DAG as a flow network. Edge e^1 is the reverse of edge e.
type network struct {
	d               dag.DAG
	edges           [][]int
	head            []int
	capacity, spare []float64
	via, queue      []int
}

func newNetwork(d dag.DAG, width func(dag.Arc) float64) *network {
	n := &network{d: d, edges: make([][]int, len(d)), via: make([]int, len(d))}
	for v, vertex := range d {
		for _, arc := range vertex.Out {
			n.edges[v] = append(n.edges[v], len(n.head))
			n.edges[arc.To] = append(n.edges[arc.To], len(n.head)+1)
			n.head, n.capacity = append(n.head, arc.To, v), append(n.capacity, width(arc), 0)
		}
	}
	return n
}

// maxFlow is the Edmonds-Karp algorithm, from source to the egresses.
func (n *network) maxFlow(source int) (total float64) {
	n.spare = append(n.spare[:0], n.capacity...)
	for sink := n.search(source); sink >= 0; sink = n.search(source) {
		flow := math.Inf(1)
		for v := sink; v != source; v = n.head[n.via[v]^1] {
			flow = min(flow, n.spare[n.via[v]])
		}
		for v := sink; v != source; v = n.head[n.via[v]^1] {
			n.spare[n.via[v]] -= flow
			n.spare[n.via[v]^1] += flow
		}
		total += flow
	}
	return total
}

// search returns the nearest egress to which there is capacity to spare, or -1.
func (n *network) search(source int) int {
	for v := source; v < len(n.via); v++ {
		n.via[v] = -1
	}
	n.queue = append(n.queue[:0], source)
	for i := 0; i < len(n.queue); i++ {
		for _, e := range n.edges[n.queue[i]] {
			if to := n.head[e]; to > source && n.via[to] < 0 && n.spare[e] > 0 {
				if n.via[to] = e; n.d[to].Egress {
					return to
				}
				n.queue = append(n.queue, to)
			}
		}
	}
	return -1
}
