package nlri

import (
	"cmp"
	"encoding/hex"
	"fmt"
	"net/netip"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/mpte-sr/gobgp-mpte/internal/shareddata"
	"github.com/mpte-sr/gobgp-mpte/mpte"
)

// captures holds, for each file, what its decoding must contain. The values
// are those of INDEX.tsv and the expected.json files, as far as we keep them.
var captures = map[string][]string{
	"ls-eor-frr":                        {"end ls"},
	"ls-link-arista":                    {"0000.0000.0006 to 0000.0000.0003", " Metric:10 ", "Bandwidth:1G"},
	"ls-link-attr-adjsid-yabgp":         {" Metric:10 ", "Bandwidth:1G", "TEMetric:10 ", "} {SID:"},
	"ls-link-attr-delay-msd":            {" Metric:1 ", "TEMetric:1 ", "SID:24001", "MSD:{Depth:10", "Delay:1s"},
	"ls-link-attr-lan-adjsid-junos":     {"Bandwidth:10G", "TEMetric:10 ", "SID:61907", "SID:61928"},
	"ls-link-attr-srv6-endx":            {"IDsInAttribute:true", "SIDs:[{SID:"},
	"ls-link-dualstack-arista":          {" Metric:10 ", "Bandwidth:1G"},
	"ls-link-epe-nlri":                  {"bgp link AS200 to AS300 (192.168.4.3)", "Remote:{Addr:192.168.4.4"},
	"ls-link-isis-adjsid-yabgp":         {"isis-l2 link 0000.0000.0001 to 0000.0000.0003 (1.3.0.1)", "SID:25002 Neighbor: Protected:true", "SID:25003 Neighbor: Protected:false"},
	"ls-link-isis-linkid-in-attr":       {"Instance:2 ", "AS3352", "ID:370", "ID:443", " Metric:5000 "},
	"ls-link-isis-msd-eag-adjsid":       {"IDsInAttribute:true", "Known:true", "Protected:true", "Protected:false"},
	"ls-link-isis-srv6-endx-asla-delay": {"Bandwidth:10G", "SID:fc00:1000:112:e002:: Neighbor: Protected:true", "SID:fc00:1000:112:e003:: Neighbor: Protected:false IPv6:false Set:false}]"},
	"ls-link-isis-srv6-lan-endx":        {" Metric:1000 ", "SID:fc30:2200:d:e002:: Neighbor:0000.0000.0014 Protected:true"},
	"ls-link-isis-to-pseudonode":        {"isis-l1 link"},
	"ls-link-isis-two-adjsid":           {"TEMetric:20 ", "SID:299792 Neighbor: Protected:false", "SID:299776 Neighbor: Protected:true"},
	"ls-link-isis-v6-mt2-nlri":          {"Topology:2 "},
	"ls-link-lan-nlri-junos":            {"1971.5509.4102 to 1971.5509.4102.07 (197.155.94.254)", "AS30844"},
	"ls-link-ospf-ebgp":                 {"ospf link 10.1.1.1 to 10.1.4.1:10.1.1.2", " Metric:1 ", "via 192.168.255.29"},
	"ls-link-ospf-nlri":                 {"ospf link 10.10.10.10 to 10.2.2.2", "AS1 "},
	"ls-links-frr":                      {"0003 to 0000.0000.0005 (10.254.0.1)", "0005 to 0000.0000.0003 (10.254.0.0)", " Metric:10 ", "Bandwidth:10M"},
	"ls-links-ospf-pseudonode-odl":      {"3 routes", "ospf link"},
	"ls-node-arista":                    {"node 0000.0000.0006", "AS65001", "Name:edge-ceos"},
	"ls-node-attr-sr-odl":               {"SRGB:["},
	"ls-node-attr-srv6-flexalgo":        {"Name:xrd02", "SRv6:true"},
	"ls-node-frr":                       {"node 0000.0000.0005", "AS0 ", "Name:edge "},
	"ls-node-isis-srgb-srlb-msd":        {"Name:router RouterID:10.134.0.41", "SRGB:[16000-23999] SRLB:[15000-15999] MSD:{Depth:10"},
	"ls-node-isis-three-routerids":      {"isis-l1", "Instance:4 ", "Name:HL5MMT1-107-IXR-R6 RouterID:192.168.175.49"},
	"ls-node-srgb-junos":                {"Core1", "SRGB:[800000-804095]"},
	"ls-nodes-ospf-noattr-odl":          {"3 routes", "ospf node"},
	"ls-prefix-attr-locator-odl":        {"Locator:"},
	"ls-prefix-attr-range-odl":          {"SID:<nil>"},
	"ls-prefix-isis-attrflags":          {"Instance:700 ", "10.134.2.88/30 Metric:100 ", "Relayed:false"},
	"ls-prefix-nodesid-junos":           {"192.0.2.4/32", "Index:140"},
	"ls-prefix-ospf-mpreach":            {"ospf prefix 100.12.0.0/24 of 91.91.91.91", "AS401", "Relayed:false"},
	"ls-prefix6-isis-mpreach":           {"fd00::1502/128 of 0000.0000.0005", "Instance:65000 Topology:2 "},
	"ls-prefix6-isis-mt2-nlribody":      {"AS5070", "Topology:2 ", "/120"},
	"ls-prefixes-v4v6-arista":           {"12 routes", "ipv6:true", "ipv6:false"},
	"ls-srv6sid-isis":                   {"isis-l2 SID"},
	"ls-withdraw-links-arista":          {"withdraw isis-l2 link 0000.0000.0003 to 0000.0000.0004", "withdraw isis-l2 link 0000.0000.0004 to 0000.0000.0003"},
	"srp-exabgp-eor-v4":                 {"end ipv4-srpolicy"},
	"srp-exabgp-mpls":                   {"neither an IPv4 route target", "{{0 100 10.0.0.1} 10.0.0.1 100 24000 false [{1 [16001]}]}"},
	"srp-exabgp-srv6-bsid-names":        {"{{1 200 10.0.0.2} 10.0.0.1 200 fc00::1 false [{2 [fc00::1]}]}"},
	"srp-exabgp-two-lists":              {"{{0 300 10.0.0.3} 10.0.0.1 300 none false [{1 [16001]} {2 [16002]}]}"},
	"srp-exabgp-v6":                     {"{{0 100 2001:db8::1} 10.0.0.1 100 none false [{1 [2001:db8:1::1]}]}", "via 2001:db8::2"},
	"srp-gobgp-mpls-rt":                 {"<nil> {{7 100 10.0.0.9} 10.0.0.1 200 15001 true [{3 [24001 15002]} {1 [16009]}]}"},
	"srp-gobgp-srv6-noadvertise":        {"<nil> {{7 100 2001:db8::9} 10.0.0.1 100 fc00:0:1:b1:: true [{1 [fc00:0:2:e0:: fc00:0:9:1::]}]}"},
	"srp-gobgp-withdraw":                {"withdraw {7 100 10.0.0.9}"},
	"srp-mpreach-yabgp":                 {"{0 10 192.168.5.7}", "via 192.168.5.5", "no Tunnel Encapsulation"},
	"srp-tea-gobgp46-cpname-typeb":      {" 50 none false [{1 [2001:db8::1]}]"},
	"srp-tea-gobgp46-enlp-priority":     {" 10 none false []"},
	"srp-tea-gobgp46-typeb-wrong-bflag": {" 100 none false [{1 [2001:db8::1]}]"},
	"srp-tea-two-weighted-lists":        {" 68 900000 ", "[{1 [100010 24001]} {3 [100010 24013]}]"},
	"srpstate-gobgp-bsid-state-names":   {"200 true true true 24001 false []"},
	"srpstate-gobgp-constraints":        {"{1 100 10.0.0.2}", "none false []"},
	"srpstate-gobgp-mpls-two-lists":     {"{1 100 10.0.0.2} 10.0.0.1 invalid IP 1.1.1.1 65001 {65001 1.1.1.1} false} 200 true true true 24001", "{1 [16001 16002 24005 24006]}", "{2 [16003]}"},
	"srpstate-gobgp-mpls-v6-segments":   {"{1 100 2001:db8::2}", "1.1.1.1} false}", "fc00:0:1::1", "[16004 24007 24008]"},
	"srpstate-gobgp-srv6":               {"{65001 2001:db8::1}", "fc00:0:1::1", "[fc00:0:2::1 fc00:0:3::1 fc00:0:4::1 fc00:0:6::1]"},
	"srpstate-gobgp-withdraw":           {"withdraw {{1 100 10.0.0.2} 10.0.0.1"},
}

