package plan

import (
	"cmp"
	"slices"

	"github.com/mpte-sr/gobgp-mpte/mpte"
)

// preempt releases groups of lower priority until a draft fits, and returns its plan and
// those groups. If that is not enough it releases none, and returns what would still not fit.
func (r *run) preempt(d *draft, p *mpte.Plan, over []overload) (*mpte.Plan, []overload, []mpte.TunnelName) {
	weaker := r.weakerThan(r.groups[d.Group][0])
	if len(weaker) == 0 {
		return p, over, nil
	}
	var released []mpte.TunnelName
	plans := map[mpte.TunnelName][]*mpte.Plan{}
	release := func(name mpte.TunnelName) {
		released, plans[name] = append(released, name), r.after.holding(name).plans
		r.after.Set(name)
	}
	// After so many tries, all go at once. Those that need not are put back below.
	const mostTries = 16
	for try := 0; len(over) > 0 && len(released) < len(weaker); try++ {
		before := len(released)
		for _, name := range r.inTheWay(weaker, over, try == mostTries) {
			release(name)
		}
		if len(released) == before {
			break
		}
		p, over = r.fit(d)
	}
	if len(over) > 0 {
		for _, name := range released {
			r.after.Set(name, plans[name]...)
		}
		return p, over, nil
	}
	var victims []mpte.TunnelName
	need := r.after.needed(p)
	slices.SortFunc(released, func(x, y mpte.TunnelName) int { return r.weakestFirst(y, x) })
	for _, name := range released {
		if r.after.Set(name, plans[name]...); len(r.overloads(d.Group, need, r.mostUtilization())) > 0 {
			r.after.Set(name)
			victims = append(victims, name)
		}
	}
	return p, nil, victims
}

// weakerThan returns the groups with bandwidth that t may pre-empt, weakest first.
// One that others enter by via is spared, since they would be cut off.
func (r *run) weakerThan(t *mpte.Tunnel) (weaker []mpte.TunnelName) {
	if t.SetupPriority == 0 {
		return nil
	}
	for name, h := range r.after.groups {
		if members := r.groups[name]; len(members) > 0 && len(h.links) > 0 && members[0].Holding() < t.SetupPriority && !r.hosts[name] {
			weaker = append(weaker, name)
		}
	}
	slices.SortFunc(weaker, r.weakestFirst)
	return weaker
}

// weakestFirst orders groups by their hold, and puts those that are not installed before their equals.
func (r *run) weakestFirst(x, y mpte.TunnelName) int {
	strength := func(name mpte.TunnelName) int {
		if r.Installed[name] == nil {
			return 2 * int(r.groups[name][0].Holding())
		}
		return 2*int(r.groups[name][0].Holding()) + 1
	}
	return cmp.Or(strength(x)-strength(y), cmp.Compare(y, x))
}

// inTheWay returns groups to release next, from those that still hold bandwidth. They are the weakest that
// cover the excess on one link of over. Failing that they are all of the weakest priority, whose links may offer another way.
func (r *run) inTheWay(weaker []mpte.TunnelName, over []overload, all bool) (chosen []mpte.TunnelName) {
	weaker = slices.DeleteFunc(slices.Clone(weaker), func(name mpte.TunnelName) bool { return r.after.groups[name] == nil })
	if all || len(weaker) == 0 {
		return weaker
	}
	level := r.groups[weaker[0]][0].Holding()
	weaker = slices.DeleteFunc(weaker, func(name mpte.TunnelName) bool { return r.groups[name][0].Holding() > level })
	for _, o := range over {
		excess := o.need - o.room
		for _, name := range weaker {
			if rate := r.after.held(name)[o.link]; rate > 0 && excess > 0 {
				chosen, excess = append(chosen, name), excess-rate
			}
		}
		if chosen != nil {
			return chosen
		}
	}
	return weaker
}

// displace finds another place for a group whose bandwidth was taken.
func (r *run) displace(victim, by mpte.TunnelName) {
	d := r.drafts[victim]
	if !r.wanted[victim] {
		// Its intent is not what the Request is there to judge.
		defer func(accepted bool) { r.Accepted = accepted }(r.Accepted)
		r.Accepted = true
	}
	if d == nil {
		d = &draft{Result: r.result(r.ctx, victim)}
		r.drafts[victim] = d
	}
	if r.Installed[victim] != nil {
		d.PreemptedBy = by
	}
	for _, partner := range r.addPartners() {
		r.admit(partner)
	}
	r.admit(d)
}
