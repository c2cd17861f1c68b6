package plan_test

import (
	"errors"
	"fmt"
	"maps"
	"math"
	"regexp"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/mpte-sr/gobgp-mpte/internal/files"
	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/mpte/plan"
)

func (s *scenario) measured(t *rapid.T) *mpte.Topology {
	for _, l := range s.links {
		l.Bandwidth = rapid.SampledFrom([]mpte.Bandwidth{10e9, 10e9, 25e9, 40e9}).Draw(t, "bandwidth")
	}
	topology, err := mpte.NewTopology(s.nodes, s.links, nil)
	if err != nil {
		t.Fatal(err)
	}
	return topology
}

// leastCut tries every set of nodes that holds from and not to.
func (s *scenario) leastCut(from, to mpte.NodeRef) float64 {
	least := math.Inf(1)
	for set := range 1 << len(s.nodes) {
		holds := func(name mpte.NodeID) bool {
			return set>>slices.IndexFunc(s.nodes, func(n *mpte.Node) bool { return n.Name == name })&1 == 1
		}
		if !holds(mpte.NodeID(from)) || holds(mpte.NodeID(to)) {
			continue
		}
		var cut float64
		for _, l := range s.links {
			if holds(l.From) && !holds(l.To) {
				cut += float64(l.Bandwidth)
			}
		}
		least = min(least, cut)
	}
	return least
}

var wouldFit = regexp.MustCompile(`; (\S+) would fit`)

func TestWhatWouldFitDoesAndIsNearlyTheLeastCut(t *testing.T) {
	rapid.Check(t, func(rt *rapid.T) {
		s := drawScenario(rt, 1)
		s.tunnel.Slack, s.tunnel.Bandwidth = anySlack, 1e12
		req := plan.Request{Topology: s.measured(rt), Tunnels: []mpte.Tunnel{s.tunnel}}
		refused := plan.Compute(t.Context(), req)[0].Err
		fits, err := files.ParseBandwidth(wouldFit.FindStringSubmatch(refused.Error())[1])
		if cut := s.leastCut(s.tunnel.Ingresses[0], s.tunnel.Egresses[0]); err != nil || float64(fits) > cut || float64(fits) < 0.98*cut {
			rt.Fatalf("the least cut is %g: %v", cut, refused)
		}
		req.Tunnels[0].Bandwidth = fits
		if err := plan.Compute(t.Context(), req)[0].Err; err != nil {
			rt.Fatalf("%v, after %v", err, refused)
		}
	})
}

func TestTheOptimiserKeepsEveryTunnelAndItsBoundHolds(t *testing.T) {
	rapid.Check(t, func(rt *rapid.T) {
		s := drawScenario(rt, 3)
		limited := rapid.Bool().Draw(rt, "limited")
		if limited {
			s.handicap(rt)
		}
		s.tunnel.Bandwidth, s.tunnel.IngressBandwidth = 1e9, map[mpte.NodeRef]mpte.Bandwidth{}
		for _, ingress := range s.tunnel.Ingresses[1:] {
			s.tunnel.IngressBandwidth[ingress] = rapid.SampledFrom([]mpte.Bandwidth{0, 1e9, 5e9}).Draw(rt, "rate")
		}
		req := plan.Request{Topology: s.measured(rt), Tunnels: []mpte.Tunnel{s.tunnel}, MaxUtilization: plan.Unlimited}
		plain := plan.Compute(t.Context(), req)[0]
		results, summary := plan.Optimize(t.Context(), req)
		switch placed := results[0]; {
		case plain.Err != nil:
		case placed.Err != nil || !limited && !placed.Plan.Optimized:
			rt.Fatalf("it was not placed: %v", placed.Err)
		case summary.Bound > min(summary.Peak, plan.PeakUtilization(plan.Loads(req.Topology, plain.Plan)))*(1+1e-6):
			rt.Fatalf("a plan beats the bound: %+v", summary)
		}
	})
}

// history is a run of changes on one network, each of which is checked as routers would see it.
type history struct {
	*controller
	rt   *rapid.T
	ends []mpte.NodeRef
	seen map[string]int
}

func TestNoChangeOverloadsALinkInAnyAllowedOrder(t *testing.T) {
	seen := map[string]int{}
	rapid.Check(t, func(rt *rapid.T) {
		s := drawScenario(rt, 2)
		h := &history{controller: &controller{t: t}, rt: rt, ends: slices.Concat(s.tunnel.Ingresses, s.tunnel.Egresses), seen: seen}
		h.Topology, h.Installed, h.Reserved = s.measured(rt), map[mpte.TunnelName]*mpte.Plan{}, &plan.Reservations{}
		for range 6 {
			h.change()
		}
	})
	for _, what := range []string{"refused", "moved aside", "withdrawn", "waited", "optimised"} {
		if seen[what] == 0 {
			t.Errorf("no tunnel was %s: %v", what, seen)
		}
	}
}

