package plugin_test

import (
	"bytes"
	"fmt"
	"io"
	"net/netip"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/sirupsen/logrus"
	logtest "github.com/sirupsen/logrus/hooks/test"
	"go.uber.org/goleak"

	"github.com/mpte-sr/gobgp-mpte/internal/bgptest"
	"github.com/mpte-sr/gobgp-mpte/internal/shareddata"
	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/nlri"
	"github.com/mpte-sr/gobgp-mpte/plugin"
	"github.com/mpte-sr/gobgp-mpte/plugin/internal/conformance"
)

var (
	flooded     = []nlri.Family{nlri.SRPolicy4, nlri.LinkState}
	constrained = []nlri.Family{nlri.SRPolicy4, nlri.LinkState, nlri.RouteTarget}
	graceful    = bgptest.Open{Families: flooded, Graceful: true}
)

func config(role plugin.Role, id string, neighbors ...plugin.Neighbor) plugin.ServerConfig {
	log := logrus.New()
	log.SetOutput(io.Discard)
	return plugin.ServerConfig{
		Role: role, Identity: mpte.Originator{ASN: 65000, Address: netip.MustParseAddr(id)}, Listen: "127.0.0.1:0",
		Neighbors: neighbors, HoldTime: 90 * time.Second, Log: log,
		Restart: plugin.Restart{Time: 2 * time.Minute, LongLived: time.Hour, Deferral: 30 * time.Second},
	}
}

func start(tb testing.TB, c plugin.ServerConfig, routes ...nlri.Route) *plugin.Server {
	tb.Helper()
	s, err := plugin.Start(c)
	must(tb, err)
	tb.Cleanup(s.Close)
	must(tb, s.Advertise(routes...))
	must(tb, s.Connect())
	return s
}

func passive(address string, reports bool) plugin.Neighbor {
	return plugin.Neighbor{Address: netip.MustParseAddr(address), ASN: 65000, Passive: true, Families: constrained, Reports: reports}
}

func anyClient() plugin.Neighbor {
	return plugin.Neighbor{Range: netip.MustParsePrefix("127.0.0.0/8"), ASN: 65000, Families: constrained, Reports: true}
}

func dialling(from string, to netip.AddrPort) plugin.Neighbor {
	return plugin.Neighbor{Address: to.Addr(), Port: to.Port(), LocalAddress: netip.MustParseAddr(from), ASN: 65000, Families: constrained, Reports: true}
}

func awaitLastError(t *testing.T, s plugin.Speaker, want string) {
	t.Helper()
	var got string
	defer func() { t.Logf("last error: %q", got) }()
	bgptest.Eventually(t, "a last error with "+want, func() bool {
		peers, err := s.Peers(t.Context())
		must(t, err)
		got = peers[0].LastError
		return strings.Contains(got, want)
	})
}

func TestStartAndStopLeakNothing(t *testing.T) {
	defer goleak.VerifyNone(t, goleak.IgnoreCurrent())
	for range 100 {
		s := start(t, config(plugin.Reflector, "192.0.2.1", passive("127.0.0.2", true)))
		conformance.Watch(t, s, nlri.LinkState)
		s.Close()
	}
}

func TestCapturesReachWatchIntact(t *testing.T) {
	t.Parallel()
	names, err := filepath.Glob(filepath.Join(shareddata.Path(t, "data/captures"), "*.hex"))
	must(t, err)
	families := []nlri.Family{nlri.LinkState, nlri.SRPolicy4, nlri.SRPolicy6, nlri.IPv4Unicast}
	clients := anyClient()
	clients.Families = families
	s := start(t, config(plugin.Controller, "192.0.2.100", clients))
	for i, name := range names {
		updates, want := bgptest.Capture(t, filepath.Base(name)), bgptest.NewRIB()
		for _, msg := range updates {
			u, err := nlri.DecodeUpdate(msg)
			must(t, err)
			want.Apply(u)
		}
		if len(want.State().Routes) == 0 {
			continue
		}
		t.Run(filepath.Base(name), func(t *testing.T) {
			from, got := fmt.Sprintf("127.0.1.%d", i+1), bgptest.NewRIB()
			must(t, s.Watch(t.Context(), families, func(e plugin.Event) {
				if e.Peer.String() == from {
					got.Apply(nlri.Update{Routes: e.Routes, Withdrawn: e.Withdrawn})
				}
			}))
			peer := bgptest.Dial(t, from, s.Addr(), bgptest.Open{Families: families})
			peer.Send(updates...)
			peer.Advertise(bgptest.Node(99, 99))
			routes := got.Await(t, "the end of the capture", func(s bgptest.State) bool { return s.Has(bgptest.Node(99, 99)) || peer.State().Closed }).Routes
			if peer.State().Closed {
				t.Fatal("the session was reset")
			}
			if filepath.Base(name) == "feed-isis-te-2013-odl.hex" {
				return // it flags the BGP-LS attribute as transitive, which GoBGP takes as malformed
			}
			for key, r := range want.State().Routes {
				for _, attribute := range []nlri.AttributeType{bgptest.LinkStateAttribute, bgptest.TunnelAttribute} {
					sent, _ := r.Attribute(attribute)
					if value, _ := routes[key].Attribute(attribute); routes[key].Key != key || !bytes.Equal(value, sent) {
						t.Fatalf("%x has attribute %d\n got %x\nwant %x", key.NLRI, attribute, value, sent)
					}
				}
			}
		})
	}
}

