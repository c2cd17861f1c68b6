package bgptest

import (
	"encoding/hex"
	"net/netip"
	"strings"
	"testing"

	"github.com/mpte-sr/gobgp-mpte/internal/shareddata"
	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/nlri"
)

// The attributes that carry our payloads.
const (
	TunnelAttribute    nlri.AttributeType = 23
	LinkStateAttribute nlri.AttributeType = 29
)

// Policy returns the nth SR Policy for a headend. All share a colour and an endpoint.
func Policy(headend string, n int) nlri.Route {
	label := []byte{1, 6, 0, 0, 0x03, 0xe8, 0x10, 0}
	list := append([]byte{128, 0, byte(1 + len(label)), 0}, label...)
	return nlri.Route{
		Key:        nlri.PolicyKey(pathKey(n)),
		Attributes: []nlri.Attribute{{Flags: 0xc0, Type: TunnelAttribute, Value: append([]byte{0, 15, 0, byte(len(list))}, list...)}},
	}.WithTargets(nlri.HeadendTarget(netip.MustParseAddr(headend)))
}

// Report returns the state report of the nth policy.
func Report(headend string, n int) nlri.Route {
	id := netip.MustParseAddr(headend)
	return nlri.EncodeReport(mpte.Report{
		ReportKey: mpte.ReportKey{PathKey: pathKey(n), RouterID: id, BGPID: id, ASN: 65000, Originator: mpte.Originator{ASN: 65000, Address: id}},
		Evaluated: true, Valid: true, Active: true,
	})
}

// Confirmation returns the report of a headend that has installed p as sent.
func Confirmation(p mpte.CandidatePath) mpte.Report {
	r := mpte.Report{
		ReportKey:  mpte.ReportKey{PathKey: p.PathKey, BGPID: p.Headend},
		Preference: p.Preference, Evaluated: true, Valid: true, Active: true, BSID: p.BSID,
	}
	for _, list := range p.Lists {
		r.Lists = append(r.Lists, mpte.ReportedList{WeightedList: list, Valid: true})
	}
	return r
}

// Topology returns the routes by which a network's nodes would advertise it.
func Topology(network *mpte.Topology) (routes []nlri.Route) {
	for _, n := range network.Nodes() {
		routes = append(routes, nlri.EncodeNode(n, network.LinksFrom(n.Name), network.Node)...)
	}
	return routes
}

func pathKey(n int) mpte.PathKey {
	return mpte.PathKey{Distinguisher: mpte.Distinguisher(n), Color: 50, Endpoint: netip.IPv4Unspecified()}
}

// Node returns OSPF router 10.0.0.n as seen in one area, with a name.
func Node(n, area byte) nlri.Route {
	descriptors := []byte{2, 2, 0, 4, 0, 0, 0, area, 2, 3, 0, 4, 10, 0, 0, n}
	return nlri.Route{
		Key:        nlri.Key{Family: nlri.LinkState, NLRI: "\x00\x01\x00\x1d\x03\x00\x00\x00\x00\x00\x00\x00\x00\x01\x00\x00\x10" + string(descriptors)},
		Attributes: []nlri.Attribute{{Flags: 0x80, Type: LinkStateAttribute, Value: []byte{4, 2, 0, 1, 'a' + n%26}}},
	}
}

// Capture returns the UPDATEs of a file in the shared captures.
func Capture(tb testing.TB, name string) [][]byte {
	tb.Helper()
	stream, err := hex.DecodeString(strings.Join(strings.Fields(string(shareddata.Read(tb, "data/captures/"+name))), ""))
	if err != nil {
		tb.Fatal(err)
	}
	if !strings.HasPrefix(string(stream), strings.Repeat("\xff", 16)) {
		return nil
	}
	return updatesIn(stream)
}
