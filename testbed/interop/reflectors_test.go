//go:build soak

package interop

import (
	"context"
	"fmt"
	"net/netip"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/sirupsen/logrus/hooks/test"

	"github.com/mpte-sr/gobgp-mpte/internal/bgptest"
	"github.com/mpte-sr/gobgp-mpte/internal/files"
	"github.com/mpte-sr/gobgp-mpte/internal/must"
	"github.com/mpte-sr/gobgp-mpte/server"
	"github.com/mpte-sr/gobgp-mpte/testbed/lab"
)

// diamond splits at its ingress and again at the junction B.
const diamond = `
defaults: {confirm: %s}
nodes: [{name: A}, {name: B}, {name: C}, {name: D}]
links: [{from: A, to: B}, {from: A, to: C}, {from: B, to: C}, {from: B, to: D}, {from: C, to: D}]
`

const tunnel = `
tunnels:
  - {name: t, color: 50, ingresses: [A], egresses: [D], junctions: all, dag: {A: {B: 1, C: 1}, B: {C: 1, D: 3}, C: {D: 1}}}
`

func stockReflector(t *testing.T, major string, families ...string) netip.AddrPort {
	addr := bgptest.FreeAddr(t, "127.0.0.200")
	text := fmt.Sprintf(`
global.config = {as = 65000, router-id = "192.0.2.200", port = %d, local-address-list = ["%s"]}
[[dynamic-neighbors]]
config = {prefix = "127.0.0.0/8", peer-group = "clients"}
[[peer-groups]]
config = {peer-group-name = "clients", peer-as = 65000}
route-reflector.config = {route-reflector-client = true, route-reflector-cluster-id = "192.0.2.200"}
graceful-restart.config = {enabled = true, restart-time = 120}
`, addr.Port(), addr.Addr())
	for _, f := range families {
		text += fmt.Sprintf(`[[peer-groups.afi-safis]]
config = {afi-safi-name = %q}
mp-graceful-restart.config = {enabled = true}
route-target-membership.config = {deferral-time = 10}
`, f)
	}
	dir := t.TempDir()
	launch(t, nil, stock(t, major, "gobgpd"), "-f", write(t, filepath.Join(dir, "gobgpd.toml"), text),
		"--pprof-disable", "--metrics-path=", "--api-hosts", bgptest.FreeAddr(t, "127.0.0.1").String())
	return addr
}

// deployment is a real controller and real agents around outside reflectors.
type deployment struct {
	confirm string
	// lost is the node keys that the reflectors drop, and the overlay must give.
	lost       string
	reflectors []netip.AddrPort
	// reports go through the reflectors, or with direct straight to the controller.
	reports, direct bool
}

type running struct {
	*lab.Lab
	t   *testing.T
	ctx context.Context
}

func (d deployment) start(t *testing.T) running {
	ctx, cancel := context.WithTimeout(t.Context(), 2*time.Minute)
	network, err := files.ParseNetwork("diamond.yaml", fmt.Appendf(nil, diamond, d.confirm))
	must.Do(t, err)
	c := server.DefaultControllerConfig()
	c.ASN, c.RouterID, c.Listen = lab.ASN, netip.MustParseAddr("192.0.2.100"), "127.0.0.100:0"
	c.API, c.State, c.Rollout = "", server.MemoryState, lab.Rollout()
	c.Overlay, err = files.ParseOverlay("overlay.yaml", fmt.Appendf(nil, "defaults: {confirm: %s, %s}", d.confirm, d.lost))
	must.Do(t, err)
	for _, r := range d.reflectors {
		c.Neighbors = append(c.Neighbors, server.Neighbor{Address: r.Addr(), Port: r.Port(), LocalAddress: netip.MustParseAddr("127.0.0.100")})
	}
	if d.direct {
		c.Neighbors = append(c.Neighbors, server.Neighbor{Range: netip.MustParsePrefix("127.0.1.0/24"), Families: []string{"ls"}})
	}
	log, _ := test.NewNullLogger()
	controller, err := server.NewController(c, log)
	must.Do(t, err)
	stopped := make(chan error)
	go func() { stopped <- controller.Run(ctx) }()
	t.Cleanup(func() {
		cancel()
		must.Do(t, <-stopped)
	})
	l, err := lab.Start(ctx, lab.Options{Network: network, Reflectors: d.reflectors, TuneAgent: func(a *server.AgentConfig) {
		for i := range a.Neighbors {
			a.Neighbors[i].Reports = d.reports
		}
		if to := controller.BGPAddr(); d.direct {
			a.Neighbors = append(a.Neighbors, server.Neighbor{
				Address: to.Addr(), Port: to.Port(), LocalAddress: a.Neighbors[0].LocalAddress, Families: []string{"ls"}, Reports: true,
			})
		}
	}})
	must.Do(t, err)
	t.Cleanup(l.Close)
	l.Controller = controller
	must.Do(t, l.AwaitTopology(ctx))
	return running{l, t, ctx}
}

