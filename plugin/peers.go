package plugin

import (
	"context"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/osrg/gobgp/v4/api"
	"github.com/osrg/gobgp/v4/pkg/apiutil"
	"github.com/osrg/gobgp/v4/pkg/packet/bgp"

	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/nlri"
	"github.com/mpte-sr/gobgp-mpte/plugin/internal/update"
)

// Peers implements Speaker. The list is in address order.
func (a *Attachment) Peers(ctx context.Context) ([]Peer, error) {
	var peers []Peer
	err := a.host.ListPeer(ctx, &api.ListPeerRequest{EnableAdvertised: true}, func(listed *api.Peer) {
		p := peerOfListing(listed)
		if isPlaceholder(p.Address) {
			return
		}
		p.LastError = a.failures.last(p.Address)
		if slices.Contains(p.Families, nlri.RouteTarget) && asksForNothing(listed) {
			p.LastError = "it negotiated route-target constraint and asks for no route target, so it is sent nothing: " +
				"have it advertise a default membership, or leave rtc out of its families"
		}
		peers = append(peers, p)
	})
	if err != nil {
		return nil, fmt.Errorf("list peers: %w", err)
	}
	slices.SortFunc(peers, func(a, b Peer) int { return a.Address.Compare(b.Address) })
	return peers, nil
}

func asksForNothing(p *api.Peer) bool {
	return time.Since(p.GetTimers().GetState().GetUptime().AsTime()) > settleTime &&
		slices.ContainsFunc(p.AfiSafis, func(f *api.AfiSafi) bool {
			return familyOf(f.Config.Family) == nlri.RouteTarget && f.GetState().GetAccepted() == 0
		})
}

func peerOfListing(listed *api.Peer) Peer {
	state := listed.State
	p := Peer{
		ASN:         mpte.ASN(max(state.PeerAsn, listed.Conf.PeerAsn)),
		State:       strings.ToLower(strings.TrimPrefix(state.SessionState.String(), "SESSION_STATE_")),
		Established: state.SessionState == api.PeerState_SESSION_STATE_ESTABLISHED,
	}
	// GoBGP leaves either address empty while it does not know it.
	p.Address, _ = netip.ParseAddr(state.NeighborAddress)
	p.RouterID, _ = netip.ParseAddr(state.RouterId)
	since := listed.GetTimers().GetState().GetDowntime()
	if p.Established {
		since = listed.GetTimers().GetState().GetUptime()
	}
	if since.GetSeconds() > 0 {
		p.Since = since.AsTime()
	}
	for _, f := range listed.AfiSafis {
		p.Received += int(f.GetState().GetReceived())
		p.Sent += int(f.GetState().GetAdvertised())
	}
	p.negotiate(offerInListing(state.LocalCap), offerInListing(state.RemoteCap))
	return p
}

func offerInListing(caps []*api.Capability) (o update.Offer) {
	for _, c := range caps {
		if mp := c.GetMultiProtocol(); mp != nil {
			o.Families = append(o.Families, familyOf(mp.Family))
		} else if gr := c.GetGracefulRestart(); gr != nil {
			o.GracefulRestart, o.RestartTime = true, time.Duration(gr.Time)*time.Second
		}
	}
	return o
}

func peerOfEvent(e *apiutil.WatchEventMessage_PeerEvent, at time.Time) Peer {
	state := e.Peer.State
	p := Peer{
		Address:     state.NeighborAddress.Unmap(),
		ASN:         mpte.ASN(state.PeerASN),
		RouterID:    state.RouterID,
		State:       strings.ToLower(strings.TrimPrefix(state.SessionState.String(), "BGP_FSM_")),
		Established: state.SessionState == bgp.BGP_FSM_ESTABLISHED,
		Since:       at,
	}
	p.negotiate(offerIn(state.LocalCap), offerIn(state.RemoteCap))
	return p
}

func (p *Peer) negotiate(local, remote update.Offer) {
	p.Offered = local.Families
	if p.Established {
		agreed := local.Agree(remote)
		p.Families, p.GracefulRestart, p.RestartTime = agreed.Families, agreed.GracefulRestart, agreed.RestartTime
	}
}

func offerIn(caps []bgp.ParameterCapabilityInterface) (o update.Offer) {
	for _, c := range caps {
		if mp, ok := c.(*bgp.CapMultiProtocol); ok {
			o.Families = append(o.Families, nlri.Family(mp.CapValue))
		}
	}
	if gr := restartIn(caps); gr != nil {
		o.GracefulRestart, o.RestartTime = true, time.Duration(gr.Time)*time.Second
	}
	return o
}

// restartIn returns the graceful restart capability that counts: the last (RFC 4724 section 3).
func restartIn(caps []bgp.ParameterCapabilityInterface) *bgp.CapGracefulRestart {
	for _, c := range slices.Backward(caps) {
		if gr, ok := c.(*bgp.CapGracefulRestart); ok {
			return gr
		}
	}
	return nil
}

func familyOf(f *api.Family) nlri.Family {
	return nlri.Family(bgp.NewFamily(uint16(f.Afi), uint8(f.Safi)))
}

func apiFamily(f nlri.Family) *api.Family {
	return apiutil.ToApiFamily(bgp.Family(f).Afi(), bgp.Family(f).Safi())
}
