package lsdb

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/mpte-sr/gobgp-mpte/internal/files"
	"github.com/mpte-sr/gobgp-mpte/internal/must"
	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/nlri"
)

func routerID(i int) netip.Addr { return netip.AddrFrom4([4]byte{10, 255, byte(i >> 8), byte(i)}) }

func source(p nlri.Protocol, i int) nlri.Source {
	id := routerID(i).AsSlice()
	if p.IsISIS() {
		id = append([]byte{0, 0}, id...)
	}
	return nlri.Source{Protocol: p, Node: nlri.NodeDescriptor{IGPID: nlri.IGPID(id)}}
}

func node(i int) *nlri.NodeAdvert {
	return &nlri.NodeAdvert{Source: source(nlri.ISISLevel2, i), Name: fmt.Sprint("R", i), RouterID: routerID(i)}
}

func loopback(i, of, index int) *nlri.PrefixAdvert {
	return &nlri.PrefixAdvert{Source: node(i).Source, Prefix: hostPrefix(routerID(of)), SID: &mpte.NodeSID{Index: mpte.SIDIndex(index)}}
}

func port(i, n int) nlri.LinkEnd {
	return nlri.LinkEnd{Addr: netip.AddrFrom4([4]byte{10, byte(n), byte(i >> 8), byte(i)})}
}

func label(l int) mpte.SID { return mpte.SID{Label: mpte.Label(l)} }

// both returns link n between two routers. Its Adj-SID is 100n.
func both(a, b, n int, edits ...func(*nlri.LinkAdvert)) (adverts []nlri.Advert) {
	for _, e := range [][2]int{{a, b}, {b, a}} {
		l := &nlri.LinkAdvert{
			Source: node(e[0]).Source, Neighbor: node(e[1]).Node, Local: port(e[0], n), Remote: port(e[1], n),
			Metric: 10, HasMetric: true, SIDs: []nlri.AdjacencySID{{SID: label(100 * n)}},
		}
		for _, edit := range edits {
			edit(l)
		}
		adverts = append(adverts, l)
	}
	return adverts
}

func inLevel1(links []nlri.Advert) []nlri.Advert {
	for _, l := range links {
		l.(*nlri.LinkAdvert).Protocol = nlri.ISISLevel1
	}
	return links
}

// lan attaches routers to the first one's pseudonode. The SID from a to b is 900+10a+b.
func lan(p nlri.Protocol, members ...int) (adverts []nlri.Advert) {
	pseudo := source(p, members[0])
	if pseudo.Node.IGPID += "\x01"; p.IsOSPF() {
		pseudo.Node.IGPID += "\x01\x01\x01"
	}
	for _, a := range members {
		onto := &nlri.LinkAdvert{Source: source(p, a), Neighbor: pseudo.Node, Local: port(a, 9), Metric: 5, HasMetric: true}
		for _, b := range members {
			sid := nlri.AdjacencySID{SID: label(900 + 10*a + b), Neighbor: source(p, b).Node.IGPID}
			if p.IsOSPF() && b == members[0] {
				sid.Neighbor = ""
			}
			onto.SIDs = append(onto.SIDs, sid)
		}
		adverts = append(adverts, onto, &nlri.LinkAdvert{Source: pseudo, Neighbor: onto.Node})
	}
	return append(adverts, &nlri.NodeAdvert{Source: pseudo})
}

func routesOf(adverts ...nlri.Advert) (routes []nlri.Route) {
	for _, a := range adverts {
		routes = append(routes, a.Route())
	}
	return routes
}

// load returns a database of R1 to R3 and the adverts, after End-of-RIB.
func load(adverts ...nlri.Advert) *DB {
	db := New(nil)
	db.Update(rr1, routesOf(slices.Concat([]nlri.Advert{node(1), node(2), node(3)}, adverts)...), nil)
	db.Sweep(rr1)
	db.Topology()
	return db
}

func withdraw(db *DB, peer netip.Addr, adverts ...nlri.Advert) {
	for _, a := range adverts {
		db.Update(peer, nil, []nlri.Key{a.Route().Key})
	}
}

// from describes the links that leave a node.
func from(db *DB, name mpte.NodeID) string {
	var links []string
	for _, l := range db.Topology().LinksFrom(name) {
		links = append(links, strings.TrimSpace(fmt.Sprintf("%s:%d %s", l.Name, l.AdjSID, l.Unusable)))
	}
	return strings.Join(links, ", ")
}

func TestLevelsOfOneLinkCountOnce(t *testing.T) {
	for gone := range 2 {
		levels := [][]nlri.Advert{both(1, 2, 1), inLevel1(both(1, 2, 1))}
		db := load(slices.Concat(levels...)...)
		equal(t, from(db, "R1"), "R1-R2:100")
		equal(t, db.Topology().Links()[0].Areas, []mpte.Area{"isis-l1", "isis-l2"})
		withdraw(db, rr1, levels[gone]...)
		equal(t, from(db, "R1"), "R1-R2:100")
	}
}

