package files

import (
	"fmt"
	"net/netip"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"

	"github.com/mpte-sr/gobgp-mpte/internal/shareddata"
	"github.com/mpte-sr/gobgp-mpte/mpte"
)

var addr = netip.MustParseAddr

func network(tb testing.TB, text string) *mpte.Topology {
	tb.Helper()
	t, err := ParseNetwork("n", []byte(text))
	if err != nil {
		tb.Fatal(err)
	}
	return t
}

func equal[T any](t *testing.T, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("-got +want:\n%s", cmp.Diff(got, want, cmpopts.EquateComparable(netip.Addr{}, netip.Prefix{})))
	}
}

func sameTopology(t *testing.T, got, want *mpte.Topology) {
	t.Helper()
	equal(t, got.Nodes(), want.Nodes())
	equal(t, got.Links(), want.Links())
	equal(t, got.Affinities(), want.Affinities())
}

const everyKey = `
defaults: {msd: 8}
affinities: {red: 0}
nodes:
  - {name: A, router-id: 10.255.0.1, sid: 1, no-php: true, srgb: [16000-16999, 24000-24001], bgp-id: 192.0.2.9, loopbacks: [192.0.2.1, "2001:db8::/64"]}
  - {name: B, profile: junos, confirm: report, max-weight-sum: 64, capable: false, overload: true}
  - {name: "no", router-id: "2001:db8::3", sid: none, locator: none, bsids: none, msd: 0}
  - {name: "<b>\"\e[2J", unusable: gone, locator: "fc00:4::/32", end: "fc00:4:7::", msd6: 3}
links:
  - {from: A, to: B}
  - {name: backup, from: A, to: B, metric: 20, te-metric: 7, delay: 2ms, bandwidth: 100G, affinities: [5, red], srlgs: [9, 7], area: L2,
     adj-sids: [24002, 24009], protected-adj-sids: [none, 24010], addresses: [10.0.0.0, 10.0.0.1], reverse: {metric: 30, srlgs: []}}
  - {from: A, to: B, bandwidth: 1234567.5, lan: dis}
  - {from: no, to: B, one-way: true, adj-sids: [none, none]}
`

func TestNetworkKeys(t *testing.T) {
	n := network(t, everyKey)
	equal(t, n.Node("B"), &mpte.Node{
		Name: "B", RouterID: addr("10.255.0.3"), RouterID6: addr("fd00:0:2::1"), Prefixes: []netip.Prefix{netip.MustParsePrefix("10.255.0.3/32")},
		SRGB: mpte.LabelBlock{{First: 16000, Last: 23999}}, BSIDs: mpte.LabelBlock{{First: 1000000, Last: 1048575}}, SID: &mpte.NodeSID{Index: 3}, MSD: 5,
		Locator: netip.MustParsePrefix("fd00:0:2::/48"), End: addr("fd00:0:2:1::"), MSD6: 10,
		Profile: "junos", MaxLists: 8, MaxWeightSum: 64, Incapable: true, Overload: true,
	})
	equal(t, n.Link(mpte.LinkID{Name: "backup", From: "B"}), &mpte.Link{
		Name: "backup", From: "B", To: "A", Metric: 30, TEMetric: 7, Delay: 2 * time.Millisecond, Bandwidth: 100e9,
		Affinities: []mpte.AffinityBit{0, 5}, Areas: []mpte.Area{"L2"}, AdjSID: 24009, ProtectedAdjSID: 24010, EndX: addr("fd00:0:2:102::"),
		Local: addr("10.0.0.1"), Remote: addr("10.0.0.0"),
	})
	var fromA []string
	for _, l := range n.LinksFrom("A") {
		fromA = append(fromA, fmt.Sprint(l.Name, " ", l.AdjSID, " ", l.Metric, l.SRLGs))
	}
	equal(t, fromA, []string{"A-B 24003 10 []", "A-B-2 24004 10 []", "backup 24002 20 [7 9]"})
	equal(t, []any{n.Node("A").MSD, *n.Node("A").SID, n.Node("no").BGPID.Is4()}, []any{8, mpte.NodeSID{Index: 1, NoPHP: true}, true})
	sameTopology(t, network(t, string(FormatNetwork(n))), n)
}

func TestIPv6Metric(t *testing.T) {
	n := network(t, `{nodes: [{name: A}, {name: B}], links: [
  {from: A, to: B, metric6: 7, reverse: {metric6: 0}}, {from: A, to: B, metric6: none}]}`)
	var metrics []mpte.Cost
	for _, l := range n.Links() {
		metrics = append(metrics, l.Metric6)
	}
	equal(t, metrics, []mpte.Cost{7, mpte.Unbounded, 0, mpte.Unbounded})
	sameTopology(t, network(t, string(FormatNetwork(n))), n)
}

