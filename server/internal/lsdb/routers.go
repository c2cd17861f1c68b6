package lsdb

import (
	"cmp"
	"fmt"
	"maps"
	"net/netip"
	"reflect"
	"slices"

	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/nlri"
)

// router is the identities that are one device.
type router struct {
	identities []*identity
	node       *mpte.Node
}

// rebuildRouters redoes every node, since names, anycast and SID conflicts are
// matters of the whole network. It reports whether any differs.
func (db *DB) rebuildRouters() bool {
	db.graph.nodesChanged, db.nodeProblems = false, nil
	routers := mergeIdentities(db.graph.identities)
	owners := loopbackOwners(routers)
	for _, r := range routers {
		r.node = db.describe(r, owners)
	}
	db.nameRouters(routers)
	db.checkRouters(routers)
	db.srv6Only = hasOnlySRv6(routers)

	changed := len(routers) != len(db.routers)
	byName := make(map[mpte.NodeID]*router, len(routers))
	for _, r := range routers {
		name := r.node.Name
		if old := db.routers[name]; old != nil && reflect.DeepEqual(old.node, r.node) {
			r.node = old.node
		} else {
			changed = true
		}
		for _, id := range r.identities {
			if id.name != name {
				db.graph.touched[id.name], db.graph.touched[name], id.name = true, true, name
			}
		}
		byName[name] = r
	}
	db.routers = byName
	return changed
}

// routerIDs returns the identity's TE router IDs. Lacking any, an OSPF router ID
// or the loopback that has a Node SID serves.
func (id *identity) routerIDs() (v4, v6 netip.Addr) {
	var loopback netip.Addr
	for _, f := range id.own {
		switch a := f.advert.(type) {
		case *nlri.NodeAdvert:
			v4, v6 = cmp.Or(v4, a.RouterID), cmp.Or(v6, a.RouterID6)
		case *nlri.PrefixAdvert:
			if a.SID != nil && a.Prefix.IsSingleIP() {
				loopback = cmp.Or(loopback, a.Prefix.Addr())
			}
		}
	}
	if id.protocol.IsOSPF() || !v6.IsValid() {
		v4 = cmp.Or(v4, id.id.Addr(), loopback)
	}
	if v4.Is6() {
		return netip.Addr{}, cmp.Or(v6, v4)
	}
	return v4, v6
}

// mergeIdentities joins identities that share a router ID, unless they are two
// routers of one IGP. What a node says of itself comes first in each router.
func mergeIdentities(identities map[identityKey]*identity) []*router {
	sorted := slices.SortedFunc(maps.Values(identities), func(a, b *identity) int {
		if (a.protocol == nlri.Direct) != (b.protocol == nlri.Direct) {
			return falseFirst(a.protocol != nlri.Direct, b.protocol != nlri.Direct)
		}
		return a.compare(b.identityKey)
	})
	routers, byID := make([]*router, 0, len(sorted)), make(map[netip.Addr]*router, len(sorted))
	for _, id := range sorted {
		if id.id.IsPseudonode() {
			continue
		}
		v4, v6 := id.routerIDs()
		r := cmp.Or(byID[v4], byID[v6])
		if r == nil || slices.ContainsFunc(r.identities, func(o *identity) bool { return o.igp == id.igp && o.id != id.id }) {
			r = &router{}
			routers = append(routers, r)
		}
		r.identities = append(r.identities, id)
		for _, addr := range []netip.Addr{v4, v6} {
			if addr.IsValid() && byID[addr] == nil {
				byID[addr] = r
			}
		}
	}
	return routers
}

// adverts returns the router's well-formed adverts of one type, in order of preference.
func adverts[T nlri.Advert](r *router) (all []T) {
	for _, id := range r.identities {
		for _, f := range id.own {
			if a, ok := f.advert.(T); ok && f.err == nil {
				all = append(all, a)
			}
		}
	}
	return all
}

// loopbackOwners maps each prefix to the one router that originates it, or to nil if it is anycast.
func loopbackOwners(routers []*router) map[netip.Prefix]*router {
	owners := make(map[netip.Prefix]*router, len(routers))
	for _, r := range routers {
		for _, p := range adverts[*nlri.PrefixAdvert](r) {
			if owner, claimed := owners[p.Prefix]; !claimed {
				owners[p.Prefix] = r
			} else if owner != r {
				owners[p.Prefix] = nil
			}
		}
	}
	return owners
}

// describe returns the router's node with the overlay applied.
func (db *DB) describe(r *router, owners map[netip.Prefix]*router) *mpte.Node {
	n := &mpte.Node{}
	var msd, msd6 nlri.MSD
	for _, id := range r.identities {
		v4, v6 := id.routerIDs()
		n.RouterID, n.RouterID6 = cmp.Or(n.RouterID, v4), cmp.Or(n.RouterID6, v6)
		msd, msd6 = lower(msd, id.linkMSD), lower(msd6, id.linkMSD6)
	}
	n.RouterID = cmp.Or(n.RouterID, n.RouterID6)
	nodes := adverts[*nlri.NodeAdvert](r)
	for _, a := range nodes {
		n.Name, n.Overload = cmp.Or(n.Name, mpte.NodeID(a.Name)), n.Overload || a.Overload
		msd, msd6 = lower(msd, a.MSD), lower(msd6, a.MSD6)
		if len(n.SRGB) == 0 {
			n.SRGB = a.SRGB
		}
		if len(n.BSIDs) == 0 {
			n.BSIDs = a.SRLB
		}
		if a.Protocol == nlri.Direct {
			n.BGPID = a.Node.BGPID
		}
	}
	if len(nodes) == 0 {
		n.Unusable = r.whyUndescribed()
	}
	n.Name = cmp.Or(n.Name, r.fallbackName(n))
	r.addPrefixes(n, owners)
	r.addLocator(n, owners)

	// An advertised depth of 0 is not a gap for the overlay's defaults to fill.
	const none = -1
	if n.MSD, n.MSD6 = int(msd.Depth), int(msd6.Depth); msd.Known && n.MSD == 0 {
		n.MSD = none
	}
	db.overlay.ApplyNode(n)
	n.MSD = max(n.MSD, 0)
	if n.Locator.IsValid() && n.MSD6 == 0 && r.identities[0].protocol != nlri.Direct {
		n.MSD6 = 1 // one segment needs no SRH (RFC 9352 section 4.3)
	}
	return n
}

