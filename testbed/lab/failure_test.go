package lab_test

import (
	"context"
	"net/http"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"connectrpc.com/connect"
	"github.com/sirupsen/logrus"

	"github.com/mpte-sr/gobgp-mpte/internal/must"
	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/mpte/rollout"
	pb "github.com/mpte-sr/gobgp-mpte/proto/mpte/v1"
	"github.com/mpte-sr/gobgp-mpte/proto/mpte/v1/mptev1connect"
	"github.com/mpte-sr/gobgp-mpte/server"
	"github.com/mpte-sr/gobgp-mpte/testbed/lab"
)

const wide = "tunnels: [{name: wide, color: 1, ingresses: [A], egresses: [H], slack: 15}]"

func (b *bench) client() lab.Client {
	client := &http.Client{Transport: &http.Transport{}}
	b.t.Cleanup(client.CloseIdleConnections)
	return lab.Client{HTTP: client, BaseURL: "http://" + b.Controller.APIAddr().String()}
}

func TestFailuresAreRoutedAroundAndHeal(t *testing.T) {
	t.Parallel()
	for _, failed := range []mpte.Element{{Link: "F-H"}, {Node: "C"}} {
		t.Run(failed.String(), func(t *testing.T) {
			t.Parallel()
			b := start(t, lab.Options{Network: appendixA(t)})
			set := func(state lab.LinkState) {
				if failed.Node != "" {
					must.Do(t, b.client().SetNode(b.ctx, mpte.NodeRef(failed.Node), state == lab.LinkUp))
				} else {
					must.Do(t, b.client().SetLink(b.ctx, failed.Link, state))
				}
				must.Do(t, b.AwaitTopology(b.ctx))
				b.awaitUse("wide", failed, state == lab.LinkUp)
			}
			crossed := func() (packets int) {
				for _, l := range b.asPlanned("wide").Links {
					if l.Name == failed.Link || l.To == failed.Node {
						packets += l.Packets
					}
				}
				return packets
			}
			b.apply(parseTunnels(t, wide)...)
			set(lab.LinkDown)
			if n := crossed(); n > 0 {
				t.Errorf("%d packets crossed %v", n, failed)
			}
			b.lossless("wide", func() { set(lab.LinkUp) })
			if crossed() == 0 {
				t.Errorf("no packet crosses %v now that it is back", failed)
			}
			b.removeAll("wide")
		})
	}
}

func TestDrainLosesNothing(t *testing.T) {
	t.Parallel()
	b := start(t, lab.Options{Network: appendixA(t)})
	api := mptev1connect.NewControllerServiceClient(b.client().HTTP, b.client().BaseURL)
	b.apply(parseTunnels(t, wide)...)
	b.lossless("wide", func() {
		for name, e := range map[string]mpte.Element{"F-H": {Link: "F-H"}, "C": {Node: "C"}} {
			_, err := api.Drain(b.ctx, &pb.DrainRequest{Name: name})
			must.Do(t, err)
			b.awaitUse("wide", e, false)
			if r := b.asPlanned("wide"); e.Link != "" && r.Between("F", "H") > 0 || e.Node != "" && r.Between("A", "C") > 0 {
				t.Errorf("%v still carries packets: %+v", e, r.Links)
			}
			_, err = api.Undrain(b.ctx, &pb.UndrainRequest{Name: name})
			must.Do(t, err)
			b.awaitUse("wide", e, true)
		}
	})
}

func TestTrafficCountsWhatABlackHoleTakes(t *testing.T) {
	t.Parallel()
	b := start(t, lab.Options{Network: appendixA(t), TuneAgent: func(c *server.AgentConfig) { c.SBFD.Mode = "off" }})
	b.apply(asDrawn(t))
	s := b.stream("as-drawn", 100_000, 5000)
	before := b.Send(b.ctx, s)
	must.Do(t, b.SetLink("H-F", lab.LinkBlackhole))
	r := b.Send(b.ctx, s)
	if r.Lost == 0 || r.Lost > before.Between("F", "H") || r.Between("F", "H") > 0 || r.Drops[0].Link != "F-H" {
		t.Errorf("F-H had %d packets, and then: %+v", before.Between("F", "H"), r)
	}
}

func TestControlsRefuseBadInput(t *testing.T) {
	t.Parallel()
	b := start(t, lab.Options{Network: appendixA(t), Tunnels: parseTunnels(t, wide)})
	must.Do(t, b.Controller.Wait(b.ctx, "wide"))
	c := b.client()
	traffic := func(name mpte.TunnelName, d time.Duration, rate, flows int) error {
		r, err := c.Traffic(b.ctx, lab.Traffic{Tunnel: name, Duration: d, Rate: rate, Flows: flows})
		if err == nil && (r.Sent != 70 || r.Received != 70) {
			t.Errorf("70 packets were asked for: %+v", r)
		}
		return err
	}
	for want, err := range map[string]error{
		"narrow":         traffic("narrow", time.Second, 1, 1),
		"duration":       traffic("wide", 0, 1, 1),
		"rate":           traffic("wide", time.Second, -1, 1),
		"flows":          traffic("wide", time.Second, 1, 0),
		"unknown link":   c.SetLink(b.ctx, "A-H", lab.LinkDown),
		"not a link sta": c.SetLink(b.ctx, "A-B", "sideways"),
		"unknown node":   c.SetNode(b.ctx, "Q", false),
	} {
		if connect.CodeOf(err) != connect.CodeInvalidArgument || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want a refusal about %q", err, want)
		}
	}
	must.Do(t, traffic("wide", 70*time.Millisecond, 1000, 10))
}

