package lsdb

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"

	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/nlri"
)

// igp is one instance of a protocol, across its levels and areas.
type igp struct {
	protocol nlri.Protocol // IS-IS is always level 2
	instance uint64
}

func igpOf(s nlri.Source) igp {
	if s.Protocol.IsISIS() {
		return igp{nlri.ISISLevel2, s.Instance}
	}
	return igp{s.Protocol, s.Instance}
}

// area is one shortest-path domain.
type area struct {
	instance uint64
	id       uint32
	topology uint16
	protocol nlri.Protocol
	hasID    bool
}

func areaOf(s nlri.Source) area {
	return area{s.Instance, s.Node.Area, s.Topology, s.Protocol, s.Node.HasArea}
}

// learnt reports whether an IGP runs in a, rather than a node describing itself.
func (a area) learnt() bool { return a.protocol != nlri.Direct && a.protocol != nlri.Static }

func (a area) name() mpte.Area {
	if !a.learnt() {
		return mpte.Area(fmt.Sprint(a.id))
	}
	name := a.protocol.String()
	if a.hasID {
		name += fmt.Sprintf("-%d", a.id)
	}
	if a.instance != 0 {
		name += fmt.Sprintf("/instance-%d", a.instance)
	}
	if a.topology != 0 {
		name += fmt.Sprintf("/mt-%d", a.topology)
	}
	return mpte.Area(name)
}

type identityKey struct {
	igp
	asn mpte.ASN
	id  nlri.IGPID
}

func (k identityKey) compare(o identityKey) int {
	return cmp.Or(cmp.Compare(k.protocol, o.protocol), cmp.Compare(k.instance, o.instance), cmp.Compare(k.asn, o.asn), cmp.Compare(k.id, o.id))
}

// identity is a router or pseudonode as one IGP instance knows it.
type identity struct {
	identityKey
	own     []filed // nodes, prefixes and SIDs
	out, in []*arc
	// The lowest depths on its links.
	linkMSD, linkMSD6 nlri.MSD
	// name is that of its router in the last snapshot.
	name mpte.NodeID
}

// filed is a route in use.
type filed struct {
	key string
	*content
}

// arc is a link advert between two identities.
type arc struct {
	*nlri.LinkAdvert
	key      string
	err      error
	from, to *identity
}

// graph indexes the routes in use, and notes what the next snapshot must redo.
type graph struct {
	identities map[identityKey]*identity
	areas      map[area]int        // how many links each IGP area has
	faulty     map[string]*content // malformed or left out, by NLRI

	nodesChanged bool
	touched      map[mpte.NodeID]bool // routers whose links changed
	relinked     map[*identity]bool
}

func newGraph() graph {
	return graph{
		identities: map[identityKey]*identity{}, areas: map[area]int{}, faulty: map[string]*content{},
		touched: map[mpte.NodeID]bool{}, relinked: map[*identity]bool{},
	}
}

// identifiesNode reports whether p is a loopback or locator of the node that advertises it.
func identifiesNode(p *nlri.PrefixAdvert) bool {
	return !p.Relayed && (p.Prefix.IsSingleIP() || p.Locator || !areaOf(p.Source).learnt())
}

// exclusion is why an advert has no place in the topology, or empty if it has one.
func exclusion(advert nlri.Advert) string {
	if advert == nil {
		return ""
	}
	link, isLink := advert.(*nlri.LinkAdvert)
	switch from := advert.From(); {
	case from.Protocol == nlri.BGP:
		return "egress peer engineering is outside the IGP, so tunnels do not use it"
	case from.Protocol == 0 || from.Protocol > nlri.BGP:
		return "its protocol is not supported"
	case from.Node.IGPID == "" || isLink && link.Neighbor.IGPID == "":
		return "it lacks an IGP router ID (TLV 515)"
	case isLink && from.Node.IGPID == link.Neighbor.IGPID && from.Node.ASN == link.Neighbor.ASN:
		return "it leads from a node to itself"
	case isLink && from.Node.IGPID.IsPseudonode() && link.Neighbor.IGPID.IsPseudonode():
		return "it joins two pseudonodes"
	}
	return ""
}

