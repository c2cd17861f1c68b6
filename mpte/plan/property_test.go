package plan_test

import (
	"errors"
	"flag"
	"fmt"
	"math"
	"net/netip"
	"os"
	"reflect"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/mpte/plan"
)

// TestMain seeds the property tests. The flags override this.
func TestMain(m *testing.M) {
	if err := errors.Join(flag.Set("rapid.seed", "1"), flag.Set("rapid.checks", "1000"), flag.Set("rapid.nofailfile", "true")); err != nil {
		panic(err)
	}
	os.Exit(m.Run())
}

func router(i int) *mpte.Node {
	locator := netip.AddrFrom16([16]byte{0xfc, 0, 0, 0, byte(i >> 8), byte(i)})
	return &mpte.Node{
		Name: mpte.NodeID(fmt.Sprint("n", i)), RouterID: netip.AddrFrom4([4]byte{10, 0, byte(i >> 8), byte(i)}),
		SRGB: mpte.LabelBlock{{First: 16000, Last: 35999}}, BSIDs: mpte.LabelBlock{{First: 15000, Last: 15999}},
		SID: &mpte.NodeSID{Index: mpte.SIDIndex(i)}, MSD: 10,
		Locator: netip.PrefixFrom(locator, 48), End: locator.Next(), MSD6: 10,
	}
}

// connect adds both directions of a link.
func connect(links []*mpte.Link, a, b *mpte.Node, there, back mpte.Cost) []*mpte.Link {
	name, id := mpte.LinkName(fmt.Sprint("l", len(links)/2)), len(links)
	endX := func(i int) netip.Addr { return netip.AddrFrom16([16]byte{0xfd, byte(i >> 16), byte(i >> 8), byte(i)}) }
	return append(links,
		&mpte.Link{Name: name, From: a.Name, To: b.Name, Metric: there, AdjSID: mpte.Label(100000 + id), EndX: endX(id)},
		&mpte.Link{Name: name, From: b.Name, To: a.Name, Metric: back, AdjSID: mpte.Label(100001 + id), EndX: endX(id + 1)})
}

// scenario is a connected multigraph and a tunnel on it.
type scenario struct {
	nodes  []*mpte.Node
	links  []*mpte.Link
	tunnel mpte.Tunnel
}

func drawScenario(t *rapid.T, mostEnds int) *scenario {
	s := &scenario{tunnel: mpte.Tunnel{Name: "t", Color: 1}}
	size, metric := rapid.IntRange(2*mostEnds, 8).Draw(t, "nodes"), rapid.Uint64Range(1, 6)
	join := func(a, b int) {
		there := metric.Draw(t, "metric")
		back := rapid.OneOf(rapid.Just(there), metric).Draw(t, "back")
		s.links = connect(s.links, s.nodes[a], s.nodes[b], mpte.Cost(there), mpte.Cost(back))
	}
	for i := range size {
		if s.nodes = append(s.nodes, router(i)); i > 0 {
			join(i, rapid.IntRange(0, i-1).Draw(t, "parent"))
		}
	}
	for range rapid.IntRange(0, 10).Draw(t, "more links") {
		a := rapid.IntRange(0, size-1).Draw(t, "from")
		join(a, (a+rapid.IntRange(1, size-1).Draw(t, "to"))%size)
	}
	ends := rapid.Permutation(s.nodes).Draw(t, "ends")
	for i := range rapid.IntRange(1, mostEnds).Draw(t, "ingresses") {
		s.tunnel.Ingresses = append(s.tunnel.Ingresses, mpte.NodeRef(ends[i].Name))
	}
	for i := range rapid.IntRange(1, mostEnds).Draw(t, "egresses") {
		s.tunnel.Egresses = append(s.tunnel.Egresses, mpte.NodeRef(ends[size-1-i].Name))
	}
	s.tunnel.Slack = rapid.SampledFrom([]mpte.Slack{{Cost: 3}, {Cost: 6}, {Any: true}, {Percent: 50}, {Cost: 1}, {Cost: 12}, {}}).Draw(t, "slack")
	s.tunnel.Strict = rapid.Bool().Draw(t, "strict")
	return s
}