func TestViewsOfOneLinkMerge(t *testing.T) {
	direct := func(i int) *mpte.Node {
		return &mpte.Node{Name: mpte.NodeID(fmt.Sprint("R", i)), RouterID: routerID(i)}
	}
	db := load(slices.Concat(both(1, 2, 1, func(l *nlri.LinkAdvert) { l.SIDs = nil }), both(1, 2, 1, func(l *nlri.LinkAdvert) {
		l.Topology, l.Metric, l.SIDs = 2, 99, []nlri.AdjacencySID{{SID: mpte.SID{Addr: ip("fc00::1")}}}
		l.Local, l.Remote = nlri.LinkEnd{Addr6: netip.AddrFrom16(l.Local.Addr.As16())}, nlri.LinkEnd{Addr6: netip.AddrFrom16(l.Remote.Addr.As16())}
	}))...)
	own := &mpte.Link{Name: "eth1", To: "R2", Metric: 1, AdjSID: 777, Local: port(1, 1).Addr, Remote: port(2, 1).Addr}
	db.Update(rr2, nlri.EncodeNode(direct(1), []*mpte.Link{own}, func(mpte.NodeID) *mpte.Node { return direct(2) }), nil)
	equal(t, from(db, "R1"), "R1-R2:777")
	l := db.Topology().Links()[0]
	equal(t, fmt.Sprint(len(db.Topology().Nodes()), l.Metric, l.EndX), "3 10 fc00::1")
}

func TestParallelLinksKeepTheirNames(t *testing.T) {
	for _, keepAddresses := range []bool{false, true} {
		link := func(n int) []nlri.Advert {
			return both(1, 2, n, func(l *nlri.LinkAdvert) {
				for _, end := range []*nlri.LinkEnd{&l.Local, &l.Remote} {
					i := int(end.Addr.As4()[3])
					if *end = (nlri.LinkEnd{ID: uint32(10*n + i)}); keepAddresses {
						end.Addr = routerID(i)
					}
				}
			})
		}
		db := load(slices.Concat(link(2), link(3), both(1, 2, 255, func(l *nlri.LinkAdvert) {
			l.Local.Addr, l.Remote.Addr = l.Local.Addr.Next().Next(), l.Remote.Addr.Next().Next()
		}))...)
		equal(t, from(db, "R1"), "R1-R2:200, R1-R2-2:300, R1-R2-3:25500")
		withdraw(db, rr1, link(2)...)
		equal(t, from(db, "R1"), "R1-R2-2:300, R1-R2-3:25500")
		db.Update(rr1, routesOf(slices.Concat(link(1), link(2))...), nil)
		equal(t, from(db, "R1"), "R1-R2:200, R1-R2-2:300, R1-R2-3:25500, R1-R2-4:100")
	}
}

func TestHalvesOfDifferentLinksDoNotPair(t *testing.T) {
	db := load(slices.Concat(both(1, 2, 1), both(1, 2, 2))...)
	withdraw(db, rr1, both(1, 2, 1)[1], both(1, 2, 2)[0])
	equal(t, from(db, "R1"), "R1-R2:100 "+oneWay)
	equal(t, from(db, "R2"), "R1-R2-2:200 "+oneWay)
}

func (db *DB) setOverlay(overlay *files.Overlay) {
	db.overlay, db.graph.nodesChanged = overlay, true
	db.touchAll()
}

func TestLinkNames(t *testing.T) {
	named := func(name string) func(*nlri.LinkAdvert) { return func(l *nlri.LinkAdvert) { l.Name = name } }
	ownName := func(l *nlri.LinkAdvert) { l.Name = l.Local.Addr.String() }
	db := load(slices.Concat(both(1, 2, 1, named("core")), both(1, 2, 2, ownName), both(1, 3, 3, named("eth0")), both(2, 3, 4, named("eth0")))...)
	equal(t, from(db, "R1"), "R1-R2:200, R1-R3:300, core:100")
	db.setOverlay(must.Get(files.ParseOverlay("o", []byte(`links: [{name: core, from: R1, to: R3}]`))))
	equal(t, from(db, "R1"), "R1-R2:200, core:300, core~2:100")
}

