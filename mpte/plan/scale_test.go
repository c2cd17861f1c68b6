package plan_test

import (
	"fmt"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"testing"

	"github.com/mpte-sr/gobgp-mpte/internal/files"
	"github.com/mpte-sr/gobgp-mpte/internal/shareddata"
	"github.com/mpte-sr/gobgp-mpte/mpte"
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
