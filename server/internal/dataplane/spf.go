package dataplane

import (
	"container/heap"
	"slices"

	"github.com/mpte-sr/gobgp-mpte/mpte"
)

// FirstHops stands in for an IGP. It returns, for each of t's nodes, the links
// of from that start a shortest path to it, among those that live accepts.
func FirstHops(t *mpte.Topology, from mpte.NodeID, live func(*mpte.Link) bool) [][]*mpte.Link {
	nodes, links := t.Nodes(), t.Links()
	firstLink, target := t.Adjacency()
	self, _ := t.NodeIndex(from)
	first := make([][]*mpte.Link, len(nodes))
	distance := slices.Repeat([]mpte.Cost{mpte.Unbounded}, len(nodes))
	distance[self] = 0
	for queue := (&frontier{{node: self}}); queue.Len() > 0; {
		at := heap.Pop(queue).(reached)
		if at.distance > distance[at.node] || at.node != self && nodes[at.node].Overload {
			continue
		}
		for i := firstLink[at.node]; i < firstLink[at.node+1]; i++ {
			l, to, via := links[i], int(target[i]), first[at.node]
			if at.node == self {
				via = []*mpte.Link{l}
			}
			// A metric of 0 would let two nodes choose each other.
			d := at.distance + max(l.Metric, 1)
			if !t.Usable(l) || at.node == self && !live(l) || d > distance[to] {
				continue
			}
			if d < distance[to] {
				distance[to], first[to] = d, nil
				heap.Push(queue, reached{node: to, distance: d})
			}
			for _, out := range via {
				if !slices.Contains(first[to], out) {
					first[to] = append(first[to], out)
				}
			}
		}
	}
	return first
}

type reached struct {
	node     int
	distance mpte.Cost
}

// frontier is a heap, nearest first.
type frontier []reached

func (f frontier) Len() int           { return len(f) }
func (f frontier) Less(i, j int) bool { return f[i].distance < f[j].distance }
func (f frontier) Swap(i, j int)      { f[i], f[j] = f[j], f[i] }
func (f *frontier) Push(x any)        { *f = append(*f, x.(reached)) }

func (f *frontier) Pop() any {
	last := (*f)[len(*f)-1]
	*f = (*f)[:len(*f)-1]
	return last
}
