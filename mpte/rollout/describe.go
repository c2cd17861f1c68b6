package rollout

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/mpte-sr/gobgp-mpte/mpte"
)

// Status describes a tunnel as of the last Step.
func (m *Machine) Status(name mpte.TunnelName) (Status, bool) {
	g := m.tunnels[name]
	if g == nil {
		return Status{}, false
	}
	m.pass++
	in := g.intent(name)
	s := Status{
		Tunnel: in.Tunnel, ID: g.id, Revision: in.Revision,
		Installed: !in.Deleted && g.stable != nil && g.stable.Revision >= in.Revision,
	}
	if g.failure != nil && g.failure.Revision >= in.Revision {
		s.Failure = g.failure
	}
	if g.goal != nil {
		s.Version, s.Plan = g.goal.Version, g.goal.Plan
	}
	s.Policies = m.policyStatuses(g, name)
	s.Waiting = m.waitingFor(g)
	// A rollout may end with an ingress left behind, but that is not the intent installed.
	for _, e := range g.entries {
		if e.Tunnel != name || e.progress == unwanted || g.rolling() {
			continue
		}
		s.Installed = s.Installed && e.advertised() && e.Sent.Version == g.goal.Version
		if e.failed && e.progress == waiting {
			s.Installed = false
			s.Failure = cmp.Or(s.Failure, &Failure{Revision: in.Revision, Node: e.Headend.Name, Reason: fmt.Sprintf("ingress at %s: %s", e.Headend.Name, e.fault)})
		}
	}
	s.State = m.tunnelState(g, in, &s)
	return s, true
}

func (m *Machine) tunnelState(g *group, in *Intent, s *Status) State {
	has := func(states ...State) bool {
		return slices.ContainsFunc(s.Policies, func(p PolicyStatus) bool { return slices.Contains(states, p.State) })
	}
	current := g.stable != nil && g.stable.Revision >= in.Revision
	switch {
	case in.Deleted:
		return StateDeleting
	case s.Failure != nil && !current:
		return StateFailed
	case !slices.ContainsFunc(g.stable.policies(), func(p mpte.Policy) bool { return p.Tunnel == in.Tunnel.Name }) && !current:
		return StateInstalling
	case m.network.topology != nil && !slices.ContainsFunc(g.entries, func(e *entry) bool {
		return e.Tunnel == in.Tunnel.Name && m.entryHealth(e) > severed
	}):
		return StateDown
	case g.rolling() || !current:
		return StateUpdating
	case s.Failure != nil || g.goal.Plan.Partial || len(g.detours) > 0 || has(StateFailed, StateDown, StateDegraded):
		return StateDegraded
	case has(StatePlanned, StateInstalling, StateUpdating):
		return StateUpdating
	case has(StateAssumed):
		return StateAssumed
	}
	return StateUp
}

func (m *Machine) policyStatuses(g *group, name mpte.TunnelName) []PolicyStatus {
	var statuses []PolicyStatus
	wanted := map[*entry]bool{}
	junctions := g.goal.junctionKeys()
	for i := range g.goal.policies() {
		p := &g.goal.Plan.Policies[i]
		e := m.entries[g.goal.key(p)]
		if wanted[e] = true; p.Role == mpte.RoleIngress && p.Tunnel != name {
			continue
		}
		s := m.entryStatus(e)
		s.Share, s.WeightError = p.Share, p.WeightError
		if !e.advertised() {
			s.Lists, s.Backups = plannedLists(p, junctions, func(key mpte.PathKey) *entry { return m.entries[key] }, m.hostIngress)
		}
		s.State, s.Reason = m.goalState(e, p, &s)
		statuses = append(statuses, s)
	}
	for _, e := range g.entries {
		if !wanted[e] && e.Serial > 0 && (e.Role == mpte.RoleJunction || e.Tunnel == name) {
			statuses = append(statuses, m.entryStatus(e))
		}
	}
	return statuses
}

// entryStatus describes e as a policy that is on its way out.
func (m *Machine) entryStatus(e *entry) PolicyStatus {
	s := PolicyStatus{
		Key: e.Key, Headend: e.Headend, Role: e.Role, Version: e.Sent.Version, BSID: e.BSID,
		State: StateRetiring, Reason: e.fault,
	}
	if !e.advertised() {
		if s.State = StateWithdrawing; len(e.Earlier) == 0 {
			s.State = StateWithdrawn
		}
	}
	s.Lists, s.Backups = m.listStatuses(e, e.Sent.primaries()), m.listStatuses(e, e.Sent.backups())
	s.Repairing = e.Sent.promoted() || m.repairing(e)
	return s
}

