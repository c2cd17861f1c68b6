package place

import (
	"encoding/binary"
	"math"
	"slices"

	"github.com/mpte-sr/gobgp-mpte/mpte/internal/graph"
)

// demand is a Demand and its routing.
type demand struct {
	sources []source
	volume  float64
	// arcs is a DAG in which each node's arcs stand together, before those of the nodes that they lead to.
	arcs, best []arc
	split      bool // some node may have more than one arc
	// rival is a cheaper path, for a demand of one source, that cannot share a DAG with arcs.
	rival  []link
	shares []Share
}

type source struct {
	node  node
	rate  float64
	bound []graph.Cost
	least float64 // a price that no allowed path beats, while appraising
}

type arc struct {
	link link
	flow float64
}

// target is the demands that one search serves: those of one class and one set of egresses.
type target struct {
	class    *Class
	egresses []node
	demands  []*demand
	bounded  bool
	// allowances is by egress, if bounded.
	allowances [][]allowance
	cheapest   float64
}

// allowance is the most that a path from a node to an egress can measure and still serve some source.
type allowance struct {
	node   node
	length graph.Cost
}

// trickle is the part of a demand given to a source of rate 0, so that it has a path too.
const trickle = 1e-9

func (s *solver) gather() {
	type key struct {
		class    *Class
		egresses string
		bounded  bool
	}
	targets := map[key]*target{}
	s.demands = make([]demand, len(s.problem.Demands))
	for i, given := range s.problem.Demands {
		d := &s.demands[i]
		for _, from := range given.Sources {
			d.volume += from.Rate
		}
		d.sources = make([]source, len(given.Sources))
		for j, from := range given.Sources {
			d.sources[j] = source{node: s.node(from.Node), rate: max(from.Rate, trickle*d.volume), bound: from.Bound}
		}
		var egresses []byte
		for _, n := range given.Egresses {
			egresses = binary.AppendVarint(egresses, int64(n))
		}
		k := key{given.Class, string(egresses), given.Sources[0].Bound != nil}
		if targets[k] == nil {
			t := &target{class: k.class, bounded: k.bounded}
			for _, n := range given.Egresses {
				t.egresses = append(t.egresses, s.node(n))
			}
			s.measure(t.class.Metric)
			targets[k], s.targets = t, append(s.targets, t)
		}
		targets[k].demands = append(targets[k].demands, d)
	}
}

// vertex is what a worker knows of a node in the DAG in hand.
type vertex struct {
	stamp uint32 // the worker's, if the rest is valid
	// first is the position of its first arc, and so its rank. It is atEgress if it has none.
	first           int32
	cheap, dear     int32   // the arcs that start its cheapest way, and its dearest with flow
	lowest, highest float64 // the prices of those ways
	inflow, room    float64
	longest         graph.Cost
	open            bool // it is being visited
}

const atEgress = math.MaxInt32

// at returns the vertex of a node, which is an egress until it is given an arc.
func (w *worker) at(n node) *vertex {
	v := &w.vertex[n]
	if v.stamp != w.stamp {
		*v = vertex{stamp: w.stamp, first: atEgress, cheap: none, dear: none, room: math.Inf(1)}
	}
	return v
}

func (w *worker) holds(n node) bool { return w.vertex[n].stamp == w.stamp }

// survey takes a DAG in hand, and prices the ways from each of its nodes.
func (w *worker) survey(arcs []arc) {
	w.stamp++
	for i := int32(len(arcs)) - 1; i >= 0; i-- {
		l := arcs[i].link
		v, next, price := w.at(w.from[l]), w.at(w.to[l]), w.price(l)
		if v.first = i; v.cheap == none || price+next.lowest <= v.lowest {
			v.cheap, v.lowest = i, price+next.lowest
		}
		if arcs[i].flow > 0 && price+next.highest > v.highest {
			v.dear, v.highest = i, price+next.highest
		}
	}
}

// fork returns the arcs of the node that arcs[first] leaves.
func (w *worker) fork(arcs []arc, first int) []arc {
	end := first + 1
	for end < len(arcs) && w.from[arcs[end].link] == w.from[arcs[first].link] {
		end++
	}
	return arcs[first:end]
}

