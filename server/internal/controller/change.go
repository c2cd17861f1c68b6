package controller

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/mpte/plan"
	"github.com/mpte-sr/gobgp-mpte/mpte/rollout"
	"github.com/mpte-sr/gobgp-mpte/server/internal/store"
)

// startupWait is how long a change waits for a first topology, so that one made just after a restart succeeds.
const startupWait = 5 * time.Second

// Applied is the outcome of Apply or Preview.
type Applied struct {
	// Statuses is in the order given.
	Statuses []rollout.Status
	// Plans is the plan of each group that has one on Topology.
	Topology *mpte.Topology
	Plans    map[mpte.TunnelName]*mpte.Plan
	// Refusals is why the other groups have none. Only a Preview has any.
	Refusals []error
	Goal     Goal
}

// Apply validates tunnels against the topology and stores them: all or, on an
// error, none. Each tunnel that is refused adds a *plan.Error to the error.
func (c *Controller) Apply(ctx context.Context, tunnels []mpte.Tunnel) (*Applied, error) {
	done, err := c.edit(ctx)
	if err != nil {
		return nil, err
	}
	defer done()
	request, results, err := c.validate(ctx, tunnels)
	if err != nil {
		return nil, err
	}
	applied := outcome(request, results)
	if len(applied.Refusals) > 0 {
		return nil, errors.Join(applied.Refusals...)
	}
	// The lock must be kept until the change is made, whatever becomes of the caller.
	err = c.do(context.WithoutCancel(ctx), func() error {
		applied.Goal.AfterEvent = c.journal.lastSequence()
		if c.offered != request.Topology {
			results = nil
		}
		return c.machine.Apply(tunnels, results)
	}, func() error {
		for _, t := range tunnels {
			s, _ := c.status(t.Name)
			applied.Statuses, applied.Goal.Revisions[t.Name] = append(applied.Statuses, s), s.Revision
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	return applied, nil
}

// Preview returns what Apply would install. It fails on bad input, but not for a tunnel that cannot be computed.
func (c *Controller) Preview(ctx context.Context, tunnels []mpte.Tunnel) (*Applied, error) {
	request, results, err := c.validate(ctx, tunnels)
	if err != nil {
		return nil, err
	}
	applied := outcome(request, results)
	if slices.ContainsFunc(applied.Refusals, func(err error) bool {
		e, ok := errors.AsType[*plan.Error](err)
		return ok && e.Invalid
	}) {
		return nil, errors.Join(applied.Refusals...)
	}
	applied.Statuses, err = ask(ctx, c, func() ([]rollout.Status, error) {
		defer c.lendTopology()()
		return c.machine.Preview(tunnels, results), nil
	})
	return applied, err
}

func outcome(request plan.Request, results []plan.Result) *Applied {
	applied := &Applied{
		Topology: request.Topology, Plans: map[mpte.TunnelName]*mpte.Plan{},
		Goal: Goal{Revisions: map[mpte.TunnelName]rollout.Revision{}},
	}
	for _, r := range results {
		if r.Err != nil {
			applied.Refusals = append(applied.Refusals, r.Err)
		} else {
			applied.Plans[r.Group] = r.Plan
		}
	}
	return applied
}

// edit keeps other changes of intent out until done is called, so that what was validated still holds when it is stored.
func (c *Controller) edit(ctx context.Context) (done func(), err error) {
	select {
	case c.editing <- struct{}{}:
		return func() { <-c.editing }, nil
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

func (c *Controller) validate(ctx context.Context, tunnels []mpte.Tunnel) (plan.Request, []plan.Result, error) {
	if err := c.awaitTopology(ctx); err != nil {
		return plan.Request{}, nil, err
	}
	request, err := ask(ctx, c, func() (plan.Request, error) { return c.request(tunnels) })
	if err != nil {
		return plan.Request{}, nil, err
	}
	results := compute(ctx, request)
	return request, results, ctx.Err()
}

// awaitTopology returns nil after startupWait, with a topology or without.
func (c *Controller) awaitTopology(ctx context.Context) error {
	waiting, cancel := context.WithTimeout(ctx, startupWait)
	defer cancel()
	if err := c.until(waiting, func() bool { return c.view.trusted != nil }); waiting.Err() == nil {
		return err
	}
	return ctx.Err()
}

func (c *Controller) request(tunnels []mpte.Tunnel) (plan.Request, error) {
	if c.view.trusted == nil {
		return plan.Request{}, c.noTopology()
	}
	defer c.lendTopology()()
	return c.machine.Request(tunnels)
}

func (c *Controller) noTopology() error {
	return fmt.Errorf("%w: it has no topology yet, as %s: run `mpte doctor`", ErrUnavailable, c.view.paused)
}

// lendTopology lets a paused Machine answer from the last trusted topology. The
// caller must take it back before the next Step.
func (c *Controller) lendTopology() (takeBack func()) {
	if c.offered != nil {
		return func() {}
	}
	c.machine.SetTopology(c.view.trusted)
	return func() { c.machine.SetTopology(nil) }
}

// Delete removes tunnels, all or none, and returns once that is stored.
func (c *Controller) Delete(ctx context.Context, names []mpte.TunnelName) (Goal, error) {
	done, err := c.edit(ctx)
	if err != nil {
		return Goal{}, err
	}
	defer done()
	goal := Latest(names, true)
	goal.AfterEvent = c.journal.lastSequence()
	return goal, c.do(context.WithoutCancel(ctx), func() error { return c.machine.Delete(names...) }, nil)
}

// Reoptimize has the named tunnels recomputed, or all if none is named, and returns how many.
func (c *Controller) Reoptimize(ctx context.Context, names []mpte.TunnelName) (int, error) {
	if err := c.do(ctx, func() error { return c.machine.Reoptimize(names...) }, nil); err != nil || len(names) > 0 {
		return len(names), err
	}
	return ask(ctx, c, func() (int, error) { return len(c.machine.Tunnels()), nil })
}

// SetDrained drains or undrains a link or node, and returns it with all that is then drained.
func (c *Controller) SetDrained(ctx context.Context, name string, drain bool) (mpte.Element, []mpte.Element, error) {
	if drain {
		if err := c.awaitTopology(ctx); err != nil {
			return mpte.Element{}, nil, err
		}
	}
	var element mpte.Element
	var drained []mpte.Element
	err := c.do(ctx, func() (err error) {
		if element, err = c.resolve(name); err != nil {
			return err
		}
		if drain {
			c.machine.Drain(element)
		} else {
			c.machine.Undrain(element)
		}
		drained = c.machine.Drained()
		return nil
	}, nil)
	if err != nil {
		return mpte.Element{}, nil, err
	}
	c.journal.announce(Changes{Topology: true})
	return element, drained, nil
}

// resolve also finds what was drained and has since left the topology.
func (c *Controller) resolve(name string) (mpte.Element, error) {
	for _, e := range []mpte.Element{{Link: mpte.LinkName(name)}, {Node: mpte.NodeID(name)}} {
		if slices.Contains(c.machine.Drained(), e) {
			return e, nil
		}
	}
	if c.view.trusted == nil {
		return mpte.Element{}, c.noTopology()
	}
	return c.view.trusted.ResolveElement(name)
}

// Restore takes the intents and drains of a backup, and returns how many tunnels
// it has. The controller must have none. The network then holds no policy of
// ours, so the tunnels are rolled out afresh, egress first, and not sent all at once.
func (c *Controller) Restore(ctx context.Context, backup rollout.Snapshot) (int, error) {
	tunnels := rollout.New(c.cfg.Rollout, backup).Tunnels()
	done, err := c.edit(ctx)
	if err != nil {
		return 0, err
	}
	defer done()
	return len(tunnels), c.do(context.WithoutCancel(ctx), func() error {
		if len(c.machine.Names()) > 0 {
			return store.ErrNotEmpty
		}
		for _, e := range backup.Globals.Drained {
			c.machine.Drain(e)
		}
		return c.machine.Apply(tunnels, nil)
	}, nil)
}
