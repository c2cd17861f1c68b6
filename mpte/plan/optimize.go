package plan

import (
	"cmp"
	"context"
	"slices"

	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/mpte/internal/graph"
	"github.com/mpte-sr/gobgp-mpte/mpte/internal/place"
)

const (
	// precision is the fraction of the peak to which groups are placed together.
	precision = 3e-3
	// smallProblem is the most groups × links for which fitPrecision takes no time to speak of.
	smallProblem = 1000
	// farOff is the fraction above the bound at which a placement is checked against having none.
	farOff = 0.015
	// worthMoving is the fraction by which the peak must fall for installed groups to move.
	worthMoving = 0.02
	// stayMargin is the fraction of the peak that is given up so that fewer of them do.
	stayMargin = 0.005
)

// Optimize is Compute, except that it places all the groups that req asks for together,
// before it refuses any. Those that stay as they are installed have no Result.
func Optimize(ctx context.Context, req Request) ([]Result, Summary) {
	r := newRun(ctx, req, true)
	results := slices.DeleteFunc(r.complete(), func(result Result) bool {
		installed := req.Installed[result.Group]
		switch {
		case result.Err != nil:
			r.summary.Refused++
		case installed == nil:
		case sameRoutes(result.Plan, installed):
			return true
		default:
			r.summary.Moved++
		}
		return false
	})
	if r.after != nil {
		r.summary.ECMP, r.summary.Before, r.summary.Peak = r.peakUnderECMP(), r.peak(r.before), r.peak(r.after)
	}
	return results, r.summary
}

func sameRoutes(a, b *mpte.Plan) bool {
	sameList := func(x, y mpte.SegmentList) bool {
		return x.Weight == y.Weight && x.Junction == y.Junction && x.Via == y.Via && slices.Equal(x.Segments, y.Segments) && slices.Equal(x.Hops, y.Hops)
	}
	return a.Bandwidth == b.Bandwidth && slices.EqualFunc(a.Policies, b.Policies, func(x, y mpte.Policy) bool {
		return x.Headend == y.Headend && x.Role == y.Role && x.Tunnel == y.Tunnel && x.Color == y.Color && x.Endpoint == y.Endpoint &&
			slices.EqualFunc(x.Lists, y.Lists, sameList) && slices.EqualFunc(x.Backups, y.Backups, sameList)
	})
}

func (r *run) peak(of *Reservations) (peak float64) {
	for id, reserved := range of.links {
		if capacity := r.capacity(id); capacity > 0 {
			peak = max(peak, reserved.sum/capacity)
		}
	}
	return peak
}

// sketch plans a group that is not chained, or else leaves it a job for the optimiser.
func (r *run) sketch(b *batch, d *draft) {
	if d.Err = r.ctx.Err(); d.Err != nil {
		return
	}
	if err := b.validate(d.Group); err != nil {
		d.Err = err
		return
	}
	in, err := b.resolve(d.Group)
	if d.Err = err; err != nil {
		return
	}
	d.Plan = nil
	if movable(in.Tunnel) && in.bandwidth() > 0 && b.g.Measured {
		asked := r.together || in.Balance == mpte.BalanceOptimal
		// What the optimiser has placed stays in its hands, until its bandwidth changes.
		placed := in.installed != nil && in.installed.Optimized && (asked || in.installed.Bandwidth == in.bandwidth())
		if placed {
			d.Plan = b.asInstalled(r.ctx, in)
		}
		if asked || placed && d.Plan == nil {
			d.job = r.newJob(b, in, nil)
		}
	}
	switch {
	case d.job == nil && d.Plan == nil:
		d.Plan, d.Err = r.unplaced(b, in)
	case d.job == nil:
	case !r.together:
		d.job.corridor, d.stay, d.Plan = b.builder.Corridor(), d.Plan, nil
	case in.installed != nil && !in.installed.Optimized:
		d.stay, _ = r.unplaced(b, in) // with no plan to stay on, it moves
	default:
		d.stay, d.Plan = d.Plan, nil
	}
}

// unplaced returns the plan that an intent has without the optimiser.
func (r *run) unplaced(b *batch, in *intent) (*mpte.Plan, error) {
	if r.partnered[in.Group()] {
		return b.planApart(r.ctx, in.Group())
	}
	return b.settle(r.ctx, new(*in))
}

