package lsdb

import (
	"cmp"
	"net/netip"
	"slices"

	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/nlri"
)

const (
	oneWay    = "the reverse direction is not advertised"
	maxMetric = 1<<24 - 1
)

// ends tells a link from its parallels. Side 0 is the router whose name sorts first.
type ends struct {
	side [2]nlri.LinkEnd
	lan  nlri.IGPID
	// igp numbered the IDs, and firm is set if they are part of the link's key.
	igp  igp
	firm bool
}

func (e ends) compare(o ends) int {
	order := cmp.Compare(e.lan, o.lan)
	for i, a := range e.side {
		b := o.side[i]
		order = cmp.Or(order, a.Addr.Compare(b.Addr), a.Addr6.Compare(b.Addr6), cmp.Compare(a.ID, b.ID))
	}
	return order
}

func (e ends) bare() bool { return e.side == [2]nlri.LinkEnd{} && e.lan == "" }

// evidence gathers what the fields that two descriptions both have say.
type evidence struct{ same, different bool }

func weigh[T comparable](e *evidence, a, b T) {
	var unknown T
	if a != unknown && b != unknown {
		e.same, e.different = e.same || a == b, e.different || a != b
	}
}

// match says whether two descriptions are surely of one link, or surely of two.
func (e ends) match(o ends) evidence {
	var addresses, ids evidence
	for i, a := range e.side {
		weigh(&addresses, a.Addr, o.side[i].Addr)
		weigh(&addresses, a.Addr6, o.side[i].Addr6)
		weigh(&ids, a.ID, o.side[i].ID)
	}
	switch {
	case addresses.different, ids.different && e.firm && o.firm && e.igp == o.igp:
		return evidence{different: true}
	case addresses.same:
		return evidence{same: true}
	case e.lan != "" && o.lan != "":
		return evidence{same: e.lan == o.lan, different: e.lan != o.lan}
	}
	return evidence{same: ids.same && !ids.different || e.bare() && o.bare(), different: ids.different && e.igp == o.igp}
}

// half is one direction between two routers, in one area.
type half struct {
	*arc   // on a LAN, the one towards the pseudonode
	target *identity
	from   int // the side that it leaves
	ends   ends
}

// halvesOf returns every half that leaves or reaches r, by the name of the other router.
func halvesOf(r *router, wanted func(other mpte.NodeID) bool) map[mpte.NodeID][]half {
	halves := map[mpte.NodeID][]half{}
	add := func(a *arc, target *identity) {
		other := target.name
		if other == r.node.Name {
			other = a.from.name
		}
		if other != r.node.Name && wanted(other) {
			halves[other] = append(halves[other], newHalf(a, target))
		}
	}
	cross := func(onto, off *arc) {
		in := areaOf(onto.Source)
		// A router with two ports on a LAN is counted once.
		if between(onto.from, onto.to, in) == onto && between(off.from, off.to, in) == off {
			add(onto, off.to)
		}
	}
	for _, id := range r.identities {
		for _, a := range id.out {
			if !a.to.id.IsPseudonode() {
				add(a, a.to)
				continue
			}
			for _, off := range a.to.out {
				cross(a, off)
			}
		}
		for _, a := range id.in {
			if !a.from.id.IsPseudonode() {
				add(a, id)
				continue
			}
			for _, onto := range a.from.in {
				cross(onto, a)
			}
		}
	}
	return halves
}

func newHalf(a *arc, target *identity) half {
	h := half{arc: a, target: target, ends: ends{igp: a.from.igp, firm: !a.IDsInAttribute}}
	if a.from.name > target.name {
		h.from = 1
	}
	remote := a.Remote
	if a.to != target {
		h.ends.lan, remote = a.to.id, nlri.LinkEnd{}
		if back := between(target, a.to, areaOf(a.Source)); back != nil {
			remote = back.Local
		}
	}
	h.ends.side[h.from], h.ends.side[1-h.from] = a.Local, remote
	return h
}

// preference puts first the half whose values win: well-formed, in the default
// topology, from an IGP, and level 1 before level 2, as IS-IS routes.
func preference(a, b half) int {
	return cmp.Or(falseFirst(a.err != nil, b.err != nil), cmp.Compare(a.Topology, b.Topology),
		falseFirst(!areaOf(a.Source).learnt(), !areaOf(b.Source).learnt()), cmp.Compare(a.key, b.key))
}

// bundle is the halves of one physical link, in order of preference.
type bundle []half

func (b bundle) match(e ends) (all evidence) {
	for _, h := range b {
		m := h.ends.match(e)
		all.same, all.different = all.same || m.same, all.different || m.different
	}
	return all
}

func (b bundle) is(e ends) bool { return b.match(e) == evidence{same: true} }

func (b bundle) hasReverse(h half) bool {
	return slices.ContainsFunc(b, func(o half) bool { return o.from != h.from && areaOf(o.Source) == areaOf(h.Source) })
}

