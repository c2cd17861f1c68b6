package rollout

import (
	"github.com/mpte-sr/gobgp-mpte/mpte"
)

// fitsInPlace reports whether next can replace what version holds under the same
// colour and BSIDs. Nodes apply their updates in any order, so it judges the
// union of all the lists that each may hold on the way.
//
// No mix may loop. Unless there is no better way out, no mix may cross a
// node twice either, or be longer than both the old DAG and the new allow, and
// a global label must be free at each new junction.
func (m *Machine) fitsInPlace(g *group, next, version *Target, desperate bool) bool {
	if next.DataPlane != version.DataPlane || version.Plan != nil && next.BSIDs != version.BSIDs {
		return false
	}
	if next.BSIDs == mpte.BSIDGlobal && !desperate && !m.globalLabelFits(g, next) {
		return false
	}
	var before, after, union mixture
	old := func(at stop, l *BoundList) {
		working := !l.Backup && m.network.transport(&l.SegmentList) != severed
		before.add(at, &l.SegmentList, working)
		union.add(at, &l.SegmentList, working)
	}
	for _, p := range version.plannedPolicies() {
		for _, l := range everyList(&p) {
			old(stop{p.Headend.Name, p.Role}, &l)
		}
	}
	for _, e := range g.entries {
		for c := range e.contents() {
			for i := range c.Lists {
				if c.Version == version.Version {
					old(stop{e.Headend.Name, e.Role}, &c.Lists[i])
				}
			}
		}
	}
	for _, p := range next.policies() {
		for _, l := range everyList(&p) {
			after.add(stop{p.Headend.Name, p.Role}, &l.SegmentList, !l.Backup)
			union.add(stop{p.Headend.Name, p.Role}, &l.SegmentList, !l.Backup)
		}
	}
	if _, acyclic := union.lists.longest(); !acyclic || desperate {
		return acyclic
	}
	if _, acyclic := union.links.longest(); !acyclic {
		return false
	}
	was, _ := before.working.longest()
	will, _ := after.working.longest()
	mixed, _ := union.working.longest()
	for at, length := range mixed {
		if at.role == mpte.RoleIngress && length > max(was[at], will[at]) {
			return false
		}
	}
	return true
}

func (t *Target) plannedPolicies() []mpte.Policy {
	if t.Plan == nil {
		return nil
	}
	return t.Plan.Policies
}

// stop is a policy at a node or, with no role, the node itself.
type stop struct {
	node mpte.NodeID
	role mpte.Role
}

// mixture is a set of lists, seen as three graphs.
type mixture struct {
	lists   digraph // from policy to policy; a failed link may come back, so its lists count
	working digraph // the same, without backups and the lists that drop their traffic
	links   digraph // from node to node, of the working lists
}

func (x *mixture) add(from stop, l *mpte.SegmentList, working bool) {
	to := stop{node: l.To}
	if l.Junction {
		to.role = mpte.RoleJunction
	}
	x.lists.add(from, to, l.Length)
	if working {
		x.working.add(from, to, l.Length)
		for _, h := range l.Hops {
			x.links.add(stop{node: h.From}, stop{node: h.To}, 0)
		}
	}
}

type arc struct {
	to     stop
	length mpte.Cost
}

type digraph map[stop][]arc

func (d *digraph) add(from, to stop, length mpte.Cost) {
	if *d == nil {
		*d = digraph{}
	}
	(*d)[from] = append((*d)[from], arc{to, length})
}

// longest returns the length of the longest path from each stop, or false if there is a cycle.
func (d digraph) longest() (map[stop]mpte.Cost, bool) {
	lengths := make(map[stop]mpte.Cost, len(d))
	entered := make(map[stop]bool, len(d))
	var visit func(stop) bool
	visit = func(at stop) bool {
		if _, done := lengths[at]; done || entered[at] {
			return done
		}
		entered[at] = true
		var length mpte.Cost
		for _, a := range d[at] {
			if !visit(a.to) {
				return false
			}
			length = max(length, a.length+lengths[a.to])
		}
		lengths[at] = length
		return true
	}
	for at := range d {
		if !visit(at) {
			return nil, false
		}
	}
	return lengths, true
}
