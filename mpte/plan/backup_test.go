package plan_test

import (
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/mpte-sr/gobgp-mpte/internal/files"
	"github.com/mpte-sr/gobgp-mpte/internal/shareddata"
	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/mpte/plan"
)

// backups writes the backups of each policy that has some, as policies does its lists.
func backups(p *mpte.Plan) []string {
	var standby mpte.Plan
	for _, policy := range p.Policies {
		if policy.Lists = policy.Backups; len(policy.Lists) > 0 {
			standby.Policies = append(standby.Policies, policy)
		}
	}
	return policies(&standby)
}

func TestBackups(t *testing.T) {
	ring := []string{"A B 10", "B C 10", "C D 10", "A F 15", "F E 15", "E D 15"}
	// B has a way around its link to C, and a longer one around C.
	ladder := []string{"A B 10", "B C 10", "C D 10", "B X 10", "X C 10", "B Y 30", "Y D 30"}
	with := func(links []string, more ...string) string { return network(slices.Concat(links, more)...) }
	for _, c := range []struct {
		name, network, keys string
		want                []string
		note                string
	}{
		{"a ring", with(ring), "protect: link",
			[]string{"ingress A: 1[>E E-D]", "junction B: 1[>F >D]", "junction C: 1[>F >D]"}, ""},
		{"adjacencies", with(ring), "protect: link, segments: adjacency",
			[]string{"ingress A: 1[A-F F-E E-D]", "junction B: 1[B-A A-F F-E E-D]", "junction C: 1[C-B B-A A-F F-E E-D]"}, ""},
		{"the MSD", with(ring, "C: msd: 4"), "protect: link, segments: adjacency",
			[]string{"ingress A: 1[A-F F-E E-D]", "junction B: 1[B-A A-F F-E E-D]"}, "link C-D from C"},
		{"constraints", with(ring), "protect: link, exclude-nodes: [E]", nil, "link A-B from A"},
		{"off a given DAG", with(ring), "protect: link, segments: adjacency, dag: {A: {B: 1}, B: {C: 1}, C: {D: 1}}",
			[]string{"ingress A: 1[A-F F-E E-D]", "junction B: 1[B-A A-F F-E E-D]", "junction C: 1[C-B B-A A-F F-E E-D]"}, ""},
		{"around the link", with(ladder), "protect: link, segments: adjacency",
			[]string{"junction B: 1[B-X X-C @C]", "junction C: 1[C-B B-Y Y-D]"}, "link A-B from A"},
		{"around the node", with(ladder), "protect: node, segments: adjacency",
			[]string{"junction B: 1[B-Y Y-D]", "junction C: 1[C-B B-Y Y-D]"}, "node B from A"},
		{"two next hops need none", network("A B 1", "A C 1", "B D 1", "C D 1"), "protect: link, segments: adjacency",
			[]string{"junction B: 1[B-A A-C @C]", "junction C: 1[C-A A-B B-D]"}, ""},
		{"unless they share a conduit", network("A D 1 srlgs: [7]", "A D 1 srlgs: [7]", "A B 1 srlgs: [7]", "B D 1", "A C 5", "C D 5"),
			"protect: link, segments: adjacency", []string{"ingress A: 1[A-C C-D]"}, ""},
		{"one for each risk", network("A D 1 srlgs: [1, 2]", "A B 1 srlgs: [1]", "B D 1", "A C 1 srlgs: [2]", "C D 1"),
			"protect: link, segments: adjacency", []string{"ingress A: 1[A-C C-D] 1[A-B B-D]"}, ""},
		{"past a node with no junction", with(ring, "B: capable: false"), "protect: link, segments: adjacency",
			[]string{"ingress A: 1[A-F F-E E-D]", "junction C: 1[C-B B-A A-F F-E E-D]"}, "no junction at B: it is marked"},
		{"SRv6", network("A D 1", "A B 1", "B D 1"), "protect: link, dataplane: srv6", []string{"ingress A: 1[A-B B-D >D]"}, ""},
	} {
		t.Run(c.name, func(t *testing.T) {
			p := compute(t, c.network, "ingresses: [A], egresses: [D], "+c.keys)
			equal(t, backups(p), c.want)
			if wantNote(t, p, c.note); c.note == "" && p.Notes != nil {
				t.Errorf("notes: %q", p.Notes)
			}
		})
	}
}

