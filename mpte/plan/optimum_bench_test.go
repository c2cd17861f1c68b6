//go:build bench

package plan_test

import (
	"cmp"
	"flag"
	"fmt"
	"html"
	"math"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/mpte/plan"
)

var plotPath = flag.String("plot", "", "write BenchmarkOptimum's peaks at a slack of any to this SVG `file`")

// outcome is how near the optimum one instance came.
type outcome struct {
	*instance
	gap float64
}

// BenchmarkOptimum times Optimize, with lists and verification, and sets its peak beside an LP solver's.
func BenchmarkOptimum(b *testing.B) {
	for _, slack := range []mpte.Slack{anySlack, {Percent: 10}, {Percent: 25}, {Percent: 50}} {
		var outcomes []outcome
		for _, in := range instances(b) {
			b.Run("slack="+slack.String()+"/"+in.name, func(b *testing.B) {
				req := in.request(b, slack)
				var results []plan.Result
				var summary plan.Summary
				for b.Loop() {
					results, summary = plan.Optimize(b.Context(), req)
				}
				gap := in.gap(b, req, results, summary)
				b.ReportMetric(100*gap, "%above-optimum")
				b.ReportMetric(100*(summary.Peak/summary.Bound-1), "%above-bound")
				outcomes = append(outcomes, outcome{in, gap})
			})
		}
		if len(outcomes) == 0 {
			continue
		}
		worst := slices.MaxFunc(outcomes, func(x, y outcome) int { return cmp.Compare(x.gap, y.gap) })
		near := slices.DeleteFunc(slices.Clone(outcomes), func(o outcome) bool { return o.gap > 0.01 })
		fmt.Printf("slack %s: %d of %d within 1%% of the optimum; the worst is %s, by %.2f%%\n", slack, len(near), len(outcomes), worst.name, 100*worst.gap)
		if slack.Any && *plotPath != "" {
			if err := os.WriteFile(*plotPath, []byte(plot(outcomes)), 0o600); err != nil {
				b.Fatal(err)
			}
		}
	}
}

// plot draws a row for each instance, with its peak utilisation under ECMP, under our plan and at the optimum.
func plot(outcomes []outcome) string {
	const (
		width, left, right, top, row = 820.0, 200.0, 700.0, 78.0, 19.0
		ecmpColor, ourColor, ink     = "#d95f02", "#1b78c2", "#222"
	)
	slices.SortFunc(outcomes, func(x, y outcome) int { return cmp.Compare(y.ecmp, x.ecmp) })
	most, bottom := math.Ceil(outcomes[0].ecmp*2)/2, top+row*float64(len(outcomes))
	x := func(utilization float64) float64 { return left + (right-left)*utilization/most }
	var svg strings.Builder
	draw := func(format string, args ...any) { fmt.Fprintf(&svg, format+"\n", args...) }
	text := func(x, y float64, anchor, words string) {
		draw(`<text x="%.1f" y="%.1f" text-anchor="%s">%s</text>`, x, y+4, anchor, html.EscapeString(words))
	}
	line := func(x1, y1, x2, y2 float64, color string) {
		draw(`<path d="M%.1f %.1fL%.1f %.1f" stroke="%s" stroke-width="1.5"/>`, x1, y1, x2, y2, color)
	}
	dot := func(x, y float64, color string) { draw(`<circle cx="%.1f" cy="%.1f" r="4.5" fill="%s"/>`, x, y, color) }

	draw(`<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 %g %g" font-family="sans-serif" font-size="12" fill="%s">`, width, bottom+30, ink)
	draw(`<rect width="100%%" height="100%%" fill="#fff"/>`)
	draw(`<text x="%g" y="26" font-size="15" font-weight="bold">Utilisation of the busiest link, with a slack of any</text>`, left)
	dot(left+5, 48, ecmpColor)
	text(left+16, 48, "start", "IGP ECMP")
	dot(left+115, 48, ourColor)
	text(left+126, 48, "start", "mpte, from its labels and weights")
	line(left+355, 40, left+355, 56, ink)
	text(left+364, 48, "start", "LP optimum")
	text(width-16, 42, "end", "mpte above")
	text(width-16, 56, "end", "the optimum")
	for u := 0.0; u <= most; u += 0.5 {
		line(x(u), top-row/2, x(u), bottom-row/2, map[bool]string{true: "#aaa", false: "#eee"}[u == 1])
		text(x(u), bottom+4, "middle", fmt.Sprintf("%.0f%%", 100*u))
	}
	for i, o := range outcomes {
		y, optimum := top+row*float64(i), o.optimum[anySlack]
		text(left-10, y, "end", strings.TrimSuffix(strings.TrimSuffix(o.name, "_real_hard"), "_opt_hard")+fmt.Sprintf(" (%d nodes)", o.nodes))
		line(x(optimum), y, x(o.ecmp), y, "#ccc")
		dot(x(o.ecmp), y, ecmpColor)
		dot(x(optimum*(1+o.gap)), y, ourColor)
		line(x(optimum), y-7, x(optimum), y+7, ink)
		text(width-16, y, "end", fmt.Sprintf("%.2f%%", 100*max(0, o.gap)))
	}
	draw("</svg>")
	return svg.String()
}
