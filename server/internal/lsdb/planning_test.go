package lsdb

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/mpte/plan"
	"github.com/mpte-sr/gobgp-mpte/nlri"
)

// srRouters returns R1 to R3 with SR-MPLS, SRv6 or both. Ri has Node SID 1600i and End SID fc00:i::1.
func srRouters(planes ...mpte.DataPlane) (adverts []nlri.Advert) {
	for i := 1; i <= 3; i++ {
		n := node(i)
		n.MSD, n.MSD6 = nlri.MSD{Depth: 8, Known: true}, nlri.MSD{Depth: 8, Known: true}
		adverts = append(adverts, n)
		if slices.Contains(planes, mpte.MPLS) {
			n.SRGB, adverts = mpte.LabelBlock{{First: 16000, Last: 16999}}, append(adverts, loopback(i, i, i))
		}
		if slices.Contains(planes, mpte.SRv6) {
			end := ip(fmt.Sprintf("fc00:%d::1", i))
			n.RouterID6 = end.Next()
			adverts = append(adverts, &nlri.SIDAdvert{Source: n.Source, SID: end, End: true},
				&nlri.PrefixAdvert{Source: n.Source, Prefix: netip.PrefixFrom(end, 48).Masked(), Locator: true})
		}
	}
	return adverts
}

// planned returns the weights and SIDs of a tunnel from R1 to R3, or why there is none.
func planned(t *testing.T, db *DB, tunnel mpte.Tunnel) string {
	tunnel.Name, tunnel.Color, tunnel.Ingresses, tunnel.Egresses = "t", 50, []mpte.NodeRef{"R1"}, []mpte.NodeRef{"R3"}
	result := plan.Compute(t.Context(), plan.Request{Topology: db.Topology(), Tunnels: []mpte.Tunnel{tunnel}})[0]
	if result.Err != nil {
		t.Log(result.Err)
		return "refused"
	}
	var lists []string
	for _, list := range result.Plan.Policies[0].Lists {
		text := fmt.Sprint(list.Weight, ":")
		for _, s := range list.Segments {
			text += " " + s.SID.String()
		}
		lists = append(lists, text)
	}
	slices.Sort(lists)
	return strings.Join(lists, ", ")
}

func withMetric(metric mpte.Cost) func(*nlri.LinkAdvert) {
	return func(l *nlri.LinkAdvert) { l.Metric = metric }
}

func TestParallelLinksAreWeightedByTheirBandwidth(t *testing.T) {
	adverts := srRouters(mpte.MPLS)
	for i, bandwidth := range []mpte.Bandwidth{100e9, 400e9, 1.6e12} {
		adverts = append(adverts, both(1, 3, i+1, func(l *nlri.LinkAdvert) {
			if l.Bandwidth = bandwidth; i > 0 {
				l.Local, l.Remote = nlri.LinkEnd{ID: uint32(i)}, nlri.LinkEnd{ID: uint32(i)}
			}
		})...)
	}
	equal(t, planned(t, load(adverts...), mpte.Tunnel{}), "16: 300, 1: 100, 4: 200")
}

func TestALinkInBothLevelsWeighsOnce(t *testing.T) {
	fast := func(l *nlri.LinkAdvert) { l.Bandwidth = 100e9 }
	db := load(slices.Concat(srRouters(mpte.MPLS), both(1, 3, 1, fast), inLevel1(both(1, 3, 1, fast)), both(1, 3, 2, fast))...)
	equal(t, planned(t, db, mpte.Tunnel{Segments: mpte.SegmentsAdjacency}), "1: 100, 1: 200")
}

// FRR exports no Adj-SID.
func TestNodeSIDsAloneServeOnlyWhereTheyMeanTheSame(t *testing.T) {
	bare := func(l *nlri.LinkAdvert) { l.SIDs = nil }
	triangle := func(direct mpte.Cost) *DB {
		return load(slices.Concat(srRouters(mpte.MPLS), both(1, 2, 1, bare), both(2, 3, 2, bare), both(1, 3, 3, bare, withMetric(direct)))...)
	}
	equal(t, planned(t, triangle(10), mpte.Tunnel{}), "1: 16003")
	equal(t, planned(t, triangle(10), mpte.Tunnel{Slack: mpte.Slack{Any: true}}), "1: 16002 16003, 1: 16003")
	equal(t, planned(t, triangle(10), mpte.Tunnel{ExcludeLinks: []mpte.LinkName{"R1-R3"}}), "1: 16002 16003")
	// The IGP shuns the direct link, or shares it with the way through R2.
	for _, direct := range []mpte.Cost{30, 20} {
		equal(t, planned(t, triangle(direct), mpte.Tunnel{ExcludeNodes: []mpte.NodeRef{"R2"}}), "refused")
	}
	twins := load(slices.Concat(srRouters(mpte.MPLS), both(1, 3, 1, bare), both(1, 3, 2, bare))...)
	equal(t, planned(t, twins, mpte.Tunnel{}), "1: 16003")
	equal(t, planned(t, twins, mpte.Tunnel{ExcludeLinks: []mpte.LinkName{"R1-R3"}}), "refused")
}

