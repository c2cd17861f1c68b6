package controller

import (
	"fmt"
	"net/netip"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/mpte-sr/gobgp-mpte/internal/bgptest"
	"github.com/mpte-sr/gobgp-mpte/internal/files"
	"github.com/mpte-sr/gobgp-mpte/internal/shareddata"
	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/nlri"
	"github.com/mpte-sr/gobgp-mpte/plugin"
)

var (
	east, west  = netip.MustParseAddr("192.0.2.1"), netip.MustParseAddr("192.0.2.2")
	allFamilies = []nlri.Family{nlri.LinkState, nlri.SRPolicy4}
	linkAB      = mpte.Element{Link: "A-B"}
)

func appendixA(tb testing.TB) *mpte.Topology {
	network, err := files.LoadNetwork(filepath.Join(shareddata.ModuleRoot(tb), "examples", "appendix-a.network.yaml"))
	if err != nil {
		tb.Fatal(err)
	}
	return network
}

func routesOf(network *mpte.Topology, without ...mpte.Element) []nlri.Route {
	return bgptest.Topology(network.Without("down", without...))
}

// keysOf returns the routes that go with an element or, if none is given, all.
func keysOf(network *mpte.Topology, elements ...mpte.Element) (keys []nlri.Key) {
	rest := routesOf(network, elements...)
	for _, r := range routesOf(network) {
		if len(elements) == 0 || !slices.ContainsFunc(rest, func(kept nlri.Route) bool { return kept.Key == r.Key }) {
			keys = append(keys, r.Key)
		}
	}
	return keys
}

func up(peer netip.Addr, families ...nlri.Family) plugin.Event {
	return plugin.Event{Peer: peer, Session: &plugin.Peer{Address: peer, Established: true, GracefulRestart: true, Families: families}}
}

func down(peer netip.Addr) plugin.Event {
	return plugin.Event{Peer: peer, Session: &plugin.Peer{Address: peer}}
}

func table(peer netip.Addr, routes ...nlri.Route) plugin.Event {
	return plugin.Event{Peer: peer, Routes: routes, EndOfRIB: []nlri.Family{nlri.LinkState}}
}

// bench runs a view on a clock of its own, with a tunnel that uses every link.
type bench struct {
	*view
	t       *testing.T
	network *mpte.Topology
	now     time.Time
	heard   []string
}

func newBench(t *testing.T) *bench {
	b := &bench{t: t, network: appendixA(t), now: time.Unix(1, 0)}
	b.view = newView(newFeed(nil), func(t *mpte.Topology) bool { return usable(t) == len(b.network.Links()) })
	b.reports.replay(b)
	return b
}

func usable(t *mpte.Topology) int {
	if t == nil {
		return 0
	}
	return len(slices.DeleteFunc(slices.Clone(t.Links()), func(l *mpte.Link) bool { return !t.Usable(l) }))
}

func (b *bench) Report(r mpte.Report)      { b.heard = append(b.heard, fmt.Sprint(r.Preference)) }
func (b *bench) ReportGone(mpte.ReportKey) { b.heard = append(b.heard, "gone") }

// after handles events and lets d pass, waking the view only when it asks.
func (b *bench) after(d time.Duration, events ...plugin.Event) *bench {
	for _, e := range events {
		b.handle(e, b.now)
	}
	end := b.now.Add(d)
	for wake := b.update(b.now); !wake.IsZero() && !wake.After(end); wake = b.update(b.now) {
		b.now = wake
	}
	b.now = end
	return b
}

func (b *bench) expect(paused string, links int) {
	b.t.Helper()
	if b.paused != paused || usable(b.trusted) != links {
		b.t.Fatalf("paused %q with %d links; want %q with %d", b.paused, usable(b.trusted), paused, links)
	}
}

func (b *bench) expectHeard(want ...string) {
	b.t.Helper()
	if !slices.Equal(b.heard, want) {
		b.t.Fatalf("the machine heard %q, want %q", b.heard, want)
	}
}

