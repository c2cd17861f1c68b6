package rollout

import (
	"fmt"
	"slices"
	"time"

	"github.com/mpte-sr/gobgp-mpte/mpte"
)

// progress is how far an entry is towards the goal.
type progress uint8

const (
	unwanted progress = iota // the goal has no such policy
	waiting                  // for a policy downstream, or for its own confirmation
	settled                  // confirmed as the goal has it, as is all below it
	stranded                 // every list that the goal gives it has failed
)

// install sends each policy of the goal whose junctions are ready, and prunes all others.
func (m *Machine) install(g *group) {
	m.pass++
	for _, e := range g.entries {
		e.progress = unwanted
	}
	junctions := g.goal.junctionKeys()
	for i := range g.goal.policies() {
		p := &g.goal.Plan.Policies[i]
		e := m.entries[g.goal.key(p)]
		lists, ready := m.bind(e, p, junctions)
		e.progress = waiting
		switch {
		case ready && len(lists) == 0:
			e.progress = stranded
			m.prune(e)
		case ready:
			m.update(e, Content{Version: g.goal.Version, Lists: lists}, !g.rolling() && len(lists) < len(e.Sent.Lists))
			if e.confirmed {
				e.progress = settled
			}
			if e.confirmed && e.Role == mpte.RoleJunction && m.silenced(e) {
				e.progress = stranded
			}
		case len(lists) > 0 && e.advertised() && m.bestHealth(e) == severed:
			// It drops all that it gets, so some of the goal now beats all of it later.
			m.update(e, Content{Version: g.goal.Version, Lists: lists}, false)
		default:
			m.prune(e)
		}
	}
	for _, e := range g.entries {
		if e.progress == unwanted {
			m.prune(e)
		}
	}
}

func (m *Machine) update(e *entry, content Content, pruning bool) {
	before := len(e.Sent.Lists)
	content = m.keepBackups(e, m.keepWorking(e, content))
	switch {
	case !m.set(e, content):
	case pruning:
		m.logEntry(EventPruned, e, fmt.Sprintf("%d of %d lists left", len(content.Lists), before))
	default:
		what := fmt.Sprintf("BSID %s, %s", e.BSID, count(len(content.primaries()), "list"))
		if backups := content.backups(); backups != nil {
			what += " and " + count(len(backups), "backup")
		}
		m.logEntry(EventSent, e, what)
	}
}

// bind returns the lists of p that can be sent now, and whether no other is still to come.
func (m *Machine) bind(e *entry, p *mpte.Policy, junctions map[mpte.NodeID]mpte.PathKey) (lists []BoundList, ready bool) {
	ready = true
	for _, l := range everyList(p) {
		if m.network.transport(&l.SegmentList) != intact {
			continue
		}
		var next *entry
		state := settled
		if l.Junction {
			next = m.entries[junctions[l.To]]
			state = m.junctionProgress(next)
		} else if l.Via != "" {
			next, state = m.hostProgress(&l.SegmentList)
		}
		switch {
		case state == waiting:
			ready = false
		case state == settled && next == nil:
			lists = append(lists, l)
		case state == settled:
			l.Next, l.BSID = next.Key, next.BSID
			lists = append(lists, l)
		}
	}
	// A pruned list does not come back over a link that is still damped, unless it is the only way.
	shaky := func(l BoundList) bool {
		return m.network.damps(l.Hops) && !slices.ContainsFunc(e.Sent.Lists, func(sent BoundList) bool { return slices.Equal(sent.Segments, l.Segments) })
	}
	if slices.ContainsFunc(lists, func(l BoundList) bool { return !shaky(l) }) {
		lists = slices.DeleteFunc(lists, shaky)
	}
	return lists, ready
}

// junctionProgress is e's progress as those upstream must take it. Where the
// rollout goes on without a failed junction, they keep it only while all that it may hold works.
func (m *Machine) junctionProgress(e *entry) progress {
	if e.progress != waiting || !e.failed || !e.group.tolerant() {
		return e.progress
	}
	for c := range e.contents() {
		if slices.ContainsFunc(c.Lists, func(l BoundList) bool { return m.listHealth(&l) != intact }) {
			return stranded
		}
	}
	if m.forwarding(e) {
		return settled
	}
	return stranded
}

// tolerant reports whether g goes on without a node that fails: if its tunnels
// ask for that, or if there is nothing to roll back to.
func (g *group) tolerant() bool {
	lead := g.lead()
	return !g.rolling() || lead != nil && lead.OnFailure == mpte.OnFailurePartial
}

