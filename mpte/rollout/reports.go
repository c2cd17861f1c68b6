package rollout

import (
	"fmt"
	"slices"

	"github.com/mpte-sr/gobgp-mpte/mpte"
)

// Report tells the Machine of a new or changed state report, of any policy.
// Those of other people's policies show which labels are taken.
func (m *Machine) Report(r mpte.Report) {
	m.ReportGone(r.ReportKey)
	m.reports[r.PathKey] = append(m.reports[r.PathKey], r)
	m.labels.reported(&r, 1)
	if e := m.entries[r.PathKey]; e != nil && e.reportedBy(&r) {
		e.fresh = true
	}
}

// ReportGone tells the Machine that a state report was withdrawn.
func (m *Machine) ReportGone(key mpte.ReportKey) {
	reports := m.reports[key.PathKey]
	if i := slices.IndexFunc(reports, func(r mpte.Report) bool { return r.ReportKey == key }); i >= 0 {
		m.labels.reported(&reports[i], -1)
		if m.reports[key.PathKey] = slices.Delete(reports, i, i+1); len(reports) == 1 {
			delete(m.reports, key.PathKey)
		}
	}
	if e := m.entries[key.PathKey]; e != nil {
		m.awake[e.group] = true
	}
}

// reportedBy reports whether r, which has e's key, comes from e's headend.
func (e *entry) reportedBy(r *mpte.Report) bool {
	h := e.Headend
	return !r.Foreign && (r.RouterID == h.RouterID || r.RouterID6 == h.RouterID || r.BGPID == h.BGPID ||
		// Named by an IPv6 router ID alone: the distinguisher has already told headends apart.
		!r.RouterID.IsValid() && !r.BGPID.IsValid() && h.RouterID.Is4())
}

func (m *Machine) reportsOf(e *entry) []mpte.Report {
	reports := m.reports[e.Key]
	other := func(r mpte.Report) bool { return !e.reportedBy(&r) }
	if slices.ContainsFunc(reports, other) {
		return slices.DeleteFunc(slices.Clone(reports), other)
	}
	return reports
}

// verdict is what the reports say of the last send.
type verdict struct {
	confirmed bool
	bsid      mpte.SID
	refused   bool // the node has answered this send, and not as asked
	taken     bool
	reason    string
}

func (m *Machine) judge(e *entry) verdict {
	v := verdict{reason: "no state report"}
	for _, r := range m.reportsOf(e) {
		current := r.Preference == e.preference()
		if !current && ours(r.Preference) {
			if !v.refused {
				v.reason = "it still reports an earlier update"
			}
			continue
		}
		reason := e.objection(&r)
		if reason == "" {
			return verdict{confirmed: true, bsid: r.BSID}
		}
		answered := current || e.fresh
		v = verdict{reason: reason, refused: answered, taken: answered && r.BSIDUnavailable && !e.ByNode}
	}
	return v
}

// objection says how r differs from a policy that forwards as sent, or "" if it does not.
func (e *entry) objection(r *mpte.Report) string {
	switch {
	case r.BSIDUnavailable:
		return fmt.Sprintf("it reports BSID %s as taken", e.BSID)
	case !r.Evaluated:
		return "it has not evaluated the policy"
	case !r.Valid:
		return "it reports the policy invalid"
	case !r.Active:
		return "it reports the policy inactive"
	case e.ByNode && e.Role == mpte.RoleJunction && !r.BSID.IsValid():
		return "it has allocated no BSID"
	case !e.ByNode && r.BSID != e.BSID:
		return fmt.Sprintf("it reports BSID %s, not %s", r.BSID, e.BSID)
	case !reportsLists(r, e.Sent.Lists):
		return "it reports other lists or weights than were sent"
	}
	// A list that stops working after it was confirmed is the network's fault, not the node's.
	for _, l := range r.Lists {
		if !l.Valid && !l.Down && !e.confirmed {
			return fmt.Sprintf("it reports list %v invalid", l.SIDs)
		}
	}
	return ""
}

// reportsLists reports whether r has exactly these lists, in any order.
func reportsLists(r *mpte.Report, lists []BoundList) bool {
	if len(r.Lists) != len(lists) {
		return false
	}
	matched := make([]bool, len(lists))
next:
	for i := range lists {
		for j := range r.Lists {
			if !matched[j] && lists[i].is(r.Lists[j].WeightedList) {
				matched[j] = true
				continue next
			}
		}
		return false
	}
	return true
}

// is reports whether l is signalled as w.
func (l *BoundList) is(w mpte.WeightedList) bool {
	sids := w.SIDs
	if l.BSID.IsValid() {
		if len(sids) == 0 || sids[len(sids)-1] != l.BSID {
			return false
		}
		sids = sids[:len(sids)-1]
	}
	return l.Weight == w.Weight && slices.EqualFunc(l.Segments, sids, func(s mpte.Segment, sid mpte.SID) bool { return s.SID == sid })
}

// forwarding reports whether, for all we know, the node binds e's BSID to lists
// that we sent, though perhaps not the latest.
func (m *Machine) forwarding(e *entry) bool {
	if !e.advertised() {
		return false
	}
	if e.confirmed || e.unheard || e.timer {
		return true
	}
	for _, r := range m.reportsOf(e) {
		for c := range e.contents() {
			if r.Active && r.Valid && r.BSID == e.BSID && reportsLists(&r, c.Lists) {
				return true
			}
		}
	}
	return false
}

// reportedDown reports whether e's headend has taken l out of use.
func (m *Machine) reportedDown(e *entry, l *BoundList) bool {
	for _, r := range m.reportsOf(e) {
		for _, reported := range r.Lists {
			if (reported.Down || !reported.Valid) && l.is(reported.WeightedList) {
				return true
			}
		}
	}
	return false
}
