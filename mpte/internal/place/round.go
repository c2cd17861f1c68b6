package place

import (
	"cmp"
	"math"
	"slices"

	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/mpte/internal/graph"
)

const (
	// largestSum bounds the search for weights, whatever a router allows.
	largestSum = 1024
	// A spare next hop takes 1/spareSum of a node's traffic, if its way is at most
	// spareStretch times as dear and no link on it would pass spareFill of the peak.
	spareSum     = 16
	spareStretch = 1.5
	spareFill    = 0.9
)

// round turns flows into fractions that weights can express. The largest demands go first, and
// each is balanced again just before, so that the small ones make up for the errors of the large.
func (s *solver) round() {
	s.eachTarget(s.targets, (*worker).addSpares)
	order := make([]*demand, len(s.demands))
	for i := range order {
		order[i] = &s.demands[i]
	}
	slices.SortStableFunc(order, func(a, b *demand) int { return cmp.Compare(b.volume, a.volume) })
	r := rounder{worker: s.worker(0), tolerance: s.problem.Precision / 8}
	for _, d := range order {
		if d.split {
			r.balance(d)
		}
		r.round(d)
	}
}

// addSpares gives a second next hop, with no flow, to each source that has one only.
func (w *worker) addSpares(t *target) {
	for _, d := range t.demands {
		if d.split {
			w.prune(d)
		}
		if t.isBush(d) {
			w.addSpareLinks(t, d)
		}
	}
	w.eachSearch(t, byPrice, func(bound func(*source) graph.Cost) {
		for _, d := range t.demands {
			if t.isBush(d) && len(d.sources) > fewSources {
				continue
			}
			w.survey(d.arcs)
			for i := range d.sources {
				w.addSparePath(t, d, &d.sources[i], bound(&d.sources[i]))
			}
		}
	})
}

// fewSources is how many of a bush's are worth a check of the whole DAG each.
const fewSources = 16

// addSpareLinks adds spares of one link each. They lead further down the DAG, so they close no cycle.
func (w *worker) addSpareLinks(t *target, d *demand) {
	w.descent(t, d)
	grown := d.arcs
	for _, s := range d.sources {
		v := &w.vertex[s.node]
		best, least := link(none), spareStretch*v.lowest
		for _, l := range w.out[s.node] {
			next := &w.vertex[w.to[l]]
			inDAG := w.holds(w.to[l]) && (next.first != atEgress || next.highest == 0)
			if inDAG && next.highest < v.highest && l != d.arcs[v.first].link && w.length[l] != graph.Far && w.price(l)+next.lowest <= least {
				best, least = l, w.price(l)+next.lowest
			}
		}
		if best != none && len(w.fork(d.arcs, int(v.first))) == 1 {
			grown, d.split = append(grown, arc{link: best}), true
		}
	}
	arranged, _ := w.arrange(d, grown)
	d.arcs = grown[:copy(grown, arranged)]
}

func (w *worker) addSparePath(t *target, d *demand, s *source, bound graph.Cost) {
	v := &w.vertex[s.node]
	if len(w.fork(d.arcs, int(v.first))) > 1 {
		return
	}
	w.path = w.path[:0]
	least := spareStretch * v.lowest
	for _, l := range w.out[s.node] {
		if l == d.arcs[v.first].link || w.length[l] == graph.Far {
			continue
		}
		left := bound
		if t.bounded {
			left -= w.length[l]
		}
		if rest := w.search.within(w.to[l], left); rest != nil && w.price(l)+rest.price <= least && (rest.link == none || w.to[rest.link] != s.node) {
			w.path, least = w.search.way(append(w.path[:0], l), rest), w.price(l)+rest.price
		}
	}
	// It ends where it first meets the DAG, so that it needs no junction.
	if end := slices.IndexFunc(w.path, func(l link) bool { return w.holds(w.to[l]) }); end >= 0 {
		w.path = w.path[:end+1]
	}
	w.admit(t, d, w.path)
}

type rounder struct {
	*worker
	// tolerance is the fraction of the peak that smaller weights are worth.
	tolerance     float64
	ideal, allow  []float64
	weights, best []int
}

// headroom returns the flow that a link can take before it reaches a fraction of the peak.
func (r *rounder) headroom(l link, fill float64) float64 {
	if r.capacity[l] == 0 || r.peak == 0 {
		return math.Inf(1)
	}
	return max(0, fill*r.peak*r.capacity[l]-r.load[l])
}

// leeway returns the flow that rounding may add to a link. Other nodes want some of the headroom too.
func (r *rounder) leeway(l link) float64 {
	return r.headroom(l, 1)/4 + r.tolerance*r.peak*r.capacity[l]
}

// allowance returns the flow that rounding may add to an arc, and so to all that follows it.
func (r *rounder) allowance(a arc) float64 { return min(r.leeway(a.link), r.vertex[r.to[a.link]].room) }

// room returns the flow that rounding may add at a fork. A thin link further on gets only its
// share of that, but the ways from the fork may meet again, so what they add is summed.
func (r *rounder) room(fork []arc) float64 {
	var total, onward float64
	for _, a := range fork {
		total += a.flow
	}
	room := math.Inf(1)
	for _, a := range fork {
		share := 1.0
		if total > 0 {
			share = a.flow / total
		}
		room, onward = min(room, r.leeway(a.link)/share), onward+share/r.vertex[r.to[a.link]].room
	}
	return min(room, 1/onward)
}

