package nlri

import (
	"errors"
	"fmt"
	"slices"

	"github.com/mpte-sr/gobgp-mpte/mpte"
)

// Code points of RFC 9830 section 2.
const (
	tunnelSRPolicy = 15

	subPreference  = 12
	subBSID        = 13
	subENLP        = 14
	subPriority    = 15
	subSRv6BSID    = 20
	subSegmentList = 128
	subPathName    = 129
	subPolicyName  = 130
	firstLongSub   = 128 // from here on, a length takes two bytes

	segmentA      = 1
	segmentWeight = 9
	segmentB      = 13

	bsidSpecifiedOnly = 0x80
	headendChoosesTTL = 255
)

// policyOverhead bounds all of an UPDATE but the value of its Tunnel
// Encapsulation attribute: 128 bytes as we send it with the longest NLRI and
// next hop, and as many again for what reflectors and AS borders add.
const policyOverhead = 256

// ErrTooLarge is wrapped by the error for a policy that does not fit one UPDATE.
var ErrTooLarge = errors.New("too large for one BGP UPDATE")

// PolicyKey returns the key of a candidate path's route.
func PolicyKey(k mpte.PathKey) Key {
	family, endpoint := SRPolicy4, k.Endpoint.AsSlice()
	if k.Endpoint.Is6() {
		family = SRPolicy6
	}
	bits := byte(8 * (8 + len(endpoint)))
	return Key{Family: family, NLRI: string(slices.Concat([]byte{bits}, bytes32(k.Distinguisher), bytes32(k.Color), endpoint))}
}

// PolicySize bounds the size of p's UPDATE on its way to the headend.
// EncodePolicy refuses p if it exceeds MaxMessageSize.
func PolicySize(p mpte.CandidatePath) int { return policyOverhead + len(tunnelEncapsulation(p)) }

// EncodePolicy returns the route for p, with its headend as the one route
// target. The origin's address, if IPv4, goes in a Route Origin community, which
// makes the path's identity independent of the speaker that relays it.
func EncodePolicy(p mpte.CandidatePath, origin mpte.Originator) (Route, error) {
	if err := checkPolicy(p); err != nil {
		return Route{}, fmt.Errorf("policy of colour %d for headend %s: %w", p.Color, p.Headend, err)
	}
	r := Route{
		Key:        PolicyKey(p.PathKey),
		Attributes: []Attribute{{flagOptional | flagTransitive, attrTunnelEncapsulation, tunnelEncapsulation(p)}},
	}.WithTargets(HeadendTarget(p.Headend))
	if origin.Address.Is4() {
		r = r.withCommunity(addressCommunity(subtypeRouteOrigin, origin.Address))
	}
	return r, nil
}

// checkPolicy refuses what the wire cannot carry. Whether the lists make sense is for the headend to judge.
func checkPolicy(p mpte.CandidatePath) error {
	switch {
	case p.Color == 0:
		return errors.New("colour 0 is invalid")
	case !p.Endpoint.IsValid():
		return errors.New("it has no endpoint")
	case !p.Headend.Is4():
		return errors.New("a route target needs the headend's BGP identifier, which is an IPv4 address")
	case p.BSID.Label != 0 && (p.BSID.Label < mpte.MinLabel || p.BSID.Label > mpte.MaxLabel):
		return fmt.Errorf("BSID %s is outside %d-%d", p.BSID, mpte.MinLabel, mpte.MaxLabel)
	}
	for _, list := range p.Lists {
		for _, sid := range list.SIDs {
			if sid.Label > mpte.MaxLabel {
				return fmt.Errorf("label %s exceeds 20 bits", sid)
			}
		}
	}
	if size := PolicySize(p); size > MaxMessageSize {
		return fmt.Errorf("%w: %d segment lists need %d bytes of %d; lower the node's max-lists", ErrTooLarge, len(p.Lists), size, MaxMessageSize)
	}
	return nil
}

func tunnelEncapsulation(p mpte.CandidatePath) []byte {
	b := appendSub(nil, subPreference, 0, bytes32(p.Preference))
	flags := flag[uint8](p.SpecifiedBSIDOnly, bsidSpecifiedOnly)
	switch {
	case p.BSID.IsSRv6():
		b = appendSub(b, subSRv6BSID, flags, sidField(p.BSID))
	case p.BSID.IsValid():
		b = appendSub(b, subBSID, flags, sidField(p.BSID))
	case p.SpecifiedBSIDOnly:
		b = appendSub(b, subBSID, flags, nil)
	}
	for _, list := range p.Lists {
		body := appendSub([]byte{0}, segmentWeight, 0, bytes32(list.Weight))
		for _, sid := range list.SIDs {
			if sid.IsSRv6() {
				body = appendSub(body, segmentB, 0, sidField(sid))
			} else {
				body = appendSub(body, segmentA, 0, bytes32(sid.Label<<labelShift|headendChoosesTTL))
			}
		}
		b = append(be.AppendUint16(append(b, subSegmentList), uint16(len(body))), body...)
	}
	return appendTLV(nil, tunnelSRPolicy, b)
}

// appendSub appends a sub-TLV whose value is flags, a reserved byte and rest.
func appendSub(b []byte, code, flags uint8, rest []byte) []byte {
	return append(append(b, code, byte(2+len(rest)), flags, 0), rest...)
}
