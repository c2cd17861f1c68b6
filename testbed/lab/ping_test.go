package lab_test

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/mpte-sr/gobgp-mpte/internal/guard/guardtest"
	"github.com/mpte-sr/gobgp-mpte/internal/must"
	"github.com/mpte-sr/gobgp-mpte/mpte"
	pb "github.com/mpte-sr/gobgp-mpte/proto/mpte/v1"
	"github.com/mpte-sr/gobgp-mpte/proto/mpte/v1/mptev1connect"
	"github.com/mpte-sr/gobgp-mpte/server"
	"github.com/mpte-sr/gobgp-mpte/testbed/lab"
)

// withoutSBFD leaves a broken list installed, for ping to find.
func withoutSBFD(c *server.AgentConfig) { c.SBFD.Mode = "off" }

// trace returns the merged view, and a line for each list that is not ok.
func (b *bench) trace(name mpte.TunnelName) (resp *pb.PingResponse, unwell []string) {
	b.t.Helper()
	client := &http.Client{Transport: &http.Transport{}}
	defer client.CloseIdleConnections()
	api := mptev1connect.NewPingServiceClient(client, "http://"+b.Controller.APIAddr().String())
	sampling := &pb.Sampling{Count: 20, Interval: durationpb.New(1e6), Timeout: durationpb.New(2e9), Trace: true}
	resp, err := api.Ping(b.ctx, &pb.PingRequest{Name: string(name), Sampling: sampling})
	must.Do(b.t, err)
	for _, l := range resp.GetLists() {
		if l.GetState() != "ok" {
			unwell = append(unwell, fmt.Sprintf("%s %s: %s", l.GetLinks(), l.GetState(), traced(l)))
		}
	}
	return resp, unwell
}

func traced(l *pb.ListHealth) string {
	way := []string{l.GetNode()}
	for _, hop := range l.GetHops() {
		if way = append(way, hop.GetNode()); hop.GetAddress() == "" {
			way[len(way)-1] = "*"
		}
	}
	return strings.Join(way, " ")
}

func TestPingNamesExactlyTheBrokenList(t *testing.T) {
	t.Parallel()
	for link, want := range map[mpte.LinkName]string{"C-F": "[C-F] broken: C *", "E-H": "[B-E E-H] broken: B E *", "G-H": ""} {
		t.Run(string(link), func(t *testing.T) {
			t.Parallel()
			b := start(t, lab.Options{Network: appendixA(t), TuneAgent: withoutSBFD})
			status := b.apply(asDrawn(t))
			resp, unwell := b.trace(status.Tunnel.Name)
			var lists int
			var crossing []string
			for _, p := range status.Policies {
				lists += len(p.Lists)
			}
			for _, l := range resp.GetLists() {
				if way := traced(l); l.GetRoundTrip().GetMinMs() <= 0 || !strings.HasSuffix(way, l.GetTo()) || strings.Contains(way, "*") {
					t.Errorf("a healthy list gives %v", l)
				}
				if slices.Contains(l.GetLinks(), string(link)) {
					crossing = append(crossing, fmt.Sprint(l.GetLinks()))
				}
			}
			if len(resp.GetLists()) != lists || unwell != nil {
				t.Fatalf("of %d lists, %d were probed, and these are unwell: %q", lists, len(resp.GetLists()), unwell)
			}

			must.Do(t, b.SetLink(link, lab.LinkBlackhole))
			resp, unwell = b.trace(status.Tunnel.Name)
			named := slices.EqualFunc(unwell, crossing, strings.HasPrefix)
			if !named || want != "" && unwell[0] != want || !slices.Equal(resp.GetSuspects(), []string{string(link)}) {
				t.Errorf("%q cross the link, but ping names %q and suspects %q", crossing, unwell, resp.GetSuspects())
			}
		})
	}
}

func TestPingFindsOneBadWayOfANodeSID(t *testing.T) {
	t.Parallel()
	b := start(t, lab.Options{TuneAgent: withoutSBFD, Network: parseNetwork(t, `
nodes: [{name: A}, {name: B, capable: false}, {name: C}, {name: D}, {name: E}]
links: [{from: A, to: B}, {from: B, to: C}, {from: B, to: D}, {from: C, to: E}, {from: D, to: E}]`)})
	b.apply(mpte.Tunnel{Name: "t", Color: 1, Ingresses: []mpte.NodeRef{"A"}, Egresses: []mpte.NodeRef{"E"}})
	must.Do(t, b.SetLink("D-E", lab.LinkBlackhole))
	resp, unwell := b.trace("t")
	if diff := cmp.Diff([]string{"[A-B B-C B-D C-E D-E] lossy: A B D *", "D-E"}, append(unwell, resp.GetSuspects()...)); diff != "" {
		t.Error(diff)
	}
}

func TestPingReachesBackupsAndSharedDAGs(t *testing.T) {
	t.Parallel()
	b := start(t, lab.Options{TuneAgent: withoutSBFD, Network: parseNetwork(t, `
nodes: [{name: A}, {name: B}, {name: C}, {name: D}]
links: [{from: A, to: B}, {from: B, to: D}, {from: B, to: C}, {from: C, to: D}]`)})
	b.apply(parseTunnels(t, `
tunnels:
  - {name: core, color: 1, ingresses: [B], egresses: [D], protect: link}
  - {name: edge, color: 2, ingresses: [A], egresses: [D], via: [core]}`)...)
	must.Do(t, b.SetLink("C-D", lab.LinkBlackhole))
	resp, unwell := b.trace("edge")
	if last := resp.GetLists()[len(resp.GetLists())-1]; !slices.Equal(unwell, []string{"[B-C C-D] broken: B C *"}) || !last.GetBackup() || last.GetTunnel() != "core" {
		t.Errorf("got %v", resp)
	}
}

func TestNodesThatCannotBeProbedAreNotHealthy(t *testing.T) {
	t.Parallel()
	site, other := guardtest.New(t), guardtest.New(t)
	other.Config.Cert, other.Config.Key = site.Config.Cert, site.Config.Key
	b := start(t, lab.Options{
		Network:        appendixA(t),
		TuneController: func(c *server.ControllerConfig) { c.Agents.Credentials = site.Reader },
		TuneAgent: func(c *server.AgentConfig) {
			switch withoutSBFD(c); c.Node {
			case "B":
				c.API = ""
			case "C":
				c.Access = other.Config // which knows other tokens
			default:
				c.Access = site.Config
			}
		},
	})
	resp, _ := b.trace(b.apply(asDrawn(t)).Tunnel.Name)
	for _, l := range resp.GetLists() {
		want, why := "ok", map[string]string{"B": "no agent", "C": "token"}[l.GetNode()]
		if why != "" {
			want = "unprobed"
		}
		if l.GetState() != want || !strings.Contains(l.GetDetail(), why) {
			t.Errorf("got %v, want %s", l, want)
		}
	}
}
