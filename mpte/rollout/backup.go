package rollout

import (
	"fmt"
	"slices"

	"github.com/mpte-sr/gobgp-mpte/mpte"
)

// A policy's backups travel as a second candidate path, with the same BSID and
// a lower preference. The headend turns to it when the first has no valid list
// (RFC 9256 section 2.9).

// backupKey returns the NLRI of the second path, given that of the first, and the reverse.
func backupKey(key mpte.PathKey) mpte.PathKey {
	key.Distinguisher = ^key.Distinguisher
	return key
}

// backupDiscount is how far the second path's preference lies below the first's.
const backupDiscount = preferenceSpan

func isBackup(l BoundList) bool { return l.Backup }

// backups returns the lists of c's second path. They come last in c.Lists.
func (c Content) backups() []BoundList {
	if i := slices.IndexFunc(c.Lists, isBackup); i >= 0 {
		return c.Lists[i:]
	}
	return nil
}

// primaries returns the lists of c's first path. Once pruning has left only
// backups they are on both paths, since a headend that does not probe would stay on the first.
func (c Content) primaries() []BoundList {
	if n := len(c.Lists) - len(c.backups()); n > 0 {
		return c.Lists[:n]
	}
	return c.Lists
}

// promoted reports whether c has nothing but backups.
func (c Content) promoted() bool { return len(c.Lists) > 0 && c.Lists[0].Backup }

// everyList returns p's lists and then its backups, not yet bound.
func everyList(p *mpte.Policy) []BoundList {
	lists := make([]BoundList, 0, len(p.Lists)+len(p.Backups))
	for i, l := range slices.Concat(p.Lists, p.Backups) {
		lists = append(lists, BoundList{SegmentList: l, Backup: i >= len(p.Lists)})
	}
	return lists
}

// keepBackups returns content, with the backups of e if it has none of its own
// and the node has yet to confirm its lists. The node may be repairing, and the
// withdrawal of the second path could overtake the update of the first.
func (m *Machine) keepBackups(e *entry, content Content) Content {
	old := e.Sent.backups()
	if len(old) == 0 || len(content.backups()) > 0 ||
		e.confirmed && slices.EqualFunc(e.Sent.primaries(), content.Lists, sameSignal) {
		return content
	}
	content.Lists = slices.Clip(content.Lists)
	for _, l := range old {
		if m.listHealth(&l) > severed {
			content.Lists = append(content.Lists, l)
		}
	}
	return content
}

// repairing reports whether e's headend says that it forwards on the second path.
func (m *Machine) repairing(e *entry) bool {
	return slices.ContainsFunc(m.backupReportsOf(e), func(r mpte.Report) bool { return r.Active && r.Valid && r.BSID == e.BSID }) &&
		!slices.ContainsFunc(m.reportsOf(e), func(r mpte.Report) bool { return r.Active })
}

// checkBackupKeys refuses a target in which one headend's second path would have the NLRI of another's first.
func (m *Machine) checkBackupKeys(t *Target) error {
	if !slices.ContainsFunc(t.policies(), func(p mpte.Policy) bool { return len(p.Backups) > 0 }) {
		return nil
	}
	holders := map[mpte.PathKey]mpte.NodeID{}
	for i, p := range t.policies() {
		key := t.key(&t.Plan.Policies[i])
		holders[key] = p.Headend.Name
		other, clash := holders[backupKey(key)]
		if e := m.entries[backupKey(key)]; e != nil {
			other, clash = e.Headend.Name, true
		}
		if clash {
			return fmt.Errorf("the BGP identifier of %s is the complement of that of %s, so their backups cannot be told apart: renumber one, or take protect out", p.Headend.Name, other)
		}
	}
	return nil
}
