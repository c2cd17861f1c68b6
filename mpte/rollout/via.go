package rollout

import (
	"fmt"
	"slices"

	"github.com/mpte-sr/gobgp-mpte/mpte"
)

// A user is a group whose lists continue on another tunnel, its host. It points
// to the host's ingress BSIDs, which outlive the host's versions.

// offer is what a user can see of a host's ingress.
type offer struct {
	bsid   mpte.SID
	wanted bool
	usable bool
	health health
}

// hostProgress finds the ingress that l continues on, and says whether l may point to it.
func (m *Machine) hostProgress(l *mpte.SegmentList) (*entry, progress) {
	host := m.tunnels[l.Via]
	if host == nil || host.intent(l.Via).Deleted {
		return nil, stranded
	}
	state := stranded
	if host.rolling() || host.stable == nil || host.stable.Revision != host.revision && host.failure == nil {
		state = waiting
	}
	// Only the host's stable ingresses: one that is still on its way in may be rolled back.
	for i, p := range host.stable.policies() {
		if p.Tunnel != l.Via || p.Headend.Name != l.To {
			continue
		}
		e := m.entries[host.stable.key(&host.stable.Plan.Policies[i])]
		switch o := m.offerOf(e); {
		case o.usable && o.health > severed:
			return e, settled
		case !o.usable && !e.failed && !e.confirmed:
			return nil, waiting
		}
		return nil, stranded
	}
	return nil, state
}

func (m *Machine) offerOf(e *entry) offer {
	heard := e.confirmed || !e.unheard && !e.timer || e.timer && len(e.Earlier) > 0
	return offer{
		bsid:   e.BSID,
		wanted: e.progress != unwanted && !e.group.rolling(),
		usable: heard && e.BSID.IsValid() && m.forwarding(e),
		health: m.entryHealth(e),
	}
}

// hostFailure says why g's goal cannot go on, if a host has failed to give it an ingress to point to.
func (m *Machine) hostFailure(g *group) string {
	for _, p := range g.goal.policies() {
		for _, l := range p.Lists {
			host := m.tunnels[l.Via]
			if host == nil || host.rolling() {
				continue
			}
			_, state := m.hostProgress(&l)
			if state != settled && host.failure != nil {
				return fmt.Sprintf("tunnel %s, on which it continues, has failed: %s", l.Via, host.failure.Reason)
			}
			if state == stranded && slices.ContainsFunc(host.entries, func(e *entry) bool {
				return e.Role == mpte.RoleIngress && e.Headend.Name == l.To && (e.failed || e.confirmed && !e.BSID.IsValid())
			}) {
				return fmt.Sprintf("tunnel %s has no confirmed BSID at %s to continue on", l.Via, l.To)
			}
		}
	}
	return ""
}

// offerToUsers wakes g's users if they would see a difference.
func (m *Machine) offerToUsers(g *group) {
	for _, e := range g.entries {
		if e.Role != mpte.RoleIngress {
			continue
		}
		if o := m.offerOf(e); o != e.offered {
			e.offered = o
			m.wakeUsers(g)
		}
	}
}

func (m *Machine) usersOf(g *group) []*group {
	var users []*group
	for _, in := range g.intents {
		if set := m.users[in.Tunnel.Name]; len(set) > 0 {
			users = append(users, set.sorted()...)
		}
	}
	return users
}

func (m *Machine) wakeUsers(g *group) {
	for _, user := range m.usersOf(g) {
		m.awake[user] = true
	}
}

// wakeDependents wakes the groups that may have been waiting for g to change.
func (m *Machine) wakeDependents(g *group) {
	m.wakeUsers(g)
	for _, name := range g.hosts {
		if host := m.tunnels[name]; host != nil {
			m.awake[host] = true
		}
	}
	for other := range m.blocked {
		m.awake[other] = true
	}
}

// indexHosts records the tunnels that g continues on, or may again.
func (m *Machine) indexHosts(g *group) {
	var hosts []mpte.TunnelName
	add := func(name mpte.TunnelName) {
		if name != "" && !slices.Contains(hosts, name) {
			hosts = append(hosts, name)
		}
	}
	for _, p := range slices.Concat(g.goal.policies(), g.stable.policies()) {
		for _, l := range slices.Concat(p.Lists, p.Backups) {
			add(l.Via)
		}
	}
	for _, e := range g.entries {
		for c := range e.contents() {
			for i := range c.Lists {
				add(c.Lists[i].Via)
			}
		}
	}
	for _, name := range g.hosts {
		if delete(m.users[name], g); len(m.users[name]) == 0 {
			delete(m.users, name)
		}
	}
	for _, name := range hosts {
		if m.users[name] == nil {
			m.users[name] = groupSet{}
		}
		m.users[name][g] = true
	}
	g.hosts = hosts
}

// leadsTo reports whether traffic on the named tunnel may reach g.
func (m *Machine) leadsTo(name mpte.TunnelName, g *group, seen groupSet) bool {
	from := m.tunnels[name]
	if from == nil || seen[from] {
		return false
	}
	seen[from] = true
	return from == g || slices.ContainsFunc(from.hosts, func(host mpte.TunnelName) bool { return m.leadsTo(host, g, seen) })
}
