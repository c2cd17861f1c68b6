package nlri

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"

	"github.com/mpte-sr/gobgp-mpte/mpte"
)

// Link attribute TLVs (RFC 9552, RFC 8814, RFC 9085, RFC 9514).
const (
	tlvLinkMSD      = 267
	tlvBandwidth    = 1089
	tlvIGPMetric    = 1095
	tlvLinkName     = 1098
	tlvAdjSID       = 1099
	tlvLANAdjSID    = 1100
	tlvEndX         = 1106
	tlvISISLANEndX  = 1107
	tlvOSPFLANEndX  = 1108
	tlvEarlyLinkMSD = 1110 // seen from routers that predate RFC 8814

	maxMetric        = 1<<24 - 1
	narrowMetricMask = 0x3f
	endXProtected    = 0x80
	endXSet          = 0x40
)

// adjFlags is a protocol's layout of Adj-SID flags (RFC 8667, RFC 8665).
type adjFlags struct{ ipv6, protected, label, set uint8 }

func (p Protocol) adjFlags() adjFlags {
	if p.IsOSPF() {
		return adjFlags{protected: 0x80, label: 0x60, set: 0x10}
	}
	return adjFlags{ipv6: 0x80, protected: 0x40, label: 0x30, set: 0x08}
}

// AdjacencySID is an Adj-SID label or an algorithm 0 End.X SID.
type AdjacencySID struct {
	SID       mpte.SID
	Neighbor  IGPID // on a LAN, the router that it leads to
	Protected bool
	IPv6      bool // a label of the IPv6 adjacency
	Set       bool // it may be shared with other links
}

// LinkEnd is what tells one end of a link from that of a parallel link. Any part may be zero.
type LinkEnd struct {
	Addr, Addr6 netip.Addr
	ID          uint32
}

// LinkAdvert is one direction of a link in one level or area.
type LinkAdvert struct {
	Source
	Neighbor      NodeDescriptor
	Local, Remote LinkEnd
	// IDsInAttribute is set if the ends' IDs are no part of the link's key.
	IDsInAttribute bool

	HasMetric bool
	MSD, MSD6 MSD
	Metric    mpte.Cost
	Name      string
	Bandwidth mpte.Bandwidth
	TEAttributes
	SIDs []AdjacencySID
}

func (l *LinkAdvert) String() string {
	s := fmt.Sprintf("%s link %s to %s", l.Protocol, l.Node, l.Neighbor)
	if addr := cmp.Or(l.Local.Addr, l.Local.Addr6); addr.IsValid() {
		return fmt.Sprintf("%s (%s)", s, addr)
	}
	if l.Local.ID != 0 {
		return fmt.Sprintf("%s (ID %d)", s, l.Local.ID)
	}
	return s
}

func (l *LinkAdvert) readDescriptor(code uint16, v []byte) bool {
	switch code {
	case tlvRemoteNode:
		return l.Neighbor.decode(v)
	case tlvLinkIDs:
		if len(v) != 8 {
			return false
		}
		l.Local.ID, l.Remote.ID = number(v[:4]), number(v[4:])
	case tlvLocalAddress:
		return firstAddress(&l.Local.Addr, v, 4)
	case tlvRemoteAddress:
		return firstAddress(&l.Remote.Addr, v, 4)
	case tlvLocalAddress6:
		return firstAddress(&l.Local.Addr6, v, 16)
	case tlvRemoteAddress6:
		return firstAddress(&l.Remote.Addr6, v, 16)
	}
	return true
}

func (l *LinkAdvert) readAttribute(b []byte) error {
	var (
		te    teDecoder
		early MSD
	)
	err := walkTLVs(b, func(code uint16, v []byte) bool {
		switch code {
		case tlvLinkIDs:
			if l.Local.ID == 0 {
				l.IDsInAttribute = true
				return l.readDescriptor(code, v)
			}
		case tlvLinkMSD:
			return l.MSD.read(msdMPLS, v) && l.MSD6.read(msdEncaps, v)
		case tlvEarlyLinkMSD:
			if len(v) == 2 {
				early.read(msdMPLS, v)
			}
		case tlvBandwidth:
			l.Bandwidth = readBandwidth(v)
			return len(v) == 4
		case tlvIGPMetric:
			if l.Metric, l.HasMetric = mpte.Cost(number(v)), true; len(v) == 1 && l.Protocol.IsISIS() {
				l.Metric &= narrowMetricMask
			}
			return len(v) >= 1 && len(v) <= 4
		case tlvLinkName:
			readName(&l.Name, v)
		case tlvAdjSID, tlvLANAdjSID:
			return l.readAdjSID(v, code == tlvLANAdjSID)
		case tlvEndX:
			return l.readEndX(v, 0)
		case tlvISISLANEndX:
			return l.readEndX(v, 6)
		case tlvOSPFLANEndX:
			return l.readEndX(v, 4)
		default:
			return te.read(code, v)
		}
		return true
	})
	l.MSD, l.TEAttributes = cmp.Or(l.MSD, early), te.result()
	return err
}

