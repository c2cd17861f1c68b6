package rollout

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/mpte/internal/compile"
)

// A list that its headend reports down is a failure that BGP-LS may never show.
// It does not say which link is broken, and once tunnels have moved nothing
// would say when that heals. A sentinel does both: it is a policy of one list
// that no traffic uses, which its headend probes and reports like any other.

const (
	roleSentinel mpte.Role = "sentinel"
	// sentinelPrefix starts the Group of a sentinel's Record. No tunnel's name can hold a tab.
	sentinelPrefix = "sentinel\t"
	maxSentinels   = 4096
	// maxWays bounds the paths that are watched for one list.
	maxWays = 16
)

type sentinel struct {
	entry // with a group of its own, which holds its colour

	// Set afresh at each Step.
	wanted    bool       // a list that is down crosses it
	explained bool       // another sentinel has found the broken link on its path
	accused   []mpte.Hop // are down, for all that is known

	blamed  []mpte.Hop // are avoided
	clearAt time.Time  // when that ends, if it stays up
}

// sentinelID is a headend and the SIDs that it pushes.
type sentinelID string

func idOf(h mpte.Headend, segments []mpte.Segment) sentinelID {
	var id strings.Builder
	id.WriteString(h.BGPID.String())
	for _, s := range segments {
		id.WriteString(" " + s.SID.String())
	}
	return sentinelID(id.String())
}

func (s *sentinel) list() *BoundList { return &s.Sent.Lists[0] }

func (s *sentinel) watchesLink() bool {
	return len(s.list().Segments) == 1 && s.list().Segments[0].Adjacency
}

// watch is what the Machine knows of failures that only reports show.
type watch struct {
	ailing    groupSet // with a list reported down
	sentinels map[sentinelID]*sentinel
	// silent counts, for each link, the sentinels that blame it.
	silent map[mpte.LinkName]int
	// leaving holds the colours of dismissed sentinels, oldest first, until their withdrawals have had time to arrive.
	leaving []leavingColor
	wake    time.Time
}

type leavingColor struct {
	color mpte.Color
	until time.Time
}

func (w *watch) sorted() []*sentinel {
	var sentinels []*sentinel
	for _, id := range slices.Sorted(maps.Keys(w.sentinels)) {
		sentinels = append(sentinels, w.sentinels[id])
	}
	return sentinels
}

func (m *Machine) addSentinel(stored Entry) *sentinel {
	s := &sentinel{entry: entry{Entry: stored}}
	s.group = &group{name: mpte.TunnelName(fmt.Sprint(sentinelPrefix, stored.Key.Color)), entries: []*entry{&s.entry}}
	m.watch.sentinels[idOf(s.Headend, s.list().Segments)], m.colors[s.Key.Color] = s, s.group
	return s
}

// noteDownLists records which of g's policies have lists reported down, and since when.
func (m *Machine) noteDownLists(g *group) {
	delete(m.watch.ailing, g)
	for _, e := range g.entries {
		now := outage{repairing: e.advertised() && m.repairing(e)}
		for i := range e.Sent.Lists {
			if m.reportedDown(e, &e.Sent.Lists[i]) {
				now.lists++
			}
		}
		if e.confirmed && e.advertised() && now != e.outage {
			m.logEntry(EventRepairing, e, now.describe(len(e.Sent.Lists)))
		}
		if e.outage = now; now.lists == 0 {
			e.downSince = time.Time{}
		} else if m.watch.ailing[g] = true; e.downSince.IsZero() {
			e.downSince = m.now
		}
	}
}

// outage is what a headend has done about a failure by itself.
type outage struct {
	lists     int // out of use, backups among them
	repairing bool
}

func (o outage) describe(sent int) string {
	switch {
	case o.repairing:
		return "its lists are down, and its backups carry the traffic"
	case o.lists > 0:
		return fmt.Sprintf("it reports %d of %s down", o.lists, count(sent, "list"))
	}
	return "its lists all work again"
}

// keepWatch posts sentinels for the lists that are down, and acts on their reports.
func (m *Machine) keepWatch(out *Output) {
	w := &m.watch
	w.wake = time.Time{}
	for _, s := range w.sentinels {
		s.wanted, s.explained, s.accused = false, false, nil
	}
	for _, g := range w.ailing.sorted() {
		for _, e := range g.entries {
			for i := 0; i < len(e.Sent.Lists) && !e.downSince.IsZero(); i++ {
				m.investigate(e, &e.Sent.Lists[i], out)
			}
		}
	}
	for _, s := range w.sorted() {
		if len(m.groups) > 0 && !s.watchesLink() {
			m.investigate(&s.entry, s.list(), out)
		}
	}
	for _, s := range w.sorted() {
		if s.watchesLink() && m.reportedDown(&s.entry, s.list()) {
			s.accused = s.list().Hops
		}
		moot := len(m.groups) == 0 || s.explained || m.network.transport(&s.list().SegmentList) != intact
		switch {
		case !moot && s.accused != nil:
			m.blame(s)
		case s.blamed != nil && !moot && !m.hasHealed(s):
		default:
			if m.acquit(s); moot || !s.wanted {
				m.dismiss(s, out)
			}
		}
	}
	m.freeColors()
}

