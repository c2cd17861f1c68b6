package nlri

import (
	"errors"
	"fmt"
	"net/netip"
	"reflect"
	"slices"
	"testing"
	"time"

	"github.com/osrg/gobgp/v4/pkg/packet/bgp"

	"github.com/mpte-sr/gobgp-mpte/internal/must"
	"github.com/mpte-sr/gobgp-mpte/mpte"
)

var (
	ip       = netip.MustParseAddr
	origin   = mpte.Originator{ASN: 65000, Address: ip("192.0.2.100")}
	junction = mpte.CandidatePath{
		PathKey: mpte.PathKey{Distinguisher: 7, Color: 100, Endpoint: ip("0.0.0.0")}, Headend: ip("10.0.0.1"),
		Preference: 200, BSID: mpte.SID{Label: 1048575}, SpecifiedBSIDOnly: true,
		Lists: []mpte.WeightedList{{Weight: 3, SIDs: []mpte.SID{{Label: 16}, {Label: 1048575}}}},
	}
	report = mpte.Report{
		ReportKey:  mpte.ReportKey{PathKey: junction.PathKey, RouterID: junction.Headend, BGPID: ip("10.0.0.2"), ASN: 65000, Originator: origin},
		Preference: 200, Evaluated: true, Valid: true, Active: true, BSID: mpte.SID{Label: 16},
		Lists: []mpte.ReportedList{{WeightedList: junction.Lists[0], Valid: true}},
	}
)

func equal[T any](t *testing.T, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got  %v\nwant %v", got, want)
	}
}

func sampleNode() []Route {
	n := &mpte.Node{
		Name: "A", RouterID: ip("10.0.0.1"), BGPID: ip("10.0.0.2"), RouterID6: ip("fc00::1"), SID: &mpte.NodeSID{Index: 1}, MSD: 9, MSD6: 3,
		SRGB: mpte.LabelBlock{{First: 16000, Last: 16999}}, BSIDs: mpte.LabelBlock{{First: 15000, Last: 15999}},
		Locator: netip.MustParsePrefix("fc00::/48"), End: ip("fc00:0:0:1::"),
	}
	l := &mpte.Link{
		Name: "A-B", Metric: 10, TEMetric: 7, Delay: time.Millisecond, Bandwidth: 1e11, Affinities: []mpte.AffinityBit{1, 40},
		SRLGs: []mpte.SRLG{7}, AdjSID: 24001, ProtectedAdjSID: 24002, EndX: ip("fc00:0:0:100::"), Areas: []mpte.Area{"1"},
	}
	return EncodeNode(n, []*mpte.Link{l}, func(mpte.NodeID) *mpte.Node { return &mpte.Node{RouterID: ip("fc00:1::1")} })
}

func TestPolicyBytes(t *testing.T) {
	r := must.Get(EncodePolicy(junction, origin))
	equal(t, EncodeUpdate(r), unhex(`ffffffffffffffffffffffffffffffff 0084 02 0000 006d
		800e16 0001 49 04 7f000001 00  60 00000007 00000064 00000000
		400101 00  400200  400504 00000064
		c01010 0102 0a000001 0000  0103 c0000264 0000
		c01730 000f 002c  0c06 0000 000000c8  0d06 8000 fffff000
		800019 00  0906 0000 00000003  0106 0000 000100ff  0106 0000 fffff0ff`))

	srv6 := junction
	srv6.Endpoint, srv6.BSID = ip("::"), mpte.SID{Addr: ip("fc00::b")}
	srv6.Lists = []mpte.WeightedList{{Weight: 1, SIDs: []mpte.SID{{Addr: ip("fc00::1")}}}}
	r = must.Get(EncodePolicy(srv6, origin))
	equal(t, r.Key, Key{SRPolicy6, string(unhex("c0 00000007 00000064 00000000000000000000000000000000"))})
	equal(t, r.Attributes[1].Value, unhex(`000f 003c 0c06 0000 000000c8 1412 8000 fc00000000000000000000000000000b
		80001d 00 0906 0000 00000001 0d12 0000 fc000000000000000000000000000001`))
	got, from, err := DecodePolicy(r, junction.Headend, mpte.Originator{ASN: 65000, Address: ip("192.0.2.1")})
	equal(t, fmt.Sprint(got, from, err), fmt.Sprint(srv6, origin, nil))
}

