package plan_test

import (
	"fmt"
	"math"
	"testing"

	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/mpte/plan"
)

const sToT = "ingresses: [S], egresses: [T]"

var (
	chain   = []string{"S A 1", "A B 1", "B C 1", "C T 1"}
	diamond = []string{"S A 1", "S B 1", "A T 1", "B T 1"}
	kite    = []string{"S M 1", "M A 1", "M B 1", "A T 1", "B T 1"}
	fan     = []string{"S A 1", "S B 2", "S C 3", "A T 1", "B T 1", "C T 1"}
	// bareCore leaves S the only node with policies, and one label for them.
	bareCore = []string{"defaults: capable: false", "S: capable: true, msd: 1"}
)

func with(base []string, more ...string) string { return network(append(more, base...)...) }

func TestPolicies(t *testing.T) {
	for _, c := range []struct {
		name, network, tunnel string
		want                  []string
		note                  string
	}{
		{"a shortest path is one Node SID", with(chain), sToT, []string{"ingress S: 1[>T]"}, ""},
		{"not where the IGP has a path that is excluded", with(chain, "A C 2 affinities: [red]"), sToT + ", exclude-any: [red]",
			[]string{"ingress S: 1[>B >T]"}, ""},
		{"nor where the IGP follows another metric", network("S A 5 te-metric: 1", "A T 5 te-metric: 1", "S T 9"), sToT + ", metric: te",
			[]string{"ingress S: 1[S-A A-T]"}, ""},
		{"nor across areas", network("S A 1 area: x", "A B 1 area: x", "B C 1 area: y", "C T 1 area: y"), sToT,
			[]string{"ingress S: 1[>B >T]"}, ""},
		{"nor where its ends share another area", network("S A 1 area: x", "A T 1 area: x", "S T 9 area: y"), sToT,
			[]string{"ingress S: 1[S-A A-T]"}, ""},
		{"nor through too small an SRGB", with(chain, "T: sid: 500", "B: srgb: 16000-16099"), sToT, []string{"ingress S: 1[>C C-T]"}, ""},
		{"an overloaded node is no IGP path either", with(diamond, "B: overload: true"), sToT, []string{"ingress S: 1[>T]"}, ""},
		{"an overloaded node may be an end", with(chain, "S: overload: true", "T: overload: true"), sToT, []string{"ingress S: 1[>T]"}, ""},
		{"links with no Adj-SID", network("S T 1 adj-sids: [none, none]", "S T 1 adj-sids: [none, none]", "S T 2 adj-sids: [none, none]"), sToT + ", slack: any",
			[]string{"ingress S: 1[>T]"}, ""},
		{"a split needs a junction", with(kite), sToT, []string{"ingress S: 1[S-M @M]", "junction M: 1[M-A A-T] 1[M-B B-T]"}, ""},
		{"junctions everywhere", with(diamond), sToT + ", junctions: all",
			[]string{"ingress S: 1[S-A @A] 1[S-B @B]", "junction A: 1[A-T]", "junction B: 1[B-T]"}, ""},
		{"the IGP splits for an incapable node", with(kite, "M: capable: false"), sToT, []string{"ingress S: 1[>T]"}, ""},
		{"unless the split is uneven", with(kite, "M: capable: false"), sToT + ", dag: {S: {M: 1}, M: {A: 3, B: 1}, A: {T: 1}, B: {T: 1}}",
			[]string{"ingress S: 3[S-M M-A A-T] 1[S-M M-B B-T]"}, ""},
		{"no BSID range, no junction", with(kite, "M: bsids: none"), sToT, []string{"ingress S: 1[>T]"}, ""},
		{"unless the node chooses", with(kite, "M: bsids: none"), sToT + ", bsids: by-node",
			[]string{"ingress S: 1[S-M @M]", "junction M: 1[M-A A-T] 1[M-B B-T]"}, ""},
		{"the MSD forces a junction", with(chain, "defaults: msd: 3"), sToT + ", segments: adjacency",
			[]string{"ingress S: 1[S-A A-B @B]", "junction B: 1[B-C C-T]"}, "no room for an entropy label at S"},
		{"an entropy label counts at the ingress only", with(chain, "defaults: msd: 4"), sToT + ", segments: adjacency",
			[]string{"ingress S: 1[S-A @A]", "junction A: 1[A-B B-C C-T]"}, ""},
		{"a junction that could not go on is not used", with(chain, "defaults: msd: 3", "B: msd: 1"), sToT + ", segments: adjacency",
			[]string{"ingress S: 1[S-A @A]", "junction A: 1[A-B B-C C-T]"}, ""},
		{"a path too deep is left out", with(chain, "S T 4", "defaults: capable: false", "S: capable: true, msd: 3"), sToT + ", segments: adjacency",
			[]string{"ingress S: 1[S-T]"}, "the MSD trims the DAG at S"},
		{"more slack costs no tunnel its plan", with(chain, append(bareCore, "A C 3", "B T 3")...), sToT + ", slack: any",
			[]string{"ingress S: 1[>T]"}, "the MSD at S trims the DAG to the shortest route that fits"},
		{"nor does an uneven split that no list can make", network(append(bareCore, "S A 1 bandwidth: 1G", "S B 1 bandwidth: 9G", "A T 1", "B T 1")...), sToT,
			[]string{"ingress S: 1[>T]"}, "the MSD at S"},
		{"nor a junction that no list can reach", with(kite, "S: msd: 1"), sToT, []string{"ingress S: 1[>T]"}, "the MSD at S"},
		{"the route that fits keeps the constraints, through a junction", network("defaults: capable: false", "S: capable: true, msd: 2", "C: capable: true",
			"S M 1", "M A 1 bandwidth: 1G", "M B 1 bandwidth: 9G", "A C 1", "B C 1", "C D 1", "D T 1", "C D 1 affinities: [red]"), sToT + ", exclude-any: [red]",
			[]string{"ingress S: 1[>C @C]", "junction C: 1[C-D D-T]"}, "the MSD at S"},
		{"max-lists keeps the shortest", with(fan, "S: max-lists: 2"), sToT + ", slack: any, segments: adjacency",
			[]string{"ingress S: 1[S-A A-T] 1[S-B B-T]"}, "max-lists trims the DAG at S"},
		{"or the heaviest that were drawn", with(fan, "S: max-lists: 1"), sToT + ", dag: {S: {A: 1, C: 5}, A: {T: 1}, C: {T: 1}}",
			[]string{"ingress S: 1[S-C C-T]"}, "max-lists"},
		{"or lets the IGP split", with(diamond, "S: max-lists: 1"), sToT, []string{"ingress S: 1[>T]"}, ""},
		{"max-weight-sum", with(diamond, "S: max-weight-sum: 4"), sToT + ", dag: {S: {A: 70, B: 30}, A: {T: 1}, B: {T: 1}}",
			[]string{"ingress S: 3[S-A A-T] 1[S-B B-T]"}, ""},
		{"capacity counts a bottleneck further down", network("S A 1 bandwidth: 100G", "A T 1 bandwidth: 10G", "S B 1 bandwidth: 40G", "B T 1 bandwidth: 100G"), sToT,
			[]string{"ingress S: 1[S-A A-T] 4[S-B B-T]"}, ""},
		{"parallel links of unlike capacity", network("S T 1 bandwidth: 100G", "S T 1 bandwidth: 400G", "S T 1 bandwidth: 1.6T"), sToT,
			[]string{"ingress S: 1[S-T] 4[S-T] 16[S-T]"}, ""},
		{"equal counts links", network("S A 1 bandwidth: 1G", "S A 1", "A T 1", "S T 2 bandwidth: 9G"), sToT + ", balance: equal",
			[]string{"ingress S: 2[>A A-T] 1[S-T]"}, ""},
		{"a transit ingress", with(chain), "ingresses: [S, B], egresses: [T]",
			[]string{"ingress S: 1[>B @B]", "ingress B: 1[>T]", "junction B: 1[>T]"}, ""},
		{"a transit egress", with(chain), "ingresses: [S], egresses: [B, T]",
			[]string{"ingress S: 1[>B] 1[>B @B]", "junction B: 1[>T]"}, ""},
		{"strict leaves out a far egress", with(chain), "ingresses: [S], egresses: [B, T], strict: true, slack: 1",
			[]string{"ingress S: 1[>B]"}, "no traffic reaches T"},
		{"a slack in time", network("S T 1 delay: 5ms", "S T 1 delay: 6ms", "S T 1 delay: 8ms", "S T 1"), sToT + ", metric: delay, slack: 1ms",
			[]string{"ingress S: 1[S-T] 1[S-T]"}, ""},
		{"SRv6 ends with the egress's own SID", with(kite, "defaults: msd6: 4"), sToT + ", dataplane: srv6",
			[]string{"ingress S: 1[S-M @M]", "junction M: 1[M-A A-T >T] 1[M-B B-T >T]"}, ""},
	} {
		t.Run(c.name, func(t *testing.T) {
			p := compute(t, c.network, c.tunnel)
			wantPolicies(t, p, c.want...)
			wantNote(t, p, c.note)
		})
	}
}

