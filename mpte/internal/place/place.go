// Package place routes demands together so that the busiest link is as little
// used as can be, and proves how far from the optimum that is.
//
// It minimises the sum over links of exp(β · utilisation / peak), with a little
// of the IGP length, while β grows. The derivative of that sum is a link's price.
// Each demand keeps a DAG that holds the guarantee of package dag. A sweep adds
// cheaper ways to each DAG, and then moves flow to them from the dearest ways
// (Dial, "A path-based user-equilibrium traffic assignment algorithm", 2006).
package place

import (
	"math"
	"slices"

	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/mpte/internal/graph"
)

// Problem is the input of Solve.
type Problem struct {
	Graph *graph.Graph
	// Links is all that may be used, in ascending order. It holds a shortest path for every source.
	Links   []Link
	Demands []Demand
	// Precision is the fraction of the peak that is not worth working for.
	Precision float64
	// Hurry gives up some of the result for a few times the speed.
	Hurry bool

	// Each calls do for i from 0 to n-1, perhaps at once for different workers, of which there are Workers.
	Each    func(n int, do func(worker, i int))
	Workers int
	// Progress, if set, is called between steps, and stops the search by returning false.
	Progress func(peak, bound float64) bool
}

// Link is a link and the traffic that it carries already. A Capacity of 0 is no limit.
type Link struct {
	Link                 graph.Link
	Capacity, Background float64
}

// Demand is the traffic of one DAG. It leaves at the first egress that it meets.
type Demand struct {
	// Class is shared by demands with the same constraints, which then share searches.
	Class    *Class
	Sources  []Source // distinct nodes, not all of rate 0
	Egresses []graph.Node
}

// Class is how a demand measures links, and those that it may not use.
type Class struct {
	Metric mpte.Metric
	Closed []graph.Link
}

// Source is an ingress.
type Source struct {
	Node graph.Node
	Rate float64
	// Bound is the longest path allowed to each egress. It is nil, in every source of a demand, for no limit.
	Bound []graph.Cost
}

// Share is a link's part of the traffic that leaves its near end.
type Share struct {
	Link  graph.Link
	Share float64
}

// Solution is the output of Solve.
type Solution struct {
	// Shares is by demand. Those of a node are fractions that its weights can express exactly.
	Shares [][]Share
	// Bound is a peak utilisation, over all of Links, that no routing can beat.
	Bound   float64
	Stopped bool
}

const (
	firstBeta  = 4
	betaGrowth = 1.15
	// hurriedGrowth reaches settledBeta in eight sweeps.
	hurriedGrowth = 1.75
	// settledBeta leaves only the links near the peak with a price worth a detour.
	settledBeta = 300
	// patience is how many sweeps may pass with no gain.
	patience   = 16
	mostSweeps = 300
	// blocks is how many times in a sweep the searches see new prices.
	blocks = 8
	// boundEvery spaces out the bounds, each of which costs about a sweep.
	boundEvery = 4
	// boundGain is the part of the gap that a bound must close to count as a gain.
	boundGain = 0.1
)

type solver struct {
	*network
	problem *Problem
	demands []demand
	targets []*target
	workers []*worker

	least, bound float64 // the lowest peak so far, and the highest bound
	stopped      bool
}

// Solve places the demands. The result does not depend on Each or Workers.
func Solve(p *Problem) Solution {
	s := &solver{network: newNetwork(p), problem: p, workers: make([]*worker, max(1, p.Workers)), least: math.Inf(1)}
	s.gather()
	s.eachTarget(s.targets, (*worker).start)
	s.descend()
	s.round()
	solution := Solution{Shares: make([][]Share, len(s.demands)), Bound: s.bound, Stopped: s.stopped}
	for i := range s.demands {
		solution.Shares[i] = s.demands[i].shares
	}
	return solution
}

func (s *solver) worker(i int) *worker {
	if s.workers[i] == nil {
		s.workers[i] = newWorker(s.network)
	}
	return s.workers[i]
}