func TestOnlyReflectorRelays(t *testing.T) {
	t.Parallel()
	for _, role := range []plugin.Role{plugin.Controller, plugin.Agent} {
		external := passive("127.0.0.3", true)
		external.ASN = 4200000001
		s := start(t, config(role, "192.0.2.100", passive("127.0.0.2", true), external))
		w := conformance.Watch(t, s, flooded...)
		inside := bgptest.Dial(t, "127.0.0.2", s.Addr(), bgptest.Open{Families: flooded})
		outside := bgptest.Dial(t, "127.0.0.3", s.Addr(), bgptest.Open{ASN: 4200000001, Families: flooded})
		ours, theirs, marker := bgptest.Policy("192.0.2.1", 1), bgptest.Policy("192.0.2.1", 2), bgptest.Policy("192.0.2.1", 3)
		must(t, s.Advertise(ours))
		outside.AwaitRoutes(t, ours)
		rival := ours
		rival.Attributes = append([]nlri.Attribute{{Flags: 0x40, Type: 5, Value: []byte{0, 0, 1, 0}}}, ours.Attributes...)
		inside.Advertise(rival, theirs, bgptest.Node(1, 0))
		w.AwaitRoutes(t, theirs, bgptest.Node(1, 0))
		must(t, s.Advertise(marker))
		if got := outside.AwaitRoutes(t, marker); len(got.Routes) != 2 || len(got.Withdrawn) > 0 {
			t.Errorf("role %d sent an eBGP peer %d routes and %d withdrawals, want only its own 2 routes", role, len(got.Routes), len(got.Withdrawn))
		}
	}
}

func TestAgentSendsReportsOnlyWhereAsked(t *testing.T) {
	t.Parallel()
	report := bgptest.Report("192.0.2.1", 1)
	s := start(t, config(plugin.Agent, "192.0.2.1", passive("127.0.0.2", true), passive("127.0.0.3", false)),
		report, bgptest.Node(1, 0), bgptest.Node(1, 1))
	open := bgptest.Open{Families: flooded, Graceful: true, Restarting: true}
	modern, old := bgptest.Dial(t, "127.0.0.2", s.Addr(), open), bgptest.Dial(t, "127.0.0.3", s.Addr(), open)
	if n := modern.AwaitEndOfRIB(t, nlri.LinkState); n != 3 {
		t.Errorf("the neighbour that takes reports got %d routes, want 3", n)
	}
	if n := old.AwaitEndOfRIB(t, nlri.LinkState); n != 2 || old.State().Has(report) {
		t.Errorf("the neighbour that takes none got %d routes, want the 2 nodes", n)
	}
	must(t, s.Withdraw(report.Key, bgptest.Node(1, 0).Key, bgptest.Node(1, 1).Key))
	if got := old.AwaitGone(t, bgptest.Node(1, 0), bgptest.Node(1, 1)); slices.Contains(got.Withdrawn, report.Key) {
		t.Error("the withdrawal of a report went to a neighbour that cannot read it")
	}
}

func TestLateNeighborIsToldThatForwardingSurvived(t *testing.T) {
	t.Parallel()
	policy := bgptest.Policy("192.0.2.1", 1)
	s := start(t, config(plugin.Controller, "192.0.2.100", passive("127.0.0.2", true), passive("127.0.0.3", true)), policy)
	for _, from := range []string{"127.0.0.2", "127.0.0.3"} {
		peer := bgptest.Dial(t, from, s.Addr(), graceful)
		if n := peer.AwaitEndOfRIB(t, nlri.SRPolicy4); n != 1 || !peer.Restarting || !peer.Forwarding {
			t.Errorf("%s: %d routes before End-of-RIB, R bit %t, F bit %t", from, n, peer.Restarting, peer.Forwarding)
		}
		defer func() {
			if got := peer.Await(t, "the close", func(s bgptest.State) bool { return s.Closed }); got.Notified || len(got.Withdrawn) > 0 {
				t.Errorf("%s: the stop was not silent: %+v", from, got)
			}
		}()
	}
	s.Close()
}