func TestEachLabelComesFromItsReadersSRGB(t *testing.T) {
	p := compute(t, with(chain, "A C 2 affinities: [red]", "S: srgb: 30000-30999", "B: sid: 7, srgb: [20000-20009, 50000-50099]", "T: sid: 12"),
		sToT+", exclude-any: [red]")
	segments := p.Policies[0].Lists[0].Segments
	equal(t, []mpte.Label{segments[0].SID.Label, segments[1].SID.Label}, []mpte.Label{30007, 50002})
}

func TestWeightZeroKeepsTheHop(t *testing.T) {
	p := compute(t, with(diamond), sToT+", dag: {S: {A: 1, B: 0}, A: {T: 1}, B: {T: 1}}")
	wantPolicies(t, p, "ingress S: 1[S-A A-T]")
	equal(t, p.Hops, []mpte.Hop{
		{Link: "S-A", From: "S", To: "A", Share: 1}, {Link: "A-T", From: "A", To: "T", Share: 1},
		{Link: "S-B", From: "S", To: "B"}, {Link: "B-T", From: "B", To: "T"},
	})
}

func TestRoundingErrorIsReported(t *testing.T) {
	p := compute(t, with(diamond, "S: max-weight-sum: 2"), sToT+", dag: {S: {A: 3, B: 1}, A: {T: 1}, B: {T: 1}}")
	equal(t, p.Policies[0].WeightError, 1)
	equal(t, p.Hops[0].Share, 0.5)
}

