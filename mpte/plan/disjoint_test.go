package plan_test

import (
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/mpte/plan"
)

func linkNames(p *mpte.Plan) string {
	var names []string
	for _, hop := range p.Hops {
		names = append(names, string(hop.Link))
	}
	slices.Sort(names)
	return strings.Join(names, " ")
}

// In a trap, the shortest path from S to T leaves no second one.
var trap = []string{"S A 1", "A B 1", "B T 1", "S B 3", "A T 4"}

const across = "ingresses: [S], egresses: [T]"

func TestDisjointTunnels(t *testing.T) {
	bowTie := []string{"S A 1", "S B 1", "A M 1", "B M 1", "M C 1", "M D 1", "C T 1", "D T 1", "S X 9", "X T 9"}
	for _, c := range []struct {
		name          string
		network       []string
		first, second string
		want          []string
	}{
		{"a trap", trap, across, across + ", disjoint-from: [t0]", []string{"B-T S-B", "A-T S-A"}},
		{"said by the first", trap, across + ", disjoint-from: [t1]", across, []string{"A-T S-A", "B-T S-B"}},
		{"a trap between other ends", slices.Concat(trap, []string{"P S 1", "Q S 1", "T U 1", "T V 1"}),
			"ingresses: [P], egresses: [U], exclude-links: [S-B]", "ingresses: [Q], egresses: [V], disjoint-from: [t0]",
			[]string{"A-T P-S S-A T-U", "B-T Q-S S-B T-V"}},
		{"the room is divided", []string{"S A 1", "S B 1", "S C 1", "S D 1", "A T 1", "B T 1", "C T 1", "D T 1"},
			across, across + ", disjoint-from: [t0]", []string{"A-T C-T S-A S-C", "B-T D-T S-B S-D"}},
		{"links may meet at a node", bowTie, across, across + ", disjoint-from: [t0]", []string{"A-M C-T M-C S-A", "B-M D-T M-D S-B"}},
		{"nodes", bowTie, across, across + ", disjoint-from: [t0], disjoint: node", []string{"A-M B-M C-T D-T M-C M-D S-A S-B", "S-X X-T"}},
		{"SRLGs", []string{"S A 1 srlgs: [1, 2]", "S B 2 srlgs: [1]", "S C 3 srlgs: [2]", "A T 1", "B T 1", "C T 1"},
			across, across + ", disjoint-from: [t0], disjoint: srlg", []string{"B-T S-B", "C-T S-C"}},
		{"opposite directions", []string{"S T 1", "S A 1", "A T 1"}, across, "ingresses: [T], egresses: [S], disjoint-from: [t0]", []string{"S-T", "A-T S-A"}},
		{"a given DAG", trap, across + ", dag: {S: {A: 1}, A: {T: 1}}", across + ", disjoint-from: [t0]", []string{"A-T S-A", "B-T S-B"}},
	} {
		t.Run(c.name, func(t *testing.T) {
			plans := computeAll(t, request(t, network(c.network...), tunnels(c.first, c.second)))
			got := []string{linkNames(plans["t0"]), linkNames(plans["t1"])}
			slices.Sort(got)
			equal(t, got, slices.Sorted(slices.Values(c.want)))
		})
	}
}

func TestImpossibleDisjointnessRefusesTheNewcomer(t *testing.T) {
	for _, c := range []struct {
		network    []string
		keys, want string
		invalid    bool
	}{
		{[]string{"S A 1", "A T 1", "A T 1"}, "disjoint-from: [t1]", `cannot be disjoint from "t1": neither has a way around link S-A`, false},
		{[]string{"S A 1", "S A 1", "A T 1", "A T 1"}, "disjoint-from: [t1], disjoint: node", "neither has a way around node A", false},
		{[]string{"S T 1 srlgs: [7]", "S T 1 srlgs: [7]"}, "disjoint-from: [t1], disjoint: srlg", "neither has a way around SRLG 7", false},
		{[]string{"S T 1 srlgs: [1, 2]", "S T 1 srlgs: [2, 3]", "S T 1 srlgs: [1, 3]"}, "disjoint-from: [t1], disjoint: srlg", "too few separate paths", false},
		{trap, "disjoint-from: [t11]", `"t1"`, true},
		{trap, "disjoint-from: [t0]", "same DAG", true},
	} {
		results := plan.Compute(t.Context(), request(t, network(c.network...), tunnels(across+", "+c.keys, across)))
		err, ok := errors.AsType[*plan.Error](results[0].Err)
		if !ok || err.Key != "disjoint-from" || err.Invalid != c.invalid || !strings.Contains(err.Error(), c.want) || results[1].Err != nil {
			t.Errorf("%s: got %v and %v, want %q", c.keys, results[0].Err, results[1].Err, c.want)
		}
	}
}

