package graph

import (
	"slices"
	"sync"

	"github.com/mpte-sr/gobgp-mpte/mpte"
)

// SIDs holds the SIDs of one data plane that have exactly one meaning.
type SIDs struct {
	// Unnamed lists the usable links that have no adjacency SID of their own.
	Unnamed []Link

	g        *Graph
	plane    mpte.DataPlane
	unnamed  []bool
	hasSID   []bool
	erratic  []bool // by node: it has a link of metric 0, so its next hops cannot be foreseen
	foreign  bool   // the IGP routes these SIDs by metrics other than g.IGP
	standIns func() map[Link][]Link
}

// SIDs returns the SIDs of a data plane.
func (g *Graph) SIDs(plane mpte.DataPlane) *SIDs { return g.sids[plane]() }

func newSIDs(g *Graph, plane mpte.DataPlane) *SIDs {
	s := &SIDs{g: g, plane: plane, unnamed: make([]bool, len(g.Links)), hasSID: make([]bool, len(g.Nodes))}
	s.erratic = make([]bool, len(g.Nodes))
	s.foreign = plane == mpte.SRv6 && slices.ContainsFunc(g.Links, func(l *mpte.Link) bool { return l.Metric6 != 0 && l.Unusable == "" })
	s.standIns = sync.OnceValue(s.findStandIns)
	owners := make(map[mpte.SID]int, len(g.Nodes))
	for _, node := range g.Nodes {
		owners[s.identity(node)]++
	}
	for n, node := range g.Nodes {
		id := s.identity(node)
		s.hasSID[n] = id.IsValid() && owners[id] == 1
		out := g.Out(Node(n))
		for _, l := range out {
			s.erratic[n] = s.erratic[n] || g.IGP[l] == 0
			sid := s.advertised(l)
			shared := func(other Link) bool { return other != l && g.Links[other].HasSID(sid) }
			if g.IGP[l] != Far && (!sid.IsValid() || slices.ContainsFunc(out, shared)) {
				s.unnamed[l], s.Unnamed = true, append(s.Unnamed, l)
			}
		}
	}
	return s
}

// identity is equal for nodes that claim the same Node SID, and zero for a node with none.
func (s *SIDs) identity(node *mpte.Node) mpte.SID {
	switch {
	case s.plane == mpte.SRv6:
		return mpte.SID{Addr: node.End}
	case node.SID == nil:
		return mpte.SID{}
	}
	return mpte.SID{Label: mpte.Label(node.SID.Index) + 1}
}

func (s *SIDs) advertised(l Link) mpte.SID {
	link := s.g.Links[l]
	switch {
	case s.plane == mpte.SRv6:
		return mpte.SID{Addr: link.EndX}
	case link.AdjSID != 0:
		return mpte.SID{Label: link.AdjSID}
	}
	return mpte.SID{Label: link.ProtectedAdjSID}
}

// HasNode reports whether n has a Node SID that no other node claims.
func (s *SIDs) HasNode(n Node) bool { return s.hasSID[n] }

// Adjacency returns the SID that means l and no other link.
func (s *SIDs) Adjacency(l Link) (mpte.SID, bool) { return s.advertised(l), !s.unnamed[l] }

// Node returns the SID that, read at from, takes the IGP's shortest paths to
// another node. The caller has found that those paths are exactly links; Node
// checks that every router on them knows the SID and routes it that way.
func (s *SIDs) Node(from, to Node, links []Link) (mpte.SID, bool) {
	g := s.g
	if s.foreign || !s.hasSID[to] || !g.inOneArea(to, links) || slices.ContainsFunc(links, func(l Link) bool { return s.erratic[g.From[l]] }) {
		return mpte.SID{}, false
	}
	target := g.Nodes[to]
	if s.plane == mpte.SRv6 {
		return mpte.SID{Addr: target.End}, true
	}
	for _, l := range links {
		if next := g.To[l]; next != to || target.SID.NoPHP {
			if _, ok := g.Nodes[next].SRGB.Label(target.SID.Index); !ok {
				return mpte.SID{}, false
			}
		}
	}
	label, ok := g.Nodes[from].SRGB.Label(target.SID.Index)
	return mpte.SID{Label: label}, ok
}

// StandIn returns the links that the Node SID of the far end of l, one of
// Unnamed, means at its near end, if they are l and links parallel to it.
func (s *SIDs) StandIn(l Link) []Link { return s.standIns()[l] }

func (s *SIDs) findStandIns() map[Link][]Link {
	g, found := s.g, map[Link][]Link{}
	igp := NewIGPPaths(g)
	for _, l := range s.Unnamed {
		from, to := g.From[l], g.To[l]
		last := slices.DeleteFunc(slices.Clone(g.Out(from)), func(other Link) bool { return g.To[other] != to || g.IGP[other] != g.IGP[l] })
		if !s.hasSID[to] || !igp.EndWith(from, to, g.IGP[l], len(last)) {
			continue
		}
		if _, ok := s.Node(from, to, last); ok {
			found[l] = last
		}
	}
	return found
}

// inOneArea reports whether links share an area, and no router on them meets to
// in an area that they do not share. An IGP may prefer a route within such an
// area to a shorter one (RFC 2328 section 11.1, RFC 5302 section 3.2).
func (g *Graph) inOneArea(to Node, links []Link) bool {
	areas := g.areas()
	if areas == nil {
		return true
	}
	everywhere := func(area mpte.Area) bool {
		return !slices.ContainsFunc(links, func(l Link) bool { return !slices.Contains(g.Links[l].Areas, area) })
	}
	shared := false
	for _, area := range areas[to] {
		if everywhere(area) {
			shared = true
		} else if slices.ContainsFunc(links, func(l Link) bool { return slices.Contains(areas[g.From[l]], area) }) {
			return false
		}
	}
	return shared
}

// indexAreas returns the areas of each node, or nil in a network with one area.
func (g *Graph) indexAreas() [][]mpte.Area {
	var areas [][]mpte.Area
	for l, link := range g.Links {
		for _, area := range link.Areas {
			if areas == nil {
				areas = make([][]mpte.Area, len(g.Nodes))
			}
			for _, n := range [...]Node{g.From[l], g.To[l]} {
				if !slices.Contains(areas[n], area) {
					areas[n] = append(areas[n], area)
				}
			}
		}
	}
	return areas
}
