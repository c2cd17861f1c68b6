package place

import (
	"math"
	"slices"

	"github.com/mpte-sr/gobgp-mpte/mpte/internal/graph"
)

// start puts each source on a shortest path to its nearest egress.
func (w *worker) start(t *target) {
	if t.bounded {
		for e := range t.egresses {
			t.allowances = append(t.allowances, w.allow(t, e))
		}
	}
	w.explore(t, byLength)
	for _, d := range t.demands {
		w.stamp++
		for _, s := range d.sources {
			for l := w.search.within(s.node, 0); l.link != none && !w.holds(l.node); l = &w.search.labels[l.rest] {
				w.at(l.node)
				d.arcs = append(d.arcs, arc{link: l.link})
			}
		}
		arranged, _ := w.arrange(d, d.arcs)
		copy(d.arcs, arranged)
		w.prune(d)
	}
}

// worthwhile is the price below which another way is worth adding. Ties would only divide flows for nothing.
func (w *worker) worthwhile(price float64) float64 { return price * (1 - max(0.3/w.beta, 1e-3)) }

// improve adds cheaper ways, with no flow yet, to the DAGs of a target.
func (w *worker) improve(t *target) {
	searching := false
	for _, d := range t.demands {
		if d.split {
			w.prune(d)
		}
		if t.isBush(d) {
			w.grow(t, d)
		} else {
			searching = true
		}
	}
	if !searching {
		return
	}
	w.eachSearch(t, byPrice, func(bound func(*source) graph.Cost) {
		for _, d := range t.demands {
			if t.isBush(d) {
				continue
			}
			w.survey(d.arcs)
			for i := range d.sources {
				s := &d.sources[i]
				if l := w.search.within(s.node, bound(s)); l != nil && l.price < w.worthwhile(w.vertex[s.node].lowest) {
					w.propose(t, d, l)
				}
			}
		}
	})
}

// isBush reports whether d is best grown link by link. The cheapest paths of many sources would form cycles with its DAG.
func (t *target) isBush(d *demand) bool { return !t.bounded && len(d.sources) > 1 }

// propose admits a path or, if the guarantee forbids that, those of its detours that gain by themselves.
func (w *worker) propose(t *target, d *demand, l *label) {
	if w.path = w.search.way(w.path[:0], l); w.admit(t, d, w.path) {
		return
	}
	if len(d.sources) == 1 {
		d.rival = append(d.rival[:0], w.path...)
	}
	start, price := 0, 0.0
	for i, l := range w.path {
		if price += w.price(l); w.holds(w.to[l]) {
			if price+w.vertex[w.to[l]].lowest < w.worthwhile(w.vertex[w.from[w.path[start]]].lowest) {
				w.admit(t, d, w.path[start:i+1])
			}
			start, price = i+1, 0
		}
	}
}

// descent orders every node that can reach an egress by the price of its dearest way
// there, so that a DAG may take any link to an earlier node. It leaves d in hand.
func (w *worker) descent(t *target, d *demand) []node {
	w.survey(d.arcs)
	for _, n := range t.egresses {
		w.at(n)
	}
	for _, a := range slices.Backward(d.arcs) {
		v, next := &w.vertex[w.from[a.link]], &w.vertex[w.to[a.link]]
		v.highest = max(v.highest, next.highest+w.price(a.link), math.Nextafter(next.highest, math.Inf(1)))
	}
	// The nodes outside the DAG follow, each at the price of its cheapest way in.
	heap := &w.search.heap
	heap.Clear()
	for n := range node(len(w.nodes)) {
		if w.holds(n) {
			heap.Push(orderOf(w.vertex[n].highest), n)
		}
	}
	spanning := heap.Len() == len(w.nodes)
	for w.path = w.path[:0]; heap.Len() > 0; {
		key, n := heap.Pop()
		if key != orderOf(w.vertex[n].highest) {
			continue
		}
		if w.path = append(w.path, n); spanning {
			continue
		}
		for _, l := range w.in[n] {
			from, price := w.from[l], w.vertex[n].highest+w.price(l)
			if v := &w.vertex[from]; w.length[l] != graph.Far && (!w.holds(from) || v.first == atEgress && price < v.highest) {
				w.at(from).highest = price
				heap.Push(orderOf(price), from)
			}
		}
	}
	return w.path
}

// grow gives each node its cheapest link among those that cannot close a cycle.
func (w *worker) grow(t *target, d *demand) {
	grown := d.arcs
	for _, n := range w.descent(t, d) {
		v := &w.vertex[n]
		if v.highest == 0 {
			continue
		}
		v.lowest = math.Inf(1)
		if v.first != atEgress {
			for _, a := range w.fork(d.arcs, int(v.first)) {
				v.lowest = min(v.lowest, w.price(a.link)+w.vertex[w.to[a.link]].lowest)
			}
		}
		best, least := link(none), w.worthwhile(v.lowest)
		for _, l := range w.out[n] {
			if next := &w.vertex[w.to[l]]; next.highest < v.highest && w.holds(w.to[l]) && w.length[l] != graph.Far && w.price(l)+next.lowest < least {
				best, least = l, w.price(l)+next.lowest
			}
		}
		if best != none {
			grown, v.lowest = append(grown, arc{link: best}), least
			d.split = d.split || v.first != atEgress
		}
	}
	arranged, _ := w.arrange(d, grown)
	d.arcs = grown[:copy(grown, arranged)]
}

// appraise finds what a target's traffic would pay for congestion on its cheapest allowed paths, or less.
func (w *worker) appraise(t *target) {
	each := func(do func(*source)) {
		for _, d := range t.demands {
			for i := range d.sources {
				do(&d.sources[i])
			}
		}
	}
	each(func(s *source) { s.least = math.Inf(1) })
	w.eachSearch(t, byCongestion, func(bound func(*source) graph.Cost) {
		each(func(s *source) {
			if s.least = min(s.least, w.search.floor); w.search.within(s.node, bound(s)) != nil {
				s.least = min(s.least, w.search.within(s.node, bound(s)).price)
			}
		})
	})
	t.cheapest = 0
	each(func(s *source) { t.cheapest += s.rate * s.least })
}