// handicap gives the routers and links limits and oddities.
func (s *scenario) handicap(t *rapid.T) {
	rarely := func(what string) bool { return rapid.IntRange(0, 9).Draw(t, what) == 5 }
	for i, n := range s.nodes {
		n.Incapable, n.Overload = rarely("incapable"), rarely("overload")
		n.MSD, n.MaxLists = 7-rapid.IntRange(0, 6).Draw(t, "msd"), rapid.IntRange(0, 4).Draw(t, "max-lists")
		n.MSD6, n.SRGB[0].First, n.SID.NoPHP = n.MSD, mpte.Label(16000+100*i), rarely("no PHP")
		switch {
		case rarely("small SRGB"):
			n.SRGB[0].Last = n.SRGB[0].First + 3
		case rarely("no SID"):
			n.SID, n.End = nil, netip.Addr{}
		case rarely("duplicate SID"):
			n.SID.Index = 0
		}
	}
	for _, l := range s.links {
		l.TEMetric = mpte.Cost(rapid.IntRange(0, 3).Draw(t, "te"))
		l.Bandwidth = rapid.SampledFrom([]mpte.Bandwidth{0, 1e9, 1e10, 4e10}).Draw(t, "bandwidth")
		switch {
		case rarely("no Adj-SID"):
			l.AdjSID, l.EndX = 0, netip.Addr{}
		case rarely("red"):
			l.Affinities = []mpte.AffinityBit{0}
		case rarely("down"):
			l.Unusable = "down"
		case rarely("free"):
			l.Metric = 0
		}
	}
	s.tunnel.ExcludeAny = []mpte.Affinity{"0"}
	s.tunnel.Metric = rapid.SampledFrom([]mpte.Metric{mpte.MetricIGP, mpte.MetricTE, mpte.MetricHops}).Draw(t, "metric")
	s.tunnel.DataPlane = rapid.SampledFrom([]mpte.DataPlane{mpte.MPLS, mpte.SRv6}).Draw(t, "data plane")
	if rarely("adjacency") {
		s.tunnel.Segments = mpte.SegmentsAdjacency
	}
}

func (s *scenario) request(t *rapid.T) plan.Request {
	topology, err := mpte.NewTopology(s.nodes, s.links, nil)
	if err != nil {
		t.Fatal(err)
	}
	return plan.Request{Topology: topology, Tunnels: []mpte.Tunnel{s.tunnel}, Accepted: true}
}

type path []*mpte.Link

func (p path) length() (sum mpte.Cost) {
	for _, l := range p {
		sum += l.Metric
	}
	return sum
}

// walk lists every path from a node that repeats no node, and reports whether one could have.
func walk(links []*mpte.Link, from mpte.NodeID) (paths []path, cycle bool) {
	var extend func(path, mpte.NodeID)
	extend = func(p path, at mpte.NodeID) {
		for _, l := range links {
			if l.From != at {
				continue
			}
			if l.To == at || slices.ContainsFunc(p, func(earlier *mpte.Link) bool { return earlier.From == l.To }) {
				cycle = true
				continue
			}
			longer := append(slices.Clone(p), l)
			paths = append(paths, longer)
			extend(longer, l.To)
		}
	}
	extend(nil, from)
	return paths, cycle
}

type pair struct{ from, to mpte.NodeID }

func (p path) ends() pair { return pair{p[0].From, p[len(p)-1].To} }

// paths lists every path over links from an ingress to an egress.
func (s *scenario) paths(links []*mpte.Link) (all []path, cycle bool) {
	for _, ingress := range s.tunnel.Ingresses {
		paths, loops := walk(links, mpte.NodeID(ingress))
		cycle = cycle || loops
		all = append(all, slices.DeleteFunc(paths, func(p path) bool { return !slices.Contains(s.tunnel.Egresses, mpte.NodeRef(p.ends().to)) })...)
	}
	return all, cycle
}

// checkByBruteForce holds a plan against every path of the network.
func (s *scenario) checkByBruteForce(t *rapid.T, req plan.Request, p *mpte.Plan) {
	everyPath, _ := s.paths(s.links)
	shortest, nearest, best := map[pair]mpte.Cost{}, map[mpte.NodeID]mpte.Cost{}, mpte.Unbounded
	slices.SortFunc(everyPath, func(a, b path) int { return int(b.length()) - int(a.length()) })
	for _, p := range everyPath {
		shortest[p.ends()], nearest[p.ends().from], best = p.length(), p.length(), p.length()
	}
	guaranteed := func(links []*mpte.Link) bool {
		paths, cycle := s.paths(links)
		return !cycle && !slices.ContainsFunc(paths, func(p path) bool {
			if s.tunnel.Strict {
				return p.length() > s.tunnel.Slack.Bound(best)
			}
			return p.length() > s.tunnel.Slack.Bound(shortest[p.ends()])
		})
	}
	var chosen []*mpte.Link
	for _, hop := range p.Hops {
		chosen = append(chosen, req.Topology.Link(hop.ID()))
	}
	if !guaranteed(chosen) {
		t.Fatalf("the guarantee is broken: %v", p.Hops)
	}
	if paths, _ := s.paths(chosen); uint64(len(paths)) != p.Paths {
		t.Fatalf("%d paths, reported as %d", len(paths), p.Paths)
	}
	for _, path := range everyPath {
		missing := slices.DeleteFunc(slices.Clone(path), func(l *mpte.Link) bool { return slices.Contains(chosen, l) })
		if len(missing) > 0 && (path.length() == nearest[path.ends().from] || guaranteed(append(missing, chosen...))) {
			t.Fatalf("%v lacks %s from %s, which fits", p.Hops, missing[0].Name, missing[0].From)
		}
	}
}