func (r *rounder) round(d *demand) {
	r.survey(d.arcs)
	for i, a := range slices.Backward(d.arcs) {
		if v := &r.vertex[r.from[a.link]]; int(v.first) == i {
			v.room = r.room(r.fork(d.arcs, i))
		}
	}
	for _, s := range d.sources {
		r.vertex[s.node].inflow, r.vertex[s.node].open = s.rate, true
	}
	d.shares = make([]Share, 0, len(d.arcs))
	for i := 0; i < len(d.arcs); {
		fork := r.fork(d.arcs, i)
		i += len(fork)
		v := &r.vertex[r.from[fork[0].link]]
		sum := r.apportion(fork, v.inflow)
		if sum == 1 && len(fork) > 1 && v.open {
			sum = r.spare(d.arcs, fork, v.inflow)
		}
		for j, a := range fork {
			share := float64(r.best[j]) / float64(sum)
			if fork[j].flow = v.inflow * share; fork[j].flow != a.flow {
				r.add(a.link, fork[j].flow-a.flow)
			}
			if fork[j].flow > 0 {
				r.vertex[r.to[a.link]].inflow += fork[j].flow
				d.shares = append(d.shares, Share{r.links[a.link], share})
			}
		}
	}
}

// limits returns the most lists, and the largest sum of weights, at the near end of a link.
func (r *rounder) limits(l link) (lists, sum int) {
	n := r.g.Nodes[r.nodes[r.from[l]]]
	sum = int(min(cmp.Or(n.MaxWeightSum, mpte.DefaultMaxWeightSum), largestSum))
	return cmp.Or(n.MaxLists, sum), sum
}

// apportion leaves in r.best the smallest weights that keep each arc within its
// allowance, or else those that come nearest, and returns their sum.
func (r *rounder) apportion(fork []arc, inflow float64) (bestSum int) {
	if r.best = append(r.best[:0], 1); len(fork) == 1 {
		return 1
	}
	lists, most := r.limits(fork[0].link)
	r.ideal, r.allow, r.weights = r.ideal[:0], r.allow[:0], append(r.weights[:0], make([]int, len(fork))...)
	for _, a := range fork {
		r.ideal, r.allow = append(r.ideal, a.flow), append(r.allow, r.allowance(a))
	}
	keepHeaviest(r.ideal, lists)
	least := math.Inf(1)
	for sum := 1; sum <= most && least > 1; sum++ {
		excess := func(j, weight int) float64 { return inflow * (float64(weight)/float64(sum) - r.ideal[j]) / r.allow[j] }
		given, worst := 0, 0.0
		for j, share := range r.ideal {
			r.weights[j] = int(share * float64(sum))
			given += r.weights[j]
		}
		for ; given < sum; given++ {
			next := none
			for j, share := range r.ideal {
				if share > 0 && (next == none || excess(j, r.weights[j]+1) < excess(next, r.weights[next]+1)) {
					next = j
				}
			}
			r.weights[next]++
			worst = max(worst, excess(next, r.weights[next]))
		}
		if worst < least*(1-crumb) || sum == 1 {
			r.best, bestSum, least = append(r.best[:0], r.weights...), sum, worst
		}
	}
	return bestSum
}

// keepHeaviest scales the n largest of flows to sum to 1, and clears the rest. If all are 0 it takes the first.
func keepHeaviest(flows []float64, n int) {
	for len(flows) > n {
		lightest, used := none, 0
		for j, flow := range flows {
			if flow > 0 {
				if used++; lightest == none || flow < flows[lightest] {
					lightest = j
				}
			}
		}
		if used <= n {
			break
		}
		flows[lightest] = 0
	}
	var total float64
	for _, flow := range flows {
		total += flow
	}
	if total == 0 {
		flows[0], total = 1, 1
	}
	for j := range flows {
		flows[j] /= total
	}
}

// spare gives a little of a source's traffic to a second arc, if one has room, and returns the sum of the weights.
func (r *rounder) spare(arcs, fork []arc, inflow float64) int {
	lists, sum := r.limits(fork[0].link)
	sum, main := min(sum, spareSum), slices.Index(r.best, 1)
	for j := range fork {
		if j != main && min(lists, sum) > 1 && r.roomBeside(arcs, fork[main], fork[j]) >= inflow/float64(sum) {
			r.best[main], r.best[j] = sum-1, 1
			return sum
		}
	}
	return 1
}

// roomBeside returns the flow that can move from one arc of a node to another with no link passing spareFill.
func (r *rounder) roomBeside(arcs []arc, from, to arc) float64 {
	far := func(a arc) *vertex { return &r.vertex[r.to[a.link]] }
	// only returns the arc that takes all of a node's flow, if one does.
	only := func(v *vertex) (arc, bool) {
		main := arcs[max(v.dear, v.first)]
		return main, !slices.ContainsFunc(r.fork(arcs, int(v.first)), func(a arc) bool { return a.flow > 0 && a != main })
	}
	room := r.headroom(to.link, spareFill)
	for old, next := far(from), far(to); old.first != next.first; {
		a, single := only(earlier(old, next))
		switch {
		case !single:
			return min(room, next.room)
		case old.first < next.first:
			old = far(a)
		default:
			room, next = min(room, r.headroom(a.link, spareFill)), far(a)
		}
	}
	return room
}

func earlier(a, b *vertex) *vertex {
	if a.first < b.first {
		return a
	}
	return b
}
