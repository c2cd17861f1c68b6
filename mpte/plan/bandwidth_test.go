package plan_test

import (
	"context"
	"errors"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/mpte/plan"
)

// twoWays has a short way of 10G through A, and a longer one of 20G through B.
var twoWays = []string{"S A 1 bandwidth: 10G", "A T 1 bandwidth: 40G", "S B 2 bandwidth: 40G", "B T 2 bandwidth: 20G"}

// controller keeps what a rollout would, and applies each Result at once.
type controller struct {
	t *testing.T
	plan.Request
	network string
}

func newController(t *testing.T, entries ...string) *controller {
	c := &controller{t: t, network: network(entries...)}
	c.Request = request(t, c.network, "tunnels: []")
	c.Installed, c.Reserved = map[mpte.TunnelName]*mpte.Plan{}, &plan.Reservations{}
	return c
}

// apply adds or replaces tunnels, given by their keys.
func (c *controller) apply(entries ...string) map[mpte.TunnelName]plan.Result {
	c.t.Helper()
	req := c.Request
	req.Reserved, req.Tunnels = c.Reserved.Snapshot(), slices.Clone(c.Tunnels)
	for _, t := range request(c.t, c.network, tunnels(entries...)).Tunnels {
		req.Tunnels = append(slices.DeleteFunc(req.Tunnels, func(old mpte.Tunnel) bool { return old.Name == t.Name }), t)
		req.Groups = append(req.Groups, t.Group())
	}
	results := plan.Compute(c.t.Context(), req)
	if !slices.ContainsFunc(results, func(r plan.Result) bool { return r.Err != nil && r.PreemptedBy == "" }) {
		c.Tunnels = req.Tunnels
		c.install(results)
	}
	return byGroup(results)
}

func (c *controller) recompute() map[mpte.TunnelName]plan.Result {
	req := c.Request
	req.Accepted = true
	return c.install(plan.Compute(c.t.Context(), req))
}

func (c *controller) optimize() (map[mpte.TunnelName]plan.Result, plan.Summary) {
	req := c.Request
	req.Accepted = true
	results, summary := plan.Optimize(c.t.Context(), req)
	return c.install(results), summary
}

func (c *controller) install(results []plan.Result) map[mpte.TunnelName]plan.Result {
	for _, r := range results {
		c.Reserved.Set(r.Group, r.Plan)
		if c.Installed[r.Group] = r.Plan; r.Plan == nil {
			delete(c.Installed, r.Group)
		}
	}
	return byGroup(results)
}

func byGroup(results []plan.Result) map[mpte.TunnelName]plan.Result {
	named := map[mpte.TunnelName]plan.Result{}
	for _, r := range results {
		named[r.Group] = r
	}
	return named
}

// wantLoads checks the traffic on the links out of S, as the labels send it.
func (c *controller) wantLoads(want map[string]string) {
	c.t.Helper()
	got := newJudge(c.t, c.Topology).carry(c.Tunnels, c.Installed).loads()
	maps.DeleteFunc(got, func(link, _ string) bool { return !strings.HasPrefix(link, "S>") })
	equal(c.t, got, want)
}

func wantNoRoom(t *testing.T, r plan.Result, text string) {
	t.Helper()
	if e, ok := errors.AsType[*plan.Error](r.Err); !ok || e.Invalid || !errors.Is(e, plan.ErrNoRoom) || r.Plan != nil || !strings.Contains(e.Error(), text) {
		t.Errorf("got %v, want a refusal with %q", r.Err, text)
	}
}

func TestATunnelWiderThanAnyPathIsAdmittedIfItsDAGCanCarryIt(t *testing.T) {
	c := newController(t, twoWays...)
	wantNoRoom(t, c.apply(sToT + ", slack: 2, bandwidth: 31G")["t0"], "; 30G would fit")
	wantNoRoom(t, c.apply(sToT + ", bandwidth: 30G")["t0"], "30G does not fit: the bottleneck is link S-A from S, with 10G free; 10G would fit")
	wantNoRoom(t, c.apply(sToT + ", slack: 2, bandwidth: 30G, balance: equal")["t0"], "20G would fit with its fixed weights")
	c.apply(sToT + ", slack: 2, bandwidth: 30G")
	c.wantLoads(map[string]string{"S>A": "10G", "S>B": "20G"})
}

