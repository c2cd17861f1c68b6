package rollout

import (
	"fmt"

	"github.com/mpte-sr/gobgp-mpte/mpte"
)

// newEntries returns an entry for each policy of t that g, which may be nil,
// does not have yet. Their BSIDs are held in labels. On an error none is.
func (m *Machine) newEntries(g *group, t *Target, labels *allocator) ([]*entry, error) {
	if err := m.checkBackupKeys(t); err != nil {
		return nil, err
	}
	common, err := m.globalLabel(g, t, labels)
	if err != nil {
		return nil, err
	}
	var added []*entry
	for i, p := range t.policies() {
		key := t.key(&t.Plan.Policies[i])
		if old := m.entries[key]; old != nil && old.group == g {
			continue
		}
		e := &entry{Entry: Entry{
			Key: key, Headend: p.Headend, Role: p.Role, Tunnel: p.Tunnel, DataPlane: t.DataPlane,
			Sent: Content{Version: t.Version},
		}}
		if n := m.network.topology.Node(p.Headend.Name); p.Role == mpte.RoleJunction && common.IsValid() && n != nil && labels.offers(m.network.topology, n, common) {
			e.BSID = common
		} else if err = m.chooseBSID(e, t.BSIDs, labels); err != nil {
			for _, e := range added {
				labels.release(e)
			}
			return nil, err
		}
		labels.hold(e)
		added = append(added, e)
	}
	return added, nil
}

// chooseBSID picks e's BSID, or leaves that to its node. A node that cannot report cannot tell us its choice.
func (m *Machine) chooseBSID(e *entry, mode mpte.BSIDMode, labels *allocator) error {
	n := m.network.topology.Node(e.Headend.Name)
	if n == nil {
		return fmt.Errorf("node %s has left the topology", e.Headend.Name)
	}
	_, hasRange := n.BSID(e.DataPlane, 0)
	if mode == mpte.BSIDByNode && n.Confirm == mpte.ConfirmReport || !hasRange && e.Role == mpte.RoleIngress {
		e.ByNode = true
		return nil
	}
	sid, ok := labels.pick(m.network.topology, n, e.DataPlane)
	switch {
	case ok:
		e.BSID = sid
		return nil
	case e.DataPlane == mpte.SRv6:
		return fmt.Errorf("node %s has no free SRv6 BSID in locator %s: delete tunnels that cross it", n.Name, n.Locator)
	}
	return fmt.Errorf("node %s has no free BSID in %v: widen its bsids in the network file, or delete tunnels that cross it", n.Name, n.BSIDs)
}

// globalLabel returns the one BSID of t's junctions, or none if t does not ask for one.
func (m *Machine) globalLabel(g *group, t *Target, labels *allocator) (mpte.SID, error) {
	if t.BSIDs != mpte.BSIDGlobal || t.DataPlane != mpte.MPLS {
		return mpte.SID{}, nil
	}
	inUse, lacking := m.globalNeeds(g, t)
	if inUse.IsValid() || len(lacking) == 0 {
		return inUse, nil
	}
	sid, ok := labels.pickCommon(m.network.topology, lacking, mpte.MPLS)
	if !ok {
		var ranges []string
		for _, n := range lacking {
			ranges = append(ranges, fmt.Sprintf("%s %v", n.Name, n.BSIDs))
		}
		return sid, fmt.Errorf("no label is free at every junction %v: give them a common bsids range, or use bsids: per-node", ranges)
	}
	return sid, nil
}

// globalNeeds returns the label that t's version already has, if any, and the nodes that are yet to get a junction.
func (m *Machine) globalNeeds(g *group, t *Target) (inUse mpte.SID, lacking []*mpte.Node) {
	if g != nil {
		for _, e := range g.entries {
			if e.Role == mpte.RoleJunction && e.Key.Color == t.Color && !inUse.IsValid() {
				inUse = e.BSID
			}
		}
	}
	for i, p := range t.policies() {
		n := m.network.topology.Node(p.Headend.Name)
		if p.Role == mpte.RoleJunction && n != nil && m.entries[t.key(&t.Plan.Policies[i])] == nil {
			lacking = append(lacking, n)
		}
	}
	return inUse, lacking
}

// globalLabelFits reports whether the junctions that t adds to a version can have that version's label.
func (m *Machine) globalLabelFits(g *group, t *Target) bool {
	inUse, lacking := m.globalNeeds(g, t)
	for _, n := range lacking {
		if inUse.IsValid() && !inUse.IsSRv6() && !m.labels.offers(m.network.topology, n, inUse) {
			return false
		}
	}
	return true
}

// relabel replaces a BSID that e's node says is taken, and reports whether it
// could. A version that carries traffic, or that a repair has taken up again, gives up its global label at that node.
func (m *Machine) relabel(e *entry) bool {
	g := e.group
	if e.Role == mpte.RoleJunction && (g.goal == nil || e.Key.Color != g.goal.Color) {
		return false
	}
	if g.rolling() && g.goal.BSIDs == mpte.BSIDGlobal && e.Role == mpte.RoleJunction && e.relabels == 0 && g.unused(g.goal) {
		return m.relabelVersion(e)
	}
	old := *e
	if m.chooseBSID(e, mpte.BSIDPerNode, m.labels) != nil {
		return false
	}
	m.labels.release(&old)
	m.labels.hold(e)
	e.relabels++
	m.logEntry(EventRetried, e, fmt.Sprintf("BSID %s is taken; trying %s", old.BSID, e.BSID))
	m.send(e)
	return true
}

// unused reports whether t's version is a new one, to which no ingress has switched.
func (g *group) unused(t *Target) bool {
	for _, e := range g.entries {
		for c := range e.contents() {
			if e.Role == mpte.RoleIngress && c.Version == t.Version {
				return false
			}
		}
	}
	return g.stable == nil || g.stable.Color != t.Color
}

// relabelVersion starts a new version again, since all its junctions share the label that e cannot have.
func (m *Machine) relabelVersion(e *entry) bool {
	g := e.group
	if g.relabels++; g.relabels > maxRelabels {
		return false
	}
	m.logEntry(EventRetried, e, fmt.Sprintf("BSID %s is taken; starting again with another", e.BSID))
	if g.pending == nil {
		g.pending = g.goal
	}
	m.abandon(g)
	e.relabels++
	m.awake[g] = true
	return true
}
