package plan_test

import (
	"slices"
	"testing"

	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/mpte/plan"
)

func appendixA(t *testing.T) plan.Request {
	t.Helper()
	return request(t, example(t, "appendix-a.network"), example(t, "appendix-a.tunnels"))
}

func TestAppendixAAsDrawn(t *testing.T) {
	p := computeAll(t, appendixA(t))["as-drawn"]
	wantPolicies(t, p,
		"junction B: 1[>H]",
		"junction F: 1[F-H]",
		"junction G: 1[G-H]",
		"junction D: 1[D-F @F] 1[D-G @G]",
		"junction C: 1[C-B @B] 1[>D @D] 1[C-F @F] 1[C-G @G]",
		"ingress A: 1[A-B @B] 1[A-C @C] 1[A-D @D]",
	)
	equal(t, p.Paths, 10)
	equal(t, plan.Signalled(p), plan.Encoding{Junctions: 5, Lists: 12, Depth: 2})
	equal(t, plan.IngressOnly(p), plan.Encoding{Lists: 8, Depth: 4})
	for _, policy := range p.Policies {
		want := "0.0.0.0"
		if policy.Role == mpte.RoleIngress {
			want = appendixA(t).Topology.Node("H").RouterID.String()
		}
		equal(t, policy.Endpoint.String(), want)
	}
}

func TestAppendixAComputed(t *testing.T) {
	req := appendixA(t)
	p := computeAll(t, req)["computed"]
	x, err := plan.Explain(req, "computed", p)
	if err != nil {
		t.Fatal(err)
	}
	equal(t, x.Pairs, []plan.Pair{{Ingress: "A", Egress: "H", Shortest: 25, Bound: 40, Longest: 40}})
	equal(t, x.Links, []plan.Omission{
		{Link: "F-G", From: "F", To: "G", Key: "exclude-any", Reason: "it matches exclude-any"},
		{Link: "F-G", From: "G", To: "F", Key: "exclude-any", Reason: "it matches exclude-any"},
	})
}

func TestAppendixB(t *testing.T) {
	req := appendixA(t)
	drawn := &req.Tunnels[1]
	has := func(line string) bool { return slices.Contains(policies(computeAll(t, req)["as-drawn"]), line) }

	drawn.Segments = mpte.SegmentsAdjacency
	equal(t, has("junction B: 1[B-E E-H]"), true)
	delete(drawn.DAG["A"], "B")
	equal(t, has("ingress A: 1[A-C @C] 1[A-D @D]"), true)
	equal(t, has("junction B: 1[B-E E-H]"), true)
	delete(drawn.DAG["C"], "B")
	equal(t, has("junction B: 1[B-E E-H]"), false)
}

func TestAppendixC(t *testing.T) {
	of := func(file string) *mpte.Plan {
		return computeAll(t, request(t, example(t, "appendix-c.network"), example(t, file)))["z-to-w"]
	}
	wantPolicies(t, of("appendix-c.before"),
		"junction X: 1[X-U U-W] 1[X-W]",
		"junction Y: 1[Y-V V-U U-W] 1[Y-X @X]",
		"ingress Z: 1[Z-V V-U U-W] 1[Z-Y @Y]",
	)
	var order []mpte.NodeID
	for _, policy := range of("appendix-c.after").Policies {
		order = append(order, policy.Headend.Name)
	}
	equal(t, order, []mpte.NodeID{"U", "Y", "V", "Z"})
}

func TestFigure1(t *testing.T) {
	for _, c := range []struct {
		tunnel       string
		shortest     mpte.Cost
		tight, loose uint64
	}{
		{"ingresses: [n0], egresses: [n5], exclude-nodes: [n8]", 300, 4, 7},
		{"ingresses: [n0], egresses: [n5]", 270, 1, 2},
		{"ingresses: [n0], egresses: [n8]", 260, 1, 2},
		{"ingresses: [n1], egresses: [n5]", 200, 1, 2},
	} {
		t.Run(c.tunnel, func(t *testing.T) {
			req := request(t, example(t, "figure-1.network"), tunnels(c.tunnel, c.tunnel+", slack: 10"))
			plans := computeAll(t, req)
			equal(t, plans["t0"].Paths, c.tight)
			equal(t, plans["t1"].Paths, c.loose)
			x, err := plan.Explain(req, "t0", plans["t0"])
			if err != nil {
				t.Fatal(err)
			}
			equal(t, x.Pairs[0].Longest, c.shortest)
		})
	}
}
