//go:build bench

package plan_test

import (
	"testing"

	"github.com/mpte-sr/gobgp-mpte/mpte"
)

// BenchmarkProtection plans two tunnels between the same ends of a large network.
func BenchmarkProtection(b *testing.B) {
	topology := large(b, 5000)
	for _, c := range []struct {
		name     string
		protect  mpte.Protection
		partners []mpte.TunnelName
	}{{name: "baseline"}, {name: "protect", protect: mpte.ProtectNode}, {name: "disjoint", partners: []mpte.TunnelName{"t0"}}} {
		b.Run(c.name, func(b *testing.B) {
			first := randomTunnels(topology, 1, 1, mpte.Slack{Percent: 10})[0]
			first.Protect = c.protect
			second := first
			second.Name, second.Color, second.DisjointFrom = "t1", 2, c.partners
			mustCompute(b, topology, []mpte.Tunnel{first, second})
			for b.Loop() {
				mustCompute(b, topology, []mpte.Tunnel{first, second})
			}
		})
	}
}
