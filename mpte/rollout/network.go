package rollout

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/mpte-sr/gobgp-mpte/mpte"
)

// network is what the Machine knows of the topology.
type network struct {
	topology *mpte.Topology // the last that it acted on
	live     bool           // topology is current

	// walked remembers the health of lists on walkedOn.
	walked   map[listIdentity]health
	walkedOn *mpte.Topology

	offered *mpte.Topology // by SetTopology
	lost    bool           // the feed was lost since the last Step

	flaps    map[mpte.LinkName]*flap
	forgotAt time.Time // when old flaps were last dropped
}

// flap is the recent history of a link that has failed.
type flap struct {
	count  int
	downAt time.Time
	until  time.Time // damped before then; zero while it is down, and after
}

// SetTopology gives the Machine the current topology. Nil means that BGP cannot
// be relied on, to learn or to send: the Machine then changes nothing, and every
// wait starts afresh when a topology returns.
func (m *Machine) SetTopology(t *mpte.Topology) {
	m.network.offered = t
	m.network.lost = m.network.lost || t == nil
	if m.network.topology == nil {
		m.network.topology = t
	}
}

// Drain moves traffic off a link or node wherever there is another way, and keeps it off.
func (m *Machine) Drain(e mpte.Element) {
	if slices.Contains(m.globals.Drained, e) {
		return
	}
	m.setDrained(append(slices.Clip(m.globals.Drained), e), e.String()+" is drained")
	m.moveOff(e)
}

// moveOff recomputes the groups that use e, which is now avoided, and returns them.
func (m *Machine) moveOff(e mpte.Element) (users []*group) {
	m.planner.epoch++
	for _, g := range m.allGroups() {
		if g.touches(func(h mpte.Hop) bool { return uses(h, e) }) {
			users, g.pending, m.awake[g], m.visited[g] = append(users, g), nil, true, true
			m.replan(g, urgent)
		} else if g.computing {
			m.replan(g, urgent)
		}
	}
	return users
}

// Undrain reverses Drain.
func (m *Machine) Undrain(e mpte.Element) {
	if i := slices.Index(m.globals.Drained, e); i >= 0 {
		m.setDrained(slices.Delete(slices.Clone(m.globals.Drained), i, i+1), e.String()+" is back in service")
		m.replanAll()
	}
}

// Drained lists what is drained.
func (m *Machine) Drained() []mpte.Element { return slices.Clone(m.globals.Drained) }

func (m *Machine) setDrained(drained []mpte.Element, message string) {
	m.globals.Drained, m.globalsDirty = drained, true
	m.planner.epoch++
	m.log(EventNetwork, nil, "", message)
}

func uses(h mpte.Hop, e mpte.Element) bool {
	return h.Link == e.Link || h.From == e.Node || h.To == e.Node
}

// crossesForbidden reports whether p, which may be nil, uses what is drained or
// silent. Only a plan that was computed knowing so may be installed.
func (m *Machine) crossesForbidden(p *mpte.Plan) bool {
	return p != nil && slices.ContainsFunc(p.Hops, func(h mpte.Hop) bool {
		return m.watch.silent[h.Link] > 0 || slices.ContainsFunc(m.globals.Drained, func(e mpte.Element) bool { return uses(h, e) })
	})
}

// avoided is what plans should keep off: all that is drained, silent or damped.
func (m *Machine) avoided() []mpte.Element {
	avoid := slices.Clone(m.globals.Drained)
	for _, name := range m.Silent() {
		avoid = append(avoid, mpte.Element{Link: name})
	}
	for _, name := range slices.Sorted(maps.Keys(m.network.flaps)) {
		if !m.network.flaps[name].until.IsZero() {
			avoid = append(avoid, mpte.Element{Link: name})
		}
	}
	return avoid
}

// touches reports whether any hop that g plans or may be using is one that hit picks.
func (g *group) touches(hit func(mpte.Hop) bool) bool {
	for _, t := range slices.Compact([]*Target{g.goal, g.stable, g.pending}) {
		if t != nil && slices.ContainsFunc(t.Plan.Hops, hit) {
			return true
		}
		for i := range t.policies() {
			if slices.ContainsFunc(t.Plan.Policies[i].Backups, func(l mpte.SegmentList) bool { return slices.ContainsFunc(l.Hops, hit) }) {
				return true
			}
		}
	}
	for _, e := range g.entries {
		if e.progress != settled && slices.ContainsFunc(e.Sent.Lists, func(l BoundList) bool { return slices.ContainsFunc(l.Hops, hit) }) {
			return true
		}
	}
	return false
}

