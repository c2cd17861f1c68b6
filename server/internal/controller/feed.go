package controller

import (
	"net/netip"
	"slices"
	"time"

	"github.com/mpte-sr/gobgp-mpte/internal/files"
	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/nlri"
	"github.com/mpte-sr/gobgp-mpte/plugin"
	"github.com/mpte-sr/gobgp-mpte/server/internal/lsdb"
)

const (
	// quietTime with no new route stands in for End-of-RIB from a peer without
	// graceful restart, which need not send one (RFC 4724 section 2).
	quietTime = time.Second
	// refillTime is how long routes may pause while a table refills. A reflector
	// that has restarted may send End-of-RIB before its own peers are back.
	refillTime = 3 * time.Second
	// patience bounds the waits for a promised End-of-RIB and for a table to refill.
	patience = 30 * time.Second
)

// FeedState is how far a peer's BGP-LS routes can be trusted.
type FeedState string

// The states of a feed.
const (
	FeedNone    FeedState = "none"
	FeedRefused FeedState = "not negotiated" // we offered BGP-LS, and the peer did not
	FeedLoading FeedState = "loading"        // before End-of-RIB
	FeedLive    FeedState = "live"
	FeedStale   FeedState = "stale" // kept from a session that is down
)

// feed holds what peers have said in BGP-LS, through the loss of their
// sessions. It reads no clock.
type feed struct {
	peers   map[netip.Addr]*feedPeer
	db      *lsdb.DB
	reports reports
	// firstChange and lastChange date the changes to db. firstChange is zero if none is new.
	firstChange, lastChange time.Time
}

type feedPeer struct {
	address netip.Addr
	session plugin.Peer
	// stale has each route that the peer gave us: true if it was in an earlier session.
	stale map[nlri.Key]bool
	// freshTopology and staleTopology count the routes that are not reports.
	freshTopology, staleTopology int
	synced                       bool      // End-of-RIB has come, or is taken to have
	progressAt                   time.Time // of this session's last new route or End-of-RIB
	unswept                      bool
	badReport                    error // the last that could not be decoded
}

func newFeed(overlay *files.Overlay) *feed {
	return &feed{peers: map[netip.Addr]*feedPeer{}, db: lsdb.New(overlay), reports: reports{byKey: map[mpte.ReportKey]*reportCopies{}}}
}

func (f *feed) handle(e plugin.Event, now time.Time) {
	p := f.peers[e.Peer]
	if p == nil {
		p = &feedPeer{address: e.Peer, stale: map[nlri.Key]bool{}}
		f.peers[e.Peer] = p
	}
	if e.Session != nil {
		f.newSession(p, *e.Session, now)
	}
	if !p.session.Established {
		return
	}
	f.withdraw(p, e.Withdrawn, now)
	f.learn(p, e.Routes, now)
	if slices.Contains(e.EndOfRIB, nlri.LinkState) {
		p.synced, p.progressAt = true, now
	}
}

func (f *feed) newSession(p *feedPeer, session plugin.Peer, now time.Time) {
	for key := range p.stale {
		p.stale[key] = true
	}
	p.staleTopology, p.freshTopology = p.staleTopology+p.freshTopology, 0
	p.session, p.synced, p.progressAt, p.unswept = session, false, now, true
	if p.staleTopology > 0 {
		f.db.MarkStale(p.address)
		f.changed(now)
	}
	if !session.Established && len(p.stale) == 0 {
		delete(f.peers, p.address)
	}
}

func (f *feed) changed(now time.Time) {
	if f.lastChange = now; f.firstChange.IsZero() {
		f.firstChange = now
	}
}

func (f *feed) learn(p *feedPeer, routes []nlri.Route, now time.Time) {
	topology := false
	for _, route := range routes {
		if stale, known := p.stale[route.Key]; stale || !known {
			p.progressAt = now
		}
		p.remove(route.Key)
		if !nlri.IsReport(route.Key) {
			p.stale[route.Key], p.freshTopology, topology = false, p.freshTopology+1, true
			continue
		}
		report, err := nlri.DecodeReport(route)
		if err != nil { // treat as withdrawn (RFC 7606 section 2)
			p.badReport = err
			f.forgetReport(p, route.Key)
			continue
		}
		p.stale[route.Key] = false
		f.reports.learn(p.address, &report, func(peer netip.Addr) bool { return !f.peers[peer].stale[route.Key] })
	}
	if topology {
		f.db.Update(p.address, routes, nil)
		f.changed(now)
	}
}

