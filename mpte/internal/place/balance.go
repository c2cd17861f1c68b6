package place

import "math"

// balance moves flow, at each node where a DAG divides, from the dearest way to
// the cheapest. It reports whether the flow is still divided anywhere that it moved.
func (w *worker) balance(d *demand) (divided bool) {
	w.survey(d.arcs)
	for i := len(d.arcs) - 1; i >= 0; i-- {
		v := &w.vertex[w.from[d.arcs[i].link]]
		if int(v.first) != i || v.dear == none || v.dear == v.cheap {
			continue
		}
		movable := w.trace(d.arcs, v)
		if movable == 0 {
			continue
		}
		step := w.step(d.arcs, movable)
		if divided = divided || step < movable; step == 0 {
			continue
		}
		for _, a := range w.dear {
			d.arcs[a].flow -= step
			w.add(d.arcs[a].link, -step)
		}
		for _, a := range w.cheap {
			d.arcs[a].flow += step
			w.add(d.arcs[a].link, step)
		}
	}
	return divided
}

// trace follows the cheapest and the dearest way from v until they meet, and returns the least flow on the dearest.
func (w *worker) trace(arcs []arc, v *vertex) (movable float64) {
	w.cheap, w.dear = append(w.cheap[:0], v.cheap), append(w.dear[:0], v.dear)
	far := func(a int32) *vertex { return &w.vertex[w.to[arcs[a].link]] }
	movable = arcs[v.dear].flow
	for cheap, dear := far(v.cheap), far(v.dear); cheap.first != dear.first; {
		switch {
		case cheap.first < dear.first:
			w.cheap, cheap = append(w.cheap, cheap.cheap), far(cheap.cheap)
		case dear.dear == none:
			return 0
		default:
			w.dear, movable, dear = append(w.dear, dear.dear), min(movable, arcs[dear.dear].flow), far(dear.dear)
		}
	}
	return movable
}

// step returns the flow, up to movable, that makes the traced ways cost the same. Prices are
// sums of exponentials, so Newton's method runs on their logarithms, within a bracket.
func (w *worker) step(arcs []arc, movable float64) (step float64) {
	const (
		mostRounds = 12
		// level is a difference in the logarithms that is not worth a move.
		level = 1e-4
		// closeEnough is how much of the first difference may remain.
		closeEnough = 0.1
	)
	low, high, overshot, first := 0.0, movable, false, 0.0
	for round := range mostRounds {
		dear, falls := w.quote(arcs, w.dear, -step)
		cheap, rises := w.quote(arcs, w.cheap, step)
		gap := math.Log(dear / cheap)
		if round == 0 {
			if first = gap; gap < level {
				return 0
			}
		}
		if math.Abs(gap) < closeEnough*min(first, 1) || gap > 0 && step == movable {
			return step
		}
		if gap > 0 {
			low = step
		} else {
			high, overshot = step, true
		}
		switch step += gap / (falls/dear + rises/cheap); {
		case low < step && step < high:
		case overshot:
			step = (low + high) / 2
		default:
			step = movable
		}
	}
	return low
}

// quote returns the price of a way if it had more flow, and the derivative of that.
func (w *worker) quote(arcs []arc, way []int32, more float64) (price, slope float64) {
	for _, a := range way {
		l := arcs[a].link
		congestion := w.congestion[l]
		if more != 0 {
			congestion = w.congestionAt(l, w.load[l]+more)
		}
		price, slope = price+w.base[l]+congestion, slope+congestion*w.steepness[l]
	}
	return price, slope
}

// defect moves all of a demand to its rival path, if that lowers the sum that Solve minimises.
func (w *worker) defect(d *demand) {
	rate, change := d.sources[0].rate, 0.0
	add := func(l link, flow float64) {
		before := w.congestion[l]
		if w.add(l, flow); w.steepness[l] > 0 {
			change += (w.congestion[l] - before) / w.steepness[l]
		}
		change += w.base[l] * flow
	}
	move := func(sign float64) {
		for _, a := range d.arcs {
			add(a.link, -sign*a.flow)
		}
		for _, l := range d.rival {
			add(l, sign*rate)
		}
	}
	if move(+1); change >= 0 {
		move(-1)
	} else {
		d.arcs = d.arcs[:0]
		for _, l := range d.rival {
			d.arcs = append(d.arcs, arc{l, rate})
		}
	}
	d.rival = d.rival[:0]
}
