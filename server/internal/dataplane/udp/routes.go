package udp

import (
	"container/heap"
	"slices"

	"github.com/mpte-sr/gobgp-mpte/mpte"
)

// routeTable holds what an IGP would install: every Adj-SID of the node and
// every Node SID, whether or not it leads anywhere now.
type routeTable map[mpte.Label]route

type route struct {
	local bool // the node's own SID
	hops  []nextHop
}

type nextHop struct {
	port  *port
	label mpte.Label // to swap to; implicitNull pops
}

// computeRoutes is called with p.mu held.
func (p *Plane) computeRoutes() routeTable {
	routes := routeTable{}
	first := p.firstHops()
	for i, n := range p.topology.Nodes() {
		if n.SID == nil {
			continue
		}
		if in, ok := p.self.SRGB.Label(n.SID.Index); ok {
			routes[in] = route{local: n.Name == p.self.Name, hops: p.nodeHops(n, first[i])}
		}
	}
	for _, l := range p.topology.LinksFrom(p.self.Name) {
		var adjacency route
		if out := p.livePort(l); out != nil {
			adjacency.hops = []nextHop{{port: out, label: implicitNull}}
		}
		for _, label := range []mpte.Label{l.AdjSID, l.ProtectedAdjSID} {
			if label != 0 {
				routes[label] = adjacency
			}
		}
	}
	return routes
}

// livePort returns the port of one of the node's links, or nil if it cannot be
// used. The node's own carrier decides, since news from elsewhere may be late.
func (p *Plane) livePort(l *mpte.Link) *port {
	if out := p.ports[l.Name]; out != nil && out.carrier {
		return out
	}
	return nil
}

// nodeHops gives each neighbour the label of target in that neighbour's own
// SRGB (RFC 8660 section 2.8), or pops it on the last hop.
func (p *Plane) nodeHops(target *mpte.Node, ports []*port) []nextHop {
	var hops []nextHop
	for _, out := range ports {
		if out.link.To == target.Name && !target.SID.NoPHP {
			hops = append(hops, nextHop{port: out, label: implicitNull})
		} else if label, ok := p.topology.Node(out.link.To).SRGB.Label(target.SID.Index); ok {
			hops = append(hops, nextHop{port: out, label: label})
		}
	}
	return hops
}

// firstHops returns, for each node, the ports that start a shortest path to it.
func (p *Plane) firstHops() [][]*port {
	t := p.topology
	nodes, links := t.Nodes(), t.Links()
	firstLink, target := t.Adjacency()
	self, _ := t.NodeIndex(p.self.Name)
	ports := make([][]*port, len(nodes))
	distance := slices.Repeat([]mpte.Cost{mpte.Unbounded}, len(nodes))
	distance[self] = 0
	for queue := (&frontier{{node: self}}); queue.Len() > 0; {
		at := heap.Pop(queue).(reached)
		if at.distance > distance[at.node] || at.node != self && nodes[at.node].Overload {
			continue
		}
		for i := firstLink[at.node]; i < firstLink[at.node+1]; i++ {
			l, to, via := links[i], int(target[i]), ports[at.node]
			if at.node == self {
				via = []*port{p.livePort(l)}
			}
			// A metric of 0 would let two nodes choose each other.
			d := at.distance + max(l.Metric, 1)
			if !t.Usable(l) || via[0] == nil || d > distance[to] {
				continue
			}
			if d < distance[to] {
				distance[to], ports[to] = d, nil
				heap.Push(queue, reached{node: to, distance: d})
			}
			for _, out := range via {
				if !slices.Contains(ports[to], out) {
					ports[to] = append(ports[to], out)
				}
			}
		}
	}
	return ports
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
