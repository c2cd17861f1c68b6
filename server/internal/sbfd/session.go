package sbfd

import (
	"encoding/binary"
	"math/rand/v2"
	"time"

	"github.com/sirupsen/logrus"

	"github.com/mpte-sr/gobgp-mpte/internal/idle"
	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/server/internal/dataplane"
)

const (
	// slowInterval is for far ends that do not answer, or ask to be left alone (RFC 7880 section 7.3.3).
	slowInterval = time.Second
	// maxDoublings bounds the damping of a path that keeps failing.
	maxDoublings = 5
	// maxRemembered bounds the memory of paths that are no longer in use.
	maxRemembered = 1 << 16
	// flowBits of My Discriminator count the flows that a session has tried.
	flowBits = 12
)

type pathKey string

func keyOf(path []mpte.SID) pathKey {
	var key []byte
	for _, sid := range path {
		key = binary.BigEndian.AppendUint32(append(key, sid.Addr.AsSlice()...), uint32(sid.Label))
	}
	return pathKey(key)
}

// session probes one path.
//
// A Node SID may stand for several equal paths, of which a probe takes one. So
// the session moves to another flow each time that one is answered, and stays
// with a flow that is not: it comes upon a broken branch, and then watches it.
type session struct {
	monitor  *Monitor
	key      pathKey
	path     []mpte.SID
	far      farEnd
	socket   dataplane.ProbeSocket // nil if it cannot probe
	id       discriminator         // the part of My Discriminator that never changes
	users    int
	greeting bool

	health  Health
	since   time.Time // of health
	flaps   int
	flow    uint32
	missed  int       // probes that have had their time since the last answer
	waiting bool      // the last probe is unanswered
	heardAt time.Time // the last answer, or when one was first expected
	sentAt  time.Time
	floor   time.Duration // the least interval that the far end accepts
	final   bool          // it awaits the end of a Poll Sequence

	junctions map[discriminator]*junction
	asking    []*junction
	rounds    int
	budget    int // junctions that may yet be asked for in this round

	sent, received, failures uint64
}

// session returns that of path, which it starts if need be.
func (m *Monitor) session(path []mpte.SID) *session {
	key := keyOf(path)
	if s := m.sessions[key]; s != nil {
		return s
	}
	now := time.Now()
	s := &session{
		monitor: m, key: key, path: path, far: endAt(m.follow(path)), junctions: map[discriminator]*junction{},
		id: (1 + rand.N[discriminator](1<<(32-flowBits)-1)) << flowBits, since: now, heardAt: now,
	}
	m.sessions[key] = s
	if m.stopped {
		return s
	}
	idle.Wake(m.wake)
	var err error
	if s.socket, err = m.config.Plane.Listen(0, s.receive); err != nil {
		s.socket = nil
		s.log().WithError(err).Warn("Cannot monitor a path")
		return s
	}
	if s.expected() {
		s.health = Pending
	}
	s.probe(now)
	return s
}

func (s *session) unused() bool { return s.users == 0 && !s.greeting }

// expected reports whether silence would be a failure.
func (s *session) expected() bool {
	m := s.monitor
	if answers, heard := m.heardFrom[s.far.name]; heard {
		return answers
	}
	if answers, heard := m.heardOn[s.key]; heard {
		return answers
	}
	return m.config.AllAnswer
}

func (s *session) remember(answers bool) {
	m := s.monitor
	if len(m.heardOn) >= maxRemembered {
		clear(m.heardOn)
	}
	if m.heardOn[s.key] = answers; s.far.name != "" {
		m.heardFrom[s.far.name] = answers
	}
}

func (s *session) log() logrus.FieldLogger {
	return s.monitor.config.Log.WithFields(logrus.Fields{"path": s.path, "to": s.far.name})
}

func (s *session) become(health Health, now time.Time) {
	if health == s.health {
		return
	}
	switch {
	case health == Down && s.health != Recovering:
		if s.health == Up && now.Sub(s.since) > s.monitor.config.Damping<<maxDoublings {
			s.flaps = 0
		}
		s.flaps++
		s.failures++
		if s.monitor.config.Plane.Resolves(s.path[0]) {
			s.log().Warn("S-BFD: a path has stopped answering")
		}
	case health == Up && s.health == Recovering:
		s.log().Info("S-BFD: a path is back in use")
	}
	s.health, s.since = health, now
	idle.Wake(s.monitor.changed)
}

