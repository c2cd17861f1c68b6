// Package lab runs a network in one process: a reflector, a controller and an
// agent for each node, joined by real BGP sessions and UDP links on loopback.
package lab

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/sirupsen/logrus"

	"github.com/mpte-sr/gobgp-mpte/internal/agentstatus"
	"github.com/mpte-sr/gobgp-mpte/internal/files"
	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/mpte/rollout"
	"github.com/mpte-sr/gobgp-mpte/server"
)

// ASN is the lab's one autonomous system.
const ASN mpte.ASN = 65000

var loopback = netip.MustParseAddr("127.0.0.1")

// Options describes a lab. Only Network is required.
type Options struct {
	Network *mpte.Topology
	// Tunnels are applied, and not waited for, before the API answers.
	Tunnels []mpte.Tunnel
	// API is where the controller and the lab's controls listen. The default is a free port.
	API string
	Log logrus.FieldLogger

	// Reflectors, if set, are outside the lab, as is the controller: only the
	// agents are started. They dial from 127.0.1.1 upwards.
	Reflectors []netip.AddrPort

	// RealTime lets S-BFD count as lost the probes that are only waiting for the CPU.
	RealTime bool

	// These may change a configuration before it is used.
	TuneReflector  func(*server.ReflectorConfig)
	TuneController func(*server.ControllerConfig)
	TuneAgent      func(*server.AgentConfig)
}

// Rollout is the lab's timing. Its nodes switch at once, so the waits are short.
func Rollout() rollout.Config {
	c := rollout.DefaultConfig()
	c.Hold, c.Assume = 500*time.Millisecond, 500*time.Millisecond
	c.Damping, c.Backoff = 500*time.Millisecond, 2*time.Second
	return c
}

// SBFD is the lab's probing, which is quicker than an agent's default.
func SBFD() server.SBFDConfig {
	return server.SBFDConfig{Interval: 25 * time.Millisecond, Multiplier: 3, Damping: 250 * time.Millisecond, AllAnswer: true}
}

// Lab is a running lab. It is safe for concurrent use.
type Lab struct {
	// Controller and Reflector are nil if they are outside.
	Controller *server.Controller
	Reflector  *server.Reflector

	options  Options
	roles    []*role // the reflector and the controller
	failed   chan error
	control  sync.Mutex // orders changes to links and nodes, and Close
	closed   bool
	backlogs map[netip.Addr]*backlog // fixed before any node runs

	// mu guards what follows. Packets wait while it is held, so that a change
	// reaches the routes of all nodes at one instant.
	mu      sync.RWMutex
	nodes   map[mpte.NodeID]*node // those that are up
	links   map[mpte.LinkName]LinkState
	runs    map[runID]*run
	lastRun runID
}

// Start returns once every agent has its session and the controller has learnt
// the whole network. ctx bounds only that wait: Close ends the lab.
func Start(ctx context.Context, options Options) (*Lab, error) {
	if options.Log == nil {
		quiet := logrus.New()
		quiet.SetOutput(io.Discard)
		options.Log = quiet
	}
	l := &Lab{
		options:  options,
		failed:   make(chan error, 1),
		nodes:    map[mpte.NodeID]*node{},
		links:    map[mpte.LinkName]LinkState{},
		runs:     map[runID]*run{},
		backlogs: map[netip.Addr]*backlog{},
	}
	for _, n := range options.Network.Nodes() {
		l.backlogs[probeAddress(n)] = &backlog{}
	}
	if err := l.start(ctx); err != nil {
		l.Close()
		return nil, err
	}
	return l, nil
}

func (l *Lab) start(ctx context.Context) error {
	ready := make(chan struct{})
	if len(l.options.Reflectors) == 0 {
		if err := l.startControl(ready); err != nil {
			return err
		}
	}
	for _, n := range l.options.Network.Nodes() {
		started, err := l.newNode(n)
		if err != nil {
			return err
		}
		l.attach(started)
		started.role = l.spawn("agent "+string(n.Name), started.agent.Run)
	}
	for _, n := range l.nodes {
		if err := l.awaitSession(ctx, n); err != nil {
			return err
		}
	}
	if l.Controller == nil {
		return nil
	}
	if err := l.AwaitTopology(ctx); err != nil {
		return err
	}
	if len(l.options.Tunnels) > 0 {
		if err := l.Controller.Apply(ctx, l.options.Tunnels...); err != nil {
			return err
		}
	}
	close(ready)
	return nil
}

