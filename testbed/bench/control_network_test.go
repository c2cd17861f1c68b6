//go:build bench && linux

package bench

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"testing"

	"github.com/mpte-sr/gobgp-mpte/mpte"
)

func must(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
}

// mesh returns a ring with chords that span at most reach of its nodes, and metrics from 1 to 100.
func mesh(tb testing.TB, size, links, reach int) *mpte.Topology {
	random := rand.New(rand.NewPCG(1, 2))
	nodes := make([]*mpte.Node, size)
	for i := range nodes {
		id := netip.AddrFrom4([4]byte{10, 0, byte((i + 1) >> 8), byte(i + 1)})
		nodes[i] = &mpte.Node{
			Name: mpte.NodeID(fmt.Sprint("r", i)), RouterID: id, Prefixes: []netip.Prefix{netip.PrefixFrom(id, 32)},
			SRGB: mpte.LabelBlock{{First: 100_000, Last: 119_999}}, BSIDs: mpte.LabelBlock{{First: 200_000, Last: 299_999}},
			SID: &mpte.NodeSID{Index: mpte.SIDIndex(i)}, MSD: 10,
		}
	}
	var all []*mpte.Link
	for i := range links {
		span, metric := 1, mpte.Cost(1+random.IntN(100))
		if i >= size {
			span += random.IntN(reach)
		}
		ends := [2]*mpte.Node{nodes[i%size], nodes[(i+span)%size]}
		address := func(end int) netip.Addr {
			return netip.AddrFrom4([4]byte{100, 64 + byte(i>>15), byte(i >> 7), byte(i<<1 + end)})
		}
		for end, from := range ends {
			all = append(all, &mpte.Link{
				Name: mpte.LinkName(fmt.Sprint("l", i)), From: from.Name, To: ends[1-end].Name, Local: address(end), Remote: address(1 - end),
				Metric: metric, Bandwidth: 100e9, AdjSID: mpte.Label(300_000 + i),
			})
		}
	}
	network, err := mpte.NewTopology(nodes, all, nil)
	must(tb, err)
	return network
}

// tunnelsAcross returns tunnels between random nodes, with a slack of 10%.
func tunnelsAcross(network *mpte.Topology, count int) []mpte.Tunnel {
	random, nodes := rand.New(rand.NewPCG(3, 4)), network.Nodes()
	tunnels := make([]mpte.Tunnel, count)
	for i := range tunnels {
		from := random.IntN(len(nodes))
		to := (from + 1 + random.IntN(len(nodes)-1)) % len(nodes)
		tunnels[i] = mpte.Tunnel{
			Name: mpte.TunnelName(fmt.Sprint("t", i)), Color: mpte.Color(1 + i), Slack: mpte.Slack{Percent: 10},
			Ingresses: []mpte.NodeRef{mpte.NodeRef(nodes[from].Name)}, Egresses: []mpte.NodeRef{mpte.NodeRef(nodes[to].Name)},
		}
	}
	return tunnels
}
