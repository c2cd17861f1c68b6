//go:build linux

// Package clabtest measures traffic through a running lab, whether its nodes
// are containers or bare namespaces.
package clabtest

import (
	"fmt"
	"maps"
	"math"
	"net"
	"slices"
	"testing"
	"time"

	"github.com/mpte-sr/gobgp-mpte/internal/must"
	"github.com/mpte-sr/gobgp-mpte/internal/netnstest"
	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/testbed/clab"
)

// Path is the traffic from one router's host to another's.
type Path struct {
	from, to *clab.Router
	in, out  *netnstest.Tap
	links    map[Hop][]*netnstest.Tap
}

// Hop is all the links from one node to another.
type Hop struct{ From, To mpte.NodeID }

// Split is the weight of each next hop of each node.
type Split map[mpte.NodeID]map[mpte.NodeID]float64

// NewPath starts watching every link.
func NewPath(tb testing.TB, lab *clab.Lab, spaces map[*clab.Container]*netnstest.Namespace, from, to mpte.NodeID) *Path {
	tb.Helper()
	p := &Path{from: lab.Router(from), to: lab.Router(to), links: map[Hop][]*netnstest.Tap{}}
	for _, w := range lab.Wires {
		router, host := w.Ends[0], w.Ends[1]
		switch host.Container {
		case p.from.Host:
			p.in = spaces[host.Container].Tap(host.Interface).Towards(spaces[router.Container], router.Interface)
		case p.to.Host:
			p.out = spaces[host.Container].Tap(host.Interface)
		}
	}
	for _, l := range lab.Network.Links() {
		far, hop := lab.Router(l.To), Hop{l.From, l.To}
		p.links[hop] = append(p.links[hop], spaces[&far.Container].Tap(far.Ports[l.Name]))
	}
	// Otherwise ICMP errors would carry copies of the packets back over the links.
	must.Do(tb, spaces[p.to.Host].Do(func() error {
		sink, err := net.ListenUDP("udp", &net.UDPAddr{Port: netnstest.DiscardPort})
		if err == nil {
			tb.Cleanup(func() { sink.Close() })
		}
		return err
	}))
	return p
}

// send sends the packet of one flow. Even flows are IPv4 and odd ones IPv6.
func (p *Path) send(to clab.Prefixes, flow int) error {
	const addresses = 251
	family, n := flow%2, flow/2
	return p.in.SendIP(netnstest.UDP(netnstest.Nth(p.from.Prefixes[family], 1+n%addresses), netnstest.Nth(to[family], 1+n/addresses%addresses)))
}

// await counts arrivals until there are so many, or none has come for a while.
func (p *Path) await(received, want int, patience time.Duration) int {
	for last := time.Now(); received < want && time.Since(last) < patience; time.Sleep(time.Millisecond) {
		if n := len(p.out.Take()); n > 0 {
			received, last = received+n, time.Now()
		}
	}
	return received
}

const patience = 10 * time.Second

// Send sends one packet of each flow, and returns how many arrived and how many crossed each hop.
func (p *Path) Send(tb testing.TB, to clab.Prefixes, flows int) (received int, crossed map[Hop]int) {
	tb.Helper()
	const window = 100 // in flight, so that no queue overflows however slow the machine
	p.out.Take()
	p.crossed()
	for sent := 0; sent < flows && received == sent; {
		for range min(window, flows-sent) {
			must.Do(tb, p.send(to, sent))
			sent++
		}
		received = p.await(received, sent, min(patience, time.Duration(flows)*10*time.Millisecond))
	}
	return received, p.crossed()
}

func (p *Path) crossed() map[Hop]int {
	crossed := map[Hop]int{}
	for hop, taps := range p.links {
		for _, tap := range taps {
			if n := countOnce(tap.Take()); n > 0 {
				crossed[hop] += n
			}
		}
	}
	return crossed
}

// countOnce allows for an SRv6 egress, whose kernel receives each packet again on the same device once it is decapsulated.
func countOnce(packets [][]byte) int {
	const nextHeader, routing = 6, 43
	segmented := 0
	for _, p := range packets {
		if p[0]>>4 == 6 && p[nextHeader] == routing {
			segmented++
		}
	}
	return max(segmented, len(packets)-segmented)
}

// AwaitHops waits until all of a few flows arrive, by exactly the hops of split.
func (p *Path) AwaitHops(tb testing.TB, to clab.Prefixes, split Split) {
	tb.Helper()
	const flows = 300
	netnstest.Await(tb, func() error {
		received, crossed := p.Send(tb, to, flows)
		if received != flows {
			return fmt.Errorf("%d of %d packets arrived, by %v", received, flows, crossed)
		}
		return split.check(crossed, 1)
	})
}

// WantSplit fails the test unless no packet is lost, and every node divides its traffic within 3 points of split.
func (p *Path) WantSplit(tb testing.TB, to clab.Prefixes, flows int, split Split) {
	tb.Helper()
	p.AwaitHops(tb, to, split)
	received, crossed := p.Send(tb, to, flows)
	tb.Logf("%d of %d packets arrived, by %v", received, flows, crossed)
	if received != flows {
		tb.Errorf("%d packets were lost", flows-received)
	}
	if err := split.check(crossed, 0.03); err != nil {
		tb.Error(err)
	}
}

func (s Split) check(crossed map[Hop]int, tolerance float64) error {
	left := map[mpte.NodeID]float64{}
	for hop, n := range crossed {
		if left[hop.From] += float64(n); s[hop.From][hop.To] == 0 {
			return fmt.Errorf("%d packets strayed from %s to %s: %v", n, hop.From, hop.To, crossed)
		}
	}
	for _, from := range slices.Sorted(maps.Keys(s)) {
		total := 0.0
		for _, weight := range s[from] {
			total += weight
		}
		for to, weight := range s[from] {
			n := float64(crossed[Hop{from, to}])
			if n == 0 || math.Abs(n/left[from]-weight/total) > tolerance {
				return fmt.Errorf("%s sent %s %v of %v packets, want %.1f%%: %v", from, to, n, left[from], 100*weight/total, crossed)
			}
		}
	}
	return nil
}

// WantNoLoss sends packets for as long as event runs, and fails the test unless each arrives once.
func (p *Path) WantNoLoss(tb testing.TB, to clab.Prefixes, event func()) {
	tb.Helper()
	const interval, most = 4 * time.Millisecond, 100_000
	p.out.Take()
	stop, done := make(chan struct{}), make(chan error, 1)
	sent := 0
	go func() {
		defer close(done)
		for ; sent < most; sent++ {
			select {
			case <-stop:
				return
			case <-time.After(interval):
			}
			if err := p.send(to, sent); err != nil {
				done <- err
				return
			}
		}
	}()
	func() {
		defer close(stop)
		event()
	}()
	must.Do(tb, <-done)
	received := p.await(0, sent, patience)
	tb.Logf("%d of %d packets arrived", received, sent)
	if received != sent || sent == 0 {
		tb.Errorf("sent %d packets, and %d arrived", sent, received)
	}
}