func TestANewTunnelMovesItsPartner(t *testing.T) {
	req := request(t, network(trap...), tunnels(across, across+", disjoint-from: [t0]"))
	alone := req
	alone.Tunnels = req.Tunnels[:1]
	req.Installed, req.Groups = computeAll(t, alone), []mpte.TunnelName{"t1"}
	equal(t, linkNames(req.Installed["t0"]), "A-B B-T S-A")
	plans := computeAll(t, req)
	if plans["t0"] == nil || strings.Contains(linkNames(plans["t0"]), "A-B") {
		t.Errorf("the partner did not move: %v", plans)
	}
}

func TestAfterAFailureDisjointTunnelsShareOnlyWhatTheyMust(t *testing.T) {
	req := request(t, network("S A 1", "S A 2", "A T 1", "A T 2"), tunnels(across, across+", disjoint-from: [t0]"))
	req.Installed, req.Accepted = computeAll(t, req), true
	whole := req.Topology
	req.Topology = whole.Without("down", link("S-A-2"))
	req.Installed = computeAll(t, req)
	for _, p := range req.Installed {
		wantNote(t, p, "neither has a way around link S-A")
		equal(t, p.Partial, true)
	}
	if a, b := linkNames(req.Installed["t0"]), linkNames(req.Installed["t1"]); a == b {
		t.Errorf("both take %s", a)
	}
	req.Topology = whole
	for _, p := range computeAll(t, req) {
		equal(t, p.Partial, false)
	}
}

func TestExplainNamesWhatThePartnerHolds(t *testing.T) {
	req := request(t, network("S T 1", "S A 1", "A T 1"), tunnels(across, across+", disjoint-from: [t0]"))
	for group, p := range computeAll(t, req) {
		e, err := plan.Explain(req, group, p)
		if err != nil {
			t.Fatal(err)
		}
		for _, omitted := range e.Links {
			if ours := strings.Contains(linkNames(p), string(omitted.Link)); ours == (omitted.Key == "disjoint-from") {
				t.Errorf("%s takes %s, and says %+v", group, linkNames(p), omitted)
			}
		}
	}
}

func TestBackupsKeepOffThePartner(t *testing.T) {
	const keys = across + ", protect: link, segments: adjacency"
	plans := computeAll(t, request(t, network("S T 1", "S T 2", "S A 5", "A T 5"), tunnels(keys, keys+", disjoint-from: [t0]")))
	for _, p := range plans {
		equal(t, backups(p), []string{"ingress S: 1[S-A A-T]"})
	}
}

// overlap returns something that two sets of links may not share and do, or "".
func overlap(a, b []*mpte.Link, kind mpte.Disjointness, ends []mpte.NodeID) string {
	for _, x := range a {
		for _, y := range b {
			if x.Name == y.Name || kind == mpte.DisjointSRLG && x.SRLGs != nil && slices.Equal(x.SRLGs, y.SRLGs) {
				return fmt.Sprint(x.Name, y.Name)
			}
			for _, n := range []mpte.NodeID{x.From, x.To} {
				if kind == mpte.DisjointNode && (n == y.From || n == y.To) && !slices.Contains(ends, n) {
					return string(n)
				}
			}
		}
	}
	return ""
}

