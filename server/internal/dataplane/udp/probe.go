package udp

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"

	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/server/internal/dataplane"
)

// No IP network lies under this data plane, and an answer that took the shortest
// path could be lost on a link that the probe never crossed. So each node adds
// its Adj-SID for the link that a probe came by after the end of the IP packet,
// and the answer retraces that trail.

const (
	firstFreePort = 49152
	freePorts     = 1<<16 - firstFreePort
)

var errNoWay = errors.New("the first label has no next hop")

type socket struct {
	plane   *Plane
	port    uint16
	receive func(dataplane.ProbeSocket, dataplane.Datagram)
}

// Listen implements [dataplane.Prober].
func (p *Plane) Listen(port uint16, receive func(dataplane.ProbeSocket, dataplane.Datagram)) (dataplane.ProbeSocket, error) {
	first, span := int(port), 1
	if port == 0 {
		first, span = firstFreePort, freePorts
	}
	// A random start keeps late answers to a closed port from the next one opened.
	start := rand.IntN(span)
	for i := range span {
		s := &socket{plane: p, port: uint16(first + (start+i)%span), receive: receive}
		if _, taken := p.sockets.LoadOrStore(s.port, s); !taken {
			return s, nil
		}
	}
	return nil, fmt.Errorf("UDP port %d is in use", port)
}

func (s *socket) Close() error {
	s.plane.sockets.CompareAndDelete(s.port, s)
	return nil
}

func (s *socket) address() netip.AddrPort { return netip.AddrPortFrom(s.plane.address, s.port) }

func (s *socket) Send(path dataplane.Path, port uint16, payload []byte) error {
	return s.plane.originate(path.SIDs, cmp.Or(path.TTL, maxTTL), path.Probe(s.address(), port, payload))
}

func (s *socket) Reply(to dataplane.Datagram, payload []byte) error {
	return s.plane.originate(to.Trail, maxTTL, dataplane.UDP4{From: s.address(), To: to.From, TTL: maxTTL, Payload: payload})
}

func (p *Plane) originate(sids []mpte.SID, ttl uint8, packet dataplane.UDP4) error {
	switch {
	case len(sids) == 0 || !p.Resolves(sids[0]):
		return errNoWay
	case len(sids) > maxPush:
		return errTooDeep
	case len(packet.Payload) > jumboPacket:
		return errors.New("the probe is too big")
	}
	buffer := buffers.Get().(*frameBuffer)
	defer buffers.Put(buffer)
	f := frame{buffer: packet.Append(buffer[:headroom]), top: headroom, body: headroom, ttl: ttl, oam: true}
	f.flow = hashFlow(f.payload())
	for _, sid := range slices.Backward(sids[1:]) {
		f.push(sid.Label, ttl)
	}
	if !p.transmit((*p.routes.Load())[sids[0].Label].hops, &f) {
		return errNoWay
	}
	return nil
}

// isOAM tells a probe or an answer from traffic. It is asked only of frames with no entropy label.
func isOAM(packet []byte) bool {
	d, ok := dataplane.ParseUDP4(packet)
	return ok && (d.To.Addr().IsLoopback() || d.TTL == maxTTL)
}

// mark extends the trail of a probe that came in by link.
func (f *frame) mark(link *mpte.Link) {
	if d, _ := dataplane.ParseUDP4(f.payload()); d.To.Addr().IsLoopback() {
		f.buffer = binary.BigEndian.AppendUint32(f.buffer, uint32(cmp.Or(link.AdjSID, link.ProtectedAdjSID)))
	}
}

// trail returns the way back, first label first.
func (f *frame) trail() (sids []mpte.SID) {
	packet := f.payload()
	end := int(binary.BigEndian.Uint16(packet[2:]))
	for at := len(packet) - entrySize; at >= end; at -= entrySize {
		sids = append(sids, mpte.SID{Label: mpte.Label(binary.BigEndian.Uint32(packet[at:])) & mpte.MaxLabel})
	}
	return sids
}

// trap takes a probe or an answer out of forwarding, and reports false for any other
// packet. Expired is the label on which the TTL ran out, or 0 if the stack ended here.
func (p *Plane) trap(f *frame, in *port, expired mpte.Label) bool {
	if !f.oam {
		return false
	}
	packet, _ := dataplane.ParseUDP4(f.payload())
	probe := packet.To.Addr().IsLoopback()
	s, open := p.sockets.Load(packet.To.Port())
	if !open || !probe && (expired != 0 || packet.To.Addr() != p.address) {
		return probe // 127/8 must not reach the host
	}
	d := dataplane.Datagram{From: packet.From, Payload: packet.Payload, Link: in.link.Name, Trail: f.trail()}
	if expired != 0 {
		for d.Labels = []mpte.Label{expired}; !f.unlabelled(); {
			d.Labels = append(d.Labels, f.pop())
		}
	}
	s.(*socket).receive(s.(*socket), d)
	return true
}

// track tells an observer that a probe or an answer is on a link, or has been dealt with.
func (p *Plane) track(f *frame, change int) {
	if observer := p.observer.Load(); f.oam && observer != nil {
		packet, _ := dataplane.ParseUDP4(f.payload())
		initiator := packet.To.Addr()
		if initiator.IsLoopback() {
			initiator = packet.From.Addr()
		}
		(*observer).Probing(initiator, change)
	}
}
