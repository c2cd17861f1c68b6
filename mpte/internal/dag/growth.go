package dag

import (
	"slices"

	"github.com/mpte-sr/gobgp-mpte/mpte/internal/graph"
)

// growth is a DAG that accepts a detour only if it keeps the guarantee: no
// cycle, and no path from an ingress to an egress longer than their bound.
type growth struct {
	g    *graph.Graph
	cost []graph.Cost

	member  []bool // by node; ingresses and egresses are members from the start
	fed     []bool // by node: an ingress leads to it
	used    []bool // by link
	members []graph.Node
	order   []graph.Node // the nodes that are fed, oldest first
	links   []graph.Link

	// level rises along every link, which settles most questions of cycles at once.
	level []graph.Cost
	// hint is a level that a new node is likely to be able to keep.
	hint func(graph.Node) graph.Cost

	clocks []clock // one for each ingress that has a bound
	heap   graph.Heap
	stack  []graph.Node
	mark   []uint64
	stamp  uint64
}

// clock measures the DAG from one ingress. Its entries are valid for members only.
type clock struct {
	arrival  []graph.Cost // the longest path from the ingress; -Far if there is none
	deadline []graph.Cost // the highest arrival that keeps every path onward within its bound
	last     graph.Cost   // the highest of its bounds
}

func newGrowth(g *graph.Graph) *growth {
	n := len(g.Nodes)
	return &growth{
		g: g, member: make([]bool, n), fed: make([]bool, n), used: make([]bool, len(g.Links)),
		level: make([]graph.Cost, n), mark: make([]uint64, n),
	}
}

// reset empties the DAG. bounds is by ingress and then egress.
func (d *growth) reset(p *Problem, bounds [][]graph.Cost, hint func(graph.Node) graph.Cost) {
	for _, n := range d.members {
		d.member[n], d.fed[n] = false, false
	}
	for _, l := range d.links {
		d.used[l] = false
	}
	d.members, d.order, d.links, d.clocks = d.members[:0], d.order[:0], d.links[:0], d.clocks[:0]
	d.cost, d.hint = p.Cost, hint
	if !p.Slack.Any {
		d.clocks = slices.Grow(d.clocks, len(p.Ingresses))[:len(p.Ingresses)]
	}
	for i := range d.clocks {
		if d.clocks[i].arrival == nil {
			d.clocks[i] = clock{arrival: make([]graph.Cost, len(d.member)), deadline: make([]graph.Cost, len(d.member))}
		}
	}
	for _, n := range p.Ingresses {
		d.join(n)
		d.feed(n)
	}
	for _, n := range p.Egresses {
		d.join(n)
	}
	for i := range d.clocks {
		c := &d.clocks[i]
		c.arrival[p.Ingresses[i]], c.last = 0, 0
		for e, n := range p.Egresses {
			c.deadline[n], c.last = bounds[i][e], max(c.last, bounds[i][e])
		}
	}
}

func (d *growth) join(n graph.Node) {
	d.member[n], d.level[n], d.members = true, d.hint(n), append(d.members, n)
	for i := range d.clocks {
		d.clocks[i].arrival[n], d.clocks[i].deadline[n] = -graph.Far, graph.Far
	}
}

func (d *growth) feed(n graph.Node) {
	if !d.fed[n] {
		d.fed[n], d.order = true, append(d.order, n)
	}
}

// room is the most that a path on from a, to any egress, can measure.
func (d *growth) room(a graph.Node) graph.Cost {
	room := graph.Far
	for i := range d.clocks {
		room = min(room, d.clocks[i].last-d.clocks[i].arrival[a])
	}
	return room
}

// fits reports whether a detour of some length between two members keeps the guarantee.
func (d *growth) fits(a, b graph.Node, length graph.Cost) bool {
	for i := range d.clocks {
		if c := &d.clocks[i]; c.arrival[a] >= 0 && c.arrival[a]+length > c.deadline[b] {
			return false
		}
	}
	return d.fed[a] && !d.leads(b, a)
}

