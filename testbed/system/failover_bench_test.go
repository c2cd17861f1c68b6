//go:build bench

package system

import (
	"os"
	"strconv"
	"syscall"
	"testing"
	"time"

	"connectrpc.com/connect"

	"github.com/mpte-sr/gobgp-mpte/internal/must"
	"github.com/mpte-sr/gobgp-mpte/mpte"
)

// BenchmarkFailover times a change at the default settings, from the loss of the
// leader until its ingress has confirmed. "none" is the change alone.
func BenchmarkFailover(b *testing.B) {
	for _, loss := range []struct {
		name   string
		signal os.Signal
	}{{"none", nil}, {"stop", syscall.SIGTERM}, {"kill", os.Kill}} {
		b.Run(loss.name, func(b *testing.B) {
			k := newCluster(b, "")
			var total, worst time.Duration
			for b.Loop() {
				leader, standby := k.awaitPair()
				// Each change is a new tunnel, so that none waits for the hold of the last.
				k.changes++
				tunnel := k.shapes[0]
				tunnel.Name, tunnel.Color = tunnel.Name+mpte.TunnelName(strconv.Itoa(k.changes)), tunnel.Color+mpte.Color(k.changes)
				start := time.Now()
				if loss.signal != nil {
					leader.stop(loss.signal)
				}
				_, err := standby.apply(true, tunnel)
				for connect.CodeOf(err) == connect.CodeUnavailable && time.Since(start) < patience {
					_, err = standby.apply(true, tunnel)
				}
				must.Do(b, err)
				took := time.Since(start)
				total, worst = total+took, max(worst, took)
				if loss.signal != nil {
					leader.start()
				}
			}
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(total.Seconds()/float64(b.N), "mean-s")
			b.ReportMetric(worst.Seconds(), "worst-s")
		})
	}
}
