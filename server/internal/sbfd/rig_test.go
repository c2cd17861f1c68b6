package sbfd

import (
	"context"
	"net/netip"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/sirupsen/logrus/hooks/test"

	"github.com/mpte-sr/gobgp-mpte/internal/files"
	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/server/internal/dataplane"
)

const (
	interval  = 25 * time.Millisecond
	detection = 4 * interval // at worst
	damping   = time.Second

	// A reaches B by either link, or by its Node SID over both.
	left, right, nodeB = 100, 101, 16002
	pair               = `
nodes: [{name: A, router-id: 192.0.2.1, sid: 1}, {name: B, router-id: 192.0.2.2, sid: 2}]
links: [{from: A, to: B, adj-sids: [100, 110]}, {from: A, to: B, adj-sids: [101, 111]}]`
)

// rig is a prober at A and a reflector at B, in fake time. It is the data plane of both.
type rig struct {
	t     *testing.T
	a, b  *Monitor
	stopB func()

	mu       sync.Mutex
	sockets  map[uint16]*socket
	lastPort uint16
	delay    time.Duration // each way
	loses    func(dataplane.Path) bool
	cut      bool
	probes   int
}

type socket struct {
	*rig
	port    uint16
	receive func(dataplane.ProbeSocket, dataplane.Datagram)
}

// side is one node's view of the rig. A's reflector is never probed.
type side struct {
	*rig
	reflectorPort uint16
}

func (s side) Resolves(mpte.SID) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return !s.cut
}

func (s side) Listen(port uint16, receive func(dataplane.ProbeSocket, dataplane.Datagram)) (dataplane.ProbeSocket, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if port == Port {
		port = s.reflectorPort
	} else {
		s.lastPort++
		port = s.lastPort
	}
	s.sockets[port] = &socket{rig: s.rig, port: port, receive: receive}
	return s.sockets[port], nil
}

func (s *socket) Close() error {
	s.set(func() { delete(s.sockets, s.port) })
	return nil
}

func (s *socket) Send(path dataplane.Path, port uint16, payload []byte) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.probes++; !s.cut && (s.loses == nil || !s.loses(path)) {
		s.deliver(port, payload)
	}
	return nil
}

func (s *socket) Reply(to dataplane.Datagram, payload []byte) error {
	s.set(func() { s.deliver(to.From.Port(), payload) })
	return nil
}

func (s *socket) deliver(port uint16, payload []byte) {
	time.AfterFunc(s.delay, func() {
		var to *socket
		if s.set(func() { to = s.sockets[port] }); to != nil {
			to.receive(to, dataplane.Datagram{From: netip.AddrPortFrom(netip.MustParseAddr("192.0.2.1"), s.port), Payload: payload})
		}
	})
}

func (r *rig) set(change func()) {
	r.mu.Lock()
	defer r.mu.Unlock()
	change()
}

// blackhole loses the probes whose first label is one of labels, and no others.
func (r *rig) blackhole(labels ...mpte.Label) {
	r.set(func() { r.loses = func(p dataplane.Path) bool { return slices.Contains(labels, p.SIDs[0].Label) } })
}

func run(t *testing.T, tune func(*Config), body func(*rig)) {
	network, err := files.ParseNetwork("pair.yaml", []byte(pair))
	if err != nil {
		t.Fatal(err)
	}
	synctest.Test(t, func(t *testing.T) {
		r := &rig{t: t, sockets: map[uint16]*socket{}, lastPort: 50000, delay: time.Millisecond}
		start := func(name mpte.NodeID, port uint16) (*Monitor, func()) {
			log, _ := test.NewNullLogger()
			config := Config{Plane: side{r, port}, Self: network.Node(name), Network: network, Log: log, Interval: interval, Multiplier: 3, Damping: damping}
			if tune != nil {
				tune(&config)
			}
			m := New(config)
			m.SetJunctions(nil, true)
			ctx, cancel := context.WithCancel(t.Context())
			var running sync.WaitGroup
			running.Go(func() { _ = m.Run(ctx) })
			return m, func() { cancel(); running.Wait() }
		}
		var stopA func()
		r.a, stopA = start("A", 1)
		r.b, r.stopB = start("B", Port)
		defer func() {
			stopA()
			r.stopB()
			if r.sleep(time.Second); len(r.sockets) > 0 {
				t.Errorf("%d sockets are left open", len(r.sockets))
			}
		}()
		synctest.Wait()
		body(r)
	})
}

func (r *rig) sleep(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}

func sids(labels ...mpte.Label) (sids []mpte.SID) {
	for _, label := range labels {
		sids = append(sids, mpte.SID{Label: label})
	}
	return sids
}

func (r *rig) watch(labels ...mpte.Label) *Watch { return r.a.Watch(sids(labels...)) }

// after checks the health of lists once d has passed.
func (r *rig) after(d time.Duration, want Health, lists ...*Watch) {
	r.t.Helper()
	r.sleep(d)
	for i, w := range lists {
		if got := w.Health(); got != want {
			r.t.Fatalf("list %d is %v, want %v", i, got, want)
		}
	}
}

// throughout checks the health of lists at every moment of d.
func (r *rig) throughout(d time.Duration, want Health, lists ...*Watch) {
	r.t.Helper()
	for range d / (interval / 2) {
		r.after(interval/2, want, lists...)
	}
}

// rate returns the probes that are sent in one second.
func (r *rig) rate() (probes int) {
	r.set(func() { r.probes = 0 })
	r.sleep(time.Second)
	r.set(func() { probes = r.probes })
	return probes
}
