// Package conformance checks a Speaker that is attached to a host's GoBGP server.
package conformance

import (
	"bytes"
	"context"
	"errors"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/mpte-sr/gobgp-mpte/internal/bgptest"
	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/nlri"
	"github.com/mpte-sr/gobgp-mpte/plugin"
)

// What a host must be set up with. Its one neighbour is passive, and is offered
// Families and graceful restart. It originates HostRoute.
const (
	ASN       = 65000
	RouterID  = "192.0.2.100"
	Neighbor  = "127.0.0.2"
	HostRoute = "198.51.100.0/24"
)

// Families are those of the host's neighbour.
var Families = []nlri.Family{nlri.SRPolicy4, nlri.LinkState, nlri.IPv4Unicast}

// Attachment is what both versions of Attach return.
type Attachment interface {
	plugin.Speaker
	Detach() error
}

// NewHost starts a host that listens on addr, and returns a function that attaches to it.
type NewHost func(t *testing.T, addr netip.AddrPort) (attach func() (Attachment, error))

type rig struct {
	Attachment
	addr netip.AddrPort
}

// Run runs the suite.
func Run(t *testing.T, newHost NewHost) {
	for name, test := range map[string]func(*testing.T, rig){
		"routes precede End-of-RIB, unaltered":  advertisesBeforeEndOfRIB,
		"a late watch gets routes, then marker": replaysToLateWatch,
		"a lost session withdraws nothing":      keepsRoutesOfLostSession,
		"an echo is hidden and withdrawn":       withdrawsEchoedRoute,
		"a bad batch is refused whole":          refusesBadRoutes,
		"a real feed arrives whole":             deliversRealFeed,
		"detach leaves the host alone":          detachesCleanly,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			addr := bgptest.FreeAddr(t, "127.0.0.1")
			a, err := newHost(t, addr)()
			must(t, err)
			t.Cleanup(func() { must(t, a.Detach()) })
			test(t, rig{a, addr})
		})
	}
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func (r rig) dial(t *testing.T) *bgptest.Peer {
	return bgptest.Dial(t, Neighbor, r.addr, bgptest.Open{Families: Families, Graceful: true})
}

// Watcher records what a watch delivers.
type Watcher struct {
	*bgptest.RIB
	mu       sync.Mutex
	sessions []plugin.Peer
}

// Watch watches a speaker until the test ends.
func Watch(t *testing.T, s plugin.Speaker, families ...nlri.Family) *Watcher {
	w := &Watcher{RIB: bgptest.NewRIB()}
	must(t, s.Watch(t.Context(), families, func(e plugin.Event) {
		w.Apply(nlri.Update{Routes: e.Routes, Withdrawn: e.Withdrawn, EndOfRIB: e.EndOfRIB})
		if e.Session != nil {
			w.mu.Lock()
			defer w.mu.Unlock()
			w.sessions = append(w.sessions, *e.Session)
		}
	}))
	return w
}

// AwaitSessions waits for n changes of session, and returns all so far.
func (w *Watcher) AwaitSessions(t *testing.T, n int) (sessions []plugin.Peer) {
	t.Helper()
	bgptest.Eventually(t, "changes of session", func() bool {
		w.mu.Lock()
		defer w.mu.Unlock()
		sessions = slices.Clone(w.sessions)
		return len(sessions) >= n
	})
	return sessions
}

func advertisesBeforeEndOfRIB(t *testing.T, r rig) {
	if want := (mpte.Originator{ASN: ASN, Address: netip.MustParseAddr(RouterID)}); r.Identity() != want {
		t.Errorf("identity is %v, want %v", r.Identity(), want)
	}
	var routes []nlri.Route
	for n := range 600 {
		routes = append(routes, bgptest.Policy("192.0.2.1", n))
	}
	// A candidate path name and an unassigned sub-TLV.
	odd := []byte{0, 15, 0, 10, 129, 0, 3, 0, 'h', 'i', 99, 2, 1, 2}
	routes[0] = nlri.Route{Key: routes[0].Key, Attributes: []nlri.Attribute{{Flags: 0xc0, Type: bgptest.TunnelAttribute, Value: odd}}}
	must(t, r.Advertise(routes...))
	peer := r.dial(t)
	if n := peer.AwaitEndOfRIB(t, nlri.SRPolicy4); n != len(routes) {
		t.Fatalf("%d of %d routes preceded End-of-RIB", n, len(routes))
	}
	got := peer.State().Routes
	for _, want := range routes {
		for _, a := range want.Attributes {
			if value, _ := got[want.Key].Attribute(a.Type); !bytes.Equal(value, a.Value) {
				t.Fatalf("attribute %d arrived as %x, want %x", a.Type, value, a.Value)
			}
		}
	}
	if hop := got[routes[0].Key].NextHop; hop != r.addr.Addr() {
		t.Errorf("next hop is %s, want the session's own address", hop)
	}
	peers, err := r.Peers(context.Background())
	must(t, err)
	if p := peers[0]; !p.Established || p.State != "established" || p.Sent < len(routes) || len(p.Families) != len(Families) {
		t.Errorf("peer is %+v", p)
	}
}