// arrange puts arcs in the order of a demand's, drops those that no source reaches, and
// reports whether they hold no cycle. The result is valid until the next call.
func (w *worker) arrange(d *demand, arcs []arc) ([]arc, bool) {
	w.stamp++
	w.next, w.scratch = slices.Grow(w.next[:0], len(arcs))[:len(arcs)], w.scratch[:0]
	for i, a := range arcs {
		v := w.at(w.from[a.link])
		w.next[i], v.cheap = v.cheap, int32(i)
	}
	for _, s := range d.sources {
		if !w.visit(arcs, s.node) {
			return nil, false
		}
	}
	slices.Reverse(w.scratch)
	return w.scratch, true
}

func (w *worker) visit(arcs []arc, n node) bool {
	v := w.at(n)
	if v.open {
		return false
	}
	v.open = true
	for i := v.cheap; i != none; i = w.next[i] {
		if !w.visit(arcs, w.to[arcs[i].link]) {
			return false
		}
	}
	for ; v.cheap != none; v.cheap = w.next[v.cheap] {
		w.scratch = append(w.scratch, arcs[v.cheap])
	}
	v.open = false
	return true
}

// crumb is the share of a node's flow that is put down to floating point.
const crumb = 1e-9

// prune pours the sources through the DAG again, as its flows divide them, and drops the arcs left dry.
func (w *worker) prune(d *demand) {
	w.stamp++
	for _, s := range d.sources {
		w.at(s.node).inflow = s.rate
	}
	kept := d.arcs[:0]
	d.split = false
	for i := 0; i < len(d.arcs); {
		fork := w.fork(d.arcs, i)
		i += len(fork)
		inflow, total, before := w.at(w.from[fork[0].link]).inflow, outflow(fork), len(kept)
		for _, a := range fork {
			if inflow > 0 && a.flow > crumb*total {
				a.flow *= inflow / total
				w.at(w.to[a.link]).inflow += a.flow
				kept = append(kept, a)
			}
		}
		d.split = d.split || len(kept) > before+1
	}
	d.arcs = kept
}

// outflow returns the sum of a fork's flows, having given its first arc some if there were none.
func outflow(fork []arc) (total float64) {
	for _, a := range fork {
		total += a.flow
	}
	if total == 0 {
		fork[0].flow, total = 1, 1
	}
	return total
}

// admit adds links to a DAG, with no flow, if it then still holds the guarantee. It leaves the DAG in hand.
func (w *worker) admit(t *target, d *demand, links []link) bool {
	grown := d.arcs
	for _, l := range links {
		from := w.from[l]
		if !w.holds(from) || !slices.ContainsFunc(w.fork(d.arcs, int(w.vertex[from].first)), func(a arc) bool { return a.link == l }) {
			grown = append(grown, arc{link: l})
		}
	}
	if len(grown) == len(d.arcs) {
		return false
	}
	arranged, ok := w.arrange(d, grown)
	if ok = ok && w.withinBounds(t, d, arranged); ok {
		d.arcs, d.split = grown[:copy(grown, arranged)], true
	}
	w.survey(d.arcs)
	return ok
}

// withinBounds reports whether every path through the arcs just arranged is short enough.
func (w *worker) withinBounds(t *target, d *demand, arcs []arc) bool {
	if !t.bounded {
		return true
	}
	for e, egress := range t.egresses {
		for _, a := range arcs {
			w.vertex[w.from[a.link]].longest, w.vertex[w.to[a.link]].longest = -graph.Far, -graph.Far
		}
		w.vertex[egress].longest = 0
		for _, a := range slices.Backward(arcs) {
			v := &w.vertex[w.from[a.link]]
			v.longest = max(v.longest, w.length[a.link]+w.vertex[w.to[a.link]].longest)
		}
		for _, s := range d.sources {
			if w.vertex[s.node].longest > s.bound[e] {
				return false
			}
		}
	}
	return true
}
