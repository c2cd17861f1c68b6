package udp

import (
	"math"
	"math/rand/v2"
	"net/netip"
	"sync"

	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/server/internal/dataplane"
)

type dropCause uint8

const (
	dropStranger dropCause = iota
	dropMalformed
	dropTooBig
	dropTTL
	dropUnknownLabel
	dropNoNextHop
	dropNoPolicy
	dropNoReceiver
	dropSendFailed
	dropOwnDatagram
	dropCauses
)

var dropNames = [dropCauses]string{
	"not from the neighbour", "malformed", "too big", "TTL expired", "unknown label",
	"no next hop", "no policy", "no receiver", "send failed", "own datagram steered",
}

var buffers = sync.Pool{New: func() any { return new(frameBuffer) }}

// Send steers an IP packet by its destination. It reports whether a policy took it.
func (p *Plane) Send(packet []byte) bool {
	from, to := endsOf(packet)
	policy := p.policies.Load().match(to)
	if policy != nil && p.isOwnDatagram(from, to) {
		p.drop(dropOwnDatagram, packet)
		return false
	}
	return p.impose(policy, packet)
}

// SendOn is Send for a packet whose policy is known.
func (p *Plane) SendOn(color mpte.Color, endpoint netip.Addr, packet []byte) bool {
	return p.impose(p.policies.Load().byKey[dataplane.Key{Color: color, Endpoint: endpoint}], packet)
}

// impose puts the entropy label at the bottom, where every junction finds it.
func (p *Plane) impose(policy *policy, packet []byte) bool {
	switch {
	case policy == nil:
		p.drop(dropNoPolicy, packet)
		return false
	case len(packet) > jumboPacket:
		p.drop(dropTooBig, packet)
		return false
	}
	buffer := buffers.Get().(*frameBuffer)
	defer buffers.Put(buffer)
	flow := hashFlow(packet)
	if policy.perPacket {
		flow = rand.Uint64()
	}
	entropy := entropyLabel(flow)
	f := frame{buffer: append(buffer[:headroom], packet...), top: headroom, body: headroom, ttl: maxTTL, flow: uint64(entropy)}
	f.push(entropy, 0)
	f.push(entropyIndicator, f.ttl)
	p.expand(policy, *p.routes.Load(), &f)
	return true
}

// receive pops the labels that end here, and acts on the first that does not.
func (p *Plane) receive(f *frame, in *port) {
	if f.oam {
		f.mark(in.link)
	}
	routes := *p.routes.Load()
	for !f.unlabelled() {
		label := f.pop()
		route, routed := routes[label]
		switch {
		case label == entropyIndicator && !f.unlabelled():
			f.pop()
			continue
		case label == ipv4Null || label == ipv6Null || route.local:
			continue
		case f.ttl <= 1:
			if !p.trap(f, in, label) {
				p.drop(dropTTL, f.payload())
			}
			return
		}
		f.ttl--
		if routed {
			p.transmit(route.hops, f)
		} else if policy := p.policies.Load().byBSID[label]; policy != nil {
			p.expand(policy, routes, f)
		} else {
			p.drop(dropUnknownLabel, f.payload())
		}
		return
	}
	if p.trap(f, in, 0) {
		return
	}
	if deliver := p.deliver.Load(); deliver != nil {
		(*deliver)(f.payload())
	} else {
		p.drop(dropNoReceiver, f.payload())
	}
}

// salted makes this node's choices independent of those upstream, which saw the same flow.
func (p *Plane) salted(f *frame) uint64 { return mix(f.flow ^ p.salt) }

// expand sends f along the list that its flow picks among those with a next hop.
func (p *Plane) expand(policy *policy, routes routeTable, f *frame) {
	var chosen *list
	var hops []nextHop
	flow, first := p.salted(f), math.Inf(1)
	for i := range policy.lists {
		l := &policy.lists[i]
		if at := finish(flow, l.id, l.weight); at < first {
			if next := routes[l.labels[0]].hops; len(next) > 0 {
				chosen, hops, first = l, next, at
			}
		}
	}
	if chosen == nil && policy.standby != nil {
		p.expand(policy.standby, routes, f)
		return
	}
	if chosen == nil {
		p.drop(dropNoNextHop, f.payload())
		return
	}
	for i := len(chosen.labels) - 1; i > 0; i-- {
		f.push(chosen.labels[i], f.ttl)
	}
	if p.transmit(hops, f) {
		chosen.sent.add(len(f.wire()))
	}
}

// transmit sends f, whose active label has been popped, to one of hops.
func (p *Plane) transmit(hops []nextHop, f *frame) bool {
	if len(hops) == 0 {
		p.drop(dropNoNextHop, f.payload())
		return false
	}
	hop, flow := hops[0], p.salted(f)
	for _, other := range hops[1:] {
		if mix(flow^other.port.id) > mix(flow^hop.port.id) {
			hop = other
		}
	}
	if hop.label != implicitNull {
		f.push(hop.label, f.ttl)
	}
	f.seal()
	p.track(f, +1)
	if _, err := hop.port.conn.WriteToUDPAddrPort(f.wire(), *hop.port.remote.Load()); err != nil {
		p.track(f, -1)
		p.drop(dropSendFailed, f.payload())
		return false
	}
	hop.port.sent.add(len(f.wire()))
	return true
}

func (p *Plane) drop(cause dropCause, packet []byte) {
	p.drops[cause].Add(1)
	if observer := p.observer.Load(); observer != nil {
		(*observer).Dropped(p.self.Name, dropNames[cause], packet)
	}
}
