package nlri

import (
	"math"
	"net/netip"
	"slices"

	"github.com/mpte-sr/gobgp-mpte/mpte"
)

const (
	// A generation is counted down from firstMED. The highest value is left out,
	// as some routers take it for infinity, and so is the lower half, so that a
	// MED that a routing policy set is not read as one.
	firstMED = math.MaxUint32 - 1
	lastMED  = 1 << 31
)

// WithGeneration returns a copy of r that BGP prefers to the same route of any
// lower generation, by its MULTI_EXIT_DISC (RFC 4271 section 9.1.2.2).
// generation must be below 2^31-1.
func (r Route) WithGeneration(generation uint32) Route {
	others := slices.DeleteFunc(slices.Clone(r.Attributes), func(a Attribute) bool { return a.Type == attrMED })
	others = append(others, Attribute{flagOptional, attrMED, bytes32(firstMED - generation)})
	sortAttributes(others)
	r.Attributes = others
	return r
}

// Generation is the inverse of WithGeneration. It returns 0 and false for a route that has none.
func (r Route) Generation() (uint32, bool) {
	med, _ := r.Attribute(attrMED)
	if len(med) != 4 || be.Uint32(med) < lastMED || be.Uint32(med) > firstMED {
		return 0, false
	}
	return firstMED - be.Uint32(med), true
}

// EncodeTombstone returns a route that takes the place of a policy, and so keeps
// a reflector from choosing an older copy of it. Its route target names the dummy address
// of RFC 7600, which is no router's, so a headend that gets it removes the
// candidate path (RFC 9830 section 4.2.2).
func EncodeTombstone(key mpte.PathKey, origin mpte.Originator) (Route, error) {
	// It has a list, as a speaker may expect one. Weight 0 makes it invalid (RFC 9256 section 5.1).
	const unusedLabel = mpte.MaxLabel
	return EncodePolicy(mpte.CandidatePath{
		PathKey: key, Headend: netip.AddrFrom4([4]byte{192, 0, 0, 8}),
		Lists: []mpte.WeightedList{{SIDs: []mpte.SID{{Label: unusedLabel}}}},
	}, origin)
}