func (s *solver) eachTarget(targets []*target, do func(*worker, *target)) {
	s.problem.Each(len(targets), func(worker, i int) {
		w := s.worker(worker)
		w.adopt(targets[i].class)
		do(w, targets[i])
	})
}

// descend sweeps until the peak is near the bound or neither gains, and leaves the best routing that it saw.
func (s *solver) descend() {
	precision, growth := s.problem.Precision, betaGrowth
	if s.problem.Hurry {
		growth = hurriedGrowth
	}
	beta, balanced, lastGain, mark := float64(firstBeta), float64(firstBeta), 0, math.Inf(1)
	for sweep := 0; ; sweep++ {
		s.reload(s.demands)
		s.reprice(beta)
		s.remember()
		if s.peak < mark*(1-precision/4) || beta < settledBeta {
			mark, lastGain = s.peak, sweep
		}
		if s.peak == 0 || s.stopped || s.problem.Hurry && beta >= settledBeta {
			break
		}
		if sweep%boundEvery == 0 && (beta >= settledBeta || sweep%(2*boundEvery) == 0) && !s.problem.Hurry {
			// At a higher β than the flows were balanced for, thin links look far cheaper than wide ones, which spoils the bound.
			s.reprice(balanced)
			bound := s.prove()
			if s.peak > bound*(1+precision) && bound-s.bound > boundGain*(s.peak-s.bound) {
				lastGain = sweep
			}
			s.bound = max(s.bound, bound)
			s.reprice(beta)
		}
		// Where fixed traffic sets the bound, it says nothing of how well the demands are placed.
		near := s.peak <= s.bound*(1+precision) && s.fixedPeak <= s.peak
		if near && beta >= settledBeta || sweep-lastGain > patience || sweep == mostSweeps {
			break
		}
		s.sweep(sweep)
		balanced, beta = beta, min(beta*growth, max(settledBeta, 2/precision))
	}
	if s.peak > s.least*(1+precision) {
		for i := range s.demands {
			s.demands[i].arcs = s.demands[i].best
		}
		s.reload(s.demands)
	}
	s.reprice(max(beta, settledBeta))
}

func (s *solver) remember() {
	if s.peak < s.least {
		s.least = s.peak
		for i := range s.demands {
			d := &s.demands[i]
			d.best = append(d.best[:0], d.arcs...)
		}
	}
}

// sweep searches for one block of targets at a time, in parallel and at fixed
// prices, and then moves the flow of that block, which changes the prices.
func (s *solver) sweep(number int) {
	w := s.worker(0)
	var split []*demand
	all := slices.Collect(slices.Chunk(s.targets, (len(s.targets)+blocks-1)/blocks))
	for i := range all {
		if progress := s.problem.Progress; progress != nil && !progress(max(s.least, s.fixedPeak), s.bound) {
			s.stopped = true
			return
		}
		block := all[(i+number)%len(all)]
		s.eachTarget(block, (*worker).improve)
		for _, t := range block {
			for _, d := range t.demands {
				if d.split && w.balance(d) {
					split = append(split, d)
				}
				if len(d.rival) > 0 {
					w.defect(d)
				}
			}
		}
	}
	const extraPasses = 2
	for range extraPasses {
		split = slices.DeleteFunc(split, func(d *demand) bool { return !w.balance(d) })
	}
}

// prove returns a bound by weak duality. At any prices from 0 up, the traffic costs at
// least what it would on its cheapest allowed paths, and at most peak · Σ price · capacity.
func (s *solver) prove() float64 {
	s.eachTarget(s.targets, (*worker).appraise)
	var paid, worth float64
	for _, t := range s.targets {
		paid += t.cheapest
	}
	for l, price := range s.congestion {
		paid, worth = paid+price*s.background[l], worth+price*s.capacity[l]
	}
	return max(paid/worth, s.fixedPeak)
}
