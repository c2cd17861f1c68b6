//go:build linux

package linux

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"
	"net"
	"net/netip"
	"slices"
	"sync"

	"golang.org/x/sys/unix"

	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/server/internal/dataplane"
)

// prober sends probes through the kernel's own forwarding, and catches those
// that end at the host. It opens nothing until it is first used.
type prober struct {
	config   Config
	snapshot func() *view
	readers  sync.WaitGroup

	mu       sync.Mutex // guards what follows
	closed   bool
	sockets  []io.Closer
	injector *packetSocket
	source6  netip.Addr
	ports    map[uint16]*probeSocket
	echoes   map[echoToken]chan dataplane.EchoReply
}

func newProber(config Config, snapshot func() *view) *prober {
	return &prober{
		config: config, snapshot: snapshot, source6: config.Source6,
		ports: map[uint16]*probeSocket{}, echoes: map[echoToken]chan dataplane.EchoReply{},
	}
}

// open needs p.mu held.
func (p *prober) open() (err error) {
	if p.closed {
		return net.ErrClosed
	}
	if p.injector != nil {
		return nil
	}
	injector, err := openPacketSocket(0)
	if err != nil {
		return err
	}
	p.sockets = append(p.sockets, injector)
	if p.config.MPLS {
		err = errors.Join(p.trap(unix.ETH_P_MPLS_UC, p.expired), p.trap(unix.ETH_P_IP, func(packet []byte, device int) { p.arrived(packet, device, nil) }))
	}
	if p.config.SRv6 {
		err = errors.Join(err, p.openICMP())
	}
	if err != nil {
		p.closeSockets()
		return err
	}
	p.injector = injector
	return nil
}

func (p *prober) trap(etherType uint16, handle func(packet []byte, device int)) error {
	s, err := openPacketSocket(etherType)
	if err == nil {
		p.sockets = append(p.sockets, s)
		p.readers.Go(func() { s.receive(handle) })
	}
	return err
}

func (p *prober) closeSockets() {
	for _, s := range p.sockets {
		s.Close()
	}
	p.sockets = nil
}

func (p *prober) closeProbes() {
	p.mu.Lock()
	p.closed = true
	p.closeSockets()
	for _, s := range p.ports {
		s.conn.Close()
	}
	p.mu.Unlock()
	p.readers.Wait()
}

func (p *prober) expired(packet []byte, device int) {
	labels, payload := splitStack(packet)
	for own := p.snapshot().own; len(labels) > 0 && own[labels[0]]; {
		labels = labels[1:]
	}
	p.arrived(payload, device, labels)
}

// arrived takes a packet that the kernel has not vetted. It is no probe unless it
// came from a real address by a link that carries labels, or from under our own label.
func (p *prober) arrived(packet []byte, device int, labels []mpte.Label) {
	d, ok := dataplane.ParseUDP4(packet)
	_, core := p.snapshot().exits[device]
	if !ok || !core && device != loopback || !d.To.Addr().IsLoopback() || !d.From.Addr().IsGlobalUnicast() {
		return
	}
	p.mu.Lock()
	s := p.ports[d.To.Port()]
	p.mu.Unlock()
	if s != nil {
		s.receive(s, dataplane.Datagram{From: d.From, Payload: d.Payload, Labels: labels, Interface: device})
	}
}

// checkPath refuses a path whose probe the kernel would drop, or send by a default route.
func (p *prober) checkPath(path dataplane.Path) error {
	switch {
	case len(path.SIDs) == 0 || len(path.SIDs) >= maxSegments:
		return fmt.Errorf("a probe cannot have %d segments", len(path.SIDs))
	case slices.ContainsFunc(path.SIDs, func(s mpte.SID) bool { return s.IsSRv6() != path.SIDs[0].IsSRv6() }):
		return errors.New("a probe cannot mix labels and SRv6 SIDs")
	case len(p.snapshot().resolve(path.SIDs[0])) == 0:
		return fmt.Errorf("the first segment, %v, has no next hop", path.SIDs[0])
	}
	return nil
}

// injectedTTL allows for the host's own lookup, which takes one.
func injectedTTL(path dataplane.Path) int {
	return int(cmp.Or(path.TTL, math.MaxUint8)) + 1
}

// sendLabelled counts each segment as one hop, because the kernel does not pass the TTL down when it pops.
func (p *prober) sendLabelled(path dataplane.Path, d dataplane.UDP4) error {
	const networkControl = 6 << 9
	var packet []byte
	for i, sid := range path.SIDs {
		ttl := min(max(injectedTTL(path)-i, 1), math.MaxUint8)
		packet = binary.BigEndian.AppendUint32(packet, uint32(sid.Label)<<12|networkControl|uint32(ttl))
	}
	packet[len(packet)-2] |= 1 // bottom of stack
	return p.injector.inject(unix.ETH_P_MPLS_UC, d.Append(packet))
}

// sendSegmented sends a UDP or ICMPv6 message whose checksum is 0. The SRH ends with the destination (RFC 9259).
func (p *prober) sendSegmented(path dataplane.Path, from netip.Addr, protocol uint8, message []byte) error {
	const networkControl = 0xc0 << 20
	var segments []netip.Addr
	for _, sid := range path.SIDs {
		segments = append(segments, sid.Addr)
	}
	if path.To.Is6() && path.To != segments[len(segments)-1] {
		segments = append(segments, path.To)
	}
	srh := encodeSRH(protocol, segments)
	packet := binary.BigEndian.AppendUint32(nil, 6<<28|networkControl|path.Flow&0xfffff)
	packet = binary.BigEndian.AppendUint16(packet, uint16(len(srh)+len(message)))
	packet = append(packet, unix.IPPROTO_ROUTING, uint8(min(injectedTTL(path), math.MaxUint8)))
	packet = slices.Concat(packet, from.AsSlice(), segments[0].AsSlice(), srh, message)
	checksumAt := map[uint8]int{unix.IPPROTO_UDP: 6, unix.IPPROTO_ICMPV6: 2}[protocol]
	binary.BigEndian.PutUint16(packet[len(packet)-len(message)+checksumAt:], dataplane.Checksum6(from, segments[len(segments)-1], protocol, message))
	return p.injector.inject(unix.ETH_P_IPV6, packet)
}

// wayBack returns a path that leaves by the device on which a probe arrived, if there is one.
func (p *prober) wayBack(device int, to netip.Addr) (dataplane.Path, bool) {
	sid := mpte.SID{Label: p.snapshot().exits[device]}
	if to.Is6() {
		sid = mpte.SID{Addr: p.snapshot().endX(device)}
	}
	return dataplane.Path{SIDs: []mpte.SID{sid}, To: to}, sid.IsValid()
}

// ownAddress6 looks again until it finds one, since addresses may arrive late.
func (p *prober) ownAddress6() (netip.Addr, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.source6.IsValid() {
		return p.source6, nil
	}
	addresses, err := addressesOf(net.Interface{Index: loopback})
	for _, a := range addresses {
		if a.Addr().Is6() && a.Addr().IsGlobalUnicast() {
			p.source6 = a.Addr()
			return p.source6, nil
		}
	}
	return netip.Addr{}, cmp.Or(err, errors.New("SRv6 probes need a source: give lo an IPv6 address that other nodes can reach"))
}
