package main

import (
	"bufio"
	"context"
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/mpte/rollout"
)

func TestDemoHoldsAndFitsTwoScreens(t *testing.T) {
	t.Parallel()
	var out strings.Builder
	if err := runDemo(t.Context(), &out, ""); err != nil {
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

func TestDemoServesItsPageUntilInterrupted(t *testing.T) {
	t.Parallel()
	ctx, interrupt := context.WithCancel(t.Context())
	defer interrupt()
	output, out := io.Pipe()
	go func() { out.CloseWithError(runDemo(ctx, out, "127.0.0.1:0")) }()
	client := &http.Client{Transport: &http.Transport{DisableKeepAlives: true}}
	var page, last string
	lines := bufio.NewScanner(output)
	for lines.Scan() {
		if last = strings.TrimSpace(lines.Text()); !strings.HasPrefix(last, "http://127.0.0.1:") {
			continue
		}
		if response, err := client.Get(last); err == nil {
			page = response.Status + " " + response.Header.Get("Content-Type")
			response.Body.Close()
		}
		interrupt()
	}
	if lines.Err() != nil || !strings.HasPrefix(page, "200 OK text/html") || !strings.HasSuffix(last, " 0 lost.") {
		t.Errorf("the page is %q, the last line %q and the error %v", page, last, lines.Err())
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
