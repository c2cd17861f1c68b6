package steering

import (
	"cmp"
	"encoding/binary"
	"net/netip"

	"github.com/mpte-sr/gobgp-mpte/nlri"
)

// The attributes of RFC 4271 section 5.1 that rank paths.
const (
	attrOrigin    nlri.AttributeType = 1
	attrASPath    nlri.AttributeType = 2
	attrMED       nlri.AttributeType = 4
	attrLocalPref nlri.AttributeType = 5
)

const defaultLocalPref = 100

// path is one peer's route for a prefix.
type path struct {
	peer, nextHop netip.Addr
	colors        []nlri.SteeringColor

	localPref, med uint32
	length         int
	origin         uint8
}

func newPath(peer netip.Addr, r nlri.Route, colors []nlri.SteeringColor) path {
	p := path{peer: peer, nextHop: r.NextHop.Unmap(), colors: colors, localPref: defaultLocalPref}
	for _, a := range r.Attributes {
		switch {
		case a.Type == attrOrigin && len(a.Value) == 1:
			p.origin = a.Value[0]
		case a.Type == attrASPath:
			p.length = pathLength(a.Value)
		case a.Type == attrMED && len(a.Value) == 4:
			p.med = binary.BigEndian.Uint32(a.Value)
		case a.Type == attrLocalPref && len(a.Value) == 4:
			p.localPref = binary.BigEndian.Uint32(a.Value)
		}
	}
	return p
}

// pathLength counts a set as one, and a confederation's segments as none.
func pathLength(segments []byte) int {
	const set, sequence = 1, 2
	length := 0
	for ; len(segments) >= 2; segments = segments[min(len(segments), 2+4*int(segments[1])):] {
		switch segments[0] {
		case set:
			length++
		case sequence:
			length += int(segments[1])
		}
	}
	return length
}

// rank puts the better path first (RFC 4271 section 9.1.2). It always compares
// MEDs, and knows no IGP distance.
func rank(a, b path) int {
	return cmp.Or(
		cmp.Compare(b.localPref, a.localPref),
		cmp.Compare(a.length, b.length),
		cmp.Compare(a.origin, b.origin),
		cmp.Compare(a.med, b.med),
		a.peer.Compare(b.peer),
	)
}