// leads reports whether the DAG has a path from one member to another.
func (d *growth) leads(from, to graph.Node) bool {
	if from == to || d.level[from] >= d.level[to] {
		return from == to
	}
	d.stamp++
	for d.stack = append(d.stack[:0], from); len(d.stack) > 0; {
		n := d.stack[len(d.stack)-1]
		d.stack = d.stack[:len(d.stack)-1]
		for _, l := range d.g.Out(n) {
			next := d.g.To[l]
			if !d.used[l] || d.mark[next] == d.stamp {
				continue
			}
			if next == to {
				return true
			}
			if d.mark[next] = d.stamp; d.level[next] < d.level[to] {
				d.stack = append(d.stack, next)
			}
		}
	}
	return false
}

// try adds a detour if it fits. A detour is a new link between two members, or
// a walk between them over nodes that are not members.
func (d *growth) try(detour []graph.Link) {
	var length graph.Cost
	d.stamp++
	for _, l := range detour {
		if d.mark[d.g.To[l]] == d.stamp {
			return
		}
		d.mark[d.g.To[l]] = d.stamp
		length += d.cost[l]
	}
	if d.fits(d.g.From[detour[0]], d.g.To[detour[len(detour)-1]], length) {
		d.add(detour)
	}
}

func (d *growth) add(detour []graph.Link) {
	for _, l := range detour {
		to := d.g.To[l]
		if !d.member[to] {
			d.join(to)
		}
		d.feed(to)
		d.used[l], d.links = true, append(d.links, l)
	}
	for _, l := range detour {
		d.raiseLevels(l)
	}
	for i := range d.clocks {
		d.delayArrivals(d.clocks[i].arrival, d.g.From[detour[0]])
		d.advanceDeadlines(d.clocks[i].deadline, d.g.To[detour[len(detour)-1]])
	}
}

// raiseLevels makes the level rise along l, and along every link after it.
func (d *growth) raiseLevels(l graph.Link) {
	raise := func(l graph.Link) {
		if from, to := d.g.From[l], d.g.To[l]; d.level[to] <= d.level[from] {
			d.heap.Push(d.level[to], to)
			d.level[to] = d.level[from] + 1
		}
	}
	for raise(l); d.heap.Len() > 0; {
		_, n := d.heap.Pop()
		for _, next := range d.g.Out(n) {
			if d.used[next] {
				raise(next)
			}
		}
	}
}

// delayArrivals updates what follows start, in order of level so that each node is visited once.
func (d *growth) delayArrivals(arrival []graph.Cost, start graph.Node) {
	if arrival[start] < 0 {
		return
	}
	d.stamp++
	for d.heap.Push(0, start); d.heap.Len() > 0; {
		_, n := d.heap.Pop()
		for _, l := range d.g.Out(n) {
			if to := d.g.To[l]; d.used[l] && arrival[n]+d.cost[l] > arrival[to] {
				arrival[to] = arrival[n] + d.cost[l]
				d.enqueue(to, d.level[to])
			}
		}
	}
}

// advanceDeadlines is delayArrivals for what precedes end.
func (d *growth) advanceDeadlines(deadline []graph.Cost, end graph.Node) {
	d.stamp++
	for d.heap.Push(0, end); d.heap.Len() > 0; {
		_, n := d.heap.Pop()
		for _, l := range d.g.In(n) {
			if !d.used[l] {
				continue
			}
			if from := d.g.From[l]; deadline[n]-d.cost[l] < deadline[from] {
				deadline[from] = deadline[n] - d.cost[l]
				d.enqueue(from, -d.level[from])
			}
		}
	}
}

func (d *growth) enqueue(n graph.Node, key graph.Cost) {
	if d.mark[n] != d.stamp {
		d.mark[n] = d.stamp
		d.heap.Push(key, n)
	}
}
