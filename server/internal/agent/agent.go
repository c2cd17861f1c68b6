// Package agent makes a node a headend: it takes the SR Policies addressed to
// the node, programs a data plane, and reports what came of them.
package agent

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sirupsen/logrus"

	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/nlri"
	"github.com/mpte-sr/gobgp-mpte/plugin"
	"github.com/mpte-sr/gobgp-mpte/server/internal/dataplane"
	"github.com/mpte-sr/gobgp-mpte/server/internal/sbfd"
)

// Config is the parts of an Agent.
type Config struct {
	// Self gives the router IDs for reports, and the SRv6 locator. A node that
	// confirms by timer sends no reports.
	Self    *mpte.Node
	Speaker plugin.Speaker
	Plane   dataplane.DataPlane
	Log     logrus.FieldLogger
	// Steering and Monitor may be nil. The caller runs the Monitor.
	Steering Steerer
	Monitor  *sbfd.Monitor
	// DynamicBSIDs is where the node chooses a label for a policy that is given none.
	DynamicBSIDs mpte.LabelBlock
	// Retain is how long a lost peer's routes stay in use, unless it asked for longer.
	Retain time.Duration
	// Settle is how long a peer that promises no End-of-RIB has to send its routes.
	Settle time.Duration
}

// Steerer decides which prefixes enter which policies. It is called from one goroutine.
type Steerer interface {
	// Families is what to watch besides SR Policies.
	Families() []nlri.Family
	// Handle is given every event. A route that goes stale, by the same rules as
	// an SR Policy, is given as withdrawn.
	Handle(plugin.Event)
	// Steer is called after each batch of changes, with the policies that have an active path.
	Steer(active []dataplane.Key) []dataplane.Steer
}

// Agent is one headend.
type Agent struct {
	config       Config
	identity     mpte.Originator
	families     []nlri.Family
	events       chan plugin.Event
	synchronised chan struct{}
	held         atomic.Int64
	local        origin

	mu       sync.Mutex // lets others read what follows, which only Run changes
	peers    map[netip.Addr]*peer
	table    *table
	complete bool
}

// eventQueue bounds a batch, and so the delay that a flood can add to one change.
const eventQueue = 4096

// New returns an Agent that does nothing until it is run.
func New(config Config) *Agent {
	a := &Agent{
		config:       config,
		identity:     config.Speaker.Identity(),
		families:     []nlri.Family{nlri.SRPolicy4, nlri.SRPolicy6},
		events:       make(chan plugin.Event, eventQueue),
		synchronised: make(chan struct{}),
		peers:        map[netip.Addr]*peer{},
		table:        newTable(config),
	}
	if config.Steering != nil {
		a.families = append(a.families, config.Steering.Families()...)
	}
	return a
}

// Synchronised is closed once some peer's initial routes are installed.
func (a *Agent) Synchronised() <-chan struct{} { return a.synchronised }

// Held counts the SR Policy routes that are addressed to the node.
func (a *Agent) Held() int { return int(a.held.Load()) }

// Run follows BGP until ctx ends, and removes nothing when it does. It calls
// connect, which starts the sessions, once no route can be missed.
func (a *Agent) Run(ctx context.Context, connect func() error) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	err := a.config.Speaker.Watch(ctx, a.families, func(e plugin.Event) {
		select {
		case a.events <- e:
		case <-ctx.Done():
		}
	})
	if err != nil {
		return fmt.Errorf("watching BGP: %w", err)
	}
	if err := connect(); err != nil {
		return err
	}
	var probed <-chan struct{}
	if a.config.Monitor != nil {
		probed = a.config.Monitor.Changed()
	}
	for {
		select {
		case <-ctx.Done():
			return nil
		case e := <-a.events:
			a.step(func() {
				a.handle(e)
				for range len(a.events) {
					a.handle(<-a.events)
				}
			})
		case <-a.config.Plane.Changed():
			a.step(a.table.reconsider)
		case <-probed:
			a.step(a.table.reexamine)
		case <-a.nextDeadline():
			a.step(a.expire)
		}
	}
}

func (a *Agent) step(change func()) {
	a.mu.Lock()
	defer a.mu.Unlock()
	change()
	a.program()
}

func isPolicy(key nlri.Key) bool { return key.Family == nlri.SRPolicy4 || key.Family == nlri.SRPolicy6 }

func (a *Agent) handle(e plugin.Event) {
	p := a.peers[e.Peer]
	if p == nil {
		p = &peer{address: e.Peer, stale: map[nlri.Key]bool{}}
		a.peers[e.Peer] = p
	}
	if e.Session != nil {
		a.session(p, e.Session)
	}
	for _, key := range e.Withdrawn {
		a.withdraw(p, key)
	}
	for _, route := range e.Routes {
		a.receive(p, route)
	}
	if a.config.Steering != nil {
		a.config.Steering.Handle(e)
	}
	if len(e.EndOfRIB) > 0 {
		a.endOfRIB(p, e.EndOfRIB)
	}
}

func (a *Agent) receive(p *peer, route nlri.Route) {
	if isPolicy(route.Key) {
		path, originator, err := nlri.DecodePolicy(route, a.identity.Address, p.identity)
		if err != nil {
			if !errors.Is(err, nlri.ErrOtherHeadend) {
				a.config.Log.WithError(err).WithField("peer", p.address).Warn("Ignoring an SR Policy")
			}
			a.withdraw(p, route.Key)
			return
		}
		generation, _ := route.Generation()
		a.table.put(p.address, version{CandidatePath: path, originator: originator, generation: generation})
	}
	p.stale[route.Key] = false
}

func (a *Agent) withdraw(p *peer, key nlri.Key) {
	if _, held := p.stale[key]; !held {
		return
	}
	delete(p.stale, key)
	if path, err := nlri.DecodePolicyKey(key); err == nil && isPolicy(key) {
		a.table.remove(p.address, path)
	}
}

// program brings the data plane up to date, and only then says so.
func (a *Agent) program() {
	changed := a.table.program(a.complete)
	a.held.Store(int64(a.table.routes))
	a.report(changed)
	select {
	case <-a.synchronised:
	default:
		if a.complete {
			close(a.synchronised)
		}
	}
}

func sameList(a, b mpte.WeightedList) bool {
	return a.Weight == b.Weight && slices.Equal(a.SIDs, b.SIDs)
}
