package controller

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/mpte-sr/gobgp-mpte/internal/ledger"
	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/mpte/rollout"
	"github.com/mpte-sr/gobgp-mpte/nlri"
	"github.com/mpte-sr/gobgp-mpte/plugin"
	"github.com/mpte-sr/gobgp-mpte/server/internal/store"
)

// Seat is a place among controllers that share a store, as a *store.Seat is.
type Seat interface {
	Enter(ctx context.Context) store.News
	Run(ctx context.Context, tell func(store.News))
	Report(ready bool, windows []ledger.Window)
}

// exposureTick is the unit of time of a ledger.Exposure.
const exposureTick = time.Second

var policyFamilies = []nlri.Family{nlri.SRPolicy4, nlri.SRPolicy6}

// cluster is the loop's state as one of several controllers.
type cluster struct {
	news   chan store.News
	rivals chan []nlri.Route

	fault   error
	leader  netip.Addr
	members []store.Member
	aside   bool
	// outranked has the routes of ours of which BGP has shown a newer generation.
	outranked map[mpte.PathKey]ledger.Generation

	left     []ledger.Window
	exposure *ledger.Exposure // nil until BGP is connected
	tickAt   time.Time
}

// enter fails only for what waiting cannot mend.
func (c *Controller) enter(ctx context.Context) error {
	c.cluster = &cluster{news: make(chan store.News), rivals: make(chan []nlri.Route, 64), outranked: map[mpte.PathKey]ledger.Generation{}}
	c.rebuild()
	news := c.cfg.Seat.Enter(ctx)
	if err := news.Fault; err != nil && !errors.Is(err, store.ErrUnreachable) && !errors.Is(err, store.ErrPresent) {
		return err
	}
	c.follow(ctx, news)
	return nil
}

// attend keeps the loop informed of the store and of the other controllers' routes.
func (c *Controller) attend(ctx context.Context) error {
	c.jobs.Go(func() { c.cfg.Seat.Run(ctx, func(n store.News) { deliver(ctx, c.cluster.news, n) }) })
	return c.cfg.Speaker.Watch(ctx, policyFamilies, func(e plugin.Event) {
		if len(e.Routes) > 0 {
			deliver(ctx, c.cluster.rivals, e.Routes)
		}
	})
}

// follow advertises what the leader has stored, and takes up or lays down the lead.
func (c *Controller) follow(ctx context.Context, n store.News) {
	k := c.cluster
	if k.fault, k.leader = n.Fault, n.Leader; n.Members != nil {
		k.members = n.Members
	}
	if n.Term != c.writer {
		c.writer, c.outdated = n.Term, true
		c.journal.announce(Changes{All: true})
	}
	if n.Fault != nil {
		if c.fault == nil || c.fault.Error() != n.Fault.Error() {
			c.halt(n.Fault)
		}
		return
	}
	if n.Whole {
		if !c.loaded.Load() {
			k.left = n.Left
		}
		whole := store.NewMemory(store.State{})
		for _, change := range n.Changes {
			whole.Apply(change)
		}
		c.stored.Store(whole)
		c.loaded.Store(true)
		c.outdated, c.fault, k.aside = true, nil, false
		clear(k.outranked)
		c.journal.announce(Changes{All: true})
		c.haltOn(c.sendAll())
	} else {
		for _, change := range n.Changes {
			c.followChange(change)
		}
	}
	if c.leading() {
		c.sweep(ctx, n.Windows)
	}
}

func (c *Controller) haltOn(fault error) {
	if fault != nil {
		c.halt(fault)
	}
}

func (c *Controller) followChange(change store.Change) {
	c.stored.Load().Apply(change)
	c.outdated = true
	c.journal.announce(Changes{All: true})
	keys := slices.Clone(change.Ledger.Drop)
	for _, stamp := range change.Ledger.Put {
		keys = append(keys, stamp.Key)
	}
	if c.fault == nil {
		c.haltOn(c.sendKeys(change.Put, keys))
	}
}

func (c *Controller) sweep(ctx context.Context, windows []ledger.Window) {
	update := c.ledger().Sweep(windows)
	if err := c.write(ctx, store.Change{Ledger: update}); err != nil {
		c.halt(fmt.Errorf("the state cannot be written: %w", err))
	} else {
		c.haltOn(c.send(nil, update.Drop))
	}
}

// sweepAlone drops the tombstones that came with a backup from etcd, once the
// routes of its controllers have expired. It returns when that is due.
func (c *Controller) sweepAlone(ctx context.Context, now time.Time) time.Time {
	if c.ledger().Tombstones() == 0 || c.fault != nil {
		return time.Time{}
	}
	if due := c.started.Add(c.cfg.HoldTime + c.cfg.StaleTime); now.Before(due) {
		return due
	}
	c.sweep(ctx, nil)
	return time.Time{}
}

// hearRivals notes which of our routes another controller has replaced.
func (c *Controller) hearRivals(routes []nlri.Route) {
	for _, route := range routes {
		g, dated := route.Generation()
		key, err := nlri.DecodePolicyKey(route.Key)
		if ours, held := c.advertised[key]; dated && err == nil && held && ledger.Generation(g) > ours {
			c.cluster.outranked[key] = ledger.Generation(g)
		}
	}
}

// stepAside withdraws everything once this controller is known to be behind and
// cannot catch up. Its routes lose to the newer ones only while those are fresh:
// long-lived graceful restart ranks a dead leader's routes last (RFC 9494 section 4.4).
func (c *Controller) stepAside() {
	k := c.cluster
	for key, g := range k.outranked {
		if g <= c.ledger().Generation() {
			delete(k.outranked, key)
		}
	}
	if k.aside || k.fault == nil || len(k.outranked) == 0 {
		return
	}
	if k.aside = c.withdraw(slices.Collect(maps.Keys(c.advertised))) == nil; k.aside {
		c.journal.note(rollout.EventNetwork, "another controller sends newer policies, so this one withdraws its own until it reaches etcd")
	}
}

// expose starts to work out what BGP holds from this controller, once it has its neighbours.
func (c *Controller) expose(ctx context.Context) error {
	peers, err := c.cfg.Speaker.Peers(ctx)
	var neighbors []netip.Addr
	for _, p := range peers {
		if carriesPolicies(p.Offered) {
			neighbors = append(neighbors, p.Address)
		}
	}
	ticks := func(d time.Duration) int { return int((d + exposureTick - 1) / exposureTick) }
	// Each direction of a session can take a hold time to be found dead.
	c.cluster.exposure = ledger.NewExposure(ticks(2*c.cfg.HoldTime), ticks(c.cfg.StaleTime), c.ledger().Generation(), c.cluster.left, neighbors)
	return err
}

func carriesPolicies(families []nlri.Family) bool {
	return slices.ContainsFunc(families, func(f nlri.Family) bool { return slices.Contains(policyFamilies, f) })
}

// report tells the others where this controller stands, and returns when to do so again.
func (c *Controller) report(now time.Time) time.Time {
	k := c.cluster
	if k.exposure == nil {
		return time.Time{}
	}
	if c.fault == nil {
		k.exposure.Advertised(c.ledger().Generation())
	}
	if !now.Before(k.tickAt) {
		k.exposure.Tick(c.ledger().Generation())
		k.tickAt = now.Add(exposureTick)
	}
	c.cfg.Seat.Report(c.paused == "", k.exposure.Windows())
	return k.tickAt
}
