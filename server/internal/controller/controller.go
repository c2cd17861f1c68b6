// Package controller drives a rollout.Machine from BGP, a store and a clock.
//
// One goroutine, the loop, owns the Machine. Each turn it takes all pending
// inputs, steps the Machine, writes one transaction and only then sends.
// Planning runs beside it, so that it never delays the repair of a failure.
//
// Where several controllers share a store, only the leader steps its Machine.
// The others advertise what it stores.
package controller

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sirupsen/logrus"

	"github.com/mpte-sr/gobgp-mpte/internal/files"
	"github.com/mpte-sr/gobgp-mpte/internal/ledger"
	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/mpte/plan"
	"github.com/mpte-sr/gobgp-mpte/mpte/rollout"
	"github.com/mpte-sr/gobgp-mpte/nlri"
	"github.com/mpte-sr/gobgp-mpte/plugin"
	"github.com/mpte-sr/gobgp-mpte/server/internal/store"
)

// ErrUnavailable is wrapped by errors that may pass if the call is made again.
var ErrUnavailable = errors.New("the controller is unavailable")

var errStopped = fmt.Errorf("%w: it is stopping", ErrUnavailable)

// recoveryInterval is how often a store or speaker that has failed is tried again.
const recoveryInterval = 500 * time.Millisecond

// Config is what a Controller runs on. It has either a Store or a Seat. Overlay may be nil.
type Config struct {
	Rollout rollout.Config
	Overlay *files.Overlay
	Speaker plugin.Speaker
	Store   store.Store
	Seat    Seat
	// HoldTime is that of the BGP sessions, and StaleTime how long a neighbour keeps our routes after one ends.
	HoldTime, StaleTime time.Duration
	Log                 logrus.FieldLogger
}

// Controller manages the tunnels of one network. Its methods are safe for
// concurrent use, and wait for Run.
type Controller struct {
	cfg     Config
	self    netip.Addr
	started time.Time
	news    chan plugin.Event
	calls   chan *call
	stopped chan struct{}
	// editing is held from the validation of a change of intents until it is stored.
	editing chan struct{}
	journal *journal
	// stored is a copy of the store's last known contents, once loaded is set.
	stored   atomic.Pointer[store.Memory]
	loaded   atomic.Bool
	standing atomic.Pointer[Standing]
	// recomputed counts the groups that the Machine has handed to the planner.
	recomputed atomic.Uint64
	optimizing atomic.Pointer[plan.Progress]

	// The rest belongs to the loop.
	machine *rollout.Machine
	// outdated is set if machine must be built again from stored before it is used.
	outdated   bool
	writer     store.Writer // nil on a standby
	cluster    *cluster     // nil with a store of its own
	view       *view
	offered    *mpte.Topology // to the Machine
	advertised map[mpte.PathKey]ledger.Generation
	silent     []mpte.LinkName // as last announced
	jobs       sync.WaitGroup
	// fault is the failure of the store or speaker that stops all change until recoverAt.
	fault     error
	recoverAt time.Time
	// paused, unless empty, is why nothing is being changed.
	paused string
}

// call is work for the loop. Either function may be nil.
type call struct {
	change func() error // runs before the Step
	read   func() error // runs once the Step is stored, if change succeeded
	err    error
	done   chan struct{}
}

// New loads the stored state and advertises its policies. A speaker that opens
// its sessions afterwards therefore sends them all before End-of-RIB. If
// a shared store does not answer, Run waits for it.
func New(ctx context.Context, cfg Config) (*Controller, error) {
	c := &Controller{
		cfg:        cfg,
		self:       cfg.Speaker.Identity().Address,
		started:    time.Now(),
		news:       make(chan plugin.Event, 4096),
		calls:      make(chan *call, 256),
		stopped:    make(chan struct{}),
		editing:    make(chan struct{}, 1),
		journal:    newJournal(cfg.Log),
		advertised: map[mpte.PathKey]ledger.Generation{},
	}
	c.view = newView(newFeed(cfg.Overlay), c.intact)
	c.paused = c.view.paused
	c.stored.Store(store.NewMemory(store.State{}))
	start := c.enter
	if cfg.Seat == nil {
		start, c.writer = c.resume, cfg.Store
		c.loaded.Store(true)
	}
	if err := start(ctx); err != nil {
		return nil, err
	}
	c.publishStanding()
	return c, nil
}

// Run works until ctx ends, and withdraws nothing when it does. It calls
// connect, if not nil, once it is watching the speaker and has loaded the state.
func (c *Controller) Run(ctx context.Context, connect func() error) error {
	ctx, cancel := context.WithCancel(ctx)
	defer c.jobs.Wait()
	defer close(c.stopped)
	defer cancel()
	err := c.cfg.Speaker.Watch(ctx, []nlri.Family{nlri.LinkState}, func(e plugin.Event) { deliver(ctx, c.news, e) })
	var news <-chan store.News
	var rivals <-chan []nlri.Route
	if err == nil && c.cluster != nil {
		news, rivals, err = c.cluster.news, c.cluster.rivals, c.attend(ctx)
	}
	if err != nil {
		return err
	}
	timer := time.NewTimer(0)
	defer timer.Stop()
	for connected := false; ; {
		if !connected && c.loaded.Load() {
			if err := c.connect(ctx, connect); err != nil {
				return err
			}
			connected = true
		}
		var calls []*call
		select {
		case <-ctx.Done():
			return nil
		case e := <-c.news:
			c.hear(e)
		case n := <-news:
			c.follow(ctx, n)
		case routes := <-rivals:
			c.hearRivals(routes)
		case first := <-c.calls:
			calls = append(calls, first)
		case <-timer.C:
		}
		for range len(c.news) {
			c.hear(<-c.news)
		}
		for range len(c.calls) {
			calls = append(calls, <-c.calls)
		}
		if wake := c.turn(ctx, calls); wake.IsZero() {
			timer.Stop()
		} else {
			timer.Reset(time.Until(wake))
		}
	}
}

