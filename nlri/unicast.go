package nlri

import (
	"cmp"
	"net/netip"
	"slices"

	"github.com/mpte-sr/gobgp-mpte/mpte"
)

// SteeringColor is a Color extended community (RFC 9830 section 3).
type SteeringColor struct {
	Color mpte.Color
	// ColorOnly is the CO bits: 0 matches a policy whose endpoint is the next
	// hop, 1 also one with a null endpoint, 2 also any (RFC 9256 section 8.8.1).
	ColorOnly uint8
}

const colorOnlyShift = 6

// DecodePrefix reads the NLRI of a unicast route.
func DecodePrefix(key Key) (netip.Prefix, error) {
	prefix, ok := readPrefixField([]byte(key.NLRI), key.Family == IPv6Unicast)
	if !ok || key.Family != IPv4Unicast && key.Family != IPv6Unicast {
		return netip.Prefix{}, malformed("%s NLRI %x is not a unicast prefix", key.Family, key.NLRI)
	}
	return prefix, nil
}

// DecodeUnicast returns a unicast route's prefix and its colours, highest
// first, which is the order to try them in (RFC 9256 section 8.4.1).
func DecodeUnicast(r Route) (netip.Prefix, []SteeringColor, error) {
	prefix, err := DecodePrefix(r.Key)
	if err != nil {
		return netip.Prefix{}, nil, err
	}
	var colors []SteeringColor
	for _, c := range r.communities() {
		if c[0] == typeOpaque && c[1] == subtypeColor {
			// The reserved value 3 is read as 0.
			colors = append(colors, SteeringColor{Color: mpte.Color(number(c[4:])), ColorOnly: (c[2] >> colorOnlyShift) % 3})
		}
	}
	slices.SortStableFunc(colors, func(a, b SteeringColor) int { return cmp.Compare(b.Color, a.Color) })
	return prefix, colors, nil
}

// EncodeUnicast returns a unicast route with Color communities.
func EncodeUnicast(prefix netip.Prefix, nextHop netip.Addr, colors ...SteeringColor) Route {
	r := Route{Key: Key{Family: IPv4Unicast, NLRI: string(prefixField(prefix))}, NextHop: nextHop}
	if prefix.Addr().Is6() {
		r.Family = IPv6Unicast
	}
	for _, color := range colors {
		c := community{typeOpaque, subtypeColor, color.ColorOnly << colorOnlyShift}
		be.PutUint32(c[4:], uint32(color.Color))
		r = r.withCommunity(c)
	}
	return r
}
