//go:build bench

package lab_test

import (
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/mpte-sr/gobgp-mpte/internal/must"
	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/testbed/lab"
)

// BenchmarkRepair breaks the link behind the third junction, with the controller
// stopped, and gives the loss as milliseconds of that link's traffic. The baseline
// is the loss of carrier on a link of the ingress, which needs no probe.
func BenchmarkRepair(b *testing.B) {
	for _, c := range []struct {
		name   string
		link   mpte.LinkName
		state  lab.LinkState
		failed []string
	}{
		{"carrier lost at the ingress", "S-J1", lab.LinkDown, []string{"S"}},
		{"silent at the ingress", "S-J1", lab.LinkBlackhole, []string{"S"}},
		{"carrier lost three junctions deep", deepLink, lab.LinkDown, []string{"J1", "J2", "J3", "S"}},
		{"silent three junctions deep", deepLink, lab.LinkBlackhole, []string{"J1", "J2", "J3", "S"}},
	} {
		b.Run(c.name, func(b *testing.B) {
			var outages []float64
			for b.Loop() {
				l, s := startDeep(b)
				stop := l.Begin(l.ctx, s)
				time.Sleep(100*time.Millisecond + rand.N(lab.SBFD().Interval)) // anywhere between two probes
				must.Do(b, l.SetLink(c.link, c.state))
				l.awaitFailed(c.failed...)
				r := stop()
				l.Close()
				perMillisecond := float64(r.Sent) / r.Seconds / 1000 * s.Planned[mpte.LinkID{Name: "S-J1", From: "S"}]
				outages = append(outages, float64(r.Lost)/perMillisecond)
			}
			slices.Sort(outages)
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(outages[len(outages)/2], "median-ms")
			b.ReportMetric(outages[len(outages)-1], "worst-ms")
		})
	}
}
