package server

import (
	"context"
	"net/netip"
	"path/filepath"

	"github.com/sirupsen/logrus"

	"github.com/mpte-sr/gobgp-mpte/internal/yamlfile"
	"github.com/mpte-sr/gobgp-mpte/plugin"
)

// ReflectorConfig describes a route reflector. Every iBGP neighbour is a client.
type ReflectorConfig struct {
	BGPConfig `yaml:",inline"`
}

// LoadReflectorConfig reads and checks a reflector's configuration file.
func LoadReflectorConfig(path string) (ReflectorConfig, error) {
	var c ReflectorConfig
	if err := yamlfile.Load(path, &c); err != nil {
		return c, err
	}
	c.resolvePaths(filepath.Dir(path))
	return c, c.validateFor(reflectorRole)
}

// Reflector is a route reflector for SR Policies, link state and state reports.
type Reflector struct {
	bgp *bgpSpeaker
}

// NewReflector binds a reflector's port and starts its sessions. The caller must Run it.
func NewReflector(c ReflectorConfig, log logrus.FieldLogger) (*Reflector, error) {
	bgp, err := newBGP(c.BGPConfig, reflectorRole, log)
	if err != nil {
		return nil, err
	}
	if err := bgp.Connect(); err != nil {
		bgp.Close()
		return nil, err
	}
	return &Reflector{bgp: bgp}, nil
}

// Run reflects until ctx ends, and then stops without withdrawing anything.
func (r *Reflector) Run(ctx context.Context) error {
	<-ctx.Done()
	r.bgp.Close()
	return nil
}

// BGPAddr returns where the reflector listens.
func (r *Reflector) BGPAddr() netip.AddrPort { return r.bgp.Addr() }

// ReloadNeighbors applies c's neighbours, leaving the sessions of unchanged ones up.
func (r *Reflector) ReloadNeighbors(c BGPConfig) error { return r.bgp.Reload(c) }

// Peers lists the reflector's neighbours.
func (r *Reflector) Peers(ctx context.Context) ([]plugin.Peer, error) { return r.bgp.Peers(ctx) }
