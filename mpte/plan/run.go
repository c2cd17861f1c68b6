package plan

import (
	"context"
	"maps"
	"slices"
	"sync/atomic"

	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/mpte/internal/graph"
	"github.com/mpte-sr/gobgp-mpte/mpte/internal/verify"
)

// run is one call of Compute or Optimize. It drafts a plan for each group, places
// those that the optimiser may move, admits them, and puts the moves in order.
type run struct {
	*batch
	ctx      context.Context //nolint:containedctx // a run lasts one call
	together bool            // it is Optimize
	forks    []*batch        // by worker

	drafts map[mpte.TunnelName]*draft
	// hosts marks the groups that others enter by via, and chained both those and the others.
	hosts, chained map[mpte.TunnelName]bool
	// partnered marks the groups that are disjoint from another. They and chained ones are planned on one batch.
	partnered map[mpte.TunnelName]bool

	// before is what is reserved now, and after what will be once the drafts have replaced it.
	before, after *Reservations
	classes       classes
	summary       Summary
}

// draft is a Result in the making.
type draft struct {
	Result
	// job is set while the group waits for the optimiser.
	job *job
	// stay is the plan that it keeps unless a move is worth it, if it has one.
	stay *mpte.Plan
	// in is the intent that the optimiser placed, and plain, if it was needed, its plan without that.
	in    *intent
	plain *mpte.Plan
}

func newRun(ctx context.Context, req Request, together bool) *run {
	if t := req.Topology; t != nil && req.Parallel != nil && req.Workers > 1 {
		// A repair waits for both indexes of its new topology. Each is built once.
		indexes := []func(){func() { graph.Of(t).SIDs(mpte.MPLS) }, func() { verify.New(t) }}
		req.Parallel(len(indexes), func(i int) { indexes[i]() })
	}
	r := &run{
		batch: newBatch(req), ctx: ctx, together: together, forks: make([]*batch, max(1, req.Workers)),
		drafts: map[mpte.TunnelName]*draft{}, chained: map[mpte.TunnelName]bool{}, hosts: map[mpte.TunnelName]bool{},
		partnered: partneredGroups(req.Tunnels),
	}
	for _, t := range r.tunnels {
		for _, name := range t.Via {
			if r.chained[t.Group()] = true; r.tunnels[name] != nil {
				r.hosts[r.tunnels[name].Group()] = true
			}
		}
	}
	maps.Copy(r.chained, r.hosts)
	return r
}

func (r *run) complete() []Result {
	var drafts, sketched []*draft
	for _, name := range slices.Sorted(maps.Keys(r.wanted)) {
		d := &draft{Result: Result{Group: name}}
		if r.drafts[name], drafts = d, append(drafts, d); r.chained[name] || r.partnered[name] {
			d.Result = r.result(r.ctx, name)
		}
		if !r.chained[name] && d.Err == nil && (d.Plan == nil || !d.Plan.Partial) {
			sketched = append(sketched, d)
		}
	}
	drafts = append(drafts, r.addPartners()...)
	r.eachDraft(Planning, sketched, r.sketch)
	if r.g != nil && (r.together || slices.ContainsFunc(drafts, r.needsBandwidth)) {
		r.openBooks(drafts)
		r.placeTogether(drafts)
		r.admitAll(drafts)
		r.orderMoves()
	}
	results := make([]Result, 0, len(r.drafts))
	for _, d := range r.sortedDrafts() {
		results = append(results, d.Result)
	}
	return results
}

// addPartners gives a draft to each group that was planned for the sake of one that is disjoint from it.
func (r *run) addPartners() (added []*draft) {
	if r.links == nil || r.links.apart == nil {
		return nil
	}
	results := r.links.apart.results
	for _, group := range slices.Sorted(maps.Keys(results)) {
		if r.drafts[group] == nil && results[group].Plan != nil {
			d := &draft{Result: results[group]}
			r.drafts[group], added = d, append(added, d)
		}
	}
	return added
}

func (r *run) sortedDrafts() []*draft {
	drafts := make([]*draft, 0, len(r.drafts))
	for _, name := range slices.Sorted(maps.Keys(r.drafts)) {
		drafts = append(drafts, r.drafts[name])
	}
	return drafts
}

func (r *run) needsBandwidth(d *draft) bool {
	return d.job != nil || d.Plan != nil && (d.Plan.Bandwidth > 0 || r.hosts[d.Group])
}

// openBooks enters the plans that are known so far.
func (r *run) openBooks(drafts []*draft) {
	if r.before = r.Reserved; r.before == nil {
		r.before = &Reservations{}
		for _, name := range slices.Sorted(maps.Keys(r.Installed)) {
			r.before.Set(name, r.Installed[name])
		}
	}
	r.after = r.before.Snapshot()
	for _, d := range drafts {
		if d.Err == nil {
			r.after.Set(d.Group, d.Plan)
		}
	}
}

// each calls do for i from 0 to n-1, on as many workers as that is worth.
func (r *run) each(n int, do func(worker, i int)) {
	var next atomic.Int64
	work := func(worker int) {
		for i := int(next.Add(1)) - 1; i < n; i = int(next.Add(1)) - 1 {
			do(worker, i)
		}
	}
	if workers := min(n, len(r.forks)); workers > 1 && r.Parallel != nil {
		r.Parallel(workers, work)
	} else {
		work(0)
	}
}

// eachDraft calls do for each draft, with a batch that nothing else is using.
func (r *run) eachDraft(stage Stage, drafts []*draft, do func(*batch, *draft)) {
	drafts = slices.DeleteFunc(slices.Clone(drafts), func(d *draft) bool {
		if r.partnered[d.Group] {
			do(r.batch, d)
		}
		return r.partnered[d.Group]
	})
	r.forks[0] = r.batch
	for worker := 1; worker < min(len(drafts), len(r.forks)) && r.Parallel != nil; worker++ {
		if r.forks[worker] == nil {
			r.forks[worker] = r.fork()
		}
	}
	r.each(len(drafts), func(worker, i int) {
		if worker == 0 {
			r.report(Progress{Stage: stage, Done: i, Total: len(drafts)})
		}
		do(r.forks[worker], drafts[i])
	})
}

// report returns whether the optimiser is to go on.
func (r *run) report(p Progress) bool {
	if r.Progress != nil && !r.Progress(p) {
		r.summary.Interrupted = true
	}
	return !r.summary.Interrupted && r.ctx.Err() == nil
}
