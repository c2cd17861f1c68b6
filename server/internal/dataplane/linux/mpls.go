//go:build linux

package linux

import (
	"errors"
	"fmt"
	"hash/fnv"
	"net/netip"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/mpte-sr/gobgp-mpte/mpte"
)

// The kernel's MPLS hash has no seed: it sees only labels and IP addresses. Two
// junctions in a row with the same BSID would choose alike, and the second
// would use a part of its lists. So a BSID with several ways out is swapped for
// a private label that differs between nodes, and is looked up again:
//
//	15000 as to 93417 dev lo
//	93417 nexthop as to 15000 via ... nexthop as to 15000 via ... nexthop ...

const ipv6ExplicitNull mpte.Label = 2

// labelBranches replaces a list's first label by what the kernel would swap it for.
func labelBranches(branches []branch, first []nextHop, list mpte.WeightedList, position int) []branch {
	for _, h := range first {
		labels := slices.Clone(h.labels)
		for _, sid := range list.SIDs[1:] {
			labels = append(labels, sid.Label)
		}
		out := nextHop{device: h.device, via: h.via, labels: labels}
		branches = addBranch(branches, out, float64(list.Weight)/float64(len(first)), position)
	}
	return branches
}

// labelSlots returns how many hops a label route can have. The kernel keeps a
// route in 4096 bytes, and lists it only if it fits in a little less than a page.
func labelSlots(branches []branch) int {
	const most, routeBytes, messageBytes = 100, 4000, 3600
	labels, via, message := 0, 0, 0
	for _, b := range branches {
		labels, via = max(labels, len(b.labels)), max(via, b.via.BitLen()/8)
		message = max(message, unix.SizeofRtNexthop+len(encodeHop(unix.AF_MPLS, b.nextHop)))
	}
	align := func(n int) int { return (n + 7) &^ 7 }
	return min(most, routeBytes/(align(16+4*labels)+align(via)), messageBytes/message)
}

// bindLabel installs a BSID.
func (u *update) bindLabel(bsid mpte.Label, branches []branch) error {
	slots := labelSlots(branches)
	if len(branches) > slots {
		return fmt.Errorf("its lists have %d next hops, and a kernel label route holds %d: lower max-lists for this node", len(branches), slots)
	}
	var hops []nextHop
	for _, h := range weigh(branches, slots) {
		repeats := h.weight
		h.weight = 1
		hops = append(hops, slices.Repeat([]nextHop{h}, repeats)...)
	}
	// Once it has a private label a BSID keeps it, since packets may be on their way to it.
	private, ok := u.privateLabelOf(u.table.routes[labelKey(bsid)])
	if !ok && len(hops) == 1 {
		return u.put(labelKey(bsid), hops)
	}
	if !ok || u.view.holds(mpte.SID{Label: private}) {
		if private, ok = u.freePrivateLabel(bsid); !ok {
			return errors.New("no private label is free: widen linux.private-labels")
		}
	}
	if err := u.put(labelKey(private), hops); err != nil {
		return err
	}
	return u.put(labelKey(bsid), []nextHop{{device: loopback, labels: []mpte.Label{private}}})
}

// privateLabelOf returns the label that a BSID's route swaps to, if it is such a route.
func (p *Plane) privateLabelOf(r route) (mpte.Label, bool) {
	if len(r.hops) == 1 && r.hops[0].device == loopback && len(r.hops[0].labels) == 1 {
		return r.hops[0].labels[0], p.config.isPrivate(r.hops[0].labels[0])
	}
	return 0, false
}

func (u *update) freePrivateLabel(bsid mpte.Label) (mpte.Label, bool) {
	hash := fnv.New32a()
	fmt.Fprint(hash, u.config.RouterID, bsid)
	labels := u.config.PrivateLabels
	start := int(hash.Sum32() % uint32(labels.Size()))
	for i := range labels.Size() {
		label := labels.First + mpte.Label((start+i)%labels.Size())
		if _, ours := u.table.routes[labelKey(label)]; !ours && !u.view.holds(mpte.SID{Label: label}) {
			return label, true
		}
	}
	return 0, false
}

// overIPv4 makes hops with IPv4 gateways fit an IPv6 route. The kernel takes a
// mapped gateway only for labelled packets (RFC 4798).
func overIPv4(hops []nextHop) []nextHop {
	hops = slices.Clone(hops)
	for i := range hops {
		if h := &hops[i]; h.via.Is4() {
			h.via = netip.AddrFrom16(h.via.As16())
			if len(h.labels) == 0 {
				h.labels = []mpte.Label{ipv6ExplicitNull}
			}
		}
	}
	return hops
}
