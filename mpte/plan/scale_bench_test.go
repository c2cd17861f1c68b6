//go:build bench

package plan_test

import (
	"fmt"
	"math/rand/v2"
	"testing"

	shortest "gonum.org/v1/gonum/graph/path"
	"gonum.org/v1/gonum/graph/simple"

	"github.com/mpte-sr/gobgp-mpte/internal/cores"
	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/mpte/internal/dag"
	"github.com/mpte-sr/gobgp-mpte/mpte/internal/graph"
	"github.com/mpte-sr/gobgp-mpte/mpte/plan"
)

// large returns a ring of 10,000 nodes with 70,000 chords, each with a metric from 1 to 100.
// A chord spans at most reach nodes of the ring.
func large(b *testing.B, reach int) *mpte.Topology {
	const size, chords = 10_000, 70_000
	r := rand.New(rand.NewPCG(3, 4))
	nodes := make([]*mpte.Node, size)
	for i := range nodes {
		nodes[i] = router(i)
	}
	var links []*mpte.Link
	for i := range size + chords {
		span, metric := 1, mpte.Cost(1+r.IntN(100))
		if i >= size {
			span += r.IntN(reach)
		}
		links = connect(links, nodes[i%size], nodes[(i+span)%size], metric, metric)
	}
	for _, l := range links {
		l.Bandwidth = 100e9
	}
	t, err := mpte.NewTopology(nodes, links, nil)
	if err != nil {
		b.Fatal(err)
	}
	return t
}

func mustCompute(b *testing.B, t *mpte.Topology, list []mpte.Tunnel) {
	for _, r := range plan.Compute(b.Context(), plan.Request{Topology: t, Tunnels: list}) {
		if r.Err != nil {
			b.Fatal(r.Err)
		}
	}
}

// BenchmarkLarge sets one tunnel with a slack of 10% beside one Dijkstra by gonum.
func BenchmarkLarge(b *testing.B) {
	for _, shape := range []struct {
		name  string
		reach int
	}{{"random", 9_998}, {"local", 300}} {
		t := large(b, shape.reach)
		g, list := graph.Of(t), randomTunnels(t, 64, 1, mpte.Slack{Percent: 10})
		at := func(ref mpte.NodeRef) []graph.Node {
			n, _ := t.NodeIndex(mpte.NodeID(ref))
			return []graph.Node{graph.Node(n)}
		}
		run := func(name string, each func(b *testing.B, one []mpte.Tunnel)) {
			b.Run(shape.name+"/"+name, func(b *testing.B) {
				b.ReportAllocs()
				for i := 0; b.Loop(); i++ {
					each(b, list[i%len(list):][:1])
				}
			})
		}
		baseline := simple.NewWeightedDirectedGraph(0, 0)
		for l := range g.Links {
			baseline.SetWeightedEdge(simple.WeightedEdge{F: simple.Node(g.From[l]), T: simple.Node(g.To[l]), W: float64(g.IGP[l])})
		}
		run("gonum-dijkstra", func(_ *testing.B, one []mpte.Tunnel) {
			shortest.DijkstraFrom(simple.Node(at(one[0].Ingresses[0])[0]), baseline)
		})
		run("dag", func(b *testing.B, one []mpte.Tunnel) {
			builder := dag.NewBuilder(g)
			builder.Measure(dag.Problem{Cost: g.Costs(mpte.MetricIGP), Ingresses: at(one[0].Ingresses[0]), Egresses: at(one[0].Egresses[0]), Slack: one[0].Slack})
			if _, err := builder.Build(b.Context()); err != nil {
				b.Fatal(err)
			}
		})
		run("plan", func(b *testing.B, one []mpte.Tunnel) { mustCompute(b, t, one) })
		run("plan-new-topology", func(b *testing.B, one []mpte.Tunnel) {
			fresh := *t
			mustCompute(b, &fresh, one)
		})
		run("plan-optimal", func(b *testing.B, one []mpte.Tunnel) {
			placed := one[0]
			placed.Bandwidth, placed.Balance = 10e9, mpte.BalanceOptimal
			mustCompute(b, t, []mpte.Tunnel{placed})
		})
	}
}

// BenchmarkSlackAny plans a DAG that spans the network.
func BenchmarkSlackAny(b *testing.B) {
	t := large(b, 9_998)
	for list := randomTunnels(t, 1, 1, anySlack); b.Loop(); {
		mustCompute(b, t, list)
	}
}

// BenchmarkAdmit plans and admits one tunnel among others that hold bandwidth.
func BenchmarkAdmit(b *testing.B) {
	t := large(b, 9_998)
	for _, n := range []int{1, 1000, 10_000} {
		b.Run(fmt.Sprint("among=", n), func(b *testing.B) {
			req := cores.Lend(plan.Request{Topology: t, Tunnels: randomTunnels(t, n, 1, mpte.Slack{Percent: 10}), Reserved: &plan.Reservations{}})
			for i := range req.Tunnels {
				req.Tunnels[i].Bandwidth = 100e6
			}
			req.Installed = plansOf(b, plan.Compute(b.Context(), req))
			for name, p := range req.Installed {
				req.Reserved.Set(name, p)
			}
			req.Groups, req.Tunnels[0].Bandwidth = []mpte.TunnelName{req.Tunnels[0].Name}, 1e9
			for b.Loop() {
				plansOf(b, plan.Compute(b.Context(), req))
			}
		})
	}
}

// BenchmarkBatch shows how the time for a tunnel depends on their number.
func BenchmarkBatch(b *testing.B) {
	t := large(b, 9_998)
	for _, n := range []int{500, 5000} {
		list := randomTunnels(t, n, 1, mpte.Slack{Percent: 10})
		b.Run(fmt.Sprint(n), func(b *testing.B) {
			for b.Loop() {
				mustCompute(b, t, list)
			}
			b.ReportMetric(float64(b.Elapsed().Microseconds())/float64(b.N*n), "µs/tunnel")
		})
	}
}
