package plan_test

import (
	"context"
	"errors"
	"testing"

	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/mpte/plan"
)

func link(name mpte.LinkName) mpte.Element { return mpte.Element{Link: name} }
func node(name mpte.NodeID) mpte.Element   { return mpte.Element{Node: name} }

func TestFailedAndAvoidedElements(t *testing.T) {
	const drawn = sToT + ", dag: {S: {M: 1}, M: {A: 1, B: 1}, A: {T: 1}, B: {T: 1}}"
	type elements = []mpte.Element
	for _, c := range []struct {
		name, tunnel  string
		failed, avoid elements
		want          string
		partial       bool
		note          string
	}{
		{"avoided link", sToT, nil, elements{link("A-T")}, "ingress S: 1[>B B-T]", false, ""},
		{"avoided node", sToT, nil, elements{node("B")}, "ingress S: 1[>A A-T]", false, ""},
		{"only what is needed is used", sToT, nil, elements{link("S-M"), node("A"), node("T")}, "ingress S: 1[>B B-T]", false, "it uses link S-M, node T,"},
		{"avoided ingress", sToT, nil, elements{node("S"), node("A")}, "ingress S: 1[>B B-T]", false, ""},
		{"avoided egress", "ingresses: [S], egresses: [A, B]", nil, elements{node("A")}, "ingress S: 1[>B]", true, "A is unreachable"},
		{"drawn hop fails", drawn, elements{link("A-T")}, nil, "ingress S: 1[>T]", true, "the hop from A to T is out"},
		{"drawn hop avoided", drawn, nil, elements{link("A-T")}, "ingress S: 1[>B B-T]", true, "being avoided"},
		{"last drawn hop avoided", drawn, elements{node("A")}, elements{link("B-T")}, "ingress S: 1[>T]", true, "it uses link B-T"},
		{"ingress fails", "ingresses: [S, A], egresses: [T]", elements{node("A")}, nil, "ingress S: 1[>T]", true, "A cannot be an ingress"},
		{"ingress cut off", "ingresses: [S, A], egresses: [T]", elements{link("S-M")}, nil, "ingress A: 1[A-T]", true, "T is unreachable from S"},
		{"names gone", "ingresses: [A, X], egresses: [T, Y], exclude-nodes: [Z]", nil, nil, "ingress A: 1[A-T]", true, `unknown node "Y"`},
	} {
		t.Run(c.name, func(t *testing.T) {
			req := request(t, with(kite), tunnels(c.tunnel))
			req.Topology, req.Avoid, req.Accepted = req.Topology.Without("down", c.failed...), c.avoid, true
			p := computeAll(t, req)["t0"]
			wantPolicies(t, p, c.want)
			equal(t, p.Partial, c.partial)
			wantNote(t, p, c.note)
		})
	}
}

func TestAvoidingNeverCostsAnIngress(t *testing.T) {
	req := request(t, with(diamond), tunnels("ingresses: [A, B], egresses: [T], strict: true"))
	req.Avoid, req.Accepted = []mpte.Element{link("A-T")}, true
	wantPolicies(t, computeAll(t, req)["t0"], "ingress A: 1[A-T]", "ingress B: 1[B-T]")
}

func TestRecomputationPrefersWhatIsInstalled(t *testing.T) {
	net := with(diamond, "A B 1")
	for _, across := range []struct{ from, to string }{{"A", "B"}, {"B", "A"}} {
		installed := compute(t, net, sToT+", dag: {S: {A: 1, B: 1}, "+across.from+": {T: 1, "+across.to+": 1}, "+across.to+": {T: 1}}")
		req := request(t, net, tunnels(sToT+", slack: 1"))
		req.Installed = map[mpte.TunnelName]*mpte.Plan{"t0": installed}
		equal(t, policies(computeAll(t, req)["t0"]), policies(installed))
	}
}

func TestCancellation(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	results := plan.Compute(ctx, appendixA(t))
	equal(t, len(results), 2)
	for _, r := range results {
		equal(t, r.Plan == nil && errors.Is(r.Err, context.Canceled), true)
	}
}

func TestFailureBeforeRecomputation(t *testing.T) {
	p := compute(t, with(kite, "R A 1"), "ingresses: [S, R], egresses: [T]")
	equal(t, plan.Fail(p, link("B-T")), plan.Impact{Hit: 0.25, Shifted: 0.25})
	equal(t, plan.Fail(p, node("A")), plan.Impact{Hit: 0.75, Shifted: 0.25, Lost: 0.5})
	equal(t, plan.Fail(p, node("S")), plan.Impact{Hit: 0.5, Lost: 0.5})
	equal(t, plan.Fail(p, node("T")), plan.Impact{Hit: 1, Lost: 1})
	equal(t, plan.SinglePointsOfFailure(p), []mpte.Element{link("R-A"), node("A"), link("A-T"), link("S-M"), node("M")})
}

func TestLoads(t *testing.T) {
	req := request(t, network("S A 1 bandwidth: 10G", "A T 1 bandwidth: 10G", "S T 2 bandwidth: 30G"),
		tunnels(sToT+", bandwidth: 20G", "ingresses: [A], egresses: [T], bandwidth: 4G"))
	plans := computeAll(t, req)
	loads := plan.Loads(req.Topology, plans["t0"], nil, plans["t1"])
	equal(t, loads, []plan.Load{
		{Link: "A-T", From: "A", To: "T", Bandwidth: 9e9, Utilization: 0.9},
		{Link: "S-T", From: "S", To: "T", Bandwidth: 15e9, Utilization: 0.5},
		{Link: "S-A", From: "S", To: "A", Bandwidth: 5e9, Utilization: 0.5},
	})
	equal(t, plan.PeakUtilization(loads), 0.9)
}

func TestExplain(t *testing.T) {
	req := request(t, network("S T 10", "S T 12", "S T 17", "S T 10 srlgs: [7]", "S T 11 adj-sids: [none, none]", "T U 1"),
		tunnels(sToT+", slack: 2, exclude-srlgs: [7]"))
	x, err := plan.Explain(req, "t0", computeAll(t, req)["t0"])
	if err != nil {
		t.Fatal(err)
	}
	var got []plan.Omission
	for _, o := range x.Links {
		if o.From == "S" || o.To == "U" {
			got = append(got, o)
		}
	}
	equal(t, got, []plan.Omission{
		{Link: "S-T-3", From: "S", To: "T", Key: "slack", Reason: "it needs 5 more slack", MoreSlack: 5},
		{Link: "S-T-4", From: "S", To: "T", Key: "exclude-srlgs", Reason: "it matches exclude-srlgs"},
		{Link: "S-T-5", From: "S", To: "T", Reason: "it has no Adj-SID of its own, and no Node SID means the same"},
		{Link: "T-U", From: "T", To: "U", Reason: "it is on no path from an ingress to an egress"},
	})
}
