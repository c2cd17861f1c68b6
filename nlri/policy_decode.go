package nlri

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"github.com/mpte-sr/gobgp-mpte/mpte"
)

var (
	// ErrUnusable is wrapped by errors about a valid SR Policy route that the
	// receiver must not use (RFC 9830 section 4.2.2).
	ErrUnusable = errors.New("unusable")
	// ErrOtherHeadend is the everyday case of ErrUnusable, behind a reflector that floods.
	ErrOtherHeadend = fmt.Errorf("%w: no route target names this headend", ErrUnusable)
)

const (
	noAdvertise = 0xffffff02
	// Sub-TLVs up to this one are RFC 9012's, and mean nothing to an SR Policy (RFC 9830 section 2.3).
	lastGenericSub = 11
)

// subSizes holds the lengths allowed to the fixed-size sub-TLVs of a policy.
var subSizes = map[uint8][]int{
	subPreference: {6}, subBSID: {2, 6, 18}, subSRv6BSID: {18, 26}, subENLP: {3}, subPriority: {2},
}

// DecodePolicyKey reads the NLRI of an SR Policy route.
func DecodePolicyKey(key Key) (mpte.PathKey, error) {
	b := []byte(key.NLRI)
	sized := key.Family == SRPolicy4 && len(b) == 13 || key.Family == SRPolicy6 && len(b) == 25
	if !sized || int(b[0]) != 8*(len(b)-1) {
		return mpte.PathKey{}, malformed("%s NLRI %x is not an SR Policy", key.Family, b)
	}
	return mpte.PathKey{Distinguisher: mpte.Distinguisher(number(b[1:5])), Color: mpte.Color(number(b[5:9])), Endpoint: address(b[9:])}, nil
}

// DecodePolicy reads a route that peer sent to the headend whose BGP identifier
// is self. A zero self accepts any headend's routes.
//
// An error wraps ErrMalformed or ErrUnusable; either way an earlier path of the
// same key must be removed, and the path returned holds that key if it could be
// read. Lists come as they were sent: those that are empty, have weight 0 or mix
// data planes are for the headend to find invalid (RFC 9256 section 5.1).
func DecodePolicy(r Route, self netip.Addr, peer mpte.Originator) (mpte.CandidatePath, mpte.Originator, error) {
	key, err := DecodePolicyKey(r.Key)
	if err != nil {
		return mpte.CandidatePath{}, mpte.Originator{}, err
	}
	d := policyDecoder{path: mpte.CandidatePath{PathKey: key, Preference: mpte.DefaultPreference}}
	var targetErr error
	d.path.Headend, targetErr = r.headend(self)
	if err := cmp.Or(d.decode(r), targetErr, d.unsupported); err != nil {
		return mpte.CandidatePath{PathKey: key}, r.originator(peer), err
	}
	return d.path, r.originator(peer), nil
}

// headend applies the targeting rules of RFC 9830 sections 4.2.1 and 4.2.2.
func (r Route) headend(self netip.Addr) (netip.Addr, error) {
	targets, addressed := r.Targets(), false
	for _, t := range targets {
		if t[0] != typeIPv4Specific {
			continue
		}
		if addr := address(t[2:6]); addr == self || !self.IsValid() {
			return addr, nil
		}
		addressed = true
	}
	direct := false
	communities, _ := r.Attribute(attrCommunities)
	for c := range slices.Chunk(communities, 4) {
		direct = direct || number(c) == noAdvertise
	}
	switch {
	case !addressed && !direct:
		return netip.Addr{}, malformed("neither an IPv4 route target nor NO_ADVERTISE")
	case len(targets) > 0:
		return netip.Addr{}, ErrOtherHeadend
	}
	return self, nil
}

