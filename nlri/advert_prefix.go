package nlri

import (
	"fmt"
	"net/netip"
	"slices"

	"github.com/mpte-sr/gobgp-mpte/mpte"
)

// Prefix and SRv6 SID attribute TLVs (RFC 9552, RFC 9085, RFC 9514).
const (
	tlvIGPFlags     = 1152
	tlvPrefixMetric = 1155
	tlvPrefixSID    = 1158
	tlvLocator      = 1162
	tlvPrefixFlags  = 1170
	tlvBehavior     = 1250

	ospfIntraArea = 1
	ospfInterArea = 2
	ospfMapped    = 0x20
	ospfNoPHP     = 0x40

	isisDown          = 0x80 // in tlvIGPFlags
	isisNotOriginated = 0xc0 // in tlvPrefixFlags: external or re-advertised
	isisReadvertised  = 0x80 // in tlvPrefixSID, as are the next two
	isisNodeSID       = 0x40
	isisNoPHP         = 0x20

	behaviorEnd  = 1
	behaviorEndX = 5
)

// The flavours of End and End.X (RFC 8986 section 10.2), and their compressed forms (RFC 9800).
var (
	endBehaviors  = []uint16{1, 2, 3, 4, 28, 29, 30, 31, 43, 44, 45, 46, 47, 48, 49, 50}
	endXBehaviors = []uint16{5, 6, 7, 8, 32, 33, 34, 35, 52, 53, 54, 55, 56, 57, 58, 59}
)

// PrefixAdvert is a prefix that a node advertises.
type PrefixAdvert struct {
	Source
	Prefix netip.Prefix
	Metric mpte.Cost
	// SID is the algorithm 0 Prefix-SID, if it is an index that the node itself assigned.
	SID *mpte.NodeSID
	// Locator is set for an algorithm 0 SRv6 locator.
	Locator bool
	// Relayed is set if the prefix came from another area, level or protocol.
	Relayed bool

	ipv6 bool
}

func (p *PrefixAdvert) String() string {
	return fmt.Sprintf("%s prefix %s of %s", p.Protocol, p.Prefix, p.Node)
}

func (p *PrefixAdvert) readDescriptor(code uint16, v []byte) (ok bool) {
	switch code {
	case tlvRouteType:
		p.Relayed = number(v) > ospfIntraArea
		return len(v) == 1
	case tlvPrefix:
		p.Prefix, ok = readPrefixField(v, p.ipv6)
		return ok
	}
	return true
}

func (p *PrefixAdvert) readAttribute(b []byte) error {
	relayedIf := func(v []byte, mask byte) {
		p.Relayed = p.Relayed || p.Protocol.IsISIS() && len(v) > 0 && v[0]&mask != 0
	}
	return walkTLVs(b, func(code uint16, v []byte) bool {
		switch code {
		case tlvIGPFlags:
			relayedIf(v, isisDown)
		case tlvPrefixFlags:
			relayedIf(v, isisNotOriginated)
		case tlvPrefixMetric:
			p.Metric = mpte.Cost(number(v))
			return len(v) == 4
		case tlvPrefixSID:
			relayedIf(v, isisReadvertised)
			if len(v) == 8 && v[1] == 0 && p.SID == nil && (!p.Protocol.IsOSPF() || v[0]&ospfMapped == 0) {
				p.SID = &mpte.NodeSID{Index: mpte.SIDIndex(number(v[4:])), NoPHP: v[0]&p.noPHP() != 0}
			}
			return len(v) == 7 || len(v) == 8
		case tlvLocator:
			relayedIf(v, isisDown)
			p.Locator = p.Locator || len(v) >= 8 && v[1] == 0 && p.ipv6
			return len(v) >= 8
		}
		return true
	})
}

func (p *PrefixAdvert) noPHP() uint8 {
	if p.Protocol.IsOSPF() {
		return ospfNoPHP
	}
	return isisNoPHP
}

// Route encodes p.
func (p *PrefixAdvert) Route() Route {
	var descriptors []byte
	b := appendTLV(nil, tlvPrefixMetric, bytes32(uint32(p.Metric)))
	if p.SID != nil {
		flags := flag(p.SID.NoPHP, p.noPHP()) | flag[uint8](!p.Protocol.IsOSPF(), isisNodeSID)
		b = appendTLV(b, tlvPrefixSID, []byte{flags, 0, 0, 0}, bytes32(p.SID.Index))
	}
	if p.Locator {
		b = appendTLV(b, tlvLocator, make([]byte, 4), bytes32(uint32(p.Metric)))
	}
	switch {
	case !p.Protocol.IsISIS() && p.Relayed:
		descriptors = appendTLV(nil, tlvRouteType, []byte{ospfInterArea})
	case p.Protocol.IsOSPF():
		descriptors = appendTLV(nil, tlvRouteType, []byte{ospfIntraArea})
	case p.Relayed:
		b = appendTLV(b, tlvPrefixFlags, []byte{isisNotOriginated})
	}
	kind := uint16(kindPrefix4)
	if p.Prefix.Addr().Is6() {
		kind = kindPrefix6
	}
	return linkStateRoute(p.key(kind, nil, appendTLV(descriptors, tlvPrefix, prefixField(p.Prefix))), b)
}

// SIDAdvert is an SRv6 SID that belongs to a node rather than a link.
type SIDAdvert struct {
	Source
	SID netip.Addr
	// End is set for any flavour of End in algorithm 0.
	End bool
}

func (s *SIDAdvert) String() string { return fmt.Sprintf("%s SID %s of %s", s.Protocol, s.SID, s.Node) }

func (s *SIDAdvert) readDescriptor(code uint16, v []byte) bool {
	return code != tlvSRv6SID || firstAddress(&s.SID, v, 16)
}

func (s *SIDAdvert) readAttribute(b []byte) error {
	return walkTLVs(b, func(code uint16, v []byte) bool {
		if code != tlvBehavior {
			return true
		}
		s.End = len(v) == 4 && v[3] == 0 && slices.Contains(endBehaviors, be.Uint16(v))
		return len(v) == 4
	})
}

// Route encodes s.
func (s *SIDAdvert) Route() Route {
	const opaque = 0xffff
	behavior := uint16(opaque)
	if s.End {
		behavior = behaviorEnd
	}
	// The multi-topology ID is optional (RFC 9514 section 6), but GoBGP v3 crashes without it.
	descriptors := appendTLV(appendTLV(nil, tlvLocalNode, s.Node.encode()), tlvTopology, bytes16(s.Topology))
	key := linkStateKey(kindSRv6SID, s.Protocol, s.Instance, appendTLV(descriptors, tlvSRv6SID, bytes128(s.SID)))
	return linkStateRoute(key, appendTLV(nil, tlvBehavior, bytes16(behavior), bytes16(0)))
}
