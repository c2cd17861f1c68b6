package rollout_test

import (
	"slices"

	"github.com/mpte-sr/gobgp-mpte/mpte"
)

// checkRecords holds the store to two versions a tunnel, and one user a colour and label.
func (w *world) checkRecords() {
	type nodeLabel struct {
		node mpte.NodeID
		bsid mpte.SID
	}
	labels, owners := map[nodeLabel]bool{}, map[mpte.Color]mpte.TunnelName{}
	for name, r := range w.records {
		colors := map[mpte.Color]bool{}
		for _, e := range r.Entries {
			if key := (nodeLabel{e.Headend.Name, e.BSID}); e.BSID.IsValid() {
				if labels[key] {
					w.violate("BSID %s is in double use at %s", e.BSID, e.Headend.Name)
				}
				labels[key] = true
			}
			if e.Role == mpte.RoleJunction {
				colors[e.Key.Color] = true
			}
		}
		if r.Goal != nil {
			colors[r.Goal.Color] = true
		}
		if r.Stable != nil {
			colors[r.Stable.Color] = true
		}
		if len(colors) > 2 {
			w.violate("%s has %d versions", name, len(colors))
		}
		for color := range colors {
			if other, used := owners[color]; used {
				w.violate("%s and %s both use colour %d", name, other, color)
			}
			owners[color] = name
		}
	}
}

func (w *world) groupOf(key mpte.PathKey) mpte.TunnelName {
	for name, r := range w.records {
		for _, e := range r.Entries {
			if e.Key == key || e.Key == twin(key) {
				return name
			}
		}
	}
	return ""
}

// checkSend holds that a route was stored first, and newly points only to BSIDs that their nodes have bound.
func (w *world) checkSend(p mpte.CandidatePath) {
	if w.groupOf(p.PathKey) == "" {
		w.violate("%v is sent before it is stored", p.PathKey)
	}
	for _, l := range p.Lists {
		if l.Weight == 0 || len(l.SIDs) == 0 {
			w.violate("%v has an invalid list %v", p.PathKey, l)
		}
		at, bsid, _ := w.follow(w.routerOf(p.PathKey), l.SIDs, nil)
		if _, bound := at.bound[bsid]; bsid.IsValid() && !bound {
			w.violate("%v points to BSID %s, which %s has never bound", p.PathKey, bsid, at.node.Name)
		}
	}
}

// follow reads a list's labels as routers would. It returns where they lead,
// the BSID that is left, and whether an Adj-SID's link is among down.
func (w *world) follow(at *router, sids []mpte.SID, down func(mpte.LinkName) bool) (_ *router, bsid mpte.SID, cut bool) {
	for i, sid := range sids {
		links := w.whole.LinksFrom(at.node.Name)
		if j := slices.IndexFunc(links, func(l *mpte.Link) bool { return l.HasSID(sid) }); j >= 0 {
			at, cut = w.routers[links[j].To], cut || down != nil && down(links[j].Name)
		} else if index, ok := at.node.SRGB.Index(sid.Label); ok {
			at = w.routers[w.whole.Nodes()[slices.IndexFunc(w.whole.Nodes(), func(n *mpte.Node) bool { return n.SID.Index == index })].Name]
			cut = cut || down != nil && w.isolated(at, down)
		} else if i == 0 || i < len(sids)-1 {
			w.violate("list %v has unknown label %s at %s", sids, sid, at.node.Name)
		} else {
			bsid = sid
		}
	}
	return at, bsid, cut
}

func (w *world) isolated(r *router, down func(mpte.LinkName) bool) bool {
	return !slices.ContainsFunc(w.whole.LinksFrom(r.node.Name), func(l *mpte.Link) bool { return !down(l.Name) })
}

// checkForwarding sends a packet down every list that any router may be using.
// It ignores failed links, which may come back at any moment.
func (w *world) checkForwarding() {
	done := map[*installed]bool{}
	for _, r := range w.routers {
		w.excuse(r)
		for _, p := range r.policies {
			if p.ingress && !p.excused {
				w.walk(r, p, done)
			}
		}
		for _, p := range r.lingering {
			if p.ingress && !p.excused {
				w.walk(r, p, done)
			}
		}
	}
}

// excuse marks the two cases in which the controller stops waiting for an
// ingress: it has left the topology, or failures have cut all its latest paths.
func (w *world) excuse(r *router) {
	if len(w.seen) == 0 {
		return
	}
	seenDown := func(name mpte.LinkName) bool { return w.seen[name] }
	for _, p := range r.policies {
		p.excused = p.excused || p.ingress && r.behaviour == frozen && w.isolated(r, seenDown)
	}
	for _, p := range r.lingering {
		latest, advertised := w.rib[p.PathKey]
		p.excused = p.excused || p.ingress && (w.isolated(r, seenDown) || advertised && !w.advertisedPathWorks(r, latest, seenDown))
	}
}

func (w *world) advertisedPathWorks(r *router, p mpte.CandidatePath, down func(mpte.LinkName) bool) bool {
	return slices.ContainsFunc(slices.Concat(p.Lists, w.rib[twin(p.PathKey)].Lists), func(l mpte.WeightedList) bool {
		at, bsid, cut := w.follow(r, l.SIDs, down)
		return !cut && (!bsid.IsValid() || w.advertisedPathWorks(at, w.rib[at.bound[bsid]], down))
	})
}

func (w *world) walk(r *router, p *installed, done map[*installed]bool) {
	if finished, entered := done[p]; entered {
		if !finished {
			w.violate("loop through BSID %s at %s", p.BSID, r.node.Name)
		}
		return
	}
	done[p] = false
	for _, l := range p.Lists {
		at, bsid, _ := w.follow(r, l.SIDs, nil)
		if !bsid.IsValid() {
			if !w.egresses[p.group][at.node.Name] {
				w.violate("%s delivers at %s, which is not its egress", p.group, at.node.Name)
			}
			continue
		}
		holders := slices.DeleteFunc(slices.Clone(at.lingering), func(q *installed) bool { return q.BSID != bsid || q.excused })
		for _, current := range at.policies {
			if current.BSID == bsid && !current.excused {
				holders = append(holders, current)
			}
		}
		if at.holder(bsid) == nil && !at.lost[bsid] {
			w.violate("black hole: %s colour %d at %s points to BSID %s, which %s does not have", p.group, p.Color, r.node.Name, bsid, at.node.Name)
		}
		for _, next := range holders {
			if !next.ingress && next.group != p.group {
				w.violate("%s runs into a junction of %s at %s", p.group, next.group, at.node.Name)
			}
			w.walk(at, next, done)
		}
	}
	done[p] = true
}
