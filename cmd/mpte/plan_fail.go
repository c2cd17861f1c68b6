package main

import (
	"fmt"
	"io"

	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/mpte/plan"
)

// rehearsal is the failure that plan --fail tries out, and the plans that it strikes.
type rehearsal struct {
	element mpte.Element
	before  *offlinePlan
}

func (r *rehearsal) addTo(after *tunnelsView) {
	after.Fail = r.element.String()
	for i, s := range r.before.statuses {
		if s.Plan != nil {
			impact := plan.Fail(s.Plan, r.element)
			after.Tunnels[i].Impact = &impactView{rounded(impact.Hit), rounded(impact.Shifted), rounded(impact.Lost)}
			after.Tunnels[i].Before = new(viewTunnel(&s))
		}
	}
}

func (r *rehearsal) print(w io.Writer, after *offlinePlan) error {
	printLine(w, "When %s fails, before recomputation", r.element)
	t := newTable(w, "TUNNEL", "TRAFFIC HIT", "SHIFTED", "LOST", "PATHS BEFORE", "PATHS AFTER")
	for i, s := range r.before.statuses {
		if s.Plan == nil {
			continue
		}
		var paths uint64
		if next := after.statuses[i].Plan; next != nil {
			paths = next.Paths
		}
		impact := plan.Fail(s.Plan, r.element)
		t.row(s.Tunnel.Name, formatShare(impact.Hit), formatShare(impact.Shifted), formatShare(impact.Lost), saturated(s.Plan.Paths), saturated(paths))
	}
	err := t.flush()
	if r.before.utilization > 0 {
		printLine(w, "The busiest link was %s full.", formatShare(r.before.utilization))
	}
	fmt.Fprintln(w, "\nAfter recomputation")
	return err
}
