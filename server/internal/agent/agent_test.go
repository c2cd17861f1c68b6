package agent

import (
	"fmt"
	"net/netip"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/mpte-sr/gobgp-mpte/internal/files"
	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/nlri"
	"github.com/mpte-sr/gobgp-mpte/plugin"
)

func TestTakesOnlyItsOwnPolicies(t *testing.T) {
	run(t, func(r *rig) {
		for i := range 10 {
			p := path(7, mpte.Distinguisher(i), 100, 15000, mpte.Label(100+i))
			p.Headend = netip.AddrFrom4([4]byte{192, 0, 2, byte(i)})
			r.send(rr1, p)
		}
		r.forwards("7 15000 [{1 [101]}]")
		r.reports("7/1 100 15000 valid active +")
		moved := path(7, 1, 100, 15000, 101)
		moved.Headend = rr2
		r.send(rr1, moved)
		r.forwards()
		r.reports()
		if r.Held() != 0 || len(r.log.Entries) > 0 {
			t.Errorf("%d routes are held, and the log has %v", r.Held(), r.log.Entries)
		}
	})
}

func TestPolicyWithNoTunnelAttributeIsAWithdrawal(t *testing.T) {
	run(t, func(r *rig) {
		p := path(7, 1, 100, 15000, 100)
		r.send(rr1, p)
		route := r.encode(p, controller)
		route.Attributes = slices.DeleteFunc(route.Attributes, func(a nlri.Attribute) bool { return a.Type == 23 })
		r.event(plugin.Event{Peer: rr1, Routes: []nlri.Route{route}})
		r.forwards()
		if len(r.log.Entries) != 1 {
			t.Errorf("the log has %v", r.log.Entries)
		}
	})
}

func TestFreedBSIDPassesDownAChain(t *testing.T) {
	run(t, func(r *rig) {
		const last = 9
		holding := func(color mpte.Color, place mpte.Color) mpte.CandidatePath {
			return path(color, 1, 100, 15000+mpte.Label(place), 100)
		}
		for color := mpte.Color(1); color <= last; color++ {
			r.send(rr1, holding(color, color))
		}
		var want []string
		for color := mpte.Color(1); color < last; color++ {
			r.send(rr1, holding(color, color+1))
			want = append(want, fmt.Sprintf("%d %d [{1 [100]}]", color, 15001+color))
		}
		r.retract(rr1, holding(last, last))
		r.forwards(want...)
	})
}

func TestBestCandidatePath(t *testing.T) {
	run(t, func(r *rig) {
		from := func(asn mpte.ASN, address string) mpte.Originator {
			return mpte.Originator{ASN: asn, Address: netip.MustParseAddr(address)}
		}
		ranked := []struct {
			mpte.CandidatePath
			from mpte.Originator
		}{
			{path(7, 1, 200, 15000, 100), from(65000, "192.0.2.9")},
			{path(7, 3, 100, 15001, 101), from(65000, "192.0.2.8")},
			{path(7, 2, 100, 15002, 102), from(65000, "192.0.2.8")},
			{path(7, 9, 100, 15003, 103), from(65000, "192.0.2.9")},
		}
		r.send(rr1, path(7, 20, 300, 15020, deadLabel), path(7, 21, 300, takenLabel, 100), path(7, 22, 300, 15022, refusedLabel))
		for _, i := range []int{2, 0, 3, 1} {
			r.event(plugin.Event{Peer: rr1, Routes: []nlri.Route{r.encode(ranked[i].CandidatePath, ranked[i].from)}})
		}
		r.reports("7/1 200 15000 valid active +", "7/2 100 none valid +", "7/20 300 none -", "7/21 300 none taken +",
			"7/22 300 none +", "7/3 100 none valid +", "7/9 100 none valid +")
		for i, c := range ranked {
			r.forwards(fmt.Sprintf("7 %d [{1 [%d]}]", 15000+i, 100+i))
			r.retract(rr1, c.CandidatePath)
		}
		r.forwards()
	})
}

func TestInvalidListsAreLeftOutAndReported(t *testing.T) {
	run(t, func(r *rig) {
		p := path(7, 1, 100, 15000, 100, 101, 102, 103, deadLabel, 105)
		p.Lists[0].Weight, p.Lists[1].SIDs, p.Lists[5].Weight = 0, nil, 3
		p.Lists[3].SIDs = append(p.Lists[3].SIDs, mpte.SID{Addr: netip.MustParseAddr("2001:db8::1")})
		r.send(rr1, p)
		r.forwards("7 15000 [{1 [102]} {1 [666]} {3 [105]}]")
		r.reports("7/1 100 15000 valid active --+--+")
	})
}

