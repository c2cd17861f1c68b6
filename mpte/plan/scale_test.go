package plan_test

import (
	"fmt"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"testing"

	shortest "gonum.org/v1/gonum/graph/path"
	"gonum.org/v1/gonum/graph/simple"

	"github.com/mpte-sr/gobgp-mpte/internal/files"
	"github.com/mpte-sr/gobgp-mpte/internal/shareddata"
	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/mpte/internal/dag"
	"github.com/mpte-sr/gobgp-mpte/mpte/internal/graph"
	"github.com/mpte-sr/gobgp-mpte/mpte/plan"
)

func randomTunnels(t *mpte.Topology, n, mostEnds int, slacks ...mpte.Slack) []mpte.Tunnel {
	r := rand.New(rand.NewPCG(1, 2))
	list := make([]mpte.Tunnel, n)
	for i := range list {
		var ends []mpte.NodeRef
		ingresses := 1 + r.IntN(mostEnds)
		for want := min(ingresses+1+r.IntN(mostEnds), len(t.Nodes())); len(ends) < want; {
			if ref := mpte.NodeRef(t.Nodes()[r.IntN(len(t.Nodes()))].Name); !slices.Contains(ends, ref) {
				ends = append(ends, ref)
			}
		}
		list[i] = mpte.Tunnel{
			Name: mpte.TunnelName(fmt.Sprint("t", i)), Color: mpte.Color(i + 1),
			Ingresses: ends[:ingresses], Egresses: ends[ingresses:], Slack: slacks[r.IntN(len(slacks))],
		}
	}
	return list
}

func TestRandomTunnelsOnRealNetworksAreVerified(t *testing.T) {
	paths, err := filepath.Glob(filepath.Join(shareddata.Path(t, "data/topologies/repetita"), "*", "*.graph"))
	if err != nil || len(paths) == 0 {
		t.Fatalf("no networks: %v", err)
	}
	for _, path := range paths {
		t.Run(filepath.Base(path), func(t *testing.T) {
			topology, err := files.LoadNetwork(path)
			if err != nil {
				t.Fatal(err)
			}
			list := randomTunnels(topology, 100, 3, mpte.Slack{}, mpte.Slack{Percent: 10}, mpte.Slack{Percent: 25}, mpte.Slack{Percent: 50}, mpte.Slack{Any: true})
			for i := range list {
				list[i].Metric = []mpte.Metric{mpte.MetricIGP, mpte.MetricIGP, mpte.MetricHops}[i%3]
				list[i].Segments, list[i].Balance = mpte.SegmentMode(i%4/3), mpte.Balance(i%5/4)
			}
			equal(t, len(computeAll(t, plan.Request{Topology: topology, Tunnels: list})), 100)
		})
	}
}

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
		run("plan-slack-any", func(b *testing.B, one []mpte.Tunnel) {
			whole := one[0]
			whole.Slack = mpte.Slack{Any: true}
			mustCompute(b, t, []mpte.Tunnel{whole})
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
