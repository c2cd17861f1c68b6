package plugin

import (
	"github.com/osrg/gobgp/v4/pkg/packet/bgp"

	"github.com/mpte-sr/gobgp-mpte/plugin/internal/update"
)

// privateCopy returns an attribute that may be serialised while GoBGP uses a.
// Serialising a sub-TLV writes its Length, so the copy does not read that either.
func privateCopy(a bgp.PathAttributeInterface) bgp.PathAttributeInterface {
	encap, ok := a.(*bgp.PathAttributeTunnelEncap)
	if !ok {
		return a
	}
	own := &bgp.PathAttributeTunnelEncap{PathAttribute: bgp.PathAttribute{Flags: encap.Flags, Type: encap.Type}}
	for _, tlv := range encap.Value {
		own.Value = append(own.Value, &bgp.TunnelEncapTLV{Type: tlv.Type, Value: copySubTLVs(tlv.Value)})
	}
	return own
}

// freeze replaces a tunnel attribute by its bytes. GoBGP's sessions would
// otherwise each serialise it, and so write to it, at the same time.
func freeze(attrs []bgp.PathAttributeInterface) {
	for i, a := range attrs {
		if _, ok := a.(*bgp.PathAttributeTunnelEncap); !ok {
			continue
		}
		if b, err := privateCopy(a).Serialize(); err == nil {
			raw := update.Attribute(b)
			attrs[i] = bgp.NewPathAttributeUnknown(bgp.BGPAttrFlag(raw.Flags), a.GetType(), raw.Value)
		}
	}
}

func copySubTLVs(subs []bgp.TunnelEncapSubTLVInterface) []bgp.TunnelEncapSubTLVInterface {
	copies := make([]bgp.TunnelEncapSubTLVInterface, len(subs))
	for i, sub := range subs {
		copies[i] = copySubTLV(sub)
	}
	return copies
}

// copySubTLV knows the sub-TLVs of an SR Policy, and returns any other as it is.
func copySubTLV(sub bgp.TunnelEncapSubTLVInterface) bgp.TunnelEncapSubTLVInterface {
	type header = bgp.TunnelEncapSubTLV
	switch s := sub.(type) {
	case *bgp.TunnelEncapSubTLVUnknown:
		return &bgp.TunnelEncapSubTLVUnknown{TunnelEncapSubTLV: header{Type: s.Type}, Value: s.Value}
	case *bgp.TunnelEncapSubTLVSRPreference:
		return &bgp.TunnelEncapSubTLVSRPreference{TunnelEncapSubTLV: header{Type: s.Type}, Flags: s.Flags, Preference: s.Preference}
	case *bgp.TunnelEncapSubTLVSRPriority:
		return &bgp.TunnelEncapSubTLVSRPriority{TunnelEncapSubTLV: header{Type: s.Type}, Priority: s.Priority}
	case *bgp.TunnelEncapSubTLVSRCandidatePathName:
		return &bgp.TunnelEncapSubTLVSRCandidatePathName{TunnelEncapSubTLV: header{Type: s.Type}, CandidatePathName: s.CandidatePathName}
	case *bgp.TunnelEncapSubTLVSRENLP:
		return &bgp.TunnelEncapSubTLVSRENLP{TunnelEncapSubTLV: header{Type: s.Type, Length: 3}, Flags: s.Flags, ENLP: s.ENLP}
	case *bgp.TunnelEncapSubTLVSRBSID:
		return &bgp.TunnelEncapSubTLVSRBSID{TunnelEncapSubTLV: header{Type: s.Type}, Flags: s.Flags, BSID: s.BSID}
	case *bgp.SegmentTypeA:
		return &bgp.SegmentTypeA{TunnelEncapSubTLV: header{Type: s.Type}, Flags: s.Flags, Label: s.Label}
	case *bgp.SegmentTypeB:
		return &bgp.SegmentTypeB{TunnelEncapSubTLV: header{Type: s.Type}, Flags: s.Flags, SID: s.SID, SRv6EBS: s.SRv6EBS}
	case *bgp.TunnelEncapSubTLVSRSegmentList:
		list := &bgp.TunnelEncapSubTLVSRSegmentList{TunnelEncapSubTLV: header{Type: s.Type}, Segments: copySubTLVs(s.Segments)}
		if w := s.Weight; w != nil {
			list.Weight = &bgp.SegmentListWeight{TunnelEncapSubTLV: header{Type: w.Type}, Flags: w.Flags, Weight: w.Weight}
		}
		return list
	}
	return sub
}