// replace swaps the content of a route. Either may be nil.
func (g *graph) replace(key string, before, after *content) {
	delete(g.faulty, key)
	if before != nil && before.advert != nil && exclusion(before.advert) == "" {
		g.unfile(key, before.advert)
	}
	if after == nil {
		return
	}
	excluded := exclusion(after.advert) != ""
	if excluded || after.err != nil {
		g.faulty[key] = after
	}
	if !excluded && after.advert != nil {
		g.file(key, after)
	}
}

func (g *graph) identity(source nlri.Source, node nlri.NodeDescriptor) *identity {
	key := identityKey{igpOf(source), node.ASN, node.IGPID}
	id := g.identities[key]
	if id == nil {
		id = &identity{identityKey: key}
		g.identities[key], g.nodesChanged = id, true
	}
	return id
}

func (g *graph) file(key string, c *content) {
	from := g.identity(c.advert.From(), c.advert.From().Node)
	link, ok := c.advert.(*nlri.LinkAdvert)
	if !ok {
		at, _ := slices.BinarySearchFunc(from.own, key, func(f filed, key string) int { return cmp.Compare(f.key, key) })
		from.own, g.nodesChanged = slices.Insert(from.own, at, filed{key, c}), true
		return
	}
	a := &arc{LinkAdvert: link, key: key, err: c.err, from: from, to: g.identity(link.Source, link.Neighbor)}
	from.out, a.to.in = append(from.out, a), append(a.to.in, a)
	g.relink(from, a.to, link, +1)
}

func (g *graph) unfile(key string, advert nlri.Advert) {
	from := g.identity(advert.From(), advert.From().Node)
	if link, ok := advert.(*nlri.LinkAdvert); ok {
		to, same := g.identity(link.Source, link.Neighbor), func(a *arc) bool { return a.LinkAdvert == link }
		from.out, to.in = slices.DeleteFunc(from.out, same), slices.DeleteFunc(to.in, same)
		g.relink(from, to, link, -1)
		g.prune(to)
	} else {
		from.own, g.nodesChanged = slices.DeleteFunc(from.own, func(f filed) bool { return f.key == key }), true
	}
	g.prune(from)
}

// relink notes a link's coming or going. Every link that it affects has the touched router at one end.
func (g *graph) relink(from, to *identity, link *nlri.LinkAdvert, count int) {
	if from.id.IsPseudonode() {
		from = to
	}
	g.touched[from.name], g.relinked[from] = true, true
	if a := areaOf(link.Source); a.learnt() {
		if g.areas[a] += count; g.areas[a] == 0 {
			delete(g.areas, a)
		}
	}
}

func (g *graph) prune(id *identity) {
	if len(id.own)+len(id.out)+len(id.in) == 0 {
		delete(g.identities, id.identityKey)
		g.touched[id.name], g.nodesChanged = true, true
	}
}

func (g *graph) refreshMSDs() {
	for id := range g.relinked {
		var mpls, srv6 nlri.MSD
		for _, a := range id.out {
			mpls, srv6 = lower(mpls, a.MSD), lower(srv6, a.MSD6)
		}
		if mpls != id.linkMSD || srv6 != id.linkMSD6 {
			id.linkMSD, id.linkMSD6, g.nodesChanged = mpls, srv6, true
		}
	}
	g.relinked = map[*identity]bool{}
}

func lower(a, b nlri.MSD) nlri.MSD {
	if !a.Known || b.Known && b.Depth < a.Depth {
		return b
	}
	return a
}

// lanProblems lists attachments to a LAN that are advertised in one direction only.
func (g *graph) lanProblems() (problems []Problem) {
	for _, lan := range g.identities {
		if !lan.id.IsPseudonode() {
			continue
		}
		for _, a := range slices.Concat(lan.in, lan.out) {
			if between(a.to, a.from, areaOf(a.Source)) == nil {
				problems = append(problems, Problem{a.String(), oneWay})
			}
		}
	}
	return problems
}

// between returns the first arc from one identity to another in an area, or nil.
func between(from, to *identity, in area) (first *arc) {
	arcs := from.out
	if len(to.in) < len(arcs) {
		arcs = to.in
	}
	for _, a := range arcs {
		if a.from == from && a.to == to && areaOf(a.Source) == in && (first == nil || a.key < first.key) {
			first = a
		}
	}
	return first
}

func hostPrefix(addr netip.Addr) netip.Prefix { return netip.PrefixFrom(addr, addr.BitLen()) }