func TestAdjSIDChoiceIgnoresOrder(t *testing.T) {
	sids := []nlri.AdjacencySID{
		{SID: label(20), Set: true}, {SID: label(21), IPv6: true}, {SID: label(22), IPv6: true, Protected: true},
		{SID: label(23), Protected: true}, {SID: label(24)}, {SID: label(25)},
	}
	for seed := range uint64(50) {
		rand.New(rand.NewPCG(seed, 0)).Shuffle(len(sids), func(i, j int) { sids[i], sids[j] = sids[j], sids[i] })
		l := load(both(1, 2, 1, func(l *nlri.LinkAdvert) { l.SIDs = sids })...).Topology().Links()[0]
		equal(t, [2]mpte.Label{l.AdjSID, l.ProtectedAdjSID}, [2]mpte.Label{24, 23})
	}
}

func TestLAN(t *testing.T) {
	for _, p := range []nlri.Protocol{nlri.ISISLevel2, nlri.OSPFv2} {
		adverts := lan(p, 1, 2, 3)
		db := load(adverts...)
		equal(t, len(db.Topology().Nodes()), 3)
		equal(t, from(db, "R2"), "R1-R2:921, R2-R3:923")
		withdraw(db, rr1, adverts[5])
		equal(t, from(db, "R2"), "R1-R2:921")
		equal(t, from(db, "R3"), "R1-R3:931 "+oneWay+", R2-R3:932 "+oneWay)
		equal(t, db.Problems(), []Problem{{adverts[4].String(), oneWay}})
	}
}

func TestEPEIsExplainedAndUnused(t *testing.T) {
	db := load(both(1, 2, 1, func(l *nlri.LinkAdvert) { l.Protocol = nlri.BGP })...)
	equal(t, from(db, "R1"), "")
	equal(t, len(db.Problems()), 2)
}

func TestMalformedAttributeCostsOneObject(t *testing.T) {
	db := load(slices.Concat(both(1, 2, 1), both(1, 3, 2))...)
	routes := routesOf(both(1, 2, 1)[0], node(3), loopback(1, 1, 1))
	for _, r := range routes {
		r.Attributes[0].Value = r.Attributes[0].Value[:5]
	}
	db.Update(rr1, routes, nil)
	equal(t, from(db, "R1"), "0000.0aff.0003-R1:200, R1-R2:0 its BGP-LS attribute is malformed: TLV 1095 claims 3 bytes but has 1")
	equal(t, db.Topology().Nodes()[0].Unusable != "" && db.Topology().Node("R1").Unusable == "", true)
	equal(t, len(db.Problems()), 3)
	db.Update(rr2, routesOf(both(1, 2, 1)[0], node(3), loopback(1, 1, 1)), nil)
	equal(t, from(db, "R1"), "R1-R2:100, R1-R3:200")
}

func TestReflectors(t *testing.T) {
	first, second := both(1, 2, 1), both(1, 3, 2)
	all := routesOf(slices.Concat(first, second, []nlri.Advert{node(1), node(2), node(3)})...)
	db := load(slices.Concat(first, second)...)
	before := db.Topology()
	db.Update(rr2, all, nil)
	db.MarkStale(rr1)
	db.Sweep(rr1)
	db.MarkStale(rr2)
	db.Update(rr2, all[2:], nil)
	equal(t, db.Topology() == before, true)
	db.Sweep(rr2)
	equal(t, from(db, "R1"), "R1-R3:200")
	equal(t, db.Topology().Links()[0] == before.Links()[1] && db.Topology().Nodes()[0] == before.Nodes()[0], true)

	db.MarkStale(rr2)
	db.Update(rr1, all[2:], nil)
	withdraw(db, rr1, second...)
	equal(t, from(db, "R1"), "")
}

func TestNodes(t *testing.T) {
	relayed, twin, clone, shallow := loopback(2, 1, 1), node(4), node(5), node(1)
	relayed.Relayed, twin.Name, clone.RouterID = true, "R3", routerID(2)
	shallow.MSD, shallow.Overload = nlri.MSD{Depth: 9, Known: true}, true
	db := load(append(both(1, 6, 1, func(l *nlri.LinkAdvert) { l.MSD.Known = true }), shallow, twin, clone,
		loopback(1, 1, 1), relayed, loopback(2, 99, 99), loopback(5, 99, 99), loopback(3, 3, 7), loopback(4, 4, 7))...)
	db.setOverlay(must.Get(files.ParseOverlay("o", []byte(`defaults: {msd: 5}`))))
	var got []string
	for _, n := range db.Topology().Nodes() {
		got = append(got, fmt.Sprint(n.Name, " ", n.SID, n.MSD, n.Overload, n.Incapable, n.Unusable != ""))
	}
	equal(t, got, []string{ // SID, MSD, overload, incapable, unusable
		"0000.0aff.0006 <nil> 0 false false true", "10.255.0.3 <nil> 5 false false false", "10.255.0.4 <nil> 5 false false false",
		"R1 &{1 false} 0 true false false", "R2 <nil> 5 false true false", "R5 <nil> 5 false true false",
	})
	equal(t, len(db.Problems()), 6)
}
