package system

import (
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"testing"

	"connectrpc.com/connect"
	"connectrpc.com/grpcreflect"

	"github.com/mpte-sr/gobgp-mpte/internal/convert"
	"github.com/mpte-sr/gobgp-mpte/internal/must"
	"github.com/mpte-sr/gobgp-mpte/mpte"
	pb "github.com/mpte-sr/gobgp-mpte/proto/mpte/v1"
	"github.com/mpte-sr/gobgp-mpte/proto/mpte/v1/mptev1connect"
)

func appendixA(t *testing.T) *controller {
	t.Parallel()
	topology := network(t, "appendix-a.network.yaml")
	c := newController(t)
	c.configure(65000, "rollout: {hold: 0s, timeout: 2s, retries: 30}")
	c.start()
	newPeer(t, nil).connect(c.bgp, topologyUpdates(topology))
	c.awaitLinks(len(topology.Links()))
	return c
}

func (c *controller) post(call, body string) (int, string) {
	resp, err := http.Post(fmt.Sprintf("http://%s/%s/%s", c.api, mptev1connect.ControllerServiceName, call), "application/json", strings.NewReader(body))
	must.Do(c.t, err)
	defer resp.Body.Close()
	answer, err := io.ReadAll(resp.Body)
	must.Do(c.t, err)
	return resp.StatusCode, string(answer)
}

func TestAnUnknownJSONFieldIsRefused(t *testing.T) {
	c := appendixA(t)
	if status, answer := c.post("Apply", `{"dry": true}`); status != http.StatusBadRequest {
		t.Errorf("an unknown field gave %s", answer)
	}
}

func TestGRPCAndReflection(t *testing.T) {
	c := appendixA(t)
	var h2c http.Protocols
	h2c.SetUnencryptedHTTP2(true)
	client, url := &http.Client{Transport: &http.Transport{Protocols: &h2c}}, "http://"+c.api.String()
	peers, err := mptev1connect.NewControllerServiceClient(client, url, connect.WithGRPC()).ListPeers(bounded(t), &pb.ListPeersRequest{})
	if err != nil || len(peers.GetPeers()) != 1 || peers.GetPeers()[0].GetFeed() != "live" {
		t.Errorf("got %v, %v", peers, err)
	}
	stream := grpcreflect.NewClient(client, url, connect.WithGRPC()).NewStream(bounded(t))
	defer stream.Close()
	if files, err := stream.FileContainingSymbol(mptev1connect.ControllerServiceName); err != nil || len(files) == 0 {
		t.Errorf("reflection gave %d files, %v", len(files), err)
	}
}

func between(name mpte.TunnelName, color mpte.Color, from, to mpte.NodeRef) mpte.Tunnel {
	return mpte.Tunnel{Name: name, Color: color, Ingresses: []mpte.NodeRef{from}, Egresses: []mpte.NodeRef{to}}
}

func TestRefusalsTellBadInputFromFailure(t *testing.T) {
	c := appendixA(t)
	good, unknown, cutOff := between("good", 1, "A", "H"), between("unknown", 2, "A", "Q"), between("cut-off", 3, "A", "H")
	cutOff.ExcludeNodes = []mpte.NodeRef{"B", "C", "D"}

	_, err := c.apply(false, good, cutOff, unknown)
	problems := convert.Problems(err)
	if connect.CodeOf(err) != connect.CodeInvalidArgument || len(problems) != 2 ||
		problems[0].Tunnel != "unknown" || problems[0].Key != "egresses" || problems[0].Value != "Q" {
		t.Errorf("got %v with %+v", err, problems)
	}
	if _, err := c.apply(false, good, cutOff); connect.CodeOf(err) != connect.CodeFailedPrecondition {
		t.Errorf("got %v", err)
	}
	dry, err := c.Apply(bounded(t), &pb.ApplyRequest{Tunnels: convert.Tunnels([]mpte.Tunnel{good, cutOff}), DryRun: true})
	must.Do(t, err)
	if got := dry.GetTunnels(); got[0].GetChange() != "create" || len(got[0].GetPolicies()) == 0 || got[1].GetFailure() == nil {
		t.Errorf("the dry run gave %v", got)
	}
	if _, err := c.GetTunnel(bounded(t), &pb.GetTunnelRequest{Name: "good"}); connect.CodeOf(err) != connect.CodeNotFound {
		t.Errorf("a refused or dry apply left a tunnel: %v", err)
	}
}

func TestPagesFiltersAndWatch(t *testing.T) {
	c := appendixA(t)
	watch, err := c.Watch(bounded(t), &pb.WatchRequest{Events: &pb.ListEventsRequest{Tunnel: "b2"}})
	must.Do(t, err)
	defer watch.Close()
	_, err = c.apply(true, between("a1", 1, "A", "B"), between("b1", 2, "B", "E"), between("b2", 3, "A", "C"), between("b3", 4, "E", "H"))
	must.Do(t, err)
	for installed := false; !installed; {
		if !watch.Receive() {
			t.Fatal(watch.Err())
		}
		for _, e := range watch.Msg().GetEvents() {
			if installed = installed || e.GetKind() == "installed"; e.GetTunnel() != "b2" {
				t.Errorf("the filter let through %v", e)
			}
		}
	}
	for want, req := range map[string]*pb.ListTunnelsRequest{
		"a1 b1 b2 | b3": {PageSize: 3}, "b1 b2 | b3": {Search: "B", PageSize: 2}, "b1 b3": {Node: "E", State: "up"}, "": {State: "failed"},
	} {
		var names []string
		for more := true; more; {
			page, err := c.ListTunnels(bounded(t), req)
			must.Do(t, err)
			for _, s := range page.GetTunnels() {
				names = append(names, s.GetName())
			}
			req.PageToken = page.GetNextPageToken()
			if more = req.PageToken != ""; more {
				names = append(names, "|")
			}
		}
		if got := strings.Join(names, " "); got != want {
			t.Errorf("listed %q, want %q", got, want)
		}
	}
}

func TestALiveRestoreBringsBackTunnelsAndDrains(t *testing.T) {
	c := appendixA(t)
	_, err := c.apply(true, between("t", 1, "A", "H"))
	must.Do(t, err)
	c.expect(0, "drain C")
	c.expect(0, "backup saved")
	c.expect(0, "delete t --wait")
	c.expect(0, "undrain C")
	c.expect(0, "restore saved")
	if hops := c.awaitRest("t").GetPlan().GetHops(); slices.ContainsFunc(hops, func(h *pb.Hop) bool { return h.GetTo() == "C" }) {
		t.Errorf("the tunnel crosses the drained node: %v", hops)
	}
}

func TestBadConfigurationsAreRefused(t *testing.T) {
	t.Parallel()
	c := newController(t)
	for line, want := range map[string]string{
		"api: 192.0.2.1:8479":       "config.yaml:3: api: 192.0.2.1:8479 is open to the network",
		"rollout: {timeout: 0s}":    "config.yaml:3: timeout: must be at least",
		"rollout: {colours: 9-3}":   "must start above 0",
		"rollout: {retrys: 1}":      "retries",
		"network: missing.yaml":     "missing.yaml",
		"state: postgres://a/state": "config.yaml:3: state:",
	} {
		c.write("config.yaml", "asn: 65000\nrouter-id: 192.0.2.100\n%s\n", line)
		c.expect(2, "controller --config config.yaml", want)
	}
}
