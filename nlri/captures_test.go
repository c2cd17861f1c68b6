package nlri

import (
	"cmp"
	"encoding/hex"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/mpte-sr/gobgp-mpte/internal/must"
	"github.com/mpte-sr/gobgp-mpte/internal/shareddata"
	"github.com/mpte-sr/gobgp-mpte/mpte"
)

// captures holds what the decoding of a file must contain, where INDEX.tsv has its
// values only in prose. expected_test.go reads those of the others.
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
	"ls-link-isis-msd-eag-adjsid":       {"IDsInAttribute:true", "Known:true", "Protected:true", "Protected:false"},
	"ls-link-isis-to-pseudonode":        {"isis-l1 link"},
	"ls-link-isis-v6-mt2-nlri":          {"Topology:2 "},
	"ls-link-lan-nlri-junos":            {"1971.5509.4102 to 1971.5509.4102.07 (197.155.94.254)", "AS30844"},
	"ls-links-frr":                      {"0003 to 0000.0000.0005 (10.254.0.1)", "0005 to 0000.0000.0003 (10.254.0.0)", " Metric:10 ", "Bandwidth:10M"},
	"ls-links-ospf-pseudonode-odl":      {"3 routes", "ospf link"},
	"ls-node-arista":                    {"node 0000.0000.0006", "AS65001", "Name:edge-ceos"},
	"ls-node-attr-sr-odl":               {"SRGB:["},
	"ls-node-attr-srv6-flexalgo":        {"Name:xrd02", "SRv6:true"},
	"ls-node-frr":                       {"node 0000.0000.0005", "AS0 ", "Name:edge "},
	"ls-node-srgb-junos":                {"Core1", "SRGB:[800000-804095]"},
	"ls-nodes-ospf-noattr-odl":          {"3 routes", "ospf node"},
	"ls-prefix-attr-locator-odl":        {"Locator:"},
	"ls-prefix-attr-range-odl":          {"SID:<nil>"},
	"ls-prefix-nodesid-junos":           {"192.0.2.4/32", "Index:140"},
	"ls-prefix-ospf-mpreach":            {"ospf prefix 100.12.0.0/24 of 91.91.91.91", "AS401", "Relayed:false"},
	"ls-prefix6-isis-mpreach":           {"fd00::1502/128 of 0000.0000.0005", "Instance:65000 Topology:2 "},
	"ls-prefix6-isis-mt2-nlribody":      {"AS5070", "Topology:2 ", "/120"},
	"ls-prefixes-v4v6-arista":           {"12 routes", "ipv6:true", "ipv6:false"},
	"ls-srv6sid-isis":                   {"isis-l2 SID"},
	"ls-withdraw-links-arista":          {"withdraw isis-l2 link 0000.0000.0003 to 0000.0000.0004", "withdraw isis-l2 link 0000.0000.0004 to 0000.0000.0003"},
	"srp-exabgp-eor-v4":                 {"end ipv4-srpolicy"},
	"srp-gobgp-mpls-rt":                 {"<nil> {{7 100 10.0.0.9} 10.0.0.1 200 15001 true [{3 [24001 15002]} {1 [16009]}]}"},
	"srp-gobgp-srv6-noadvertise":        {"<nil> {{7 100 2001:db8::9} 10.0.0.1 100 fc00:0:1:b1:: true [{1 [fc00:0:2:e0:: fc00:0:9:1::]}]}"},
	"srp-gobgp-withdraw":                {"withdraw {7 100 10.0.0.9}"},
	"srp-mpreach-yabgp":                 {"{0 10 192.168.5.7}", "via 192.168.5.5", "no Tunnel Encapsulation"},
	"srp-tea-gobgp46-cpname-typeb":      {" 50 none false [{1 [2001:db8::1]}]"},
	"srp-tea-gobgp46-enlp-priority":     {" 10 none false []"},
	"srp-tea-gobgp46-typeb-wrong-bflag": {" 100 none false [{1 [2001:db8::1]}]"},
	"srp-tea-two-weighted-lists":        {" 68 900000 ", "[{1 [100010 24001]} {3 [100010 24013]}]"},
}

func TestCaptures(t *testing.T) {
	for _, path := range must.Get(filepath.Glob(shareddata.Path(t, "data/captures") + "/*.hex")) {
		name := strings.TrimSuffix(filepath.Base(path), ".hex")
		if strings.HasPrefix(name, "feed-") {
			continue // whole feeds are tested with the link-state database
		}
		if _, err := os.Stat(strings.TrimSuffix(path, ".hex") + ".expected.json"); err == nil || strings.HasPrefix(name, "srp-exabgp-") && captures[name] == nil {
			continue
		}
		t.Run(name, func(t *testing.T) {
			got := describeUpdate(decodeCapture(t, name))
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

func unhex(s string) []byte { return must.Get(hex.DecodeString(strings.Join(strings.Fields(s), ""))) }
