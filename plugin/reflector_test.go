package plugin_test

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/mpte-sr/gobgp-mpte/internal/bgptest"
	"github.com/mpte-sr/gobgp-mpte/nlri"
	"github.com/mpte-sr/gobgp-mpte/plugin"
	"github.com/mpte-sr/gobgp-mpte/plugin/internal/conformance"
)

const reflectorID = "192.0.2.200"

func TestEachRoleGetsOnlyWhatItAsksFor(t *testing.T) {
	t.Parallel()
	rr := start(t, config(plugin.Reflector, reflectorID, anyClient())).Addr()
	forA, forB := bgptest.Policy("192.0.2.1", 1), bgptest.Policy("192.0.2.2", 2)
	fromA, fromB := bgptest.Report("192.0.2.1", 1), bgptest.Report("192.0.2.2", 2)
	routers := bgptest.Node(9, 0)
	bgptest.Dial(t, "127.0.0.9", rr, graceful).Advertise(routers)
	controller := start(t, config(plugin.Controller, "192.0.2.100", dialling("127.0.0.100", rr)), forA, forB)
	withTopology := config(plugin.Agent, "192.0.2.2", dialling("127.0.0.12", rr))
	withTopology.Wanted = []nlri.Family{nlri.LinkState}
	a := conformance.Watch(t, start(t, config(plugin.Agent, "192.0.2.1", dialling("127.0.0.11", rr)), fromA, bgptest.Node(1, 0)), constrained...)
	b := conformance.Watch(t, start(t, withTopology, fromB, bgptest.Node(2, 0)), flooded...)

	conformance.Watch(t, controller, nlri.LinkState).AwaitRoutes(t, fromA, fromB, routers, bgptest.Node(1, 0), bgptest.Node(2, 0))
	lastA, lastB := bgptest.Policy("192.0.2.1", 3), bgptest.Policy("192.0.2.2", 4)
	must(t, controller.Advertise(lastA, lastB))
	if got := a.AwaitRoutes(t, forA, lastA, nlri.DefaultMembership()); len(got.Routes) != 3 {
		t.Errorf("an agent got %d routes, want its 2 policies and the default membership", len(got.Routes))
	}
	if got := b.AwaitRoutes(t, forB, lastB, routers, bgptest.Node(1, 0)); len(got.Routes) != 4 {
		t.Errorf("an agent with the topology got %d routes, want its 2 policies and 2 nodes", len(got.Routes))
	}
}

func TestReflectorKeepsPoliciesApartAndWhole(t *testing.T) {
	t.Parallel()
	rr := start(t, config(plugin.Reflector, reflectorID, anyClient())).Addr()
	open := bgptest.Open{Families: flooded}
	sender, receiver := bgptest.Dial(t, "127.0.0.2", rr, open), bgptest.Dial(t, "127.0.0.3", rr, open)
	// A BSID, a path name, a policy name and a sub-TLV that nobody knows.
	subTLVs := []byte("\x0d\x06\x80\x00\x03\xa9\x80\x00" + "\x81\x00\x04\x00cp1" + "\x82\x00\x02\x00p" + "\x63\x02\xbe\xef")
	var routes []nlri.Route
	for n := range 10 {
		r := bgptest.Policy(fmt.Sprint("192.0.2.", n+1), n)
		for i, a := range r.Attributes {
			if a.Type == bgptest.TunnelAttribute {
				r.Attributes[i].Value = slices.Concat(a.Value[:3], []byte{a.Value[3] + byte(len(subTLVs))}, subTLVs, a.Value[4:])
			}
		}
		routes = append(routes, r)
	}
	sender.Advertise(routes...)
	got := receiver.AwaitRoutes(t, routes...).Routes
	for _, r := range routes {
		want, _ := r.Attribute(bgptest.TunnelAttribute)
		if value, _ := got[r.Key].Attribute(bgptest.TunnelAttribute); !slices.Equal(value, want) || !slices.Equal(got[r.Key].Targets(), r.Targets()) {
			t.Errorf("got  %x for %x\nwant %x for %x", value, got[r.Key].Targets(), want, r.Targets())
		}
	}
}

