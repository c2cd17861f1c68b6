package sbfd

import (
	"cmp"
	"net/netip"
	"slices"

	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/server/internal/dataplane"
)

// farEnd is the node where a path ends.
type farEnd struct {
	name          mpte.NodeID // empty if unknown
	discriminator discriminator
	address6      netip.Addr
}

var unknownEnd = farEnd{discriminator: anyNode}

func endAt(n *mpte.Node) farEnd {
	if n == nil {
		return unknownEnd
	}
	return farEnd{name: n.Name, discriminator: ofNode(dataplane.Address4(n)), address6: cmp.Or(n.RouterID6, n.End)}
}

// split divides a list into a path and, unless the network shows that it is a
// part of the path, the last segment: that is taken for the next junction's BSID.
func (m *Monitor) split(sids []mpte.SID) (path []mpte.SID, bsid mpte.SID) {
	if last := len(sids) - 1; last > 0 && m.follow(sids) == nil {
		return sids[:last], sids[last]
	}
	return sids, mpte.SID{}
}

// follow returns the node where sids end, or nil if the network does not tell.
func (m *Monitor) follow(sids []mpte.SID) *mpte.Node {
	if m.config.Network == nil {
		return nil
	}
	at := m.config.Network.Node(m.config.Self.Name)
	for i := 0; i < len(sids) && at != nil; i++ {
		at = step(m.config.Network, at, sids[i])
	}
	return at
}

// step returns the node that sid leads to from at, or nil.
func step(network *mpte.Topology, at *mpte.Node, sid mpte.SID) *mpte.Node {
	links := network.LinksFrom(at.Name)
	if sid.IsSRv6() {
		links = network.Links() // an End.X SID is routable from anywhere
	}
	if i := slices.IndexFunc(links, func(l *mpte.Link) bool { return l.HasSID(sid) }); i >= 0 {
		return network.Node(links[i].To)
	}
	index, global := at.SRGB.Index(sid.Label)
	if !global && !sid.IsSRv6() {
		return nil
	}
	for _, n := range network.Nodes() {
		if sid.IsSRv6() && n.End == sid.Addr || global && n.SID != nil && n.SID.Index == index {
			return n
		}
	}
	return nil
}