func TestABackupKeepsOffADrainedLinkIfItCan(t *testing.T) {
	req := request(t, network("A D 1", "A B 1", "B D 1", "A C 5", "C D 5"), tunnels("ingresses: [A], egresses: [D], protect: link, segments: adjacency"))
	req.Avoid = []mpte.Element{link("B-D")}
	equal(t, backups(computeAll(t, req)["t0"]), []string{"ingress A: 1[A-C C-D]"})
	req.Avoid = append(req.Avoid, node("C"))
	equal(t, backups(computeAll(t, req)["t0"]), []string{"ingress A: 1[A-B B-D]"})
	req.Broken = []mpte.LinkName{"B-D"}
	equal(t, backups(computeAll(t, req)["t0"]), []string{"ingress A: 1[A-C C-D]"})
}

func TestDrainedLinksAreUsedBeforeABrokenOne(t *testing.T) {
	req := request(t, network("A D 1", "A B 5", "B D 5"), tunnels("ingresses: [A], egresses: [D]"))
	req.Avoid, req.Broken = []mpte.Element{link("A-D"), link("A-B"), link("B-D")}, []mpte.LinkName{"A-D"}
	equal(t, linkNames(computeAll(t, req)["t0"]), "A-B B-D")
}

func TestProtectionPrefersProtectedAdjSIDs(t *testing.T) {
	triangle := network("A D 1 adj-sids: [24001, 24001], protected-adj-sids: [24002, 24002]",
		"A B 1 adj-sids: [24003, 24003], protected-adj-sids: [24004, 24004]", "B D 1")
	for keys, want := range map[string]mpte.Label{"protect: none": 24001, "protect: link": 24002, "protect: link, exclude-any: [red]": 24001} {
		policy := compute(t, triangle, "ingresses: [A], egresses: [D], "+keys).Policies[0]
		equal(t, policy.Lists[0].Segments[0].SID.Label, want)
		for _, backup := range policy.Backups {
			equal(t, backup.Segments[0].SID.Label, 24003)
		}
	}
	const both = "ingresses: [A], egresses: [D], protect: link, segments: adjacency, slack: 1"
	for name, p := range computeAll(t, request(t, triangle, tunnels(both, both+", disjoint-from: [t0]"))) {
		if label := p.Policies[len(p.Policies)-1].Lists[0].Segments[0].SID.Label; label == 24002 || label == 24004 {
			t.Errorf("%s has protected Adj-SID %d, so TI-LFA may take it across its partner's links", name, label)
		}
	}
}

func TestRepairsAndFailCountBackups(t *testing.T) {
	net := network("A B 10", "B C 10", "C D 10", "A F 10", "F E 10", "E D 10", "D G 10")
	bare, guarded := compute(t, net, "ingresses: [A], egresses: [G], segments: adjacency"), compute(t, net, "ingresses: [A], egresses: [G], protect: node")
	equal(t, plan.Repairs(bare), plan.Coverage{Links: plan.Tally{Failures: 7, Local: 2, Upstream: 4}, Nodes: plan.Tally{Failures: 5, Local: 2, Upstream: 2}})
	equal(t, plan.Repairs(guarded).String(), "6 of 7 link failures (85%) and 4 of 5 node failures (80%) are repaired locally")

	ring := compute(t, network("A B 10", "B D 10", "A C 15", "C D 15"), "ingresses: [A], egresses: [D], protect: node")
	equal(t, plan.Fail(ring, link("B-D")), plan.Impact{Hit: 1, Shifted: 1})
	equal(t, plan.Fail(ring, node("B")), plan.Impact{Hit: 1, Shifted: 1})
	equal(t, plan.Fail(ring, node("D")), plan.Impact{Hit: 1, Lost: 1})
	equal(t, plan.SinglePointsOfFailure(ring), []mpte.Element{})
}