func TestALearntNetworkWithClashesIsWrittenSoThatItLoads(t *testing.T) {
	srgb := mpte.LabelBlock{{First: 16000, Last: 16099}}
	id, id6 := netip.MustParseAddr("192.0.2.1"), netip.MustParseAddr("2001:db8::1")
	learnt, err := mpte.NewTopology([]*mpte.Node{
		{Name: "A", RouterID: id, SRGB: srgb, SID: &mpte.NodeSID{Index: 1}, Incapable: true},
		{Name: "B", RouterID: id, RouterID6: id6, SRGB: srgb, SID: &mpte.NodeSID{Index: 2}, Incapable: true},
		{Name: "C", RouterID: id.Next(), RouterID6: id6, SRGB: srgb, SID: &mpte.NodeSID{Index: 2}},
		{Name: "D", RouterID: id6.Next(), RouterID6: id6.Next(), SRGB: srgb, SID: &mpte.NodeSID{Index: 100}},
		{Name: "E", RouterID: id.Next(), SID: &mpte.NodeSID{Index: 1}, Unusable: "it has no node route"},
	}, nil, nil)
	if err != nil {
		t.Fatal(err)
	}
	var got []string
	for _, n := range network(t, string(FormatNetwork(learnt))).Nodes() {
		got = append(got, fmt.Sprint(n.RouterID, " ", n.RouterID6, " ", n.SID != nil))
	}
	equal(t, got, []string{
		"invalid IP invalid IP true", "invalid IP invalid IP false", "192.0.2.2 invalid IP false",
		"2001:db8::2 2001:db8::2 false", "192.0.2.2 invalid IP true",
	})
}

func TestAssignmentIgnoresOrder(t *testing.T) {
	nodes := []string{"{name: C}", "{name: A, sid: 2}", "{name: A-B}", "{name: B-C}"}
	links := []string{"{from: A, to: B-C}", "{from: A-B, to: C}", "{from: C, to: A}"}
	text := func() string {
		return fmt.Sprintf("nodes: [%s]\nlinks: [%s]", strings.Join(nodes, ","), strings.Join(links, ","))
	}
	first := network(t, text())
	slices.Reverse(nodes)
	slices.Reverse(links)
	sameTopology(t, network(t, text()), first)
}