func (b *bench) join(peer netip.Addr, without ...mpte.Element) []plugin.Event {
	return []plugin.Event{up(peer, allFamilies...), table(peer, routesOf(b.network, without...)...)}
}

func TestNothingIsTrustedBeforeEndOfRIB(t *testing.T) {
	b := newBench(t)
	b.after(time.Hour).expect(pausedNoFeed, 0)
	b.after(10*time.Second, up(east, nlri.LinkState), plugin.Event{Peer: east, Routes: routesOf(b.network)}).expect(pausedLoading, 0)
	if usable(b.latest) != 30 {
		t.Error("what has arrived is not shown")
	}
	b.after(0, up(west, nlri.LinkState), table(west)).expect(pausedLoading, 0)
	b.after(0, table(east)).expect(pausedNoPolicies, 30)
	b.after(0, up(west, nlri.SRPolicy4)).expect("", 30)
}

func TestQuietStandsInForEndOfRIB(t *testing.T) {
	b := newBench(t)
	session := up(east, allFamilies...)
	session.Session.GracefulRestart = false
	routes := plugin.Event{Peer: east, Routes: routesOf(b.network)}
	b.after(quietTime/2, session, routes).expect(pausedLoading, 0)
	b.after(quietTime/2, routes).expect("", 30)
}

func TestALostFeedChangesNothing(t *testing.T) {
	b := newBench(t)
	b.after(time.Minute, b.join(east)...).expect("", 30)
	b.after(time.Hour, down(east)).expect(pausedNoFeed, 30)
	b.after(time.Hour, up(east, allFamilies...), table(east)).expect(pausedNoTopology, 30)
	routes := routesOf(b.network)
	b.after(refillTime/2, plugin.Event{Peer: east, Routes: routes[:3]}).expect("", 30)
	b.after(time.Hour, plugin.Event{Peer: east, Routes: routes[3:]}).expect("", 30)

	b.after(0, down(east))
	b.after(time.Minute, b.join(east, linkAB)...).expect("", 28)
}

func TestAFeedThatDrainsAwayIsNoFailure(t *testing.T) {
	b := newBench(t)
	b.after(time.Minute, b.join(east)...)
	keys := keysOf(b.network)
	b.after(time.Second, plugin.Event{Peer: east, Withdrawn: keys[5:]}).expect(pausedRefilling, 30)
	b.after(time.Hour, plugin.Event{Peer: east, Withdrawn: keys[:5]}).expect(pausedNoTopology, 30)
	b.after(time.Second, plugin.Event{Peer: east, Routes: routesOf(b.network, linkAB)}).expect(pausedRefilling, 30)
	b.after(refillTime).expect("", 28)
}

func TestLosingOneReflectorChangesNothingAndHidesNothing(t *testing.T) {
	b := newBench(t)
	b.after(time.Minute, append(b.join(east), b.join(west)...)...)
	before := b.trusted
	if b.after(time.Hour, down(east)).expect("", 30); b.trusted != before {
		t.Error("the topology was replaced")
	}
	b.after(burstLimit, plugin.Event{Peer: west, Withdrawn: keysOf(b.network, linkAB)}).expect("", 28)
}

func TestAReplacementReflectorClearsWhatWentMeanwhile(t *testing.T) {
	b := newBench(t)
	b.after(time.Minute, b.join(east)...)
	b.after(time.Minute, down(east))
	b.after(time.Minute, b.join(west, linkAB)...).expect("", 28)
}

func TestChurnDelaysASnapshotOnlySoLong(t *testing.T) {
	b := newBench(t)
	b.after(time.Minute, b.join(east)...)
	b.after(time.Millisecond, plugin.Event{Peer: east, Withdrawn: keysOf(b.network, linkAB)}).expect("", 30)
	for range burstLimit / time.Millisecond {
		b.after(time.Millisecond, plugin.Event{Peer: east, Routes: routesOf(b.network)[:1]})
	}
	b.expect("", 28)
}

