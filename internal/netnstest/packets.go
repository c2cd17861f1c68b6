//go:build linux

package netnstest

import (
	"bytes"
	"encoding/binary"
	"errors"
	"net"
	"net/netip"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/mpte-sr/gobgp-mpte/internal/must"
)

// Marker ends every packet that UDP makes, so that it can be told under any encapsulation.
var Marker = []byte("mpte test packet")

// DiscardPort is where UDP sends to.
const DiscardPort = 9

// UDP returns an IPv4 or IPv6 packet. Its UDP checksum is not filled in.
func UDP(from, to netip.Addr) []byte {
	udp := slices.Concat([]byte{0x30, 0x39, 0, DiscardPort, 0, byte(8 + len(Marker)), 0, 0}, Marker)
	if to.Is6() {
		return IPv6(from, to, 0, unix.IPPROTO_UDP, udp)
	}
	header := slices.Concat([]byte{0x45, 0, 0, byte(20 + len(udp)), 0, 0, 0, 0, 64, unix.IPPROTO_UDP, 0, 0}, from.AsSlice(), to.AsSlice())
	var sum uint32
	for word := range slices.Chunk(header, 2) {
		sum += uint32(binary.BigEndian.Uint16(word))
	}
	sum = sum>>16 + sum&0xffff
	binary.BigEndian.PutUint16(header[10:], ^uint16(sum+sum>>16))
	return append(header, udp...)
}

// IPv6 puts a header on a payload.
func IPv6(from, to netip.Addr, flowLabel uint32, next uint8, payload []byte) []byte {
	header := binary.BigEndian.AppendUint32(nil, 6<<28|flowLabel&0xfffff)
	header = binary.BigEndian.AppendUint16(header, uint16(len(payload)))
	return slices.Concat(header, []byte{next, 64}, from.AsSlice(), to.AsSlice(), payload)
}

// Nth returns address number n of a prefix that has room for it.
func Nth(prefix netip.Prefix, n int) netip.Addr {
	b := prefix.Addr().AsSlice()
	low := b[len(b)-4:]
	binary.BigEndian.PutUint32(low, binary.BigEndian.Uint32(low)+uint32(n))
	addr, _ := netip.AddrFromSlice(b)
	return addr
}

// Tap sends and sees frames on one interface.
type Tap struct {
	peer   net.HardwareAddr
	socket int
	index  int
}

// Tap starts keeping the frames that arrive on a device.
func (n *Namespace) Tap(device string) *Tap {
	n.tb.Helper()
	t := &Tap{}
	must.Do(n.tb, n.Do(func() error {
		link, err := net.InterfaceByName(device)
		if err != nil {
			return err
		}
		t.index = link.Index
		if t.socket, err = unix.Socket(unix.AF_PACKET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0); err != nil {
			return err
		}
		n.tb.Cleanup(func() { unix.Close(t.socket) })
		return errors.Join(
			unix.SetsockoptInt(t.socket, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, 256<<20),
			unix.SetsockoptInt(t.socket, unix.SOL_PACKET, unix.PACKET_IGNORE_OUTGOING, 1),
			unix.Bind(t.socket, &unix.SockaddrLinklayer{Ifindex: link.Index, Protocol: networkOrder(unix.ETH_P_ALL)}))
	}))
	return t
}

func networkOrder(v uint16) uint16 {
	return binary.NativeEndian.Uint16(binary.BigEndian.AppendUint16(nil, v))
}

// Towards makes Send address its frames to a device of another namespace.
func (t *Tap) Towards(n *Namespace, device string) *Tap {
	n.tb.Helper()
	must.Do(n.tb, n.Do(func() error {
		link, err := net.InterfaceByName(device)
		if err == nil {
			t.peer = link.HardwareAddr
		}
		return err
	}))
	return t
}

// Send sends a frame. On veth links the kernel has forwarded it as far as it
// goes when Send returns, unless it waits for a neighbour or the CPU is busy.
func (t *Tap) Send(etherType uint16, packet []byte) error {
	to := &unix.SockaddrLinklayer{Ifindex: t.index, Protocol: networkOrder(etherType), Halen: uint8(len(t.peer))}
	copy(to.Addr[:], t.peer)
	return unix.Sendto(t.socket, packet, 0, to)
}

// SendIP is Send for an IPv4 or IPv6 packet.
func (t *Tap) SendIP(packet []byte) error {
	if packet[0]>>4 == 4 {
		return t.Send(unix.ETH_P_IP, packet)
	}
	return t.Send(unix.ETH_P_IPV6, packet)
}

// Take returns the test packets that have arrived since it was last called.
func (t *Tap) Take() [][]byte {
	var packets [][]byte
	buffer := make([]byte, 2048)
	for {
		size, _, err := unix.Recvfrom(t.socket, buffer, unix.MSG_DONTWAIT)
		if errors.Is(err, unix.ENETDOWN) { // said once, after the device was down
			continue
		}
		if err != nil {
			return packets
		}
		if bytes.HasSuffix(buffer[:size], Marker) {
			packets = append(packets, slices.Clone(buffer[:size]))
		}
	}
}
