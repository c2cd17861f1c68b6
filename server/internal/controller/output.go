package controller

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/mpte-sr/gobgp-mpte/internal/ledger"
	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/mpte/rollout"
	"github.com/mpte-sr/gobgp-mpte/nlri"
	"github.com/mpte-sr/gobgp-mpte/server/internal/store"
)

// carryOut stores out and then sends it. It returns an error if out may not have been stored.
func (c *Controller) carryOut(ctx context.Context, out rollout.Output) error {
	update, err := c.ledger().Next(c.self, c.cluster != nil, out.Advertise, out.Withdraw)
	if err == nil {
		err = c.write(ctx, store.Change{Globals: out.Globals, Put: out.Put, Delete: out.Delete, Ledger: update})
	}
	if err != nil {
		c.halt(fmt.Errorf("the state cannot be written: %w", err))
		return fmt.Errorf("%w: %w", ErrUnavailable, c.fault)
	}
	c.journal.record(out.Events)
	silent := c.machine.Silent()
	c.journal.announce(Changes{Tunnels: out.Changed, Topology: !slices.Equal(silent, c.silent)})
	c.silent = silent
	if err := c.send(out.Advertise, out.Withdraw); err != nil {
		c.halt(err)
	} else if job := out.Job; job != nil {
		c.recomputed.Add(uint64(len(job.Request.Groups)))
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

func (c *Controller) ledger() *ledger.Ledger { return c.stored.Load().Ledger() }

func (c *Controller) write(ctx context.Context, change store.Change) error {
	if change.Empty() {
		return nil
	}
	if err := c.writer.Write(ctx, change); err != nil {
		return err
	}
	c.stored.Load().Apply(change)
	return nil
}

// unsure is the generation of a route that the speaker may or may not have taken.
const unsure = ledger.Open

// send advertises paths, and then buries or withdraws gone, as the ledger has them.
func (c *Controller) send(paths []mpte.CandidatePath, gone []mpte.PathKey) error {
	l := c.ledger()
	origin := mpte.Originator{Address: l.Origin()}
	var routes []nlri.Route
	sent := map[mpte.PathKey]ledger.Generation{}
	add := func(key mpte.PathKey, encode func() (nlri.Route, error)) error {
		stamp, _ := l.Stamp(key)
		if held, ok := c.advertised[key]; ok && held == stamp.Changed {
			return nil
		}
		route, err := encode()
		if err != nil {
			return fmt.Errorf("a route cannot be encoded: %w", err)
		}
		routes = append(routes, route.WithGeneration(uint32(stamp.Changed)))
		c.advertised[key], sent[key] = unsure, stamp.Changed
		return nil
	}
	for _, path := range paths {
		if err := add(path.PathKey, func() (nlri.Route, error) { return nlri.EncodePolicy(path, origin) }); err != nil {
			return err
		}
	}
	var withdrawn []mpte.PathKey
	for _, key := range gone {
		if stamp, _ := l.Stamp(key); !stamp.Tombstone {
			withdrawn = append(withdrawn, key)
		} else if err := add(key, func() (nlri.Route, error) { return nlri.EncodeTombstone(key, origin) }); err != nil {
			return err
		}
	}
	if len(routes) > 0 {
		if err := c.cfg.Speaker.Advertise(routes...); err != nil {
			return fmt.Errorf("policies cannot be sent: %w", err)
		}
	}
	maps.Copy(c.advertised, sent)
	return c.withdraw(withdrawn)
}

func (c *Controller) withdraw(paths []mpte.PathKey) error {
	if len(paths) == 0 {
		return nil
	}
	keys := make([]nlri.Key, len(paths))
	for i, key := range paths {
		keys[i] = nlri.PolicyKey(key)
	}
	if err := c.cfg.Speaker.Withdraw(keys...); err != nil {
		return fmt.Errorf("policies cannot be withdrawn: %w", err)
	}
	for _, key := range paths {
		delete(c.advertised, key)
	}
	return nil
}

// sendAll makes what is advertised agree with what is stored.
func (c *Controller) sendAll() error {
	keys := slices.Collect(maps.Keys(c.advertised))
	for _, stamp := range c.ledger().Whole().Put {
		keys = append(keys, stamp.Key)
	}
	return c.sendKeys(c.Snapshot().Records, keys)
}

// sendKeys advertises the policies of records, which must include each of keys that is not gone.
func (c *Controller) sendKeys(records []*rollout.Record, keys []mpte.PathKey) error {
	paths := rollout.New(c.cfg.Rollout, rollout.Snapshot{Records: records}).Advertised()
	taken := make(map[mpte.PathKey]bool, len(paths))
	for _, path := range paths {
		taken[path.PathKey] = true
	}
	var gone []mpte.PathKey
	for _, key := range keys {
		if !taken[key] {
			gone, taken[key] = append(gone, key), true
		}
	}
	return c.send(paths, gone)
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
	c.machine, c.offered, c.outdated = rollout.New(c.cfg.Rollout, c.Snapshot()), nil, false
	c.view.reports.replay(c.machine)
}

func (c *Controller) recover(ctx context.Context) {
	c.recoverAt = time.Now().Add(recoveryInterval)
	if c.cluster != nil && c.cluster.fault != nil {
		return // its end comes as news
	}
	// An empty write shows whether the store works, and makes durable a failed one that took effect.
	if c.writer != nil && c.writer.Write(ctx, store.Change{}) != nil {
		return
	}
	c.fault = c.resume(ctx)
}

// resume starts from the store, and makes what is advertised agree with it.
func (c *Controller) resume(ctx context.Context) error {
	if c.cluster == nil {
		state, err := c.cfg.Store.Load(ctx)
		if err != nil {
			return err
		}
		c.stored.Store(store.NewMemory(state))
	}
	c.rebuild()
	return c.sendAll()
}

// Backup returns a backup file of what is stored, even while the store cannot be read.
func (c *Controller) Backup() ([]byte, error) {
	if !c.loaded.Load() {
		return nil, fmt.Errorf("%w: it has not yet read the state", ErrUnavailable)
	}
	return c.stored.Load().State().Backup()
}
