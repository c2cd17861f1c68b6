package controller

import (
	"context"
	"slices"
	"sync"

	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/mpte/rollout"
)

// census remembers each tunnel's state, so that a count asks the loop only about those that have changed.
type census struct {
	mu      sync.Mutex
	watcher *Watcher // nil until the first count, and after one that failed
	states  map[mpte.TunnelName]rollout.State
}

// Census counts the tunnels in each state that has any.
func (c *Controller) Census(ctx context.Context) (map[rollout.State]int, error) {
	counts := map[rollout.State]int{}
	return counts, c.eachState(ctx, func(_ mpte.TunnelName, state rollout.State) { counts[state]++ })
}

// NamesIn lists in order the tunnels that are in a state, or all if it is empty.
func (c *Controller) NamesIn(ctx context.Context, want rollout.State) (names []mpte.TunnelName, err error) {
	err = c.eachState(ctx, func(name mpte.TunnelName, state rollout.State) {
		if want == "" || state == want {
			names = append(names, name)
		}
	})
	slices.Sort(names)
	return names, err
}

func (c *Controller) eachState(ctx context.Context, visit func(mpte.TunnelName, rollout.State)) error {
	census := &c.journal.census
	census.mu.Lock()
	defer census.mu.Unlock()
	if census.watcher == nil {
		census.watcher = c.Watch()
	}
	if err := census.update(ctx, c); err != nil {
		census.watcher.Close()
		census.watcher = nil
		return err
	}
	for name, state := range census.states {
		visit(name, state)
	}
	return nil
}

func (s *census) update(ctx context.Context, c *Controller) (err error) {
	changes := s.watcher.take()
	if changes.All {
		s.states = map[mpte.TunnelName]rollout.State{}
		if changes.Tunnels, err = c.Names(ctx); err != nil {
			return err
		}
	}
	for batch := range slices.Chunk(changes.Tunnels, statusBatch) {
		statuses, err := c.Statuses(ctx, batch)
		if err != nil {
			return err
		}
		for _, name := range batch {
			delete(s.states, name)
		}
		for i := range statuses {
			s.states[statuses[i].Tunnel.Name] = statuses[i].State
		}
	}
	return nil
}
