package server

import (
	"context"
	"errors"
	"net/http"
	"net/netip"
	"sync"

	"github.com/sirupsen/logrus"

	"github.com/mpte-sr/gobgp-mpte/internal/convert"
	"github.com/mpte-sr/gobgp-mpte/internal/files"
	"github.com/mpte-sr/gobgp-mpte/internal/guard"
	"github.com/mpte-sr/gobgp-mpte/internal/yamlfile"
	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/mpte/rollout"
	"github.com/mpte-sr/gobgp-mpte/plugin"
	"github.com/mpte-sr/gobgp-mpte/server/internal/api"
	"github.com/mpte-sr/gobgp-mpte/server/internal/controller"
	"github.com/mpte-sr/gobgp-mpte/server/internal/forward"
	"github.com/mpte-sr/gobgp-mpte/server/internal/monitor"
	"github.com/mpte-sr/gobgp-mpte/server/internal/probe"
	"github.com/mpte-sr/gobgp-mpte/server/internal/store"
	"github.com/mpte-sr/gobgp-mpte/server/internal/web"
)

// Controller learns the topology, and computes and rolls out tunnels. It is
// safe for concurrent use. Methods that take a context wait for Run.
type Controller struct {
	config  ControllerConfig
	log     logrus.FieldLogger
	core    *controller.Controller
	store   store.Store // nil with a seat
	seat    *store.Seat
	forward func(http.Handler) http.Handler // nil without a seat
	bgp     *bgpSpeaker                     // nil on a host's Speaker
	apiPort
}

// NewController opens the state, binds the ports and advertises the stored
// policies. The caller must Run it. log may be nil.
func NewController(config ControllerConfig, log logrus.FieldLogger) (*Controller, error) {
	if log == nil {
		log = logrus.StandardLogger()
	}
	if err := config.validate(yamlfile.At{}); err != nil {
		return nil, err
	}
	c := &Controller{config: config, log: log}
	if err := c.open(); err != nil {
		return nil, errors.Join(err, c.close())
	}
	return c, nil
}

func (c *Controller) open() (err error) {
	overlay, speaker := c.config.Overlay, c.config.Speaker
	if overlay == nil && c.config.Network != "" {
		if overlay, err = files.LoadOverlay(c.config.Network); err != nil {
			return err
		}
	}
	if !c.config.shared() {
		state, err := c.config.openState(context.Background())
		if err != nil {
			return err
		}
		c.store = state
	}
	if err := c.openAPI(c.config.API, c.config.Access, c.log); err != nil {
		return err
	}
	if speaker == nil {
		if c.bgp, err = newBGP(c.config.BGPConfig, plugin.Controller, c.log); err != nil {
			return err
		}
		speaker = c.bgp
	}
	restart := c.config.GracefulRestart.timers()
	core := controller.Config{
		Rollout: c.config.Rollout, Overlay: overlay, Speaker: speaker, Store: c.store, Log: c.log,
		HoldTime: c.config.holdTime(), StaleTime: restart.Time + restart.LongLived,
	}
	if c.config.shared() {
		if core.Seat, err = c.takeSeat(speaker.Identity().Address); err != nil {
			return err
		}
	}
	if c.core, err = controller.New(context.Background(), core); err == nil && c.bgp == nil {
		// A host will not wait for etcd, and its End-of-RIB would sweep our policies.
		return c.core.Standing().Fault
	}
	return err
}

func (c *Controller) takeSeat(routerID netip.Addr) (*store.Seat, error) {
	etcd, err := c.config.etcdConfig()
	if err != nil {
		return nil, err
	}
	client, err := c.config.Forward.Client()
	if err != nil {
		return nil, err
	}
	c.seat = store.NewSeat(etcd, routerID, c.config.advertisedAPI(c.APIAddr(), routerID))
	c.forward = (&forward.Forwarder{
		Standing: func() controller.Standing { return c.core.Standing() }, Transport: client.Transport, Patience: 2 * etcd.Lease,
	}).Wrap
	return c.seat, nil
}

