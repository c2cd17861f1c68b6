package plugin

import (
	"net/netip"
	"slices"
	"time"

	"github.com/mpte-sr/gobgp-mpte/nlri"
)

// settleTime is long enough for any of our roles to notice that a server is back, and dial it.
const settleTime = 3 * time.Second

// relearning judges when a server that has just started knows as much as it
// did before. It has no stored state, so it goes by its neighbours: one that
// is not itself restarting may be holding routes from our last life.
type relearning struct {
	timers      Restart
	start       time.Time
	lastArrival time.Time
	absent      map[netip.Addr]bool // listed neighbours not yet seen
	ranges      bool                // unlisted neighbours may exist too
	survivor    bool                // some neighbour was running before us
	// awaited holds each End-of-RIB still to come, and until when to wait for it.
	awaited map[feed]time.Time
	learnt  map[nlri.Family]bool
}

func newRelearning(timers Restart, now time.Time) *relearning {
	return &relearning{
		timers: timers, start: now, lastArrival: now,
		absent: map[netip.Addr]bool{}, awaited: map[feed]time.Time{}, learnt: map[nlri.Family]bool{},
	}
}

func (r *relearning) session(p Peer, restarting bool) {
	if !p.Established {
		return
	}
	delete(r.absent, p.Address)
	r.lastArrival = p.Since
	if p.Since.Sub(r.start) > r.timers.Time {
		return
	}
	r.survivor = r.survivor || p.GracefulRestart && !restarting
	// One without graceful restart may send no marker, and one that is
	// restarting may be waiting for ours.
	wait := settleTime
	if p.GracefulRestart && !restarting {
		wait = r.timers.Deferral
	}
	for _, f := range p.Families {
		r.awaited[feed{p.Address, f}] = p.Since.Add(wait)
	}
}

func (r *relearning) endOfRIB(f feed) { delete(r.awaited, f) }

// allReturned reports whether we may stop telling neighbours that we have
// restarted. Once one is back the others get only the restart time: a
// reflector that restarts does not wait for a client that says so too.
func (r *relearning) allReturned(now time.Time) bool {
	patience := r.timers.Time
	if r.lastArrival.Equal(r.start) {
		patience += r.timers.LongLived
	}
	return len(r.absent) == 0 || now.Sub(r.start) >= patience
}

// complete reports whether a reflector may send these families, and End-of-RIB.
func (r *relearning) complete(families []nlri.Family, now time.Time) bool {
	elapsed := now.Sub(r.start)
	if elapsed >= r.timers.Time {
		return true
	}
	for f, until := range r.awaited {
		if slices.Contains(families, f.family) && now.Before(until) && (r.survivor || elapsed < settleTime) {
			return false
		}
	}
	switch {
	case len(r.absent) == 0 && !r.ranges:
		return true
	case !r.survivor:
		return elapsed >= settleTime
	case !slices.ContainsFunc(families, func(f nlri.Family) bool { return r.learnt[f] || f == nlri.IPv4Unicast }):
		// With nothing to send, waiting delays nothing, while End-of-RIB would
		// erase every policy of a controller that happens to be down too.
		return false
	default:
		return elapsed >= r.timers.Deferral || len(r.absent) == 0 && now.Sub(r.lastArrival) >= settleTime
	}
}
