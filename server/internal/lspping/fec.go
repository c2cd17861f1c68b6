package lspping

import (
	"net/netip"
	"slices"
)

// The sub-TLVs of a Target FEC Stack (RFC 8029 section 3.2.17, RFC 8287 section 5).
const (
	fecNil       = 16
	fecPrefix4   = 34
	fecPrefix6   = 35
	fecAdjacency = 36

	adjacency4 = 4
	adjacency6 = 6

	anyIGP = 0
	isis   = 2
)

// FEC is what a segment is meant to lead to. A numbered link has Local and
// Remote. Any other segment is known by Node, a loopback of its far end.
type FEC struct{ Node, Local, Remote netip.Addr }

func (f FEC) tlv() tlv {
	if f.Remote.IsValid() && f.Local.BitLen() == f.Remote.BitLen() {
		kind := byte(adjacency4)
		if f.Remote.Is6() {
			kind = adjacency6
		}
		// With no IGP named, both node identifiers are zero.
		return tlv{fecAdjacency, slices.Concat([]byte{kind, anyIGP, 0, 0}, f.Local.AsSlice(), f.Remote.AsSlice(), make([]byte, 8))}
	}
	kind := uint16(fecPrefix4)
	if f.Node.Is6() {
		kind = fecPrefix6
	}
	return tlv{kind, append(f.Node.AsSlice(), byte(f.Node.BitLen()), anyIGP, 0, 0)}
}

// parseFEC returns the zero FEC for one that names no address, and a code for one that it cannot read.
func parseFEC(t tlv) (FEC, Code) {
	address := func(at, size int) netip.Addr {
		a, _ := netip.AddrFromSlice(t.value[at : at+size])
		return a
	}
	switch size := len(t.value); t.kind {
	case fecNil:
		return FEC{}, 0
	case fecPrefix4, fecPrefix6:
		if t.kind == fecPrefix4 && size == 8 || t.kind == fecPrefix6 && size == 20 {
			return FEC{Node: address(0, size-4)}, 0
		}
	case fecAdjacency:
		if size < 4 {
			break
		}
		link, node := 4, 4
		if t.value[0] == adjacency6 {
			link = 16
		}
		if t.value[1] == isis {
			node = 6
		}
		switch {
		case size != 4+2*link+2*node:
		case t.value[0] == adjacency4 || t.value[0] == adjacency6:
			return FEC{Local: address(4, link), Remote: address(4+link, link)}, 0
		default:
			return FEC{}, 0
		}
	default:
		return FEC{}, codeNotUnderstood
	}
	return FEC{}, codeMalformed
}
