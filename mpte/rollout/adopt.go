package rollout

import (
	"fmt"
	"reflect"
	"slices"

	"github.com/mpte-sr/gobgp-mpte/mpte"
)

// maxVersions is how many versions of a tunnel may exist at once.
const maxVersions = 2

// adopt makes the pending plan the goal if its turn has come, and reports whether the goal changed.
func (m *Machine) adopt(g *group) bool {
	g.held = ""
	delete(m.blocked, g)
	next := g.pending
	switch {
	case next == nil:
		return false
	case !m.network.carries(next.Plan):
		g.pending = nil
		m.replan(g, urgent)
		return false
	case g.rolling() && next.Revision == g.goal.Revision && next.repeats(g.goal):
		g.pending = nil
		return false
	case g.rolling() && m.stalled(g):
		m.abandon(g)
		return true
	case g.rolling():
		g.held = "the change in progress"
		return false
	case next.repeats(g.stable):
		return m.keep(g)
	case m.waitsForRoom(g):
		return false
	}
	if err := m.conflict(g); err != nil {
		return m.refuse(g, err)
	}
	if g.held != "" {
		m.blocked[g] = true
		return false
	}
	version := m.chooseVersion(g)
	if version == nil {
		return false
	}
	return m.start(g, version)
}

// stalled reports whether g's rollout has lost an ingress's last path, awaits no
// node's answer, or awaits a node whose probes have failed all that it was sent.
func (m *Machine) stalled(g *group) bool {
	unanswered := func(e *entry) bool { return e.progress == waiting && e.advertised() && !e.confirmed }
	return g.strands() || !slices.ContainsFunc(g.entries, unanswered) ||
		slices.ContainsFunc(g.entries, func(e *entry) bool { return unanswered(e) && m.silenced(e) })
}

// strands reports whether g's goal leaves an ingress with no working list.
func (g *group) strands() bool {
	return slices.ContainsFunc(g.entries, func(e *entry) bool { return e.Role == mpte.RoleIngress && e.progress == stranded })
}

// repeats reports whether t would install just what old has.
func (t *Target) repeats(old *Target) bool {
	return old != nil && t.BSIDs == old.BSIDs && t.DataPlane == old.DataPlane && reflect.DeepEqual(t.Plan.Policies, old.Plan.Policies)
}

// keep adopts a pending plan that changes no policy. It is a rollout only for a new revision, which must be confirmed.
func (m *Machine) keep(g *group) bool {
	next := g.pending.in(g.stable)
	g.pending = nil
	if next.Revision != g.stable.Revision {
		g.goal = next
		m.giveAnotherChance(g)
		m.store(g)
		return true
	}
	if g.failure != nil || !reflect.DeepEqual(next, g.stable) {
		g.goal, g.stable = next, next
		m.succeed(g)
	}
	return false
}

// in returns t placed in a version.
func (t *Target) in(version *Target) *Target {
	placed := *t
	placed.Version, placed.Color = version.Version, version.Color
	return &placed
}

// conflict sets g.held if the pending plan needs something that another group
// is giving up, and returns an error if the two would wait for each other.
func (m *Machine) conflict(g *group) error {
	for i, p := range g.pending.policies() {
		for _, l := range everyList(&p) {
			if l.Via != "" && m.leadsTo(l.Via, g, groupSet{}) {
				g.held = fmt.Sprintf("tunnel %s to stop using this one", l.Via)
			}
		}
		e := m.entries[g.pending.key(&g.pending.Plan.Policies[i])]
		if p.Role != mpte.RoleIngress || e == nil || e.group == g {
			continue
		}
		if m.blocked[e.group] && e.progress != unwanted {
			return fmt.Errorf("tunnel %s still has colour %d at %s: move one of the two to an unused colour first", e.Tunnel, p.Color, p.Headend.Name)
		}
		g.held = fmt.Sprintf("tunnel %s to give up colour %d at %s", e.Tunnel, p.Color, p.Headend.Name)
	}
	return nil
}

func (m *Machine) refuse(g *group, err error) bool {
	m.fail(g, g.pending.Revision, "", err.Error())
	g.pending, g.held = nil, ""
	return false
}