func ladder(rungs int, more ...string) string {
	for i := range rungs {
		more = append(more, fmt.Sprintf("n%d a%d 1", i, i), fmt.Sprintf("n%d b%d 2", i, i), fmt.Sprintf("a%d n%d 1", i, i+1), fmt.Sprintf("b%d n%d 1", i, i+1))
	}
	return network(more...)
}

func TestPathsAreCountedNotListed(t *testing.T) {
	for rungs, want := range map[int]uint64{60: 1 << 60, 70: math.MaxUint64} {
		p := compute(t, ladder(rungs), fmt.Sprintf("ingresses: [n0], egresses: [n%d], slack: 50%%", rungs))
		equal(t, p.Paths, want)
		equal(t, plan.IngressOnly(p).Lists, want)
	}
}

func TestAPolicyFitsOneUpdate(t *testing.T) {
	p := compute(t, ladder(40, "defaults: capable: false, msd: 90", "n0: capable: true"), "ingresses: [n0], egresses: [n40], slack: any, segments: adjacency")
	wantNote(t, p, "the size of one BGP UPDATE trims the DAG at n0")
	// A report spends 16 bytes on a list and 13 on each of its 80 labels, so a fourth cannot fit.
	equal(t, len(p.Policies[0].Lists), 3)
}

func TestViaDependsOnlyOnWhereTheSharedTunnelStarts(t *testing.T) {
	net := network("S A 1", "S B 1", "A T 1", "B T 1", "A B 1")
	const user = sToT + ", via: [core], bandwidth: 8G, exclude-links: [A-B]"
	for _, slack := range []string{"0", "any"} {
		req := request(t, net, tunnels(user, "name: core, ingresses: [A, B], egresses: [T], slack: "+slack))
		plans := computeAll(t, req)
		wantPolicies(t, plans["t0"], "ingress S: 1[S-A @core] 1[S-B @core]")
		var delivered mpte.Bandwidth
		for _, load := range plan.Loads(req.Topology, plans["core"], plans["t0"]) {
			if load.To == "T" {
				delivered += load.Bandwidth
			}
		}
		equal(t, delivered.String(), "8G")
	}

	req := request(t, net, tunnels(user, "name: core, ingresses: [A, B], egresses: [T], exclude-nodes: [S]"))
	req.Accepted, req.Topology = true, req.Topology.Without("down", mpte.Element{Link: "B-T"}, mpte.Element{Link: "A-B"})
	wantPolicies(t, computeAll(t, req)["t0"], "ingress S: 1[S-A @core]")
}

func TestAGroupSharesItsJunctions(t *testing.T) {
	plans := computeAll(t, request(t, with(kite, "R M 1"), tunnels(
		sToT+", share: g, bandwidth: 1G", sToT+", share: g, bandwidth: 1G", "ingresses: [R], egresses: [T], share: g, bandwidth: 2G")))
	p := plans["g"]
	wantPolicies(t, p, "ingress R: 1[R-M @M]", "ingress S: 1[S-M @M]", "ingress S: 1[S-M @M]", "junction M: 1[M-A A-T] 1[M-B B-T]")
	shares := map[mpte.TunnelName]float64{}
	for _, policy := range p.Policies {
		shares[policy.Tunnel] = policy.Share
	}
	equal(t, shares, map[mpte.TunnelName]float64{"": 1, "t0": 0.25, "t1": 0.25, "t2": 0.5})
	equal(t, p.Paths, 4)
	equal(t, p.Bandwidth, 4e9)
}