// freeColors lets go of those of dismissed sentinels. A node that saw no withdrawal
// would take a junction of the same colour for an update, and might forward on the sentinel's list.
func (m *Machine) freeColors() {
	w := &m.watch
	for len(w.leaving) > 0 && w.due(m.now, w.leaving[0].until) {
		delete(m.colors, w.leaving[0].color)
		w.leaving = w.leaving[1:]
	}
}

// investigate looks for the fault on each way that l stands for, if it is down.
func (m *Machine) investigate(e *entry, l *BoundList, out *Output) {
	unanswered := e.Role == roleSentinel && len(m.reportsOf(e)) == 0
	if !unanswered && !m.reportedDown(e, l) || m.network.transport(&l.SegmentList) != intact {
		return
	}
	for _, way := range m.ways(e, l) {
		m.search(e, &way, unanswered, out)
	}
}

// ways returns l, continued through the junctions that cannot report, as far as e's headend can push.
// Such a junction fails the lists that lead to it, and nothing else tells of a fault beyond it.
func (m *Machine) ways(e *entry, l *BoundList) []BoundList {
	ways, depth := []BoundList{*l}, 0
	if n := m.network.topology.Node(e.Headend.Name); n != nil {
		depth = compile.MSD(n, e.DataPlane)
	}
	for i := 0; i < len(ways); {
		var longer []BoundList
		if way, next := ways[i], m.entries[ways[i].Next]; next != nil && next.timer {
			for _, rest := range next.Sent.Lists {
				if m.network.transport(&rest.SegmentList) == intact {
					rest.Segments, rest.Hops = slices.Concat(way.Segments, rest.Segments), slices.Concat(way.Hops, rest.Hops)
					longer = append(longer, rest)
				}
			}
		}
		if longer == nil || len(ways)-1+len(longer) > maxWays || slices.ContainsFunc(longer, func(way BoundList) bool { return len(way.Segments) > depth }) {
			i++
		} else {
			ways = slices.Replace(ways, i, i+1, longer...)
		}
	}
	return ways
}

// search posts a sentinel on each link of l. If they find nothing and the fault does not lie
// further on, a sentinel of l's own path accuses the links that could not be checked, or else all.
func (m *Machine) search(e *entry, l *BoundList, unanswered bool, out *Output) {
	var unchecked []mpte.Hop
	awaited := false
	for _, hop := range l.Hops {
		s := m.postOnLink(hop, e, out)
		switch {
		case s != nil && m.reportedDown(&s.entry, s.list()):
			if path := m.watch.sentinels[idOf(e.Headend, l.Segments)]; path != nil && path != s {
				path.explained = true
			}
			return
		case s == nil || len(m.reportsOf(&s.entry)) == 0:
			unchecked, awaited = append(unchecked, hop), awaited || s != nil
		}
	}
	wait := m.cfg.Timeout
	if unchecked != nil && !awaited {
		wait /= 5 // no sentinel has more to say, but BGP-LS may
	}
	m.pass++
	if unanswered || m.listHealth(l) == severed || !m.watch.due(m.now, e.downSince.Add(wait)) {
		return
	}
	if s := m.post(e.Headend, e, mpte.SegmentList{Weight: 1, Segments: l.Segments, To: l.To, Hops: l.Hops}, out); s != nil {
		if s.accused = unchecked; unchecked == nil {
			s.accused = l.Hops
		}
	}
}

// postOnLink returns the sentinel of one hop, or nil if its node cannot hold and report one.
func (m *Machine) postOnLink(hop mpte.Hop, like *entry, out *Output) *sentinel {
	n, link := m.network.topology.Node(hop.From), m.network.topology.Link(hop.ID())
	sid := mpte.SID{Label: link.AdjSID}
	if like.DataPlane == mpte.SRv6 {
		sid = mpte.SID{Addr: link.EndX}
	}
	if !sid.IsValid() || n.Incapable || n.Confirm != mpte.ConfirmReport {
		return nil
	}
	hop.Share = 1
	segment := mpte.Segment{SID: sid, From: hop.From, To: hop.To, Adjacency: true}
	return m.post(n.Headend(), like, mpte.SegmentList{Weight: 1, Segments: []mpte.Segment{segment}, To: hop.To, Hops: []mpte.Hop{hop}}, out)
}

