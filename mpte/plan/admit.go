package plan

import (
	"cmp"
	"errors"
	"fmt"
	"iter"
	"maps"
	"slices"

	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/mpte/internal/compile"
	"github.com/mpte-sr/gobgp-mpte/mpte/internal/place"
)

// ErrNoRoom is in the Error of a tunnel that is refused, or pre-empted, for want of bandwidth.
var ErrNoRoom = errors.New("does not fit")

const (
	// rounding is the excess, as a fraction, that is put down to floating point.
	rounding = 1e-9
	// fitPrecision is finer than weights are, so that a tunnel can fill links exactly.
	fitPrecision = 1e-4
)

func (r *Request) mostUtilization() float64 { return float64(cmp.Or(r.MaxUtilization, 1)) }

// capacity is 0 for a link that is gone, or whose bandwidth is unknown.
func (r *Request) capacity(id mpte.LinkID) float64 {
	if link := r.Topology.Link(id); link != nil {
		return float64(link.Bandwidth)
	}
	return 0
}

// overload is a link that has too little room for a group.
type overload struct {
	link       mpte.LinkID
	need, room float64
}

// room returns what a group that holds own on a link may have there. It may always keep what it has.
func (r *run) room(id mpte.LinkID, own, ceiling float64) float64 {
	return max(own, ceiling*r.capacity(id)-r.after.links[id].sum+own)
}

// overloads returns the links that would pass a utilisation if a group held need in place of what it does, worst first.
func (r *run) overloads(group mpte.TunnelName, need map[mpte.LinkID]float64, ceiling float64) (found []overload) {
	held := r.after.held(group)
	for id, rate := range need {
		if capacity, room := r.capacity(id), r.room(id, held[id], ceiling); capacity > 0 && rate > room+rounding*capacity {
			found = append(found, overload{id, rate, room})
		}
	}
	slices.SortFunc(found, func(a, b overload) int {
		return cmp.Or(cmp.Compare(a.room/a.need, b.room/b.need), cmp.Compare(a.link.From, b.link.From), cmp.Compare(a.link.Name, b.link.Name))
	})
	return found
}

func (r *run) misfits(group mpte.TunnelName, p *mpte.Plan) []overload {
	return r.overloads(group, r.after.needed(p), r.mostUtilization())
}

// overbooked returns the links beyond the cap, of those that the drafts use or more.
func (r *run) overbooked() map[mpte.LinkID]bool {
	links := map[mpte.LinkID]bool{}
	check := func(ids iter.Seq[mpte.LinkID]) {
		for id := range ids {
			if capacity := r.capacity(id); capacity > 0 && r.after.links[id].sum > capacity*(r.mostUtilization()+rounding) {
				links[id] = true
			}
		}
	}
	if 2*len(r.drafts) > len(r.after.groups) {
		check(maps.Keys(r.after.links))
		return links
	}
	for name := range r.drafts {
		check(maps.Keys(r.after.held(name)))
	}
	return links
}

// running reports whether a group has traffic that needs some plan, whatever room there is.
func (r *run) running(d *draft) bool {
	return r.Installed[d.Group] != nil && d.PreemptedBy == "" && (r.Accepted || !r.wanted[d.Group])
}

// mayStay reports whether a running group's installed plan is still sound, though it
// may be longer than the slack allows. That is better than a move that overloads a link.
func (r *run) mayStay(d *draft) bool {
	in, err := r.resolve(d.Group)
	if err != nil || r.urgent(d) {
		return false
	}
	tunnel, installed := *in.Tunnel, *r.Installed[d.Group]
	tunnel.Slack, tunnel.Strict, installed.Policies = mpte.Slack{Any: true}, false, slices.Clone(installed.Policies)
	for i := range installed.Policies {
		installed.Policies[i].Backups = nil // one that has failed is pruned, and forces no move
	}
	promise := r.promise(in)
	promise.Tunnel, promise.Closed = &tunnel, nil
	return r.verifier.Check(&installed, promise) == nil
}

// admitAll takes back the drafts that add to an overbooked link, and admits them one at a time.
func (r *run) admitAll(drafts []*draft) {
	var waiting []*draft
	// On a network that is overbooked already, lowering the peak may take other links beyond the cap.
	relieved := r.together && r.peak(r.after) <= r.peak(r.before)
	drafts = slices.DeleteFunc(slices.Clone(drafts), func(d *draft) bool { return d.Err != nil || relieved && r.running(d) })
	// Those that are taken back return to links that others had counted on.
	for over, taken := r.overbooked(), -1; len(over) > 0 && taken < len(waiting); over = r.overbooked() {
		taken = len(waiting)
		drafts = slices.DeleteFunc(drafts, func(d *draft) bool {
			before := r.before.held(d.Group)
			for id, rate := range r.after.held(d.Group) {
				if over[id] && rate > before[id]*(1+rounding) {
					waiting = append(waiting, d)
					return true
				}
			}
			return false
		})
		for _, d := range waiting[taken:] {
			r.after.Set(d.Group, r.before.holding(d.Group).plans...)
		}
	}
	// Those with no choice of way go before those that can fit around them.
	rank := func(d *draft) (rank int) {
		t := r.groups[d.Group][0]
		for _, later := range []bool{r.Installed[d.Group] == nil, !r.hosts[d.Group], movable(t)} {
			if rank *= 2; later {
				rank++
			}
		}
		return rank - 8*int(t.SetupPriority)
	}
	slices.SortFunc(waiting, func(x, y *draft) int { return cmp.Or(rank(x)-rank(y), cmp.Compare(x.Group, y.Group)) })
	for i, d := range waiting {
		r.report(Progress{Stage: Admitting, Done: i, Total: len(waiting)})
		r.admit(d)
	}
	r.refuseStranded()
	r.noteOverbooked()
}