// conclude ends a rollout that has succeeded or failed, and reports whether it did.
func (m *Machine) conclude(g *group) bool {
	if !g.rolling() {
		return false
	}
	var culprit *entry
	var done, open, cutOff int
	for _, e := range g.entries {
		switch {
		case e.progress == waiting && e.failed:
			culprit = e
		case e.progress == waiting:
			open++
		case e.progress == stranded && e.Role == mpte.RoleIngress:
			cutOff++
		case e.progress == settled && e.Role == mpte.RoleIngress:
			done++
		}
	}
	if culprit != nil && (!g.tolerant() || cutOff > 0 || open == 0 && done == 0) {
		m.fail(g, g.goal.Revision, culprit.Headend.Name, fmt.Sprintf("%s at %s: %s", culprit.Role, culprit.Headend.Name, culprit.fault))
		m.abandon(g)
		return true
	}
	if reason := m.hostFailure(g); reason != "" {
		m.fail(g, g.goal.Revision, "", reason)
		m.abandon(g)
		return true
	}
	if open > 0 || cutOff > 0 {
		return false
	}
	g.stable = g.goal
	m.succeed(g)
	m.log(EventInstalled, g, "", fmt.Sprintf("version %d carries the traffic", g.goal.Version))
	for _, user := range m.usersOf(g) {
		m.replan(user, background)
	}
	return true
}

func (m *Machine) succeed(g *group) {
	g.relabels, g.preemptedBy = 0, ""
	delete(m.starved, g)
	if g.failure != nil && g.failure.Revision <= g.stable.Revision {
		g.failure, g.failures, g.retryAt = nil, 0, time.Time{}
	}
	m.store(g)
}

// fail records why a revision cannot be installed, and sets the time to try again.
func (m *Machine) fail(g *group, revision Revision, node mpte.NodeID, reason string) {
	failure := Failure{Revision: revision, Node: node, Reason: reason}
	if g.failure == nil || *g.failure != failure {
		g.failure = &failure
		m.store(g)
		m.log(EventFailed, g, node, reason)
	}
	g.failures++
	g.retryAt = time.Time{}
	m.wakeUsers(g)
}

// retryLater recomputes, after its back-off, a group that has failed or whose rollout has no working path.
func (m *Machine) retryLater(g *group) {
	stuck := g.rolling() && g.strands() || !g.rolling() && g.failure != nil
	if !stuck || g.pending != nil || g.queue != idle || g.computing {
		return
	}
	if g.retryAt.IsZero() {
		g.retryAt = m.now.Add(doubled(m.cfg.Backoff, g.failures))
	}
	if m.due(g, g.retryAt) {
		g.retryAt = time.Time{}
		m.replan(g, urgent)
	}
}

// abandon makes the stable plan the goal again. What was installed beyond it goes as any old version does.
// If an ingress has switched and its way back has failed, the goal stays instead, as far as it got.
func (m *Machine) abandon(g *group) {
	m.store(g)
	if m.noWayBack(g) {
		g.stable = g.goal
		m.log(EventInstalled, g, "", fmt.Sprintf("version %d stays, since the one before has no working path", g.goal.Version))
		return
	}
	message := fmt.Sprintf("version %d is given up", g.goal.Version)
	if g.stable != nil {
		message = fmt.Sprintf("back to the last confirmed plan, version %d", g.stable.Version)
	}
	m.log(EventRolledBack, g, "", message)
	g.goal = g.stable
}

// noWayBack reports whether an ingress that works on the goal's version would not on the stable one.
func (m *Machine) noWayBack(g *group) bool {
	if g.stable == nil || g.stable.Version == g.goal.Version {
		return false
	}
	works := map[mpte.NodeID]bool{}
	for i, p := range g.stable.policies() {
		alive := slices.ContainsFunc(everyList(&p), func(l BoundList) bool {
			return m.network.transport(&l.SegmentList) == intact && (!l.Junction || works[l.To])
		})
		e := m.entries[g.stable.key(&g.stable.Plan.Policies[i])]
		if p.Role == mpte.RoleJunction {
			works[p.Headend.Name] = alive && m.forwarding(e)
		} else if !alive && e.Sent.Version == g.goal.Version && e.progress != unwanted && m.bestHealth(e) == intact {
			return true
		}
	}
	return false
}

func count(n int, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", n, noun)
}
