package probe

import (
	"context"
	"net/netip"
	"strings"
	"testing"

	"connectrpc.com/connect"
	"golang.org/x/time/rate"
	"google.golang.org/protobuf/encoding/prototext"

	"github.com/mpte-sr/gobgp-mpte/internal/agentstatus"
	"github.com/mpte-sr/gobgp-mpte/internal/files"
	"github.com/mpte-sr/gobgp-mpte/mpte"
	pb "github.com/mpte-sr/gobgp-mpte/proto/mpte/v1"
	"github.com/mpte-sr/gobgp-mpte/server/internal/dataplane"
)

// chain is an SRv6 data plane with the nodes 2001:db8::1, ::2 and so on in a row. Those past reach are silent.
type chain struct {
	dataplane.DataPlane
	reach byte
}

func (c chain) Echo(ctx context.Context, path dataplane.Path) (dataplane.EchoReply, error) {
	at, kind := path.To.As16(), dataplane.ICMPEchoReply
	if path.TTL != 0 && path.TTL < at[15] {
		at[15], kind = path.TTL, dataplane.ICMPTimeExceeded
	}
	if at[15] > c.reach {
		<-ctx.Done()
		return dataplane.EchoReply{}, ctx.Err()
	}
	return dataplane.EchoReply{From: netip.AddrFrom16(at), Type: kind}, nil
}

const heldList = `color: 1 endpoint: "::" sids: ["fc00:2::1", "fc00:4::1", "fc00:4::b"]
	segments: [{to: "2001:db8::2" hops: 2}, {to: "2001:db8::4" hops: 2}]`

func askAgent(t *testing.T, plane dataplane.DataPlane, sampling, list string) (*pb.ProbeResult, error) {
	t.Helper()
	var req pb.ProbeRequest
	if err := prototext.Unmarshal([]byte("sampling {"+sampling+"} lists {"+list+"}"), &req); err != nil {
		t.Fatal(err)
	}
	held := func() []agentstatus.Policy {
		return []agentstatus.Policy{{Color: 1, Endpoint: netip.IPv6Unspecified(), Lists: []agentstatus.List{{Segments: []string{"fc00:2::1", "fc00:4::1", "fc00:4::b"}}}}}
	}
	resp, err := (&agent{plane, held, rate.NewLimiter(probeRate, probeBurst), make(chan struct{}, 1)}).Probe(t.Context(), &req)
	if err != nil {
		return nil, err
	}
	return resp.GetResults()[0], nil
}

func TestSRv6ListsAreProbedWithICMPv6(t *testing.T) {
	for reach, want := range map[byte]string{4: "::1 ::2 ::3 ::4", 3: "::1 ::2 ::3 *", 0: "*"} {
		r, err := askAgent(t, chain{reach: reach}, "count: 3 trace: true interval {nanos: 1} timeout {nanos: 10000000}", heldList)
		var way []string
		for _, hop := range r.GetHops() {
			way = append(way, max(strings.TrimPrefix(hop.GetAddress(), "2001:db8"), "*"))
		}
		if err != nil || strings.Join(way, " ") != want || r.GetSent() != 3 || (r.GetReceived() == 3) != (reach == 4) {
			t.Errorf("with %d nodes in reach: %v, %v", reach, r, err)
		}
	}
}

func TestAnAgentProbesOnlyWhatItHolds(t *testing.T) {
	for _, other := range []string{strings.Replace(heldList, "fc00:2::1", "fc00:3::1", 1), strings.Replace(heldList, "color: 1", "color: 2", 1)} {
		if r, err := askAgent(t, chain{reach: 4}, "", other); err != nil || r.GetSent() != 0 || !strings.Contains(r.GetFault(), "does not hold") {
			t.Errorf("got %v, %v", r, err)
		}
	}
	if r, err := askAgent(t, struct{ dataplane.DataPlane }{}, "", heldList); err != nil || !strings.Contains(r.GetUnable(), "ICMPv6") {
		t.Errorf("a data plane that cannot probe gives %v, %v", r, err)
	}
}

func TestAnAgentRefusesBadRequests(t *testing.T) {
	for _, c := range [][2]string{
		{"count: 101", heldList}, {"timeout {seconds: 11}", heldList}, {"timeout {seconds: -1}", heldList},
		{"count: 100 interval {seconds: 1}", heldList}, {"count: 100 interval {seconds: 300000000000}", heldList},
		{"", ""}, {"", heldList + " flows: 17"}, {"", heldList + " segments: [{}, {}]"}, {"", `sids: "1048576" segments {to: "192.0.2.1"}`},
		{"", strings.Replace(heldList, "2001:db8::4", "ff02::1", 1)},
	} {
		if _, err := askAgent(t, chain{}, c[0], c[1]); connect.CodeOf(err) != connect.CodeInvalidArgument {
			t.Errorf("%q: got %v", c, err)
		}
	}
}

func TestAnAnswerFromAnotherNodeBreaksAList(t *testing.T) {
	topology, err := files.ParseNetwork("network.yaml", []byte(`
nodes: [{name: A, router-id: 192.0.2.1}, {name: B, router-id: 192.0.2.2}]
links: [{from: A, to: B}]`))
	if err != nil {
		t.Fatal(err)
	}
	for from, want := range map[string]string{"192.0.2.2": stateOK, "198.51.100.1": stateOK, "192.0.2.1": stateBroken} {
		l := &list{SegmentList: mpte.SegmentList{To: "B"}, health: &pb.ListHealth{}}
		if newView(topology).judge(l, &pb.ProbeResult{Sent: 1, Received: 1, Answerers: []string{from}}); l.health.GetState() != want {
			t.Errorf("an answer from %s gives %v", from, l.health)
		}
	}
}
