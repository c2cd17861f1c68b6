// Package update holds the rules about UPDATE messages that do not depend on
// the version of GoBGP.
package update

import (
	"encoding/binary"
	"fmt"
	"net/netip"
	"slices"

	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/nlri"
)

// PathID marks our routes in a host's RIB, so that they neither replace nor
// withdraw a route of the host's with the same NLRI. It is not sent.
const PathID = 0x6d707465

// The path attributes that a speaker looks at.
const (
	Origin       nlri.AttributeType = 1
	NextHop      nlri.AttributeType = 3
	OriginatorID nlri.AttributeType = 9
	MPReach      nlri.AttributeType = 14
	MPUnreach    nlri.AttributeType = 15
)

const (
	flagTransitive     = 0x40
	flagExtendedLength = 0x10

	// maxMessage holds even where RFC 8654 is negotiated: a later hop may lack it.
	maxMessage = 4096
	// overhead is the header and length fields, MP_REACH_NLRI with an IPv6 next
	// hop, ORIGIN, AS_PATH with one AS and LOCAL_PREF, and the ORIGINATOR_ID and
	// CLUSTER_LIST that two reflectors add.
	overhead = 23 + 25 + 4 + 9 + 7 + 7 + 11
)

// Attributes returns each attribute of a route to be sent, with its header. It
// adds ORIGIN, and refuses a route that GoBGP would accept and then not send.
func Attributes(r nlri.Route) ([][]byte, error) {
	encoded := make([][]byte, 0, len(r.Attributes)+1)
	size := overhead + len(r.NLRI)
	var seen [256]bool
	for _, a := range r.Attributes {
		if seen[a.Type] || a.Type == MPReach || a.Type == MPUnreach || a.Type == NextHop {
			return nil, fmt.Errorf("attribute %d is repeated, or is the speaker's to add", a.Type)
		}
		seen[a.Type] = true
		b := encode(a)
		size += len(b)
		encoded = append(encoded, b)
	}
	if size > maxMessage {
		return nil, fmt.Errorf("its UPDATE needs %d bytes, and BGP allows %d: use fewer or shorter segment lists", size, maxMessage)
	}
	if !seen[Origin] {
		encoded = append(encoded, []byte{flagTransitive, byte(Origin), 1, 0})
	}
	slices.SortFunc(encoded, func(a, b []byte) int { return int(a[1]) - int(b[1]) })
	return encoded, nil
}

func encode(a nlri.Attribute) []byte {
	b := append(make([]byte, 0, 4+len(a.Value)), a.Flags&^flagExtendedLength, byte(a.Type))
	if len(a.Value) > 255 {
		b[0] |= flagExtendedLength
		b = binary.BigEndian.AppendUint16(b, uint16(len(a.Value)))
	} else {
		b = append(b, byte(len(a.Value)))
	}
	return append(b, a.Value...)
}

// Attribute splits an attribute that GoBGP serialised into header and value.
func Attribute(b []byte) nlri.Attribute {
	header := 3
	if b[0]&flagExtendedLength != 0 {
		header = 4
	}
	return nlri.Attribute{Flags: b[0] &^ flagExtendedLength, Type: nlri.AttributeType(b[1]), Value: b[header:]}
}

// Refused names the route that err is about.
func Refused(k nlri.Key, err error) error {
	return fmt.Errorf("route %x of family %d/%d: %w", k.NLRI, k.Family>>16, k.Family&0xff, err)
}

// NextHopOf returns the next hop to give GoBGP, which replaces an unspecified
// one with the local address of each session.
func NextHopOf(r nlri.Route) netip.Addr {
	switch {
	case r.NextHop.IsValid():
		return r.NextHop
	case r.Family == nlri.IPv6Unicast || r.Family == nlri.SRPolicy6:
		return netip.IPv6Unspecified()
	default:
		return netip.IPv4Unspecified()
	}
}

// IsEcho reports whether a reflector gave us back a route of our own (RFC 4456 section 8).
func IsEcho(r nlri.Route, self mpte.Originator) bool {
	return slices.ContainsFunc(r.Attributes, func(a nlri.Attribute) bool {
		return a.Type == OriginatorID && slices.Equal(a.Value, self.Address.AsSlice())
	})
}