func TestATunnelIsReweightedAroundOthers(t *testing.T) {
	c := newController(t, twoWays...)
	c.apply(sToT + ", name: first, color: 9, bandwidth: 8G")
	c.apply(sToT + ", slack: 2, bandwidth: 22G")
	c.wantLoads(map[string]string{"S>A": "10G", "S>B": "20G"})
	before := policies(c.Installed["t0"])
	equal(t, policies(c.recompute()["t0"].Plan), before)
	wantNoRoom(t, c.apply(sToT + ", name: last, color: 8, slack: 2, bandwidth: 1M")["last"], "nothing would fit")
}

func TestTheCap(t *testing.T) {
	c := newController(t, twoWays...)
	c.MaxUtilization = 0.8
	wantNoRoom(t, c.apply(sToT + ", bandwidth: 9G")["t0"], "with 8G free under the cap of 80%; 8G would fit")
	c.MaxUtilization = plan.Unlimited
	c.apply(sToT + ", bandwidth: 90G")
	c.wantLoads(map[string]string{"S>A": "90G"})
}

func TestUtilizationText(t *testing.T) {
	for text, want := range map[string]string{"80%": "80%", "72.5 %": "72.5%", "0.8": "80%", "1.5": "150%", "None": "none", "80": "", "0": "", "-5%": "", "NaN": "", "": ""} {
		var u plan.Utilization
		if err := u.UnmarshalText([]byte(text)); (err != nil) != (want == "") || err == nil && u.String() != want {
			t.Errorf("%q gives %v, %v", text, u, err)
		}
	}
}

func TestOldAndNewVersionCountOnce(t *testing.T) {
	c := newController(t, twoWays...)
	c.apply(sToT + ", bandwidth: 8G")
	old, snapshot := c.Installed["t0"], c.Reserved.Snapshot()
	c.apply(sToT + ", slack: 2, bandwidth: 27G")
	c.Reserved.Set("t0", old, nil, c.Installed["t0"])
	short, long := mpte.LinkID{Name: "S-A", From: "S"}, mpte.LinkID{Name: "S-B", From: "S"}
	equal(t, []mpte.Bandwidth{c.Reserved.On(short), c.Reserved.On(long), snapshot.On(short), snapshot.On(long)}, []mpte.Bandwidth{9e9, 18e9, 8e9, 0})
	c.Reserved.Set("t0")
	equal(t, len(c.Reserved.Loads(c.Topology)), 0)
}

func TestOneChangeMayShrinkATunnelToMakeRoomForAnother(t *testing.T) {
	c := newController(t, twoWays...)
	c.apply(sToT+", name: a, bandwidth: 2G", sToT+", name: z, bandwidth: 8G")
	results := c.apply(sToT+", name: a, bandwidth: 8G", sToT+", name: z, bandwidth: 2G")
	equal(t, results["a"].After, []mpte.TunnelName{"z"})
	equal(t, results["z"].After, nil)
}

func TestTrafficThatEntersByViaIsReserved(t *testing.T) {
	c := newController(t, append(twoWays, "U S 1 bandwidth: 100G")...)
	const user = "name: user, color: 9, ingresses: [U], egresses: [T], via: [core], bandwidth: "
	c.apply(sToT + ", name: core, bandwidth: 1G")
	wantNoRoom(t, c.apply(user + "10G")["user"], "link S-A from S, with 9G free; 9G would fit")
	c.apply(user + "9G")
	equal(t, c.Reserved.On(mpte.LinkID{Name: "A-T", From: "A"}), 10e9)
	wantNoRoom(t, c.apply(sToT + ", name: core, bandwidth: 2G")["core"], "link S-A from S, with 10G free; 1G would fit")
	c.apply(sToT + ", name: core, bandwidth: 1G, exclude-nodes: [A]")
	equal(t, []mpte.Bandwidth{c.Reserved.On(mpte.LinkID{Name: "A-T", From: "A"}), c.Reserved.On(mpte.LinkID{Name: "B-T", From: "B"})}, []mpte.Bandwidth{0, 10e9})
}

