package plan

import (
	"maps"
	"slices"

	"github.com/mpte-sr/gobgp-mpte/mpte"
)

// Reservations is the bandwidth that groups hold on each link. The zero value
// holds none. It is not safe for concurrent use, but a Snapshot may be read freely.
type Reservations struct {
	groups map[mpte.TunnelName]*holding
	links  ledger[mpte.LinkID]
	handed ledger[entrance] // what groups send into others by via
	// hosts is the group of each tunnel that has an ingress policy.
	hosts map[mpte.TunnelName]mpte.TunnelName
	// shared is set while another Reservations has the same maps.
	shared bool
}

// holding is what one group has reserved. It is immutable.
type holding struct {
	plans []*mpte.Plan
	flow
}

// ledger sums rates by key. Counting the terms lets a sum return to exactly 0.
type ledger[K comparable] map[K]struct {
	sum   float64
	terms int
}

func (l ledger[K]) add(rates map[K]float64, sign int) {
	for key, rate := range rates {
		entry := l[key]
		if entry.sum, entry.terms = entry.sum+float64(sign)*rate, entry.terms+sign; entry.terms == 0 {
			delete(l, key)
		} else {
			l[key] = entry
		}
	}
}

// Set replaces what a group holds by what its plans need: on each link, the most
// that any one of them does. Nil plans are skipped, and no plan releases all.
// Traffic that enters the group by via is counted with it.
func (r *Reservations) Set(group mpte.TunnelName, plans ...*mpte.Plan) {
	plans = slices.DeleteFunc(slices.Clone(plans), func(p *mpte.Plan) bool { return p == nil })
	if !slices.Equal(plans, r.holding(group).plans) {
		r.own()
		r.hold(group, plans, 0)
	}
}

// On returns what is reserved on one direction of a link.
func (r *Reservations) On(link mpte.LinkID) mpte.Bandwidth {
	return mpte.Bandwidth(max(0, r.links[link].sum))
}

// Snapshot returns a copy that later changes to r do not reach. The first such change pays for it.
func (r *Reservations) Snapshot() *Reservations {
	// A snapshot is shared already, so that taking one of it only reads it.
	if !r.shared {
		r.shared = true
	}
	return new(*r)
}

func (r *Reservations) own() {
	switch {
	case r.groups == nil:
		r.groups, r.hosts = map[mpte.TunnelName]*holding{}, map[mpte.TunnelName]mpte.TunnelName{}
		r.links, r.handed = ledger[mpte.LinkID]{}, ledger[entrance]{}
	case r.shared:
		r.groups, r.hosts, r.links, r.handed = maps.Clone(r.groups), maps.Clone(r.hosts), maps.Clone(r.links), maps.Clone(r.handed)
	}
	r.shared = false
}

var nothingHeld holding

func (r *Reservations) holding(group mpte.TunnelName) *holding {
	if h := r.groups[group]; h != nil {
		return h
	}
	return &nothingHeld
}

// hold records a group's plans, and passes on any change in what it hands to others.
func (r *Reservations) hold(group mpte.TunnelName, plans []*mpte.Plan, depth int) {
	old, next := r.holding(group), &holding{plans: plans}
	for _, p := range plans {
		next.cover(pour(p, r.handed))
	}
	r.links.add(old.links, -1)
	r.links.add(next.links, +1)
	for tunnel := range tunnelsOf(old.plans) {
		delete(r.hosts, tunnel)
	}
	for tunnel := range tunnelsOf(plans) {
		r.hosts[tunnel] = group
	}
	if r.groups[group] = next; len(plans) == 0 {
		delete(r.groups, group)
	}
	if maps.Equal(old.handed, next.handed) {
		return
	}
	r.handed.add(old.handed, -1)
	r.handed.add(next.handed, +1)
	if depth < deepestVia {
		for _, host := range r.hostsOf(old.handed, next.handed) {
			r.hold(host, r.groups[host].plans, depth+1)
		}
	}
}

// deepestVia ends the circles that the old plan of one group and the new plan of another could form.
const deepestVia = 16

// reach returns the traffic of a flow on each link, with that which it hands to other groups.
func (r *Reservations) reach(f flow, depth int) map[mpte.LinkID]float64 {
	if len(f.handed) == 0 || depth == deepestVia {
		return f.links
	}
	links, received := maps.Clone(f.links), ledger[entrance]{}
	received.add(f.handed, +1)
	for _, host := range r.hostsOf(f.handed) {
		var onward flow
		for _, p := range r.groups[host].plans {
			onward.cover(pour(&mpte.Plan{Policies: p.Policies}, received))
		}
		for link, rate := range r.reach(onward, depth+1) {
			links[link] += rate
		}
	}
	return links
}

// held returns all the traffic that would go if a group held nothing.
func (r *Reservations) held(group mpte.TunnelName) map[mpte.LinkID]float64 {
	return r.reach(r.holding(group).flow, 0)
}

// needed returns what held would if its group had only p.
func (r *Reservations) needed(p *mpte.Plan) map[mpte.LinkID]float64 {
	return r.reach(pour(p, r.handed), 0)
}

func (r *Reservations) hostsOf(handed ...map[entrance]float64) (hosts []mpte.TunnelName) {
	for _, rates := range handed {
		for at := range rates {
			if host, known := r.hosts[at.tunnel]; known {
				hosts = append(hosts, host)
			}
		}
	}
	return set(hosts)
}
