package rollout_test

import (
	"slices"
	"time"

	"github.com/mpte-sr/gobgp-mpte/mpte"
)

// behaviour is how a router treats its policies.
type behaviour string

const (
	healthy  behaviour = "healthy"
	refusing behaviour = "refusing" // it reports each update invalid
	lying    behaviour = "lying"    // it installs each update and reports other weights
	mute     behaviour = "mute"     // it installs each update and reports nothing
	frozen   behaviour = "frozen"   // its session is down: it keeps forwarding, and its reports stay
)

// router is a headend, as far as forwarding and reports go.
type router struct {
	world     *world
	node      *mpte.Node
	behaviour behaviour
	taken     map[mpte.SID]bool // by something that the controller cannot see
	lastLabel mpte.Label        // of those that it chooses itself

	received map[mpte.PathKey]mpte.Preference
	policies map[mpte.PathKey]*installed
	// lingering is what it has reported replacing and still forwards on, as real routers do.
	lingering []*installed
	state     map[mpte.PathKey]mpte.Report
	// lost holds the BSIDs that it unbound through a fault of its own.
	lost map[mpte.SID]bool
	// bound is the last policy that each BSID was bound to.
	bound map[mpte.SID]mpte.PathKey
	// era voids the reports that are on their way.
	era int
}

type installed struct {
	mpte.CandidatePath
	group       mpte.TunnelName
	ingress     bool
	misreported bool
	// excused is set on an ingress that the controller could not but give up on.
	excused bool
}

func newRouter(w *world, n *mpte.Node) *router {
	return &router{
		world: w, node: n, behaviour: healthy, lastLabel: 900000, taken: map[mpte.SID]bool{},
		received: map[mpte.PathKey]mpte.Preference{}, policies: map[mpte.PathKey]*installed{},
		state: map[mpte.PathKey]mpte.Report{}, lost: map[mpte.SID]bool{}, bound: map[mpte.SID]mpte.PathKey{},
	}
}

// notify has the router catch up with the reflector. As in BGP, it may skip an update but never goes back to one.
func (r *router) notify(key mpte.PathKey) {
	r.world.soon(func() {
		path, advertised := r.world.rib[key]
		if r.behaviour == frozen || r.received[key] == path.Preference {
			return
		}
		if r.received[key] = path.Preference; advertised {
			r.install(path)
			return
		}
		delete(r.received, key)
		r.remove(key)
		r.report(key, nil)
	})
}

func (r *router) install(path mpte.CandidatePath) {
	key, old := path.PathKey, r.policies[path.PathKey]
	other := r.policies[twin(key)]
	switch {
	case path.BSID.IsValid():
	case old != nil && old.BSID.Label > 900000:
		path.BSID = old.BSID
	case other != nil && other.BSID.Label > 900000:
		path.BSID = other.BSID
	default:
		r.lastLabel++
		path.BSID = mpte.SID{Label: r.lastLabel}
	}
	report := mpte.Report{
		ReportKey:  mpte.ReportKey{PathKey: key, RouterID: r.node.RouterID},
		Preference: path.Preference, Evaluated: true,
	}
	holder := r.holder(path.BSID)
	report.BSIDUnavailable = r.taken[path.BSID] || holder != nil && holder.PathKey != key && holder.PathKey != twin(key)
	if report.BSIDUnavailable && r.node.Confirm == mpte.ConfirmTimer {
		r.world.violate("%s is sent BSID %s, which it has bound to %v", r.node.Name, path.BSID, holder.PathKey)
	}
	if r.behaviour == refusing || report.BSIDUnavailable {
		r.lose(key)
		r.report(key, &report)
		return
	}
	// Only an update is taken up late. A new policy has its BSID at once.
	r.lingering = slices.DeleteFunc(r.lingering, func(p *installed) bool {
		return p.BSID == path.BSID && (old == nil && other == nil || p.PathKey != key && p.PathKey != twin(key))
	})
	r.remove(key)
	p := &installed{CandidatePath: path, group: r.world.groupOf(key), ingress: !r.world.cfg.Colors.Contains(key.Color), misreported: r.behaviour == lying}
	r.policies[key], r.bound[path.BSID] = p, key
	if !p.backup() {
		delete(r.lost, path.BSID)
	}
	report = r.assess(p)
	r.report(key, &report)
}

// holder returns the preferred path that has a BSID.
func (r *router) holder(bsid mpte.SID) (best *installed) {
	for _, p := range r.policies {
		if p.BSID == bsid && (best == nil || p.Preference > best.Preference) {
			best = p
		}
	}
	return best
}

func (r *router) remove(key mpte.PathKey) {
	old := r.policies[key]
	if old == nil {
		return
	}
	delete(r.policies, key)
	// The hold must outlast this, and the withdrawal of a report can overtake it by one message's delay.
	r.lingering = append(r.lingering, old)
	r.world.after(time.Duration(r.world.rng.Int64N(int64(r.world.cfg.Hold-r.world.cfg.Timeout))), func() {
		r.lingering = slices.DeleteFunc(r.lingering, func(p *installed) bool { return p == old })
	})
}

// lose drops a policy by the router's own fault.
func (r *router) lose(key mpte.PathKey) {
	if p := r.policies[key]; p != nil {
		r.lost[p.BSID] = true
		delete(r.policies, key)
	}
	r.lingering = slices.DeleteFunc(r.lingering, func(p *installed) bool { return p.PathKey == key })
}

// report originates a report or, given nil, withdraws it.
func (r *router) report(key mpte.PathKey, report *mpte.Report) {
	r.world.reprobe()
	if delete(r.state, key); report != nil {
		r.state[key] = *report
	}
	if r.node.Confirm == mpte.ConfirmTimer {
		return
	}
	w, era := r.world, r.era
	copies := 1
	switch {
	case r.behaviour == mute || r.behaviour == frozen:
		copies = 0
	case w.unreliable:
		copies = []int{0, 1, 1, 1, 1, 1, 1, 1, 1, 2}[w.rng.IntN(10)]
	}
	for range copies {
		w.soon(func() {
			if r.era == era {
				r.deliver(key, report)
			}
		})
	}
}

func (r *router) deliver(key mpte.PathKey, report *mpte.Report) {
	w := r.world
	if report != nil {
		w.reports[key] = *report
		w.machine.Report(*report)
	} else if old, ok := w.reports[key]; ok {
		delete(w.reports, key)
		w.machine.ReportGone(old.ReportKey)
	}
}

// become changes the router's behaviour. Its session restarts, which brings both ends up to date.
func (r *router) become(b behaviour) {
	w := r.world
	r.behaviour = b
	r.era++
	for _, key := range sortedKeys(w.reports) {
		if _, ok := r.state[key]; !ok && w.routerOf(key) == r {
			r.deliver(key, nil)
		}
	}
	for _, key := range sortedKeys(r.state) {
		if report := r.state[key]; r.node.Confirm == mpte.ConfirmReport {
			r.deliver(key, &report)
		}
	}
	for _, key := range slices.Concat(sortedKeys(w.rib), sortedKeys(r.received)) {
		if w.routerOf(key) == r {
			r.notify(key)
		}
	}
}