func TestPriorityDecidesWhoIsAdmitted(t *testing.T) {
	results := newController(t, twoWays...).apply(sToT+", bandwidth: 6G", sToT+", bandwidth: 6G, setup-priority: 3")
	wantNoRoom(t, results["t0"], "4G would fit")
	equal(t, results["t1"].Err, nil)
}

func TestPreemption(t *testing.T) {
	const gold = sToT + ", name: gold, color: 9, setup-priority: 3, bandwidth: "
	t.Run("moves a tunnel that has another way, first", func(t *testing.T) {
		c := newController(t, twoWays...)
		c.apply(sToT + ", slack: 2, bandwidth: 15G")
		results := c.apply(gold + "10G")
		equal(t, results["t0"].PreemptedBy, "gold")
		equal(t, results["gold"].After, []mpte.TunnelName{"t0"})
		c.wantLoads(map[string]string{"S>A": "10G", "S>B": "15G"})
	})
	t.Run("takes the weakest, and no more than it must", func(t *testing.T) {
		c := newController(t, twoWays...)
		c.apply(sToT+", bandwidth: 3G, hold-priority: 5", sToT+", bandwidth: 4G", sToT+", bandwidth: 1G", sToT+", bandwidth: 2G, hold-priority: 6")
		results := c.apply(gold + "4G")
		wantNoRoom(t, results["t1"], `pre-empted by "gold", and 4G does not fit elsewhere`)
		equal(t, slices.Sorted(maps.Keys(results)), []mpte.TunnelName{"gold", "t1"})
		equal(t, results["gold"].After, []mpte.TunnelName{"t1"})
	})
	t.Run("harms nobody if it would not help", func(t *testing.T) {
		c := newController(t, twoWays...)
		c.apply(sToT+", bandwidth: 3G, hold-priority: 3", sToT+", bandwidth: 4G")
		results := c.apply(gold + "8G")
		wantNoRoom(t, results["gold"], "7G would fit")
		equal(t, len(results), 1)
	})
	t.Run("is the last resort", func(t *testing.T) {
		c := newController(t, twoWays...)
		c.apply(sToT + ", bandwidth: 10G")
		equal(t, len(c.apply(gold+"15G, slack: 2")), 1)
		c.wantLoads(map[string]string{"S>A": "10G", "S>B": "15G"})
	})
}

func TestARepairIsNeverRefusedAndNeverWaits(t *testing.T) {
	c := newController(t, twoWays...)
	c.apply(sToT+", slack: 2, bandwidth: 21G", sToT+", bandwidth: 3G")
	c.Topology = c.Topology.Without("down", mpte.Element{Link: "B-T"})
	repaired := c.recompute()["t0"]
	c.wantLoads(map[string]string{"S>A": "24G"})
	wantNote(t, repaired.Plan, "more is reserved on S-A than the cap of 100% allows")
	equal(t, repaired.After, nil)
}

func TestATunnelThatWorksDoesNotMoveOntoAFullLink(t *testing.T) {
	for _, keys := range []string{"", ", protect: link", ", segments: adjacency", ", balance: optimal"} {
		c := newController(t, twoWays...)
		c.Avoid = []mpte.Element{{Link: "S-A"}}
		c.apply(sToT + ", name: first, color: 9, bandwidth: 8G" + keys)
		c.Avoid = nil
		c.apply(sToT + ", bandwidth: 8G")
		c.Accepted = true
		wantNoRoom(t, byGroup(plan.Compute(t.Context(), c.Request))["first"], "2G would fit; its traffic stays where it is")
	}
}

