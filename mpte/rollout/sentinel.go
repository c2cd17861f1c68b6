package rollout

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/mpte-sr/gobgp-mpte/mpte"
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
)

type sentinel struct {
	entry // with a group of its own, which holds its colour
	// wanted and accused are set afresh at each Step: some list that is down
	// crosses it, and nothing else explains why that list is down.
	wanted, accused bool
	blamed          bool      // its hops are avoided
	clearAt         time.Time // when that ends, if it stays up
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

// watch is what the Machine knows of failures that only reports show.
type watch struct {
	ailing    groupSet // with a list reported down
	sentinels map[sentinelID]*sentinel
	// silent counts, for each link, the sentinels that blame it.
	silent map[mpte.LinkName]int
	wake   time.Time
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

// noteDownLists records whether g has lists that are reported down, and since when.
func (m *Machine) noteDownLists(g *group) {
	delete(m.watch.ailing, g)
	for _, e := range g.entries {
		if !slices.ContainsFunc(e.Sent.Lists, func(l BoundList) bool { return m.reportedDown(e, &l) }) {
			e.downSince = time.Time{}
			continue
		}
		if m.watch.ailing[g] = true; e.downSince.IsZero() {
			e.downSince = m.now
		}
	}
}

// keepWatch posts sentinels for the lists that are down, and acts on their reports.
func (m *Machine) keepWatch(out *Output) {
	w := &m.watch
	w.wake = time.Time{}
	for _, s := range w.sentinels {
		s.wanted, s.accused = false, false
	}
	for _, g := range w.ailing.sorted() {
		for _, e := range g.entries {
			for i := range e.Sent.Lists {
				if l := &e.Sent.Lists[i]; !e.downSince.IsZero() && m.reportedDown(e, l) && m.network.transport(&l.SegmentList) == intact {
					m.investigate(e, l, out)
				}
			}
		}
	}
	for _, s := range w.sorted() {
		moot := len(m.groups) == 0 || m.network.transport(&s.list().SegmentList) != intact
		switch {
		case !moot && (s.accused || m.reportedDown(&s.entry, s.list())):
			m.blame(s)
		case s.blamed && !moot && !m.hasHealed(s):
		default:
			if m.acquit(s); !s.wanted {
				m.dismiss(s, out)
			}
		}
	}
}

// investigate posts a sentinel on each link of l. If they find nothing, and the
// fault does not lie further on, it is l's whole path that is accused.
func (m *Machine) investigate(e *entry, l *BoundList, out *Output) {
	var unchecked []mpte.Hop
	for _, hop := range l.Hops {
		s := m.postOnLink(hop, e, out)
		switch {
		case s != nil && m.reportedDown(&s.entry, s.list()):
			return
		case s == nil || len(m.reportsOf(&s.entry)) == 0:
			unchecked = append(unchecked, hop)
		}
	}
	m.pass++
	if m.listHealth(l) == severed || !m.watch.due(m.now, e.downSince.Add(m.cfg.Timeout)) {
		return
	}
	path := mpte.SegmentList{Weight: 1, Segments: l.Segments, To: l.To, Hops: l.Hops}
	if len(unchecked) > 0 {
		path.Hops = unchecked
	}
	if s := m.post(e.Headend, e, path, out); s != nil {
		s.accused = true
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
		spare := int(m.cfg.Colors.Last-m.cfg.Colors.First) + 1 - maxVersions*len(m.groups)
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
	delete(m.colors, s.Key.Color)
	out.Delete, out.Withdraw = append(out.Delete, s.group.name), append(out.Withdraw, s.Key)
}

// blame has tunnels routed around the hops of s.
func (m *Machine) blame(s *sentinel) {
	if s.clearAt = (time.Time{}); s.blamed {
		return
	}
	s.blamed = true
	for _, hop := range s.list().Hops {
		if m.watch.silent[hop.Link]++; m.watch.silent[hop.Link] == 1 {
			m.noteFailure(hop.Link)
			m.log(EventNetwork, nil, s.Headend.Name, fmt.Sprintf("link %s is avoided: %s reports no answer across it, though BGP-LS has it up", hop.Link, s.Headend.Name))
			m.moveOff(mpte.Element{Link: hop.Link})
		}
	}
}

// hasHealed reports whether s has been up for as long as a link that flaps so often is damped.
func (m *Machine) hasHealed(s *sentinel) bool {
	if s.clearAt.IsZero() {
		flaps := 1
		if f := m.network.flaps[s.list().Hops[0].Link]; f != nil {
			flaps = f.count
		}
		s.clearAt = m.now.Add(doubled(m.cfg.Damping, flaps))
	}
	return m.watch.due(m.now, s.clearAt)
}

// acquit reverses blame.
func (m *Machine) acquit(s *sentinel) {
	if !s.blamed {
		return
	}
	s.blamed, s.clearAt = false, time.Time{}
	for _, hop := range s.list().Hops {
		if m.watch.silent[hop.Link]--; m.watch.silent[hop.Link] == 0 {
			delete(m.watch.silent, hop.Link)
			m.log(EventNetwork, nil, s.Headend.Name, fmt.Sprintf("link %s is no longer avoided for want of an answer", hop.Link))
			m.planner.epoch++
			m.replanAll()
		}
	}
}

// due reports whether at has come, and otherwise asks for a Step then.
func (w *watch) due(now, at time.Time) bool {
	if at.After(now) {
		w.wake = earliest(w.wake, at)
	}
	return !at.After(now)
}

// Silent lists the links that are avoided because probes across them fail, though the topology has them up.
func (m *Machine) Silent() []mpte.LinkName { return slices.Sorted(maps.Keys(m.watch.silent)) }
