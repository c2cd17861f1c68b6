package rollout_test

import (
	"slices"
	"testing"
	"time"

	"github.com/mpte-sr/gobgp-mpte/internal/files"
	"github.com/mpte-sr/gobgp-mpte/internal/must"
	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/mpte/plan"
	"github.com/mpte-sr/gobgp-mpte/mpte/rollout"
)

// Each computation orders its own moves with no cycle, but a later one may reverse an earlier one's order.
func TestALaterOrderOfMovesReplacesAnEarlierOne(t *testing.T) {
	topology, err := files.ParseNetwork("triangle.yaml", []byte(`
nodes: [{name: A}, {name: B}, {name: C}]
links: [{from: A, to: B, bandwidth: 10G}, {from: A, to: C, bandwidth: 10G}, {from: C, to: B, bandwidth: 10G}]`))
	must.Do(t, err)
	tunnels, err := files.ParseTunnels("tunnels.yaml", []byte(`tunnels:
  - {name: bulk, color: 1, ingresses: [A], egresses: [B], slack: any, bandwidth: 8G}
  - {name: gold, color: 2, ingresses: [A], egresses: [B], bandwidth: 10G, setup-priority: 0}`))
	must.Do(t, err)
	w := newWorld(1, topology, rollout.DefaultConfig())
	must.Do(t, w.apply(tunnels.List[0]))
	w.step()
	w.run(time.Minute)
	before, _ := w.machine.Status("bulk")

	w.routers["A"].become(frozen)
	must.Do(t, w.apply(tunnels.List[1]))
	w.pausePlanner(true)
	must.Do(t, w.machine.Reoptimize())
	w.step()
	if gold, _ := w.machine.Status("gold"); !slices.Contains(gold.Waiting, "tunnel bulk to make room, before the next change") {
		t.Fatalf("gold waits for %q", gold.Waiting)
	}
	results := plan.Compute(t.Context(), w.unanswered.Request)
	w.machine.Planned(w.unanswered, []plan.Result{
		{Group: "bulk", Plan: before.Plan, After: []mpte.TunnelName{"gold"}},
		{Group: "gold", Plan: results[len(results)-1].Plan},
	})
	w.routers["A"].become(healthy)
	w.step()
	w.run(time.Minute)
	if gold, _ := w.machine.Status("gold"); !gold.Installed {
		t.Errorf("gold still waits for %q", gold.Waiting)
	}
}