// placeTogether gives a plan to each draft that has a job.
func (r *run) placeTogether(drafts []*draft) {
	drafts = slices.DeleteFunc(slices.Clone(drafts), func(d *draft) bool { return d.job == nil })
	if len(drafts) == 0 {
		if r.together {
			r.summary.Bound = r.peak(r.after)
		}
		return
	}
	var corridor []graph.Link
	problem := &place.Problem{Precision: precision, Demands: make([]place.Demand, len(drafts)), Hurry: !r.together && slices.ContainsFunc(drafts, r.urgent)}
	for i, d := range drafts {
		problem.Demands[i], corridor = d.job.demand, append(corridor, d.job.corridor...)
	}
	for l, cost := range r.g.IGP {
		if r.together && cost != graph.Far {
			corridor = append(corridor, graph.Link(l))
		}
	}
	for _, l := range set(corridor) {
		problem.Links = append(problem.Links, r.amongOthers(l, nil))
	}
	if len(problem.Demands)*len(problem.Links) <= smallProblem {
		problem.Precision = fitPrecision
	}
	problem.Progress = func(peak, bound float64) bool { return r.report(Progress{Stage: Optimizing, Peak: peak, Bound: bound}) }
	solution := r.solve(problem)
	r.summary.Bound = solution.Bound
	for i, d := range drafts {
		d.job.shares = solution.Shares[i]
	}
	r.eachDraft(Compiling, drafts, func(b *batch, d *draft) {
		j := d.job
		d.in = j.in
		if d.job, d.Err = nil, r.ctx.Err(); d.Err != nil {
			return
		}
		if d.Plan = b.realisePlaced(r.ctx, j.in, j.shares); d.Plan == nil {
			d.Plan, d.Err = r.unplaced(b, j.in)
		}
	})
	for _, d := range drafts {
		if d.Err == nil {
			r.after.Set(d.Group, d.Plan)
		} else {
			r.after.Set(d.Group, r.before.holding(d.Group).plans...)
		}
	}
	if r.together && !r.summary.Interrupted && r.peak(r.after) > solution.Bound*(1+farOff) {
		r.preferUnplaced(drafts)
	}
	r.spareMoves(drafts)
}

// preferUnplaced gives drafts the plans that they have without the optimiser, if
// those are better. They may be, since its search knows nothing of router limits.
func (r *run) preferUnplaced(drafts []*draft) {
	drafts = slices.DeleteFunc(slices.Clone(drafts), func(d *draft) bool { return d.Err != nil })
	r.eachDraft(Compiling, drafts, func(b *batch, d *draft) {
		if r.ctx.Err() == nil {
			d.plain, _ = r.unplaced(b, d.in) // with none, it keeps what it has
		}
	})
	books := r.after.Snapshot()
	for _, d := range drafts {
		books.Set(d.Group, cmp.Or(d.plain, d.Plan))
	}
	if r.peak(books) < r.peak(r.after)*(1-rounding) {
		for _, d := range drafts {
			d.Plan = cmp.Or(d.plain, d.Plan)
		}
		r.after = books
	}
}

func (r *run) solve(problem *place.Problem) place.Solution {
	problem.Graph, problem.Each, problem.Workers = r.g, r.each, len(r.forks)
	return place.Solve(problem)
}

// amongOthers returns a link with what is reserved on it, less some traffic that is about to move.
func (r *run) amongOthers(l graph.Link, moving map[mpte.LinkID]float64) place.Link {
	link := r.g.Links[l]
	return place.Link{Link: l, Capacity: float64(link.Bandwidth), Background: max(0, r.after.links[link.ID()].sum-moving[link.ID()])}
}

// spareMoves leaves installed groups where they are, as far as that costs next to nothing.
func (r *run) spareMoves(placed []*draft) {
	movers := slices.DeleteFunc(slices.Clone(placed), func(d *draft) bool { return d.stay == nil || d.Err != nil })
	if len(movers) == 0 {
		return
	}
	unmoved := r.after.Snapshot()
	for _, d := range movers {
		unmoved.Set(d.Group, d.stay)
	}
	gained, present := r.peakOn(r.after, placed), r.peakOn(unmoved, placed)
	ceiling := gained * (1 + stayMargin)
	if most := r.mostUtilization(); gained <= most*(1+rounding) && present > most*(1+rounding) {
		ceiling = min(ceiling, most)
	} else if gained > present*(1-worthMoving) {
		for _, d := range movers {
			d.Plan = d.stay
		}
		r.after = unmoved
		return
	}
	// The smallest go back first, since most of them fit.
	slices.SortStableFunc(movers, func(x, y *draft) int { return cmp.Compare(x.Plan.Bandwidth, y.Plan.Bandwidth) })
	const mostPasses = 4
	for pass, left := 0, 0; pass < mostPasses && left != len(movers); pass++ {
		left = len(movers)
		movers = slices.DeleteFunc(movers, func(d *draft) bool {
			if len(r.overloads(d.Group, unmoved.held(d.Group), ceiling)) > 0 {
				return false
			}
			d.Plan = d.stay
			r.after.Set(d.Group, d.stay)
			return true
		})
	}
}

// peakOn returns the highest utilisation among the links that some groups use.
func (r *run) peakOn(books *Reservations, drafts []*draft) (peak float64) {
	seen := map[mpte.LinkID]bool{}
	for _, d := range drafts {
		for id := range books.holding(d.Group).links {
			if !seen[id] && r.capacity(id) > 0 {
				peak = max(peak, books.links[id].sum/r.capacity(id))
			}
			seen[id] = true
		}
	}
	return peak
}
