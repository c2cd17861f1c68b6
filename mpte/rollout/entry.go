package rollout

import (
	"fmt"
	"iter"
	"slices"
	"time"

	"github.com/mpte-sr/gobgp-mpte/mpte"
)

// entry is an Entry and what is known of it since the Machine started. Its
// lists are shared with stored records, so they are replaced and never edited.
type entry struct {
	Entry
	group *group

	// confirmed is set while the node is known to have taken Sent, be that
	// lists or a withdrawal.
	confirmed bool
	// expiries holds, for each of Earlier, when the node will have stopped using
	// it. It is zero until something later is confirmed.
	expiries []time.Time

	timer     bool      // the node cannot report
	unheard   bool      // it was sent before a restart, and has had no report nor timeout since
	fresh     bool      // a report has come since the last send
	seenLast  bool      // the node had confirmed the last lists before their withdrawal
	deadline  time.Time // of this attempt; zero if its clock has not started
	attempts  int       // that timed out or were refused, in a row
	relabels  int
	failed    bool   // it has used up its retries
	fault     string // why it is not confirmed
	outage    outage
	downSince time.Time // when its headend began to report lists down; zero if it reports none

	// Set by each reconciliation.
	progress progress
	health   health
	healthAt uint64
	offered  offer
}

// Each send of a route carries the next of preferenceSpan preferences. That
// makes a retry a new UPDATE, which BGP would otherwise suppress, and dates the
// reports that echo it. The span, and that of backups below it, lie strictly
// between the customary 100 and 200, so that a path never changes rank against an operator's own.
const (
	firstPreference = mpte.DefaultPreference + 1 + backupDiscount
	preferenceSpan  = 32
)

// maxRelabels bounds the search for a label that a node will accept.
const maxRelabels = 64

func (e *entry) preference() mpte.Preference {
	return firstPreference + mpte.Preference((e.Serial-1)%preferenceSpan)
}

func ours(p mpte.Preference) bool { return firstPreference <= p && p < firstPreference+preferenceSpan }

func (e *entry) advertised() bool { return len(e.Sent.Lists) > 0 }

// contents yields all that the node may be using.
func (e *entry) contents() iter.Seq[Content] {
	return func(yield func(Content) bool) {
		for _, c := range e.Earlier {
			if !yield(c) {
				return
			}
		}
		if e.advertised() {
			yield(e.Sent)
		}
	}
}

// candidatePaths returns the routes of e: none, the first path, or both.
func (e *entry) candidatePaths() (paths []mpte.CandidatePath) {
	if e.advertised() {
		paths = append(paths, e.candidatePath(e.Key, e.preference(), e.Sent.primaries()))
	}
	if backups := e.Sent.backups(); backups != nil {
		paths = append(paths, e.candidatePath(backupKey(e.Key), e.preference()-backupDiscount, backups))
	}
	return paths
}

func (e *entry) candidatePath(key mpte.PathKey, preference mpte.Preference, lists []BoundList) mpte.CandidatePath {
	path := mpte.CandidatePath{PathKey: key, Headend: e.Headend.BGPID, Preference: preference}
	if !e.ByNode {
		path.BSID, path.SpecifiedBSIDOnly = e.BSID, true
	}
	for i := range lists {
		path.Lists = append(path.Lists, lists[i].Signalled())
	}
	return path
}

// Signalled returns l as it goes on the wire.
func (l *BoundList) Signalled() mpte.WeightedList {
	sids := make([]mpte.SID, 0, len(l.Segments)+1)
	for _, s := range l.Segments {
		sids = append(sids, s.SID)
	}
	if l.BSID.IsValid() {
		sids = append(sids, l.BSID)
	}
	return mpte.WeightedList{Weight: l.Weight, SIDs: sids}
}

func sameSignal(a, b BoundList) bool {
	return a.Weight == b.Weight && a.BSID == b.BSID && a.Next == b.Next && a.Backup == b.Backup &&
		slices.EqualFunc(a.Segments, b.Segments, func(x, y mpte.Segment) bool { return x.SID == y.SID })
}

func sameList(a, b BoundList) bool {
	return sameSignal(a, b) && a.To == b.To && a.Length == b.Length &&
		slices.Equal(a.Segments, b.Segments) && slices.Equal(a.Hops, b.Hops)
}

// set makes content what e advertises, and reports whether that is news to the node.
func (m *Machine) set(e *entry, content Content) bool {
	if slices.EqualFunc(e.Sent.Lists, content.Lists, sameSignal) {
		if e.Sent.Version != content.Version || !slices.EqualFunc(e.Sent.Lists, content.Lists, sameList) {
			e.Sent = content
			m.store(e.group)
		}
		return false
	}
	e.forget(func(i int) bool { return slices.EqualFunc(e.Earlier[i].Lists, content.Lists, sameSignal) })
	if e.advertised() {
		e.Earlier, e.expiries = append(slices.Clip(e.Earlier), e.Sent), append(e.expiries, time.Time{})
	}
	m.resent[e.Key] = m.resent[e.Key] || e.Sent.backups() != nil
	e.seenLast = e.confirmed
	e.Sent = content
	if !e.failed {
		e.attempts = 0
	}
	m.send(e)
	return true
}