func TestTheDAGKeepsTheGuaranteeAndIsMaximal(t *testing.T) {
	for _, mostEnds := range []int{1, 3} {
		rapid.Check(t, func(t *rapid.T) {
			s := drawScenario(t, mostEnds)
			req := s.request(t)
			req.Accepted = false
			r := plan.Compute(t.Context(), req)[0]
			if r.Err != nil && s.tunnel.Strict && strings.Contains(r.Err.Error(), "needs a slack of") {
				return
			}
			if r.Err != nil {
				t.Fatal(r.Err)
			}
			s.checkByBruteForce(t, req, r.Plan)
		})
	}
}

func TestSinglePointsOfFailureCutEveryPath(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		s := drawScenario(t, 1)
		p := plan.Compute(t.Context(), s.request(t))[0].Plan
		found := plan.SinglePointsOfFailure(p)
		for _, hop := range p.Hops {
			for _, e := range []mpte.Element{link(hop.Link), node(hop.To)} {
				fatal := plan.Fail(p, e).Lost > 0 && e.Node != mpte.NodeID(s.tunnel.Egresses[0])
				if fatal != slices.Contains(found, e) {
					t.Fatalf("%s is fatal: %t, but found %v", e, fatal, found)
				}
			}
		}
	})
}

func TestAnyNetworkGivesAVerifiedAndStablePlan(t *testing.T) {
	planned := 0
	rapid.Check(t, func(t *rapid.T) {
		s := drawScenario(t, 3)
		s.handicap(t)
		req := s.request(t)
		req.Avoid = []mpte.Element{link(rapid.SampledFrom(s.links).Draw(t, "avoid").Name)}
		r := plan.Compute(t.Context(), req)[0]
		_, _ = plan.Explain(req, "t", r.Plan)
		if r.Err != nil {
			if strings.Contains(r.Err.Error(), "verifier") {
				t.Fatal(r.Err)
			}
			return
		}
		planned++
		var delivered float64
		for _, policy := range r.Plan.Policies {
			var sum, leaving float64
			for _, list := range policy.Lists {
				if sum += float64(list.Weight); !list.Junction {
					leaving += float64(list.Weight)
				}
			}
			delivered += policy.Share * leaving / sum
		}
		if math.Abs(delivered-1) > 1e-9 {
			t.Fatalf("%g of the traffic is delivered", delivered)
		}

		s.nodes, s.links = rapid.Permutation(s.nodes).Draw(t, "nodes"), rapid.Permutation(s.links).Draw(t, "links")
		s.tunnel.Ingresses = rapid.Permutation(s.tunnel.Ingresses).Draw(t, "ingresses")
		s.tunnel.Egresses = rapid.Permutation(s.tunnel.Egresses).Draw(t, "egresses")
		shuffled := s.request(t)
		// Another tunnel goes first, to leave its marks in the memory that tunnels share.
		shuffled.Avoid, shuffled.Tunnels = req.Avoid, append(shuffled.Tunnels, mpte.Tunnel{
			Name: "a", Color: 2, Ingresses: s.tunnel.Egresses, Egresses: s.tunnel.Ingresses, Slack: mpte.Slack{Cost: 5}, ExcludeLinks: []mpte.LinkName{"l0"},
		})
		if other := plan.Compute(t.Context(), shuffled)[1]; !reflect.DeepEqual(other, r) {
			t.Fatalf("another order of input gives %+v, not %+v", other, r)
		}

		req.Installed = map[mpte.TunnelName]*mpte.Plan{"t": r.Plan}
		if again := plan.Compute(t.Context(), req)[0]; again.Err != nil || !reflect.DeepEqual(again.Plan.Policies, r.Plan.Policies) {
			t.Fatalf("recomputing changes %q (%q) to %q (%v)", policies(r.Plan), r.Plan.Notes, policies(again.Plan), again.Err)
		}
	})
	if planned < 100 {
		t.Errorf("only %d scenarios had a plan", planned)
	}
}
