package gobgpv3

import (
	"net/netip"
	"strings"
	"testing"
	"time"

	api "github.com/osrg/gobgp/v3/api"
	"github.com/osrg/gobgp/v3/pkg/apiutil"
	"github.com/osrg/gobgp/v3/pkg/log"
	"github.com/osrg/gobgp/v3/pkg/packet/bgp"
	gobgp "github.com/osrg/gobgp/v3/pkg/server"

	"github.com/mpte-sr/gobgp-mpte/internal/bgptest"
	"github.com/mpte-sr/gobgp-mpte/plugin/internal/conformance"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// A v3 server writes global variables when it starts, so hosts run one at a time.
var oneHost = make(chan struct{}, 1)

func TestConformance(t *testing.T) {
	conformance.Run(t, func(t *testing.T, addr netip.AddrPort) func() (conformance.Attachment, error) {
		oneHost <- struct{}{}
		t.Cleanup(func() { <-oneHost })
		quiet := log.NewDefaultLogger()
		quiet.SetLevel(log.ErrorLevel)
		host := gobgp.NewBgpServer(gobgp.LoggerOption(quiet))
		go host.Serve()
		t.Cleanup(host.Stop)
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
				Config:            &api.AfiSafiConfig{Family: apiFamily(f), Enabled: true},
				MpGracefulRestart: &api.MpGracefulRestart{Config: &api.MpGracefulRestartConfig{Enabled: true}},
			})
		}
		must(t, host.AddPeer(t.Context(), &api.AddPeerRequest{Peer: peer}))
		prefix := netip.MustParsePrefix(conformance.HostRoute)
		path, err := apiutil.NewPath(bgp.NewIPAddrPrefix(uint8(prefix.Bits()), prefix.Addr().String()), false,
			[]bgp.PathAttributeInterface{bgp.NewPathAttributeOrigin(0), bgp.NewPathAttributeNextHop(conformance.RouterID)}, time.Now())
		must(t, err)
		_, err = host.AddPath(t.Context(), &api.AddPathRequest{Path: path})
		must(t, err)
		return func() (conformance.Attachment, error) { return Attach(host) }
	})
}

func TestReportIsRefused(t *testing.T) {
	if _, err := toPath(bgptest.Report("192.0.2.1", 1)); err == nil || !strings.Contains(err.Error(), "state report") {
		t.Errorf("got %v, want a refusal that names the cause", err)
	}
}