// send puts Sent on the wire and starts to wait for the node.
func (m *Machine) send(e *entry) {
	if e.Serial == 0 {
		e.Serial = m.serialBefore(e)
	}
	e.Serial++
	e.confirmed, e.fresh, e.deadline = false, false, time.Time{}
	m.resent[e.Key] = m.resent[e.Key] || e.Sent.backups() != nil
	m.store(e.group)
	m.expired(e)
	m.pass++
}

// serialBefore is where a new entry's count starts. Its NLRI may have been used
// before, and a report from then must not pass for an answer.
func (m *Machine) serialBefore(e *entry) uint32 {
	for _, r := range m.reportsOf(e) {
		if ours(r.Preference) {
			return uint32(r.Preference-firstPreference) + 1
		}
	}
	var serial uint32
	for _, other := range e.group.entries {
		serial = max(serial, other.Serial%preferenceSpan)
	}
	return serial
}

// expired starts the clock of e's attempt if need be, and reports whether it has run out.
func (m *Machine) expired(e *entry) bool {
	if e.deadline.IsZero() {
		wait := m.cfg.Timeout
		if e.timer {
			wait = m.cfg.Assume
		} else if e.failed && e.advertised() {
			wait = max(wait, doubled(m.cfg.Backoff, e.attempts-m.cfg.Retries))
		}
		e.deadline = m.now.Add(max(wait, time.Millisecond))
	}
	return m.due(e.group, e.deadline)
}

// forget drops the Earlier contents whose index gone picks.
func (e *entry) forget(gone func(int) bool) bool {
	var earlier []Content
	var expiries []time.Time
	for i, c := range e.Earlier {
		if !gone(i) {
			earlier, expiries = append(earlier, c), append(expiries, e.expiries[i])
		}
	}
	if len(earlier) == len(e.Earlier) {
		return false
	}
	e.Earlier, e.expiries = earlier, expiries
	return true
}

// observe updates what is known of e from its reports and the time.
func (m *Machine) observe(e *entry) {
	if n := m.network.topology.Node(e.Headend.Name); n != nil {
		e.timer = n.Confirm == mpte.ConfirmTimer
	}
	switch {
	case e.Serial == 0:
	case !e.advertised():
		m.observeWithdrawal(e)
	case e.timer:
		if !e.confirmed && m.expired(e) {
			m.confirm(e, "assumed, by timer")
		}
	default:
		m.observeReports(e)
	}
	if e.confirmed {
		m.expireEarlier(e)
	}
}

func (m *Machine) confirm(e *entry, how string) {
	if !e.unheard {
		m.logEntry(EventConfirmed, e, how)
	}
	e.confirmed, e.unheard, e.failed = true, false, false
	e.attempts, e.relabels, e.fault, e.deadline = 0, 0, "", time.Time{}
}

func (m *Machine) observeWithdrawal(e *entry) {
	if e.confirmed {
		return
	}
	reported := len(m.reportsOf(e))+len(m.backupReportsOf(e)) > 0 && !e.timer
	switch {
	case !reported && e.seenLast && !e.timer:
	case !m.expired(e):
		return
	case reported && e.Role == mpte.RoleIngress && m.network.reachable(e.Headend.Name):
		// Traffic enters here, so all that it points to must stay.
		e.fault = "it still reports the withdrawn policy"
		return
	}
	e.unheard = true // a withdrawal is logged as removed, not as confirmed
	m.confirm(e, "")
}

func (m *Machine) observeReports(e *entry) {
	v := m.judge(e)
	if v.confirmed {
		if e.ByNode && e.BSID != v.bsid {
			e.BSID = v.bsid
			m.store(e.group)
		}
		if !e.confirmed {
			m.confirm(e, "reported active")
		}
		return
	}
	if e.fault == "" || v.refused || !e.failed && e.attempts == 0 {
		e.fault = v.reason
	}
	switch {
	case v.taken && e.relabels < maxRelabels && m.relabel(e):
	case e.confirmed:
		m.logEntry(EventDrift, e, v.reason+"; sending it again")
		m.send(e)
	default:
		m.retry(e, v.refused)
	}
}

// retry sends e again once its attempt is over. A refusal shortens the attempt,
// and leaves a router that is still resolving the path time to change its mind.
func (m *Machine) retry(e *entry, refused bool) {
	if !m.expired(e) && refused && !e.failed {
		e.deadline = earliest(e.deadline, m.now.Add(m.cfg.Timeout/5))
	}
	if !m.expired(e) {
		return
	}
	e.unheard = false
	e.attempts++
	if e.attempts > m.cfg.Retries && !e.failed {
		e.failed, e.deadline = true, time.Time{}
		m.expired(e)
		m.logEntry(EventFailed, e, fmt.Sprintf("%s, after %d attempts", e.fault, e.attempts))
		if !e.group.rolling() {
			m.replan(e.group, urgent)
		}
		return
	}
	m.logEntry(EventRetried, e, e.fault)
	m.send(e)
}

// expireEarlier lets go of replaced lists once the hold has passed. A junction
// is withdrawn only after traffic has left it, so it needs no hold of its own then.
func (m *Machine) expireEarlier(e *entry) {
	if len(e.Earlier) == 0 {
		return
	}
	hold := m.cfg.Hold
	if e.Role == mpte.RoleJunction && !e.advertised() {
		hold = 0
	}
	for i, at := range e.expiries {
		if at.IsZero() || hold == 0 {
			e.expiries[i] = m.now.Add(hold)
		}
	}
	if e.forget(func(i int) bool { return m.due(e.group, e.expiries[i]) }) {
		m.store(e.group)
	}
}
