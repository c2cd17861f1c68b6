package main

import (
	"strings"
	"testing"

	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/mpte/rollout"
)

func TestDemoHoldsAndFitsTwoScreens(t *testing.T) {
	t.Parallel()
	var out strings.Builder
	if err := runDemo(t.Context(), &out); err != nil {
		t.Fatalf("%v\n%s", err, &out)
	}
	lines := strings.Split(out.String(), "\n")
	if len(lines) > 60 {
		t.Errorf("%d lines", len(lines))
	}
	for _, line := range lines {
		if len(line) > 90 {
			t.Errorf("too wide: %s", line)
		}
	}
}

func TestDemoNoticesAPolicySentTooEarly(t *testing.T) {
	toB := rollout.ListStatus{BoundList: rollout.BoundList{SegmentList: mpte.SegmentList{To: "B", Junction: true}}}
	status := rollout.Status{Policies: []rollout.PolicyStatus{
		{Headend: mpte.Headend{Name: "B"}}, {Headend: mpte.Headend{Name: "A"}, Lists: []rollout.ListStatus{toB}},
	}}
	// A capital is the send to a node, and a small letter its report.
	for order, want := range map[string]bool{"BbAa": true, "BAba": false, "BbA": false, "Aa": false} {
		var events []rollout.Event
		for _, letter := range strings.Split(order, "") {
			e := rollout.Event{Kind: rollout.EventConfirmed, Node: mpte.NodeID(strings.ToUpper(letter))}
			if letter == string(e.Node) {
				e.Kind = rollout.EventSent
			}
			events = append(events, e)
		}
		if sentInOrder(status, events) != want {
			t.Errorf("%s: in order is not %t", order, want)
		}
	}
}
