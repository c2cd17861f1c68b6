package plugin

import (
	"context"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"time"

	"github.com/osrg/gobgp/v4/api"

	"github.com/mpte-sr/gobgp-mpte/nlri"
)

// In seconds, as GoBGP takes them.
const (
	// connectRetry is the least that GoBGP allows.
	connectRetry = 2
	// ownDeferral is the least that GoBGP allows. Our own routes depend on no
	// neighbour's, and a reflector's wait is the gate's business.
	ownDeferral = 1
	// membershipWait bounds the wait for a neighbour's route targets. Without
	// it End-of-RIB goes out at once, ahead of the routes that they select.
	membershipWait = 10
)

func seconds(d time.Duration) uint32 { return uint32((d + time.Second - 1) / time.Second) }

// syncNeighbors makes GoBGP's neighbours match the configured ones, as far as it can.
func (s *Server) syncNeighbors(restarting bool) error {
	var errs []error
	for name, old := range s.neighbors {
		if slices.ContainsFunc(s.config.Neighbors, func(n Neighbor) bool { return reflect.DeepEqual(n, old) }) {
			continue
		}
		delete(s.neighbors, name)
		if err := s.removeNeighbor(old); err != nil {
			errs = append(errs, fmt.Errorf("remove neighbour %s: %w", old, err))
		}
	}
	// Ranges go last, lest one take the connection of a listed neighbour inside it.
	for _, ranges := range []bool{false, true} {
		for _, n := range s.config.Neighbors {
			if _, ok := s.neighbors[n.String()]; ok || n.Range.IsValid() != ranges {
				continue
			}
			if err := s.addNeighbor(n, restarting); err != nil {
				errs = append(errs, fmt.Errorf("add neighbour %s: %w", n, err))
				continue
			}
			s.neighbors[n.String()] = n
		}
	}
	return errors.Join(errs...)
}

var errNoMD5 = errors.New("the kernel refused its TCP MD5 password")

func (s *Server) addNeighbor(n Neighbor, restarting bool) (err error) {
	p := s.peerConfig(n, restarting)
	if n.Range.IsValid() {
		err = s.addRange(n, p)
	} else {
		err = s.host.AddPeer(context.Background(), &api.AddPeerRequest{Peer: p})
	}
	if s.sink.md5Failed.Swap(false) {
		return errors.Join(errNoMD5, s.removeNeighbor(n))
	}
	return err
}

func (s *Server) addRange(n Neighbor, p *api.Peer) error {
	ctx := context.Background()
	err := s.host.AddPeerGroup(ctx, &api.AddPeerGroupRequest{PeerGroup: &api.PeerGroup{
		Conf:        &api.PeerGroupConf{PeerGroupName: groupName(n), PeerAsn: p.Conf.PeerAsn, AuthPassword: p.Conf.AuthPassword},
		ApplyPolicy: p.ApplyPolicy, Timers: p.Timers, Transport: p.Transport, AfiSafis: p.AfiSafis,
		RouteReflector: p.RouteReflector, GracefulRestart: p.GracefulRestart,
		EbgpMultihop: p.EbgpMultihop, TtlSecurity: p.TtlSecurity,
	}})
	if err != nil {
		return err
	}
	return s.host.AddDynamicNeighbor(ctx, &api.AddDynamicNeighborRequest{
		DynamicNeighbor: &api.DynamicNeighbor{Prefix: n.Range.String(), PeerGroup: groupName(n)},
	})
}

func groupName(n Neighbor) string { return "mpte-" + n.Range.String() }

func (s *Server) removeNeighbor(n Neighbor) error {
	ctx := context.Background()
	if !n.Range.IsValid() {
		return s.host.DeletePeer(ctx, &api.DeletePeerRequest{Address: n.Address.String()})
	}
	errs := []error{s.host.DeleteDynamicNeighbor(ctx, &api.DeleteDynamicNeighborRequest{Prefix: n.Range.String(), PeerGroup: groupName(n)})}
	listErr := s.host.ListPeer(ctx, &api.ListPeerRequest{}, func(p *api.Peer) {
		if p.Conf.PeerGroup == groupName(n) {
			errs = append(errs, s.host.DeletePeer(ctx, &api.DeletePeerRequest{Address: p.State.NeighborAddress}))
		}
	})
	return errors.Join(append(errs, listErr, s.host.DeletePeerGroup(ctx, &api.DeletePeerGroupRequest{Name: groupName(n)}))...)
}

func (s *Server) peerConfig(n Neighbor, restarting bool) *api.Peer {
	restart := s.config.Restart
	graceful := restart.Time > 0
	p := &api.Peer{
		Conf:        &api.PeerConf{NeighborAddress: n.Address.String(), PeerAsn: uint32(n.ASN), AuthPassword: n.Password},
		ApplyPolicy: policiesFor(n, n.ASN != s.config.Identity.ASN),
		Transport:   &api.Transport{PassiveMode: n.Passive, RemotePort: uint32(n.Port)},
		Timers: &api.Timers{Config: &api.TimersConfig{
			ConnectRetry: connectRetry, IdleHoldTimeAfterReset: 1, HoldTime: uint64(seconds(s.config.HoldTime)),
		}},
		GracefulRestart: &api.GracefulRestart{
			Enabled: graceful, NotificationEnabled: graceful, LocalRestarting: graceful && restarting,
			RestartTime: seconds(restart.Time), DeferralTime: ownDeferral, LonglivedEnabled: graceful && restart.LongLived > 0,
		},
		RouteReflector: &api.RouteReflector{RouteReflectorClient: s.config.Role == Reflector && n.ASN == s.config.Identity.ASN},
		EbgpMultihop:   &api.EbgpMultihop{Enabled: n.Multihop > 0, MultihopTtl: uint32(n.Multihop)},
	}
	if n.LocalAddress.IsValid() {
		p.Transport.LocalAddress = n.LocalAddress.String()
	}
	if n.TTLSecurity > 0 {
		p.TtlSecurity = &api.TtlSecurity{Enabled: true, TtlMin: 256 - uint32(n.TTLSecurity)}
	}
	for _, f := range n.Families {
		// Policies outlive their sender, for they carry traffic; a stale topology
		// only misleads. Memberships must last as long as any other route: GoBGP
		// does not wait for those of a neighbour that it takes to be restarting.
		longLived := f == nlri.SRPolicy4 || f == nlri.SRPolicy6 || f == nlri.RouteTarget
		p.AfiSafis = append(p.AfiSafis, &api.AfiSafi{
			Config:                &api.AfiSafiConfig{Family: apiFamily(f), Enabled: true},
			MpGracefulRestart:     &api.MpGracefulRestart{Config: &api.MpGracefulRestartConfig{Enabled: graceful}},
			RouteTargetMembership: &api.RouteTargetMembership{Config: &api.RouteTargetMembershipConfig{DeferralTime: membershipWait}},
			LongLivedGracefulRestart: &api.LongLivedGracefulRestart{Config: &api.LongLivedGracefulRestartConfig{
				Enabled: longLived && p.GracefulRestart.LonglivedEnabled, RestartTime: seconds(restart.LongLived),
			}},
		})
	}
	return p
}
