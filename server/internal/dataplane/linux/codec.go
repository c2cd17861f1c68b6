//go:build linux

package linux

import (
	"encoding/binary"
	"errors"
	"net/netip"
	"slices"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"github.com/mpte-sr/gobgp-mpte/mpte"
)

// Routes are coded here because the library's own type loses the SRv6
// encapsulation of a multipath hop when it reads one back.

var native = binary.NativeEndian

const (
	labelBits = 20
	srhOffset = 4 + 8 // the mode, then the fixed part of the header
	deadFlags = unix.RTNH_F_DEAD | unix.RTNH_F_LINKDOWN
)

func appendAttr(b []byte, kind int, value []byte) []byte {
	return append(b, nl.NewRtAttr(kind, value).Serialize()...)
}

// encodeRoute gives the body of an RTM_NEWROUTE message or, for a route with no hop, of RTM_DELROUTE.
func encodeRoute(r route) []byte {
	header := nl.RtMsg{RtMsg: unix.RtMsg{Family: r.family(), Protocol: r.protocol, Type: unix.RTN_UNICAST}}
	var attrs []byte
	if r.family() == unix.AF_MPLS {
		header.Dst_len, header.Table = labelBits, unix.RT_TABLE_MAIN
		attrs = appendAttr(attrs, unix.RTA_DST, encodeLabels([]mpte.Label{r.label}))
	} else {
		header.Dst_len = uint8(r.prefix.Bits())
		attrs = appendAttr(attrs, unix.RTA_DST, r.prefix.Addr().AsSlice())
		attrs = appendAttr(attrs, unix.RTA_TABLE, nl.Uint32Attr(r.table))
		attrs = appendAttr(attrs, unix.RTA_PRIORITY, nl.Uint32Attr(r.metric))
	}
	switch len(r.hops) {
	case 0:
	case 1:
		header.Flags = uint32(hopFlags(r.family(), r.hops[0]))
		attrs = appendAttr(attrs, unix.RTA_OIF, nl.Uint32Attr(uint32(r.hops[0].device)))
		attrs = append(attrs, encodeHop(r.family(), r.hops[0])...)
	default:
		var hops []byte
		for _, h := range r.hops {
			body := encodeHop(r.family(), h)
			hops = native.AppendUint16(hops, uint16(unix.SizeofRtNexthop+len(body)))
			hops = append(hops, hopFlags(r.family(), h), uint8(h.weight-1))
			hops = append(native.AppendUint32(hops, uint32(h.device)), body...)
		}
		attrs = appendAttr(attrs, unix.RTA_MULTIPATH, hops)
	}
	return slices.Concat(header.Serialize(), attrs)
}

// hopFlags spares the kernel a lookup of the gateway, which fails on an unnumbered link.
func hopFlags(family uint8, h nextHop) uint8 {
	if family == unix.AF_MPLS || !h.via.IsValid() || h.via.Is6() && h.via.IsLinkLocalUnicast() && !h.via.Is4In6() {
		return 0
	}
	return unix.RTNH_F_ONLINK
}

func encodeHop(family uint8, h nextHop) []byte {
	var b []byte
	if h.via.IsValid() {
		viaFamily := routeKey{prefix: netip.PrefixFrom(h.via, 0)}.family()
		if viaFamily == family {
			b = appendAttr(b, unix.RTA_GATEWAY, h.via.AsSlice())
		} else {
			b = appendAttr(b, unix.RTA_VIA, slices.Concat(nl.Uint16Attr(uint16(viaFamily)), h.via.AsSlice()))
		}
	}
	encap := func(kind uint16, attrs []byte) []byte {
		return appendAttr(appendAttr(b, unix.RTA_ENCAP_TYPE, nl.Uint16Attr(kind)), unix.RTA_ENCAP, attrs)
	}
	switch {
	case len(h.labels) > 0 && family == unix.AF_MPLS:
		return appendAttr(b, unix.RTA_NEWDST, encodeLabels(h.labels))
	case len(h.labels) > 0:
		return encap(nl.LWTUNNEL_ENCAP_MPLS, appendAttr(nil, nl.MPLS_IPTUNNEL_DST, encodeLabels(h.labels)))
	case len(h.segments) > 0:
		srh := slices.Concat(nl.Uint32Attr(nl.SEG6_IPTUN_MODE_ENCAP), encodeSRH(0, h.segments))
		return encap(nl.LWTUNNEL_ENCAP_SEG6, appendAttr(nil, nl.SEG6_IPTUNNEL_SRH, srh))
	case h.action != 0:
		target := nl.SEG6_LOCAL_NH6
		if h.target.Is4() {
			target = nl.SEG6_LOCAL_NH4
		}
		attrs := appendAttr(nil, nl.SEG6_LOCAL_ACTION, nl.Uint32Attr(uint32(h.action)))
		return encap(nl.LWTUNNEL_ENCAP_SEG6_LOCAL, appendAttr(attrs, target, h.target.AsSlice()))
	}
	return b
}