func (l *Lab) startControl(ready <-chan struct{}) (err error) {
	ids := l.spareRouterIDs(2)
	anyPort := netip.AddrPortFrom(loopback, 0).String()
	reflector := server.ReflectorConfig{BGPConfig: server.BGPConfig{
		ASN: ASN, RouterID: ids[0], Listen: anyPort,
		Neighbors: []server.Neighbor{{Range: netip.PrefixFrom(loopback, 8).Masked(), Reports: true}},
	}}
	tune(l.options.TuneReflector, &reflector)
	if l.Reflector, err = server.NewReflector(reflector, l.options.Log.WithField("role", "reflector")); err != nil {
		return err
	}
	l.roles = append(l.roles, l.spawn("reflector", l.Reflector.Run))
	l.options.Reflectors = []netip.AddrPort{l.Reflector.BGPAddr()}

	controller := server.DefaultControllerConfig()
	controller.BGPConfig = l.client(ids[1], loopback)
	controller.State, controller.Rollout, controller.Overlay = server.MemoryState, Rollout(), files.OverlayOf(l.options.Network)
	controller.Handlers, controller.APIGate = map[string]http.Handler{apiPrefix: l.handler()}, ready
	if controller.API = l.options.API; controller.API == "" {
		controller.API = anyPort
	}
	controller.Agents.Locate = l.agentAPI
	tune(l.options.TuneController, &controller)
	if l.Controller, err = server.NewController(controller, l.options.Log.WithField("role", "controller")); err != nil {
		return err
	}
	l.roles = append(l.roles, l.spawn("controller", l.Controller.Run))
	return nil
}

func tune[T any](change func(*T), config *T) {
	if change != nil {
		change(config)
	}
}

// client is the BGP side of one client of the reflectors.
func (l *Lab) client(id, from netip.Addr) server.BGPConfig {
	c := server.BGPConfig{ASN: ASN, RouterID: id}
	for _, r := range l.options.Reflectors {
		c.Neighbors = append(c.Neighbors, server.Neighbor{Address: r.Addr(), Port: r.Port(), LocalAddress: from, Reports: true})
	}
	return c
}

func (l *Lab) spareRouterIDs(count int) (ids []netip.Addr) {
	for id := netip.MustParseAddr("203.0.113.254"); len(ids) < count; id = id.Prev() {
		if !slices.ContainsFunc(l.options.Network.Nodes(), func(n *mpte.Node) bool { return n.RouterID == id || n.BGPID == id }) {
			ids = append(ids, id)
		}
	}
	return ids
}

// Failed receives the error of the first part that stops by itself.
func (l *Lab) Failed() <-chan error { return l.failed }

// Held counts the SR Policy routes that the agents hold, and the policies in their forwarding tables.
func (l *Lab) Held() (routes, policies int) {
	l.mu.RLock()
	defer l.mu.RUnlock()
	for _, n := range l.nodes {
		r, p := n.Held()
		routes, policies = routes+r, policies+p
	}
	return routes, policies
}

// NodeStatus is what a node's agent says of itself. It is zero for a node that is down.
func (l *Lab) NodeStatus(name mpte.NodeID) agentstatus.Status {
	l.mu.RLock()
	n := l.nodes[name]
	l.mu.RUnlock()
	if n == nil {
		return agentstatus.Status{}
	}
	return n.Status()
}

// StopController stops the controller, and leaves the rest running.
func (l *Lab) StopController() { l.roles[len(l.roles)-1].stop() }

// Close stops everything, and returns once it has stopped.
func (l *Lab) Close() {
	for _, r := range slices.Backward(l.roles) {
		r.stop()
	}
	l.control.Lock()
	defer l.control.Unlock()
	l.closed = true
	var agents sync.WaitGroup
	for _, n := range l.nodes {
		agents.Go(n.role.stop)
	}
	agents.Wait()
}

// role is a running part of the lab.
type role struct {
	cancel context.CancelFunc
	done   chan struct{}
}

func (l *Lab) spawn(name string, run func(context.Context) error) *role {
	ctx, cancel := context.WithCancel(context.Background())
	r := &role{cancel: cancel, done: make(chan struct{})}
	go func() {
		defer close(r.done)
		if err := run(ctx); err != nil && ctx.Err() == nil {
			select {
			case l.failed <- fmt.Errorf("%s: %w", name, err):
			default:
			}
		}
	}()
	return r
}

func (r *role) stop() {
	r.cancel()
	<-r.done
}

var errClosed = errors.New("the lab has stopped")