// drawTwoConnected draws a ring and adds ears to it, which is how every two-connected network can be made.
func drawTwoConnected(t *rapid.T) *scenario {
	s := &scenario{tunnel: mpte.Tunnel{Name: "t", Color: 1}, nodes: []*mpte.Node{router(0), router(1)}}
	ear := func(from, to *mpte.Node, inner int) {
		for i := range inner + 1 {
			next := to
			if i < inner {
				next = router(len(s.nodes))
				s.nodes = append(s.nodes, next)
			}
			metric := mpte.Cost(rapid.IntRange(1, 6).Draw(t, "metric"))
			s.links, from = connect(s.links, from, next, metric, metric), next
		}
	}
	ear(s.nodes[0], s.nodes[1], 0)
	ear(s.nodes[0], s.nodes[1], rapid.IntRange(2, 6).Draw(t, "ring"))
	for range rapid.IntRange(0, 6).Draw(t, "ears") {
		ends := rapid.Permutation(s.nodes).Draw(t, "ear")
		ear(ends[0], ends[1], rapid.IntRange(0, 2).Draw(t, "inner"))
	}
	ends := rapid.Permutation(s.nodes).Draw(t, "ends")
	for i := range rapid.IntRange(1, 2).Draw(t, "ingresses") {
		s.tunnel.Ingresses = append(s.tunnel.Ingresses, mpte.NodeRef(ends[i].Name))
	}
	for i := range rapid.IntRange(1, 2).Draw(t, "egresses") {
		s.tunnel.Egresses = append(s.tunnel.Egresses, mpte.NodeRef(ends[len(ends)-1-i].Name))
	}
	s.tunnel.Slack = rapid.SampledFrom([]mpte.Slack{{}, {Cost: 3}, {Any: true}}).Draw(t, "slack")
	return s
}

// forward follows every packet of a plan through routers that see only their own
// links, and returns where one is dropped or enters a junction for the second time.
func forward(p *mpte.Plan, dead func(mpte.Hop) bool) (drop, loop error) {
	junctions := map[mpte.NodeID]mpte.Policy{}
	var enter func(policy mpte.Policy, trail []mpte.NodeID)
	enter = func(policy mpte.Policy, trail []mpte.NodeID) {
		live := func(lists []mpte.SegmentList) []mpte.SegmentList {
			return slices.DeleteFunc(slices.Clone(lists), func(list mpte.SegmentList) bool { return dead(list.Hops[0]) })
		}
		lists := live(policy.Lists)
		if len(lists) == 0 {
			lists = live(policy.Backups)
		}
		if len(lists) == 0 {
			drop = fmt.Errorf("%s has no way on", policy.Headend.Name)
		}
		for _, list := range lists {
			switch {
			case slices.ContainsFunc(list.Hops, dead):
				drop = fmt.Errorf("%s sends traffic into the failure", policy.Headend.Name)
			case list.Junction && slices.Contains(trail, list.To):
				loop = fmt.Errorf("traffic returns to %s after %s", list.To, trail)
			case list.Junction:
				enter(junctions[list.To], append(trail, list.To))
			}
		}
	}
	for _, policy := range p.Policies {
		if policy.Role == mpte.RoleJunction {
			junctions[policy.Headend.Name] = policy
		}
	}
	for _, policy := range p.Policies {
		if policy.Role == mpte.RoleIngress && !dead(mpte.Hop{To: policy.Headend.Name}) {
			enter(policy, nil)
		}
	}
	return drop, loop
}

