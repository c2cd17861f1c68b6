//go:build linux

package linux

import (
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/mpte-sr/gobgp-mpte/mpte"
)

// The kernel silently drops the MPLS probes that end here: a labelled packet
// whose TTL runs out, and an unlabelled one for 127/8. A packet socket sees them
// first. Its filter runs in the kernel, so other traffic is not copied.

const (
	loadByte = unix.BPF_LD | unix.BPF_B | unix.BPF_ABS
	ifEqual  = unix.BPF_JMP | unix.BPF_JEQ | unix.BPF_K
	ifAbove  = unix.BPF_JMP | unix.BPF_JGT | unix.BPF_K
	keep     = unix.BPF_RET | unix.BPF_K

	maxProbe = 9216 // bytes
)

var trapFilters = map[uint16][]unix.SockFilter{
	unix.ETH_P_MPLS_UC: {
		{Code: loadByte, K: 3}, {Code: ifAbove, K: 1, Jt: 1}, // the TTL
		{Code: keep, K: maxProbe}, {Code: keep},
	},
	unix.ETH_P_IP: {
		{Code: loadByte, K: 16}, {Code: ifEqual, K: 127, Jf: 3}, // the destination
		{Code: loadByte, K: 12}, {Code: ifEqual, K: 127, Jt: 1}, // the source, which spares the host's own traffic
		{Code: keep, K: maxProbe}, {Code: keep},
	},
}

// packetSocket carries packets without their link-layer headers.
type packetSocket struct {
	*os.File
	raw syscall.RawConn
}

// openPacketSocket receives the packets of an EtherType that pass its trap filter, or none if that is 0.
func openPacketSocket(etherType uint16) (*packetSocket, error) {
	fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, 0)
	if errors.Is(err, unix.EPERM) {
		return nil, errors.New("probes need CAP_NET_RAW: run as root, or with AmbientCapabilities=CAP_NET_RAW or --cap-add NET_RAW")
	} else if err != nil {
		return nil, fmt.Errorf("opening a packet socket for probes: %w", err)
	}
	s := &packetSocket{File: os.NewFile(uintptr(fd), "packet socket")}
	if s.raw, err = s.SyscallConn(); err == nil && etherType != 0 {
		filter := trapFilters[etherType]
		err = errors.Join(
			unix.SetsockoptSockFprog(fd, unix.SOL_SOCKET, unix.SO_ATTACH_FILTER, &unix.SockFprog{Len: uint16(len(filter)), Filter: &filter[0]}),
			unix.Bind(fd, &unix.SockaddrLinklayer{Protocol: networkOrder(etherType)}))
		widenBuffer(fd)
	}
	if err != nil {
		s.Close()
		return nil, fmt.Errorf("setting up a packet socket for probes: %w", err)
	}
	return s, nil
}

// widenBuffer lets probes wait while the process does not run. Where it may not, the default serves.
func widenBuffer(fd int) {
	const size = 4 << 20
	if unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, size) != nil {
		_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUF, size)
	}
}

func networkOrder(v uint16) uint16 { return native.Uint16(binary.BigEndian.AppendUint16(nil, v)) }

// inject hands a packet to the kernel as if it had arrived, so that it meets the routes that traffic does.
func (s *packetSocket) inject(etherType uint16, packet []byte) error {
	return sendNow(s.raw, packet, nil, &unix.SockaddrLinklayer{Ifindex: loopback, Protocol: networkOrder(etherType), Halen: 6})
}

// sendNow fails where Go's own calls would wait for room.
func sendNow(raw syscall.RawConn, packet, control []byte, to unix.Sockaddr) (err error) {
	closed := raw.Control(func(fd uintptr) { err = unix.Sendmsg(int(fd), packet, control, to, unix.MSG_DONTWAIT) })
	return errors.Join(closed, err)
}

// receive calls handle with each packet for this host, and its device, until the socket is closed.
func (s *packetSocket) receive(handle func(packet []byte, device int)) {
	buffer := make([]byte, maxProbe)
	var size int
	var from unix.Sockaddr
	var err error
	read := func(fd uintptr) (done bool) {
		size, from, err = unix.Recvfrom(int(fd), buffer, 0)
		return !errors.Is(err, unix.EAGAIN)
	}
	for s.raw.Read(read) == nil {
		if link, ok := from.(*unix.SockaddrLinklayer); ok && err == nil && link.Pkttype == unix.PACKET_HOST {
			handle(buffer[:size], link.Ifindex)
		}
	}
}

// splitStack returns a labelled packet's labels, less those that no node switches on, and its payload.
func splitStack(packet []byte) (labels []mpte.Label, payload []byte) {
	const entropyIndicator = 7 // RFC 6790
	for entropy := false; len(packet) >= 4; packet = packet[4:] {
		label := mpte.Label(binary.BigEndian.Uint32(packet) >> 12)
		if label >= mpte.MinLabel && !entropy {
			labels = append(labels, label)
		}
		if entropy = label == entropyIndicator && !entropy; packet[2]&1 == 1 {
			return labels, packet[4:]
		}
	}
	return nil, nil
}