// readAdjSID skips an Adj-SID that is an index rather than a label.
func (l *LinkAdvert) readAdjSID(v []byte, lan bool) bool {
	start := 4
	switch {
	case lan && len(v) >= 13:
		start += 6
	case lan:
		start += 4
	}
	if len(v) != start+3 {
		return len(v) == start+4
	}
	if label, f := readLabel(v[start:]), l.Protocol.adjFlags(); label >= mpte.MinLabel {
		l.SIDs = append(l.SIDs, AdjacencySID{
			SID: mpte.SID{Label: label}, Neighbor: IGPID(v[4:start]),
			Protected: v[0]&f.protected != 0, IPv6: v[0]&f.ipv6 != 0, Set: v[0]&f.set != 0,
		})
	}
	return true
}

func (l *LinkAdvert) readEndX(v []byte, neighborSize int) bool {
	start := 6 + neighborSize
	if len(v) < start+16 {
		return false
	}
	if sid := readSIDField(v[start : start+16]); sid.IsValid() && v[3] == 0 && slices.Contains(endXBehaviors, be.Uint16(v)) {
		l.SIDs = append(l.SIDs, AdjacencySID{
			SID: sid, Neighbor: IGPID(v[6:start]), Protected: v[2]&endXProtected != 0, Set: v[2]&endXSet != 0,
		})
	}
	return true
}

// Route encodes l.
func (l *LinkAdvert) Route() Route {
	var b []byte
	descriptors := appendTLV(nil, tlvRemoteNode, l.Neighbor.encode())
	switch {
	case l.IDsInAttribute:
		b = appendTLV(b, tlvLinkIDs, bytes32(l.Local.ID), bytes32(l.Remote.ID))
	case l.Local.ID != 0 || l.Remote.ID != 0:
		descriptors = appendTLV(descriptors, tlvLinkIDs, bytes32(l.Local.ID), bytes32(l.Remote.ID))
	}
	for i, addr := range []netip.Addr{l.Local.Addr, l.Remote.Addr, l.Local.Addr6, l.Remote.Addr6} {
		descriptors = appendAddressTLV(descriptors, tlvLocalAddress+uint16(i), 0, addr)
	}

	b = appendMSDs(b, tlvLinkMSD, l.MSD, l.MSD6)
	if l.Bandwidth > 0 {
		b = appendTLV(b, tlvBandwidth, bandwidthField(l.Bandwidth))
	}
	if l.HasMetric {
		b = appendTLV(b, tlvIGPMetric, bytes24(uint32(min(l.Metric, maxMetric))))
	}
	b = l.appendTE(appendName(b, tlvLinkName, l.Name))
	for _, s := range l.SIDs {
		b = s.append(b, l.Protocol.adjFlags())
	}
	return linkStateRoute(l.key(kindLink, descriptors, nil), b)
}

func (s AdjacencySID) append(b []byte, f adjFlags) []byte {
	if s.SID.IsSRv6() {
		code := uint16(tlvEndX)
		switch len(s.Neighbor) {
		case 6:
			code = tlvISISLANEndX
		case 4:
			code = tlvOSPFLANEndX
		}
		flags := flag[uint8](s.Protected, endXProtected) | flag[uint8](s.Set, endXSet)
		return appendTLV(b, code, bytes16(behaviorEndX), []byte{flags, 0, 0, 0}, []byte(s.Neighbor), sidField(s.SID))
	}
	code := uint16(tlvAdjSID)
	if s.Neighbor != "" {
		code = tlvLANAdjSID
	}
	flags := f.label | flag(s.Protected, f.protected) | flag(s.IPv6, f.ipv6) | flag(s.Set, f.set)
	return appendTLV(b, code, []byte{flags, 0, 0, 0}, []byte(s.Neighbor), bytes24(s.SID.Label))
}