func TestBalanceOptimal(t *testing.T) {
	c := newController(t, twoWays...)
	c.apply(sToT + ", name: first, color: 9, bandwidth: 4G")
	c.apply(sToT + ", slack: 2, bandwidth: 11G, balance: optimal")
	if peak := newJudge(t, c.Topology).carry(c.Tunnels, c.Installed).peak(); peak > 0.5*1.005 {
		t.Errorf("the peak is %f, where 0.5 is possible", peak)
	}
	before := policies(c.Installed["t0"])
	c.apply(sToT + ", name: first, color: 9, bandwidth: 4.05G")
	equal(t, policies(c.recompute()["t0"].Plan), before)
	c.apply(sToT + ", name: first, color: 9, bandwidth: 7G")
	c.recompute()
	c.wantLoads(map[string]string{"S>A": "7G", "S>B": "11G"})
}

func TestALinkThatTheOptimiserLeftOutIsExplainedSo(t *testing.T) {
	c := newController(t, twoWays...)
	c.apply(sToT + ", name: first, color: 9, bandwidth: 9G")
	c.apply(sToT + ", slack: 2, bandwidth: 1G, balance: optimal")
	explanation, err := plan.Explain(c.Request, "t0", c.Installed["t0"])
	equal(t, err, nil)
	i := slices.IndexFunc(explanation.Links, func(o plan.Omission) bool { return o.From == "S" && o.To == "A" })
	equal(t, explanation.Links[i].Reason, "the optimiser did not choose it")
}

func TestBalanceOptimalWithNothingToGoOnIsAsCapacity(t *testing.T) {
	equal(t, policies(compute(t, network(twoWays...), sToT+", slack: 2, balance: optimal")), policies(compute(t, network(twoWays...), sToT+", slack: 2")))
	unmeasured := network("S A 1", "A T 1", "S B 1", "B T 1")
	equal(t, policies(compute(t, unmeasured, sToT+", bandwidth: 1G, balance: optimal")), policies(compute(t, unmeasured, sToT)))
}

func TestASpareNextHopIsKeptWhereItCostsNothing(t *testing.T) {
	net := network("X Y 1 bandwidth: 1G", "S A 4 bandwidth: 10G", "A T 4 bandwidth: 10G", "S B 5 bandwidth: 10G", "B T 5 bandwidth: 10G")
	results, _ := plan.Optimize(t.Context(), request(t, net, tunnels(sToT+", slack: 2, bandwidth: 1G", "ingresses: [X], egresses: [Y], bandwidth: 1G")))
	wantPolicies(t, plansOf(t, results)["t0"], "ingress S: 15[>T] 1[S-B B-T]")
}

func TestOptimizePlacesAllBeforeItRefusesAny(t *testing.T) {
	req := request(t, network(twoWays...), tunnels(sToT+", slack: 2, bandwidth: 20G", sToT+", slack: 2, bandwidth: 10G, exclude-nodes: [B]"))
	wantNoRoom(t, byGroup(plan.Compute(t.Context(), req))["t1"], "3.333G would fit")
	results, summary := plan.Optimize(t.Context(), req)
	equal(t, newJudge(t, req.Topology).carry(req.Tunnels, plansOf(t, results)).peak(), 1)
	if summary.ECMP != 3 || summary.Peak != 1 || summary.Bound > 1+1e-9 || summary.Bound < 0.99 {
		t.Errorf("got %+v", summary)
	}
}

func TestRouterLimitsDoNotMakeOptimizeWorseThanCompute(t *testing.T) {
	req := request(t, network("defaults: max-lists: 2", "A B 1 bandwidth: 20G", "A C 1 bandwidth: 10G", "A E 2 bandwidth: 10G", "B C 2 bandwidth: 20G",
		"B D 1 bandwidth: 10G", "B E 2 bandwidth: 20G", "C D 1 bandwidth: 10G", "D E 1 bandwidth: 10G"),
		tunnels("ingresses: [B], egresses: [D], slack: any, bandwidth: 8G"))
	results, _ := plan.Optimize(t.Context(), req)
	plain := newJudge(t, req.Topology).carry(req.Tunnels, computeAll(t, req)).peak()
	if placed := newJudge(t, req.Topology).carry(req.Tunnels, plansOf(t, results)).peak(); placed > plain {
		t.Errorf("the peak is %f, and %f without the optimiser", placed, plain)
	}
}

