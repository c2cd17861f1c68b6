package plugin

import (
	"context"
	"fmt"
	"net/netip"
	"slices"

	"github.com/osrg/gobgp/v4/api"
	"github.com/osrg/gobgp/v4/pkg/config"
	"github.com/osrg/gobgp/v4/pkg/config/oc"
)

func (s *Server) readFile() (*oc.BgpConfigSet, error) {
	file, err := config.ReadConfigFile(s.config.GobgpdFile, "toml")
	if err != nil {
		return nil, fmt.Errorf("%s: %w", s.config.GobgpdFile, err)
	}
	return file, nil
}

// startFromFile applies all of a gobgpd file but its neighbours.
func (s *Server) startFromFile() (err error) {
	if s.gobgpd, err = s.readFile(); err != nil {
		return err
	}
	alone := *s.gobgpd
	alone.Neighbors, alone.DynamicNeighbors = nil, nil
	if _, err := config.InitialConfig(context.Background(), s.host, &alone, false); err != nil {
		return fmt.Errorf("%s: %w", s.config.GobgpdFile, err)
	}
	if global := alone.Global.Config; global.Port > 0 && len(global.LocalAddressList) > 0 {
		s.addr = netip.AddrPortFrom(global.LocalAddressList[0], uint16(global.Port))
	}
	return nil
}

func (s *Server) connectFromFile() error {
	// gobgpd's default would have one absent neighbour hold back every policy for six minutes.
	deferral := uint32(ownDeferral)
	if slices.ContainsFunc(s.gobgpd.Neighbors, func(n oc.Neighbor) bool {
		return n.RouteReflector.Config.RouteReflectorClient || n.Config.PeerType == oc.PEER_TYPE_EXTERNAL
	}) {
		deferral = max(deferral, seconds(s.config.Restart.Deferral))
	}
	ctx := context.Background()
	for _, n := range s.gobgpd.Neighbors {
		p := oc.NewPeerFromConfigStruct(&n)
		if gr := p.GracefulRestart; gr.GetEnabled() {
			gr.LocalRestarting, gr.DeferralTime = true, min(gr.DeferralTime, deferral)
		}
		err := s.host.AddPeer(ctx, &api.AddPeerRequest{Peer: p})
		if s.sink.md5Failed.Swap(false) {
			err = errNoMD5
		}
		if err != nil {
			return fmt.Errorf("%s: neighbour %s: %w", s.config.GobgpdFile, n.State.NeighborAddress, err)
		}
	}
	for _, n := range s.gobgpd.DynamicNeighbors {
		dynamic := &api.DynamicNeighbor{Prefix: n.Config.Prefix.String(), PeerGroup: n.Config.PeerGroup}
		if err := s.host.AddDynamicNeighbor(ctx, &api.AddDynamicNeighborRequest{DynamicNeighbor: dynamic}); err != nil {
			return fmt.Errorf("%s: dynamic neighbour %s: %w", s.config.GobgpdFile, n.Config.Prefix, err)
		}
	}
	return nil
}

func (s *Server) reloadFile() error {
	if !s.connected {
		return fmt.Errorf("%s: BGP has not started yet; reload later", s.config.GobgpdFile)
	}
	file, err := s.readFile()
	if err != nil {
		return err
	}
	s.gobgpd, err = config.UpdateConfig(context.Background(), s.host, s.gobgpd, file)
	return err
}
