package agent

import (
	"slices"

	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/server/internal/sbfd"
)

// list is what is known of one segment list of a candidate.
type list struct {
	watch    *sbfd.Watch
	health   sbfd.Health
	resolves bool // it is well formed, and its first segment has a next hop
	lost     bool // that segment had one, and has no more
	slot     int  // in the active path, its place among the installed lists, or else -1
}

func (l list) working() bool    { return l.resolves && !l.health.Failed() }
func (l list) proven() bool     { return l.working() && l.health != sbfd.Pending }
func (l list) recovering() bool { return l.resolves && l.health == sbfd.Recovering }
func (l list) resolved() bool   { return l.resolves }
func (l list) down() bool       { return l.lost || l.resolves && l.health.Failed() }
func (l list) pending() bool    { return l.resolves && l.health == sbfd.Pending }

// examine brings c.lists up to date. Every candidate is probed, so that a backup is known to work before it is needed.
func (t *table) examine(c *candidate) {
	if c.examined != c.version {
		old := c.lists
		c.examined, c.lists = c.version, make([]list, len(c.Lists))
		for i, l := range c.Lists {
			if c.wellFormed(l) {
				c.lists[i].watch = t.config.Monitor.Watch(l.SIDs)
			}
		}
		release(old) // only now, so that a list that stays keeps what is known of it
	}
	for i, source := range c.Lists {
		l := &c.lists[i]
		if l.slot = -1; !c.wellFormed(source) {
			continue
		}
		first := source.SIDs[0]
		if l.resolves = t.config.Plane.Resolves(first); l.resolves {
			t.resolved[first] = true
		}
		l.health, l.lost = l.watch.Health(), !l.resolves && t.resolved[first]
	}
}

func release(lists []list) {
	for _, l := range lists {
		l.watch.Release()
	}
}

func (c *candidate) has(kind func(list) bool) bool { return slices.ContainsFunc(c.lists, kind) }

// best returns the positions of the lists that should carry c's traffic: those
// of the best kind that it has. Lists with no next hop are among them unless they
// have failed, since the data plane leaves them out by itself.
func (c *candidate) best() (positions []int) {
	kinds := []func(list) bool{list.proven, list.working, list.recovering, list.resolved}
	kind := kinds[slices.IndexFunc(kinds, c.has)]
	for i, l := range c.lists {
		if kind(l) || !l.resolves && !l.health.Failed() && c.wellFormed(c.Lists[i]) {
			positions = append(positions, i)
		}
	}
	return positions
}

// activate gives the best valid candidate's lists to the data plane, with those of the next best on standby.
//
// If probes have failed every list, the policy is inactive and says so, but its
// BSID forwards on: packets have no other way, and the probes may be wrong.
func (p *policy) activate() {
	for _, kind := range []func(list) bool{list.working, list.recovering, list.resolved} {
		for _, c := range p.candidates {
			switch {
			case !c.eligible || !c.has(kind):
			case p.active == nil:
				p.active = c
				for slot, i := range c.best() {
					c.lists[i].slot, p.Lists = slot, append(p.Lists, c.Lists[i])
				}
			case c.valid && c.BSID == p.active.BSID:
				p.Standby = c.pick(c.best())
				return
			}
		}
		if p.active != nil {
			return
		}
	}
}

func (c *candidate) pick(positions []int) (lists []mpte.WeightedList) {
	for _, i := range positions {
		lists = append(lists, c.Lists[i])
	}
	return lists
}

// inService reports whether the policy forwards on a list that is not known to have failed.
func (p *policy) inService() bool { return p.active != nil && p.active.valid && p.state.Installed() }

// publishJunctions lets the reflector fail the probes of lists that end in a BSID with no way on.
func (t *table) publishJunctions(complete bool) {
	if t.config.Monitor == nil {
		return
	}
	junctions := make(map[mpte.SID]bool, len(t.bound))
	for bsid, p := range t.bound {
		junctions[bsid] = p.inService() || t.outgoing[p] != nil
	}
	t.config.Monitor.SetJunctions(junctions, complete)
}
