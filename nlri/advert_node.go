package nlri

import (
	"cmp"
	"fmt"
	"math"
	"net/netip"

	"github.com/mpte-sr/gobgp-mpte/mpte"
)

// Node attribute TLVs (RFC 9552, RFC 8814, RFC 9085, RFC 9514).
const (
	tlvNodeMSD        = 266
	tlvNodeFlags      = 1024
	tlvNodeName       = 1026
	tlvRouterID       = 1028
	tlvRouterID6      = 1029
	tlvSRGB           = 1034
	tlvAlgorithms     = 1035
	tlvSRLB           = 1036
	tlvSRv6Capability = 1038
	tlvEarlyNodeMSD   = 1050 // seen from routers that predate RFC 8814
	tlvLabel          = 1161

	nodeOverload = 0x80
	msdMPLS      = 1
	msdEncaps    = 44
)

// MSD is a maximum SID depth, which may be unknown.
type MSD struct {
	Depth uint8
	Known bool
}

func knownMSD(depth int) MSD { return MSD{Depth: uint8(min(depth, math.MaxUint8)), Known: true} }

// read takes the first depth of one type from a list of pairs.
func (m *MSD) read(kind byte, pairs []byte) bool {
	for ; len(pairs) >= 2; pairs = pairs[2:] {
		if pairs[0] == kind && !m.Known {
			*m = knownMSD(int(pairs[1]))
		}
	}
	return len(pairs) == 0
}

func appendMSDs(b []byte, code uint16, mpls, srv6 MSD) []byte {
	var pairs []byte
	if mpls.Known {
		pairs = append(pairs, msdMPLS, mpls.Depth)
	}
	if srv6.Known {
		pairs = append(pairs, msdEncaps, srv6.Depth)
	}
	if pairs == nil {
		return b
	}
	return appendTLV(b, code, pairs)
}

// NodeAdvert is a router or pseudonode in one level or area.
type NodeAdvert struct {
	Source
	Name                string
	RouterID, RouterID6 netip.Addr // the first of each family
	SRGB, SRLB          mpte.LabelBlock
	MSD, MSD6           MSD // labels pushed, and SIDs in H.Encaps
	SRv6                bool
	Overload            bool
}

func (n *NodeAdvert) String() string { return fmt.Sprintf("%s node %s", n.Protocol, n.Node) }

func (*NodeAdvert) readDescriptor(uint16, []byte) bool { return true }

func (n *NodeAdvert) readAttribute(b []byte) error {
	var early MSD
	err := walkTLVs(b, func(code uint16, v []byte) bool {
		switch code {
		case tlvNodeMSD:
			return n.MSD.read(msdMPLS, v) && n.MSD6.read(msdEncaps, v)
		case tlvEarlyNodeMSD:
			if len(v) == 2 {
				early.read(msdMPLS, v)
			}
		case tlvNodeFlags:
			n.Overload = number(v)&nodeOverload != 0
			return len(v) == 1
		case tlvNodeName:
			readName(&n.Name, v)
		case tlvRouterID:
			return firstAddress(&n.RouterID, v, 4)
		case tlvRouterID6:
			return firstAddress(&n.RouterID6, v, 16)
		case tlvSRGB:
			return readBlock(&n.SRGB, v)
		case tlvSRLB:
			return readBlock(&n.SRLB, v)
		case tlvSRv6Capability:
			n.SRv6 = true
		}
		return true
	})
	n.MSD = cmp.Or(n.MSD, early)
	return err
}

// readBlock adds to block, since OSPF producers may send a TLV for each
// range. It joins ranges that follow on.
func readBlock(block *mpte.LabelBlock, v []byte) bool {
	if len(v) < 2 {
		return false
	}
	for v = v[2:]; len(v) > 0; {
		if len(v) < 5 || be.Uint16(v[3:]) != tlvLabel {
			return false
		}
		label, rest, ok := cutField(v[5:], 2)
		if !ok || len(label) != 3 && len(label) != 4 {
			return false
		}
		first, size := readLabel(label), mpte.Label(number(v[:3]))
		if size > 0 {
			if first < mpte.MinLabel || first+size-1 > mpte.MaxLabel {
				return false
			}
			if last := len(*block) - 1; last >= 0 && (*block)[last].Last+1 == first {
				(*block)[last].Last += size
			} else {
				*block = append(*block, mpte.LabelRange{First: first, Last: first + size - 1})
			}
		}
		v = rest
	}
	return true
}

// readLabel reads a label as topology TLVs carry it, in the low 20 bits.
func readLabel(b []byte) mpte.Label { return mpte.Label(number(b)) & mpte.MaxLabel }

func appendBlock(b []byte, code uint16, block mpte.LabelBlock) []byte {
	if len(block) == 0 {
		return b
	}
	value := []byte{0, 0}
	for _, r := range block {
		value = appendTLV(append(value, bytes24(uint32(r.Size()))...), tlvLabel, bytes24(r.First))
	}
	return appendTLV(b, code, value)
}

func appendRouterIDs(b []byte, id, id6 netip.Addr) []byte {
	b = appendAddressTLV(b, tlvRouterID, 1, id)
	if id6 != id {
		b = appendAddressTLV(b, tlvRouterID, 1, id6)
	}
	return b
}

// Route encodes n.
func (n *NodeAdvert) Route() Route {
	b := appendMSDs(nil, tlvNodeMSD, n.MSD, n.MSD6)
	if n.Overload {
		b = appendTLV(b, tlvNodeFlags, []byte{nodeOverload})
	}
	b = appendName(b, tlvNodeName, n.Name)
	b = appendRouterIDs(b, n.RouterID, n.RouterID6)
	if b = appendBlock(b, tlvSRGB, n.SRGB); len(n.SRGB) > 0 {
		b = appendTLV(b, tlvAlgorithms, []byte{0})
	}
	if b = appendBlock(b, tlvSRLB, n.SRLB); n.SRv6 {
		b = appendTLV(b, tlvSRv6Capability, make([]byte, 4))
	}
	return linkStateRoute(n.key(kindNode, nil, nil), b)
}
