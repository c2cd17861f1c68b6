package sbfd

import (
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/server/internal/dataplane"
)

// newsRounds is for how many of an initiator's probes a change of junction is news.
const newsRounds = 8

// reflector answers probes, and keeps nothing of those who send them (RFC 7880 section 7.2).
type reflector struct {
	self  discriminator
	allow []netip.Prefix

	mu        sync.Mutex
	junctions map[discriminator]bool // true if active
	complete  bool                   // no other junction forwards
	changedAt time.Time
	leaving   bool
	slowest   time.Duration // of the initiators' intervals
}

// SetJunctions gives the node's BSIDs, and for each whether it has a list left.
// Complete says that the data plane holds no others, from an earlier process.
func (m *Monitor) SetJunctions(active map[mpte.SID]bool, complete bool) {
	junctions := make(map[discriminator]bool, len(active))
	for bsid, up := range active {
		d := ofJunction(bsid)
		junctions[d] = junctions[d] || up // two SRv6 BSIDs may have one hash
	}
	r := &m.reflector
	r.mu.Lock()
	defer r.mu.Unlock()
	for d, up := range junctions {
		if was, known := r.junctions[d]; known && was != up {
			r.changedAt = time.Now()
			break
		}
	}
	r.junctions, r.complete = junctions, complete || !m.config.Outlived
}

func (r *reflector) receive(socket dataplane.ProbeSocket, d dataplane.Datagram) {
	if probe, ok := decode(d.Payload); ok && probe.flags&flagDemand != 0 && r.admits(d.From) {
		if answer, ok := r.answer(probe); ok {
			_ = socket.Reply(d, answer.encode()) // the initiator sees that it was lost
		}
	}
}

// admits follows RFC 7881 sections 6 and 7.
func (r *reflector) admits(from netip.AddrPort) bool {
	a := from.Addr()
	return from.Port() != Port && !a.IsUnspecified() && !a.IsMulticast() &&
		(len(r.allow) == 0 || slices.ContainsFunc(r.allow, func(p netip.Prefix) bool { return p.Contains(a) }))
}

func (r *reflector) answer(probe packet) (packet, bool) {
	answer := packet{state: stateUp, multiplier: probe.multiplier, mine: probe.yours, yours: probe.mine, send: probe.send, receive: MinInterval}
	if probe.flags&flagPoll != 0 {
		answer.flags = flagFinal
	}
	interval := min(probe.send, MaxInterval)
	r.mu.Lock()
	defer r.mu.Unlock()
	switch active, known := r.junctions[probe.yours]; {
	case probe.yours == r.self || probe.yours == anyNode:
		r.slowest = max(r.slowest, interval)
		if r.leaving {
			answer.state, answer.diagnostic = stateAdminDown, diagAdminDown
		} else if time.Since(r.changedAt) < newsRounds*interval {
			answer.diagnostic = diagConcatenatedDown
		}
	case known && !active:
		answer.diagnostic = diagConcatenatedDown
	case known:
	case probe.yours.isJunction() && r.complete:
		answer.diagnostic = diagPathDown
	default:
		return packet{}, false
	}
	return answer, true
}

// leave tells initiators that the silence to come is no failure, and returns when each has had two chances to hear.
func (r *reflector) leave() {
	r.mu.Lock()
	r.leaving = true
	wait := r.slowest * 5 / 2
	r.mu.Unlock()
	time.Sleep(wait)
}
