package controller

import (
	"context"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/sirupsen/logrus"

	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/mpte/rollout"
)

const (
	// keptEvents bounds the history.
	keptEvents = 10_000
	// mostWatched bounds the names that gather for a Watcher that is not read.
	mostWatched = 100_000
)

// Event is an entry in the history, which starts afresh with the process.
type Event struct {
	Sequence uint64 // from 1
	rollout.Event
	// By is who made the change, in an EventChange or EventApplied.
	By string
}

// EventChange records a call that asked for a change.
const EventChange rollout.EventKind = "change"

// Changes says what to read again.
type Changes struct {
	All             bool
	Tunnels         []mpte.TunnelName
	Topology, Peers bool
	Events          bool
}

// journal keeps recent events, and tells watchers of change. It never blocks the loop on a reader.
type journal struct {
	log     logrus.FieldLogger
	history *history
	census  census

	mu       sync.Mutex
	ring     []Event // event n is at (n-1) % keptEvents
	last     uint64
	editor   string // who holds the edit lock
	watchers map[*Watcher]bool
}

func newJournal(log logrus.FieldLogger) *journal {
	return &journal{log: log, history: newHistory(), watchers: map[*Watcher]bool{}}
}

func (j *journal) note(kind rollout.EventKind, message string) { //nolint:unparam // the kind is for its caller to choose
	j.record([]rollout.Event{{Time: time.Now(), Kind: kind, Message: message}})
}

func (j *journal) setEditor(name string) {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.editor = name
}

func (j *journal) audit(by, what string) {
	j.recordBy(by, []rollout.Event{{Time: time.Now(), Kind: EventChange, Message: what}})
}

// record credits changes of intent to the editor, as no one else can make one.
func (j *journal) record(events []rollout.Event) {
	j.mu.Lock()
	editor := j.editor
	j.mu.Unlock()
	j.recordBy(editor, events)
}

func (j *journal) recordBy(by string, events []rollout.Event) {
	for _, step := range events {
		e, fields := Event{Event: step}, logrus.Fields{"event": step.Kind}
		if e.Tunnel != "" {
			fields["tunnel"] = e.Tunnel
		}
		if by != "" && (e.Kind == EventChange || e.Kind == rollout.EventApplied) {
			e.By, fields["by"] = by, by
		}
		j.keep(e)
		j.history.observe(step)
		j.log.WithFields(fields).Log(levelOf(e.Kind), e.Message)
	}
	j.announce(Changes{Events: len(events) > 0})
}

func (j *journal) keep(e Event) {
	j.mu.Lock()
	defer j.mu.Unlock()
	if len(j.ring) < keptEvents {
		j.ring = append(j.ring, Event{})
	}
	e.Sequence = j.last + 1
	j.ring[j.last%keptEvents] = e
	j.last++
}

func levelOf(kind rollout.EventKind) logrus.Level {
	switch kind {
	case rollout.EventFailed, rollout.EventRolledBack, rollout.EventDrift, rollout.EventRetried:
		return logrus.WarnLevel
	case rollout.EventSent, rollout.EventConfirmed, rollout.EventWithdrawn, rollout.EventRemoved:
		return logrus.DebugLevel
	}
	return logrus.InfoLevel
}

// Events returns the kept events that follow a sequence number, oldest first,
// and the number of the newest. keep, unless nil, selects among them.
func (c *Controller) Events(after uint64, keep func(*Event) bool) (events []Event, last uint64) {
	j := c.journal
	j.mu.Lock()
	defer j.mu.Unlock()
	for n := max(after, j.last-uint64(len(j.ring))); n < j.last; n++ {
		if e := &j.ring[n%keptEvents]; keep == nil || keep(e) {
			events = append(events, *e)
		}
	}
	return events, j.last
}

func (j *journal) lastSequence() uint64 {
	j.mu.Lock()
	defer j.mu.Unlock()
	return j.last
}

func (j *journal) announce(c Changes) {
	if !c.All && !c.Topology && !c.Peers && !c.Events && len(c.Tunnels) == 0 {
		return
	}
	j.mu.Lock()
	defer j.mu.Unlock()
	for w := range j.watchers {
		p := &w.pending
		p.All, p.Topology, p.Peers, p.Events = p.All || c.All, p.Topology || c.Topology, p.Peers || c.Peers, p.Events || c.Events
		for _, name := range c.Tunnels {
			w.tunnels[name] = true
		}
		if len(w.tunnels) > mostWatched {
			p.All, w.tunnels = true, map[mpte.TunnelName]bool{}
		}
		select {
		case w.ready <- struct{}{}:
		default:
		}
	}
}

// Watcher gathers changes until they are taken.
type Watcher struct {
	c     *Controller
	ready chan struct{}
	// The journal's mutex guards these.
	pending Changes
	tunnels map[mpte.TunnelName]bool
}

// Watch starts a Watcher, whose first Changes is All. The caller must close it.
func (c *Controller) Watch() *Watcher {
	w := &Watcher{c: c, ready: make(chan struct{}, 1), pending: Changes{All: true}, tunnels: map[mpte.TunnelName]bool{}}
	w.ready <- struct{}{}
	c.journal.mu.Lock()
	defer c.journal.mu.Unlock()
	c.journal.watchers[w] = true
	return w
}

// Next waits for a change, and returns all since the last call.
func (w *Watcher) Next(ctx context.Context) (Changes, error) {
	select {
	case <-w.ready:
		return w.take(), nil
	case <-ctx.Done():
		return Changes{}, ctx.Err()
	case <-w.c.stopped:
		return Changes{}, errStopped
	}
}

func (w *Watcher) take() Changes {
	w.c.journal.mu.Lock()
	select {
	case <-w.ready:
	default:
	}
	changes, tunnels := w.pending, w.tunnels
	w.pending, w.tunnels = Changes{}, map[mpte.TunnelName]bool{}
	w.c.journal.mu.Unlock()
	changes.Tunnels = slices.Sorted(maps.Keys(tunnels))
	return changes
}

// Close ends the watch.
func (w *Watcher) Close() {
	w.c.journal.mu.Lock()
	defer w.c.journal.mu.Unlock()
	delete(w.c.journal.watchers, w)
}
