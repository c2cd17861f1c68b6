package controller

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/mpte/rollout"
)

// ErrIncomplete is wrapped by the error of a Wait for what failed or was overtaken.
var ErrIncomplete = errors.New("rollout failed")

// listed bounds the tunnels named in one message.
const listed = 5

// Goal is what Wait waits for.
type Goal struct {
	// Revisions has each tunnel, with 0 for whichever revision is the latest.
	Revisions map[mpte.TunnelName]rollout.Revision
	// Deleted waits for them to be gone instead of installed.
	Deleted bool
	// Pruned are to be gone in any case.
	Pruned []mpte.TunnelName
	// AfterEvent is where the events of Progress start.
	AfterEvent uint64
}

// Latest is the Goal of the named tunnels, whatever their revisions.
func Latest(names []mpte.TunnelName, deleted bool) Goal {
	goal := Goal{Deleted: deleted, Revisions: make(map[mpte.TunnelName]rollout.Revision, len(names))}
	for _, name := range names {
		goal.Revisions[name] = 0
	}
	return goal
}

// Progress is the news of a Wait since the last.
type Progress struct {
	Events   []Event
	Pending  int
	Waiting  []string // what the first few pending tunnels await
	Finished []rollout.Status
}

// Wait returns once each tunnel of goal has reached it or failed. It calls
// report, unless nil, whenever there is news.
func (c *Controller) Wait(ctx context.Context, goal Goal, report func(Progress) error) error {
	watcher := c.Watch()
	defer watcher.Close()
	w := waiter{Goal: goal, pending: map[mpte.TunnelName][]string{}, groups: map[mpte.TunnelName]bool{}, doomed: map[mpte.TunnelName]bool{}}
	for name := range goal.Revisions {
		w.pending[name], w.groups[name], w.doomed[name] = nil, true, goal.Deleted
	}
	for _, name := range goal.Pruned {
		w.pending[name], w.groups[name], w.doomed[name] = nil, true, true
	}
	w.order = slices.Sorted(maps.Keys(w.pending))
	var last Progress
	for {
		changes, err := watcher.Next(ctx)
		if err != nil {
			return err
		}
		names := slices.DeleteFunc(changes.Tunnels, func(name mpte.TunnelName) bool { _, ok := w.pending[name]; return !ok })
		if changes.All {
			names = slices.Sorted(maps.Keys(w.pending))
		}
		statuses, err := c.Statuses(ctx, names)
		if err != nil {
			return err
		}
		p := w.advance(names, statuses)
		p.Events, w.AfterEvent = c.Events(w.AfterEvent, func(e *Event) bool { return w.groups[e.Tunnel] })
		news := len(p.Events) > 0 || p.Pending != last.Pending || p.Pending == 0 || !slices.Equal(p.Waiting, last.Waiting)
		if last = p; news && report != nil {
			if err := report(p); err != nil {
				return err
			}
		}
		if p.Pending == 0 {
			return w.result()
		}
	}
}

type waiter struct {
	Goal
	pending  map[mpte.TunnelName][]string // what each awaits
	order    []mpte.TunnelName            // sorted; it has all that are pending, and some that no longer are
	groups   map[mpte.TunnelName]bool
	doomed   map[mpte.TunnelName]bool
	failures []string
}

// advance takes the statuses of those of names that exist, in the same order.
func (w *waiter) advance(names []mpte.TunnelName, statuses []rollout.Status) (p Progress) {
	for _, name := range names {
		if len(statuses) == 0 || statuses[0].Tunnel.Name != name {
			if delete(w.pending, name); !w.doomed[name] {
				w.fail(name, "does not exist, or was deleted meanwhile")
			}
			continue
		}
		s := statuses[0]
		statuses, w.groups[s.Tunnel.Group()] = statuses[1:], true
		if w.pending[name] = s.Waiting; w.finished(&s) {
			delete(w.pending, name)
			p.Finished = append(p.Finished, s)
		}
	}
	p.Pending = len(w.pending)
	for _, name := range w.firstPending() {
		for _, wait := range w.pending[name] {
			p.Waiting = append(p.Waiting, string(name)+": "+wait)
		}
	}
	return p
}

// firstPending returns the first few pending tunnels, and drops from order those before them that have finished.
func (w *waiter) firstPending() []mpte.TunnelName {
	var first []mpte.TunnelName
	i := 0
	for ; i < len(w.order) && len(first) < listed; i++ {
		if _, pending := w.pending[w.order[i]]; pending {
			first = append(first, w.order[i])
		}
	}
	w.order = w.order[i-len(first):]
	copy(w.order, first)
	return first
}

func (w *waiter) finished(s *rollout.Status) bool {
	name := s.Tunnel.Name
	switch deleting := s.State == rollout.StateDeleting; {
	case w.doomed[name] && deleting:
		return false
	case w.doomed[name]:
		w.fail(name, "was applied again")
	case deleting:
		w.fail(name, "was deleted meanwhile")
	case w.Revisions[name] != 0 && w.Revisions[name] != s.Revision:
		w.fail(name, fmt.Sprintf("was changed meanwhile, to revision %d", s.Revision))
	case s.Installed && s.State == rollout.StateDown:
		w.fail(name, "is installed, but has no working path")
	case s.Installed:
	case s.Failure == nil:
		return false
	case s.Failure.Node != "":
		w.fail(name, fmt.Sprintf("failed at node %s: %s", s.Failure.Node, s.Failure.Reason))
	default:
		w.fail(name, "failed: "+s.Failure.Reason)
	}
	return true
}

func (w *waiter) fail(name mpte.TunnelName, how string) {
	w.failures = append(w.failures, fmt.Sprintf("tunnel %q %s", name, how))
}

func (w *waiter) result() error {
	if len(w.failures) == 0 {
		return nil
	}
	return fmt.Errorf("%w: %s", ErrIncomplete, firstFew(w.failures, "; "))
}

func firstFew(items []string, separator string) string {
	if len(items) <= listed {
		return strings.Join(items, separator)
	}
	return fmt.Sprintf("%s%sand %d more", strings.Join(items[:listed], separator), separator, len(items)-listed)
}

// Ready returns once the controller can change the network.
func (c *Controller) Ready(ctx context.Context) error {
	return c.until(ctx, func() bool { return c.paused == "" })
}

// until returns once holds, which runs on the loop, does.
func (c *Controller) until(ctx context.Context, holds func() bool) error {
	watcher := c.Watch()
	defer watcher.Close()
	for {
		if _, err := watcher.Next(ctx); err != nil {
			return err
		}
		if ok, err := ask(ctx, c, func() (bool, error) { return holds(), nil }); ok || err != nil {
			return err
		}
	}
}
