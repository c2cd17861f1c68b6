package nlri

import (
	"cmp"
	"hash/crc32"
	"net/netip"
	"slices"
	"strconv"

	"github.com/mpte-sr/gobgp-mpte/mpte"
)

// EncodeNode returns every route by which n advertises itself and the links that
// leave it, under the protocol Direct. It leaves out links that are unusable, or
// whose far end neighbor does not know; of a neighbour it reads only RouterID
// and BGPID.
//
// A receiver pairs the two directions of a link by their addresses or, if they
// have none, by an ID made from the link's name. An area that is not a number is
// sent as a hash of its name. BGP-LS has no place for a node's profile and limits.
func EncodeNode(n *mpte.Node, links []*mpte.Link, neighbor func(mpte.NodeID) *mpte.Node) []Route {
	source := Source{Protocol: Direct, Node: describe(n)}
	node := &NodeAdvert{
		Source: source, Name: string(n.Name), RouterID: n.RouterID, RouterID6: n.RouterID6,
		SRGB: n.SRGB, SRLB: n.BSIDs, MSD: knownMSD(n.MSD), SRv6: n.Locator.IsValid(), Overload: n.Overload,
	}
	if node.SRv6 || n.MSD6 > 0 {
		node.MSD6 = knownMSD(n.MSD6)
	}
	routes := []Route{node.Route()}
	for _, p := range prefixAdverts(source, n) {
		routes = append(routes, p.Route())
	}
	if n.End.IsValid() {
		routes = append(routes, (&SIDAdvert{Source: source, SID: n.End, End: true}).Route())
	}
	for _, l := range links {
		to := neighbor(l.To)
		if to == nil || l.Unusable != "" {
			continue
		}
		advert := linkAdvert(source, describe(to), l)
		if len(l.Areas) == 0 {
			routes = append(routes, advert.Route())
		}
		for _, area := range l.Areas {
			id := areaID(area)
			advert.Node.Area, advert.Node.HasArea, advert.Neighbor.Area, advert.Neighbor.HasArea = id, true, id, true
			routes = append(routes, advert.Route())
		}
	}
	return routes
}

// describe names a node by four bytes, since GoBGP refuses an IPv6 address in TLV 515.
func describe(n *mpte.Node) NodeDescriptor {
	var d NodeDescriptor
	if n.BGPID != n.RouterID {
		d.BGPID = n.BGPID
	}
	switch {
	case n.RouterID.Is4():
		d.IGPID = IGPID(n.RouterID.AsSlice())
	case n.BGPID.Is4():
		d.IGPID = IGPID(n.BGPID.AsSlice())
	default:
		d.IGPID = IGPID(append(bytes16(0), bytes32(hash(n.RouterID.String()))...))
	}
	return d
}

// prefixAdverts puts the Node SID on the router ID's own prefix if the node has
// that one or no other, and else on its first.
func prefixAdverts(source Source, n *mpte.Node) []*PrefixAdvert {
	own, prefixes := netip.PrefixFrom(n.RouterID, n.RouterID.BitLen()), n.Prefixes
	if n.SID != nil && own.IsValid() && !slices.ContainsFunc(prefixes, netip.Prefix.IsSingleIP) {
		prefixes = append(slices.Clip(prefixes), own)
	}
	carrier := slices.Index(prefixes, own)
	if carrier < 0 {
		carrier = slices.IndexFunc(prefixes, netip.Prefix.IsSingleIP)
	}
	var adverts []*PrefixAdvert
	for i, prefix := range prefixes {
		if prefix == n.Locator {
			continue
		}
		p := &PrefixAdvert{Source: source, Prefix: prefix}
		if i == carrier {
			p.SID = n.SID
		}
		adverts = append(adverts, p)
	}
	if n.Locator.IsValid() {
		adverts = append(adverts, &PrefixAdvert{Source: source, Prefix: n.Locator, Locator: true})
	}
	return adverts
}

func linkAdvert(source Source, to NodeDescriptor, l *mpte.Link) *LinkAdvert {
	a := &LinkAdvert{
		Source: source, Neighbor: to, Local: linkEnd(l.Local), Remote: linkEnd(l.Remote),
		Name: string(l.Name), Metric: l.Metric, HasMetric: true, Bandwidth: l.Bandwidth,
		TEAttributes: TEAttributes{TEMetric: l.TEMetric, Delay: l.Delay, Affinities: l.Affinities, SRLGs: l.SRLGs},
	}
	// Parallel links may share a link-local or borrowed address.
	if !l.Local.IsValid() || !l.Remote.IsValid() || l.Local.IsLinkLocalUnicast() || l.Local == source.Node.IGPID.Addr() {
		a.Local.ID = hash(string(l.Name))
		a.Remote.ID = a.Local.ID
	}
	if l.AdjSID != 0 && l.AdjSID != l.ProtectedAdjSID {
		a.SIDs = append(a.SIDs, AdjacencySID{SID: mpte.SID{Label: l.AdjSID}})
	}
	if l.ProtectedAdjSID != 0 {
		a.SIDs = append(a.SIDs, AdjacencySID{SID: mpte.SID{Label: l.ProtectedAdjSID}, Protected: true})
	}
	if l.EndX.IsValid() {
		a.SIDs = append(a.SIDs, AdjacencySID{SID: mpte.SID{Addr: l.EndX}})
	}
	return a
}

func linkEnd(addr netip.Addr) LinkEnd {
	if addr.Is6() {
		return LinkEnd{Addr6: addr}
	}
	return LinkEnd{Addr: addr}
}

func areaID(area mpte.Area) uint32 {
	if id, err := strconv.ParseUint(string(area), 10, 32); err == nil {
		return uint32(id)
	}
	return hash(string(area))
}

// hash is never 0, which means unknown in a link ID.
func hash(s string) uint32 { return cmp.Or(crc32.ChecksumIEEE([]byte(s)), 1) }
