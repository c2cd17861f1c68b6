package nlri

import (
	"cmp"
	"net/netip"
	"slices"

	"github.com/mpte-sr/gobgp-mpte/mpte"
)

// Code points and flags of RFC 9857.
const (
	tlvCandidatePath = 554
	tlvBSID          = 1201
	tlvPathState     = 1202
	tlvSegmentList   = 1205
	tlvSegment       = 1206
	tlvSRv6BSID      = 1212

	originBGP       = 2
	originConfig    = 3
	originBGPViaPCE = 20
	endpointIsIPv6  = 0x80
	originIsIPv6    = 0x40

	bsidAllocated       = 0x4000
	bsidUnavailable     = 0x2000
	srv6BSIDAllocated   = 0x8000
	srv6BSIDUnavailable = 0x4000

	stateShut        = 0x8000
	stateActive      = 0x4000
	stateEvaluated   = 0x1000
	stateValid       = 0x0800
	stateProvisioned = 0x0100
	stateDropping    = 0x0020

	listSRv6     = 0x8000
	listExplicit = 0x6000 // explicit, and so computed
	listValid    = 0x1800 // verified and resolved
	listDown     = 0x0080

	segmentHasSID   = 0x8000
	segmentExplicit = 0x4000
	segmentValid    = 0x3000 // verified and resolved

	defaultPriority = 128
)

// reportedSIDSize maps segment types A to K to the size of their SID.
var reportedSIDSize = map[uint8]int{1: 4, 2: 16, 3: 4, 4: 4, 5: 4, 6: 4, 7: 4, 8: 4, 9: 16, 10: 16, 11: 16}

// IsReport reports whether key is that of a state report rather than topology.
func IsReport(key Key) bool { return key.Family == LinkState && key.kind() == kindReport }

// ReportKey returns the key of a report's route.
func ReportKey(k mpte.ReportKey) Key {
	headend := NodeDescriptor{ASN: k.ASN, BGPID: k.BGPID}.encode()
	headend = appendRouterIDs(headend, k.RouterID, k.RouterID6)
	origin := byte(originBGP)
	if k.Foreign {
		origin = originConfig
	}
	endpoint, originator := cmp.Or(k.Endpoint, netip.IPv4Unspecified()), cmp.Or(k.Originator.Address, netip.IPv4Unspecified())
	flags := flag[uint8](endpoint.Is6(), endpointIsIPv6) | flag[uint8](originator.Is6(), originIsIPv6)
	b := appendTLV(appendTLV(nil, tlvLocalNode, headend), tlvCandidatePath, []byte{origin, flags, 0, 0},
		endpoint.AsSlice(), bytes32(k.Color), bytes32(k.Originator.ASN), originator.AsSlice(), bytes32(k.Distinguisher))
	return linkStateKey(kindReport, protocolSR, 0, b)
}

// EncodeReport returns the route by which a headend reports a candidate path.
func EncodeReport(r mpte.Report) Route {
	var b []byte
	sid := sidField(r.BSID)
	if r.BSID.IsSRv6() {
		flags := srv6BSIDAllocated | flag[uint16](r.BSIDUnavailable, srv6BSIDUnavailable)
		b = appendTLV(b, tlvSRv6BSID, bytes16(flags), bytes16(0), sid, make([]byte, len(sid)))
	} else if r.BSID.IsValid() || r.BSIDUnavailable {
		flags := flag[uint16](r.BSID.IsValid(), bsidAllocated) | flag[uint16](r.BSIDUnavailable, bsidUnavailable)
		b = appendTLV(b, tlvBSID, bytes16(flags), bytes16(0), sid, make([]byte, len(sid)))
	}
	state := flag[uint16](r.Active, stateActive) | flag[uint16](r.Evaluated, stateEvaluated) |
		flag[uint16](r.Valid, stateValid) | flag[uint16](!r.Foreign, stateProvisioned)
	b = appendTLV(b, tlvPathState, []byte{defaultPriority, 0}, bytes16(state), bytes32(r.Preference))
	for _, list := range r.Lists {
		b = appendReportedList(b, list)
	}
	return linkStateRoute(ReportKey(r.ReportKey), b)
}

func appendReportedList(b []byte, list mpte.ReportedList) []byte {
	var segments []byte
	for _, sid := range list.SIDs {
		kind := byte(1)
		if sid.IsSRv6() {
			kind = 2
		}
		flags := segmentHasSID | segmentExplicit | flag[uint16](list.Valid, segmentValid)
		segments = appendTLV(segments, tlvSegment, []byte{kind, 0}, bytes16(flags), sidField(sid), []byte{0})
	}
	flags := listExplicit | flag[uint16](slices.ContainsFunc(list.SIDs, mpte.SID.IsSRv6), listSRv6) |
		flag[uint16](list.Valid, listValid) | flag[uint16](list.Down, listDown)
	return appendTLV(b, tlvSegmentList, bytes16(flags), make([]byte, 6), bytes32(list.Weight), segments)
}