func (m *Machine) listStatuses(e *entry, lists []BoundList) (statuses []ListStatus) {
	for _, l := range lists {
		down := m.reportedDown(e, &l) || m.network.topology != nil && m.listHealth(&l) != intact
		statuses = append(statuses, ListStatus{BoundList: l, Down: down})
	}
	return statuses
}

func working(lists []ListStatus) (n int) {
	for _, l := range lists {
		if !l.Down {
			n++
		}
	}
	return n
}

// goalState is the state of e as the holder of p.
func (m *Machine) goalState(e *entry, p *mpte.Policy, s *PolicyStatus) (State, string) {
	lists, backups := working(s.Lists), working(s.Backups)
	switch {
	case e.progress == stranded || lists+backups == 0:
		return StateDown, "it has no working list"
	case !e.advertised():
		return StatePlanned, ""
	case e.failed:
		return StateFailed, e.fault
	case !e.confirmed && !e.group.rolling() && !m.forwarding(e):
		return StateDown, e.fault
	case !e.confirmed && len(e.Earlier) == 0:
		return StateInstalling, e.fault
	case !e.confirmed || e.progress == waiting && e.group.rolling():
		return StateUpdating, e.fault
	case s.Repairing:
		return StateDegraded, "its backups carry the traffic"
	case lists < len(p.Lists):
		return StateDegraded, fmt.Sprintf("%d of its %d lists work", lists, len(p.Lists))
	case backups < len(p.Backups):
		return StateDegraded, fmt.Sprintf("%d of its %d backups work", backups, len(p.Backups))
	case e.timer:
		return StateAssumed, ""
	}
	return StateUp, ""
}

// plannedLists binds p's lists and backups as they will be sent, as far as the BSIDs are known.
func plannedLists(p *mpte.Policy, junctions map[mpte.NodeID]mpte.PathKey,
	junction func(mpte.PathKey) *entry, host func(mpte.TunnelName, mpte.NodeID) *entry,
) (lists, backups []ListStatus) {
	for _, l := range everyList(p) {
		var next *entry
		if l.Junction {
			next = junction(junctions[l.To])
		} else if l.Via != "" {
			next = host(l.Via, l.To)
		}
		if next != nil {
			l.Next, l.BSID = next.Key, next.BSID
		}
		if l.Backup {
			backups = append(backups, ListStatus{BoundList: l})
		} else {
			lists = append(lists, ListStatus{BoundList: l})
		}
	}
	return lists, backups
}

// hostIngress returns the newest ingress of a tunnel at a node, or nil.
func (m *Machine) hostIngress(name mpte.TunnelName, node mpte.NodeID) *entry {
	if host := m.tunnels[name]; host != nil {
		for _, e := range slices.Backward(host.entries) {
			if e.Tunnel == name && e.Headend.Name == node {
				return e
			}
		}
	}
	return nil
}

func (m *Machine) waitingFor(g *group) []string {
	if !m.network.live {
		return []string{"a BGP session with its End-of-RIB; nothing changes until then"}
	}
	var waits []string
	for _, e := range g.entries {
		if wait := m.entryWait(e); wait != "" {
			waits = append(waits, fmt.Sprintf("%s at %s (version %d): %s", e.Role, e.Headend.Name, e.Sent.Version, wait))
		}
	}
	if len(waits) == 0 && g.rolling() && len(g.hosts) > 0 {
		waits = append(waits, fmt.Sprintf("the ingresses of %q, on which it continues", g.hosts))
	}
	for _, link := range g.detours {
		waits = append(waits, fmt.Sprintf("link %s to answer probes again", link))
	}
	switch {
	case g.held != "":
		waits = append(waits, g.held+", before the next change")
	case g.queue != idle || g.computing:
		waits = append(waits, "its DAG to be computed")
	case g.failure != nil && !g.rolling():
		waits = append(waits, "the back-off before it is tried again")
	}
	return waits
}

func (m *Machine) entryWait(e *entry) string {
	switch {
	case e.Role == mpte.RoleIngress && e.progress == unwanted && e.advertised() && !e.group.rolling():
		return "the tunnels that continue on it to move elsewhere"
	case e.Role == mpte.RoleIngress && e.progress == stranded && e.group.rolling():
		return "a path that works"
	case e.Serial == 0 || e.confirmed && len(e.Earlier) == 0:
		return ""
	case e.confirmed:
		return fmt.Sprintf("the hold of %s on its previous lists", m.cfg.Hold)
	case e.timer:
		return fmt.Sprintf("the timer of %s, as it cannot report", m.cfg.Assume)
	case !e.advertised():
		return "its report to be withdrawn"
	case e.failed:
		return "its report, retried with back-off: " + e.fault
	}
	return fmt.Sprintf("its report, attempt %d of %d", max(e.attempts, 0)+1, m.cfg.Retries+1)
}