// admit finds room for a draft, or refuses it.
func (r *run) admit(d *draft) {
	if d.Err != nil {
		return
	}
	if d.Err = r.ctx.Err(); d.Err != nil {
		d.Plan = nil
		return
	}
	p, over := r.fit(d)
	var victims []mpte.TunnelName
	if len(over) > 0 {
		p, over, victims = r.preempt(d, p, over)
	}
	switch {
	case len(over) == 0:
		d.Plan = p
	case r.running(d) && !r.mayStay(d):
		d.Plan = cmp.Or(r.placeAlone(d, leastPeak), d.Plan)
	default:
		d.Plan, d.Err = nil, r.refusal(d, p, over)
		return
	}
	r.after.Set(d.Group, d.Plan)
	for _, victim := range victims {
		r.displace(victim, d.Group)
	}
}

// fit returns the draft's plan if there is room for it, and otherwise the plan that comes nearest, with the links that are too full.
func (r *run) fit(d *draft) (*mpte.Plan, []overload) {
	over := r.misfits(d.Group, d.Plan)
	if len(over) == 0 {
		return d.Plan, nil
	}
	if p := r.staying(d); p != nil && len(r.misfits(d.Group, p)) == 0 {
		return p, nil
	}
	if p := r.placeAlone(d, mostRoom); p != nil {
		if left := r.misfits(d.Group, p); len(left) == 0 || left[0].room/left[0].need >= over[0].room/over[0].need {
			return p, left
		}
	}
	return d.Plan, over
}

// staying returns a plan with the DAG and weights of the installed one, if those still serve a group that the optimiser may move.
func (r *run) staying(d *draft) *mpte.Plan {
	in, err := r.resolve(d.Group)
	if err != nil || !r.reweighable(d) {
		return nil
	}
	return r.asInstalled(r.ctx, in)
}

// reweighable spares a plan whose notes say that it is not disjoint, since another would lack them.
func (r *run) reweighable(d *draft) bool {
	return movable(r.groups[d.Group][0]) && (!r.partnered[d.Group] || !d.Plan.Partial)
}

// aim is what placeAlone works for.
type aim bool

const (
	mostRoom  aim = false // that as much of the group as possible would fit
	leastPeak aim = true
)

// placeAlone has the optimiser place one group among the others. It returns nil for a group that it may not move.
func (r *run) placeAlone(d *draft, goal aim) *mpte.Plan {
	in, err := r.resolve(d.Group)
	if err != nil || !r.reweighable(d) {
		return nil
	}
	j := r.newJob(r.batch, in, r.after.handed)
	if j == nil {
		return nil
	}
	problem, held := &place.Problem{Demands: []place.Demand{j.demand}, Precision: fitPrecision, Hurry: r.urgent(d)}, r.after.held(d.Group)
	for _, l := range set(r.builder.Corridor()) {
		link := r.amongOthers(l, held)
		if id := r.g.Links[l].ID(); goal == mostRoom && link.Capacity > 0 {
			link = place.Link{Link: l, Capacity: max(r.room(id, held[id], r.mostUtilization()), rounding*link.Capacity)}
		}
		problem.Links = append(problem.Links, link)
	}
	if goal == mostRoom {
		// Only proportions matter then. Without the size, asking for what would fit gives the very same plan.
		for i := range j.demand.Sources {
			j.demand.Sources[i].Rate /= j.volume
		}
	}
	problem.Progress = func(_, _ float64) bool { return r.ctx.Err() == nil }
	return r.realisePlaced(r.ctx, in, r.solve(problem).Shares[0])
}

func (r *run) noteOverbooked() {
	over := r.overbooked()
	if len(over) == 0 {
		return
	}
	for _, d := range r.drafts {
		var names []mpte.LinkName
		for id := range r.after.held(d.Group) {
			if over[id] {
				names = append(names, id.Name)
			}
		}
		if d.Plan != nil && names != nil {
			d.note("more is reserved on %s than the cap of %s allows", compile.Enumerate(names), Utilization(r.mostUtilization()))
		}
	}
}

func (d *draft) note(format string, args ...any) {
	d.Plan = new(*d.Plan)
	d.Plan.Notes = append(slices.Clip(d.Plan.Notes), fmt.Sprintf(format, args...))
}
