package bgptest

import (
	"maps"
	"net"
	"net/netip"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/mpte-sr/gobgp-mpte/nlri"
)

// Patience is how long a test waits for a condition before it fails.
const Patience = 40 * time.Second

// Eventually waits until a condition holds.
func Eventually(tb testing.TB, what string, holds func() bool) {
	tb.Helper()
	for deadline := time.Now().Add(Patience); !holds(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			tb.Fatalf("gave up waiting for %s", what)
		}
	}
}

// FreeAddr returns a TCP port that was free a moment ago on a loopback address.
func FreeAddr(tb testing.TB, ip string) netip.AddrPort {
	tb.Helper()
	l, err := net.Listen("tcp", net.JoinHostPort(ip, "0"))
	if err != nil {
		tb.Fatal(err)
	}
	defer l.Close()
	return netip.MustParseAddrPort(l.Addr().String())
}

// RIB records what one party has been sent. It is safe for concurrent use.
type RIB struct {
	mu    sync.Mutex
	state State
}

// State is a copy of a RIB.
type State struct {
	Routes map[nlri.Key]nlri.Route
	// Withdrawn lists every withdrawal, in order.
	Withdrawn []nlri.Key
	// AtEndOfRIB is how many routes each family had at its first End-of-RIB.
	AtEndOfRIB map[nlri.Family]int
	// Notified and Closed tell how a Peer's session ended.
	Notified, Closed bool
}

// NewRIB returns an empty RIB.
func NewRIB() *RIB {
	return &RIB{state: State{Routes: map[nlri.Key]nlri.Route{}, AtEndOfRIB: map[nlri.Family]int{}}}
}

func (r *RIB) record(change func(*State)) {
	r.mu.Lock()
	defer r.mu.Unlock()
	change(&r.state)
}

// Apply records an update.
func (r *RIB) Apply(u nlri.Update) {
	r.record(func(s *State) {
		for _, k := range u.Withdrawn {
			delete(s.Routes, k)
			s.Withdrawn = append(s.Withdrawn, k)
		}
		for _, route := range u.Routes {
			s.Routes[route.Key] = route
		}
		for _, f := range u.EndOfRIB {
			if _, seen := s.AtEndOfRIB[f]; !seen {
				s.AtEndOfRIB[f] = s.Count(f)
			}
		}
	})
}

// State returns what has been recorded so far.
func (r *RIB) State() State {
	r.mu.Lock()
	defer r.mu.Unlock()
	s := r.state
	s.Routes, s.Withdrawn, s.AtEndOfRIB = maps.Clone(s.Routes), slices.Clone(s.Withdrawn), maps.Clone(s.AtEndOfRIB)
	return s
}

// Await waits for a state that satisfies a condition, and returns it.
func (r *RIB) Await(tb testing.TB, what string, holds func(State) bool) (s State) {
	tb.Helper()
	Eventually(tb, what, func() bool {
		s = r.State()
		return holds(s)
	})
	return s
}

// AwaitRoutes waits until all the routes are present.
func (r *RIB) AwaitRoutes(tb testing.TB, routes ...nlri.Route) State {
	tb.Helper()
	return r.Await(tb, "routes to arrive", func(s State) bool {
		return !slices.ContainsFunc(routes, func(route nlri.Route) bool { return !s.Has(route) })
	})
}

// AwaitGone waits until none of the routes is present.
func (r *RIB) AwaitGone(tb testing.TB, routes ...nlri.Route) State {
	tb.Helper()
	return r.Await(tb, "routes to be withdrawn", func(s State) bool { return !slices.ContainsFunc(routes, s.Has) })
}

// AwaitEndOfRIB returns how many routes preceded a family's marker.
func (r *RIB) AwaitEndOfRIB(tb testing.TB, f nlri.Family) int {
	tb.Helper()
	return r.Await(tb, "End-of-RIB of "+f.String(), func(s State) bool {
		_, seen := s.AtEndOfRIB[f]
		return seen
	}).AtEndOfRIB[f]
}

// Has reports whether a route of that key is present.
func (s State) Has(r nlri.Route) bool {
	_, ok := s.Routes[r.Key]
	return ok
}

// Count returns the number of routes in a family.
func (s State) Count(f nlri.Family) (n int) {
	for k := range s.Routes {
		if k.Family == f {
			n++
		}
	}
	return n
}
