package verify_test

import (
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/mpte-sr/gobgp-mpte/internal/files"
	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/mpte/internal/verify"
	"github.com/mpte-sr/gobgp-mpte/mpte/plan"
)

// subject is the plan drawn in appendix A, with its network and promise, for a test to spoil.
type subject struct {
	nodes []*mpte.Node
	links []*mpte.Link
	plan  *mpte.Plan
	verify.Promise
}

func newSubject(t *testing.T, plane mpte.DataPlane) *subject {
	t.Helper()
	text, err := os.ReadFile("../../../examples/appendix-a.network.yaml")
	if err != nil {
		t.Fatal(err)
	}
	topology, err := files.ParseNetwork("appendix-a.yaml", text)
	if err != nil {
		t.Fatal(err)
	}
	tunnels, err := files.LoadTunnels("../../../examples/appendix-a.tunnels.yaml")
	if err != nil {
		t.Fatal(err)
	}
	drawn := &tunnels.List[1]
	drawn.DataPlane = plane
	r := plan.Compute(t.Context(), plan.Request{Topology: topology, Tunnels: tunnels.List[1:]})[0]
	if r.Err != nil {
		t.Fatal(r.Err)
	}
	drawn.DAG, drawn.Slack = nil, mpte.Slack{Cost: 15}
	return &subject{topology.Nodes(), topology.Links(), r.Plan, verify.Promise{
		Tunnel: drawn, Ingresses: []mpte.NodeID{"A"}, Egresses: map[mpte.NodeID]mpte.TunnelName{"H": ""},
	}}
}

func (s *subject) node(name mpte.NodeID) *mpte.Node {
	return s.nodes[slices.IndexFunc(s.nodes, func(n *mpte.Node) bool { return n.Name == name })]
}

func (s *subject) link(from, to mpte.NodeID) *mpte.Link {
	return s.links[slices.IndexFunc(s.links, func(l *mpte.Link) bool { return l.From == from && l.To == to })]
}

func (s *subject) policy(name mpte.NodeID) *mpte.Policy {
	return &s.plan.Policies[slices.IndexFunc(s.plan.Policies, func(p mpte.Policy) bool { return p.Headend.Name == name })]
}

// list returns a true account of a list of Adj-SIDs along some nodes.
func (s *subject) list(junction bool, nodes ...mpte.NodeID) mpte.SegmentList {
	list := mpte.SegmentList{Weight: 1, To: nodes[len(nodes)-1], Junction: junction}
	for i := range len(nodes) - 1 {
		l := s.link(nodes[i], nodes[i+1])
		list.Segments = append(list.Segments, mpte.Segment{SID: mpte.SID{Label: l.AdjSID}, From: l.From, To: l.To, Adjacency: true})
		list.Hops, list.Length = append(list.Hops, mpte.Hop{Link: l.Name, From: l.From, To: l.To, Share: 1}), list.Length+l.Metric
	}
	return list
}

func (s *subject) check(t *testing.T) error {
	t.Helper()
	topology, err := mpte.NewTopology(s.nodes, s.links, nil)
	if err != nil {
		t.Fatal(err)
	}
	return verify.New(topology).Check(s.plan, s.Promise)
}