// originator follows RFC 9830 section 2.1. AS numbers take four bytes.
func (r Route) originator(peer mpte.Originator) mpte.Originator {
	const asSequence = 2
	origin := peer
	path, _ := r.Attribute(attrASPath)
	for len(path) >= 2 && len(path) >= 2+4*int(path[1]) {
		end := 2 + 4*int(path[1])
		if path[0] == asSequence && path[1] > 0 {
			origin.ASN = mpte.ASN(number(path[end-4 : end]))
		}
		path = path[end:]
	}
	if id, _ := r.Attribute(attrOriginatorID); len(id) == 4 {
		origin.Address = address(id)
	}
	for _, c := range r.communities() {
		if c[0] == typeIPv4Specific && c[1] == subtypeRouteOrigin {
			origin.Address = address(c[2:6])
			break
		}
	}
	return origin
}

type policyDecoder struct {
	path        mpte.CandidatePath
	seen        [256]bool
	unsupported error // counts only if nothing is malformed
}

func (d *policyDecoder) decode(r Route) error {
	a, ok := r.attribute(attrTunnelEncapsulation)
	switch {
	case d.path.Color == 0:
		return malformed("colour 0")
	case !ok:
		return malformed("no Tunnel Encapsulation attribute")
	case a.Flags&flagTransitive == 0:
		return malformed("the Tunnel Encapsulation attribute is not transitive")
	case len(a.Value) < 4 || be.Uint16(a.Value) != tunnelSRPolicy || int(be.Uint16(a.Value[2:])) != len(a.Value)-4:
		return malformed("the Tunnel Encapsulation attribute is not exactly one SR Policy TLV")
	}
	return walkSubs(a.Value[4:], d.sub)
}

func walkSubs(b []byte, visit func(code uint8, value []byte) error) error {
	for len(b) > 0 {
		width := 1
		if b[0] >= firstLongSub {
			width = 2
		}
		value, rest, ok := cutField(b[1:], width)
		if !ok {
			return malformed("sub-TLV %d is cut short", b[0])
		}
		if err := visit(b[0], value); err != nil {
			return err
		}
		b = rest
	}
	return nil
}

func (d *policyDecoder) sub(code uint8, v []byte) error {
	if sizes, fixed := subSizes[code]; fixed && !slices.Contains(sizes, len(v)) || code == subSegmentList && len(v) == 0 {
		return malformed("sub-TLV %d has %d bytes", code, len(v))
	}
	if d.seen[code] && code != subSegmentList {
		return nil
	}
	d.seen[code] = true
	switch code {
	case subPreference:
		d.path.Preference = mpte.Preference(number(v[2:]))
	case subBSID, subSRv6BSID:
		if !d.path.BSID.IsValid() {
			d.path.BSID, d.path.SpecifiedBSIDOnly = readSIDField(v[2:min(len(v), 18)]), v[0]&bsidSpecifiedOnly != 0
		}
	case subSegmentList:
		return d.list(v[1:])
	case subENLP, subPriority, subPathName, subPolicyName:
	default:
		if code == 0 || code > lastGenericSub {
			d.unsupported = fmt.Errorf("%w: sub-TLV %d is not supported", ErrUnusable, code)
		}
	}
	return nil
}

// list tells a segment's layout by its length, since senders get the flags wrong.
func (d *policyDecoder) list(b []byte) error {
	list, weighted := mpte.WeightedList{Weight: 1}, false
	err := walkSubs(b, func(code uint8, v []byte) error {
		switch {
		case code == segmentWeight && len(v) == 6:
			if !weighted {
				list.Weight, weighted = mpte.Weight(number(v[2:])), true
			}
		case code == segmentA && len(v) == 6, code == segmentB && (len(v) == 18 || len(v) == 26):
			list.SIDs = append(list.SIDs, readSIDField(v[2:min(len(v), 18)]))
		case code == segmentWeight, code == segmentA, code == segmentB:
			return malformed("segment sub-TLV %d has %d bytes", code, len(v))
		default:
			d.unsupported = fmt.Errorf("%w: segment sub-TLV %d is not supported, only types A and B are", ErrUnusable, code)
		}
		return nil
	})
	d.path.Lists = append(d.path.Lists, list)
	return err
}