// install applies the tunnel, and checks its state and that it carries packets.
func (r running) install(text, state string) {
	tunnels, err := files.ParseTunnels("tunnels.yaml", []byte(text))
	must.Do(r.t, err)
	must.Do(r.t, r.Controller.Apply(r.ctx, tunnels.List...))
	must.Do(r.t, r.Controller.Wait(r.ctx, "t"))
	status, err := r.Await(r.ctx, "t", lab.AtRest)
	must.Do(r.t, err)
	if got := fmt.Sprint(status.State); got != state {
		r.t.Errorf("the tunnel is %s, want %s", got, state)
	}
	r.carries()
}

func (r running) carries() {
	result, err := r.Traffic(r.ctx, lab.Traffic{Tunnel: "t", Duration: 500 * time.Millisecond, Rate: 400, Flows: 100})
	must.Do(r.t, err)
	if result.Sent == 0 || result.Received != result.Sent {
		r.t.Errorf("%d of %d packets arrived", result.Received, result.Sent)
	}
}

func (r running) remove() {
	must.Do(r.t, r.Controller.Delete(r.ctx, "t"))
	must.Do(r.t, r.Controller.WaitDeleted(r.ctx, "t"))
	bgptest.Eventually(r.t, "the agents to hold nothing", func() bool {
		routes, policies := r.Held()
		return routes+policies == 0
	})
}

func TestStockReflector(t *testing.T) {
	flooding := []string{"ls", "ipv4-srpolicy"}
	for _, c := range []struct {
		name, major string
		families    []string
		deployment
		state string
	}{
		{"v4 flooding", "v4", flooding, deployment{confirm: "report", reports: true}, "up"},
		{"v4 with route-target constraint", "v4", []string{"ls", "ipv4-srpolicy", "rtc"}, deployment{confirm: "report", reports: true}, "up"},
		{"v3 in timer mode", "v3", flooding, deployment{confirm: "timer", lost: "msd: 10"}, "assumed"},
		{"v3 with direct reports", "v3", flooding, deployment{confirm: "report", direct: true, lost: "msd: 10"}, "up"},
	} {
		t.Run(c.name, func(t *testing.T) {
			t.Parallel()
			c.reflectors = []netip.AddrPort{stockReflector(t, c.major, c.families...)}
			r := c.start(t)
			r.install(tunnel, c.state)
			r.remove()
		})
	}
}

func TestLosingOneOfTwoReflectors(t *testing.T) {
	for _, meshed := range []bool{false, true} {
		t.Run(fmt.Sprint("meshed=", meshed), func(t *testing.T) {
			t.Parallel()
			mpteCommand := ours(t)
			addrs := []netip.AddrPort{bgptest.FreeAddr(t, "127.0.0.201"), bgptest.FreeAddr(t, "127.0.0.202")}
			var reflectors []process
			for i, addr := range addrs {
				// A short restart time has the lost reflector's routes expire during the test.
				text := fmt.Sprintf("asn: 65000\nrouter-id: 192.0.2.%d\nlisten: %s\ngraceful-restart: {restart-time: 4s, long-lived-time: 0s}\n"+
					"neighbors:\n  - {range: 127.0.0.0/8, reports: true}\n", 201+i, addr)
				if other := addrs[1-i]; meshed {
					text += fmt.Sprintf("  - {address: %s, port: %d, local-address: %s, reports: true}\n", other.Addr(), other.Port(), addr.Addr())
				}
				reflectors = append(reflectors, launch(t, nil, mpteCommand, "reflector", "--config", write(t, filepath.Join(t.TempDir(), "rr.yaml"), text)))
			}
			r := deployment{confirm: "report", reports: true, reflectors: addrs}.start(t)
			r.install(tunnel, "up")
			reflectors[0].kill()
			for range 10 {
				r.carries()
			}
			r.install(strings.Replace(tunnel, "B: {C: 1, D: 3}, C: {D: 1}", "C: {B: 1, D: 3}, B: {D: 1}", 1), "up")
		})
	}
}