func TestBrokenPlansAreRefused(t *testing.T) {
	for _, c := range []struct {
		name  string
		spoil func(*subject)
		want  string
	}{
		{"junctions in a loop", func(s *subject) { s.policy("F").Lists[0] = s.list(true, "F", "D") }, "no junction at D"},
		{"links in a cycle", func(s *subject) { s.policy("F").Lists[0] = s.list(false, "F", "D", "G", "H") }, "cycle"},
		{"a missing junction", func(s *subject) { s.policy("B").Lists[0] = s.list(true, "B", "E") }, "no junction at E"},
		{"a list that stops short", func(s *subject) { s.policy("B").Lists[0] = s.list(false, "B", "E") }, "leaves its traffic at E"},
		{"a missing BSID", func(s *subject) { s.policy("A").Lists[0].Junction = false }, "leaves its traffic at B"},
		{"a stray via", func(s *subject) { s.policy("F").Lists[0].Via = "core" }, "leaves its traffic at H"},
		{"a BSID first", func(s *subject) { s.policy("A").Lists[0].Segments = nil }, "crosses no link"},
		{"no list", func(s *subject) { s.policy("F").Lists = nil }, "no list"},
		{"no ingress policy", func(s *subject) { s.Ingresses = append(s.Ingresses, "E") }, "ingress E has no policy"},
		{"weight 0", func(s *subject) { s.policy("C").Lists[1].Weight = 0 }, "weight 0"},
		{"an unknown label", func(s *subject) { s.policy("F").Lists[0].Segments[0].SID.Label = 99 }, "means nothing"},
		{"another link's label", func(s *subject) { s.policy("F").Lists[0].Segments[0].SID.Label = s.link("F", "G").AdjSID }, "leads from F to G"},
		{"a shared label", func(s *subject) { s.link("F", "G").AdjSID = s.link("F", "H").AdjSID }, "several meanings"},
		{"a shared index", func(s *subject) { s.node("A").SID = s.node("H").SID }, "several meanings"},
		{"another node's SRGB", func(s *subject) { s.node("B").SRGB = mpte.LabelBlock{{First: 800_000, Last: 800_999}} }, "means nothing"},
		{"a small SRGB on the way", func(s *subject) { s.node("E").SRGB = mpte.LabelBlock{{First: 16, Last: 17}} }, "SRGB of E"},
		{"a small SRGB with no PHP", func(s *subject) { s.node("H").SRGB, s.node("H").SID.NoPHP = nil, true }, "SRGB of H"},
		{"a Node SID that means more", func(s *subject) { s.link("B", "C").Metric = 5 }, "links, not 2"},
		{"a Node SID across areas", func(s *subject) { s.link("B", "E").Areas = []mpte.Area{"1"} }, "span IGP areas"},
		{"a link that is down", func(s *subject) { s.link("F", "H").Unusable = "down" }, "means nothing"},
		{"an excluded link", func(s *subject) { s.Tunnel.ExcludeLinks = []mpte.LinkName{"E-H"} }, "may not use"},
		{"an excluded node", func(s *subject) { s.Tunnel.ExcludeNodes = []mpte.NodeRef{"E"} }, "may not use"},
		{"an excluded risk", func(s *subject) { s.Tunnel.ExcludeSRLGs, s.link("D", "G").SRLGs = []mpte.SRLG{7}, []mpte.SRLG{7} }, "may not use"},
		{"a missing affinity", func(s *subject) { s.Tunnel.IncludeAny = []mpte.Affinity{"3"} }, "may not use"},
		{"a closed link", func(s *subject) { s.Closed = func(l int32) bool { return s.links[l].Name == "A-D" } }, "may not use"},
		{"transit through overload", func(s *subject) { s.node("G").Overload = true }, "may not use"},
		{"too long", func(s *subject) { s.Tunnel.Slack.Cost = 14 }, "measures 40, and the slack allows 39"},
		{"a false length", func(s *subject) { s.policy("F").Lists[0].Length = 1 }, "measures 10, not 1"},
		{"a false share", func(s *subject) { s.policy("C").Lists[1].Hops[0].Share = 1 }, "does not state"},
		{"too deep", func(s *subject) { s.node("D").MSD = 1 }, "MSD is 1"},
		{"too many lists", func(s *subject) { s.node("C").MaxLists = 3 }, "max-lists"},
		{"too heavy", func(s *subject) { s.node("C").MaxWeightSum = 3 }, "max-weight-sum"},
		{"an incapable junction", func(s *subject) { s.node("C").Incapable = true }, "cannot receive"},
		{"no BSID range", func(s *subject) { s.node("C").BSIDs = nil }, "no BSID"},
	} {
		t.Run(c.name, func(t *testing.T) {
			s := newSubject(t, mpte.MPLS)
			if err := s.check(t); err != nil {
				t.Fatalf("before it was spoilt: %v", err)
			}
			c.spoil(s)
			if err := s.check(t); err == nil || !strings.Contains(err.Error(), c.want) {
				t.Errorf("got %v, want %q", err, c.want)
			}
		})
	}
}

func TestAnSRv6ListEndsAtItsEgress(t *testing.T) {
	s := newSubject(t, mpte.SRv6)
	list := &s.policy("F").Lists[0]
	list.Segments = list.Segments[:1]
	if err := s.check(t); err == nil || !strings.Contains(err.Error(), "End SID of H") {
		t.Errorf("got %v", err)
	}
}