func deliver[T any](ctx context.Context, to chan<- T, value T) {
	select {
	case to <- value:
	case <-ctx.Done():
	}
}

func (c *Controller) connect(ctx context.Context, connect func() error) (err error) {
	if connect != nil {
		err = connect()
	}
	if err == nil && c.cluster != nil {
		err = c.expose(ctx)
	}
	return err
}

func (c *Controller) hear(e plugin.Event) {
	c.view.handle(e, time.Now())
	if s := e.Session; s != nil {
		message := fmt.Sprintf("peer %s is up with %v", e.Peer, s.Families)
		if !s.Established {
			message = fmt.Sprintf("peer %s is down, and what it sent is kept: %s", e.Peer, s.LastError)
		}
		c.journal.note(rollout.EventNetwork, message)
		if c.cluster != nil && c.cluster.exposure != nil {
			c.cluster.exposure.Session(e.Peer, s.Established && carriesPolicies(s.Families))
		}
	}
	if !c.leading() {
		// No Step will say whose status the reports have changed.
		c.journal.announce(Changes{All: true})
	}
	if e.Session != nil || len(e.EndOfRIB) > 0 {
		c.journal.announce(Changes{Peers: true})
	}
}

// turn returns when the next one is due; zero means at the next input.
func (c *Controller) turn(ctx context.Context, calls []*call) time.Time {
	now := time.Now()
	if c.fault != nil && !now.Before(c.recoverAt) {
		c.recover(ctx)
	}
	before := c.view.latest
	wake := c.view.update(now)
	if c.view.latest != before {
		c.journal.announce(Changes{Topology: true})
	}
	if c.outdated && (c.leading() || len(calls) > 0) {
		c.rebuild()
	}
	c.offerTopology()

	for _, call := range calls {
		if !c.loaded.Load() || call.change != nil && !c.leading() {
			call.err = c.refusal()
		} else if call.change != nil {
			call.err = call.change()
		}
	}
	var lost error
	if c.leading() {
		out := c.machine.Step(now)
		lost = c.carryOut(ctx, out)
		wake = earliest(wake, out.Wake)
	}
	if c.cluster != nil {
		c.stepAside()
		wake = earliest(wake, c.report(now))
	} else {
		wake = earliest(wake, c.sweepAlone(ctx, now))
	}
	c.publishStanding()
	if !c.leading() && len(calls) > 0 {
		c.machine.Review(c.view.trusted)
	}
	for _, call := range calls {
		if call.err == nil && call.change != nil {
			call.err = lost
		}
		if call.err == nil && call.read != nil {
			call.err = call.read()
		}
		close(call.done)
	}
	if c.fault != nil {
		wake = earliest(wake, c.recoverAt)
	}
	return wake
}

// offerTopology gives the Machine a topology only while it can learn, store and send.
func (c *Controller) offerTopology() {
	paused := c.view.paused
	if c.fault != nil {
		paused = c.fault.Error()
	}
	var t *mpte.Topology
	if paused == "" && c.leading() {
		t = c.view.trusted
	}
	if t != c.offered {
		c.offered = t
		c.machine.SetTopology(t)
	}
	if paused == c.paused {
		return
	}
	if c.paused = paused; paused == "" {
		t = c.view.trusted
		c.journal.note(rollout.EventNetwork, fmt.Sprintf("ready, with %d nodes and %d links", len(t.Nodes()), len(t.Links())))
	} else {
		c.journal.note(rollout.EventNetwork, "changing nothing: "+paused)
	}
	c.journal.announce(Changes{All: true})
}

// intact reports whether t has every link that the stored policies cross.
func (c *Controller) intact(t *mpte.Topology) bool {
	for _, record := range c.Snapshot().Records {
		for _, entry := range record.Entries {
			for _, list := range entry.Sent.Lists {
				for _, hop := range list.Hops {
					if !t.Usable(t.Link(hop.ID())) {
						return false
					}
				}
			}
		}
	}
	return true
}

// do has the loop run change, store the result, and then run read. If it returns
// ctx's error they may yet run, so the caller must not touch what they write.
func (c *Controller) do(ctx context.Context, change, read func() error) error {
	call := &call{change: change, read: read, done: make(chan struct{})}
	select {
	case c.calls <- call:
	case <-ctx.Done():
		return ctx.Err()
	case <-c.stopped:
		return errStopped
	}
	select {
	case <-call.done:
		return call.err
	case <-ctx.Done():
		return ctx.Err()
	case <-c.stopped:
		return errStopped
	}
}

// ask returns what read does on the loop.
func ask[T any](ctx context.Context, c *Controller, read func() (T, error)) (T, error) {
	var answer, none T
	err := c.do(ctx, nil, func() (err error) {
		answer, err = read()
		return err
	})
	if err != nil {
		return none, err
	}
	return answer, nil
}
