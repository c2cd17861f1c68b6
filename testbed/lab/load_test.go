//go:build soak

package lab_test

import (
	"context"
	"flag"
	"os"
	"os/exec"
	"runtime"
	"testing"
	"time"

	"github.com/mpte-sr/gobgp-mpte/internal/must"
	"github.com/mpte-sr/gobgp-mpte/server"
	"github.com/mpte-sr/gobgp-mpte/testbed/lab"
)

var loadTime = flag.Duration("load", 10*time.Second, "how long to look for false alarms under CPU load")

const spinFor = "MPTE_TEST_SPIN"

// TestSpin is the load: other processes, which compete with the lab for the CPU.
func TestSpin(t *testing.T) {
	d, err := time.ParseDuration(os.Getenv(spinFor))
	if err != nil {
		t.Skip("only TestNoFalseAlarmUnderLoad runs it")
	}
	for end := time.Now().Add(d); time.Now().Before(end); {
		runtime.Gosched()
	}
}

// The agents have their production defaults, and no help from the lab in telling a backlog from a loss.
func TestNoFalseAlarmUnderLoad(t *testing.T) {
	b := start(t, lab.Options{Network: appendixA(t), RealTime: true, TuneAgent: func(c *server.AgentConfig) { c.SBFD = server.SBFDConfig{} }})
	b.apply(asDrawn(t))
	s := b.stream("as-drawn", 1000, 0)
	ctx, cancel := context.WithTimeout(t.Context(), *loadTime)
	defer cancel()
	spinners := 2 * runtime.NumCPU()
	for range spinners {
		spinner := exec.CommandContext(ctx, os.Args[0], "-test.run=^TestSpin$")
		spinner.Env = append(os.Environ(), spinFor+"="+loadTime.String())
		must.Do(t, spinner.Start())
		defer func() { cancel(); _ = spinner.Wait() }()
	}
	r := b.Send(ctx, s)
	var sessions, answers uint64
	for _, n := range b.network.Nodes() {
		for _, s := range b.NodeStatus(n.Name).Sessions {
			if sessions, answers = sessions+1, answers+s.Received; s.Failures > 0 || s.State != "up" {
				t.Errorf("%s: %+v", n.Name, s)
			}
		}
	}
	if sessions == 0 || r.Lost > 0 {
		t.Errorf("%d sessions; lost: %+v", sessions, r.Drops)
	}
	t.Logf("%v beside %d busy processes: %d sessions, %d answers, %d packets", *loadTime, spinners, sessions, answers, r.Received)
}