func TestOnlyMovesThatAreWorthItAreMade(t *testing.T) {
	c := newController(t, append(twoWays, "X Y 1 bandwidth: 10G", "X Y 2 bandwidth: 10G")...)
	c.apply(sToT+", slack: 2, bandwidth: 12G", sToT+", bandwidth: 5G", sToT+", slack: 2, bandwidth: 10M", "ingresses: [X], egresses: [Y], slack: 1, bandwidth: 1G")
	results, summary := c.optimize()
	equal(t, slices.Sorted(maps.Keys(results)), []mpte.TunnelName{"t0"})
	if summary.Moved != 1 || summary.Before < 0.9 || summary.Peak > 0.567*1.01 {
		t.Errorf("got %+v", summary)
	}
	results, _ = c.optimize()
	equal(t, len(results), 0)
	before := policies(c.Installed["t0"])
	equal(t, policies(c.recompute()["t0"].Plan), before)
}

func TestASwapWithNoSafeOrderSaysSo(t *testing.T) {
	c := newController(t, "S A 1 bandwidth: 10G", "A T 1", "S B 1 bandwidth: 10G", "B T 1")
	const by = sToT + ", bandwidth: 8G, exclude-nodes: "
	c.apply(by+"[A]", by+"[B]")
	results := c.apply(by+"[B]", by+"[A]")
	wantNote(t, results["t0"].Plan, "no order of moves was found that keeps S-A within the cap")
	equal(t, [][]mpte.TunnelName{results["t0"].After, results["t1"].After}, [][]mpte.TunnelName{nil, {"t0"}})
}

func TestDisjointTunnelsStayApartWhenOptimised(t *testing.T) {
	const each = sToT + ", slack: any, bandwidth: "
	req := request(t, network(twoWays...), tunnels(each+"9G", each+"1G, disjoint-from: [t0]"))
	results, _ := plan.Optimize(t.Context(), req)
	plans := plansOf(t, results)
	for _, hop := range plans["t0"].Hops {
		if slices.ContainsFunc(plans["t1"].Hops, func(other mpte.Hop) bool { return other.Link == hop.Link }) {
			t.Errorf("both use %s", hop.Link)
		}
	}
}

func TestTheOptimiserGivesUpNoIngressForAPlacementThatItCannotSignal(t *testing.T) {
	c := newController(t, "defaults: capable: false", "S: capable: true, msd: 1", "R: capable: true",
		"S A 1 bandwidth: 10M", "A T 1", "S B 2 bandwidth: 100G", "B T 2", "R T 1 bandwidth: 100G")
	c.apply("ingresses: [S, R], egresses: [T], slack: any, bandwidth: 5M")
	c.optimize()
	equal(t, c.Installed["t0"].Partial, false)
}

func TestThinLinksBesideWideOnesSpoilNeitherWeightsNorBound(t *testing.T) {
	for name, net := range map[string]string{
		"the bound": network("S T 1 bandwidth: 100G", "S T 1 bandwidth: 100G", "S T 1 bandwidth: 1G"),
		"the weights": network("S M 1 bandwidth: 100G", "S T 1 bandwidth: 100M", "S T 1 bandwidth: 150M",
			"M T 1 bandwidth: 12G", "M T 1 bandwidth: 1G", "M T 1 bandwidth: 100M"),
	} {
		_, s := plan.Optimize(t.Context(), request(t, net, tunnels(sToT+", slack: any, bandwidth: 100M")))
		if s.Peak > s.Bound*1.01 {
			t.Errorf("%s: the peak is %.1f%% above the bound", name, 100*(s.Peak/s.Bound-1))
		}
	}
}

func TestACancelledOptimiserCompilesNothing(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	req := request(t, network(twoWays...), tunnels(sToT+", slack: any, bandwidth: 1G"))
	req.Progress = func(p plan.Progress) bool {
		if p.Stage == plan.Optimizing {
			cancel()
		}
		return true
	}
	if results, _ := plan.Optimize(ctx, req); !errors.Is(results[0].Err, context.Canceled) {
		t.Errorf("got %+v", results[0])
	}
}
