package plugin

import (
	"context"
	"fmt"
	"math"
	"net/netip"
	"slices"
	"time"

	"github.com/osrg/gobgp/v4/api"
	"github.com/osrg/gobgp/v4/pkg/apiutil"
	"github.com/osrg/gobgp/v4/pkg/packet/bgp"
	gobgp "github.com/osrg/gobgp/v4/pkg/server"

	"github.com/mpte-sr/gobgp-mpte/nlri"
)

// A hold keeps part of GoBGP's own restart (RFC 4724 section 4.1) from ending.
// GoBGP sends nothing in a family, not even End-of-RIB, while it awaits a
// neighbour in that family, and sets the Forwarding State bit only while it
// awaits any. So a hold is a placeholder neighbour, shut down and never
// dialled, which we remove once the hold is over.
type hold struct {
	placeholder netip.Addr
	families    []nlri.Family
	over        func(r *relearning, now time.Time) bool
}

// placeholders are in the discard-only block of RFC 6666.
var placeholders = netip.MustParsePrefix("100::6d70:7465:0/120")

func isPlaceholder(a netip.Addr) bool { return placeholders.Contains(a) }

// holds returns what this start has to wait for.
func (s *Server) holds() []hold {
	if s.config.Restart.Time == 0 {
		return nil
	}
	// A neighbour that returns to find the Forwarding State bit clear drops our
	// routes. No real neighbour has this family, so the hold delays nothing.
	holds := []hold{{families: []nlri.Family{nlri.Family(bgp.RF_OPAQUE)}, over: (*relearning).allReturned}}
	if s.config.Role == Reflector && s.mayHaveRunBefore() {
		for _, families := range [][]nlri.Family{{nlri.SRPolicy4, nlri.SRPolicy6}, {nlri.LinkState}, {nlri.IPv4Unicast, nlri.IPv6Unicast}} {
			holds = append(holds, hold{families: families, over: func(r *relearning, now time.Time) bool { return r.complete(families, now) }})
		}
	}
	address := placeholders.Addr()
	for i := range holds {
		address = address.Next()
		holds[i].placeholder = address
	}
	return holds
}

// mayHaveRunBefore is false for a server that dials nobody and listens on a
// port picked just now: no neighbour can be coming back to it.
func (s *Server) mayHaveRunBefore() bool {
	listen, err := netip.ParseAddrPort(s.config.Listen)
	return err != nil || listen.Port() != 0 ||
		slices.ContainsFunc(s.config.Neighbors, func(n Neighbor) bool { return n.Address.IsValid() && !n.Passive })
}

// supervisor ends the holds, and runs a reflector's mirror. One goroutine does
// both, so that a hold ends only after the routes before it have been mirrored.
type supervisor struct {
	*Server
	holds      []hold
	relearning *relearning
	mirror     *mirror // nil unless we are a reflector
	events     chan func()
}

func (s *Server) supervise() error {
	ctx := s.speaker.attached
	v := &supervisor{Server: s, holds: s.holds(), relearning: s.newRelearning(), events: make(chan func(), batchSize)}
	for _, h := range v.holds {
		p := &api.Peer{
			Conf:            &api.PeerConf{NeighborAddress: h.placeholder.String(), PeerAsn: uint32(s.Identity().ASN), AdminDown: true, Description: "graceful restart in progress"},
			Transport:       &api.Transport{PassiveMode: true},
			GracefulRestart: &api.GracefulRestart{Enabled: true, LocalRestarting: true, DeferralTime: math.MaxUint16},
		}
		for _, f := range h.families {
			p.AfiSafis = append(p.AfiSafis, &api.AfiSafi{Config: &api.AfiSafiConfig{Family: apiFamily(f), Enabled: true}})
		}
		if err := s.host.AddPeer(ctx, &api.AddPeerRequest{Peer: p}); err != nil {
			return fmt.Errorf("begin graceful restart: %w", err)
		}
	}
	options := []gobgp.WatchOption{gobgp.WatchPeer()}
	if s.config.Role == Reflector {
		v.mirror = newMirror(s.host, s.config.Restart.Time, s.config.Log)
		options = append(options, gobgp.WatchEor(false), gobgp.WatchPostUpdate(false, "", ""))
	}
	if err := s.host.WatchEvent(ctx, v.callbacks(ctx), options...); err != nil {
		return fmt.Errorf("begin graceful restart: %w", err)
	}
	s.workers.Go(func() { v.run(ctx) })
	return nil
}

func (s *Server) newRelearning() *relearning {
	r := newRelearning(s.config.Restart, time.Now())
	for _, n := range s.config.Neighbors {
		if n.Range.IsValid() {
			r.ranges = true
		} else {
			r.absent[n.Address] = true
		}
	}
	if s.gobgpd != nil {
		for _, n := range s.gobgpd.Neighbors {
			r.absent[n.State.NeighborAddress] = true
		}
	}
	return r
}

func (v *supervisor) callbacks(ctx context.Context) gobgp.WatchEventMessageCallbacks {
	post := func(event func()) {
		select {
		case v.events <- event:
		case <-ctx.Done():
		}
	}
	return gobgp.WatchEventMessageCallbacks{
		OnPeerUpdate: func(e *apiutil.WatchEventMessage_PeerEvent, at time.Time) {
			const restartState = 0x08
			gr := restartIn(e.Peer.State.RemoteCap)
			p := peerOfEvent(e, at)
			if v.config.Role == Reflector || v.config.GobgpdFile != "" {
				v.sessions.observe(p, e.Peer.Transport)
			}
			post(func() {
				v.relearning.session(p, gr != nil && gr.Flags&restartState != 0)
				if v.mirror != nil {
					v.mirror.session(p, e.Peer.State.SessionState)
				}
			})
		},
		OnPathUpdate: func(paths []*apiutil.Path, _ time.Time) {
			post(func() {
				for _, p := range paths {
					v.relearning.learnt[nlri.Family(p.Family)] = true
					v.mirror.observe(p)
				}
			})
		},
		OnPathEor: func(p *apiutil.Path, _ time.Time) {
			post(func() {
				v.relearning.endOfRIB(feedOf(p))
				v.mirror.endOfRIB(feedOf(p))
			})
		},
	}
}

func (v *supervisor) run(ctx context.Context) {
	tick := time.NewTicker(100 * time.Millisecond)
	defer tick.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case event := <-v.events:
			event()
			for range len(v.events) {
				(<-v.events)()
			}
		case <-tick.C:
		}
		now := time.Now()
		if v.mirror != nil {
			v.mirror.flush(now)
		}
		v.holds = slices.DeleteFunc(v.holds, func(h hold) bool { return h.over(v.relearning, now) && v.release(ctx, h) })
		if len(v.holds) == 0 && v.mirror == nil {
			tick.Stop()
		}
	}
}

func (v *supervisor) release(ctx context.Context, h hold) bool {
	if ctx.Err() != nil {
		return false
	}
	if err := v.host.DeletePeer(ctx, &api.DeletePeerRequest{Address: h.placeholder.String()}); err != nil && ctx.Err() == nil {
		v.config.Log.WithError(err).Warn("cannot end graceful restart")
	}
	return true
}
