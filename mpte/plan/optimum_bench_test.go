//go:build bench

package plan_test

import (
	"testing"

	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/mpte/plan"
)

// BenchmarkOptimum times Optimize, with lists and verification, and sets its peak beside an LP solver's.
func BenchmarkOptimum(b *testing.B) {
	for _, slack := range []mpte.Slack{anySlack, {Percent: 10}, {Percent: 25}, {Percent: 50}} {
		for _, in := range instances(b) {
			b.Run("slack="+slack.String()+"/"+in.name, func(b *testing.B) {
				req := in.request(b, slack)
				var results []plan.Result
				var summary plan.Summary
				for b.Loop() {
					results, summary = plan.Optimize(b.Context(), req)
				}
				var junctions int
				for _, r := range results {
					junctions += plan.Signalled(r.Plan).Junctions
				}
				b.ReportMetric(100*in.gap(b, req, results, summary), "%above-optimum")
				b.ReportMetric(100*(summary.Peak/summary.Bound-1), "%above-bound")
				b.ReportMetric(float64(junctions), "junctions")
			})
		}
	}
}
