package udp

import (
	"encoding/binary"
	"hash/fnv"
	"math"
	"net/netip"

	"github.com/mpte-sr/gobgp-mpte/mpte"
)

// mix is the finaliser of SplitMix64: each input bit affects every output bit.
func mix(x uint64) uint64 {
	x = (x ^ x>>30) * 0xbf58476d1ce4e5b9
	x = (x ^ x>>27) * 0x94d049bb133111eb
	return x ^ x>>31
}

func hashText(text string) uint64 {
	h := fnv.New64a()
	h.Write([]byte(text))
	return mix(h.Sum64())
}

// finish is when a choice comes in, in a race that the flow fixes. Times are
// exponential with the weight as their rate, so each choice is first for its
// share of flows, and taking one away moves only the flows that it had won:
// weighted rendezvous hashing.
func finish(flow, choice uint64, weight float64) float64 {
	uniform := (float64(mix(flow^choice)>>12) + 0.5) / (1 << 52)
	return -math.Log(uniform) / weight
}

// entropyLabel maps a flow to a label that is not reserved (RFC 6790 section 3).
func entropyLabel(flow uint64) mpte.Label {
	return mpte.MinLabel + mpte.Label(flow%uint64(mpte.MaxLabel-mpte.MinLabel+1))
}

const (
	ipv4Header = 20
	ipv6Header = 40
)

// ipVersion returns 4 or 6, or 0 if packet does not start with a whole IP header.
func ipVersion(packet []byte) int {
	switch {
	case len(packet) >= ipv4Header && packet[0]>>4 == 4:
		return 4
	case len(packet) >= ipv6Header && packet[0]>>4 == 6:
		return 6
	}
	return 0
}

// endsOf returns zeros unless packet starts with a whole IP header.
func endsOf(packet []byte) (from, to netip.Addr) {
	switch ipVersion(packet) {
	case 4:
		return netip.AddrFrom4([4]byte(packet[12:])), netip.AddrFrom4([4]byte(packet[16:]))
	case 6:
		return netip.AddrFrom16([16]byte(packet[8:])), netip.AddrFrom16([16]byte(packet[24:]))
	}
	return from, to
}

// hashFlow covers the addresses, the protocol, the IPv6 flow label and, unless
// the packet is a fragment, the ports.
func hashFlow(packet []byte) uint64 {
	const tcp, udp, sctp = 6, 17, 132
	var addresses, transport []byte
	var protocol byte
	var h uint64
	switch ipVersion(packet) {
	case 4:
		addresses, protocol = packet[12:ipv4Header], packet[9]
		if fragment := binary.BigEndian.Uint16(packet[6:])&0x3fff != 0; !fragment {
			transport = packet[min(len(packet), int(packet[0]&0xf)*4):]
		}
	case 6:
		addresses, protocol, transport = packet[8:ipv6Header], packet[6], packet[ipv6Header:]
		h = uint64(binary.BigEndian.Uint32(packet) & 0xfffff)
	}
	h = mix(h<<8 | uint64(protocol))
	for ; len(addresses) > 0; addresses = addresses[8:] {
		h = mix(h ^ binary.BigEndian.Uint64(addresses))
	}
	if (protocol == tcp || protocol == udp || protocol == sctp) && len(transport) >= 4 {
		h = mix(h ^ uint64(binary.BigEndian.Uint32(transport)))
	}
	return h
}
