package rollout

import (
	"cmp"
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
	if e := m.entryOf(r.PathKey); e != nil && e.reportedBy(&r) {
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
	if e := m.entryOf(key.PathKey); e != nil {
		m.awake[e.group] = true
	}
}

// entryOf returns the entry that has key as either of its paths, or nil.
func (m *Machine) entryOf(key mpte.PathKey) *entry {
	return cmp.Or(m.entries[key], m.entries[backupKey(key)])
}

// reportedBy reports whether r, which has e's key, comes from e's headend.
func (e *entry) reportedBy(r *mpte.Report) bool {
	h := e.Headend
	return !r.Foreign && (r.RouterID == h.RouterID || r.RouterID6 == h.RouterID || r.BGPID == h.BGPID ||
		// Named by an IPv6 router ID alone: the distinguisher has already told headends apart.
		!r.RouterID.IsValid() && !r.BGPID.IsValid() && h.RouterID.Is4())
}

func (m *Machine) reportsOf(e *entry) []mpte.Report { return e.own(m.reports[e.Key]) }

func (m *Machine) backupReportsOf(e *entry) []mpte.Report { return e.own(m.reports[backupKey(e.Key)]) }

func (e *entry) own(reports []mpte.Report) []mpte.Report {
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
	repairing := m.repairing(e)
	v := e.weigh(m.reportsOf(e), 0, func(r *mpte.Report) string { return e.objection(r, repairing) })
	reports := m.backupReportsOf(e)
	switch backups := e.Sent.backups(); {
	case !v.confirmed || backups == nil && len(reports) == 0:
		return v
	case backups == nil:
		return verdict{reason: "it still reports the backups that were withdrawn"}
	}
	second := e.weigh(reports, backupDiscount, e.backupObjection)
	if !second.confirmed {
		return verdict{refused: second.refused, reason: "of the backups: " + second.reason}
	}
	return v
}

// weigh judges the reports of one of e's paths, whose preference is lower by discount.
func (e *entry) weigh(reports []mpte.Report, discount mpte.Preference, objection func(*mpte.Report) string) verdict {
	v := verdict{reason: "no state report"}
	for _, r := range reports {
		current := r.Preference+discount == e.preference()
		if !current && ours(r.Preference+discount) {
			if !v.refused {
				v.reason = "it still reports an earlier update"
			}
			continue
		}
		reason := objection(&r)
		if reason == "" {
			return verdict{confirmed: true, bsid: cmp.Or(r.BSID, e.BSID)}
		}
		answered := current || e.fresh
		v = verdict{reason: reason, refused: answered, taken: answered && r.BSIDUnavailable && !e.ByNode}
	}
	return v
}

// objection says how r differs from a policy that forwards as sent, or "" if it does not.
// Lists that stop working after they were confirmed are the network's fault, not the node's.
func (e *entry) objection(r *mpte.Report, repairing bool) string {
	lists, known := e.Sent.primaries(), e.confirmed || e.unheard
	switch {
	case r.BSIDUnavailable && e.relabels >= maxRelabels:
		return fmt.Sprintf("it has refused %d BSIDs in a row: check its bsids range or locator, and that it forwards %s", e.relabels+1, e.DataPlane)
	case r.BSIDUnavailable:
		return fmt.Sprintf("it reports BSID %s as taken", e.BSID)
	case !r.Evaluated:
		return "it has not evaluated the policy"
	case allDown(r) && reportsLists(r, lists) && (known || repairing):
		return ""
	case allDown(r):
		return "it reports every list down"
	case !r.Valid:
		return "it reports the policy invalid"
	case !r.Active:
		return "it reports the policy inactive"
	case e.ByNode && e.Role == mpte.RoleJunction && !r.BSID.IsValid():
		return "it has allocated no BSID"
	case !e.ByNode && r.BSID != e.BSID:
		return fmt.Sprintf("it reports BSID %s, not %s", r.BSID, e.BSID)
	}
	return e.listObjection(r, lists)
}

// backupObjection is objection for the second path, which need not be active, nor hold the BSID.
func (e *entry) backupObjection(r *mpte.Report) string {
	if !r.Evaluated || !r.Valid && !allDown(r) {
		return "it reports them invalid"
	}
	return e.listObjection(r, e.Sent.backups())
}

func (e *entry) listObjection(r *mpte.Report, lists []BoundList) string {
	if !reportsLists(r, lists) {
		return "it reports other lists or weights than were sent"
	}
	for _, l := range r.Lists {
		if !l.Valid && !l.Down && !e.confirmed {
			return fmt.Sprintf("it reports list %v invalid", l.SIDs)
		}
	}
	return ""
}

func allDown(r *mpte.Report) bool {
	return len(r.Lists) > 0 && !slices.ContainsFunc(r.Lists, func(l mpte.ReportedList) bool { return !l.Down })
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
	if e.confirmed || e.unheard || e.timer || m.repairing(e) {
		return true
	}
	for _, r := range m.reportsOf(e) {
		for c := range e.contents() {
			if r.Active && r.Valid && r.BSID == e.BSID && reportsLists(&r, c.primaries()) {
				return true
			}
		}
	}
	return false
}

// reportedDown reports whether e's headend has taken l out of use.
func (m *Machine) reportedDown(e *entry, l *BoundList) bool {
	reports := m.reportsOf(e)
	if l.Backup {
		reports = m.backupReportsOf(e)
	}
	for _, r := range reports {
		for _, reported := range r.Lists {
			if (reported.Down || !reported.Valid) && l.is(reported.WeightedList) {
				return true
			}
		}
	}
	return false
}

// silenced reports whether e's headend has taken all its lists out of use.
func (m *Machine) silenced(e *entry) bool {
	return e.advertised() && !slices.ContainsFunc(e.Sent.Lists, func(l BoundList) bool { return !m.reportedDown(e, &l) })
}