// followNetwork acts on the last SetTopology.
func (m *Machine) followNetwork() {
	n := &m.network
	if n.live && n.lost {
		n.live = false
		m.log(EventNetwork, nil, "", "BGP is lost: nothing changes until it is back")
		for _, g := range m.groups {
			m.visited[g] = true
		}
	}
	n.lost = false
	if n.offered == nil {
		return
	}
	if old := n.topology; old != n.offered {
		n.topology = n.offered
		m.react(diffTopologies(old, n.topology))
	}
	if !n.live {
		n.live = true
		m.resume()
	}
}

// resume restarts every wait, since nothing sent may have arrived in the meantime.
func (m *Machine) resume() {
	for _, g := range m.allGroups() {
		for _, e := range g.entries {
			e.deadline = time.Time{}
			clear(e.expiries)
		}
		m.awake[g] = true
		if g.goal != nil && !m.network.carries(g.goal.Plan) {
			m.replan(g, urgent)
		}
		m.replan(g, background)
	}
}

// react prunes and recomputes what a change touches. A change other than a
// failure may offer any tunnel a better DAG, or alter what a Node SID means.
func (m *Machine) react(d topologyDiff) {
	if len(d.links) == 0 && len(d.nodes) == 0 {
		return
	}
	m.planner.epoch++
	m.planner.failed = m.planner.failed || len(d.failed) > 0
	m.noteFlaps(d)
	for _, g := range m.allGroups() {
		switch {
		case g.touches(func(h mpte.Hop) bool { return d.links[h.ID()] || d.nodes[h.From] || d.nodes[h.To] }),
			d.gained && (g.failure != nil || g.goal == nil || g.goal.Plan.Partial):
			m.awake[g] = true
			m.replan(g, urgent)
		case d.gained:
			m.replan(g, background)
		}
	}
}

func (m *Machine) noteFlaps(d topologyDiff) {
	flaps := m.network.flaps
	for _, name := range slices.Sorted(maps.Keys(d.failed)) {
		m.noteFailure(name)
		m.log(EventNetwork, nil, "", "link "+string(name)+" is down")
	}
	for _, name := range slices.Sorted(maps.Keys(d.restored)) {
		if f := flaps[name]; f != nil && m.cfg.Damping > 0 {
			wait := doubled(m.cfg.Damping, f.count)
			f.until = m.now.Add(wait)
			m.log(EventNetwork, nil, "", "link "+string(name)+" is back, and avoided for "+wait.String())
		}
	}
}

// noteFailure counts a flap of a link, and forgets those of long ago.
func (m *Machine) noteFailure(name mpte.LinkName) {
	flaps, memory := m.network.flaps, 2*doubled(m.cfg.Damping, maxDoublings+1)
	if m.now.Sub(m.network.forgotAt) > m.cfg.Damping {
		m.network.forgotAt = m.now
		maps.DeleteFunc(flaps, func(_ mpte.LinkName, f *flap) bool { return f.until.IsZero() && m.now.Sub(f.downAt) > memory })
	}
	f := cmp.Or(flaps[name], &flap{})
	f.count, f.downAt, f.until = f.count+1, m.now, time.Time{}
	flaps[name] = f
}

func (m *Machine) endDamping() {
	ended := false
	for _, f := range m.network.flaps {
		if !f.until.IsZero() && !f.until.After(m.now) {
			f.until, ended = time.Time{}, true
		}
	}
	if ended {
		m.planner.epoch++
		m.replanAll()
	}
}

func (n *network) nextUndamping() (next time.Time) {
	for _, f := range n.flaps {
		next = earliest(next, f.until)
	}
	return next
}

func (n *network) damps(hops []mpte.Hop) bool {
	return len(n.flaps) > 0 && slices.ContainsFunc(hops, func(h mpte.Hop) bool {
		f := n.flaps[h.Link]
		return f != nil && !f.until.IsZero()
	})
}
