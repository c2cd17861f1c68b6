package udp

import (
	"errors"
	"net"
	"net/netip"
	"sync/atomic"

	"github.com/mpte-sr/gobgp-mpte/mpte"
)

// Port is the UDP port of MPLS-in-UDP (RFC 7510 section 3).
const Port = 6635

// socketBuffer holds seconds of a lab's traffic, so that a starved process loses none.
const socketBuffer = 16 << 20

// Link is the two ends of a link. Each link has its own socket, which is how
// parallel links are told apart.
type Link struct {
	// Local may have port 0, for any free one.
	Local netip.AddrPort
	// Remote is the only sender that is accepted. It may be left for Connect.
	Remote netip.AddrPort
}

type port struct {
	link    *mpte.Link
	id      uint64 // its identity in ECMP hashing
	conn    *net.UDPConn
	local   netip.Addr // zero if the host chooses
	remote  atomic.Pointer[netip.AddrPort]
	carrier bool // guarded by Plane.mu
	sent    counter
}

func openPort(link *mpte.Link, ends Link) (*port, error) {
	conn, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(ends.Local))
	if err != nil {
		return nil, err
	}
	// Linux trims a size above its limit, and the BSDs refuse it.
	for size := socketBuffer; size > 0 && conn.SetReadBuffer(size) != nil; {
		size /= 2
	}
	p := &port{link: link, id: hashText(string(link.Name)), conn: conn, carrier: true}
	if local := ends.Local.Addr().Unmap(); !local.IsUnspecified() {
		p.local = local
	}
	p.remote.Store(&ends.Remote)
	return p, nil
}

// accepts reports whether from is the neighbour. One that listens on the
// standard port may use its source port for entropy.
func (p *port) accepts(from netip.AddrPort) bool {
	remote := p.remote.Load()
	return from.Addr().Unmap() == remote.Addr() && (from.Port() == remote.Port() || remote.Port() == Port)
}

// isOwnDatagram reports whether a packet is between the ends of a link. The host hands those back if
// a steered prefix covers the remote end, and each would be wrapped again, and split once over the MTU,
// without end. Only addresses are compared, since a fragment has no ports.
func (p *Plane) isOwnDatagram(from, to netip.Addr) bool {
	for _, port := range p.ports {
		if to == port.remote.Load().Addr().Unmap() && (from == port.local || !port.local.IsValid()) {
			return true
		}
	}
	return false
}

// Address returns the local end of a configured link.
func (p *Plane) Address(link mpte.LinkName) netip.AddrPort {
	bound := p.ports[link].conn.LocalAddr().(*net.UDPAddr).AddrPort()
	return netip.AddrPortFrom(bound.Addr().Unmap(), bound.Port())
}

// Connect changes the remote end of a configured link.
func (p *Plane) Connect(link mpte.LinkName, remote netip.AddrPort) {
	p.ports[link].remote.Store(&remote)
}

func (p *Plane) read(in *port) {
	buffer := new(frameBuffer)
	crossed := mpte.LinkID{Name: in.link.Name, From: in.link.To}
	for {
		n, from, err := in.conn.ReadFromUDPAddrPort(buffer[headroom:])
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err != nil {
			continue
		}
		f := frame{buffer: buffer[:headroom+n], top: headroom}
		switch observer := p.observer.Load(); {
		case !in.accepts(from):
			p.drops[dropStranger].Add(1)
		case n > maxFrame:
			p.drops[dropTooBig].Add(1)
		case !f.parse():
			p.drops[dropMalformed].Add(1)
		case observer == nil || (*observer).Arrived(crossed, f.payload()):
			p.receive(&f, in)
		}
		p.track(&f, -1)
	}
}