func TestReflectorKeepsRoutersReportsFromOldPeers(t *testing.T) {
	t.Parallel()
	rr := start(t, config(plugin.Reflector, reflectorID, anyClient(), passive("127.0.0.2", false), passive("127.0.0.3", false))).Addr()
	open := bgptest.Open{Families: flooded}
	router, old, modern := bgptest.Dial(t, "127.0.0.2", rr, open), bgptest.Dial(t, "127.0.0.3", rr, open), bgptest.Dial(t, "127.0.0.4", rr, open)
	// One router in three areas: GoBGP prints these NLRIs alike.
	report, nodes := bgptest.Report("192.0.2.1", 1), []nlri.Route{bgptest.Node(1, 0), bgptest.Node(1, 1), bgptest.Node(1, 2)}
	router.Advertise(report)
	router.Advertise(nodes...)
	modern.AwaitRoutes(t, append(nodes, report)...)
	if old.AwaitRoutes(t, nodes...).Has(report) {
		t.Error("a report went to a neighbour that takes none")
	}
	late := bgptest.Dial(t, "127.0.0.5", rr, open)
	late.AwaitRoutes(t, nodes...)
	router.Advertise(nodes[0], bgptest.Node(2, 0))
	if got := old.AwaitRoutes(t, bgptest.Node(2, 0)); len(got.Withdrawn) > 0 {
		t.Error("repeating a route withdrew it")
	}
	router.Withdraw(append(nodes, report)...)
	for _, p := range []*bgptest.Peer{old, modern, late} {
		p.AwaitGone(t, append(nodes, report)...)
	}
	if got := router.State(); len(got.Routes) > 0 || slices.Contains(old.State().Withdrawn, report.Key) {
		t.Errorf("the router got %d of its routes back, or a report's withdrawal leaked", len(got.Routes))
	}
}

func TestReflectorStopsWithoutWithdrawing(t *testing.T) {
	t.Parallel()
	rr := start(t, config(plugin.Reflector, reflectorID, anyClient()))
	var peers []*bgptest.Peer
	const clients, each = 12, 50
	for i := range clients {
		peers = append(peers, bgptest.Dial(t, fmt.Sprintf("127.0.0.%d", i+2), rr.Addr(), graceful))
		for n := range each {
			peers[i].Advertise(bgptest.Policy("192.0.2.1", i*each+n))
		}
	}
	for _, p := range peers {
		p.Await(t, "the others' routes", func(s bgptest.State) bool { return len(s.Routes) == (clients-1)*each })
	}
	rr.Close()
	for i, p := range peers {
		if got := p.Await(t, "the close", func(s bgptest.State) bool { return s.Closed }); got.Notified || len(got.Withdrawn) > 0 {
			t.Errorf("client %d: notified %t, %d withdrawals", i, got.Notified, len(got.Withdrawn))
		}
	}
}

func TestRestartedReflectorRelearnsBeforeEndOfRIB(t *testing.T) {
	t.Parallel()
	for name, neighbors := range map[string][]plugin.Neighbor{
		"listed": {passive("127.0.0.2", true), passive("127.0.0.3", true)},
		"range":  {anyClient()},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			c := config(plugin.Reflector, reflectorID, neighbors...)
			c.Listen = bgptest.FreeAddr(t, "127.0.0.1").String()
			rr := start(t, c).Addr()
			headend := bgptest.Dial(t, "127.0.0.2", rr, graceful)
			headend.Advertise(bgptest.Node(1, 0))
			headend.EndOfRIB(flooded...)
			if name == "listed" && !headend.Forwarding {
				t.Error("the F bit is clear, so the headend would drop its policies")
			}
			// The controller has restarted too, and takes a while to dial.
			controller := start(t, config(plugin.Controller, "192.0.2.100", dialling("127.0.0.3", rr)), bgptest.Policy("192.0.2.1", 1), bgptest.Policy("192.0.2.1", 2))
			if n := headend.AwaitEndOfRIB(t, nlri.SRPolicy4); n != 2 {
				t.Errorf("%d of 2 policies preceded End-of-RIB", n)
			}
			if n := conformance.Watch(t, controller, nlri.LinkState).AwaitEndOfRIB(t, nlri.LinkState); n != 1 {
				t.Errorf("%d of 1 nodes preceded End-of-RIB", n)
			}
		})
	}
}

func TestClientThatComesBackLosesNothing(t *testing.T) {
	t.Parallel()
	for name, restarted := range map[string]bool{"restart": true, "flap, with the F bit clear": false} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			rr := start(t, config(plugin.Reflector, reflectorID, anyClient())).Addr()
			headend, client := bgptest.Dial(t, "127.0.0.2", rr, graceful), bgptest.Dial(t, "127.0.0.3", rr, graceful)
			kept := []nlri.Route{bgptest.Policy("192.0.2.1", 1), bgptest.Node(1, 0), bgptest.Report("192.0.2.1", 1)}
			dropped := []nlri.Route{bgptest.Policy("192.0.2.1", 2), bgptest.Node(2, 0)}
			client.Advertise(slices.Concat(kept, dropped)...)
			headend.AwaitRoutes(t, slices.Concat(kept, dropped)...)
			client.Close()
			client = bgptest.Dial(t, "127.0.0.3", rr, bgptest.Open{Families: flooded, Graceful: true, Restarting: restarted})
			client.AwaitEndOfRIB(t, nlri.SRPolicy4)
			client.Advertise(kept...)
			client.EndOfRIB(flooded...)
			if got := headend.AwaitGone(t, dropped...); len(got.Withdrawn) != len(dropped) {
				t.Errorf("%d withdrawals, want only the %d routes that did not come back", len(got.Withdrawn), len(dropped))
			}
			client.Withdraw(kept...)
			headend.AwaitGone(t, kept...)
		})
	}
}

