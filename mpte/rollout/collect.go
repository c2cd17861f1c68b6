package rollout

import (
	"slices"

	"github.com/mpte-sr/gobgp-mpte/mpte"
)

// collect withdraws each policy that is neither wanted nor pointed to, which
// takes an old version down from the ingress, and frees what is gone.
func (m *Machine) collect(g *group) {
	needed := m.needed(g)
	before := len(g.entries)
	g.entries = slices.DeleteFunc(g.entries, func(e *entry) bool {
		switch {
		case e.progress != unwanted || needed[e.Key]:
			return false
		case e.advertised():
			m.withdraw(e)
			return false
		case len(e.Earlier) > 0 || m.parks(e):
			return false
		}
		if e.Serial > 0 {
			m.logEntry(EventRemoved, e, "gone")
		}
		delete(m.entries, e.Key)
		m.labels.release(e)
		return true
	})
	if len(g.entries) < before {
		m.store(g)
		m.awake[g] = true
	}
	m.offerToUsers(g)
	m.forgetDeleted(g)
}

// needed returns the policies that a rollback or a node's traffic may depend on.
func (m *Machine) needed(g *group) map[mpte.PathKey]bool {
	if !slices.ContainsFunc(g.entries, func(e *entry) bool { return e.progress == unwanted }) {
		return nil
	}
	needed := map[mpte.PathKey]bool{}
	for i := range g.stable.policies() {
		needed[g.stable.key(&g.stable.Plan.Policies[i])] = true
	}
	for _, holder := range append(m.usersOf(g), g) {
		for _, e := range holder.entries {
			for c := range e.contents() {
				for i := range c.Lists {
					needed[c.Lists[i].Next] = true
				}
			}
		}
	}
	return needed
}

func (m *Machine) withdraw(e *entry) {
	e.failed, e.fault = false, ""
	m.set(e, Content{Version: e.Sent.Version})
	m.logEntry(EventWithdrawn, e, "withdrawn")
}

// parks reports whether e is an ingress that the plan leaves out for now, and which must keep its BSID.
func (m *Machine) parks(e *entry) bool {
	g := e.group
	in := g.intent(e.Tunnel)
	mayName := func(ref mpte.NodeRef) bool {
		n, err := m.network.topology.ResolveNode(ref)
		return err != nil || n.Name == e.Headend.Name
	}
	return e.Role == mpte.RoleIngress && g.goal != nil && g.goal.Plan.Partial &&
		in != nil && !in.Deleted && in.Tunnel.Color == e.Key.Color && slices.ContainsFunc(in.Tunnel.Ingresses, mayName) &&
		!slices.ContainsFunc(g.goal.policies(), func(p mpte.Policy) bool { return p.Tunnel == e.Tunnel && p.Headend.BGPID == e.Headend.BGPID })
}

// forgetDeleted drops each deleted tunnel whose policies are gone. The last of a group waits for the junctions too.
func (m *Machine) forgetDeleted(g *group) {
	last := g.lead() == nil
	g.intents = slices.DeleteFunc(g.intents, func(in Intent) bool {
		name := in.Tunnel.Name
		if !in.Deleted || slices.ContainsFunc(g.entries, func(e *entry) bool { return last || e.Tunnel == name }) {
			return false
		}
		delete(m.tunnels, name)
		m.removed = append(m.removed, name)
		m.store(g)
		m.log(EventDeleted, g, "", "tunnel "+string(name)+" is gone")
		return true
	})
	if len(g.intents) == 0 {
		delete(m.groups, g.name)
		delete(m.blocked, g)
		delete(m.starved, g)
		delete(m.watch.ailing, g)
	}
}
