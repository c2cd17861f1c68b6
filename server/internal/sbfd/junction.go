package sbfd

import (
	"slices"

	"github.com/mpte-sr/gobgp-mpte/internal/idle"
	"github.com/mpte-sr/gobgp-mpte/mpte"
)

const (
	// askBudget bounds the junctions that are asked for on one path in one round.
	askBudget = 64
	// Every auditRounds, a session asks for those of its junctions that are not
	// known to be active and for one that is, in case it missed some news.
	auditRounds = 10
	// maxUnanswered is how often an audit asks a far end that knows nothing of junctions.
	maxUnanswered = 3
)

type junctionState uint8

const (
	junctionUnknown junctionState = iota
	junctionActive
	junctionFailed // it has no list left, or has gone
	junctionAbsent // the far end has never had such a BSID
)

// junction is what the far end of a session says of the last segment of some lists.
type junction struct {
	session       *session
	discriminator discriminator
	list          []mpte.SID
	users         int
	state         junctionState
	queued        bool
	unanswered    int
	// whole, while the junction is absent, probes the entire list: its last segment may be no BSID.
	whole *session
}

// Watch is one list under watch. The nil Watch is Unmonitored.
type Watch struct {
	session  *session
	junction *junction // may be nil
}

// Watch starts to watch a list, which it keeps and which must not be empty.
// The nil Monitor watches nothing.
func (m *Monitor) Watch(sids []mpte.SID) *Watch {
	if m == nil || m.config.AnswerOnly {
		return nil
	}
	path, bsid := m.split(sids)
	m.mu.Lock()
	defer m.mu.Unlock()
	s := m.session(path)
	s.users++
	if !bsid.IsValid() {
		return &Watch{session: s}
	}
	d := ofJunction(bsid)
	j := s.junctions[d]
	if j == nil {
		j = &junction{session: s, discriminator: d, list: sids}
		s.junctions[d] = j
		j.enqueue()
	}
	j.users++
	return &Watch{session: s, junction: j}
}

// Release ends the watch. It must be called once.
func (w *Watch) Release() {
	if w == nil {
		return
	}
	s, j := w.session, w.junction
	s.monitor.mu.Lock()
	defer s.monitor.mu.Unlock()
	if s.users--; j == nil {
		return
	}
	if j.users--; j.users == 0 {
		j.releaseWhole()
		delete(s.junctions, j.discriminator)
	}
}

// Health returns the state of the list now.
func (w *Watch) Health() Health {
	if w == nil {
		return Unmonitored
	}
	s, j := w.session, w.junction
	s.monitor.mu.Lock()
	defer s.monitor.mu.Unlock()
	switch {
	case j == nil || s.health == Unmonitored || s.health == Down:
		return s.health
	case j.state == junctionFailed:
		return Down
	case j.whole != nil && !s.health.Failed():
		return j.whole.health
	}
	return s.health
}

func (j *junction) enqueue() {
	if !j.queued {
		j.queued, j.session.asking = true, append(j.session.asking, j)
	}
}

func (j *junction) releaseWhole() {
	if j.whole != nil {
		j.whole.users--
		j.whole = nil
	}
}

func (j *junction) answered(diagnostic diagnostic) {
	was, s := j.state, j.session
	switch {
	case diagnostic == diagPathDown && (was == junctionUnknown || was == junctionAbsent):
		j.state = junctionAbsent
	case diagnostic == diagPathDown || diagnostic == diagConcatenatedDown:
		j.state = junctionFailed
	default:
		j.state = junctionActive
	}
	if j.state == was || was == junctionUnknown && j.state == junctionActive {
		return
	}
	if j.releaseWhole(); j.state == junctionAbsent {
		j.whole = s.monitor.session(j.list)
		j.whole.users++
	}
	if was == junctionActive {
		s.askAll() // others may have gone with it
	}
	idle.Wake(s.monitor.changed)
}

func (s *session) askAll() {
	for _, j := range s.junctions {
		j.enqueue()
	}
}

func (s *session) askJunctions() {
	if s.health != Up && s.health != Recovering {
		s.asking = slices.DeleteFunc(s.asking, func(j *junction) bool { return j.users == 0 })
		return
	}
	if s.rounds++; s.rounds%auditRounds == 0 {
		s.audit()
	}
	s.budget = askBudget
	s.flush()
}

func (s *session) flush() {
	n := min(len(s.asking), s.budget)
	s.budget -= n
	for _, j := range s.asking[:n] {
		if j.queued = false; j.users > 0 {
			s.send(j.discriminator)
		}
	}
	s.asking = slices.Delete(s.asking, 0, n)
}

func (s *session) audit() {
	sampled := false
	for _, j := range s.junctions { // in random order
		switch {
		case j.state == junctionUnknown && j.unanswered < maxUnanswered:
			j.unanswered++
		case j.state == junctionFailed || j.state == junctionAbsent:
		case sampled:
			continue
		default:
			sampled = true
		}
		j.enqueue()
	}
}
