package rollout

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/mpte/plan"
)

// A move is a change that makes room for another, which waits for it. The order
// is not stored: after a restart the moves that had not begun are planned again.
type move struct {
	group  *group
	ticket uint64
}

// Reserved returns the bandwidth that tunnels hold on each link. A link that two versions of a tunnel cross counts the larger.
func (m *Machine) Reserved() *plan.Reservations {
	for _, g := range m.awake.sorted() { // they may have been given a plan since the last Step
		if m.groups[g.name] == g {
			m.reserve(g)
		}
	}
	return m.reserved.Snapshot()
}

// reserve holds bandwidth for each plan of g that carries traffic or is about to.
func (m *Machine) reserve(g *group) {
	var plans [3]*mpte.Plan
	for i, t := range []*Target{g.stable, g.goal, g.pending} {
		if t != nil && !slices.Contains(plans[:], t.Plan) {
			plans[i] = t.Plan
		}
	}
	if plans == g.reserved {
		return
	}
	released := slices.ContainsFunc(g.reserved[:], func(p *mpte.Plan) bool {
		return p != nil && p.Bandwidth > 0 && !slices.ContainsFunc(plans[:], func(kept *mpte.Plan) bool {
			return kept != nil && kept.Bandwidth == p.Bandwidth && slices.Equal(kept.Hops, p.Hops)
		})
	})
	g.reserved = plans
	m.reserved.Set(g.name, plans[:]...)
	if released {
		for _, other := range m.starved.sorted() {
			if other != g {
				delete(m.starved, other)
				m.replan(other, background)
			}
		}
	}
}

// Optimization returns a Job for plan.Optimize over all tunnels. It runs beside the Jobs of Step, and is answered with Planned.
func (m *Machine) Optimization() (*Job, error) {
	if m.network.offered == nil {
		return nil, ErrNoTopology
	}
	return m.newJob(), nil
}

// direct takes a result that g's own recomputation did not ask for, or that others wait for.
func (m *Machine) direct(g *group, r plan.Result) {
	m.tickets++
	g.ticket, g.after, g.overtaken, m.awake[g] = m.tickets, nil, g.computing, true
	if r.PreemptedBy != "" {
		m.log(EventPreempted, g, "", fmt.Sprintf("it makes room for %s, which has a higher priority", r.PreemptedBy))
	}
	switch {
	case r.Err == nil:
		g.pending = g.target(r.Plan)
	case r.PreemptedBy != "":
		g.goal, g.stable, g.pending = nil, nil, nil
		m.store(g)
		g.preemptedBy = ""
		m.cannotPlan(g, r.Err)
		g.preemptedBy = r.PreemptedBy
	}
}

// sequence has each result wait for those that must move first.
func (m *Machine) sequence(results []plan.Result) {
	for _, r := range results {
		g := m.groups[r.Group]
		if g == nil || g.pending == nil || g.pending.Plan != r.Plan {
			continue
		}
		for _, name := range r.After {
			if first := m.groups[name]; first != nil && first.ticket != 0 {
				g.after = append(g.after, move{first, first.ticket})
			}
		}
	}
}

// awaited returns the groups that results wait for.
func awaited(results []plan.Result) map[mpte.TunnelName]bool {
	names := map[mpte.TunnelName]bool{}
	for _, r := range results {
		for _, name := range r.After {
			names[name] = true
		}
	}
	return names
}

func (m *Machine) cannotPlan(g *group, err error) {
	if g.preemptedBy != "" {
		err = fmt.Errorf("%w (it was pre-empted by %q)", err, g.preemptedBy)
	}
	g.pending = nil
	m.fail(g, g.revision, "", err.Error())
	if errors.Is(err, plan.ErrNoRoom) || g.goal == nil && g.ticket != 0 {
		m.starved[g] = true
	}
}

// waitsForRoom sets g.held while a move that g must follow is under way. A repair never waits.
func (m *Machine) waitsForRoom(g *group) bool {
	g.after = slices.DeleteFunc(g.after, func(first move) bool {
		return first.group.ticket != first.ticket || m.groups[first.group.name] != first.group
	})
	if len(g.after) == 0 || m.worstIngress(g) < intact {
		g.after = nil
		return false
	}
	g.held, m.blocked[g] = fmt.Sprintf("tunnel %s to make room", g.after[0].group.name), true
	return true
}

// endMove releases those that wait for g, once its traffic has moved or it is known that it will not.
func (m *Machine) endMove(g *group) {
	if g.pending == nil {
		g.after = nil
	}
	if g.ticket == 0 || g.pending != nil || g.rolling() && !g.strands() || slices.ContainsFunc(g.entries, func(e *entry) bool {
		return e.Role == mpte.RoleIngress && !e.advertised() && e.Serial > 0 && !e.confirmed && e.fault == ""
	}) {
		return
	}
	g.ticket, g.changed = 0, true
}

// preferred is the plan that a recomputation of g starts from, or nil.
func (g *group) preferred() *mpte.Plan {
	t := g.goal
	if g.ticket != 0 {
		t = cmp.Or(g.pending, t)
	}
	if t == nil {
		return nil
	}
	return t.Plan
}
