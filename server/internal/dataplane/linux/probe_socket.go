//go:build linux

package linux

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"net"
	"net/netip"
	"slices"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/mpte-sr/gobgp-mpte/server/internal/dataplane"
)

// probeSocket implements [dataplane.ProbeSocket]. Replies and SRv6 probes reach
// it as they would any UDP socket, and MPLS probes by the prober's traps.
type probeSocket struct {
	prober  *prober
	conn    *net.UDPConn
	raw     syscall.RawConn
	port    uint16
	receive func(dataplane.ProbeSocket, dataplane.Datagram)
}

// Listen implements [dataplane.Prober].
func (p *prober) Listen(port uint16, receive func(dataplane.ProbeSocket, dataplane.Datagram)) (dataplane.ProbeSocket, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if err := p.open(); err != nil {
		return nil, err
	}
	s := &probeSocket{prober: p, receive: receive}
	if err := s.bind(port); err != nil {
		return nil, fmt.Errorf("opening UDP port %d for probes: %w", s.port, err)
	}
	p.ports[s.port] = s
	p.readers.Go(s.read)
	return s, nil
}

func (s *probeSocket) bind(port uint16) (err error) {
	const firstDynamic, attempts = 49152, 100
	for range attempts {
		s.port = cmp.Or(port, firstDynamic+rand.N[uint16](math.MaxUint16-firstDynamic+1))
		if s.conn, err = net.ListenUDP("udp", &net.UDPAddr{Port: int(s.port)}); port != 0 || !errors.Is(err, unix.EADDRINUSE) {
			break
		}
	}
	if err != nil {
		return err
	}
	if s.raw, err = s.conn.SyscallConn(); err == nil {
		err = s.prober.setOptions(s.raw)
	}
	if err != nil {
		s.conn.Close()
	}
	return err
}

// setOptions asks for the TTL of replies, and for the device that each IPv6 packet arrives on.
func (p *prober) setOptions(raw syscall.RawConn) (err error) {
	closed := raw.Control(func(fd uintptr) {
		widenBuffer(int(fd))
		_ = unix.SetsockoptInt(int(fd), unix.IPPROTO_IP, unix.IP_TTL, math.MaxUint8) // an ICMPv6 socket has none
		if p.config.SRv6 {
			err = errors.Join(
				unix.SetsockoptInt(int(fd), unix.IPPROTO_IPV6, unix.IPV6_UNICAST_HOPS, math.MaxUint8),
				unix.SetsockoptInt(int(fd), unix.IPPROTO_IPV6, unix.IPV6_RECVPKTINFO, 1))
		}
	})
	return errors.Join(closed, err)
}

// arrival reads the control message that setOptions asked for.
func arrival(control []byte) (to netip.Addr, device int) {
	messages, _ := unix.ParseSocketControlMessage(control)
	for _, m := range messages {
		if m.Header.Level == unix.IPPROTO_IPV6 && m.Header.Type == unix.IPV6_PKTINFO && len(m.Data) == unix.SizeofInet6Pktinfo {
			return netip.AddrFrom16([16]byte(m.Data)), int(native.Uint32(m.Data[16:]))
		}
	}
	return netip.Addr{}, 0
}

func (s *probeSocket) read() {
	payload, control := make([]byte, maxProbe), make([]byte, unix.CmsgSpace(unix.SizeofInet6Pktinfo))
	for {
		size, controlSize, _, from, err := s.conn.ReadMsgUDPAddrPort(payload, control)
		if errors.Is(err, net.ErrClosed) {
			return
		}
		d := dataplane.Datagram{From: netip.AddrPortFrom(from.Addr().Unmap(), from.Port()), Payload: payload[:max(size, 0)]}
		if d.From.Addr().Is6() {
			_, d.Interface = arrival(control[:controlSize])
		}
		if err == nil && d.From.Addr().IsGlobalUnicast() {
			s.receive(s, d)
		}
	}
}

// Send implements [dataplane.ProbeSocket].
func (s *probeSocket) Send(path dataplane.Path, port uint16, payload []byte) error {
	p := s.prober
	if err := p.checkPath(path); err != nil {
		return err
	}
	if path.SIDs[0].IsSRv6() {
		return s.sendSegmented(path, port, payload)
	}
	return p.sendLabelled(path, path.Probe(netip.AddrPortFrom(p.config.RouterID, s.port), port, payload))
}

func (s *probeSocket) sendSegmented(path dataplane.Path, port uint16, payload []byte) error {
	from, err := s.prober.ownAddress6()
	if err != nil {
		return err
	}
	const headerSize = 8
	var header []byte
	for _, field := range []uint16{s.port, port, uint16(headerSize + len(payload)), 0} {
		header = binary.BigEndian.AppendUint16(header, field)
	}
	return s.prober.sendSegmented(path, from, unix.IPPROTO_UDP, slices.Concat(header, payload))
}

// Reply implements [dataplane.ProbeSocket]. It answers by the kernel's routes and
// also back over the link that brought the probe, since the IGP's way may be the
// one that has silently failed. Either will do.
func (s *probeSocket) Reply(to dataplane.Datagram, payload []byte) error {
	err := s.replyRouted(to.From, payload)
	back, ok := s.prober.wayBack(to.Interface, to.From.Addr())
	switch {
	case !ok:
		return err
	case to.From.Addr().Is6():
		return s.sendSegmented(back, to.From.Port(), payload)
	}
	return s.prober.sendLabelled(back, dataplane.UDP4{From: netip.AddrPortFrom(s.prober.config.RouterID, s.port), To: to.From, TTL: math.MaxUint8, Payload: payload})
}

func (s *probeSocket) replyRouted(to netip.AddrPort, payload []byte) error {
	if to.Addr().Is4() {
		source := unix.PktInfo4(&unix.Inet4Pktinfo{Spec_dst: s.prober.config.RouterID.As4()})
		return sendNow(s.raw, payload, source, &unix.SockaddrInet4{Addr: to.Addr().As4(), Port: int(to.Port())})
	}
	from, err := s.prober.ownAddress6()
	if err != nil {
		return err
	}
	return sendNow(s.raw, payload, unix.PktInfo6(&unix.Inet6Pktinfo{Addr: from.As16()}), &unix.SockaddrInet6{Addr: to.Addr().As16(), Port: int(to.Port())})
}

// Close implements [dataplane.ProbeSocket].
func (s *probeSocket) Close() error {
	s.prober.mu.Lock()
	if s.prober.ports[s.port] == s {
		delete(s.prober.ports, s.port)
	}
	s.prober.mu.Unlock()
	return s.conn.Close()
}
