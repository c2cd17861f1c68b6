package place

import (
	"math"
	"slices"

	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/mpte/internal/graph"
)

// node and link are positions in a network, which holds only the links of a Problem.
type (
	node = int32
	link = int32
)

const (
	none = -1
	// lengthPrice is that of a link of mean IGP metric, where the widest link at the peak costs 1.
	lengthPrice = 1e-4
	// Exponents beyond these make no difference, or would overflow.
	coldest, hottest = -40, 200
)

type network struct {
	g        *graph.Graph
	nodes    []graph.Node
	links    []graph.Link
	index    map[graph.Node]node
	from, to []node
	out, in  [][]link
	lengths  [mpte.MetricHops + 1][]graph.Cost

	capacity, background, load []float64
	// A link's price is base + congestion, which is scale · exp(steepness · load - beta).
	base, congestion, scale, steepness []float64
	beta                               float64
	// peak is over the links that the demands use, and fixedPeak that of the background alone.
	peak, fixedPeak float64
}

func newNetwork(p *Problem) *network {
	size := len(p.Links)
	n := &network{
		g: p.Graph, index: map[graph.Node]node{}, links: make([]graph.Link, size), from: make([]node, size), to: make([]node, size),
	}
	for _, field := range []*[]float64{&n.capacity, &n.background, &n.load, &n.base, &n.congestion, &n.scale, &n.steepness} {
		*field = make([]float64, size)
	}
	var widest, length float64
	for l, at := range p.Links {
		from, to := n.node(n.g.From[at.Link]), n.node(n.g.To[at.Link])
		n.links[l], n.from[l], n.to[l] = at.Link, from, to
		n.out[from], n.in[to] = append(n.out[from], link(l)), append(n.in[to], link(l))
		n.capacity[l], n.background[l], n.base[l] = at.Capacity, at.Background, float64(max(1, n.g.IGP[at.Link]))
		widest, length = max(widest, at.Capacity), length+n.base[l]
	}
	for l, capacity := range n.capacity {
		if n.base[l] *= lengthPrice * float64(size) / length; capacity > 0 {
			n.scale[l], n.fixedPeak = widest/capacity, max(n.fixedPeak, n.background[l]/capacity)
		}
	}
	return n
}

func (n *network) node(of graph.Node) node {
	v, known := n.index[of]
	if !known {
		v = node(len(n.nodes))
		n.index[of], n.nodes, n.out, n.in = v, append(n.nodes, of), append(n.out, nil), append(n.in, nil)
	}
	return v
}

func (n *network) measure(metric mpte.Metric) {
	if n.lengths[metric] == nil {
		costs := n.g.Costs(metric)
		n.lengths[metric] = make([]graph.Cost, len(n.links))
		for l, of := range n.links {
			n.lengths[metric][l] = costs[of]
		}
	}
}

// reload adds up the loads afresh, so that rounding errors do not gather.
func (n *network) reload(demands []demand) {
	clear(n.load)
	for i := range demands {
		for _, a := range demands[i].arcs {
			n.load[a.link] += a.flow
		}
	}
	n.peak = 0
	for l, flow := range n.load {
		if n.load[l] += n.background[l]; flow > 0 && n.capacity[l] > 0 {
			n.peak = max(n.peak, n.load[l]/n.capacity[l])
		}
	}
}

func (n *network) reprice(beta float64) {
	n.beta = beta
	for l, capacity := range n.capacity {
		if capacity > 0 && n.peak > 0 {
			n.steepness[l] = beta / (capacity * n.peak)
			n.congestion[l] = n.congestionAt(link(l), n.load[l])
		}
	}
}

func (n *network) congestionAt(l link, load float64) float64 {
	exponent := n.steepness[l]*load - n.beta
	if exponent < coldest {
		return 0
	}
	return n.scale[l] * math.Exp(min(exponent, hottest))
}

func (n *network) price(l link) float64 { return n.base[l] + n.congestion[l] }

func (n *network) add(l link, flow float64) {
	n.load[l] += flow
	n.congestion[l] = n.congestionAt(l, n.load[l])
}

// worker is the memory for work on one demand at a time. Its slices are by node.
type worker struct {
	*network
	class   *Class
	length  []graph.Cost // by link, for the class: graph.Far where closed
	copies  [mpte.MetricHops + 1][]graph.Cost
	vertex  []vertex
	stamp   uint32
	search  search
	next    []int32 // by arc, while arranging
	scratch []arc
	path    []link

	cheap, dear []int32 // arcs
}

func newWorker(n *network) *worker {
	return &worker{network: n, vertex: make([]vertex, len(n.nodes)), search: newSearch(len(n.nodes))}
}

// adopt sets the lengths for a class, at a cost of the links that it and the last one close.
func (w *worker) adopt(c *Class) {
	if c == w.class {
		return
	}
	eachClosed := func(do func(l int)) {
		for _, closed := range w.class.Closed {
			if l, held := slices.BinarySearch(w.links, closed); held {
				do(l)
			}
		}
	}
	if w.class != nil {
		eachClosed(func(l int) { w.length[l] = w.lengths[w.class.Metric][l] })
	}
	if w.copies[c.Metric] == nil {
		w.copies[c.Metric] = slices.Clone(w.lengths[c.Metric])
	}
	w.class, w.length = c, w.copies[c.Metric]
	eachClosed(func(l int) { w.length[l] = graph.Far })
}
