package plugin_test

import (
	"net/netip"
	"strings"
	"testing"

	"github.com/osrg/gobgp/v4/api"
	"github.com/osrg/gobgp/v4/pkg/apiutil"
	"github.com/osrg/gobgp/v4/pkg/packet/bgp"
	gobgp "github.com/osrg/gobgp/v4/pkg/server"

	"github.com/mpte-sr/gobgp-mpte/plugin"
	"github.com/mpte-sr/gobgp-mpte/plugin/internal/conformance"
)

func must(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
}

func TestConformance(t *testing.T) {
	t.Parallel()
	conformance.Run(t, func(t *testing.T, addr netip.AddrPort) func() (conformance.Attachment, error) {
		host := gobgp.NewBgpServer()
		go host.Serve()
		t.Cleanup(host.Stop)
		if _, err := plugin.Attach(host); err == nil || !strings.Contains(err.Error(), "StartBgp") {
			t.Errorf("attaching to a server that has not started gave %v", err)
		}
		must(t, host.StartBgp(t.Context(), &api.StartBgpRequest{Global: &api.Global{
			Asn: conformance.ASN, RouterId: conformance.RouterID, ListenPort: int32(addr.Port()), ListenAddresses: []string{addr.Addr().String()},
		}}))
		peer := &api.Peer{
			Conf:            &api.PeerConf{NeighborAddress: conformance.Neighbor, PeerAsn: conformance.ASN},
			Transport:       &api.Transport{PassiveMode: true},
			GracefulRestart: &api.GracefulRestart{Enabled: true},
		}
		for _, f := range conformance.Families {
			peer.AfiSafis = append(peer.AfiSafis, &api.AfiSafi{
				Config:            &api.AfiSafiConfig{Family: apiutil.ToApiFamily(uint16(f>>16), uint8(f)), Enabled: true},
				MpGracefulRestart: &api.MpGracefulRestart{Config: &api.MpGracefulRestartConfig{Enabled: true}},
			})
		}
		must(t, host.AddPeer(t.Context(), &api.AddPeerRequest{Peer: peer}))
		prefix, err := bgp.NewIPAddrPrefix(netip.MustParsePrefix(conformance.HostRoute))
		must(t, err)
		hop, err := bgp.NewPathAttributeNextHop(netip.MustParseAddr(conformance.RouterID))
		must(t, err)
		_, err = host.AddPath(apiutil.AddPathRequest{Paths: []*apiutil.Path{
			{Family: bgp.RF_IPv4_UC, Nlri: prefix, Attrs: []bgp.PathAttributeInterface{bgp.NewPathAttributeOrigin(0), hop}},
		}})
		must(t, err)
		return func() (conformance.Attachment, error) { return plugin.Attach(host) }
	})
}