func TestCaptures(t *testing.T) {
	for _, path := range must(filepath.Glob(shareddata.Path(t, "data/captures") + "/*.hex")) {
		name := strings.TrimSuffix(filepath.Base(path), ".hex")
		if strings.HasPrefix(name, "feed-") {
			continue // whole feeds are tested with the link-state database
		}
		t.Run(name, func(t *testing.T) {
			got := describeUpdate(must(DecodeUpdate(wholeUpdate(name, unhex(string(shareddata.Read(t, "data/captures/"+name+".hex")))))))
			if len(captures[name]) == 0 || strings.Contains(got, "ERROR") ||
				slices.ContainsFunc(captures[name], func(want string) bool { return !strings.Contains(got, want) }) {
				t.Errorf("got %s\nwant %q", got, captures[name])
			}
		})
	}
}

// wholeUpdate supplies what a capture of part of a message lacks.
func wholeUpdate(name string, b []byte) []byte {
	from := Source{Protocol: ISISLevel2, Node: NodeDescriptor{IGPID: "system"}}
	for part, key := range map[string]Key{
		"link-attr-":   (&LinkAdvert{Source: from}).Route().Key,
		"node-attr-":   (&NodeAdvert{Source: from}).Route().Key,
		"prefix-attr-": (&PrefixAdvert{Source: from, Prefix: netip.MustParsePrefix("fc00::/48")}).Route().Key,
	} {
		if strings.HasPrefix(name, "ls-"+part) {
			return EncodeUpdate(linkStateRoute(key, b))
		}
	}
	switch {
	case strings.Contains(name, "-tea-"):
		return EncodeUpdate(Route{Key: PolicyKey(junction.PathKey), Attributes: []Attribute{{0xc0, attrTunnelEncapsulation, b}}})
	case strings.Contains(name, "-mpreach"):
		a, _, _ := cutAttribute(b)
		return updateMessage(a)
	case strings.Contains(name, "-nlribody"):
		return EncodeUpdate(Route{Key: Key{LinkState, string(appendTLV(nil, kindPrefix6, b))}})
	case strings.Contains(name, "-nlri"):
		return EncodeUpdate(Route{Key: Key{LinkState, string(b)}})
	}
	return b
}

