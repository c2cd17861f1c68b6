package udp

import (
	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/server/internal/dataplane"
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
	first := dataplane.FirstHops(p.topology, p.self.Name, func(l *mpte.Link) bool { return p.livePort(l) != nil })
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
func (p *Plane) nodeHops(target *mpte.Node, first []*mpte.Link) []nextHop {
	var hops []nextHop
	for _, l := range first {
		out := p.ports[l.Name]
		if l.To == target.Name && !target.SID.NoPHP {
			hops = append(hops, nextHop{port: out, label: implicitNull})
		} else if label, ok := p.topology.Node(l.To).SRGB.Label(target.SID.Index); ok {
			hops = append(hops, nextHop{port: out, label: label})
		}
	}
	return hops
}
