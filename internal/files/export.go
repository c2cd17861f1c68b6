package files

import (
	"maps"
	"net/netip"
	"slices"
	"strconv"

	"github.com/mpte-sr/gobgp-mpte/internal/yamlfile"
	"github.com/mpte-sr/gobgp-mpte/mpte"
)

// FormatNetwork returns a network file that reads back as t. It spells out
// every identifier, so that editing the file renumbers nothing. A learnt network
// may have router IDs and Node SIDs that a file may not: those are written as none.
func FormatNetwork(t *mpte.Topology) []byte {
	var f networkFile
	if len(t.Affinities()) > 0 {
		f.Affinities = t.Affinities()
	}
	for _, n := range withoutClashes(t.Nodes()) {
		f.Nodes = append(f.Nodes, entryOfNode(&n))
	}
	names := affinityNames(t)
	for _, l := range t.Links() {
		back := t.Link(mpte.LinkID{Name: l.Name, From: l.To})
		if back == nil || l.From < l.To {
			f.Links = append(f.Links, entryOfLink(l, back, names))
		}
	}
	return yamlfile.Format(f)
}

// withoutClashes returns nodes less the router IDs and Node SIDs that several usable
// ones have, and less a Node SID that is past its node's SRGB.
func withoutClashes(nodes []*mpte.Node) []mpte.Node {
	ids, sids := map[netip.Addr]int{}, map[mpte.SIDIndex]int{}
	for _, n := range nodes {
		if n.Unusable != "" {
			continue
		}
		if ids[n.RouterID]++; n.RouterID6 != n.RouterID {
			ids[n.RouterID6]++
		}
		if n.SID != nil {
			sids[n.SID.Index]++
		}
	}
	copies := make([]mpte.Node, len(nodes))
	for i, original := range nodes {
		n := &copies[i]
		if *n = *original; n.Unusable != "" {
			continue
		}
		for _, id := range []*netip.Addr{&n.RouterID, &n.RouterID6} {
			if ids[*id] > 1 {
				*id = netip.Addr{}
			}
		}
		if n.SID != nil && (sids[n.SID.Index] > 1 || int(n.SID.Index) >= n.SRGB.Size()) {
			n.SID = nil
		}
	}
	return copies
}

// limitsOf returns the keys of n that no routing protocol carries.
func limitsOf(n *mpte.Node) sharedKeys {
	var base mpte.Node
	limits := profiles[profile(n.Profile)]
	limits.apply(&base)
	return sharedKeys{
		Profile:      profile(n.Profile),
		Confirm:      given(n.Confirm, base.Confirm),
		MaxLists:     given(uint16(n.MaxLists), uint16(base.MaxLists)),
		MaxWeightSum: given(n.MaxWeightSum, base.MaxWeightSum),
		Capable:      given(!n.Incapable, true),
	}
}

func entryOfNode(n *mpte.Node) nodeEntry {
	base, limits := defaultNode(), profiles[profile(n.Profile)]
	limits.apply(&base)
	e := nodeEntry{
		Name:       n.Name,
		RouterID:   new(unlessZero(n.RouterID)),
		BGPID:      given(n.BGPID, netip.Addr{}),
		Loopbacks:  given(n.Prefixes, []netip.Prefix{hostPrefix(n.RouterID)}),
		SID:        &orNone[mpte.SIDIndex]{},
		Locator:    new(unlessZero(n.Locator)),
		sharedKeys: limitsOf(n),
		Unusable:   n.Unusable,
	}
	if n.RouterID6.IsValid() || n.Locator.IsValid() || n.RouterID.Is6() {
		e.RouterID6 = new(unlessZero(n.RouterID6))
	}
	if n.End.IsValid() || n.Locator.IsValid() {
		e.End = new(unlessZero(n.End))
	}
	if n.SID != nil {
		e.SID, e.NoPHP = &orNone[mpte.SIDIndex]{n.SID.Index, true}, given(n.SID.NoPHP, false)
	}
	e.SRGB, e.BSIDs = (*labelBlock)(given(n.SRGB, base.SRGB)), (*labelBlock)(given(n.BSIDs, base.BSIDs))
	e.MSD, e.MSD6 = given(uint8(n.MSD), uint8(base.MSD)), given(uint8(n.MSD6), uint8(base.MSD6))
	e.Overload = given(n.Overload, false)
	return e
}

func entryOfLink(l, back *mpte.Link, names map[mpte.AffinityBit]mpte.Affinity) linkEntry {
	e := linkEntry{Name: l.Name, From: l.From, To: l.To, OneWay: back == nil, directionKeys: differences(l, &mpte.Link{}, names)}
	e.Metric = new(uint32(l.Metric))
	if back == nil {
		back = &mpte.Link{Local: l.Remote}
	} else {
		e.Reverse = given(differences(back, l, names), directionKeys{})
	}
	e.AdjSIDs, e.EndX = endsOf(l.AdjSID, back.AdjSID), endsOf(l.EndX, back.EndX)
	if l.ProtectedAdjSID != 0 || back.ProtectedAdjSID != 0 {
		e.ProtectedAdjSIDs = endsOf(l.ProtectedAdjSID, back.ProtectedAdjSID)
	}
	if l.Local.IsValid() || back.Local.IsValid() {
		e.Addresses = endsOf(l.Local, back.Local)
	}
	return e
}

// differences returns the keys that turn base into l.
func differences(l, base *mpte.Link, names map[mpte.AffinityBit]mpte.Affinity) directionKeys {
	k := directionKeys{
		Metric:    given(uint32(l.Metric), uint32(base.Metric)),
		TEMetric:  given(uint32(l.TEMetric), uint32(base.TEMetric)),
		Delay:     given(l.Delay, base.Delay),
		Bandwidth: given(bandwidth(l.Bandwidth), bandwidth(base.Bandwidth)),
		SRLGs:     given(l.SRLGs, base.SRLGs),
		Areas:     given(l.Areas, base.Areas),
		LAN:       given(l.LAN, base.LAN),
		Unusable:  given(l.Unusable, base.Unusable),
	}
	if l.Metric6 != base.Metric6 {
		k.Metric6 = &orNone[uint32]{uint32(l.Metric6), l.Metric6 != mpte.Unbounded}
	}
	if k.Metric != nil && l.Unusable != "" {
		k.Unusable = &l.Unusable // it excuses a metric that is out of range
	}
	if !slices.Equal(l.Affinities, base.Affinities) {
		k.Affinities = &[]mpte.Affinity{}
		for _, bit := range l.Affinities {
			name, ok := names[bit]
			if !ok {
				name = mpte.Affinity(strconv.Itoa(int(bit)))
			}
			*k.Affinities = append(*k.Affinities, name)
		}
	}
	return k
}

func affinityNames(t *mpte.Topology) map[mpte.AffinityBit]mpte.Affinity {
	names := map[mpte.AffinityBit]mpte.Affinity{}
	for _, name := range slices.Backward(slices.Sorted(maps.Keys(t.Affinities()))) {
		names[t.Affinities()[name]] = name
	}
	return names
}