func TestNetworkErrors(t *testing.T) {
	const two = "nodes: [{name: Paris}, {name: B}]\nlinks:\n- from: Paris\n  to: B\n  "
	for text, want := range map[string]string{
		"": "n: nodes: the network has none",
		"nodes: [{name: Paris}, {name: B}]\nlinks:\n- from: B\n  to: Pairs": `n:4: to: unknown node "Pairs": did you mean "Paris"?`,
		"nodes:\n- name: A\n- name: A":                                      `n:3: name: node "A" is already at n:2`,
		"nodes: [{name: A, sid: 1}, {name: B, sid: 1}]":                     `sid: 1 already belongs to "A"`,
		"nodes: [{name: A, sid: 16001}]":                                    "write the index, not the label",
		"nodes: [{name: A, bsids: 16000-16010}]":                            "inside its SRGB",
		"nodes: [{name: A, srgb: [16-20, 20-30]}]":                          "overlaps",
		"nodes: [{name: A, profile: cisco}]":                                "not one of eos iosxr junos",
		"nodes: [{name: A, router-id: 1.2.3}]":                              `router-id: "1.2.3" is not an IP address`,
		"nodes: [{name: A}]\nlinks: [{from: A, to: A}]":                     "to itself",
		two + "metric: 0":                                                   "n:5: metric: 0 is out of range",
		two + "adj-sids: 24000":                                             "n:5: adj-sids: needs two values",
		two + "adj-sids: [3, 24000]":                                        "3 is not a label",
		two + "adj-sids: [16001, 24000]":                                    "inside the SRGB",
		two + "affinities: [rde]\naffinities: {red: 1}":                     `n:5: affinities: unknown affinity "rde": did you mean "red"?`,
		"NODES 2\nlabel x y\na 0 0\n":                                       "n:3: expected node 2 of 2",
		"graph [\n node [ id 0 ]\n edge [ source 0 target 7 ] ]":            `n:3: target: no node has the id "7"`,
		"graph [ node [ id 0 ]":                                             "ends inside",
		"<graphml>\n<graph><node id='0'></graph>":                           "n:2: not valid GraphML",
	} {
		if _, err := ParseNetwork("n", []byte(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %s", text, err, want)
		}
	}
}

func TestRepetitaOddities(t *testing.T) {
	n := network(t, "NODES 2\r\nlabel x y\r\na,+b 0 0\r\nc 0 0\r\n\r\nEDGES 5\r\nlabel src dest weight bw delay\r\n"+
		"e 0 1 1 1000 5\r\ne 0 1 2 1000 5\r\ne 1 1 1 1 1\r\ne 1 0 3 2000 0\r\ne 1 0 4 1000 5\r\n")
	var got []string
	for _, l := range n.Links() {
		got = append(got, fmt.Sprint(l.Name, " ", l.Metric, " ", l.Bandwidth, " ", l.Delay))
	}
	equal(t, got, []string{"a,+b-c 1 1M 5µs", "a,+b-c-2 2 1M 5µs", "a,+b-c 3 2M 0s", "a,+b-c-2 4 1M 5µs"})
}

func TestGraphMLDeclaredEncoding(t *testing.T) {
	n := network(t, "<?xml version='1.0' encoding='ISO-8859-1'?><graphml><key id='k' attr.name='label'/><graph><node id='0'><data key='k'>Z\xfcrich</data></node></graph></graphml>")
	equal(t, n.Nodes()[0].Name, "Zürich")
}

func mustLoad(t *testing.T, path string) *mpte.Topology {
	t.Helper()
	n, err := LoadNetwork(path)
	if err != nil {
		t.Fatal(err)
	}
	return n
}

func TestTopologyZoo(t *testing.T) {
	for name, want := range map[string][3]int{"Abilene": {11, 14, 0}, "Geant2012": {40, 61, 39}, "Cogentco": {197, 245, 0}, "Kdl": {754, 899, 0}} {
		path := shareddata.Path(t, "data/topologies/topologyzoo/"+name+".gml")
		n := mustLoad(t, path)
		withSpeed := slices.DeleteFunc(slices.Clone(n.Links()), func(l *mpte.Link) bool { return l.Bandwidth == 0 })
		equal(t, [3]int{len(n.Nodes()), len(n.Links()) / 2, len(withSpeed) / 2}, want)
		sameTopology(t, mustLoad(t, strings.TrimSuffix(path, "gml")+"graphml"), n)
		if name == "Abilene" {
			// The two are 1,146 km apart.
			equal(t, n.Link(mpte.LinkID{Name: "New York-Chicago", From: "Chicago"}).Delay.Round(100*time.Microsecond), 5700*time.Microsecond)
		}
	}
}

func TestRepetitaReadsBack(t *testing.T) {
	paths, _ := filepath.Glob(shareddata.Path(t, "data/topologies/repetita") + "/*/*.graph")
	equal(t, len(paths), 25)
	for _, path := range paths {
		n := mustLoad(t, path)
		if filepath.Base(path) == "Geant2012.graph" {
			l := n.Link(mpte.LinkID{Name: "0_NL-1_BE", From: "1_BE"})
			equal(t, []any{len(n.Nodes()), len(n.Links()), l.Metric, l.Bandwidth, l.Delay}, []any{40, 122, mpte.Cost(13), mpte.Bandwidth(7166666e3), 293 * time.Microsecond})
		}
		if len(n.Links()) < 1000 {
			sameTopology(t, network(t, string(FormatNetwork(n))), n)
		}
	}
}

func FuzzParseNetwork(f *testing.F) {
	for _, seed := range []string{everyKey, `graph [ node [ id 0 label "a" ] node [ id 1 ] edge [ source 0 target 1 ] ]`, "NODES 1\nlabel\na 0 0\nEDGES 0\nlabel\n"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if n, err := ParseNetwork("n", []byte(text)); err == nil {
			equal(t, len(network(t, string(FormatNetwork(n))).Links()), len(n.Links()))
		}
	})
}

func BenchmarkParseNetwork(b *testing.B) {
	const size = 10_000
	var nodes, links strings.Builder
	for i := range size {
		fmt.Fprintf(&nodes, "  - {name: r%d}\n", i)
		for _, step := range []int{1, 7, 100} {
			fmt.Fprintf(&links, "  - {from: r%d, to: r%d, metric: %d, bandwidth: 100G}\n", i, (i+step)%size, step)
		}
	}
	text := "nodes:\n" + nodes.String() + "links:\n" + links.String()
	for name, text := range map[string]string{"brief": text, "exported": string(FormatNetwork(network(b, text)))} {
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				network(b, text)
			}
		})
	}
}