func TestReportsFollowTheRouteAndTheNetwork(t *testing.T) {
	run(t, func(r *rig) {
		r.send(rr1, path(7, 1, 101, 15000, 100, 101))
		r.send(rr1, path(7, 1, 102, 15000, 100, 101))
		r.reports("7/1 102 15000 valid active ++")
		r.send(rr1, path(7, 1, 102, 15000, 100, 101))
		if r.wire.advertised != 2 || r.wire.withdrawn != 0 {
			t.Errorf("%d reports and %d withdrawals for two updates", r.wire.advertised, r.wire.withdrawn)
		}
		r.cut(100)
		r.reports("7/1 102 15000 valid active -down+")
		r.send(rr1, path(7, 1, 103, 15000, 100))
		r.reports("7/1 103 15000 -down")
		r.cut(1)
		r.reports("7/1 103 15000 valid active +")
	})
}

func (r *rig) cut(label mpte.Label) {
	r.plane.cut = label
	r.plane.changed <- struct{}{}
	synctest.Wait()
}

func TestABSIDHasOneHolder(t *testing.T) {
	run(t, func(r *rig) {
		r.send(rr1, path(7, 1, 100, 15000, 100))
		r.send(rr1, path(8, 1, 100, 15000, 101))
		r.reports("7/1 100 15000 valid active +", "8/1 100 none taken +")
		r.cut(100)
		r.forwards() // upstream lists that end in 15000 still mean colour 7
		r.cut(1)
		r.send(rr1, path(7, 1, 100, 15001, 100))
		r.forwards("7 15001 [{1 [100]}]", "8 15000 [{1 [101]}]")
		r.reports("7/1 100 15001 valid active +", "8/1 100 15000 valid active +")
	})
}

func TestChoosingABSID(t *testing.T) {
	run(t, func(r *rig) {
		r.send(rr1, path(7, 1, 100, 0, 100))
		chosen := r.plane.holds.Policies[0].BSID.Label
		other := 900 + 901 - chosen
		r.send(rr1, path(7, 1, 101, 0, 101))
		loose := path(8, 1, 100, takenLabel, 102)
		loose.SpecifiedBSIDOnly = false
		r.send(rr1, loose)
		r.send(rr1, path(9, 1, 100, 0, 103))
		r.reports(fmt.Sprintf("7/1 101 %d valid active +", chosen), fmt.Sprintf("8/1 100 %d valid active taken +", other), "9/1 100 none valid active +")
		r.retract(rr1, loose)
		r.forwards(fmt.Sprintf("7 %d [{1 [101]}]", chosen), fmt.Sprintf("9 %d [{1 [103]}]", other))
	})
}

func TestChoosingAnSRv6BSID(t *testing.T) {
	run(t, func(r *rig) {
		p := path(7, 1, 100, 0, 100)
		p.Lists[0].SIDs = []mpte.SID{{Addr: netip.MustParseAddr("2001:db8:2::1")}}
		r.send(rr1, p)
		if bsid := r.plane.holds.Policies[0].BSID; !netip.MustParsePrefix("2001:db8:1:b000::/52").Contains(bsid.Addr) {
			t.Errorf("the BSID is %v", bsid)
		}
	})
}

func TestALaggingReflectorCannotTurnTimeBack(t *testing.T) {
	run(t, func(r *rig) {
		r.up(rr2, true)
		r.event(plugin.Event{Peer: rr2, EndOfRIB: both})
		updates := []mpte.CandidatePath{path(7, 1, 164, 15000, 100), path(7, 1, 101, 15000, 101), path(7, 1, 102, 15000, 102)}
		for _, p := range updates {
			r.send(rr1, p)
		}
		for _, p := range updates[:2] {
			r.send(rr2, p)
			r.forwards("7 15000 [{1 [102]}]")
		}
		r.down(rr1)
		r.forwards("7 15000 [{1 [102]}]")
		r.send(rr2, updates[2])
		r.send(rr2, updates[0]) // the controller has really gone back
		r.forwards("7 15000 [{1 [100]}]")
		r.sleep(retain)
		r.forwards("7 15000 [{1 [100]}]")
		r.retract(rr2, updates[0])
		r.forwards()
	})
}