func encodeLabels(labels []mpte.Label) []byte {
	var b []byte
	for _, l := range labels {
		b = binary.BigEndian.AppendUint32(b, uint32(l)<<12)
	}
	b[len(b)-2] |= 1 // bottom of stack
	return b
}

// encodeSRH gives a header that lists the last segment first (RFC 8754 section 2).
func encodeSRH(next uint8, segments []netip.Addr) []byte {
	last := uint8(len(segments) - 1)
	b := []byte{next, 2 * (last + 1), nl.IPV6_SRCRT_TYPE_4, last, last, 0, 0, 0}
	for _, s := range slices.Backward(segments) {
		b = append(b, s.AsSlice()...)
	}
	return b
}

// attributes holds the values of netlink attributes by type.
type attributes map[uint16][]byte

var errTruncated = errors.New("the kernel sent a truncated route")

func parseAttributes(b []byte) attributes {
	attrs := attributes{}
	for len(b) >= unix.SizeofRtAttr {
		size := int(native.Uint16(b))
		if size < unix.SizeofRtAttr || size > len(b) {
			break
		}
		attrs[native.Uint16(b[2:])&^unix.NLA_F_NESTED] = b[unix.SizeofRtAttr:size]
		b = b[min(len(b), (size+3)&^3):]
	}
	return attrs
}

func (a attributes) number(kind uint16) uint32 {
	switch b := a[kind]; len(b) {
	case 2:
		return uint32(native.Uint16(b))
	case 4:
		return native.Uint32(b)
	}
	return 0
}

func (a attributes) address(kind uint16) netip.Addr {
	addr, _ := netip.AddrFromSlice(a[kind])
	return addr
}

func decodeRoute(message []byte) (route, error) {
	if len(message) < unix.SizeofRtMsg {
		return route{}, errTruncated
	}
	header, attrs := nl.DeserializeRtMsg(message), parseAttributes(message[unix.SizeofRtMsg:])
	r := route{protocol: header.Protocol}
	if header.Family == unix.AF_MPLS {
		labels := decodeLabels(attrs[unix.RTA_DST])
		if len(labels) != 1 {
			return r, errTruncated
		}
		r.label = labels[0]
	} else {
		dst := attrs.address(unix.RTA_DST)
		if !dst.IsValid() {
			dst = netip.IPv6Unspecified()
			if header.Family == unix.AF_INET {
				dst = netip.IPv4Unspecified()
			}
		}
		r.prefix = netip.PrefixFrom(dst, int(header.Dst_len))
		r.table, r.metric = attrs.number(unix.RTA_TABLE), attrs.number(unix.RTA_PRIORITY)
	}
	if header.Type != unix.RTN_UNICAST {
		return r, nil
	}
	hops, multipath := attrs[unix.RTA_MULTIPATH]
	if !multipath {
		r.hops = []nextHop{decodeHop(attrs, attrs.number(unix.RTA_OIF), uint8(header.Flags), 1)}
	}
	for len(hops) >= unix.SizeofRtNexthop {
		size := int(native.Uint16(hops))
		if size < unix.SizeofRtNexthop || size > len(hops) {
			return r, errTruncated
		}
		r.hops = append(r.hops, decodeHop(parseAttributes(hops[unix.SizeofRtNexthop:size]), native.Uint32(hops[4:]), hops[2], int(hops[3])+1))
		hops = hops[size:]
	}
	return r, nil
}

func decodeHop(attrs attributes, device uint32, flags uint8, weight int) nextHop {
	h := nextHop{
		device: int(device), weight: weight, dead: flags&deadFlags != 0,
		via: attrs.address(unix.RTA_GATEWAY), labels: decodeLabels(attrs[unix.RTA_NEWDST]),
	}
	if via := attrs[unix.RTA_VIA]; len(via) > 2 {
		h.via, _ = netip.AddrFromSlice(via[2:])
	}
	switch encap := attrs[unix.RTA_ENCAP]; attrs.number(unix.RTA_ENCAP_TYPE) {
	case nl.LWTUNNEL_ENCAP_MPLS:
		h.labels = decodeLabels(parseAttributes(encap)[nl.MPLS_IPTUNNEL_DST])
	case nl.LWTUNNEL_ENCAP_SEG6:
		for srh := parseAttributes(encap)[nl.SEG6_IPTUNNEL_SRH]; len(srh) >= srhOffset+16; srh = srh[:len(srh)-16] {
			h.segments = append(h.segments, netip.AddrFrom16([16]byte(srh[len(srh)-16:])))
		}
	case nl.LWTUNNEL_ENCAP_SEG6_LOCAL:
		local := parseAttributes(encap)
		h.action, h.target = action(local.number(nl.SEG6_LOCAL_ACTION)), local.address(nl.SEG6_LOCAL_NH6)
		if !h.target.IsValid() {
			h.target = local.address(nl.SEG6_LOCAL_NH4)
		}
	}
	return h
}

func decodeLabels(b []byte) []mpte.Label {
	var labels []mpte.Label
	for ; len(b) >= 4; b = b[4:] {
		labels = append(labels, mpte.Label(binary.BigEndian.Uint32(b)>>12))
	}
	return labels
}