// withdraw takes p's word, which is live, over other peers' stale copies.
func (f *feed) withdraw(p *feedPeer, keys []nlri.Key, now time.Time) {
	if len(keys) == 0 {
		return
	}
	for _, other := range f.peers {
		if other != p && other.unswept {
			f.drop(other, slices.DeleteFunc(slices.Clone(keys), func(key nlri.Key) bool { return !other.stale[key] }), now)
		}
	}
	f.drop(p, keys, now)
}

func (f *feed) drop(p *feedPeer, keys []nlri.Key, now time.Time) {
	topology := false
	for _, key := range keys {
		if p.remove(key); nlri.IsReport(key) {
			f.forgetReport(p, key)
		} else {
			topology = true
		}
	}
	if topology {
		f.db.Update(p.address, nil, keys)
		f.changed(now)
	}
}

func (f *feed) forgetReport(p *feedPeer, key nlri.Key) {
	if reportKey, err := nlri.DecodeReportKey(key); err == nil {
		f.reports.forget(p.address, reportKey)
	}
}

// tick does what is due, and returns when more will be; zero means never.
func (f *feed) tick(now time.Time) (wake time.Time) {
	for _, p := range f.peers {
		due := p.deadline()
		if !due.IsZero() && !due.After(now) {
			if p.synced {
				f.sweep(p, now)
			}
			p.synced = true
			due = p.deadline()
		}
		wake = earliest(wake, due)
	}
	return wake
}

// deadline is when to give up waiting for End-of-RIB or, after it, for stale routes to return.
func (p *feedPeer) deadline() time.Time {
	switch {
	case !p.carries(nlri.LinkState):
	case !p.synced && p.session.GracefulRestart:
		return p.progressAt.Add(patience)
	case !p.synced:
		return p.progressAt.Add(quietTime)
	// A peer that had a topology and now has none has itself lost the feed.
	case p.unswept && (p.freshTopology > 0 || p.staleTopology == 0):
		return p.progressAt.Add(refillTime)
	}
	return time.Time{}
}

func (f *feed) sweep(p *feedPeer, now time.Time) {
	p.unswept = false
	f.withdraw(p, p.staleKeys(), now)
	if p.freshTopology == 0 {
		return
	}
	f.db.Sweep(p.address)
	// What went while no session was up is withdrawn by nobody, unless a peer that has taken over says so.
	hasReports := len(p.stale) > p.freshTopology
	for _, lost := range f.peers {
		if !lost.session.Established && p.replaces(lost) {
			f.drop(lost, slices.DeleteFunc(lost.staleKeys(), func(key nlri.Key) bool {
				_, shared := p.stale[key]
				return shared || nlri.IsReport(key) && !hasReports
			}), now)
		}
	}
}

// replaces reports whether p has most of lost's topology, and so sees the same network.
func (p *feedPeer) replaces(lost *feedPeer) bool {
	shared := 0
	for key := range lost.stale {
		if _, ok := p.stale[key]; ok && !nlri.IsReport(key) {
			shared++
		}
	}
	return 2*shared > lost.staleTopology
}

func (p *feedPeer) staleKeys() (keys []nlri.Key) {
	for key, stale := range p.stale {
		if stale {
			keys = append(keys, key)
		}
	}
	return keys
}

func (p *feedPeer) remove(key nlri.Key) {
	stale, known := p.stale[key]
	switch {
	case !known || nlri.IsReport(key):
	case stale:
		p.staleTopology--
	default:
		p.freshTopology--
	}
	delete(p.stale, key)
}

func (p *feedPeer) carries(family nlri.Family) bool {
	return p.session.Established && slices.Contains(p.session.Families, family)
}

func (p *feedPeer) state() FeedState {
	switch {
	case p.carries(nlri.LinkState) && p.synced:
		return FeedLive
	case p.carries(nlri.LinkState):
		return FeedLoading
	case len(p.stale) > 0:
		return FeedStale
	case p.session.Established && slices.Contains(p.session.Offered, nlri.LinkState):
		return FeedRefused
	}
	return FeedNone
}

func (f *feed) anyPeer(is func(*feedPeer) bool) bool {
	for _, p := range f.peers {
		if is(p) {
			return true
		}
	}
	return false
}

// earliest ignores zero times.
func earliest(a, b time.Time) time.Time {
	if a.IsZero() || !b.IsZero() && b.Before(a) {
		return b
	}
	return a
}