func TestPolicyReceiverRules(t *testing.T) {
	for value, want := range map[string]error{
		"000f 0004 800001 00":                   nil, // an empty list
		"000f 0002 0400":                        nil, // a sub-TLV with no meaning here
		"000f 0002 6300":                        ErrUnusable,
		"000f 000c 800009 00 0306 00000a000001": ErrUnusable,
		"000f 0004 6300 0c00":                   ErrMalformed,
		"000f 0003 800000":                      ErrMalformed,
		"000f 0000 000f 0000":                   ErrMalformed,
		"0008 0000":                             ErrMalformed,
	} {
		r := must.Get(EncodePolicy(junction, origin))
		r.Attributes[1].Value = unhex(value)
		if _, _, err := DecodePolicy(r, junction.Headend, origin); !errors.Is(err, want) {
			t.Errorf("%s: got %v, want %v", value, err, want)
		}
	}
	r := must.Get(EncodePolicy(junction, origin))
	r.Attributes = append(r.Attributes, Attribute{0xc0, attrCommunities, unhex("ffffff02")})
	_, _, err := DecodePolicy(r, ip("10.0.0.9"), origin)
	equal(t, err, ErrOtherHeadend)
}

func TestPolicySizeLimit(t *testing.T) {
	for p := junction; ; p.Lists = append(slices.Clip(p.Lists), p.Lists[0]) {
		r, err := EncodePolicy(p, origin)
		if err != nil {
			equal(t, errors.Is(err, ErrTooLarge) && len(p.Lists) > 128, true)
			return
		}
		equal(t, len(EncodeUpdate(r))+128 <= min(PolicySize(p), MaxMessageSize), true)
	}
}

func TestReport(t *testing.T) {
	equal(t, EncodeReport(report).Attributes[0].Value, unhex(`04b1 000c 4000 0000 00010000 00000000  04b2 0008 80 00 5900 000000c8
		04b5 0026 7800 0000 0000 0000 00000003  04b6 0009 0100 f000 00010000 00  04b6 0009 0100 f000 fffff000 00`))
	for _, edit := range []func(*mpte.Report){
		func(r *mpte.Report) { r.BGPID, r.ASN = netip.Addr{}, 0 },
		func(r *mpte.Report) { r.RouterID = netip.Addr{} },
		func(r *mpte.Report) { r.BSID, r.BSIDUnavailable, r.Active = mpte.SID{}, true, false },
		func(r *mpte.Report) { r.Endpoint, r.BSID, r.Foreign = ip("::"), mpte.SID{Addr: ip("fc00::b")}, true },
	} {
		want := report
		edit(&want)
		equal(t, must.Get(DecodeReport(EncodeReport(want))), want)
	}
}

func TestGoBGPRelaysOurRoutesUnchanged(t *testing.T) {
	colored := EncodeUnicast(netip.MustParsePrefix("2001:db8::/33"), ip("::1"), SteeringColor{5, 1})
	for _, r := range append(sampleNode(), must.Get(EncodePolicy(junction, origin)), EncodeReport(report), colored,
		Membership(65000, HeadendTarget(junction.Headend)), DefaultMembership()) {
		sent := EncodeUpdate(r)
		parsed := must.Get(bgp.ParseBGPMessage(sent))
		parsed.Header.Len = 0
		equal(t, must.Get(DecodeUpdate(must.Get(parsed.Serialize()))), must.Get(DecodeUpdate(sent)))
	}
}

func TestColors(t *testing.T) {
	r := Route{Key: Key{IPv4Unicast, "\x09\x0a\x80"}, Attributes: []Attribute{{0xc0, 16, unhex("030b400000000005 030bc00000000009 030b800000000007")}}}
	prefix, colors, err := DecodeUnicast(r)
	equal(t, fmt.Sprint(prefix, colors, err), "10.128.0.0/9 [{9 0} {7 2} {5 1}] <nil>")
}

func TestLinkValues(t *testing.T) {
	for attribute, want := range map[string]string{
		"0441 0004 503a43b7":                             "100G {0 0s [] []}",
		"0441 0004 513a43b7":                             "400G {0 0s [] []}",
		"0441 0004 523a43b7":                             "1.6T {0 0s [] []}",
		"0441 0004 7fc00000":                             "0 {0 0s [] []}",
		"0495 0008 00000004 00000002 0440 0004 00000001": "0 {0 0s [0 33] []}",
		"0462 0010 04000000 40000000 0444 0004 00000009 0444 0004 00000005": "0 {9 0s [] []}",  // SR Policy
		"0462 0010 04000000 80000000 0444 0004 00000009 0444 0004 00000005": "0 {5 0s [] []}",  // RSVP-TE
		"0462 0010 04000000 10000000 045a 0004 80000009":                    "0 {0 9µs [] []}", // Flex-Algo
	} {
		var l LinkAdvert
		equal(t, l.readAttribute(unhex(attribute)), nil)
		equal(t, fmt.Sprint(l.Bandwidth, l.TEAttributes), want)
	}
	equal(t, readBandwidth(unhex("503a43b7")), 1e11)
}
