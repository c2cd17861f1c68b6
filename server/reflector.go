package server

import (
	"context"
	"net/netip"
	"path/filepath"

	"github.com/sirupsen/logrus"

	"github.com/mpte-sr/gobgp-mpte/internal/guard"
	"github.com/mpte-sr/gobgp-mpte/internal/yamlfile"
	"github.com/mpte-sr/gobgp-mpte/plugin"
	"github.com/mpte-sr/gobgp-mpte/server/internal/monitor"
)

// ReflectorConfig describes a route reflector. Every iBGP neighbour is a client.
type ReflectorConfig struct {
	BGPConfig `yaml:",inline"`
	// API, if set, is the ADDRESS:PORT of the metrics and health checks.
	API    string `yaml:"api"`
	Access Access `yaml:"access"`
}

// LoadReflectorConfig reads and checks a reflector's configuration file.
func LoadReflectorConfig(path string) (ReflectorConfig, error) {
	var c ReflectorConfig
	if err := yamlfile.Load(path, &c); err != nil {
		return c, err
	}
	c.resolvePaths(filepath.Dir(path))
	c.Access.ResolvePaths(filepath.Dir(path))
	if err := c.validateFor(plugin.Reflector); err != nil {
		return c, err
	}
	return c, c.Access.Check(c.API, c.Position)
}

// Reflector is a route reflector for SR Policies, link state and state reports.
type Reflector struct {
	apiPort
	bgp *bgpSpeaker
}

// NewReflector binds a reflector's port and starts its sessions. The caller must Run it. log may be nil.
func NewReflector(c ReflectorConfig, log logrus.FieldLogger) (*Reflector, error) {
	if log == nil {
		log = logrus.StandardLogger()
	}
	bgp, err := newBGP(c.BGPConfig, plugin.Reflector, log)
	if err != nil {
		return nil, err
	}
	r := &Reflector{bgp: bgp}
	if err = r.openAPI(c.API, c.Access, log); err == nil {
		err = bgp.Connect()
	}
	if err != nil {
		r.closeAPI()
		bgp.Close()
		return nil, err
	}
	return r, nil
}

// Run reflects until ctx ends, and then stops without withdrawing anything.
func (r *Reflector) Run(ctx context.Context) error {
	defer r.bgp.Close()
	return r.serveAPI(ctx, func(port *guard.Server) {
		monitor.Mount(port, monitor.Role{Name: "reflector", Check: r.check, Sample: r.sample})
	})
}

func (r *Reflector) check(ctx context.Context) (string, error) {
	peers, err := r.Peers(ctx)
	return monitor.NoSession(peers), err
}

func (r *Reflector) sample(ctx context.Context, s *monitor.Samples) error {
	peers, err := r.Peers(ctx)
	s.AddPeers(peers)
	return err
}

// BGPAddr returns where the reflector listens.
func (r *Reflector) BGPAddr() netip.AddrPort { return r.bgp.Addr() }

// ReloadNeighbors applies c's neighbours, leaving the sessions of unchanged ones up.
func (r *Reflector) ReloadNeighbors(c BGPConfig) error { return r.bgp.Reload(c) }

// Peers lists the reflector's neighbours.
func (r *Reflector) Peers(ctx context.Context) ([]plugin.Peer, error) { return r.bgp.Peers(ctx) }
