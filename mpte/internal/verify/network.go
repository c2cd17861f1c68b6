package verify

import (
	"container/heap"
	"math"
	"net/netip"
	"slices"

	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/mpte/internal/memo"
)

// network is the verifier's own index of a topology. Nodes and links are positions in it.
type network struct {
	nodes []*mpte.Node
	links []*mpte.Link
	// out and in hold the usable links at each node.
	out, in  [][]edge
	noRelay  []bool
	byIndex  map[mpte.SIDIndex][]int32
	byEndSID map[netip.Addr][]int32
	// ipv6Apart is set if the IGP routes IPv6 by other metrics.
	ipv6Apart bool
}

type edge struct {
	link, far int32
	igp       int64
}

const (
	infinite    = math.MaxInt64 / 4
	longestLink = 1 << 32
)

var networks memo.Table[mpte.Topology, *network]

func index(t *mpte.Topology) *network {
	first, target := t.Adjacency()
	size := len(t.Nodes())
	n := &network{
		nodes: t.Nodes(), links: t.Links(), out: make([][]edge, size), in: make([][]edge, size), noRelay: make([]bool, size),
		byIndex: make(map[mpte.SIDIndex][]int32, size), byEndSID: map[netip.Addr][]int32{},
	}
	down, arriving := make([]bool, size), make([]int, size)
	for _, to := range target {
		arriving[to]++
	}
	outs, ins := make([]edge, len(target)), make([]edge, len(target))
	for i, node := range n.nodes {
		down[i], n.noRelay[i] = node.Unusable != "", node.Overload
		n.out[i], n.in[i], ins = outs[first[i]:first[i]], ins[:0], ins[arriving[i]:]
		if node.SID != nil {
			n.byIndex[node.SID.Index] = append(n.byIndex[node.SID.Index], int32(i))
		}
		if node.End.IsValid() {
			n.byEndSID[node.End] = append(n.byEndSID[node.End], int32(i))
		}
	}
	for from := range n.nodes {
		for l := first[from]; l < first[from+1]; l++ {
			if link, to := n.links[l], target[l]; link.Unusable == "" && !down[from] && !down[to] {
				igp := int64(min(link.Metric, longestLink))
				n.ipv6Apart = n.ipv6Apart || link.Metric6 != 0
				n.out[from] = append(n.out[from], edge{int32(l), to, igp})
				n.in[to] = append(n.in[to], edge{int32(l), int32(from), igp})
			}
		}
	}
	return n
}

// ball is the nodes around a centre, found in order of distance.
type ball struct {
	dist    []int64
	touched []int32
	queue   queue
}

func newBall(size int) *ball { return &ball{dist: slices.Repeat([]int64{infinite}, size)} }

func (b *ball) reset(centre int32) {
	for _, n := range b.touched {
		b.dist[n] = infinite
	}
	b.touched, b.queue.entries = b.touched[:0], b.queue.entries[:0]
	b.offer(centre, 0)
}

func (b *ball) offer(n int32, dist int64) {
	if b.dist[n] == infinite {
		b.touched = append(b.touched, n)
	}
	b.dist[n], b.queue.entries = dist, append(b.queue.entries, entry{dist, n})
	heap.Fix(&b.queue, b.queue.Len()-1)
}

func (b *ball) radius() int64 {
	if b.queue.Len() == 0 {
		return infinite
	}
	return b.queue.entries[0].dist
}

// grow takes in the nearest node outside, and returns it.
func (b *ball) grow(edges [][]edge, cost func(edge) int64, relays func(int32) bool) int32 {
	next := b.queue.entries[0]
	heap.Pop(&b.queue)
	if next.dist == b.dist[next.node] && relays(next.node) {
		for _, e := range edges[next.node] {
			if dist := next.dist + cost(e); dist < b.dist[e.far] {
				b.offer(e.far, dist)
			}
		}
	}
	return next.node
}

// distance grows a ball around each end until they overlap. Neither passes through an overloaded node.
func (v *Verifier) distance(from, to int32, cost func(edge) int64) int64 {
	v.near.reset(from)
	v.far.reset(to)
	best := int64(infinite)
	relays := func(n int32) bool { return !v.noRelay[n] || n == from || n == to }
	for v.near.radius()+v.far.radius() <= best && max(v.near.radius(), v.far.radius()) < infinite {
		side, edges := v.near, v.out
		if len(v.far.touched) < len(v.near.touched) {
			side, edges = v.far, v.in
		}
		if n := side.grow(edges, cost, relays); relays(n) {
			best = min(best, v.near.dist[n]+v.far.dist[n])
		}
	}
	return best
}

// route leaves in v.far the IGP distance to a node from each node on the
// shortest paths to it from another, and reports whether there are any.
func (v *Verifier) route(from, to int32) bool {
	igp := func(e edge) int64 { return e.igp }
	length := v.distance(from, to, igp)
	if length == infinite {
		return false
	}
	onPath := func(n int32) bool { return (!v.noRelay[n] || n == to) && v.near.dist[n]+v.far.dist[n] <= length }
	for v.far.radius() <= length {
		v.far.grow(v.in, igp, onPath)
	}
	return true
}

type entry struct {
	dist int64
	node int32
}

// queue is a heap.Interface that is pushed to by append and Fix, and read before Pop, so as not to allocate.
type queue struct{ entries []entry }

func (q *queue) Len() int           { return len(q.entries) }
func (q *queue) Less(i, j int) bool { return q.entries[i].dist < q.entries[j].dist }
func (q *queue) Swap(i, j int)      { q.entries[i], q.entries[j] = q.entries[j], q.entries[i] }
func (q *queue) Push(e any)         { q.entries = append(q.entries, e.(entry)) }

func (q *queue) Pop() any {
	q.entries = q.entries[:len(q.entries)-1]
	return nil
}