// background runs a role until the returned function, or the end of the test, stops it.
func background(t *testing.T, run func(context.Context) error) (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() {
		if err := run(ctx); err != nil {
			t.Error(err)
		}
	})
	stop = func() { cancel(); running.Wait() }
	t.Cleanup(stop)
	return stop
}

func TestAgentsForwardWhileBGPIsDown(t *testing.T) {
	t.Parallel()
	reflect := func(listen string) (netip.AddrPort, func()) {
		r, err := server.NewReflector(server.ReflectorConfig{BGPConfig: server.BGPConfig{
			ASN: lab.ASN, RouterID: netip.MustParseAddr("192.0.2.1"), Listen: listen,
			Neighbors: []server.Neighbor{{Range: netip.MustParsePrefix("127.0.0.0/8"), Reports: true}},
		}}, quiet())
		must.Do(t, err)
		return r.BGPAddr(), background(t, r.Run)
	}
	address, stopReflector := reflect("127.0.0.254:0")
	b := start(t, lab.Options{Network: appendixA(t), Reflectors: []netip.AddrPort{address}})

	config := server.DefaultControllerConfig()
	config.BGPConfig = server.BGPConfig{
		ASN: lab.ASN, RouterID: netip.MustParseAddr("192.0.2.2"),
		Neighbors: []server.Neighbor{{Address: address.Addr(), Port: address.Port(), LocalAddress: netip.MustParseAddr("127.0.0.1"), Reports: true}},
	}
	config.API, config.State, config.Rollout = "127.0.0.1:0", "memory", lab.Rollout()
	var err error
	b.Controller, err = server.NewController(config, quiet())
	must.Do(t, err)
	background(t, b.Controller.Run)
	must.Do(t, b.AwaitTopology(b.ctx))
	tunnel := asDrawn(t)
	b.apply(tunnel)

	b.lossless("as-drawn", func() {
		s := b.stream("as-drawn", 100_000, 5000)
		stopReflector()
		if r := b.Send(b.ctx, s); r.Received != 5000 {
			t.Errorf("with no reflector: %+v", r)
		}
		_, stopReflector = reflect(address.String())
		tunnel.DAG["A"]["B"] = 2
		b.until("the feed come back", func() bool { return b.Controller.Apply(b.ctx, tunnel) == nil })
		b.apply(tunnel)
	})
	if r := b.asPlanned("as-drawn"); r.Between("A", "B") < 2350 {
		t.Errorf("the new weights are not in use: %+v", r.Links)
	}

	s := b.stream("as-drawn", 100_000, 5000)
	stopReflector()
	must.Do(t, b.SetLink("C-F", lab.LinkDown))
	if r := b.Send(b.ctx, s); r.Received != 5000 || r.Between("C", "F") > 0 {
		t.Errorf("with no reflector, C should repair a cut by itself: %+v", r)
	}
}

func quiet() *logrus.Logger {
	log := logrus.New()
	log.SetLevel(logrus.PanicLevel)
	return log
}

func TestTrafficFollowsWhatIsInstalled(t *testing.T) {
	t.Parallel()
	b := start(t, lab.Options{Network: appendixA(t), TuneController: func(c *server.ControllerConfig) {
		c.Rollout.Timeout, c.Rollout.Retries, c.Rollout.Backoff = time.Second, 0, time.Hour
	}})
	b.apply(parseTunnels(t, "tunnels: [{name: t, color: 1, ingresses: [A, B], egresses: [H]}]")...)

	must.Do(t, b.SetNode(b.ctx, "B", false))
	_, err := b.Await(b.ctx, "t", func(s rollout.Status) bool {
		return slices.ContainsFunc(s.Policies, func(p rollout.PolicyStatus) bool { return p.State == rollout.StateWithdrawn })
	})
	must.Do(t, err)
	b.asPlanned("t")

	must.Do(t, b.Controller.Apply(b.ctx, parseTunnels(t, "tunnels: [{name: t, color: 2, ingresses: [A], egresses: [G], dataplane: srv6}]")...))
	if err := b.Controller.Wait(b.ctx, "t"); err == nil || !strings.Contains(err.Error(), "that it forwards srv6") {
		t.Errorf("got %v", err)
	}
	b.asPlanned("t")
}

func TestPlannedSharesFollowBackupsInUse(t *testing.T) {
	t.Parallel()
	b := start(t, lab.Options{Network: appendixA(t)})
	b.apply(parseTunnels(t, "tunnels: [{name: t, color: 1, ingresses: [A], egresses: [H], protect: link, dag: {A: {B: 1}, B: {E: 1}, E: {H: 1}}}]")...)
	must.Do(t, b.SetLink("B-E", lab.LinkBlackhole))
	b.await("t", func(s rollout.Status) bool {
		return slices.ContainsFunc(s.Policies, func(p rollout.PolicyStatus) bool { return p.Repairing })
	})
	b.asPlanned("t")
}

func TestALinkThatIsDownCanBeDrained(t *testing.T) {
	t.Parallel()
	b := start(t, lab.Options{Network: appendixA(t)})
	must.Do(t, b.SetLink("C-F", lab.LinkDown))
	b.until("the link leave", func() bool {
		learnt, err := b.Controller.Topology(b.ctx)
		return err == nil && !slices.ContainsFunc(learnt.Links(), func(l *mpte.Link) bool { return l.Name == "C-F" })
	})
	api := mptev1connect.NewControllerServiceClient(b.client().HTTP, b.client().BaseURL)
	_, err := api.Drain(b.ctx, &pb.DrainRequest{Name: "C-F"})
	must.Do(t, err)
}