func TestEverySingleFailureOfATwoConnectedNetworkIsRepairedLocally(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		s := drawTwoConnected(t)
		s.tunnel.Protect = rapid.SampledFrom([]mpte.Protection{mpte.ProtectLink, mpte.ProtectNode}).Draw(t, "protect")
		s.tunnel.DataPlane = rapid.SampledFrom([]mpte.DataPlane{mpte.MPLS, mpte.SRv6}).Draw(t, "data plane")
		if s.tunnel.Protect == mpte.ProtectLink {
			// With equal metrics both ways, Node SID, Adj-SID, Node SID and BSID go around any link.
			for _, n := range s.nodes {
				n.MSD, n.MSD6 = 4, 4
			}
		}
		r := plan.Compute(t.Context(), s.request(t))[0]
		if r.Err != nil {
			t.Fatal(r.Err)
		}
		for _, hop := range r.Plan.Hops {
			if drop, loop := forward(r.Plan, func(h mpte.Hop) bool { return h.Link == hop.Link }); drop != nil || loop != nil {
				t.Fatalf("without %s: %v, %v\n%q\n%q", hop.Link, drop, loop, policies(r.Plan), backups(r.Plan))
			}
			if s.tunnel.Protect == mpte.ProtectLink || slices.Contains(s.tunnel.Egresses, mpte.NodeRef(hop.To)) {
				continue
			}
			if drop, loop := forward(r.Plan, func(h mpte.Hop) bool { return h.To == hop.To }); drop != nil || loop != nil {
				t.Fatalf("without %s: %v, %v\n%q\n%q", hop.To, drop, loop, policies(r.Plan), backups(r.Plan))
			}
		}
		if c := plan.Repairs(r.Plan); c.Links.Local != len(r.Plan.Hops) || s.tunnel.Protect == mpte.ProtectNode && c.Nodes.Local+c.Nodes.Upstream != c.Nodes.Failures {
			t.Fatalf("%+v", c)
		}
		several := rapid.SliceOfN(rapid.SampledFrom(r.Plan.Hops), 2, 5).Draw(t, "failures")
		dead := func(h mpte.Hop) bool {
			return slices.ContainsFunc(several, func(failed mpte.Hop) bool { return failed.Link == h.Link })
		}
		if _, loop := forward(r.Plan, dead); loop != nil {
			t.Fatal(loop)
		}
	})
}

func TestBackupsOnAnyNetworkPassTheVerifier(t *testing.T) {
	guarded := 0
	rapid.Check(t, func(t *rapid.T) {
		s := drawScenario(t, 3)
		s.handicap(t)
		s.shareRisks(t)
		s.tunnel.Protect = mpte.ProtectNode
		req := s.request(t)
		req.Avoid = []mpte.Element{link(rapid.SampledFrom(s.links).Draw(t, "avoid").Name)}
		r := plan.Compute(t.Context(), req)[0]
		if r.Err != nil && strings.Contains(r.Err.Error(), "verifier") {
			t.Fatal(r.Err)
		}
		if r.Err == nil && backups(r.Plan) != nil {
			guarded++
		}
	})
	if guarded < 30 {
		t.Errorf("only %d scenarios had a backup", guarded)
	}
}

func TestProtectedAndDisjointTunnelsOnRealNetworks(t *testing.T) {
	paths, err := filepath.Glob(filepath.Join(shareddata.Path(t, "data/topologies/repetita"), "*", "*.graph"))
	if err != nil || len(paths) == 0 {
		t.Fatalf("no networks: %v", err)
	}
	for _, path := range paths {
		topology, err := files.LoadNetwork(path)
		if err != nil {
			t.Fatal(err)
		}
		list := randomTunnels(topology, 12, 1, mpte.Slack{}, mpte.Slack{Percent: 25})
		for i := range list {
			if list[i].Protect = mpte.ProtectNode; i%3 == 1 {
				list[i].DisjointFrom, list[i].Disjoint = []mpte.TunnelName{list[i-1].Name}, mpte.Disjointness(i%2)
			}
		}
		for _, r := range plan.Compute(t.Context(), plan.Request{Topology: topology, Tunnels: list}) {
			if r.Err != nil && !strings.Contains(r.Err.Error(), "cannot be disjoint") {
				t.Errorf("%s: %v", filepath.Base(path), r.Err)
			}
		}
	}
}

func (s *scenario) shareRisks(t *rapid.T) {
	for i := 0; i < len(s.links); i += 2 {
		if group := rapid.IntRange(0, 7).Draw(t, "SRLG"); group > 3 {
			s.links[i].SRLGs, s.links[i+1].SRLGs = []mpte.SRLG{mpte.SRLG(group)}, []mpte.SRLG{mpte.SRLG(group)}
		}
	}
}