func TestPoliciesOutliveTheRestartTimeOnlyIfLongLived(t *testing.T) {
	t.Parallel()
	rr := start(t, config(plugin.Reflector, reflectorID, anyClient())).Addr()
	w := conformance.Watch(t, start(t, config(plugin.Agent, "192.0.2.1", dialling("127.0.0.2", rr))), nlri.SRPolicy4)
	kept, lost := bgptest.Policy("192.0.2.1", 1), bgptest.Policy("192.0.2.1", 2)
	long := config(plugin.Controller, "192.0.2.100", dialling("127.0.0.3", rr))
	short := config(plugin.Controller, "192.0.2.101", dialling("127.0.0.4", rr))
	long.Restart.Time, short.Restart = time.Second, plugin.Restart{Time: time.Second}
	controllers := []*plugin.Server{start(t, long, kept), start(t, short, lost)}
	w.AwaitRoutes(t, kept, lost)
	for _, c := range controllers {
		c.Close()
	}
	if got := w.AwaitGone(t, lost); !got.Has(kept) || len(got.Withdrawn) != 1 {
		t.Errorf("the long-lived policy was withdrawn too")
	}
}

func TestMeshedReflectorsKeepNothingStale(t *testing.T) {
	t.Parallel()
	first := start(t, config(plugin.Reflector, "10.0.0.1", anyClient()))
	second := config(plugin.Reflector, "10.0.0.2", anyClient(), dialling("127.0.0.50", first.Addr()))
	second.Listen = "127.0.0.50:0"
	reflectors := []*plugin.Server{first, start(t, second)}
	var sources, sinks []*bgptest.Peer
	for _, rr := range reflectors {
		sources = append(sources, bgptest.Dial(t, "127.0.0.2", rr.Addr(), bgptest.Open{Families: flooded}))
		sinks = append(sinks, bgptest.Dial(t, "127.0.0.3", rr.Addr(), bgptest.Open{Families: flooded}))
	}
	sources[0].Advertise(bgptest.Node(9, 0))
	sinks[1].AwaitRoutes(t, bgptest.Node(9, 0))
	routes := []nlri.Route{bgptest.Report("192.0.2.1", 1), bgptest.Node(1, 0), bgptest.Policy("192.0.2.1", 1)}
	for range 20 {
		for _, p := range sources {
			p.Advertise(routes...)
		}
		for _, p := range sinks {
			p.AwaitRoutes(t, routes...)
		}
		for _, p := range sources {
			p.Withdraw(routes...)
		}
		for _, p := range sinks {
			p.AwaitGone(t, routes...)
		}
	}
}

// BenchmarkReflect times a policy from a controller, through a reflector, to an agent's watch.
func BenchmarkReflect(b *testing.B) {
	for _, batch := range []int{1, 512} {
		b.Run(fmt.Sprint("batch=", batch), func(b *testing.B) {
			rr := start(b, config(plugin.Reflector, reflectorID, anyClient())).Addr()
			controller := start(b, config(plugin.Controller, "192.0.2.100", dialling("127.0.0.2", rr)), bgptest.Policy("192.0.2.1", 0))
			arrived := make(chan int, batch)
			agent := start(b, config(plugin.Agent, "192.0.2.1", dialling("127.0.0.3", rr)))
			must(b, agent.Watch(b.Context(), []nlri.Family{nlri.SRPolicy4}, func(e plugin.Event) {
				if len(e.Routes) > 0 {
					arrived <- len(e.Routes)
				}
			}))
			<-arrived
			sent := 0
			for b.Loop() {
				routes := make([]nlri.Route, batch)
				for i := range routes {
					sent++
					routes[i] = bgptest.Policy("192.0.2.1", sent)
				}
				must(b, controller.Advertise(routes...))
				for n := 0; n < batch; {
					n += <-arrived
				}
			}
			b.ReportMetric(float64(sent)/b.Elapsed().Seconds(), "policies/s")
		})
	}
}
