package lab

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/mpte/rollout"
)

const pollInterval = 2 * time.Millisecond

// poll calls lacking until it returns "" or an error. Any other text says what is awaited.
func (l *Lab) poll(ctx context.Context, lacking func() (string, error)) error {
	for awaited := "an answer"; ; {
		what, err := lacking()
		if ctx.Err() != nil {
			return fmt.Errorf("waiting for %s: %w", awaited, context.Cause(ctx))
		}
		if awaited = what; what == "" || err != nil {
			return err
		}
		select {
		case <-time.After(pollInterval):
		case err := <-l.failed:
			return err
		case <-ctx.Done():
		}
	}
}

// AwaitTopology returns once the controller sees just the links that have carrier.
func (l *Lab) AwaitTopology(ctx context.Context) error {
	if err := l.Controller.Ready(ctx); err != nil {
		return fmt.Errorf("the controller has no topology feed: %w", err)
	}
	return l.poll(ctx, func() (string, error) {
		learnt, err := l.Controller.Topology(ctx)
		if err != nil {
			return "", err
		}
		return l.difference(learnt), nil
	})
}

func (l *Lab) difference(learnt *mpte.Topology) string {
	l.mu.RLock()
	defer l.mu.RUnlock()
	for name, n := range l.nodes {
		if got := learnt.Node(name); got == nil || (got.SID == nil) != (n.self.SID == nil) {
			return fmt.Sprintf("the controller to learn node %q", name)
		}
	}
	for _, link := range l.options.Network.Links() {
		if learnt.Usable(learnt.Link(link.ID())) != l.carrier(link) {
			return fmt.Sprintf("the controller to learn the state of link %q", link.Name)
		}
	}
	return ""
}

// Await returns a tunnel's status once it meets a condition.
func (l *Lab) Await(ctx context.Context, name mpte.TunnelName, met func(rollout.Status) bool) (status rollout.Status, err error) {
	err = l.poll(ctx, func() (string, error) {
		if status, err = l.Controller.Status(ctx, name); err != nil || met(status) {
			return "", err
		}
		return fmt.Sprintf("tunnel %q, which is %s and awaits %q", name, status.State, status.Waiting), nil
	})
	return status, err
}

// AtRest reports whether a tunnel is installed, with no policy on its way in or out.
func AtRest(s rollout.Status) bool {
	return s.Installed && s.State != rollout.StateUpdating && !slices.ContainsFunc(s.Policies, func(p rollout.PolicyStatus) bool {
		return p.State != rollout.StateUp && p.State != rollout.StateAssumed && p.State != rollout.StateDegraded
	})
}

// Uses reports whether any list of a tunnel crosses a link or node.
func Uses(s rollout.Status, e mpte.Element) bool {
	for _, p := range s.Policies {
		for _, list := range p.Lists {
			if slices.ContainsFunc(list.Hops, func(h mpte.Hop) bool { return h.Link == e.Link || h.From == e.Node || h.To == e.Node }) {
				return true
			}
		}
	}
	return false
}

// Remove deletes a tunnel, and returns once the controller has seen all of it go.
func (l *Lab) Remove(ctx context.Context, name mpte.TunnelName) error {
	if err := l.Controller.Delete(ctx, name); err != nil {
		return err
	}
	_, err := l.Await(ctx, name, func(rollout.Status) bool { return false })
	if errors.Is(err, rollout.ErrNotFound) {
		return nil
	}
	return err
}

// Reflected counts the reflector's sessions, and the routes that it has from them.
func (l *Lab) Reflected(ctx context.Context) (sessions, routes int, err error) {
	peers, err := l.Reflector.Peers(ctx)
	for _, p := range peers {
		if p.Established {
			sessions++
		}
		routes += p.Received
	}
	return sessions, routes, err
}
