package main

import (
	"strings"
	"testing"
	"time"

	pb "github.com/mpte-sr/gobgp-mpte/proto/mpte/v1"
)

func TestPingSaysWhatIsNotHealthy(t *testing.T) {
	resp := &pb.PingResponse{Name: "t", Suspects: []string{"E-H"}, Lists: []*pb.ListHealth{
		{Tunnel: "t", Node: "A", State: "ok", Hops: []*pb.TraceHop{{Address: "192.0.2.9", RoundTripMs: 1}}},
		{Tunnel: "t", Node: "C", State: "unprobed", Detail: "it says \x1b[2J"},
		{Tunnel: "t", Node: "B", State: "broken", Sids: []string{"16008"}, Links: []string{"B-E", "E-H"}, Detail: "no answer from H", Loss: 1,
			Hops: []*pb.TraceHop{{Address: "192.0.2.5", Node: "E"}, {}}},
	}}
	var out strings.Builder
	if err := (&pingOptions{format: new("table"), trace: true}).print(&out, resp, time.Time{}); err != nil {
		t.Fatal(err)
	}
	for _, want := range []string{
		"192.0.2.9 1.00 ms", "E 0.00 ms > *", `C cannot be probed: it says \x1b[2J`, "B [16008], over B-E E-H, is broken: no answer from H", "Suspect links: E-H",
	} {
		if !strings.Contains(out.String(), want) {
			t.Errorf("%q is not in\n%s", want, &out)
		}
	}
	for lists, healthy := range []bool{true, false, false} {
		if err := pingVerdict(&pb.PingResponse{Lists: resp.GetLists()[:lists+1]}); (err == nil) != healthy {
			t.Errorf("the first %d lists give %v", lists+1, err)
		}
	}
}
