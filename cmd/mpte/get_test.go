package main

import (
	"testing"

	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/mpte/rollout"
)

func TestADegradedTunnelSaysWhy(t *testing.T) {
	short := rollout.PolicyStatus{Headend: mpte.Headend{Name: "B"}, State: rollout.StateDegraded, Reason: "1 of its 2 lists work"}
	for want, s := range map[string]rollout.Status{
		"B: 1 of its 2 lists work": {Plan: &mpte.Plan{}, Policies: []rollout.PolicyStatus{{State: rollout.StateUp}, short}},
		"it shares link A-B":       {Plan: &mpte.Plan{Partial: true, Notes: []string{"it shares link A-B"}}},
	} {
		s.State = rollout.StateDegraded
		if got := tunnelNote(&s); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}