func replaysToLateWatch(t *testing.T, r rig) {
	early := Watch(t, r, nlri.LinkState)
	peer := r.dial(t)
	peer.Advertise(bgptest.Node(1, 0), bgptest.Node(2, 0), bgptest.Policy(RouterID, 1))
	peer.EndOfRIB(Families...)
	early.AwaitEndOfRIB(t, nlri.LinkState)
	peer.Advertise(bgptest.Node(3, 0))
	peer.Withdraw(bgptest.Node(1, 0))
	early.AwaitRoutes(t, bgptest.Node(3, 0))
	if s := early.AwaitGone(t, bgptest.Node(1, 0)); s.Count(nlri.SRPolicy4) > 0 {
		t.Error("a family that is not watched was delivered")
	}
	late := Watch(t, r, nlri.LinkState, nlri.IPv4Unicast)
	if n := late.AwaitEndOfRIB(t, nlri.LinkState); n != 2 {
		t.Errorf("%d routes preceded the replayed End-of-RIB, want 2", n)
	}
	late.AwaitEndOfRIB(t, nlri.IPv4Unicast)
	p := late.AwaitSessions(t, 1)[0]
	if !p.Established || !p.GracefulRestart || p.RestartTime != 2*time.Minute || p.ASN != ASN || p.RouterID.String() != Neighbor {
		t.Errorf("session is %+v", p)
	}
}

func keepsRoutesOfLostSession(t *testing.T, r rig) {
	w := Watch(t, r, nlri.LinkState)
	peer := bgptest.Dial(t, Neighbor, r.addr, bgptest.Open{Families: []nlri.Family{nlri.LinkState}})
	peer.Advertise(bgptest.Node(1, 0))
	w.AwaitRoutes(t, bgptest.Node(1, 0))
	peer.Close()
	sessions := w.AwaitSessions(t, 2)
	if up := sessions[0]; up.GracefulRestart || !slices.Equal(up.Families, []nlri.Family{nlri.LinkState}) || len(up.Offered) != len(Families) {
		t.Errorf("session is %+v", up)
	}
	if sessions[1].Established || len(w.State().Withdrawn) > 0 {
		t.Errorf("after the loss: session %+v, withdrawn %q", sessions[1], w.State().Withdrawn)
	}
}

func withdrawsEchoedRoute(t *testing.T, r rig) {
	w := Watch(t, r, nlri.SRPolicy4)
	peer := r.dial(t)
	ours, theirs := bgptest.Policy("192.0.2.1", 1), bgptest.Policy("192.0.2.1", 2)
	must(t, r.Advertise(ours))
	echo := peer.AwaitRoutes(t, ours).Routes[ours.Key]
	echo.Attributes = append(echo.Attributes, nlri.Attribute{Flags: 0x80, Type: 9, Value: netip.MustParseAddr(RouterID).AsSlice()})
	peer.Advertise(echo, theirs)
	if w.AwaitRoutes(t, theirs).Has(ours) || Watch(t, r, nlri.SRPolicy4).AwaitRoutes(t, theirs).Has(ours) {
		t.Error("our own route was delivered to a watch")
	}
	must(t, r.Withdraw(ours.Key, theirs.Key))
	peer.AwaitGone(t, ours)
}

func refusesBadRoutes(t *testing.T, r rig) {
	peer := r.dial(t)
	good, marker := bgptest.Policy("192.0.2.1", 1), bgptest.Policy("192.0.2.1", 2)
	large := nlri.Route{Key: bgptest.Policy("192.0.2.1", 3).Key, Attributes: []nlri.Attribute{{Flags: 0xc0, Type: bgptest.TunnelAttribute, Value: make([]byte, 4050)}}}
	if err := r.Advertise(good, large); err == nil || !strings.Contains(err.Error(), "4096") {
		t.Errorf("a route too large for an UPDATE gave %v", err)
	}
	if err := r.Advertise(good, nlri.Route{Key: nlri.Key{Family: nlri.LinkState, NLRI: "\x00\x01\x00"}}); err == nil {
		t.Error("a truncated NLRI was accepted")
	}
	must(t, r.Advertise(marker))
	if peer.AwaitRoutes(t, marker).Has(good) {
		t.Error("part of a refused batch was sent")
	}
}

func deliversRealFeed(t *testing.T, r rig) {
	w, want := Watch(t, r, nlri.LinkState), bgptest.NewRIB()
	updates := bgptest.Capture(t, "feed-isis-frr.hex")
	for _, msg := range updates {
		u, err := nlri.DecodeUpdate(msg)
		must(t, err)
		want.Apply(u)
	}
	r.dial(t).Send(updates...)
	routes := want.State().Routes
	w.Await(t, "the whole feed", func(s bgptest.State) bool {
		for key := range routes {
			if _, ok := s.Routes[key]; !ok {
				return false
			}
		}
		return len(routes) > 0
	})
}

func detachesCleanly(t *testing.T, r rig) {
	peer := r.dial(t)
	hosts := nlri.EncodeUnicast(netip.MustParsePrefix(HostRoute), netip.MustParseAddr("192.0.2.7"))
	peer.AwaitRoutes(t, hosts)
	ours := bgptest.Policy("192.0.2.1", 1)
	must(t, r.Advertise(hosts, ours))
	peer.AwaitRoutes(t, ours)
	must(t, r.Withdraw(hosts.Key))
	must(t, r.Detach())
	if s := peer.AwaitGone(t, ours); !s.Has(hosts) || s.Closed || len(s.Withdrawn) != 1 {
		t.Errorf("the host was disturbed: %+v", s)
	}
	if err := r.Advertise(ours); !errors.Is(err, plugin.ErrDetached) {
		t.Errorf("Advertise after Detach gave %v", err)
	}
}