func (c *Controller) close() error {
	c.closeAPI()
	if c.seat != nil {
		c.seat.Leave()
	}
	if c.bgp != nil {
		c.bgp.Close()
	}
	if c.store != nil {
		return c.store.Close()
	}
	return nil
}

// Run works until ctx ends, and then stops without withdrawing anything.
func (c *Controller) Run(ctx context.Context) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	var serving sync.WaitGroup
	var apiErr error
	serve := sync.OnceFunc(func() {
		serving.Go(func() {
			defer cancel()
			apiErr = c.serve(ctx)
		})
	})
	if c.core.Standing().Fault != nil {
		serve() // to say what it is waiting for
	}
	err := c.core.Run(ctx, func() (err error) {
		if c.bgp != nil {
			err = c.bgp.Connect()
		}
		serve()
		return err
	})
	cancel()
	serving.Wait()
	return errors.Join(err, apiErr, c.close())
}

func (c *Controller) serve(ctx context.Context) error {
	if c.config.APIGate != nil {
		select {
		case <-c.config.APIGate:
		case <-ctx.Done():
			return nil
		}
	}
	return c.serveAPI(ctx, c.mount)
}

// mount adds all that a controller serves.
func (c *Controller) mount(port *guard.Server) {
	api.Mount(port, c.core, c.forward)
	agents := c.config.Agents
	probe.Controller{Status: c.Status, Topology: c.Topology, Locate: agents.locate, Client: agents.Credentials.Client}.Mount(port, c.forward)
	monitor.Mount(port, c.core.Monitored())
	port.Handle("/", guard.Anyone, web.Handler())
	port.HandleLarge("/page/", guard.ReadOnly, yamlfile.MaxBytes, web.Handler())
	for pattern, handler := range c.config.Handlers {
		port.Handle(pattern, guard.ReadWrite, handler)
	}
}

// BGPAddr returns where the embedded BGP server listens, if it does.
func (c *Controller) BGPAddr() netip.AddrPort {
	if c.bgp == nil {
		return netip.AddrPort{}
	}
	return c.bgp.Addr()
}

// ReloadNeighbors applies config's neighbours, leaving the sessions of unchanged ones up.
func (c *Controller) ReloadNeighbors(config BGPConfig) error {
	if c.bgp == nil {
		return errors.New("the neighbours belong to the host's BGP server")
	}
	return c.bgp.Reload(config)
}

// Ready returns once the controller has a whole topology and a session that carries SR Policies.
func (c *Controller) Ready(ctx context.Context) error { return c.core.Ready(ctx) }

// Apply creates or replaces tunnels, all or none, and returns once they are
// stored. Each tunnel that is refused adds a *plan.Error to the error.
func (c *Controller) Apply(ctx context.Context, tunnels ...mpte.Tunnel) error {
	// The round trip leaves the caller its slices, and makes an intent equal to itself once stored.
	tunnels, err := convert.ToTunnels(convert.Tunnels(tunnels))
	if err == nil {
		_, err = c.core.Apply(ctx, tunnels)
	}
	return err
}

// Delete removes tunnels, all or none, and returns once that is stored.
func (c *Controller) Delete(ctx context.Context, names ...mpte.TunnelName) error {
	_, err := c.core.Delete(ctx, names)
	return err
}

// Wait returns once every ingress of the named tunnels has confirmed their
// latest intents, or with an error that names the node that failed.
func (c *Controller) Wait(ctx context.Context, names ...mpte.TunnelName) error {
	return c.core.Wait(ctx, controller.Latest(names, false), nil)
}

// WaitDeleted returns once all policies of the named tunnels are withdrawn.
func (c *Controller) WaitDeleted(ctx context.Context, names ...mpte.TunnelName) error {
	return c.core.Wait(ctx, controller.Latest(names, true), nil)
}

// Status describes a tunnel. If there is none the error wraps rollout.ErrNotFound.
func (c *Controller) Status(ctx context.Context, name mpte.TunnelName) (rollout.Status, error) {
	return c.core.Status(ctx, name)
}

// Topology returns what has been learnt so far.
func (c *Controller) Topology(ctx context.Context) (*mpte.Topology, error) {
	network, err := c.core.Network(ctx)
	return network.Topology, err
}