func (h *history) change() {
	req := h.Request
	var results []plan.Result
	if req.Accepted = rapid.IntRange(0, 4).Draw(h.rt, "optimise") == 4; req.Accepted {
		var summary plan.Summary
		results, summary = plan.Optimize(h.t.Context(), req)
		h.seen["optimised"] += summary.Moved
	} else {
		i, ends := rapid.IntRange(0, 3).Draw(h.rt, "tunnel"), rapid.Permutation(h.ends).Draw(h.rt, "ends")
		next := mpte.Tunnel{
			Name: mpte.TunnelName(fmt.Sprint("t", i)), Color: mpte.Color(i + 1), Ingresses: ends[:1], Egresses: ends[1:2],
			Slack:         rapid.SampledFrom([]mpte.Slack{anySlack, {}, {Cost: 4}}).Draw(h.rt, "slack"),
			Bandwidth:     rapid.SampledFrom([]mpte.Bandwidth{7e9, 3e9, 10e9, 18e9}).Draw(h.rt, "rate"),
			Balance:       mpte.Balance(rapid.IntRange(0, 2).Draw(h.rt, "balance")),
			SetupPriority: mpte.Priority(i),
		}
		req.Tunnels = append(slices.DeleteFunc(slices.Clone(req.Tunnels), func(t mpte.Tunnel) bool { return t.Name == next.Name }), next)
		req.Groups = []mpte.TunnelName{next.Name}
		results = plan.Compute(h.t.Context(), req)
		if err := byGroup(results)[next.Name].Err; err != nil {
			if h.seen["refused"]++; !errors.Is(err, plan.ErrNoRoom) || len(results) > 1 {
				h.rt.Fatalf("%v, with %d results", err, len(results))
			}
			return
		}
	}
	h.checkOrder(req.Tunnels, results)
	h.Tunnels = req.Tunnels
	h.install(results)
	if peak := newJudge(h.t, h.Topology).carry(h.Tunnels, h.Installed).peak(); peak > 1+1e-6 {
		h.rt.Fatalf("the peak is %f", peak)
	}
}

// checkOrder tries every state that After allows: each group is on its old plan, on both, or on its new one.
func (h *history) checkOrder(tunnels []mpte.Tunnel, results []plan.Result) {
	const old, both, done = 0, 1, 2
	loadOf := func(name mpte.TunnelName, tunnels []mpte.Tunnel, p *mpte.Plan) map[*mpte.Link]float64 {
		return newJudge(h.t, h.Topology).carry(tunnels, map[mpte.TunnelName]*mpte.Plan{name: p}).load
	}
	var before, after []map[*mpte.Link]float64
	others := maps.Clone(h.Installed)
	for _, r := range results {
		h.count(r)
		if r.Plan != nil && strings.Contains(strings.Join(r.Plan.Notes, ""), "no order of moves") {
			return
		}
		before, after = append(before, loadOf(r.Group, h.Tunnels, h.Installed[r.Group])), append(after, loadOf(r.Group, tunnels, r.Plan))
		delete(others, r.Group)
	}
	fixed, deadlocked := newJudge(h.t, h.Topology).carry(h.Tunnels, others).load, false
	for state := range int(math.Pow(3, float64(len(results)))) {
		stage := func(i int) int { return state / int(math.Pow(3, float64(i))) % 3 }
		load, allowed := maps.Clone(fixed), true
		for i, r := range results {
			for _, name := range r.After {
				first := slices.IndexFunc(results, func(r plan.Result) bool { return r.Group == name })
				allowed = allowed && (stage(i) == old || stage(first) == done)
				deadlocked = deadlocked || slices.Contains(results[first].After, r.Group)
			}
			for _, l := range h.Topology.Links() {
				load[l] += [...]float64{old: before[i][l], both: max(before[i][l], after[i][l]), done: after[i][l]}[stage(i)]
			}
		}
		for l, rate := range load {
			if deadlocked || allowed && rate > float64(l.Bandwidth)*(1+1e-6) {
				h.rt.Fatalf("in state %d, %s carries %g, or two wait for each other: %+v", state, l.Name, rate, results)
			}
		}
	}
}

func (h *history) count(r plan.Result) {
	h.seen["waited"] += len(r.After)
	switch {
	case r.PreemptedBy == "":
	case r.PreemptedBy <= r.Group:
		h.rt.Fatalf("%s pre-empted %s", r.PreemptedBy, r.Group)
	case r.Err == nil:
		h.seen["moved aside"]++
	default:
		h.seen["withdrawn"]++
	}
}