func TestGracefulRestart(t *testing.T) {
	kept, dropped := path(7, 1, 100, 15000, 100), path(8, 1, 100, 15001, 101)
	all := []string{"7 15000 [{1 [100]}]", "8 15001 [{1 [101]}]"}
	for name, body := range map[string]func(*rig){
		"stale routes go at End-of-RIB": func(r *rig) {
			r.up(rr1, true)
			r.send(rr1, kept)
			r.sleep(2 * settle)
			r.event(plugin.Event{Peer: rr1, EndOfRIB: both[1:]})
			r.forwards(all...)
			r.event(plugin.Event{Peer: rr1, EndOfRIB: both[:1]})
			r.forwards(all[0])
			r.sleep(2 * retain)
			r.forwards(all[0])
		},
		"or after a while, if none is promised": func(r *rig) {
			r.up(rr1, false)
			r.send(rr1, kept)
			r.forwards(all...)
			r.sleep(settle)
			r.forwards(all[0])
		},
		"or when the restart time runs out": func(r *rig) {
			r.down(rr1) // a failed attempt to connect does not start the clock again
			r.sleep(time.Second)
			r.forwards()
			r.reports()
		},
	} {
		t.Run(name, func(t *testing.T) {
			run(t, func(r *rig) {
				r.send(rr1, kept, dropped)
				r.down(rr1)
				r.sleep(retain - time.Second)
				r.forwards(all...)
				body(r)
			})
		})
	}
}

func TestFollowLinks(t *testing.T) {
	network, err := files.ParseNetwork("n.yaml", []byte("{nodes: [{name: A}, {name: B}, {name: C}], links: [{from: A, to: B}, {from: B, to: C}, {from: B, to: C}]}"))
	if err != nil {
		t.Fatal(err)
	}
	w, current := &wire{}, network
	if err := FollowLinks(t.Context(), w, network, "A", func(t *mpte.Topology) { current = t }); err != nil {
		t.Fatal(err)
	}
	step := func(e plugin.Event, want ...mpte.LinkName) {
		t.Helper()
		e.Peer = rr1
		w.handle(e)
		var down []mpte.LinkName
		for _, l := range current.LinksFrom("B") {
			if !current.Usable(l) {
				down = append(down, l.Name)
			}
		}
		if !slices.Equal(down, want) {
			t.Errorf("%v are down, want %v", down, want)
		}
	}
	b := nlri.EncodeNode(network.Node("B"), network.LinksFrom("B"), network.Node)
	cut := nlri.EncodeNode(network.Node("B"), network.LinksFrom("B")[:2], network.Node)
	gone := slices.DeleteFunc(slices.Clone(b), func(r nlri.Route) bool {
		return slices.ContainsFunc(cut, func(c nlri.Route) bool { return c.Key == r.Key })
	})
	step(plugin.Event{Routes: cut})
	step(plugin.Event{EndOfRIB: []nlri.Family{nlri.LinkState}}, "B-C-2")
	step(plugin.Event{Routes: gone})
	step(plugin.Event{Withdrawn: []nlri.Key{gone[0].Key}}, "B-C-2")
	step(plugin.Event{Session: &plugin.Peer{}}, "B-C-2")
}

// BenchmarkProgram is the agent's own work, with BGP and the data plane left out.
func BenchmarkProgram(b *testing.B) {
	r := newRig(b)
	all := plugin.Event{Peer: rr1}
	for i := range 10_000 {
		all.Routes = append(all.Routes, r.encode(path(mpte.Color(i+1), 1, 100, mpte.Label(20000+i), 100, 101, 102, 103), controller))
	}
	b.Run("10000 new policies", func(b *testing.B) {
		for b.Loop() {
			r = newRig(b)
			r.handle(all)
			r.program()
		}
	})
	b.Run("1 change among 10000", func(b *testing.B) {
		r.handle(all)
		r.program()
		for preference := mpte.Preference(101); b.Loop(); preference++ {
			r.handle(plugin.Event{Peer: rr1, Routes: []nlri.Route{r.encode(path(1, 1, preference, 20000, 100), controller)}})
			r.program()
		}
	})
}