func TestDisjointTunnelsAreFoundWheneverTheyExist(t *testing.T) {
	found, refused := 0, 0
	rapid.Check(t, func(t *rapid.T) {
		s := drawScenario(t, 1)
		s.shareRisks(t)
		other := *s
		other.tunnel.Name, other.tunnel.Color, other.tunnel.DisjointFrom = "u", 2, []mpte.TunnelName{"t"}
		other.tunnel.Disjoint = rapid.SampledFrom([]mpte.Disjointness{mpte.DisjointLink, mpte.DisjointNode, mpte.DisjointSRLG}).Draw(t, "disjoint")
		other.tunnel.Protect = rapid.SampledFrom([]mpte.Protection{mpte.ProtectNone, mpte.ProtectNode}).Draw(t, "protect")
		if rapid.Bool().Draw(t, "other ends") {
			ends := rapid.Permutation(s.nodes).Draw(t, "ends")
			other.tunnel.Ingresses, other.tunnel.Egresses = []mpte.NodeRef{mpte.NodeRef(ends[0].Name)}, []mpte.NodeRef{mpte.NodeRef(ends[1].Name)}
		}
		var ends []mpte.NodeID
		for _, ref := range slices.Concat(s.tunnel.Ingresses, s.tunnel.Egresses) {
			if slices.Contains(slices.Concat(other.tunnel.Ingresses, other.tunnel.Egresses), ref) {
				ends = append(ends, mpte.NodeID(ref))
			}
		}
		ours, _ := s.paths(s.links)
		theirs, _ := other.paths(s.links)
		exist := slices.ContainsFunc(ours, func(a path) bool {
			return slices.ContainsFunc(theirs, func(b path) bool { return overlap(a, b, other.tunnel.Disjoint, ends) == "" })
		})

		req := s.request(t)
		req.Tunnels = append(req.Tunnels, other.tunnel)
		results := plan.Compute(t.Context(), req)
		if err := results[1].Err; results[0].Err != nil || exist != (err == nil) || !exist && !strings.Contains(err.Error(), "cannot be disjoint") {
			t.Fatalf("such paths exist: %t, but got %v and %v", exist, results[0].Err, err)
		}
		if !exist {
			refused++
			return
		}
		found++
		var used [2][]*mpte.Link
		for i, r := range results {
			for _, hop := range r.Plan.Hops {
				used[i] = append(used[i], req.Topology.Link(hop.ID()))
			}
		}
		if shared := overlap(used[0], used[1], other.tunnel.Disjoint, ends); shared != "" {
			t.Fatalf("both use %s", shared)
		}
		req.Installed = map[mpte.TunnelName]*mpte.Plan{"t": results[0].Plan, "u": results[1].Plan}
		for i, again := range plan.Compute(t.Context(), req) {
			if again.Err != nil || !reflect.DeepEqual(again.Plan.Policies, results[i].Plan.Policies) {
				t.Fatalf("recomputing changes %s from %s to %s (%v)", again.Group, linkNames(results[i].Plan), linkNames(again.Plan), again.Err)
			}
		}
	})
	if found < 30 || refused < 30 {
		t.Errorf("%d scenarios had plans and %d had none", found, refused)
	}
}

func TestThreeDisjointTunnelsOnAnyNetworkPassTheVerifier(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		s := drawScenario(t, 2)
		s.handicap(t)
		s.shareRisks(t)
		s.tunnel.Protect = mpte.ProtectLink
		req := s.request(t)
		for i, name := range []mpte.TunnelName{"u", "v"} {
			next := s.tunnel
			next.Name, next.Color, next.Disjoint = name, mpte.Color(2+i), mpte.Disjointness(rapid.IntRange(0, 2).Draw(t, "disjoint"))
			next.DisjointFrom = rapid.SampledFrom([][]mpte.TunnelName{{"t"}, {"t", "u"}}[:i+1]).Draw(t, "from")
			req.Tunnels = append(req.Tunnels, next)
		}
		for range 2 {
			installed := map[mpte.TunnelName]*mpte.Plan{}
			for _, r := range plan.Compute(t.Context(), req) {
				if r.Err != nil && strings.Contains(r.Err.Error(), "verifier") {
					t.Fatal(r.Err)
				} else if r.Err == nil {
					installed[r.Group] = r.Plan
				}
			}
			req.Installed, req.Topology = installed, req.Topology.Without("down", link(rapid.SampledFrom(s.links).Draw(t, "down").Name))
		}
	})
}