func (s *session) interval() time.Duration {
	if s.health == Unmonitored && s.sent >= uint64(s.monitor.config.Multiplier) && !s.expected() {
		return max(slowInterval, s.floor)
	}
	return max(s.monitor.config.Interval, s.floor)
}

// round sends what is due. Fair says that an answer to the last probe has had its chance,
// and grace is added to the detection time.
func (s *session) round(now time.Time, fair bool, grace time.Duration) {
	config := &s.monitor.config
	if s.socket == nil || s.unused() {
		return
	}
	if s.interval() > config.Interval && now.Sub(s.sentAt) < s.interval() {
		return
	}
	if s.waiting && fair {
		s.missed++
	}
	allowed := int(config.Multiplier)
	if s.health == Unmonitored || s.health == Pending {
		allowed *= 2 // the first answer takes a whole round trip
	}
	switch silent := s.missed >= allowed && now.Sub(s.heardAt) >= time.Duration(allowed)*s.interval()+grace; {
	case !s.expected():
		s.missed, s.heardAt = 0, now
		s.become(Unmonitored, now)
	case silent || !config.Plane.Resolves(s.path[0]):
		s.become(Down, now)
	case s.health == Recovering && s.missed == 0 && now.Sub(s.since) >= config.Damping<<min(s.flaps-1, maxDoublings):
		s.become(Up, now)
	}
	s.probe(now)
	s.askJunctions()
}

func (s *session) probe(now time.Time) {
	s.waiting, s.sentAt = true, now
	s.send(s.far.discriminator)
}

func (s *session) send(to discriminator) {
	p := packet{
		state: stateDown, flags: flagDemand, multiplier: s.monitor.config.Multiplier,
		mine: s.id | discriminator(s.flow%(1<<flowBits)), yours: to, send: s.interval(),
	}
	switch s.health {
	case Up, Recovering:
		p.state = stateUp
	case Down:
		p.diagnostic = diagExpired
	}
	if s.final {
		p.flags, s.final = p.flags|flagFinal, false
	}
	s.sent++
	// One that cannot be sent is lost like any other.
	_ = s.socket.Send(dataplane.Path{SIDs: s.path, To: s.far.address6, Flow: s.flow}, Port, p.encode())
}

func (s *session) receive(_ dataplane.ProbeSocket, d dataplane.Datagram) {
	answer, ok := decode(d.Payload)
	if !ok || answer.flags&flagDemand != 0 || answer.yours>>flowBits != s.id>>flowBits {
		return
	}
	s.monitor.mu.Lock()
	defer s.monitor.mu.Unlock()
	switch j := s.junctions[answer.mine]; {
	case s.socket == nil:
	case answer.mine == s.far.discriminator:
		s.answered(answer, time.Now())
	case j != nil && answer.state == stateUp:
		s.received++
		j.answered(answer.diagnostic)
	}
}

func (s *session) answered(answer packet, now time.Time) {
	if answer.state != stateUp && answer.state != stateAdminDown {
		return
	}
	s.received++
	s.missed, s.waiting, s.heardAt, s.greeting = 0, false, now, false
	s.floor, s.final = min(answer.receive, time.Minute), s.final || answer.flags&flagPoll != 0
	if answer.state == stateAdminDown {
		s.remember(false)
		s.become(Unmonitored, now)
		return
	}
	if uint32(answer.yours^s.id) == s.flow%(1<<flowBits) {
		s.flow++
	}
	if s.health == Up || s.health == Recovering {
		if answer.diagnostic == diagConcatenatedDown {
			s.askAll()
			s.flush()
		}
		return
	}
	s.remember(true)
	if s.health != Pending {
		s.askAll() // the far end may have restarted
	}
	if s.health == Down {
		s.become(Recovering, now)
	} else {
		s.become(Up, now)
	}
}
