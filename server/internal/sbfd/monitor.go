// Package sbfd watches segment lists with Seamless BFD (RFC 7880, RFC 7881), and
// answers the probes of other nodes.
//
// A list is a path, and often the BSID of the junction at its end. Each distinct
// path has one session, however many lists take it. A junction has a
// discriminator of its own, which is asked for along the same path when the
// session's answers say that some junction there has changed.
package sbfd

import (
	"context"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"sync"
	"time"

	"github.com/sirupsen/logrus"

	"github.com/mpte-sr/gobgp-mpte/internal/idle"
	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/server/internal/dataplane"
)

// The limits of Config.Interval.
const (
	MinInterval = 10 * time.Millisecond
	MaxInterval = time.Second
)

// The detection time grows by lagFactor times the worst recent lateness of a
// round, up to maxLag, which fades over some lagRounds rounds.
const (
	lagFactor = 4
	lagRounds = 256
	maxLag    = time.Second
)

// Plane is what a Monitor needs of a data plane.
type Plane interface {
	dataplane.Prober
	Resolves(mpte.SID) bool
}

// Config is the parts of a Monitor.
type Config struct {
	Plane Plane
	Self  *mpte.Node
	// Network tells where a list ends. If it is nil, only agents are monitored.
	Network *mpte.Topology
	Log     logrus.FieldLogger

	// A path fails when Multiplier probes in a row are lost. It returns once it has
	// answered for Damping, or for longer if it keeps failing.
	Interval, Damping time.Duration
	Multiplier        uint8
	// AnswerOnly sends no probes: every list is Unmonitored.
	AnswerOnly bool
	// AllAnswer says that every node has a reflector. Otherwise silence is a
	// failure only where the path or its far end has been heard from.
	AllAnswer bool
	// Allow, unless empty, is the sources whose probes are answered.
	Allow []netip.Prefix
	// Outlived says that the data plane forwards on while no agent runs.
	Outlived bool
}

// Health is what probes show of a list.
type Health uint8

// The states of a list.
const (
	Unmonitored Health = iota // its far end is not known to answer
	Up
	Pending    // the first answer is awaited
	Recovering // it answers again, but not yet for long enough
	Down
)

func (h Health) String() string {
	return [...]string{"unmonitored", "up", "pending", "recovering", "down"}[h]
}

// Failed reports whether the list should be out of use.
func (h Health) Failed() bool { return h == Recovering || h == Down }

// Monitor is one node's sessions and its reflector. It is safe for concurrent use.
type Monitor struct {
	config    Config
	reflector reflector
	changed   chan struct{}
	wake      chan struct{}
	stalled   func() bool   // may be nil
	lag       time.Duration // how late rounds have lately been; guarded by mu

	mu       sync.Mutex // guards what follows, and every session
	sessions map[pathKey]*session
	stopped  bool
	// What has answered, or with false has said that it is going to stop.
	heardOn   map[pathKey]bool
	heardFrom map[mpte.NodeID]bool
}

// New returns a Monitor that answers nothing until it is run.
func New(config Config) *Monitor {
	return &Monitor{
		config:    config,
		reflector: reflector{self: ofNode(dataplane.Address4(config.Self)), allow: config.Allow},
		changed:   make(chan struct{}, 1),
		wake:      make(chan struct{}, 1),
		sessions:  map[pathKey]*session{},
		heardOn:   map[pathKey]bool{},
		heardFrom: map[mpte.NodeID]bool{},
	}
}

// SetStalled names a function that is asked before each round of probes. While it
// reports true, missing answers are not held against a path. It replaces the
// Monitor's own estimate of how starved the process is. Call it before Run.
func (m *Monitor) SetStalled(stalled func() bool) { m.stalled = stalled }

// Changed receives a value when the health of some list may have changed.
func (m *Monitor) Changed() <-chan struct{} { return m.changed }

