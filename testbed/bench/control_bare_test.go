//go:build bench && linux

package bench

import (
	"context"
	"log/slog"
	"net/netip"
	"sync/atomic"
	"testing"
	"time"

	"github.com/osrg/gobgp/v4/api"
	"github.com/osrg/gobgp/v4/pkg/apiutil"
	"github.com/osrg/gobgp/v4/pkg/packet/bgp"
	gobgp "github.com/osrg/gobgp/v4/pkg/server"

	"github.com/mpte-sr/gobgp-mpte/internal/bgptest"
	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/nlri"
)

// bare is a GoBGP server with nothing of ours on it.
type bare struct {
	*gobgp.BgpServer
	tb testing.TB
}

const asn = 65000

func startBare(tb testing.TB, id netip.Addr, listen netip.AddrPort) bare {
	s := bare{gobgp.NewBgpServer(gobgp.LoggerOption(slog.New(slog.DiscardHandler), nil)), tb}
	go s.Serve()
	tb.Cleanup(s.Stop)
	global := &api.Global{Asn: asn, RouterId: id.String(), ListenPort: -1}
	if listen.IsValid() {
		global.ListenAddresses, global.ListenPort = []string{listen.Addr().String()}, int32(listen.Port())
	}
	must(tb, s.StartBgp(tb.Context(), &api.StartBgpRequest{Global: global}))
	return s
}

func (s bare) addPeer(address netip.Addr, transport *api.Transport, families ...bgp.Family) {
	p := &api.Peer{
		Conf: &api.PeerConf{NeighborAddress: address.String(), PeerAsn: asn}, Transport: transport,
		Timers:         &api.Timers{Config: &api.TimersConfig{ConnectRetry: 2}},
		RouteReflector: &api.RouteReflector{RouteReflectorClient: transport.PassiveMode},
	}
	for _, f := range families {
		p.AfiSafis = append(p.AfiSafis, &api.AfiSafi{Config: &api.AfiSafiConfig{Family: apiutil.ToApiFamily(f.Afi(), f.Safi()), Enabled: true}})
	}
	must(s.tb, s.AddPeer(s.tb.Context(), &api.AddPeerRequest{Peer: p}))
}

func (s bare) add(paths ...*apiutil.Path) {
	if _, err := s.AddPath(apiutil.AddPathRequest{Paths: paths}); err != nil {
		s.tb.Error(err)
	}
}

// watch calls handle for each route of a family that a peer sends.
func (s bare) watch(family bgp.Family, handle func(*apiutil.Path)) {
	must(s.tb, s.WatchEvent(s.tb.Context(), gobgp.WatchEventMessageCallbacks{OnPathUpdate: func(paths []*apiutil.Path, _ time.Time) {
		for _, p := range paths {
			if p.Family == family && !p.Withdrawal {
				handle(p)
			}
		}
	}}, gobgp.WatchUpdate(false, "", "")))
}

// pathOf has GoBGP parse a route.
func pathOf(tb testing.TB, r nlri.Route) *apiutil.Path {
	msg, err := bgp.ParseBGPMessage(nlri.EncodeUpdate(r))
	must(tb, err)
	attributes := msg.Body.(*bgp.BGPUpdate).PathAttributes
	return &apiutil.Path{Family: bgp.Family(r.Family), Nlri: attributes[0].(*bgp.PathAttributeMpReachNLRI).Value[0].NLRI, Attrs: attributes}
}

// passBare times policies on their way from a controller through a reflector to
// their headends, and the reports on their way back. All are built beforehand.
func passBare(b *testing.B, network *mpte.Topology, policies []mpte.CandidatePath) cost {
	families := []bgp.Family{bgp.RF_SR_POLICY_IPv4, bgp.RF_LS, bgp.RF_RTC_UC}
	listen := bgptest.FreeAddr(b, "127.0.0.1")
	reflector, from := startBare(b, netip.MustParseAddr("192.0.2.200"), listen), netip.MustParseAddr("127.0.1.0")
	// Like ours, this reflector asks for everything, and keeps its clients' memberships to itself.
	own := pathOf(b, nlri.DefaultMembership())
	own.Attrs = append(own.Attrs[:len(own.Attrs)-1], bgp.NewPathAttributeLocalPref(200))
	reflector.add(own)
	must(b, reflector.AddPolicy(b.Context(), &api.AddPolicyRequest{Policy: &api.Policy{Name: "memberships", Statements: []*api.Statement{{
		Conditions: &api.Conditions{AfiSafiIn: []*api.Family{apiutil.ToApiFamily(bgp.AFI_IP, bgp.SAFI_ROUTE_TARGET_CONSTRAINTS)}, RouteType: api.Conditions_ROUTE_TYPE_INTERNAL},
		Actions:    &api.Actions{RouteAction: api.RouteAction_ROUTE_ACTION_REJECT},
	}}}}))
	must(b, reflector.AddPolicyAssignment(b.Context(), &api.AddPolicyAssignmentRequest{Assignment: &api.PolicyAssignment{
		Name: "global", Direction: api.PolicyDirection_POLICY_DIRECTION_EXPORT,
		Policies: []*api.Policy{{Name: "memberships"}}, DefaultAction: api.RouteAction_ROUTE_ACTION_ACCEPT,
	}}))
	var invited, confirmed atomic.Int64
	client := func(id netip.Addr, membership nlri.Route) bare {
		from = from.Next()
		s := startBare(b, id, netip.AddrPort{})
		s.add(pathOf(b, membership))
		s.watch(bgp.RF_RTC_UC, func(*apiutil.Path) { invited.Add(1) })
		reflector.addPeer(from, &api.Transport{PassiveMode: true}, families...)
		s.addPeer(listen.Addr(), &api.Transport{LocalAddress: from.String(), RemotePort: uint32(listen.Port())}, families...)
		return s
	}

	origin := mpte.Originator{ASN: asn, Address: netip.MustParseAddr("192.0.2.100")}
	routes, reports := make([]*apiutil.Path, len(policies)), map[string]*apiutil.Path{}
	for i, p := range policies {
		route, err := nlri.EncodePolicy(p, origin)
		must(b, err)
		report := bgptest.Confirmation(p)
		report.RouterID, report.ASN, report.Originator = p.Headend, asn, origin
		routes[i], reports[route.NLRI] = pathOf(b, route.WithGeneration(1)), pathOf(b, nlri.EncodeReport(report))
	}
	for _, n := range network.Nodes() {
		agent := client(n.RouterID, nlri.Membership(asn, nlri.HeadendTarget(n.RouterID)))
		agent.watch(bgp.RF_SR_POLICY_IPv4, func(p *apiutil.Path) {
			key, _ := p.Nlri.Serialize()
			agent.add(reports[string(key)])
		})
	}
	controller := client(origin.Address, nlri.DefaultMembership())
	ctx, done := context.WithTimeout(b.Context(), patience)
	defer done()
	controller.watch(bgp.RF_LS, func(*apiutil.Path) {
		if int(confirmed.Add(1)) == len(policies) {
			done()
		}
	})
	bgptest.Eventually(b, "every session", func() bool { return int(invited.Load()) > len(network.Nodes()) })

	return measure(b, func() {
		controller.add(routes...)
		if <-ctx.Done(); int(confirmed.Load()) != len(policies) {
			b.Fatalf("%d of %d policies were reported", confirmed.Load(), len(policies))
		}
	})
}
