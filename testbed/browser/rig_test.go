//go:build browser

package browser

import (
	"context"
	"io"
	"net/netip"
	"sync"
	"testing"

	"github.com/sirupsen/logrus"

	"github.com/mpte-sr/gobgp-mpte/internal/bgptest"
	"github.com/mpte-sr/gobgp-mpte/internal/files"
	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/nlri"
	"github.com/mpte-sr/gobgp-mpte/server"
	"github.com/mpte-sr/gobgp-mpte/testbed/lab"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func parseNetwork(t *testing.T, text string) *mpte.Topology {
	network, err := files.ParseNetwork("network", []byte(text))
	check(t, err)
	return network
}

func apply(t *testing.T, c *server.Controller, text string) {
	t.Helper()
	tunnels, err := files.ParseTunnels("tunnels", []byte(text))
	check(t, err)
	check(t, c.Apply(t.Context(), tunnels.List...))
}

func startLab(t *testing.T, tune func(*server.ControllerConfig)) *lab.Lab {
	l, err := lab.Start(t.Context(), lab.Options{Network: parseNetwork(t, europe), TuneController: tune})
	check(t, err)
	t.Cleanup(l.Close)
	return l
}

func pageOf(c *server.Controller) string { return "http://" + c.APIAddr().String() + "/" }

// startFed starts a controller that learns network from one BGP peer. No node reports.
func startFed(t *testing.T, network *mpte.Topology, tune func(*server.ControllerConfig)) (c *server.Controller, stop func()) {
	config := server.DefaultControllerConfig()
	config.BGPConfig = server.BGPConfig{
		ASN: lab.ASN, RouterID: netip.MustParseAddr("203.0.113.1"), Listen: "127.0.0.1:0",
		Neighbors: []server.Neighbor{{Address: netip.MustParseAddr("127.0.0.2"), Passive: true}},
	}
	config.API, config.State, config.Rollout = "127.0.0.1:0", server.MemoryState, lab.Rollout()
	tune(&config)
	quiet := logrus.New()
	quiet.SetOutput(io.Discard)
	c, err := server.NewController(config, quiet)
	check(t, err)
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() {
		if err := c.Run(ctx); err != nil {
			t.Error(err)
		}
	})
	stop = func() { cancel(); running.Wait() }
	t.Cleanup(stop)

	peer := bgptest.Dial(t, "127.0.0.2", c.BGPAddr(), bgptest.Open{Families: []nlri.Family{nlri.LinkState, nlri.SRPolicy4}})
	for _, n := range network.Nodes() {
		peer.Advertise(nlri.EncodeNode(n, network.LinksFrom(n.Name), network.Node)...)
	}
	peer.EndOfRIB(nlri.LinkState)
	check(t, c.Ready(ctx))
	return c, stop
}

// byTimer has every node confirm by timer.
func byTimer(t *testing.T) func(*server.ControllerConfig) {
	overlay, err := files.ParseOverlay("overlay", []byte("defaults: {confirm: timer}"))
	check(t, err)
	return func(c *server.ControllerConfig) { c.Overlay = overlay }
}