func describeUpdate(u Update) string {
	text := fmt.Sprintf("%d routes", len(u.Routes))
	for _, f := range u.EndOfRIB {
		text += " end " + f.String()
	}
	for _, key := range u.Withdrawn {
		text += " withdraw " + strings.TrimLeft(strings.TrimPrefix(describeRoute(Route{Key: key}), "{"), " ")
	}
	for _, r := range u.Routes {
		text += fmt.Sprintf("\n%s via %s", describeRoute(r), r.NextHop)
	}
	return text
}

func describeRoute(r Route) string {
	if IsReport(r.Key) {
		report, err := DecodeReport(r)
		return fmt.Sprint(report) + failure(err)
	}
	if r.Family != LinkState {
		key, _ := DecodePolicyKey(r.Key)
		_, _, asSent := DecodePolicy(r, junction.Headend, mpte.Originator{})
		path, _, _ := DecodePolicy(r.WithTargets(HeadendTarget(junction.Headend)), junction.Headend, mpte.Originator{})
		return fmt.Sprint(" ", key, asSent, path)
	}
	advert, err := DecodeAdvert(r)
	if advert == nil {
		return failure(err)
	}
	text := fmt.Sprintf("%s AS%d ", advert, advert.From().Node.ASN) + failure(err)
	switch a := advert.(type) {
	case *NodeAdvert:
		text += fmt.Sprintf("%+v", *a)
	case *LinkAdvert:
		text += fmt.Sprintf("%+v", *a)
	case *PrefixAdvert:
		text += fmt.Sprintf("%+v %+v", *a, cmp.Or(a.SID, &mpte.NodeSID{}))
	}
	return text
}

func failure(err error) string {
	if err != nil {
		return " ERROR " + err.Error()
	}
	return ""
}

func unhex(s string) []byte { return must(hex.DecodeString(strings.Join(strings.Fields(s), ""))) }

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func FuzzDecoders(f *testing.F) {
	f.Add(EncodeUpdate(must(EncodePolicy(junction, origin))))
	f.Add(EncodeUpdate(EncodeReport(report)))
	for _, r := range sampleNode() {
		f.Add(EncodeUpdate(r))
	}
	f.Fuzz(func(_ *testing.T, msg []byte) {
		u, _ := DecodeUpdate(msg)
		describeUpdate(u)
		for _, r := range u.Routes {
			_, _, _ = DecodeUnicast(r)
		}
	})
}
