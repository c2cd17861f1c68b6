package nlri

import (
	"net/netip"
	"slices"

	"github.com/mpte-sr/gobgp-mpte/mpte"
)

// Extended community types and subtypes (RFC 4360, RFC 5668, RFC 9012).
const (
	communitySize      = 8
	typeIPv4Specific   = 0x01
	typeFourOctetAS    = 0x02
	typeOpaque         = 0x03
	subtypeRouteTarget = 0x02
	subtypeRouteOrigin = 0x03
	subtypeColor       = 0x0b
)

type community = [communitySize]byte

// Target is a Route Target extended community.
type Target [communitySize]byte

// HeadendTarget returns the target bgpID:0, which addresses an SR Policy to a
// headend. bgpID must be an IPv4 address.
func HeadendTarget(bgpID netip.Addr) Target { return addressCommunity(subtypeRouteTarget, bgpID) }

func addressCommunity(subtype byte, addr netip.Addr) community {
	c := community{typeIPv4Specific, subtype}
	copy(c[2:6], addr.AsSlice())
	return c
}

func (r Route) communities() []community {
	value, _ := r.Attribute(attrExtendedCommunities)
	var all []community
	for ; len(value) >= communitySize; value = value[communitySize:] {
		all = append(all, community(value))
	}
	return all
}

// withCommunity returns r with c, leaving the original's slices untouched.
func (r Route) withCommunity(c community) Route {
	if slices.Contains(r.communities(), c) {
		return r
	}
	r.Attributes = slices.Clone(r.Attributes)
	for i, a := range r.Attributes {
		if a.Type == attrExtendedCommunities {
			r.Attributes[i].Value = slices.Concat(a.Value, c[:])
			return r
		}
	}
	r.Attributes = append(r.Attributes, Attribute{flagOptional | flagTransitive, attrExtendedCommunities, c[:]})
	sortAttributes(r.Attributes)
	return r
}

// Targets returns r's route targets, of every form.
func (r Route) Targets() []Target {
	var targets []Target
	for _, c := range r.communities() {
		if c[0] <= typeFourOctetAS && c[1] == subtypeRouteTarget {
			targets = append(targets, c)
		}
	}
	return targets
}

// WithTargets returns a copy of r that carries targets besides its own.
func (r Route) WithTargets(targets ...Target) Route {
	for _, t := range targets {
		r = r.withCommunity(t)
	}
	return r
}

// Membership returns the route that asks for routes carrying target (RFC 4684 section 4).
func Membership(origin mpte.ASN, target Target) Route {
	const bits = 96
	return Route{Key: Key{Family: RouteTarget, NLRI: string(slices.Concat([]byte{bits}, bytes32(origin), target[:]))}}
}

// DefaultMembership returns the route that asks for every route.
func DefaultMembership() Route { return Route{Key: Key{Family: RouteTarget, NLRI: "\x00"}} }
