package gobgpv3

import (
	"context"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"time"

	api "github.com/osrg/gobgp/v3/api"
	"google.golang.org/protobuf/types/known/anypb"

	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/plugin"
	"github.com/mpte-sr/gobgp-mpte/plugin/internal/update"
)

// Peers implements plugin.Speaker. The list is in address order. LastError is
// always empty: v3 tells why a session or family failed only to its log.
func (a *Attachment) Peers(ctx context.Context) ([]plugin.Peer, error) {
	request := &api.ListPeerRequest{EnableAdvertised: true}
	var peers []plugin.Peer
	if err := a.host.ListPeer(ctx, request, func(p *api.Peer) { peers = append(peers, toPeer(p)) }); err != nil {
		return nil, fmt.Errorf("list peers: %w", err)
	}
	slices.SortFunc(peers, func(a, b plugin.Peer) int { return a.Address.Compare(b.Address) })
	return peers, nil
}

func toPeer(listed *api.Peer) plugin.Peer {
	state := listed.State
	p := plugin.Peer{
		ASN:         mpte.ASN(max(state.PeerAsn, listed.Conf.PeerAsn)),
		State:       strings.ToLower(state.SessionState.String()),
		Established: state.SessionState == api.PeerState_ESTABLISHED,
	}
	// GoBGP leaves either address empty while it does not know it.
	p.Address, _ = netip.ParseAddr(state.NeighborAddress)
	p.RouterID, _ = netip.ParseAddr(state.RouterId)
	since := listed.GetTimers().GetState().GetDowntime()
	for _, f := range listed.AfiSafis {
		p.Received += int(f.GetState().GetReceived())
		p.Sent += int(f.GetState().GetAdvertised())
	}
	local := offerIn(state.LocalCap)
	p.Offered = local.Families
	if p.Established {
		since = listed.GetTimers().GetState().GetUptime()
		agreed := local.Agree(offerIn(state.RemoteCap))
		p.Families, p.GracefulRestart, p.RestartTime = agreed.Families, agreed.GracefulRestart, agreed.RestartTime
	}
	if since.GetSeconds() > 0 {
		p.Since = since.AsTime()
	}
	return p
}

func offerIn(caps []*anypb.Any) (o update.Offer) {
	for _, c := range caps {
		var mp api.MultiProtocolCapability
		var gr api.GracefulRestartCapability
		if c.UnmarshalTo(&mp) == nil {
			o.Families = append(o.Families, familyOf(mp.Family))
		} else if c.UnmarshalTo(&gr) == nil {
			o.GracefulRestart, o.RestartTime = true, time.Duration(gr.Time)*time.Second
		}
	}
	return o
}
