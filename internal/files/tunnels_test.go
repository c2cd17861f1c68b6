package files

import (
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/mpte-sr/gobgp-mpte/mpte"
)

func tunnels(tb testing.TB, text string) *Tunnels {
	tb.Helper()
	ts, err := ParseTunnels("t", []byte(text))
	if err != nil {
		tb.Fatal(err)
	}
	return ts
}

func TestTunnelKeys(t *testing.T) {
	ts := tunnels(t, `tunnels:
  - name: full
    colour: 50
    ingresses:
      - no
      - 01
    egresses: H
    metric: te
    slack: 25 %
    strict: yes
    include-any: a
    include-all: [b]
    exclude-any: [3]
    exclude-srlgs: 7
    exclude-nodes: X
    exclude-links: A-B
    bandwidth: {no: 10G, 01: 4 Gbps}
    balance: equal
    junctions: [all]
    segments: adjacency
    dataplane: SRv6
    bsids: global
    on-failure: partial
    dag: {no: {H: 3, 01: 0}}
    via: core
    share: group
    protect: Node
    disjoint-from: other
    disjoint: srlg
    setup-priority: 6
    hold-priority: 0
  - {name: brief, color: 1, ingress: A, egress: B, junctions: all, bandwidth: 1e11}`)
	want := []mpte.Tunnel{{
		Name: "full", Color: 50, Ingresses: []mpte.NodeRef{"no", "01"}, Egresses: []mpte.NodeRef{"H"},
		Metric: mpte.MetricTE, Slack: mpte.Slack{Percent: 25}, Strict: true,
		IncludeAny: []mpte.Affinity{"a"}, IncludeAll: []mpte.Affinity{"b"}, ExcludeAny: []mpte.Affinity{"3"},
		ExcludeSRLGs: []mpte.SRLG{7}, ExcludeNodes: []mpte.NodeRef{"X"}, ExcludeLinks: []mpte.LinkName{"A-B"},
		IngressBandwidth: map[mpte.NodeRef]mpte.Bandwidth{"no": 10e9, "01": 4e9}, Balance: mpte.BalanceEqual,
		JunctionNodes: []mpte.NodeRef{"all"}, Segments: mpte.SegmentsAdjacency, DataPlane: mpte.SRv6, BSIDs: mpte.BSIDGlobal,
		OnFailure: mpte.OnFailurePartial, DAG: map[mpte.NodeRef]map[mpte.NodeRef]mpte.Weight{"no": {"H": 3, "01": 0}},
		Via: []mpte.TunnelName{"core"}, Share: "group",
		Protect: mpte.ProtectNode, DisjointFrom: []mpte.TunnelName{"other"}, Disjoint: mpte.DisjointSRLG, SetupPriority: 1, HoldPriority: mpte.TopPriority,
	}, {Name: "brief", Color: 1, Ingresses: []mpte.NodeRef{"A"}, Egresses: []mpte.NodeRef{"B"}, Junctions: mpte.JunctionsAll, Bandwidth: 1e11}}
	equal(t, ts.List, want)
	equal(t, tunnels(t, string(FormatTunnels(want))).List, want)
	for f := range reflect.TypeFor[mpte.Tunnel]().Fields() {
		if !slices.ContainsFunc(ts.List, func(t mpte.Tunnel) bool { return !reflect.ValueOf(t).FieldByIndex(f.Index).IsZero() }) {
			t.Errorf("no key sets Tunnel.%s", f.Name)
		}
	}
	equal(t, ts.Locate("full", "ingresses", "01", errors.New("bad")).Error(), "t:6: ingresses: bad")
	equal(t, ts.Locate("brief", "", "", errors.New("bad")).Error(), "t:32: bad")
}

func TestAFaultIsLocatedUnderAKeysOtherSpelling(t *testing.T) {
	ts := tunnels(t, "tunnels:\n- name: a\n  colour: 1\n  egress: B\n  ingress: Q")
	equal(t, ts.Locate("a", "ingresses", "Q", errors.New("bad")).Error(), "t:5: ingresses: bad")
	equal(t, ts.Locate("a", "color", "", errors.New("bad")).Error(), "t:3: color: bad")
}

func TestTunnelErrors(t *testing.T) {
	const ok = "tunnels:\n- {name: a, color: 1, ingresses: A, egresses: B"
	for text, want := range map[string]string{
		ok + ", slak: 1}":                            `t:2: tunnels: unknown key "slak": did you mean "slack"?`,
		ok + ", slack: -1}":                          "is not a slack",
		ok + ", dag: {}}":                            "dag: is empty",
		ok + "}\n---\n" + ok + "}":                   `t:5: name: tunnel "a" is already at t:2`,
		strings.Replace(ok, "1", "0", 1) + "}":       "color: must not be 0",
		strings.Replace(ok, "A", "[]", 1) + "}":      "ingresses: needs at least one",
		"tunnels: [{name: a, color: 1, ingress: A}]": "egresses: is required",
	} {
		if _, err := ParseTunnels("t", []byte(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %s", text, err, want)
		}
	}
}

func TestParseBandwidth(t *testing.T) {
	for _, text := range []string{"100G", "100 G", "100g", "100Gbps", "100 Gbit/s", "100Gb/s", "100GE", "100GbE", "1e11", "1.0e+11", "0.1T", "100000M", "100_000_000_000"} {
		if got, err := ParseBandwidth(text); got != 1e11 || err != nil {
			t.Errorf("%q: got %v, %v", text, got, err)
		}
	}
	for _, text := range []string{"", "G", "-1G", "100GB", "100 MB/s", "1,5G", "NaN", "1e999", "10X"} {
		if got, err := ParseBandwidth(text); err == nil {
			t.Errorf("%q: got %v", text, got)
		}
	}
}

func BenchmarkParseTunnels(b *testing.B) {
	text := []byte("tunnels:\n")
	for i := range 10_000 {
		text = fmt.Appendf(text, "  - name: t%d\n    color: %d\n    ingresses: [A]\n    egresses: [H]\n    slack: 10%%\n    bandwidth: 1G\n", i, i+1)
	}
	for b.Loop() {
		tunnels(b, string(text))
	}
}