// Run probes and answers until ctx ends. The data plane must run until it returns.
func (m *Monitor) Run(ctx context.Context) error {
	defer m.stop()
	socket, err := m.config.Plane.Listen(Port, m.reflector.receive)
	if err != nil {
		return fmt.Errorf("S-BFD cannot listen on UDP port %d: free it, or set sbfd.mode to off: %w", Port, err)
	}
	defer socket.Close()
	for m.pause(ctx) {
		m.closeSessions((*session).unused)
	}
	if m.config.Outlived {
		m.reflector.leave()
	}
	return nil
}

// pause waits for the next round, runs it, and reports false when ctx has ended.
//
// Failure is counted in probes that had their time, not by the clock. A round that
// comes late shows that this process was not running, so answers may be waiting
// unread: it judges nothing. And what held up this thread may hold up the one that
// reads answers, so for a while afterwards a path must be silent for longer.
func (m *Monitor) pause(ctx context.Context) bool {
	m.mu.Lock()
	unused := len(m.sessions) == 0
	m.mu.Unlock()
	if unused {
		select {
		case <-m.wake:
		case <-ctx.Done():
			return false
		}
	}
	interval := m.config.Interval
	wait := interval - rand.N(interval/4) // RFC 5880 section 6.8.7
	due := time.Now().Add(wait)
	if !idle.Sleep(ctx, wait) {
		return false
	}
	stalled := m.stalled != nil && m.stalled()
	m.mu.Lock()
	defer m.mu.Unlock()
	now := time.Now()
	late := now.Sub(due)
	if m.stalled == nil {
		m.lag = max(min(late, maxLag), m.lag-m.lag/lagRounds)
	}
	for _, s := range m.sessions {
		s.round(now, !stalled && late < interval/2, lagFactor*m.lag)
	}
	return true
}

func (m *Monitor) stop() {
	m.mu.Lock()
	m.stopped = true
	m.mu.Unlock()
	m.closeSessions(func(*session) bool { return true })
}

// closeSessions closes sockets with the lock released, since a data plane may wait for their receivers.
func (m *Monitor) closeSessions(doomed func(*session) bool) {
	var sockets []dataplane.ProbeSocket
	m.mu.Lock()
	for key, s := range m.sessions {
		if doomed(s) {
			delete(m.sessions, key)
			if s.socket != nil {
				sockets, s.socket = append(sockets, s.socket), nil
			}
		}
	}
	m.mu.Unlock()
	for _, socket := range sockets {
		socket.Close()
	}
}

// Greet probes each of the node's links slowly until its far end has answered once,
// so that a list which is new on a link that is already broken is known to be Down.
func (m *Monitor) Greet(links []*mpte.Link) {
	if m.config.AnswerOnly || m.config.AllAnswer {
		return
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	for _, s := range m.sessions {
		s.greeting = false
	}
	for _, l := range links {
		for _, sid := range []mpte.SID{{Label: l.AdjSID}, {Label: l.ProtectedAdjSID}, {Addr: l.EndX}} {
			if path := []mpte.SID{sid}; sid.IsValid() && !m.heardOn[keyOf(path)] && m.config.Plane.Resolves(sid) {
				m.session(path).greeting = true
			}
		}
	}
}

// Session is the state of one path.
type Session struct {
	Path []mpte.SID
	// To is empty if the far end is unknown.
	To     mpte.NodeID
	Health Health
	// Lists counts those that share the session.
	Lists                    int
	Sent, Received, Failures uint64
}

// Sessions returns those that some list uses, in no order.
func (m *Monitor) Sessions() (sessions []Session) {
	m.mu.Lock()
	defer m.mu.Unlock()
	for _, s := range m.sessions {
		if s.users > 0 {
			sessions = append(sessions, Session{
				Path: s.path, To: s.far.name, Health: s.health, Lists: s.users, Sent: s.sent, Received: s.received, Failures: s.failures,
			})
		}
	}
	return sessions
}
