package controller

import (
	"context"
	"fmt"
	"time"

	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/mpte/rollout"
	"github.com/mpte-sr/gobgp-mpte/nlri"
	"github.com/mpte-sr/gobgp-mpte/server/internal/store"
)

// carryOut stores out and then sends it. It returns an error if out may not have been stored.
func (c *Controller) carryOut(ctx context.Context, out rollout.Output) error {
	if change := (store.Change{Globals: out.Globals, Put: out.Put, Delete: out.Delete}); !change.Empty() {
		if err := c.cfg.Store.Write(ctx, change); err != nil {
			c.halt(fmt.Errorf("the state cannot be written: %w", err))
			return fmt.Errorf("%w: %w", ErrUnavailable, c.fault)
		}
		c.stored.Load().Apply(change)
	}
	c.journal.record(out.Events)
	c.journal.announce(Changes{Tunnels: out.Changed})
	if err := c.send(out.Advertise, out.Withdraw); err != nil {
		c.halt(err)
	} else if job := out.Job; job != nil {
		c.jobs.Go(func() {
			results := compute(ctx, job.Request)
			if ctx.Err() != nil {
				return
			}
			// This fails only if the Machine that asked is gone.
			_ = c.do(ctx, func() error { c.machine.Planned(job, results); return nil }, nil)
		})
	}
	return nil
}

func (c *Controller) send(advertise []mpte.CandidatePath, withdraw []mpte.PathKey) error {
	routes := make([]nlri.Route, len(advertise))
	for i, path := range advertise {
		var err error
		if routes[i], err = nlri.EncodePolicy(path, c.cfg.Speaker.Identity()); err != nil {
			return fmt.Errorf("the policy of colour %d for %s cannot be encoded: %w", path.Color, path.Headend, err)
		}
		c.advertised[path.PathKey] = true
	}
	if len(routes) > 0 {
		if err := c.cfg.Speaker.Advertise(routes...); err != nil {
			return fmt.Errorf("policies cannot be sent: %w", err)
		}
	}
	keys := make([]nlri.Key, len(withdraw))
	for i, key := range withdraw {
		keys[i] = nlri.PolicyKey(key)
	}
	if len(keys) > 0 {
		if err := c.cfg.Speaker.Withdraw(keys...); err != nil {
			return fmt.Errorf("policies cannot be withdrawn: %w", err)
		}
	}
	for _, key := range withdraw {
		delete(c.advertised, key)
	}
	return nil
}

// halt stops all change, and leaves the network as it is. The Machine has run
// ahead of the store or of BGP, so reads are served by one built from what is stored.
func (c *Controller) halt(fault error) {
	if c.fault == nil {
		c.cfg.Log.WithError(fault).Error("Rollouts have stopped; traffic is not affected")
	}
	c.fault, c.recoverAt = fault, time.Now().Add(recoveryInterval)
	c.rebuild()
	c.offerTopology()
}

func (c *Controller) rebuild() {
	c.machine, c.offered = rollout.New(c.cfg.Rollout, c.Snapshot()), nil
	c.view.reports.replay(c.machine)
}

func (c *Controller) recover(ctx context.Context) {
	c.recoverAt = time.Now().Add(recoveryInterval)
	// An empty write shows whether the store works, and makes durable a failed one that took effect.
	if err := c.cfg.Store.Write(ctx, store.Change{}); err != nil {
		return
	}
	if err := c.resume(ctx); err != nil {
		c.fault = err
		return
	}
	c.fault = nil
}

// resume starts from the store, and makes what is advertised agree with it.
func (c *Controller) resume(ctx context.Context) error {
	snapshot, err := c.cfg.Store.Load(ctx)
	if err != nil {
		return err
	}
	c.stored.Store(store.NewMemory(snapshot))
	c.rebuild()
	paths := c.machine.Advertised()
	wanted := make(map[mpte.PathKey]bool, len(paths))
	for _, path := range paths {
		wanted[path.PathKey] = true
	}
	var unwanted []mpte.PathKey
	for key := range c.advertised {
		if !wanted[key] {
			unwanted = append(unwanted, key)
		}
	}
	return c.send(paths, unwanted)
}