// chooseVersion returns the version that the pending plan goes into: one that
// exists, if that is safe, or a new one, which has no colour yet. It returns nil if the plan must wait.
func (m *Machine) chooseVersion(g *group) *Target {
	versions := g.versions()
	worst := m.worstIngress(g)
	stuck := m.stuck(g)
	if g.stable == nil && len(versions) < maxVersions && !stuck {
		return successor(versions) // nothing carries the traffic, so it does not wait for what is leaving
	}
	if len(versions) < maxVersions || stuck || worst < intact {
		fits := func(desperate bool) int {
			return slices.IndexFunc(versions, func(v *Target) bool { return m.fitsInPlace(g, g.pending.in(v), v, desperate) })
		}
		if i := fits(worst == severed); i >= 0 {
			return versions[i]
		}
		if len(versions) < maxVersions {
			return successor(versions)
		}
		if i := fits(true); i >= 0 && stuck {
			return versions[i]
		}
		m.makeRoom(g)
	}
	g.awaitRemoval(versions)
	return nil
}

// stuck reports whether an ingress may keep an old version, which otherwise leaves by itself.
func (m *Machine) stuck(g *group) bool {
	return slices.ContainsFunc(g.entries, func(e *entry) bool {
		return e.Role == mpte.RoleIngress && e.advertised() && (e.progress == stranded || e.failed || e.progress == unwanted && m.needed(g)[e.Key])
	})
}

func (g *group) awaitRemoval(versions []*Target) {
	g.held = fmt.Sprintf("version %d to be removed", versions[len(versions)-1].Version)
}

// runOut refuses the pending plan for want of a colour or label, unless all that g holds is about to be freed.
func (m *Machine) runOut(g *group, err error) bool {
	if versions := g.versions(); g.stable == nil && len(versions) > 0 && !m.stuck(g) {
		g.awaitRemoval(versions)
		return false
	}
	return m.refuse(g, err)
}

func successor(versions []*Target) *Target {
	next := &Target{}
	for _, v := range versions {
		next.Version = max(next.Version, v.Version+1)
	}
	return next
}

// makeRoom frees a version for the repair of an ingress that delivers nothing.
// Such an ingress has no traffic for a hold to protect.
func (m *Machine) makeRoom(g *group) {
	for _, e := range g.entries {
		if e.Role != mpte.RoleIngress || !m.cutOff(e, map[*entry]bool{}) {
			continue
		}
		switch {
		case e.advertised() && e.progress == stranded && e.Sent.Version != g.stable.Version:
			m.withdraw(e)
		case e.confirmed && e.progress != unwanted && e.forget(func(int) bool { return true }):
			m.store(g)
		}
	}
}

// start makes the pending plan the goal, with every label that it needs or not at all.
func (m *Machine) start(g *group, version *Target) bool {
	how := "in place"
	if version.Color == 0 {
		color, err := m.nextColor(m.globals.LastColor)
		if err != nil {
			return m.runOut(g, err)
		}
		version.Color, how = color, fmt.Sprintf("under colour %d", color)
	}
	goal := g.pending.in(version)
	added, err := m.newEntries(g, goal, m.labels)
	if err != nil {
		return m.runOut(g, err)
	}
	if m.colors[goal.Color] == nil {
		m.globals.LastColor, m.globalsDirty = goal.Color, true
	}
	for _, e := range added {
		m.addEntry(g, e)
		m.observe(e)
	}
	g.goal, g.pending = goal, nil
	for i, p := range goal.policies() {
		e := m.entries[goal.key(&goal.Plan.Policies[i])]
		e.Headend, e.Tunnel = p.Headend, p.Tunnel
	}
	m.giveAnotherChance(g)
	m.store(g)
	m.index(g)
	m.log(EventStarted, g, "", fmt.Sprintf("version %d, %s", goal.Version, how))
	return true
}

// giveAnotherChance restarts the retries of the nodes that had failed.
func (m *Machine) giveAnotherChance(g *group) {
	for _, e := range g.entries {
		if e.failed && e.advertised() {
			e.failed, e.attempts, e.relabels, e.deadline = false, -1, 0, m.now
			m.awake[g] = true
		}
	}
}

// nextColor returns the first free junction colour after last, so that a freed one comes round last.
func (m *Machine) nextColor(last mpte.Color) (mpte.Color, error) {
	colors := m.cfg.Colors
	for range len(m.colors) + 1 {
		if last++; !colors.Contains(last) {
			last = colors.First
		}
		if m.colors[last] == nil {
			return last, nil
		}
	}
	return 0, fmt.Errorf("every junction colour in %s is in use: widen the range", colors)
}
