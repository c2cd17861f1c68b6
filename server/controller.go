package server

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"sync"
	"time"

	"github.com/sirupsen/logrus"

	"github.com/mpte-sr/gobgp-mpte/internal/convert"
	"github.com/mpte-sr/gobgp-mpte/internal/files"
	"github.com/mpte-sr/gobgp-mpte/internal/yamlfile"
	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/mpte/rollout"
	"github.com/mpte-sr/gobgp-mpte/server/internal/api"
	"github.com/mpte-sr/gobgp-mpte/server/internal/controller"
	"github.com/mpte-sr/gobgp-mpte/server/internal/store"
)

const (
	apiHeaderTimeout = 10 * time.Second
	// apiFarewell is how long calls in progress get to deliver their answers at a stop.
	apiFarewell = 500 * time.Millisecond
)

// Controller learns the topology, and computes and rolls out tunnels. It is
// safe for concurrent use. Methods that take a context wait for Run.
type Controller struct {
	config   ControllerConfig
	log      logrus.FieldLogger
	core     *controller.Controller
	store    store.Store
	bgp      *bgpSpeaker  // nil on a host's Speaker
	listener net.Listener // nil with no API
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
	state, err := openState(c.config.State)
	if err != nil {
		return err
	}
	c.store = state
	if c.config.API != "" {
		if c.listener, err = net.Listen("tcp", c.config.API); err != nil {
			return fmt.Errorf("cannot serve the API: %w", err)
		}
	}
	if speaker == nil {
		if c.bgp, err = newBGP(c.config.BGPConfig, controllerRole, c.log); err != nil {
			return err
		}
		speaker = c.bgp
	}
	c.core, err = controller.New(context.Background(), controller.Config{
		Rollout: c.config.Rollout, Overlay: overlay, Speaker: speaker, Store: c.store, Log: c.log,
	})
	return err
}

func (c *Controller) close() error {
	if c.listener != nil {
		_ = c.listener.Close() // serving closes it too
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
	err := c.core.Run(ctx, func() error {
		if c.bgp != nil {
			if err := c.bgp.Connect(); err != nil {
				return err
			}
		}
		if c.listener != nil {
			serving.Go(func() {
				defer cancel()
				apiErr = c.serve(ctx)
			})
		}
		return nil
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
	mux := http.NewServeMux()
	api.Register(mux, c.core)
	for pattern, handler := range c.config.Handlers {
		mux.Handle(pattern, handler)
	}
	var protocols http.Protocols
	protocols.SetHTTP1(true)
	protocols.SetUnencryptedHTTP2(true)
	server := &http.Server{Handler: mux, Protocols: &protocols, ReadHeaderTimeout: apiHeaderTimeout}
	defer server.Close()
	failed := make(chan error, 1)
	go func() { failed <- server.Serve(c.listener) }()
	c.log.WithField("address", c.APIAddr()).Info("Serving the API")
	select {
	case err := <-failed:
		return fmt.Errorf("cannot serve the API: %w", err)
	case <-ctx.Done():
	}
	farewell, cancel := context.WithTimeout(context.WithoutCancel(ctx), apiFarewell)
	defer cancel()
	_ = server.Shutdown(farewell) // Close ends whatever is left
	<-failed
	return nil
}

// APIAddr returns where the API listens, if it does.
func (c *Controller) APIAddr() netip.AddrPort {
	if c.listener == nil {
		return netip.AddrPort{}
	}
	addr, _ := netip.ParseAddrPort(c.listener.Addr().String())
	return addr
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
