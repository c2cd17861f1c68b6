package rollout

import (
	"maps"
	"net/netip"
	"slices"

	"github.com/mpte-sr/gobgp-mpte/mpte"
)

// allocator hands out Binding SIDs. One that was freed is reused only when no
// unused one is left, and then oldest first, so that a late report or packet
// cannot be taken for the new holder's.
type allocator struct {
	pools map[netip.Addr]*pool // by BGP identifier
	// seen counts the reports, ours or not, that show a SID in use at a node.
	seen  map[nodeSID]int
	clock uint64
}

type nodeSID struct {
	node netip.Addr
	sid  mpte.SID
}

// pool is the Binding SIDs of one node.
type pool struct {
	held  map[mpte.SID]bool
	freed map[mpte.SID]uint64 // when, by the allocator's clock
	// fresh is, for each data plane, the index from which no SID has been handed out.
	fresh map[mpte.DataPlane]int
}

func newAllocator() *allocator {
	return &allocator{pools: map[netip.Addr]*pool{}, seen: map[nodeSID]int{}}
}

// clone returns an allocator whose choices do not affect a.
func (a *allocator) clone() *allocator {
	c := &allocator{pools: make(map[netip.Addr]*pool, len(a.pools)), seen: a.seen, clock: a.clock}
	for id, p := range a.pools {
		c.pools[id] = &pool{held: maps.Clone(p.held), freed: maps.Clone(p.freed), fresh: maps.Clone(p.fresh)}
	}
	return c
}

func (a *allocator) pool(h mpte.Headend) *pool {
	p := a.pools[h.BGPID]
	if p == nil {
		p = &pool{held: map[mpte.SID]bool{}, freed: map[mpte.SID]uint64{}, fresh: map[mpte.DataPlane]int{}}
		a.pools[h.BGPID] = p
	}
	return p
}

func (a *allocator) hold(e *entry) {
	if !e.ByNode {
		p := a.pool(e.Headend)
		p.held[e.BSID] = true
		delete(p.freed, e.BSID)
	}
}

func (a *allocator) release(e *entry) {
	if !e.ByNode {
		p := a.pool(e.Headend)
		a.clock++
		delete(p.held, e.BSID)
		p.freed[e.BSID] = a.clock
	}
}

// reported counts a report in or out.
func (a *allocator) reported(r *mpte.Report, delta int) {
	for _, id := range []netip.Addr{r.RouterID, r.RouterID6, r.BGPID} {
		if key := (nodeSID{id, r.BSID}); id.IsValid() && r.BSID.IsValid() {
			if a.seen[key] += delta; a.seen[key] == 0 {
				delete(a.seen, key)
			}
		}
	}
}

// free reports whether nothing is known to use sid at n. An SRLB may hold Adj-SIDs too.
func (a *allocator) free(t *mpte.Topology, n *mpte.Node, sid mpte.SID) bool {
	h := n.Headend()
	_, global := n.SRGB.Index(sid.Label)
	return !a.pool(h).held[sid] && a.seen[nodeSID{h.RouterID, sid}] == 0 && a.seen[nodeSID{h.BGPID, sid}] == 0 &&
		(sid.IsSRv6() && sid.Addr != n.End || !sid.IsSRv6() && !global) &&
		!slices.ContainsFunc(t.LinksFrom(n.Name), func(l *mpte.Link) bool { return l.HasSID(sid) })
}

// pick returns a free SID at n.
func (a *allocator) pick(t *mpte.Topology, n *mpte.Node, plane mpte.DataPlane) (mpte.SID, bool) {
	p := a.pool(n.Headend())
	if _, started := p.fresh[plane]; !started {
		p.fresh[plane] = p.pastHeld(n, plane)
	}
	for {
		sid, ok := n.BSID(plane, p.fresh[plane])
		if !ok {
			return a.pickCommon(t, []*mpte.Node{n}, plane)
		}
		p.fresh[plane]++
		if p.freed[sid] == 0 && a.free(t, n, sid) {
			return sid, true
		}
	}
}

// pastHeld is where to resume after a restart: the gaps below were probably freed lately.
func (p *pool) pastHeld(n *mpte.Node, plane mpte.DataPlane) int {
	past := 0
	for i, found := 0, 0; found < len(p.held); i++ {
		sid, ok := n.BSID(plane, i)
		if !ok {
			break
		}
		if p.held[sid] {
			past, found = i+1, found+1
		}
	}
	return past
}

// pickCommon returns the SID that has been free the longest at all of nodes.
func (a *allocator) pickCommon(t *mpte.Topology, nodes []*mpte.Node, plane mpte.DataPlane) (best mpte.SID, found bool) {
	var oldest uint64
next:
	for i := 0; !found || oldest > 0; i++ {
		sid, ok := nodes[0].BSID(plane, i)
		if !ok {
			break
		}
		var freed uint64
		for _, n := range nodes {
			if !a.offers(t, n, sid) {
				continue next
			}
			freed = max(freed, a.pool(n.Headend()).freed[sid])
		}
		if !found || freed < oldest {
			best, found, oldest = sid, true, freed
		}
	}
	return best, found
}

// offers reports whether sid is free at n, and in its range.
func (a *allocator) offers(t *mpte.Topology, n *mpte.Node, sid mpte.SID) bool {
	_, inRange := n.BSIDs.Index(sid.Label)
	return (inRange || sid.IsSRv6() && n.Locator.Contains(sid.Addr)) && a.free(t, n, sid)
}
