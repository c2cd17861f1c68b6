// Package graph is a topology in the form that path computation wants: nodes
// and links as small integers, and their attributes as arrays.
package graph

import (
	"slices"
	"sync"

	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/mpte/internal/memo"
)

// Node is a position in Topology.Nodes, so nodes are ordered by name.
type Node = int32

// Link is a position in Topology.Links: one direction of a link.
type Link = int32

// None is no node or no link.
const None = -1

// Cost is an mpte.Cost that may be subtracted from.
type Cost = int64

const (
	// Far is the cost of a link that may not be used, and the distance to a node
	// that cannot be reached. Four can be added without overflow.
	Far = Cost(mpte.Unbounded)
	// maxCost is the most that one link costs.
	maxCost Cost = 1 << 32
)

// Graph is immutable, and safe to share between goroutines.
type Graph struct {
	Nodes    []*mpte.Node
	Links    []*mpte.Link
	From, To []Node
	// IGP is each link's IGP metric, or Far if the IGP does not use it.
	IGP []Cost
	// Overloaded marks the nodes that carry no transit traffic.
	Overloaded      []bool
	OverloadedNodes []Node
	// Measured is set if some link's bandwidth is known.
	Measured bool

	out, in adjacency
	costs   [mpte.MetricHops + 1]func() []Cost
	named   func() map[mpte.LinkName][]Link
	areas   func() [][]mpte.Area
	sids    [mpte.SRv6 + 1]func() *SIDs
}

// adjacency lists the links at node n, and the nodes across them, from first[n] to first[n+1].
type adjacency struct {
	first  []int32
	links  []Link
	across []Node
}

var graphs memo.Table[mpte.Topology, *Graph]

// Of returns the graph of t, which is built once.
func Of(t *mpte.Topology) *Graph { return graphs.Get(t, build) }

func build(t *mpte.Topology) *Graph {
	first, target := t.Adjacency()
	g := &Graph{
		Nodes: t.Nodes(), Links: t.Links(), To: target,
		From:       make([]Node, len(target)),
		IGP:        make([]Cost, len(target)),
		Overloaded: make([]bool, len(t.Nodes())),
	}
	down := make([]bool, len(g.Nodes))
	for n, node := range g.Nodes {
		down[n], g.Overloaded[n] = node.Unusable != "", node.Overload
		if node.Overload {
			g.OverloadedNodes = append(g.OverloadedNodes, Node(n))
		}
	}
	for n := range g.Nodes {
		for l := first[n]; l < first[n+1]; l++ {
			g.From[l], g.IGP[l] = Node(n), clamp(g.Links[l].Metric)
			g.Measured = g.Measured || g.Links[l].Bandwidth > 0
			if g.Links[l].Unusable != "" || down[n] || down[target[l]] {
				g.IGP[l] = Far
			}
		}
	}
	g.out, g.in = group(len(g.Nodes), g.From, g.To), group(len(g.Nodes), g.To, g.From)
	for metric := range g.costs {
		g.costs[metric] = sync.OnceValue(func() []Cost { return g.measure(mpte.Metric(metric)) })
	}
	for plane := range g.sids {
		g.sids[plane] = sync.OnceValue(func() *SIDs { return newSIDs(g, mpte.DataPlane(plane)) })
	}
	g.named, g.areas = sync.OnceValue(g.indexNames), sync.OnceValue(g.indexAreas)
	return g
}

func group(nodes int, near, far []Node) adjacency {
	a := adjacency{make([]int32, nodes+1), make([]Link, len(near)), make([]Node, len(near))}
	for _, n := range near {
		a.first[n+1]++
	}
	for n := range nodes {
		a.first[n+1] += a.first[n]
	}
	next := slices.Clone(a.first)
	for l, n := range near {
		a.links[next[n]], a.across[next[n]] = Link(l), far[l]
		next[n]++
	}
	return a
}

func clamp(c mpte.Cost) Cost { return Cost(min(c, mpte.Cost(maxCost))) }

// Out returns the links that leave n, in ascending order.
func (g *Graph) Out(n Node) []Link { return g.out.links[g.out.first[n]:g.out.first[n+1]] }

// In returns the links that arrive at n, in ascending order.
func (g *Graph) In(n Node) []Link { return g.in.links[g.in.first[n]:g.in.first[n+1]] }

// Costs returns each link's cost in a metric: at least 1, or Far if the link is
// unusable or lacks that metric.
func (g *Graph) Costs(metric mpte.Metric) []Cost { return g.costs[metric]() }

func (g *Graph) measure(metric mpte.Metric) []Cost {
	costs := make([]Cost, len(g.Links))
	for l, link := range g.Links {
		cost := g.IGP[l]
		switch {
		case cost == Far:
		case metric == mpte.MetricHops:
			cost = 1
		case metric == mpte.MetricTE && link.TEMetric != 0:
			cost = clamp(link.TEMetric)
		case metric == mpte.MetricDelay && link.Delay <= 0:
			cost = Far
		case metric == mpte.MetricDelay:
			cost = min(link.Delay.Microseconds(), maxCost)
		}
		costs[l] = max(cost, 1)
	}
	return costs
}

// Named returns the directions of the link of that name.
func (g *Graph) Named(name mpte.LinkName) []Link { return g.named()[name] }

func (g *Graph) indexNames() map[mpte.LinkName][]Link {
	named := make(map[mpte.LinkName][]Link, len(g.Links)/2)
	for l, link := range g.Links {
		named[link.Name] = append(named[link.Name], Link(l))
	}
	return named
}

// Find returns the link of that name that leaves a node, or None.
func (g *Graph) Find(from Node, name mpte.LinkName) Link {
	for _, l := range g.Out(from) {
		if g.Links[l].Name == name {
			return l
		}
	}
	return None
}

// Hop returns l as a hop with the given share.
func (g *Graph) Hop(l Link, share float64) mpte.Hop {
	link := g.Links[l]
	return mpte.Hop{Link: link.Name, From: link.From, To: link.To, Share: share}
}