func TestLoadingALargeFeedTakesFewSnapshots(t *testing.T) {
	const size = 20 * routesPerBurst
	b, snapshots := newBench(t), map[*mpte.Topology]bool{}
	b.after(0, up(east, allFamilies...))
	for i := range size {
		node := &nlri.NodeAdvert{Source: nlri.Source{Protocol: nlri.Static, Node: nlri.NodeDescriptor{IGPID: nlri.IGPID(fmt.Sprintf("%06d", i))}}}
		snapshots[b.after(time.Millisecond, plugin.Event{Peer: east, Routes: []nlri.Route{node.Route()}}).latest] = true
	}
	if b.after(0, table(east)); len(snapshots) > 50 || len(b.latest.Nodes()) != size {
		t.Errorf("%d snapshots, and %d nodes at End-of-RIB", len(snapshots), len(b.latest.Nodes()))
	}
}

func TestAFlappingLinkDelaysNoOtherChange(t *testing.T) {
	for _, period := range []time.Duration{time.Second, burstGap, burstGap / 5} {
		b := newBench(t)
		b.after(time.Minute, b.join(east)...)
		flap := []plugin.Event{{Peer: east, Withdrawn: keysOf(b.network, linkAB)}, {Peer: east, Routes: routesOf(b.network)}}
		flap[1].Routes = slices.DeleteFunc(flap[1].Routes, func(r nlri.Route) bool { return !slices.Contains(flap[0].Withdrawn, r.Key) })
		link := *b.network.LinksFrom("H")[0]
		for round := range 20 {
			link.Metric++
			b.after(0, plugin.Event{Peer: east, Routes: nlri.EncodeNode(b.network.Node("H"), []*mpte.Link{&link}, b.network.Node)})
			for waited := time.Duration(0); waited < burstLimit; waited += period {
				round++
				b.after(min(period, burstLimit), flap[round%2])
			}
			if got := b.trusted.Link(link.ID()).Metric; got != link.Metric {
				t.Fatalf("with a flap every %s, the metric is %d after %s; want %d", period, got, burstLimit, link.Metric)
			}
		}
	}
}

var reportKey = mpte.ReportKey{PathKey: mpte.PathKey{Color: 1, Endpoint: netip.IPv4Unspecified()}, RouterID: east}

func report(peer netip.Addr, preference mpte.Preference) plugin.Event {
	return plugin.Event{Peer: peer, Routes: []nlri.Route{nlri.EncodeReport(mpte.Report{ReportKey: reportKey, Preference: preference})}}
}

func unreport(peer netip.Addr) plugin.Event {
	return plugin.Event{Peer: peer, Withdrawn: []nlri.Key{nlri.ReportKey(reportKey)}}
}

func TestCopiesOfAReportMerge(t *testing.T) {
	for name, c := range map[string]struct {
		events []plugin.Event
		want   []string
	}{
		"a repeat":             {[]plugin.Event{report(east, 1), report(west, 1), unreport(east)}, []string{"1"}},
		"the last copy":        {[]plugin.Event{report(east, 1), report(west, 1), unreport(east), unreport(west)}, []string{"1", "gone"}},
		"a lagging peer":       {[]plugin.Event{report(east, 1), report(east, 2), report(west, 1), report(west, 2)}, []string{"1", "2"}},
		"a peer that is stuck": {[]plugin.Event{report(east, 1), report(west, 1), report(west, 2), report(west, 1)}, []string{"1", "2", "1"}},
		"a lost session":       {[]plugin.Event{report(east, 1), down(east)}, []string{"1"}},
		"a stale copy":         {[]plugin.Event{report(east, 1), report(east, 2), down(east), report(west, 1), unreport(west)}, []string{"1", "2", "1", "gone"}},
		"a sweep":              {[]plugin.Event{report(east, 1), down(east), up(east, allFamilies...), table(east)}, []string{"1", "gone"}},
		"a refresh":            {[]plugin.Event{report(east, 1), down(east), up(east, allFamilies...), table(east), report(east, 1)}, []string{"1"}},
	} {
		t.Run(name, func(t *testing.T) {
			b := newBench(t).after(time.Minute, up(east, allFamilies...), up(west, allFamilies...), table(east), table(west))
			b.after(time.Hour, c.events...).expectHeard(c.want...)
		})
	}
}
