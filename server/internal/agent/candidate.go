package agent

import (
	"cmp"
	"net/netip"
	"slices"

	"github.com/mpte-sr/gobgp-mpte/mpte"
)

// version is what one SR Policy route said at one time.
type version struct {
	mpte.CandidatePath
	originator mpte.Originator
	generation uint32 // of the controller's state; 0 if the route has none
	serial     uint64 // in order of first arrival
}

func (v *version) equal(o *version) bool {
	return v.Preference == o.Preference && v.BSID == o.BSID && v.SpecifiedBSIDOnly == o.SpecifiedBSIDOnly &&
		v.originator == o.originator && v.generation == o.generation && slices.EqualFunc(v.Lists, o.Lists, sameList)
}

// remembered is how many updates a reflector may lag and still be known to lag.
const remembered = 16

// candidate is one NLRI. Every reflector relays the same updates, each at its
// own pace, so the copy in use is the newest and not the last to arrive: going
// back could point traffic at a junction that has since been removed.
type candidate struct {
	*version // nil once no peer has it
	copies   map[netip.Addr]*version
	history  []*version

	examined *version
	lists    []list // one for each of examined.Lists

	eligible    bool // nothing but its lists can keep it out of use
	valid       bool
	unavailable bool // its BSID is taken
	refused     bool // by the data plane
	reported    *mpte.Report
}

func (c *candidate) put(peer netip.Addr, v *version) {
	var since uint64
	if held := c.copies[peer]; held != nil {
		if held.equal(v) {
			return
		}
		since = held.serial
	}
	if i := slices.IndexFunc(c.history, func(h *version) bool { return h.serial > since && h.equal(v) }); i >= 0 {
		v = c.history[i]
	} else {
		if v.serial = 1; len(c.history) > 0 {
			v.serial += c.history[len(c.history)-1].serial
		}
		c.history = append(c.history[max(0, len(c.history)-remembered):], v)
	}
	c.copies[peer] = v
	c.takeNewest()
}

func (c *candidate) takeNewest() {
	var newest *version
	for _, v := range c.copies {
		if newest == nil || cmp.Or(cmp.Compare(v.generation, newest.generation), cmp.Compare(v.serial, newest.serial)) > 0 {
			newest = v
		}
	}
	if newest != c.version {
		c.version, c.refused = newest, false
	}
}

// rank puts the better path first (RFC 9256 section 2.9).
func rank(a, b *candidate) int {
	x, y := as128(a.originator.Address), as128(b.originator.Address)
	return cmp.Or(
		cmp.Compare(b.Preference, a.Preference),
		cmp.Compare(a.originator.ASN, b.originator.ASN),
		slices.Compare(x[:], y[:]),
		cmp.Compare(b.Distinguisher, a.Distinguisher),
	)
}

// as128 puts an IPv4 address in the lowest 32 bits (RFC 9256 section 2.4).
func as128(addr netip.Addr) (bits [16]byte) {
	copy(bits[len(bits)-addr.BitLen()/8:], addr.AsSlice())
	return bits
}

func (v *version) isSRv6() bool {
	for _, l := range v.Lists {
		if len(l.SIDs) > 0 && !v.BSID.IsValid() {
			return l.SIDs[0].IsSRv6()
		}
	}
	return v.BSID.IsSRv6()
}

// wellFormed is the part of RFC 9256 section 5.1 that does not depend on the network.
func (v *version) wellFormed(l mpte.WeightedList) bool {
	srv6 := v.isSRv6()
	return l.Weight > 0 && len(l.SIDs) > 0 && !slices.ContainsFunc(l.SIDs, func(s mpte.SID) bool { return s.IsSRv6() != srv6 })
}
