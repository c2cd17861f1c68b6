package rollout_test

import (
	"reflect"
	"slices"
	"time"

	"github.com/mpte-sr/gobgp-mpte/mpte"
)

// detection is how long the routers' probes take to notice a change.
const detection = 75 * time.Millisecond

// twin returns the NLRI of a policy's other candidate path.
func twin(key mpte.PathKey) mpte.PathKey {
	key.Distinguisher = ^key.Distinguisher
	return key
}

// isBackup tells the second candidate path by its preference, which like the first's is above an operator's fallback.
func isBackup(p mpte.CandidatePath) bool {
	return mpte.DefaultPreference < p.Preference && p.Preference <= 132
}

func (p *installed) backup() bool { return isBackup(p.CandidatePath) }

// setHole has a link drop packets, or stop doing so, and tells nobody.
func (w *world) setHole(name mpte.LinkName, open bool) {
	if w.holes[name] = true; !open {
		delete(w.holes, name)
	}
	w.reprobe()
}

// reprobe has every router report what its probes now find.
func (w *world) reprobe() {
	if !w.probing || w.probeDue {
		return
	}
	w.probeDue = true
	w.after(detection, func() {
		w.probeDue = false
		for _, n := range w.whole.Nodes() {
			r := w.routers[n.Name]
			for _, key := range sortedKeys(r.policies) {
				if report := r.assess(r.policies[key]); !reflect.DeepEqual(report, r.state[key]) {
					r.report(key, &report)
				}
			}
		}
	})
}

// assess returns the report of a path that r has installed.
func (r *router) assess(p *installed) mpte.Report {
	report := mpte.Report{ReportKey: mpte.ReportKey{PathKey: p.PathKey, RouterID: r.node.RouterID}, Preference: p.Preference, Evaluated: true}
	for _, l := range p.Lists {
		down := r.world.probing && r.world.loses(r, l)
		if p.misreported {
			l.Weight++
		}
		report.Lists, report.Valid = append(report.Lists, mpte.ReportedList{WeightedList: l, Valid: true, Down: down}), report.Valid || !down
	}
	first := r.policies[twin(p.PathKey)]
	report.Active = report.Valid && (!p.backup() || first == nil || r.world.probing && r.world.pathDrops(r, first))
	if report.Active || !p.backup() {
		report.BSID = p.BSID
	}
	return report
}

// drops reports whether any traffic that enters a policy now is lost. p is either of its paths.
func (w *world) drops(r *router, p *installed) bool {
	if p == nil {
		return true
	}
	other := r.policies[twin(p.PathKey)]
	return w.pathDrops(r, p) && (!w.probing || other == nil || w.pathDrops(r, other))
}

// pathDrops is drops for one candidate path. A router that probes uses only the lists that work.
func (w *world) pathDrops(r *router, p *installed) bool {
	if w.probing {
		return !slices.ContainsFunc(p.Lists, func(l mpte.WeightedList) bool { return !w.loses(r, l) })
	}
	return slices.ContainsFunc(p.Lists, func(l mpte.WeightedList) bool { return w.loses(r, l) })
}

func (w *world) loses(r *router, l mpte.WeightedList) bool {
	if w.depth++; w.depth > 64 {
		w.violate("loop through list %v at %s", l.SIDs, r.node.Name)
	}
	defer func() { w.depth-- }()
	at, bsid, cut := w.follow(r, l.SIDs, func(name mpte.LinkName) bool { return w.down[name] || w.holes[name] })
	return cut || w.routedIntoHole(r, l.SIDs) || bsid.IsValid() && w.drops(at, at.holder(bsid))
}

// routedIntoHole reports whether the IGP takes one of the Node SIDs of a list across a hole.
func (w *world) routedIntoHole(at *router, sids []mpte.SID) bool {
	for i := 0; i < len(sids) && len(w.holes) > 0; i++ {
		if _, global := at.node.SRGB.Index(sids[i].Label); !global && !slices.ContainsFunc(w.whole.LinksFrom(at.node.Name), func(l *mpte.Link) bool { return l.HasSID(sids[i]) }) {
			break
		}
		next, _, _ := w.follow(at, sids[i:i+1], nil)
		if _, global := at.node.SRGB.Index(sids[i].Label); global {
			from, to := w.distances(at.node.Name), w.distances(next.node.Name)
			for _, l := range w.whole.Links() {
				if w.holes[l.Name] && !w.down[l.Name] && from[l.From]+l.Metric+to[l.To] == from[next.node.Name] {
					return true
				}
			}
		}
		at = next
	}
	return false
}

// distances returns the IGP's distance to each node. Metrics are the same both ways.
func (w *world) distances(from mpte.NodeID) map[mpte.NodeID]mpte.Cost {
	d := map[mpte.NodeID]mpte.Cost{}
	for _, n := range w.whole.Nodes() {
		d[n.Name] = mpte.Unbounded
	}
	d[from] = 0
	for again := true; again; {
		again = false
		for _, l := range w.whole.Links() {
			if !w.down[l.Name] && d[l.From]+l.Metric < d[l.To] {
				d[l.To], again = d[l.From]+l.Metric, true
			}
		}
	}
	return d
}