func TestLastErrorNamesTheCause(t *testing.T) {
	t.Parallel()
	t.Run("unknown NLRI type", func(t *testing.T) {
		s := start(t, config(plugin.Controller, "192.0.2.100", passive("127.0.0.2", true)))
		bgptest.Dial(t, "127.0.0.2", s.Addr(), graceful).Advertise(nlri.Route{Key: nlri.Key{Family: nlri.LinkState, NLRI: "\x00\x63\x00\x01\x00"}})
		awaitLastError(t, s, "Unsupported BGP-LS NLRI")
	})
	t.Run("wrong AS", func(t *testing.T) {
		far := start(t, config(plugin.Reflector, "192.0.2.200", anyClient()))
		n := dialling("127.0.0.2", far.Addr())
		n.ASN = 65001
		awaitLastError(t, start(t, config(plugin.Controller, "192.0.2.100", n)), "bad peer as")
	})
	t.Run("no membership", func(t *testing.T) {
		s := start(t, config(plugin.Controller, "192.0.2.100", passive("127.0.0.2", true)))
		bgptest.Dial(t, "127.0.0.2", s.Addr(), bgptest.Open{Families: constrained})
		awaitLastError(t, s, "asks for no route target")
	})
}

func TestReloadLeavesOtherSessionsUp(t *testing.T) {
	t.Parallel()
	policy := bgptest.Policy("192.0.2.1", 1)
	s := start(t, config(plugin.Controller, "192.0.2.100", passive("127.0.0.2", true), passive("127.0.0.3", true), anyClient()))
	open := bgptest.Open{Families: flooded}
	kept, removed, ranged := bgptest.Dial(t, "127.0.0.2", s.Addr(), open), bgptest.Dial(t, "127.0.0.3", s.Addr(), open), bgptest.Dial(t, "127.0.0.9", s.Addr(), open)
	must(t, s.Reload([]plugin.Neighbor{passive("127.0.0.4", true), passive("127.0.0.2", true)}))
	added := bgptest.Dial(t, "127.0.0.4", s.Addr(), open)
	must(t, s.Advertise(policy))
	added.AwaitRoutes(t, policy)
	kept.AwaitRoutes(t, policy)
	for _, gone := range []*bgptest.Peer{removed, ranged} {
		gone.Await(t, "a removed neighbour's session to end", func(s bgptest.State) bool { return s.Closed })
	}
}

func TestTransports(t *testing.T) {
	t.Parallel()
	const password = "not-for-the-log"
	for name, adjust := range map[string]func(near, far *plugin.ServerConfig){
		"MD5": func(near, far *plugin.ServerConfig) {
			near.Neighbors[0].Password, far.Neighbors[0].Password = password, password
		},
		"TTL security": func(near, far *plugin.ServerConfig) {
			near.Neighbors[0].TTLSecurity, far.Neighbors[0].TTLSecurity = 1, 1
		},
		"eBGP with 4-byte ASNs": func(near, far *plugin.ServerConfig) {
			near.Identity.ASN, far.Neighbors[0].ASN = 4200000001, 4200000001
			far.Identity.ASN, near.Neighbors[0].ASN = 4200000002, 4200000002
		},
		"IPv6": func(near, far *plugin.ServerConfig) {
			far.Listen, far.Neighbors[0].Address, near.Neighbors[0].LocalAddress = "[::1]:0", netip.IPv6Loopback(), netip.IPv6Loopback()
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			near := config(plugin.Agent, "192.0.2.1", dialling("127.0.0.2", netip.AddrPort{}))
			far := config(plugin.Controller, "192.0.2.100", passive("127.0.0.2", true))
			log, lines := logtest.NewNullLogger()
			log.SetLevel(logrus.TraceLevel)
			near.Listen, near.Log, far.Log = "", log, log
			adjust(&near, &far)
			policy, report := bgptest.Policy("192.0.2.1", 1), bgptest.Report("192.0.2.1", 1)
			controller, err := plugin.Start(far)
			if err == nil {
				t.Cleanup(controller.Close)
				err = controller.Connect()
			}
			if err != nil && (name == "IPv6" || name == "MD5") {
				shareddata.Missing(t, fmt.Sprintf("%s on loopback (%v)", name, err))
			}
			must(t, err)
			must(t, controller.Advertise(policy))
			near.Neighbors[0].Address, near.Neighbors[0].Port = controller.Addr().Addr(), controller.Addr().Port()
			conformance.Watch(t, start(t, near, report), nlri.SRPolicy4).AwaitRoutes(t, policy)
			conformance.Watch(t, controller, nlri.LinkState).AwaitRoutes(t, report)
			for _, line := range lines.AllEntries() {
				if text := fmt.Sprint(line.Message, line.Data); strings.Contains(text, password) {
					t.Errorf("the password was logged: %s", text)
				}
			}
		})
	}
}
