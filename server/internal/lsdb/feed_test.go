package lsdb

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"runtime"
	"slices"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"

	"github.com/mpte-sr/gobgp-mpte/internal/bgptest"
	"github.com/mpte-sr/gobgp-mpte/internal/files"
	"github.com/mpte-sr/gobgp-mpte/internal/mrt"
	"github.com/mpte-sr/gobgp-mpte/internal/must"
	"github.com/mpte-sr/gobgp-mpte/internal/shareddata"
	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/nlri"
)

var (
	ip       = netip.MustParseAddr
	rr1, rr2 = ip("192.0.2.201"), ip("192.0.2.202")
)

func equal[T any](t *testing.T, got, want T) {
	t.Helper()
	if diff := cmp.Diff(want, got, cmpopts.EquateComparable(netip.Addr{}, netip.Prefix{}), cmpopts.EquateEmpty()); diff != "" {
		t.Errorf("-want +got:\n%s", diff)
	}
}

func sameTopology(t *testing.T, got, want *mpte.Topology) {
	t.Helper()
	equal(t, got.Nodes(), want.Nodes())
	equal(t, got.Links(), want.Links())
}

// replay returns the database after a feed, and the routes that the feed leaves.
func replay(t *testing.T, name string) (*DB, []nlri.Route) {
	db := New(nil)
	var left []nlri.Route
	for _, m := range must.Get(mrt.ReadFile(shareddata.Path(t, "data/captures/"+name+".hex"))) {
		if m.IsUpdate() {
			u := must.Get(nlri.DecodeUpdate(m.Data))
			db.Update(rr1, u.Routes, u.Withdrawn)
			left = append(slices.DeleteFunc(left, func(old nlri.Route) bool {
				return slices.Contains(u.Withdrawn, old.Key) || slices.ContainsFunc(u.Routes, func(r nlri.Route) bool { return r.Key == old.Key })
			}), u.Routes...)
		}
	}
	return db, left
}

func TestFeedsInAnyOrderWithRepeats(t *testing.T) {
	for name, want := range map[string][2]int{
		"feed-isis-arista": {6, 2}, "feed-isis-frr": {2, 0}, "feed-isis-te-2013-odl": {5, 20}, "feed-ospf-sr-multiarea": {7, 22},
	} {
		t.Run(name, func(t *testing.T) {
			db, routes := replay(t, name)
			top := db.Topology()
			equal(t, [2]int{len(top.Nodes()), len(top.Links())}, want)
			equal(t, db.Problems(), nil)
			for _, l := range top.Links() {
				equal(t, top.Usable(l), true)
			}
			for seed := range uint64(10) {
				random, shuffled, again := rand.New(rand.NewPCG(seed, 0)), slices.Concat(routes, routes), New(nil)
				random.Shuffle(len(shuffled), func(i, j int) { shuffled[i], shuffled[j] = shuffled[j], shuffled[i] })
				for _, r := range shuffled {
					if again.Update([]netip.Addr{rr1, rr2}[random.IntN(2)], []nlri.Route{r}, nil); seed%2 == 0 {
						again.Topology()
					}
				}
				sameTopology(t, again.Topology(), top)
			}
		})
	}
}

func TestOSPFFeedHasWhatATunnelNeeds(t *testing.T) {
	db, _ := replay(t, "feed-ospf-sr-multiarea")
	top := db.Topology()
	equal(t, top.Node("192.168.0.2"), &mpte.Node{
		Name: "192.168.0.2", RouterID: ip("192.168.0.2"), Prefixes: []netip.Prefix{hostPrefix(ip("192.168.0.2"))},
		SRGB: mpte.LabelBlock{{First: 16000, Last: 23999}}, SID: &mpte.NodeSID{Index: 1002, NoPHP: true}, MSD: 10,
	})
	equal(t, top.Link(mpte.LinkID{Name: "192.168.0.2-192.168.0.7", From: "192.168.0.7"}), &mpte.Link{
		Name: "192.168.0.2-192.168.0.7", From: "192.168.0.7", To: "192.168.0.2", Metric: 1, TEMetric: 1, Bandwidth: 1e9,
		SRLGs: []mpte.SRLG{10}, AdjSID: 24002, ProtectedAdjSID: 24003, Local: ip("10.0.0.50"), Remote: ip("10.0.0.49"), Areas: []mpte.Area{"ospf-1"},
	})
	for _, n := range top.Nodes() {
		equal(t, n.SID != nil && len(n.BSIDs) == 0 && (n.MSD == 10) == (n.Name != "192.168.0.101"), true)
	}
	for _, l := range top.Links() {
		equal(t, l.AdjSID != 0, true)
	}
}

