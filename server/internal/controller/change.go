package controller

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/mpte-sr/gobgp-mpte/internal/convert"
	"github.com/mpte-sr/gobgp-mpte/internal/guard"
	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/mpte/plan"
	"github.com/mpte-sr/gobgp-mpte/mpte/rollout"
	"github.com/mpte-sr/gobgp-mpte/server/internal/store"
)

// startupWait is how long a change waits for a first topology, so that one made just after a restart succeeds.
const startupWait = 5 * time.Second

// bids is how often a change is computed, if each time a recomputation takes its bandwidth meanwhile.
const bids = 3

var errOutbid = fmt.Errorf("%w: it took bandwidth that this one counted on; try again", ErrConflict)

// Submission is tunnels to create or replace.
type Submission struct {
	Tunnels []mpte.Tunnel
	// Prune deletes every other tunnel.
	Prune bool
	If    Precondition
}

// Applied is the outcome of Submit or Preview.
type Applied struct {
	// Statuses is in the order given.
	Statuses []rollout.Status
	// Plans is the plan on Topology of each group that changes; nil for one that gives up its bandwidth.
	Topology *mpte.Topology
	Plans    map[mpte.TunnelName]*mpte.Plan
	// Refusals is why the other groups have none. Only a Preview has any.
	Refusals []error
	// Preempted has each group that gives up bandwidth, with the one that takes it.
	Preempted map[mpte.TunnelName]mpte.TunnelName
	Goal      Goal
	// Revision is that of all tunnels together, afterwards.
	Revision rollout.Revision
	// Unchanged holds until what a Preview was made against changes.
	Unchanged Precondition

	request plan.Request
}

// Apply is Submit with no options.
func (c *Controller) Apply(ctx context.Context, tunnels []mpte.Tunnel) (*Applied, error) {
	return c.Submit(ctx, Submission{Tunnels: tunnels})
}

// Submit validates tunnels against the topology and stores them: all or, on an
// error, none. Each tunnel that is refused adds a *plan.Error to the error.
func (c *Controller) Submit(ctx context.Context, s Submission) (*Applied, error) {
	done, err := c.edit(ctx)
	if err != nil {
		return nil, err
	}
	defer done()
	for bid := 1; ; bid++ {
		if applied, err := c.submit(ctx, s); bid == bids || !errors.Is(err, errOutbid) {
			return applied, err
		}
	}
}

func (c *Controller) submit(ctx context.Context, s Submission) (*Applied, error) {
	applied, results, err := c.validate(ctx, s)
	if err != nil {
		return nil, err
	}
	if len(applied.Refusals) > 0 {
		return nil, errors.Join(applied.Refusals...)
	}
	pruned := applied.Goal.Pruned
	err = c.change(ctx, func() error {
		applied.Goal.AfterEvent = c.journal.lastSequence()
		if applied.request.Outbid(results, c.machine.Reserved()) {
			return errOutbid
		}
		if c.offered != applied.Topology {
			results = nil
		}
		if err := c.machine.Apply(s.Tunnels, results); err != nil || len(pruned) == 0 {
			return err
		}
		// This cannot fail: they exist, and the rest were valid without them.
		return c.machine.Delete(pruned...)
	}, func() string {
		names := make([]mpte.TunnelName, len(s.Tunnels))
		for i, t := range s.Tunnels {
			status, _ := c.status(t.Name)
			names[i], applied.Statuses, applied.Goal.Revisions[t.Name] = t.Name, append(applied.Statuses, status), status.Revision
		}
		if len(pruned) > 0 {
			return fmt.Sprintf("apply %s and prune %s", someOf(names), someOf(pruned))
		}
		return "apply " + someOf(names)
	})
	if err != nil {
		return nil, err
	}
	applied.Revision = c.Revision()
	return applied, nil
}

// Preview returns what Submit would install. It fails on bad input, but not for a tunnel that cannot be computed.
func (c *Controller) Preview(ctx context.Context, s Submission) (*Applied, error) {
	applied, results, err := c.validate(ctx, s)
	if err != nil {
		return nil, err
	}
	if slices.ContainsFunc(applied.Refusals, func(err error) bool {
		e, ok := errors.AsType[*plan.Error](err)
		return ok && e.Invalid
	}) {
		return nil, errors.Join(applied.Refusals...)
	}
	applied.Statuses, err = ask(ctx, c, func() ([]rollout.Status, error) {
		defer c.lendTopology()()
		return c.machine.Preview(s.Tunnels, results), nil
	})
	return applied, err
}