// post returns the sentinel of a path, and sends it if it is new. It returns nil if there is no room for one.
func (m *Machine) post(h mpte.Headend, like *entry, path mpte.SegmentList, out *Output) *sentinel {
	s := m.watch.sentinels[idOf(h, path.Segments)]
	if s == nil {
		color, err := m.nextColor(m.globals.LastColor)
		// Repairs need colours more than sentinels do.
		spare := int(m.cfg.Colors.Last-m.cfg.Colors.First) + 1 - maxVersions*len(m.groups) - len(m.watch.leaving)
		if err != nil || len(m.watch.sentinels) >= min(maxSentinels, spare) {
			return nil
		}
		m.globals.LastColor, m.globalsDirty = color, true
		s = m.addSentinel(Entry{
			Key:     mpte.PathKey{Distinguisher: distinguisher(h), Color: color, Endpoint: unspecified(like.Key.Endpoint)},
			Headend: h, Role: roleSentinel, DataPlane: like.DataPlane, ByNode: true, Serial: 1,
			Sent: Content{Lists: []BoundList{{SegmentList: path}}},
		})
		out.Put, out.Advertise = append(out.Put, s.group.record()), append(out.Advertise, s.candidatePaths()...)
	}
	s.wanted = true
	return s
}

func (m *Machine) dismiss(s *sentinel, out *Output) {
	delete(m.watch.sentinels, idOf(s.Headend, s.list().Segments))
	m.watch.leaving = append(m.watch.leaving, leavingColor{s.Key.Color, m.now.Add(m.cfg.Timeout)})
	out.Delete, out.Withdraw = append(out.Delete, s.group.name), append(out.Withdraw, s.Key)
}

// blame has tunnels routed around the hops that s accuses.
func (m *Machine) blame(s *sentinel) {
	if s.clearAt = (time.Time{}); slices.EqualFunc(s.accused, s.blamed, func(a, b mpte.Hop) bool { return a.ID() == b.ID() }) {
		return
	}
	for _, hop := range s.accused {
		if m.watch.silent[hop.Link]++; m.watch.silent[hop.Link] == 1 {
			m.noteFailure(hop.Link)
			m.log(EventNetwork, nil, s.Headend.Name, fmt.Sprintf("link %s is avoided: %s reports no answer across it, though BGP-LS has it up", hop.Link, s.Headend.Name))
			for _, g := range m.moveOff(mpte.Element{Link: hop.Link}) {
				if g.lead() != nil {
					g.detours = append(g.detours, hop.Link)
				}
			}
		}
	}
	m.acquit(s)
	s.blamed = s.accused
}

// hasHealed reports whether s has been up for as long as a link that flaps so often is damped.
func (m *Machine) hasHealed(s *sentinel) bool {
	if s.clearAt.IsZero() {
		flaps := 1
		if f := m.network.flaps[s.blamed[0].Link]; f != nil {
			flaps = f.count
		}
		s.clearAt = m.now.Add(doubled(m.cfg.Damping, flaps))
	}
	return m.watch.due(m.now, s.clearAt)
}

// acquit reverses blame.
func (m *Machine) acquit(s *sentinel) {
	blamed := s.blamed
	s.blamed, s.clearAt = nil, time.Time{}
	for _, hop := range blamed {
		if m.watch.silent[hop.Link]--; m.watch.silent[hop.Link] == 0 {
			delete(m.watch.silent, hop.Link)
			m.log(EventNetwork, nil, s.Headend.Name, fmt.Sprintf("link %s is no longer avoided for want of an answer", hop.Link))
			m.returnTo(hop.Link)
		}
	}
}

// returnTo lets every tunnel use a link that was silent.
func (m *Machine) returnTo(link mpte.LinkName) {
	m.planner.epoch++
	for _, g := range m.allGroups() {
		if i := slices.Index(g.detours, link); i >= 0 {
			g.detours, m.visited[g] = slices.Delete(g.detours, i, i+1), true
			m.replan(g, urgent)
		}
		m.replan(g, background)
	}
}

// due reports whether at has come, and otherwise asks for a Step then.
func (w *watch) due(now, at time.Time) bool {
	if at.After(now) {
		w.wake = earliest(w.wake, at)
	}
	return !at.After(now)
}

// broken lists the silent links whose own sentinel is down. The others are only suspected.
func (m *Machine) broken() (links []mpte.LinkName) {
	for _, s := range m.watch.sorted() {
		if s.blamed != nil && s.watchesLink() && m.reportedDown(&s.entry, s.list()) {
			links = append(links, s.blamed[0].Link)
		}
	}
	return links
}

// Silent lists the links that are avoided because probes across them fail, though the topology has them up.
func (m *Machine) Silent() []mpte.LinkName { return slices.Sorted(maps.Keys(m.watch.silent)) }
