package controller

import (
	"context"
	"fmt"
	"time"

	"github.com/mpte-sr/gobgp-mpte/internal/cores"
	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/mpte/plan"
	"github.com/mpte-sr/gobgp-mpte/mpte/rollout"
)

// Reoptimize has the named tunnels recomputed, each for itself.
func (c *Controller) Reoptimize(ctx context.Context, names []mpte.TunnelName) error {
	return c.change(ctx, func() error { return c.machine.Reoptimize(names...) }, func() string { return "reoptimize " + someOf(names) })
}

// Optimize places all tunnels together, starts the moves, and returns how many
// tunnels there are. It holds no lock meanwhile: a tunnel that changes is left alone.
// After limit, unless that is 0, the search ends with the best that it has found.
func (c *Controller) Optimize(ctx context.Context, limit time.Duration) (int, plan.Summary, error) {
	if err := c.awaitTopology(ctx); err != nil {
		return 0, plan.Summary{}, err
	}
	if !c.optimizing.CompareAndSwap(nil, &plan.Progress{Stage: plan.Planning}) {
		return 0, plan.Summary{}, fmt.Errorf("%w: all tunnels are being optimised already", ErrConflict)
	}
	defer c.optimizing.Store(nil)
	job, err := ask(ctx, c, func() (*rollout.Job, error) {
		if c.paused != "" {
			return nil, fmt.Errorf("%w: it changes nothing while %s", ErrUnavailable, c.paused)
		}
		if err := c.refusal(); err != nil {
			return nil, err
		}
		return c.machine.Optimization()
	})
	if err != nil {
		return 0, plan.Summary{}, err
	}
	request, start := cores.Lend(job.Request), time.Now()
	request.Progress = func(p plan.Progress) bool {
		c.optimizing.Store(&p)
		return limit == 0 || p.Stage != plan.Optimizing || time.Since(start) < limit
	}
	results, summary := plan.Optimize(ctx, request)
	if err := ctx.Err(); err != nil {
		return 0, summary, err
	}
	results = sendable(results)
	return len(request.Tunnels), summary, c.change(ctx, func() error {
		if request.Outbid(results, c.machine.Reserved()) {
			return errOutbid
		}
		c.machine.Planned(job, results)
		return nil
	}, func() string { return fmt.Sprintf("reoptimize all, which moves %d", summary.Moved) })
}

// Optimizing returns how far Optimize has come, or nil if it is not running.
func (c *Controller) Optimizing() *plan.Progress { return c.optimizing.Load() }
