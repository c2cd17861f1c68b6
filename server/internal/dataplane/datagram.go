package dataplane

import (
	"encoding/binary"
	"net/netip"
)

const (
	ipv4Header  = 20
	udpHeader   = 8
	protocolUDP = 17
)

// UDP4 is a UDP datagram in an IPv4 packet.
type UDP4 struct {
	From, To    netip.AddrPort
	TTL         uint8
	RouterAlert bool
	Payload     []byte
}

// Probe returns the packet that goes under the labels of p. The flow is in its
// destination, for routers that hash on addresses (RFC 8029 section 2.1).
func (p Path) Probe(from netip.AddrPort, port uint16, payload []byte) UDP4 {
	host := 1 + p.Flow%(1<<24-2)
	to := netip.AddrFrom4([4]byte{127, byte(host >> 16), byte(host >> 8), byte(host)})
	return UDP4{From: from, To: netip.AddrPortFrom(to, port), TTL: 1, RouterAlert: p.RouterAlert, Payload: payload}
}

// Append adds the packet to b. Both addresses must be IPv4.
func (d UDP4) Append(b []byte) []byte {
	const networkControl, dontFragment = 0xc0, 0x40
	start, from, to := len(b), d.From.Addr().As4(), d.To.Addr().As4()
	b = append(b, 0, networkControl, 0, 0, 0, 0, dontFragment, 0, d.TTL, protocolUDP, 0, 0)
	b = append(append(b, from[:]...), to[:]...)
	if d.RouterAlert {
		b = append(b, 0x94, 4, 0, 0) // RFC 2113
	}
	header, length := len(b)-start, udpHeader+len(d.Payload)
	b = binary.BigEndian.AppendUint16(b, d.From.Port())
	b = binary.BigEndian.AppendUint16(b, d.To.Port())
	b = binary.BigEndian.AppendUint16(b, uint16(length))
	b = append(append(b, 0, 0), d.Payload...)

	ip, udp := b[start:start+header], b[start+header:]
	ip[0] = 0x40 | byte(header/4)
	binary.BigEndian.PutUint16(ip[2:], uint16(header+length))
	binary.BigEndian.PutUint16(ip[10:], uint16(0xffff-sum(ip)%0xffff))
	binary.BigEndian.PutUint16(udp[6:], uint16(0xffff-(sum(ip[12:ipv4Header])+protocolUDP+length+sum(udp))%0xffff))
	return b
}

// Checksum6 is that of a message in an IPv6 packet (RFC 8200 section 8.1). It is never 0.
func Checksum6(from, to netip.Addr, protocol uint8, message []byte) uint16 {
	return uint16(0xffff - (sum(from.AsSlice())+sum(to.AsSlice())+int(protocol)+len(message)+sum(message))%0xffff)
}

// sum adds 16-bit words. Modulo 0xffff, that is their one's complement sum (RFC 1071).
func sum(b []byte) (total int) {
	for i, octet := range b {
		total += int(octet) << (8 * (1 - i%2))
	}
	return total
}

// ParseUDP4 reports false for any other packet, and for a fragment. It leaves
// checksums and options unread, and the payload is a part of packet.
func ParseUDP4(packet []byte) (UDP4, bool) {
	if len(packet) < ipv4Header || packet[0]>>4 != 4 || packet[9] != protocolUDP || binary.BigEndian.Uint16(packet[6:])&0x3fff != 0 {
		return UDP4{}, false
	}
	header := int(packet[0]&0xf) * 4
	if header < ipv4Header || len(packet) < header+udpHeader {
		return UDP4{}, false
	}
	udp := packet[header:]
	length := int(binary.BigEndian.Uint16(udp[4:]))
	if length < udpHeader || length > len(udp) {
		return UDP4{}, false
	}
	return UDP4{
		From:    netip.AddrPortFrom(netip.AddrFrom4([4]byte(packet[12:])), binary.BigEndian.Uint16(udp)),
		To:      netip.AddrPortFrom(netip.AddrFrom4([4]byte(packet[16:])), binary.BigEndian.Uint16(udp[2:])),
		TTL:     packet[8],
		Payload: udp[udpHeader:length],
	}, true
}
