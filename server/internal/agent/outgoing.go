package agent

import (
	"slices"
	"time"

	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/server/internal/sbfd"
)

// outgoingTime is shorter than the controller's default hold. One that confirms
// by timer may remove what the old lists point to once that has passed.
const outgoingTime = 20 * time.Second

// outgoing is the lists that a policy was using when an update replaced them.
// They carry its traffic until a new list is proven, since the update may lead
// onto a link that has failed silently. The new lists are not reported as working
// meanwhile, so the controller keeps all that the old ones point to.
type outgoing struct {
	bsid  mpte.SID
	until time.Time
	lists []outgoingList
}

type outgoingList struct {
	mpte.WeightedList
	watch  *sbfd.Watch
	health sbfd.Health
}

// remember goes on probing p's installed lists, if an update is about to replace them.
func (t *table) remember(p *policy) {
	updated := func(c *candidate) bool { return c.examined != nil && c.examined != c.version }
	if t.config.Monitor == nil || t.outgoing[p] != nil || len(p.Lists) == 0 || !slices.ContainsFunc(p.candidates, updated) {
		return
	}
	o := &outgoing{bsid: p.BSID, until: time.Now().Add(outgoingTime)}
	for _, l := range p.Lists {
		o.lists = append(o.lists, outgoingList{WeightedList: l, watch: t.config.Monitor.Watch(l.SIDs)})
	}
	t.outgoing[p] = o
}

// bridge gives p its outgoing lists in place of those of its active path, or lets go of them if that is no use.
func (t *table) bridge(p *policy) {
	o := t.outgoing[p]
	if o == nil {
		return
	}
	var answering []mpte.WeightedList
	for i := range o.lists {
		l := &o.lists[i]
		if l.health = l.watch.Health(); l.health == sbfd.Up && t.config.Plane.Resolves(l.SIDs[0]) {
			answering = append(answering, l.WeightedList)
		}
	}
	if answering == nil || p.active == nil || p.active.has(list.proven) || p.BSID != o.bsid || !time.Now().Before(o.until) {
		for _, l := range o.lists {
			l.watch.Release()
		}
		delete(t.outgoing, p)
		return
	}
	p.Lists = answering
	for i := range p.active.lists {
		p.active.lists[i].slot = -1
	}
}

// reexamineOutgoing follows a change in what probes show of outgoing lists, or in the time.
func (t *table) reexamineOutgoing() {
	for p, o := range t.outgoing {
		if !time.Now().Before(o.until) || slices.ContainsFunc(o.lists, func(l outgoingList) bool { return l.watch.Health() != l.health }) {
			t.dirty[p] = true
		}
	}
}
