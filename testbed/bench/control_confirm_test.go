//go:build bench && linux

package bench

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"runtime/pprof"
	"syscall"
	"testing"
	"time"

	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/mpte/rollout"
	"github.com/mpte-sr/gobgp-mpte/server"
	"github.com/mpte-sr/gobgp-mpte/testbed/lab"
)

// patience bounds each wait, generously enough for a busy machine.
const patience = 5 * time.Minute

// BenchmarkConfirm sets a controller, a reflector and agents in one process
// beside bare GoBGP passing the same policies and reports.
func BenchmarkConfirm(b *testing.B) {
	for _, size := range []struct{ agents, tunnels int }{{50, 2200}, {300, 1400}} {
		if testing.Short() {
			size.tunnels /= 4
		}
		network := mesh(b, size.agents, 3*size.agents, size.agents-2)
		var policies []mpte.CandidatePath
		var ours cost
		rates := func(c cost) []figure {
			count := float64(len(policies))
			return []figure{{count, "policies"}, {count / c.wall.Seconds(), "policies/s"}, {c.cpu.Seconds() * 1e6 / count, "cpu-µs/policy"}}
		}
		b.Run(fmt.Sprintf("agents=%d/mpte", size.agents), func(b *testing.B) {
			policies, ours = rollOutInLab(b, network, size.tunnels)
			report(b, rates(ours)...)
		})
		b.Run(fmt.Sprintf("agents=%d/bare-gobgp", size.agents), func(b *testing.B) {
			if policies == nil {
				b.Skip("it passes the policies of the run before")
			}
			base := passBare(b, network, policies)
			report(b, append(rates(base), figure{base.wall.Seconds() / ours.wall.Seconds(), "mpte/bare"})...)
		})
	}
}

// cost is what this process spent on something.
type cost struct{ wall, cpu time.Duration }

func measure(b *testing.B, work func()) cost {
	used := func() time.Duration {
		var usage syscall.Rusage
		must(b, syscall.Getrusage(syscall.RUSAGE_SELF, &usage))
		return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
	}
	runtime.GC()
	if *profiles != "" {
		file, err := os.Create(profileName(b) + ".cpu")
		must(b, err)
		defer file.Close()
		must(b, pprof.StartCPUProfile(file))
		defer pprof.StopCPUProfile()
	}
	start, before := time.Now(), used()
	work()
	return cost{time.Since(start), used() - before}
}

type figure struct {
	value float64
	unit  string
}

// report shows the figures of a benchmark that times itself, and runs once.
func report(b *testing.B, figures ...figure) {
	for _, f := range append(figures, figure{0, "ns/op"}) {
		b.ReportMetric(f.value, f.unit)
	}
}

// rollOutInLab times tunnels from Apply until every ingress has confirmed, and returns their policies.
func rollOutInLab(b *testing.B, network *mpte.Topology, count int) (policies []mpte.CandidatePath, spent cost) {
	ctx, cancel := context.WithTimeout(b.Context(), patience)
	defer cancel()
	l, err := lab.Start(ctx, lab.Options{
		Network: network,
		TuneController: func(c *server.ControllerConfig) {
			c.State, c.Rollout = filepath.Join(b.TempDir(), "mpte.db"), rollout.DefaultConfig()
			c.Rollout.Timeout = patience // nothing is to be sent twice
		},
		// The probes of all agents would share this machine's cores.
		TuneAgent: func(a *server.AgentConfig) { a.SBFD.Mode = "off" },
	})
	must(b, err)
	defer l.Close()
	tunnels, names := tunnelsAcross(network, count), make([]mpte.TunnelName, count)
	for i := range tunnels {
		tunnels[i].Junctions, names[i] = mpte.JunctionsAll, tunnels[i].Name
	}
	spent = measure(b, func() {
		must(b, l.Controller.Apply(ctx, tunnels...))
		must(b, l.Controller.Wait(ctx, names...))
	})
	for _, name := range names {
		status, err := l.Controller.Status(ctx, name)
		must(b, err)
		for _, p := range status.Policies {
			if p.State != rollout.StateUp {
				b.Fatalf("tunnel %s is %s at %s", name, p.State, p.Headend.Name)
			}
			policies = append(policies, signalled(p))
		}
	}
	return policies, spent
}

func signalled(p rollout.PolicyStatus) mpte.CandidatePath {
	path := mpte.CandidatePath{PathKey: p.Key, Headend: p.Headend.BGPID, Preference: mpte.DefaultPreference, BSID: p.BSID, SpecifiedBSIDOnly: true}
	for _, list := range p.Lists {
		path.Lists = append(path.Lists, list.Signalled())
	}
	return path
}
