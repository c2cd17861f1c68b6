package rollout

import (
	"slices"

	"github.com/mpte-sr/gobgp-mpte/mpte"
)

// health is how well a list or policy delivers on the present topology.
type health uint8

const (
	severed  health = iota // it drops traffic
	rerouted               // a Node SID's path has failed, and the IGP takes another
	intact
)

// transport is the health of l as far as l.To.
func (n *network) transport(l *mpte.SegmentList) health {
	if len(l.Segments) == 0 || len(l.Hops) == 0 {
		return n.walk(l)
	}
	if n.walkedOn != n.topology || len(n.walked) >= mostWalked {
		n.walked, n.walkedOn = map[listIdentity]health{}, n.topology
	}
	id := listIdentity{&l.Segments[0], &l.Hops[0], len(l.Segments), len(l.Hops)}
	h, known := n.walked[id]
	if !known {
		h = n.walk(l)
		n.walked[id] = h
	}
	return h
}

// listIdentity is shared by the copies of a list, whose slices are never changed.
type listIdentity struct {
	segment        *mpte.Segment
	hop            *mpte.Hop
	segments, hops int
}

// mostWalked bounds what a network that never changes keeps of lists long gone.
const mostWalked = 1 << 18

func (n *network) walk(l *mpte.SegmentList) health {
	t := n.topology
	for _, s := range l.Segments {
		if !s.Adjacency && !n.reachable(s.To) {
			return severed
		}
		if s.Adjacency && !slices.ContainsFunc(t.LinksFrom(s.From), func(link *mpte.Link) bool {
			return link.To == s.To && link.HasSID(s.SID) && t.Usable(link)
		}) {
			return severed
		}
	}
	for _, h := range l.Hops {
		if !t.Usable(t.Link(h.ID())) {
			return rerouted
		}
	}
	return intact
}

// reachable reports whether a node has a working link.
func (n *network) reachable(id mpte.NodeID) bool {
	return slices.ContainsFunc(n.topology.LinksFrom(id), n.topology.Usable)
}

// carries reports whether every list of p is intact.
func (n *network) carries(p *mpte.Plan) bool {
	broken := func(l mpte.SegmentList) bool { return n.transport(&l) != intact }
	for i := range p.Policies {
		if slices.ContainsFunc(p.Policies[i].Lists, broken) || slices.ContainsFunc(p.Policies[i].Backups, broken) {
			return false
		}
	}
	return true
}

// listHealth is the health of l all the way to an egress.
func (m *Machine) listHealth(l *BoundList) health {
	h := m.network.transport(&l.SegmentList)
	if h == severed || !l.BSID.IsValid() {
		return h
	}
	next := m.entries[l.Next]
	if next == nil || next.BSID != l.BSID {
		return severed
	}
	return min(h, m.entryHealth(next))
}

// entryHealth is that of the best list that e was last sent: the others get pruned.
func (m *Machine) entryHealth(e *entry) health {
	if e.healthAt == m.pass {
		return e.health
	}
	e.health, e.healthAt = severed, m.pass
	if m.forwarding(e) {
		e.health = m.bestHealth(e)
	}
	return e.health
}

// bestHealth is that of the best list of e that its headend still uses.
func (m *Machine) bestHealth(e *entry) health {
	best := severed
	for i := 0; i < len(e.Sent.Lists) && best < intact; i++ {
		if l := &e.Sent.Lists[i]; !m.reportedDown(e, l) {
			best = max(best, m.listHealth(l))
		}
	}
	return best
}

// cutOff reports whether failures in the topology end every path from e. Unlike
// health, it does not count a missing report as a failure.
func (m *Machine) cutOff(e *entry, seen map[*entry]bool) bool {
	if e == nil || seen[e] {
		return true
	}
	seen[e] = true
	return !slices.ContainsFunc(e.Sent.Lists, func(l BoundList) bool {
		return m.network.transport(&l.SegmentList) != severed && (!l.BSID.IsValid() || !m.cutOff(m.entries[l.Next], seen))
	})
}

// worstIngress is the health of the worst of the lists that g's ingresses were
// sent, were each ingress to use its best.
func (m *Machine) worstIngress(g *group) health {
	worst := intact
	for _, e := range g.entries {
		if e.Role == mpte.RoleIngress && e.advertised() {
			worst = min(worst, m.bestHealth(e))
		}
	}
	return worst
}

// prune takes the failed lists out of what e was sent, unless none would be left.
// Removing a list cannot make a loop, so pruning waits for nothing. A list that
// only its headend reports down stays, so that the headend goes on probing it.
func (m *Machine) prune(e *entry) {
	best := m.bestHealth(e)
	spare := len(e.Sent.Lists) > 0 && !e.Sent.promoted()
	worse := func(l BoundList) bool {
		h := m.listHealth(&l)
		return h < best && (h == severed || !l.Backup || !spare)
	}
	if best == severed || !slices.ContainsFunc(e.Sent.Lists, worse) {
		return
	}
	m.update(e, Content{Version: e.Sent.Version, Lists: slices.DeleteFunc(slices.Clone(e.Sent.Lists), worse)}, true)
}

// keepWorking returns content, with the lists of e that still deliver if its headend reports all of content's down.
func (m *Machine) keepWorking(e *entry, content Content) Content {
	if slices.ContainsFunc(content.Lists, func(l BoundList) bool { return !m.reportedDown(e, &l) }) {
		return content
	}
	working := slices.DeleteFunc(slices.Clone(e.Sent.Lists), func(l BoundList) bool { return m.reportedDown(e, &l) || m.listHealth(&l) == severed })
	var lists, backups []BoundList
	for _, l := range slices.Concat(content.Lists, working) {
		if l.Backup {
			backups = append(backups, l)
		} else {
			lists = append(lists, l)
		}
	}
	content.Lists = slices.Concat(lists, backups)
	return content
}
