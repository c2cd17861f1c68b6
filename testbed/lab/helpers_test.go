package lab_test

import (
	"context"
	"flag"
	"maps"
	"math"
	"os"
	"path/filepath"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/mpte-sr/gobgp-mpte/internal/files"
	"github.com/mpte-sr/gobgp-mpte/internal/must"
	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/mpte/rollout"
	"github.com/mpte-sr/gobgp-mpte/testbed/lab"
)

func TestMain(m *testing.M) {
	// Labs spend their time waiting for holds, so more can run at once than there are cores.
	_ = flag.Set("test.parallel", "8")
	goleak.VerifyTestMain(m)
}

// bench is a lab that fails its test on any error.
type bench struct {
	*lab.Lab
	t          testing.TB
	network    *mpte.Topology
	ctx        context.Context
	idleRoutes int
}

func example(t testing.TB, name string) string {
	t.Helper()
	data, err := os.ReadFile(filepath.Join("..", "..", "examples", name))
	must.Do(t, err)
	return string(data)
}

func parseNetwork(t testing.TB, text string) *mpte.Topology {
	t.Helper()
	network, err := files.ParseNetwork("network.yaml", []byte(text))
	must.Do(t, err)
	return network
}

func parseTunnels(t testing.TB, text string) []mpte.Tunnel {
	t.Helper()
	tunnels, err := files.ParseTunnels("tunnels.yaml", []byte(text))
	must.Do(t, err)
	return tunnels.List
}

func appendixA(t testing.TB) *mpte.Topology {
	return parseNetwork(t, example(t, "appendix-a.network.yaml"))
}

// asDrawn has three junctions in a row that split: C, D and the ECMP between them.
func asDrawn(t testing.TB) mpte.Tunnel {
	return parseTunnels(t, example(t, "appendix-a.tunnels.yaml"))[1]
}

func start(t testing.TB, options lab.Options) *bench {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), timeout)
	t.Cleanup(cancel)
	l, err := lab.Start(ctx, options)
	must.Do(t, err)
	t.Cleanup(l.Close)
	b := &bench{Lab: l, t: t, network: options.Network, ctx: ctx}
	if l.Reflector != nil {
		_, b.idleRoutes, err = l.Reflected(ctx)
		must.Do(t, err)
	}
	return b
}

const timeout = 3 * time.Minute

// apply returns the status of the last tunnel, once all are at rest.
func (b *bench) apply(tunnels ...mpte.Tunnel) (status rollout.Status) {
	b.t.Helper()
	must.Do(b.t, b.Controller.Apply(b.ctx, tunnels...))
	for _, t := range tunnels {
		must.Do(b.t, b.Controller.Wait(b.ctx, t.Name))
		status = b.await(t.Name, func(rollout.Status) bool { return true })
	}
	return status
}

// await returns once a tunnel is at rest and meets a condition.
func (b *bench) await(name mpte.TunnelName, met func(rollout.Status) bool) rollout.Status {
	b.t.Helper()
	status, err := b.Await(b.ctx, name, func(s rollout.Status) bool { return lab.AtRest(s) && met(s) })
	must.Do(b.t, err)
	return status
}

func (b *bench) awaitUse(name mpte.TunnelName, e mpte.Element, used bool) {
	b.t.Helper()
	b.await(name, func(s rollout.Status) bool { return lab.Uses(s, e) == used })
}

func (b *bench) until(what string, met func() bool) {
	b.t.Helper()
	for !met() {
		if b.ctx.Err() != nil {
			b.t.Fatalf("never saw %s", what)
		}
		time.Sleep(2 * time.Millisecond)
	}
}

func (b *bench) stream(name mpte.TunnelName, rate, packets int) lab.Stream {
	b.t.Helper()
	s, err := b.StreamOf(b.ctx, name)
	must.Do(b.t, err)
	s.Rate, s.Flows, s.Packets = rate, 5000, packets
	return s
}

// asPlanned checks that 5,000 flows all arrive, with each link within 3 points of its share.
// It measures again if the plan changed meanwhile, as it does while a node's links end their damping one by one.
func (b *bench) asPlanned(name mpte.TunnelName) *lab.Result {
	b.t.Helper()
	s := b.stream(name, 100_000, 5000)
	r := b.Send(b.ctx, s)
	if r.Received == 5000 && r.Duplicates == 0 && r.Deviation() > 0.03 {
		b.await(name, func(rollout.Status) bool { return true })
		if !maps.EqualFunc(s.Planned, b.stream(name, 0, 0).Planned, func(x, y float64) bool { return math.Abs(x-y) < 1e-9 }) {
			return b.asPlanned(name)
		}
	}
	if r.Received != 5000 || r.Duplicates > 0 || r.Deviation() > 0.03 {
		b.t.Errorf("%s, %.1f points off: %+v", name, 100*r.Deviation(), r)
	}
	return r
}

// lossless checks that 2,000 packets a second all arrive while change runs.
func (b *bench) lossless(name mpte.TunnelName, change func()) *lab.Result {
	b.t.Helper()
	stop := b.Begin(b.ctx, b.stream(name, 2000, 0))
	change()
	r := stop()
	if r.Sent == 0 || r.Lost > 0 || r.Duplicates > 0 {
		b.t.Errorf("%d sent, %d lost, %d duplicated: %+v", r.Sent, r.Lost, r.Duplicates, r.Drops)
	}
	return r
}

// removeAll deletes the tunnels in order, and checks that nothing of them is left anywhere.
func (b *bench) removeAll(names ...mpte.TunnelName) {
	b.t.Helper()
	if routes, policies := b.Held(); routes == 0 || policies == 0 {
		b.t.Errorf("before deletion the agents hold %d routes and %d policies", routes, policies)
	}
	for _, name := range names {
		must.Do(b.t, b.Remove(b.ctx, name))
	}
	b.until("empty tables", func() bool {
		_, reflected, err := b.Reflected(b.ctx)
		routes, policies := b.Held()
		return err == nil && reflected == b.idleRoutes && routes == 0 && policies == 0
	})
}