// bundles sorts the halves between two routers into links. Another topology's
// view that fits none of the default topology's links is not more capacity.
func bundles(halves []half) (all []bundle, unplaced bundle) {
	slices.SortFunc(halves, preference)
	for _, h := range halves {
		if i := slices.IndexFunc(all, func(b bundle) bool { return b.is(h.ends) }); i >= 0 {
			all[i] = append(all[i], h)
		} else {
			all = append(all, bundle{h})
		}
	}
	if len(all) == 2 && all[0].couldBe(all[1]) {
		return []bundle{halves}, nil
	}
	if len(all) > 0 && all[0][0].Topology == 0 {
		all = slices.DeleteFunc(all, func(b bundle) bool {
			if b[0].Topology != 0 {
				unplaced = append(unplaced, b...)
			}
			return b[0].Topology != 0
		})
	}
	return all, unplaced
}

// couldBe reports whether the only two bundles between a pair of routers are two
// views of one link that have no descriptor in common, such as its IPv4 and IPv6 ones.
func (b bundle) couldBe(other bundle) bool {
	for _, x := range b {
		for _, y := range other {
			sameView := x.ends.igp == y.ends.igp && x.Topology == y.Topology
			reverse := x.from != y.from && (x.ends.bare() || y.ends.bare())
			if x.ends.match(y.ends).different || sameView && !reverse {
				return false
			}
		}
	}
	return true
}

// label is the name in TLV 1098, if the directions do not disagree.
func (b bundle) label() (name mpte.LinkName, bothWays bool) {
	var names [2]string
	var present [2]bool
	for _, h := range b {
		names[h.from] = cmp.Or(names[h.from], h.Name)
		present[h.from] = present[h.from] || h.err == nil
	}
	if bothWays = present[0] && present[1]; bothWays && names[0] != names[1] {
		return "", true
	}
	return mpte.LinkName(cmp.Or(names[0], names[1])), bothWays
}

// direction merges the halves that leave one side into a nameless link, or returns nil if there are none.
func (b bundle) direction(from int, in layout, unplaced bundle) *mpte.Link {
	var oneSided, twoSided []half
	for _, h := range b {
		switch {
		case h.from != from:
		case b.hasReverse(h):
			twoSided = append(twoSided, h)
		default:
			oneSided = append(oneSided, h)
		}
	}
	l := &mpte.Link{}
	halves := slices.Concat(twoSided, oneSided)
	switch {
	case len(halves) == 0:
		return nil
	case len(twoSided) == 0:
		l.Unusable = oneWay
	case halves[0].err != nil:
		l.Unusable = "its BGP-LS attribute is " + halves[0].err.Error()
	}
	l.From, l.To = halves[0].arc.from.name, halves[0].target.name
	for _, h := range halves {
		h.fill(l)
	}
	l.AdjSID, l.ProtectedAdjSID, l.EndX = chooseSIDs(halves)
	in.setIPv6Metric(l, in.ipv6Metric(l, from, b, unplaced))
	for _, h := range twoSided {
		if a := areaOf(h.Source); a.topology == twoSided[0].Topology && (a.learnt() && in.severalAreas || !a.learnt() && a.hasID) {
			l.Areas = append(l.Areas, a.name())
		}
	}
	slices.Sort(l.Areas)
	l.Areas = slices.Compact(l.Areas)
	return l
}

// fill gives l the values that it still lacks.
func (h half) fill(l *mpte.Link) {
	l.Metric, l.TEMetric = cmp.Or(l.Metric, h.Metric), cmp.Or(l.TEMetric, h.TEMetric)
	l.Delay, l.Bandwidth = cmp.Or(l.Delay, h.Delay), cmp.Or(l.Bandwidth, h.Bandwidth)
	if l.Affinities == nil {
		l.Affinities = h.Affinities
	}
	if l.SRLGs == nil {
		l.SRLGs = h.SRLGs
	}
	local, remote := h.ends.side[h.from], h.ends.side[1-h.from]
	l.Local, l.Remote = cmp.Or(l.Local, local.Addr, local.Addr6), cmp.Or(l.Remote, remote.Addr, remote.Addr6)
	l.LAN = cmp.Or(l.LAN, h.ends.lan.String())
}

// leadsTo reports whether a SID of the half's advert leads to its target. On an
// OSPF LAN, the plain Adj-SID is the designated router's (RFC 8665 section 7.4.2).
func (h half) leadsTo(s nlri.AdjacencySID) bool {
	if h.ends.lan == "" || s.Neighbor != "" {
		return s.Neighbor == "" || s.Neighbor == h.target.id
	}
	return h.Protocol.IsOSPF() && h.ends.lan[:4] == h.target.id
}

// chooseSIDs prefers IPv4 to IPv6, unprotected to protected, and then the lowest.
// A set's SID may leave by another link, so it is never chosen.
func chooseSIDs(halves []half) (label, protected mpte.Label, endX netip.Addr) {
	var sids []nlri.AdjacencySID
	for _, h := range halves {
		for _, s := range h.SIDs {
			if !s.Set && h.leadsTo(s) {
				sids = append(sids, s)
			}
		}
	}
	slices.SortFunc(sids, func(a, b nlri.AdjacencySID) int {
		return cmp.Or(falseFirst(a.IPv6, b.IPv6), falseFirst(a.Protected, b.Protected), a.SID.Compare(b.SID))
	})
	for _, s := range sids {
		label, endX = cmp.Or(label, s.SID.Label), cmp.Or(endX, s.SID.Addr)
		if s.Protected {
			protected = cmp.Or(protected, s.SID.Label)
		}
	}
	return label, protected, endX
}
