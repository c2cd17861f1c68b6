package controller

import (
	"slices"
	"time"

	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/nlri"
)

// A burst of changes makes one snapshot, once it has paused for burstGap or lasted for burstLimit.
const (
	burstGap   = 5 * time.Millisecond
	burstLimit = 50 * time.Millisecond
	// While snapshots are only looked at, both waits grow by as much again for this many
	// routes. Otherwise loading a large feed would go mostly on snapshots.
	routesPerBurst = 500
)

// Why the controller is changing nothing.
const (
	pausedNoFeed     = "no BGP-LS session is up"
	pausedLoading    = "no BGP-LS peer has reached End-of-RIB"
	pausedNoTopology = "no BGP-LS peer is sending a topology"
	pausedRefilling  = "the topology lacks links that tunnels use, and may still be arriving"
	pausedNoPolicies = "no BGP session can carry SR Policies"
)

// view decides when the feed's topology may be acted on. It reads no clock.
type view struct {
	*feed
	// intact reports whether a topology has all that the installed tunnels use.
	intact func(*mpte.Topology) bool

	latest *mpte.Topology // never nil
	// trusted is the last snapshot that was taken to be whole, or nil. live says that it is also current.
	trusted *mpte.Topology
	live    bool
	// departed holds the links and nodes that earlier trusted snapshots had. Some may be back.
	departed map[mpte.Element]bool
	// doubtedSince is when latest was first held back for lacking too much.
	doubtedSince time.Time
	doubted      *mpte.Topology
	// paused, unless empty, is why the network must not be changed.
	paused string
}

func newView(f *feed, intact func(*mpte.Topology) bool) *view {
	return &view{feed: f, intact: intact, departed: map[mpte.Element]bool{}, latest: f.db.Topology(), paused: pausedNoFeed}
}

// update brings v up to now, and returns when to do so again; zero means at the next event.
func (v *view) update(now time.Time) time.Time {
	wake := v.tick(now)
	v.paused = v.feedFault()
	if !v.firstChange.IsZero() {
		pace := 1
		if v.paused != "" {
			pace += v.db.Len() / routesPerBurst
		}
		due := earliest(v.lastChange.Add(time.Duration(pace)*burstGap), v.firstChange.Add(time.Duration(pace)*burstLimit))
		if resuming := v.paused == "" && !v.live && v.doubted == nil; resuming || !due.After(now) {
			v.latest, v.firstChange = v.db.Topology(), time.Time{}
		} else {
			wake = earliest(wake, due)
		}
	}
	if v.paused != "" {
		v.live, v.doubted = false, nil
		return wake
	}
	if until := v.doubt(now); until.After(now) {
		v.live, v.paused = false, pausedRefilling
		return earliest(wake, until)
	}
	v.noteDeparted()
	v.trusted, v.live, v.doubted = v.latest, true, nil
	if !v.anyPeer(func(p *feedPeer) bool { return p.carries(nlri.SRPolicy4) || p.carries(nlri.SRPolicy6) }) {
		v.paused = pausedNoPolicies
	}
	return wake
}

// maxDeparted bounds the memory of a network that keeps renaming its links.
const maxDeparted = 1 << 16

// noteDeparted records what the latest snapshot lacks of the trusted one.
func (v *view) noteDeparted() {
	if v.trusted == nil || v.trusted == v.latest {
		return
	}
	if len(v.departed) >= maxDeparted {
		clear(v.departed)
	}
	for _, n := range v.trusted.Nodes() {
		before, after := v.trusted.LinksFrom(n.Name), v.latest.LinksFrom(n.Name)
		if len(after) == 0 && v.latest.Node(n.Name) == nil {
			v.departed[mpte.Element{Node: n.Name}] = true
		}
		if slices.Equal(before, after) {
			continue
		}
		for _, l := range before {
			if v.latest.Link(l.ID()) == nil {
				v.departed[mpte.Element{Link: l.Name}] = true
			}
		}
	}
}

func (v *view) feedFault() string {
	switch {
	case v.anyPeer(func(p *feedPeer) bool { return p.synced && p.freshTopology > 0 }):
		return ""
	case v.anyPeer((*feedPeer).loading):
		return pausedLoading
	case v.anyPeer(func(p *feedPeer) bool { return p.carries(nlri.LinkState) }):
		return pausedNoTopology
	}
	return pausedNoFeed
}

func (p *feedPeer) loading() bool { return p.state() == FeedLoading }

// doubt returns until when to hold latest back. Acting on part of the topology
// would take working tunnels down, so a feed that returns without all that they
// use, or that loses most of its nodes at once, is given time to fill.
func (v *view) doubt(now time.Time) time.Time {
	if v.latest != v.doubted {
		if v.live && 2*len(v.latest.Nodes()) >= len(v.trusted.Nodes()) || v.intact(v.latest) {
			return now
		}
		if v.doubted == nil {
			v.doubtedSince = now
		}
		v.doubted = v.latest
	}
	limit := v.doubtedSince.Add(patience)
	if v.anyPeer((*feedPeer).loading) {
		return limit
	}
	return earliest(limit, v.lastChange.Add(refillTime))
}