// DecodeReportKey reads the NLRI of a report. Any one router ID or the BGP
// identifier is enough to name the headend, and other descriptors are ignored.
func DecodeReportKey(key Key) (mpte.ReportKey, error) {
	if !IsReport(key) {
		return mpte.ReportKey{}, malformed("%s NLRI %x is not a state report", key.Family, key.NLRI)
	}
	_, _, descriptors, err := key.splitLinkState()
	if err != nil {
		return mpte.ReportKey{}, err
	}
	var k mpte.ReportKey
	err = walkTLVs(descriptors, func(code uint16, v []byte) bool {
		switch code {
		case tlvLocalNode:
			return readHeadend(&k, v)
		case tlvCandidatePath:
			return readCandidatePath(&k, v)
		}
		return true
	})
	switch {
	case err != nil:
		return mpte.ReportKey{}, err
	case !k.Endpoint.IsValid():
		return mpte.ReportKey{}, malformed("the report names no candidate path")
	case !cmp.Or(k.RouterID, k.RouterID6, k.BGPID).IsValid():
		return mpte.ReportKey{}, malformed("the report names no headend")
	}
	return k, nil
}

func readHeadend(k *mpte.ReportKey, b []byte) bool {
	var node NodeDescriptor
	err := walkTLVs(b, func(code uint16, v []byte) bool {
		switch code {
		case tlvRouterID:
			return firstAddress(&k.RouterID, v, 4)
		case tlvRouterID6:
			return firstAddress(&k.RouterID6, v, 16)
		}
		return node.read(code, v)
	})
	k.ASN, k.BGPID = node.ASN, node.BGPID
	return err == nil
}

func readCandidatePath(k *mpte.ReportKey, v []byte) bool {
	if len(v) < 4 {
		return false
	}
	endpoint := 4 + int(flag[uint8](v[1]&endpointIsIPv6 != 0, 12))
	originator := 4 + int(flag[uint8](v[1]&originIsIPv6 != 0, 12))
	if len(v) != 16+endpoint+originator {
		return false
	}
	k.Foreign = v[0] != originBGP && v[0] != originBGPViaPCE
	k.Endpoint, v = address(v[4:4+endpoint]), v[4+endpoint:]
	k.Color = mpte.Color(number(v[:4]))
	k.Originator = mpte.Originator{ASN: mpte.ASN(number(v[4:8])), Address: address(v[8 : 8+originator])}
	k.Distinguisher = mpte.Distinguisher(number(v[8+originator:]))
	return true
}

// DecodeReport reads a report. It needs no TLV beyond 1201, 1202, 1205, 1206 and
// 1212, and a report that lacks them confirms nothing. If only the attribute is
// malformed, the Report returned with the error holds its key.
func DecodeReport(r Route) (mpte.Report, error) {
	key, err := DecodeReportKey(r.Key)
	if err != nil {
		return mpte.Report{}, err
	}
	d := reportDecoder{Report: mpte.Report{ReportKey: key}}
	attribute, _ := r.Attribute(attrLinkState)
	if err := walkTLVs(attribute, d.read); err != nil {
		return mpte.Report{ReportKey: key}, err
	}
	return d.Report, nil
}

type reportDecoder struct {
	mpte.Report
	hasState bool
}

func (d *reportDecoder) read(code uint16, v []byte) bool {
	switch code {
	case tlvBSID:
		if len(v) != 12 && len(v) != 36 {
			return false
		}
		d.bsid(be.Uint16(v), bsidAllocated, bsidUnavailable, v[4:4+(len(v)-4)/2])
	case tlvSRv6BSID:
		if len(v) < 36 {
			return false
		}
		d.bsid(be.Uint16(v), srv6BSIDAllocated, srv6BSIDUnavailable, v[4:20])
	case tlvPathState:
		if len(v) != 8 {
			return false
		}
		if flags := be.Uint16(v[2:]); !d.hasState {
			d.hasState, d.Preference = true, mpte.Preference(number(v[4:]))
			d.Evaluated = flags&stateEvaluated != 0
			d.Valid = d.Evaluated && flags&stateValid != 0
			d.Active = flags&(stateActive|stateShut|stateDropping) == stateActive
		}
	case tlvSegmentList:
		return len(v) >= 12 && d.list(v)
	}
	return true
}

func (d *reportDecoder) bsid(flags, allocated, unavailable uint16, sid []byte) {
	if d.BSID.IsValid() {
		return
	}
	d.BSIDUnavailable = d.BSIDUnavailable || flags&unavailable != 0
	if flags&allocated != 0 {
		d.BSID = readSIDField(sid)
	}
}

// list keeps a segment whose SID is not given as the zero SID, so that the list matches none of ours.
func (d *reportDecoder) list(b []byte) bool {
	flags := be.Uint16(b)
	list := mpte.ReportedList{Valid: flags&listValid == listValid, Down: flags&listDown != 0}
	list.Weight = mpte.Weight(number(b[8:12]))
	err := walkTLVs(b[12:], func(code uint16, v []byte) bool {
		if code != tlvSegment {
			return true
		}
		if len(v) < 4 || len(v) < 4+reportedSIDSize[v[0]] {
			return false
		}
		var sid mpte.SID
		if be.Uint16(v[2:])&segmentHasSID != 0 {
			sid = readSIDField(v[4 : 4+reportedSIDSize[v[0]]])
		}
		list.SIDs = append(list.SIDs, sid)
		return true
	})
	d.Lists = append(d.Lists, list)
	return err == nil
}