func TestNetworkFileComesBackFromBGPLS(t *testing.T) {
	rich := must.Get(files.ParseNetwork("rich.yaml", []byte(`
affinities: {red: 0, far: 77}
nodes: [{name: B, bgp-id: 192.0.2.9, profile: iosxr, msd: 0}, {name: A}, {name: C, capable: false}]
links:
  - {from: B, to: A, bandwidth: 155.52M}
  - {from: B, to: A, bandwidth: 1.6T, delay: 2ms, te-metric: 7, affinities: [red, far], srlgs: [7, 9], reverse: {metric: 30}}
  - {name: backup, from: A, to: C, bandwidth: 100G}
`)))
	check := func(want *mpte.Topology) {
		db := New(files.OverlayOf(want))
		db.Update(rr1, bgptest.Topology(want), nil)
		sameTopology(t, db.Topology(), want)
		equal(t, db.Problems(), nil)
	}
	check(rich)
	check(must.Get(files.LoadNetwork(shareddata.ModuleRoot(t) + "/examples/appendix-a.network.yaml")))
	check(must.Get(files.LoadNetwork(shareddata.Path(t, "data/topologies/repetita/zoo/Geant2012.graph"))))
}

func BenchmarkTenThousandNodes(b *testing.B) {
	const size = 10000
	var routes []nlri.Route
	for i := 1; i <= size; i++ {
		routes = append(routes, node(i).Route(), loopback(i, i, i).Route())
	}
	for i := range size {
		for step := 1; step <= 8; step++ {
			routes = append(routes, routesOf(both(i+1, (i+step*step)%size+1, 1)...)...)
		}
	}
	load := func() *DB {
		db := New(nil)
		db.Update(rr1, routes, nil)
		db.Sweep(rr1)
		db.Topology()
		return db
	}
	b.Run("load", func(b *testing.B) {
		var before, after runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&before)
		var db *DB
		for b.Loop() {
			db = load()
		}
		runtime.GC()
		runtime.ReadMemStats(&after)
		b.ReportMetric(float64(after.HeapAlloc-before.HeapAlloc)/1e6, "MB-held")
		b.ReportMetric(float64(len(db.Topology().Links())), "directions")
	})
	db := load()
	b.Run("withdraw-link", func(b *testing.B) {
		for i := 1; b.Loop(); i++ {
			db.Update(rr1, nil, []nlri.Key{routes[len(routes)-i].Key})
			db.Topology()
		}
	})
	b.Run("baseline-NewTopology", func(b *testing.B) {
		for top := db.Topology(); b.Loop(); {
			must.Get(mpte.NewTopology(top.Nodes(), top.Links(), nil))
		}
	})
}

// FuzzChurn checks that any history leaves the links that its surviving routes give afresh.
func FuzzChurn(f *testing.F) {
	adverts := slices.Concat(lan(nlri.ISISLevel2, 1, 2, 3), both(1, 2, 1), both(1, 2, 2), both(2, 3, 1), inLevel1(both(1, 2, 1)))
	for i := 1; i <= 3; i++ {
		twin := node(i)
		twin.Protocol, twin.Name = nlri.ISISLevel1, "R1"
		adverts = append(adverts, node(i), twin, loopback(i, i, 1))
	}
	routes := routesOf(adverts...)
	for seed := range byte(50) {
		history := make([]byte, 150)
		must.Get(rand.NewChaCha8([32]byte{seed}).Read(history))
		f.Add(history)
	}
	f.Fuzz(func(t *testing.T, history []byte) {
		db, fresh, present := New(nil), New(nil), map[int]bool{}
		for _, step := range history {
			i := int(step) % len(routes)
			if present[i] = !present[i]; present[i] {
				db.Update(rr1, routes[i:i+1], nil)
			} else {
				db.Update(rr1, nil, []nlri.Key{routes[i].Key})
			}
			if step > 250 {
				db.Sweep(rr1)
			}
			if step > 100 {
				db.Topology()
			}
		}
		for i := range routes {
			if present[i] {
				fresh.Update(rr1, routes[i:i+1], nil)
			}
		}
		nameless := func(db *DB) (links []string) {
			for _, l := range db.Topology().Links() {
				bare := *l
				bare.Name = ""
				links = append(links, fmt.Sprint(bare))
			}
			return slices.Sorted(slices.Values(links))
		}
		equal(t, db.Topology().Nodes(), fresh.Topology().Nodes())
		equal(t, nameless(db), nameless(fresh))
		db.MarkStale(rr1)
		db.Sweep(rr1)
		equal(t, db.Len()+len(db.graph.identities)+len(db.Topology().Nodes()), 0)
	})
}

// FuzzDamagedFeed checks that no route, whatever its bytes, breaks a snapshot or outlives its withdrawal.
func FuzzDamagedFeed(f *testing.F) {
	routes := routesOf(slices.Concat(srRouters(mpte.MPLS, mpte.SRv6), lan(nlri.OSPFv2, 1, 2, 3), dualStack(1, 2, 1, 10, 7))...)
	for _, r := range routes {
		attribute, _ := r.Attribute(29)
		f.Add([]byte(r.NLRI), attribute)
	}
	f.Fuzz(func(t *testing.T, key, attribute []byte) {
		db := New(nil)
		db.Update(rr2, routes, nil)
		nodes, links := db.Topology().Nodes(), len(db.Topology().Links())
		damaged := nlri.Key{Family: nlri.LinkState, NLRI: string(key)}
		db.Update(rr1, []nlri.Route{{Key: damaged, Attributes: []nlri.Attribute{{Flags: 0x80, Type: 29, Value: attribute}}}}, nil)
		db.Problems()
		db.Update(rr1, nil, []nlri.Key{damaged})
		equal(t, db.Topology().Nodes(), nodes)
		equal(t, len(db.Topology().Links()), links)
	})
}