// dualStack is link n in the default topology and, unless metric6 is 0, in IPv6's. Its End.X SID at Ra is fc00:a::en.
func dualStack(a, b, n int, metric, metric6 mpte.Cost) []nlri.Advert {
	if metric6 == 0 {
		return both(a, b, n, withMetric(metric))
	}
	return append(both(a, b, n, withMetric(metric)), both(a, b, n, withMetric(metric6), func(l *nlri.LinkAdvert) {
		endX := ip(fmt.Sprintf("fc00:%d::e%d", l.Local.Addr.As4()[3], n))
		l.Topology, l.SIDs = ipv6Topology, []nlri.AdjacencySID{{SID: mpte.SID{Addr: endX}}}
	})...)
}

func TestEndSIDsFollowTheIPv6Topology(t *testing.T) {
	// IPv4 goes from R1 to R3 through R2.
	triangle := func(direct6 mpte.Cost, planes ...mpte.DataPlane) *DB {
		return load(slices.Concat(srRouters(planes...), dualStack(1, 2, 1, 10, 10), dualStack(2, 3, 2, 10, 10), dualStack(1, 3, 3, 30, direct6))...)
	}
	srv6, notDirect := mpte.Tunnel{DataPlane: mpte.SRv6}, mpte.Tunnel{DataPlane: mpte.SRv6, ExcludeLinks: []mpte.LinkName{"R1-R3"}}
	equal(t, planned(t, triangle(30, mpte.MPLS, mpte.SRv6), srv6), "1: fc00:3::1")

	db := triangle(5, mpte.MPLS, mpte.SRv6)
	equal(t, planned(t, db, mpte.Tunnel{}), "1: 16003")
	equal(t, planned(t, db, notDirect), "1: fc00:1::e1 fc00:2::e2 fc00:3::1")

	db = triangle(5, mpte.SRv6)
	equal(t, planned(t, db, srv6), "1: fc00:1::e3 fc00:3::1")
	equal(t, planned(t, db, notDirect), "1: fc00:1::e1 fc00:2::e2 fc00:3::1")

	equal(t, triangle(0, mpte.MPLS, mpte.SRv6).Topology().LinksFrom("R1")[1].Metric6, mpte.Unbounded)
	equal(t, from(triangle(0, mpte.SRv6), "R1"), "R1-R2:100, R1-R3:300 IPv6 is not routed over it, and the network has no SR-MPLS")
}

func TestIPv6MetricsFollowTheFeed(t *testing.T) {
	metrics := func(db *DB) (all []mpte.Cost) {
		for _, l := range db.Topology().LinksFrom("R1") {
			all = append(all, l.Metric6)
		}
		return all
	}
	dual := dualStack(1, 2, 1, 10, 7)
	db := load(slices.Concat(dual, both(1, 3, 2))...)
	equal(t, metrics(db), []mpte.Cost{7, mpte.Unbounded})
	withdraw(db, rr1, dual[3])
	equal(t, metrics(db), []mpte.Cost{mpte.Unbounded, mpte.Unbounded})
	withdraw(db, rr1, dual[2])
	equal(t, metrics(db), []mpte.Cost{0, 0})

	// Nothing says which of two parallel links each IPv6 view is.
	apart := func(l *nlri.LinkAdvert) {
		l.Topology = ipv6Topology
		l.Local, l.Remote = nlri.LinkEnd{Addr6: netip.AddrFrom16(l.Local.Addr.As16())}, nlri.LinkEnd{Addr6: netip.AddrFrom16(l.Remote.Addr.As16())}
	}
	db = load(slices.Concat(both(1, 2, 1), both(1, 2, 2), both(1, 2, 1, apart, withMetric(9)), both(1, 2, 2, apart, withMetric(4)))...)
	equal(t, metrics(db), []mpte.Cost{4, 4})
}