// validate computes s as if what it prunes were already gone.
func (c *Controller) validate(ctx context.Context, s Submission) (*Applied, []plan.Result, error) {
	if err := c.awaitTopology(ctx); err != nil {
		return nil, nil, err
	}
	stored := c.revisions()
	if err := stored.check(s.If); err != nil {
		return nil, nil, err
	}
	request, err := ask(ctx, c, func() (plan.Request, error) { return c.request(s.Tunnels) })
	if err != nil {
		return nil, nil, err
	}
	applied := &Applied{
		Topology: request.Topology, Plans: map[mpte.TunnelName]*mpte.Plan{}, Preempted: map[mpte.TunnelName]mpte.TunnelName{},
		Goal: Goal{Revisions: map[mpte.TunnelName]rollout.Revision{}}, Revision: stored.all, Unchanged: stored.pin(s),
	}
	if s.Prune {
		applied.prune(&request, s.Tunnels)
	}
	applied.request = request
	results := compute(ctx, request)
	for _, r := range results {
		if r.PreemptedBy != "" {
			applied.Preempted[r.Group] = r.PreemptedBy
		} else if r.Err != nil {
			if e, ok := errors.AsType[*plan.Error](r.Err); ok && len(applied.Goal.Pruned) > 0 && errors.Is(e, plan.ErrNoRoom) {
				e.Err = fmt.Errorf("%w; what is pruned keeps its bandwidth until it is gone, so delete %s first", e.Err, someOf(applied.Goal.Pruned))
			}
			applied.Refusals = append(applied.Refusals, r.Err)
			continue
		}
		applied.Plans[r.Group] = r.Plan
	}
	if err = ctx.Err(); err == nil && len(applied.Refusals) == 0 {
		err = checkUsers(&request, s.Tunnels)
	}
	return applied, results, err
}

// prune takes all but kept out of request. Their bandwidth stays reserved, as their traffic outlasts the change.
func (a *Applied) prune(request *plan.Request, kept []mpte.Tunnel) {
	names, groups := map[mpte.TunnelName]bool{}, map[mpte.TunnelName]bool{}
	for i := range kept {
		names[kept[i].Name], groups[kept[i].Group()] = true, true
	}
	for _, t := range request.Tunnels {
		if !names[t.Name] {
			a.Goal.Pruned = append(a.Goal.Pruned, t.Name)
		}
		if !groups[t.Group()] {
			a.Plans[t.Group()] = nil
			delete(request.Installed, t.Group())
		}
	}
	request.Tunnels = kept
}

// change is do for an operator's change, which is recorded once it is stored. It
// waits whatever becomes of the caller, so that no change goes unrecorded or outlasts the edit lock.
func (c *Controller) change(ctx context.Context, change func() error, describe func() string) error {
	return c.do(context.WithoutCancel(ctx), change, func() error {
		c.journal.audit(author(ctx), describe())
		return nil
	})
}

func author(ctx context.Context) string { return cmp.Or(guard.CallerOf(ctx).String(), "this process") }

func someOf(names []mpte.TunnelName) string {
	return cmp.Or(firstFew(convert.Strings[string](names), ", "), "no tunnels")
}

// edit keeps other changes of intent out until done is called, so that what was validated still holds when it is stored.
func (c *Controller) edit(ctx context.Context) (done func(), err error) {
	select {
	case c.editing <- struct{}{}:
		c.journal.setEditor(author(ctx))
		return func() { c.journal.setEditor(""); <-c.editing }, nil
	case <-ctx.Done():
		return nil, ctx.Err()
	}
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

// Delete is DeleteIf with no condition.
func (c *Controller) Delete(ctx context.Context, names []mpte.TunnelName) (Goal, error) {
	return c.DeleteIf(ctx, names, Precondition{})
}

// DeleteIf removes tunnels, all or none, and returns once that is stored.
func (c *Controller) DeleteIf(ctx context.Context, names []mpte.TunnelName, condition Precondition) (Goal, error) {
	done, err := c.edit(ctx)
	if err != nil {
		return Goal{}, err
	}
	defer done()
	if err := c.revisions().check(condition); err != nil {
		return Goal{}, err
	}
	goal := Latest(names, true)
	goal.AfterEvent = c.journal.lastSequence()
	return goal, c.change(ctx, func() error { return c.machine.Delete(names...) }, func() string { return "delete " + someOf(names) })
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
	return len(tunnels), c.change(ctx, func() error {
		if len(c.machine.Names()) > 0 {
			return store.ErrNotEmpty
		}
		for _, e := range backup.Globals.Drained {
			c.machine.Drain(e)
		}
		return c.machine.Apply(tunnels, nil)
	}, func() string { return fmt.Sprintf("restore a backup of %d tunnels", len(tunnels)) })
}
