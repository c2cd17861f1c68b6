package server

import (
	"cmp"
	"crypto/tls"
	"errors"
	"slices"
	"time"

	"github.com/sirupsen/logrus"

	"github.com/mpte-sr/gobgp-mpte/internal/guard"
	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/nlri"
	"github.com/mpte-sr/gobgp-mpte/plugin"
)

// bgpSpeaker is the embedded BGP server of a role.
type bgpSpeaker struct {
	*plugin.Server
	started  BGPConfig
	families []nlri.Family // offered to a neighbour that lists none
}

// newBGP binds a server that has no neighbours until Connect. An agent lists in
// wanted what it must receive besides its policies.
func newBGP(c BGPConfig, role plugin.Role, log logrus.FieldLogger, wanted ...nlri.Family) (*bgpSpeaker, error) {
	if err := c.validateFor(role); err != nil {
		return nil, err
	}
	s := &bgpSpeaker{started: c}
	for _, f := range allFamilies {
		if unicast := f == nlri.IPv4Unicast || f == nlri.IPv6Unicast; !unicast || role == plugin.Reflector || slices.Contains(wanted, f) {
			s.families = append(s.families, f)
		}
	}
	neighbors, err := s.neighbors(c)
	if err != nil {
		return nil, err
	}
	secured, err := c.GobgpAPI.tlsConfig()
	if err != nil {
		return nil, err
	}
	s.Server, err = plugin.Start(plugin.ServerConfig{
		Role:       role,
		Identity:   mpte.Originator{ASN: c.ASN, Address: c.RouterID},
		Wanted:     wanted,
		Listen:     c.Listen,
		Neighbors:  neighbors,
		HoldTime:   c.holdTime(),
		Restart:    c.GracefulRestart.timers(),
		GobgpdFile: c.Gobgpd,
		GRPC:       c.GobgpAPI.Listen,
		GRPCTLS:    secured,
		Log:        log,
	})
	if err != nil {
		return nil, err
	}
	return s, nil
}

func (c BGPConfig) validateFor(role plugin.Role) error {
	switch {
	case role != plugin.Controller && c.Gobgpd != "":
		return c.Position.Errorf("gobgpd", "only a controller takes a gobgpd file: list the neighbours here")
	case role != plugin.Controller && c.GobgpAPI.Listen != "":
		return c.Position.Errorf("gobgp-api", "only a controller serves GoBGP's API")
	}
	return c.validateBGP()
}

// Reload applies c's neighbours, leaving the sessions of unchanged ones up.
// If c is at fault, nothing changes.
func (s *bgpSpeaker) Reload(c BGPConfig) error {
	if err := c.validateBGP(); err != nil {
		return err
	}
	if old := s.started; c.ASN != old.ASN || c.RouterID != old.RouterID || c.Listen != old.Listen || c.Gobgpd != old.Gobgpd ||
		c.holdTime() != old.holdTime() || c.GracefulRestart.timers() != old.GracefulRestart.timers() {
		return errors.New("only neighbours can be reloaded: restart to change asn, router-id, listen, gobgpd, hold-time or graceful-restart")
	}
	neighbors, err := s.neighbors(c)
	if err != nil {
		return err
	}
	return s.Server.Reload(neighbors)
}

func (s *bgpSpeaker) neighbors(c BGPConfig) ([]plugin.Neighbor, error) {
	var neighbors []plugin.Neighbor
	for _, n := range c.Neighbors {
		password, err := n.password()
		if err != nil {
			return nil, err
		}
		families := s.families
		if len(n.Families) > 0 {
			families = nil
			for i, name := range familyNames {
				if slices.Contains(n.Families, name) {
					families = append(families, allFamilies[i])
				}
			}
		}
		neighbors = append(neighbors, plugin.Neighbor{
			Address: n.Address.Unmap(), Range: n.Range.Masked(), Port: n.Port, ASN: cmp.Or(n.ASN, c.ASN),
			LocalAddress: n.LocalAddress.Unmap(), Passive: n.Passive, Password: password,
			TTLSecurity: n.TTLSecurity, Multihop: n.Multihop, Families: families, Reports: n.Reports,
		})
	}
	return neighbors, nil
}

func (c BGPConfig) holdTime() time.Duration { return cmp.Or(c.HoldTime, defaultBGPHoldTime) }

func (g GracefulRestart) timers() plugin.Restart {
	if g.Disabled {
		return plugin.Restart{}
	}
	timers := plugin.Restart{
		Time:      cmp.Or(g.RestartTime, defaultRestartTime),
		LongLived: defaultLongLivedTime,
		Deferral:  cmp.Or(g.DeferralTime, defaultDeferralTime),
	}
	if g.LongLivedTime != nil {
		timers.LongLived = *g.LongLivedTime
	}
	return timers
}

// tlsConfig returns nil for an API in plain text.
func (a GobgpAPI) tlsConfig() (*tls.Config, error) {
	if a.Cert == "" {
		return nil, nil
	}
	cert, err := tls.LoadX509KeyPair(a.Cert, a.Key)
	if err != nil {
		return nil, a.At.Errorf("cert", "%v", err)
	}
	clients, err := guard.LoadAuthorities(a.ClientCA)
	if err != nil {
		return nil, a.At.Errorf("client-ca", "%w", err)
	}
	return &tls.Config{
		Certificates: []tls.Certificate{cert}, ClientCAs: clients,
		ClientAuth: tls.RequireAndVerifyClientCert, MinVersion: tls.VersionTLS12,
	}, nil
}