func (r *router) whyUndescribed() string {
	for _, id := range r.identities {
		for _, f := range id.own {
			if _, ok := f.advert.(*nlri.NodeAdvert); ok {
				return "its BGP-LS attribute is " + f.err.Error()
			}
		}
	}
	return "links or prefixes name it, but it has no node route"
}

func (r *router) fallbackName(n *mpte.Node) mpte.NodeID {
	if n.RouterID.IsValid() {
		return mpte.NodeID(n.RouterID.String())
	}
	return mpte.NodeID(r.identities[0].id.String())
}

// addPrefixes takes the Node SID from the router ID's prefix, or else from the
// lowest loopback. An anycast SID does not lead to one node, so it never serves.
func (r *router) addPrefixes(n *mpte.Node, owners map[netip.Prefix]*router) {
	prefixes := adverts[*nlri.PrefixAdvert](r)
	slices.SortStableFunc(prefixes, func(a, b *nlri.PrefixAdvert) int {
		own := hostPrefix(n.RouterID)
		return cmp.Or(falseFirst(a.Prefix != own, b.Prefix != own), a.Prefix.Compare(b.Prefix))
	})
	for _, p := range prefixes {
		if p.Locator {
			continue
		}
		n.Prefixes = append(n.Prefixes, p.Prefix)
		if n.SID == nil && owners[p.Prefix] == r && p.Prefix.IsSingleIP() && p.Topology == 0 {
			n.SID = p.SID
		}
	}
	n.Prefixes = slices.Compact(n.Prefixes)
}

// addLocator takes the first locator of the router's own, preferring one that holds an End SID.
func (r *router) addLocator(n *mpte.Node, owners map[netip.Prefix]*router) {
	for _, p := range adverts[*nlri.PrefixAdvert](r) {
		if !p.Locator || owners[p.Prefix] != r {
			continue
		}
		n.Locator = cmp.Or(n.Locator, p.Prefix)
		for _, s := range adverts[*nlri.SIDAdvert](r) {
			if s.End && p.Prefix.Contains(s.SID) {
				n.Locator, n.End = p.Prefix, s.SID
				return
			}
		}
	}
}

// nameRouters makes names unique. No router keeps a contested name, since an
// operator who typed it could mean either.
func (db *DB) nameRouters(routers []*router) {
	claims := make(map[mpte.NodeID]int, len(routers))
	for _, r := range routers {
		claims[r.node.Name]++
	}
	for _, r := range routers {
		wanted := r.node.Name
		if claims[wanted] < 2 {
			continue
		}
		base := r.fallbackName(r.node)
		name := base
		for i := 2; claims[name] > 0; i++ {
			name = mpte.NodeID(fmt.Sprintf("%s~%d", base, i))
		}
		claims[name], r.node.Name = 1, name
		db.problem(r.node, "another node is also named %q", wanted)
	}
}

// checkRouters withholds what cannot be trusted to lead to one node.
func (db *DB) checkRouters(routers []*router) {
	type sid struct {
		igp
		index mpte.SIDIndex
	}
	headends, sids := make(map[netip.Addr]int, len(routers)), make(map[sid]int, len(routers))
	for _, r := range routers {
		headends[r.node.Headend().BGPID]++
		for _, id := range r.identities {
			if r.node.SID != nil {
				sids[sid{id.igp, r.node.SID.Index}]++
			}
		}
	}
	for _, r := range routers {
		n := r.node
		switch id := n.Headend().BGPID; {
		case n.Unusable != "" || n.Incapable:
		case !id.Is4():
			n.Incapable = true
			db.problem(n, "it cannot hold a policy without an IPv4 router ID; give its router-id or bgp-id in the network file")
		case headends[id] > 1:
			n.Incapable = true
			db.problem(n, "it cannot hold a policy while another node also has the identifier %s", id)
		}
		if n.SID == nil {
			continue
		}
		own := map[igp]int{}
		for _, id := range r.identities {
			own[id.igp]++
		}
		if slices.ContainsFunc(r.identities, func(id *identity) bool { return sids[sid{id.igp, n.SID.Index}] > own[id.igp] }) {
			db.problem(n, "its Node SID is not used, since another node also has index %d", n.SID.Index)
			n.SID = nil
		}
	}
}

func (db *DB) problem(n *mpte.Node, format string, args ...any) {
	db.nodeProblems = append(db.nodeProblems, Problem{"node " + string(n.Name), fmt.Sprintf(format, args...)})
}
