package lab_test

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/mpte-sr/gobgp-mpte/internal/files"
	"github.com/mpte-sr/gobgp-mpte/internal/must"
	"github.com/mpte-sr/gobgp-mpte/internal/shareddata"
	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/mpte/rollout"
	"github.com/mpte-sr/gobgp-mpte/server"
	"github.com/mpte-sr/gobgp-mpte/testbed/lab"
)

func TestAppendixA(t *testing.T) {
	t.Parallel()
	flood := func(c *server.ReflectorConfig) {
		c.Neighbors[0].Families = []string{"ipv4-srpolicy", "ipv6-srpolicy", "ls"}
	}
	for name, reflector := range map[string]func(*server.ReflectorConfig){"constrained": nil, "flooding": flood} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			b := start(t, lab.Options{Network: appendixA(t), TuneReflector: reflector})
			b.apply(asDrawn(t))
			if routes, policies := b.Held(); routes != 6 || policies != 6 {
				t.Errorf("the agents hold %d routes and %d policies, want 6 of each", routes, policies)
			}
			// In 24ths, from the draft's figure: A splits in three, C in four and D in two.
			want := map[mpte.LinkName]float64{
				"A-B": 8, "A-C": 8, "A-D": 8, "B-C": 2, "C-D": 1, "C-D-2": 1, "C-F": 2, "C-G": 2,
				"D-F": 5, "D-G": 5, "B-E": 10, "E-H": 10, "F-H": 7, "G-H": 7,
			}
			links := b.asPlanned("as-drawn").Links
			for _, l := range links {
				if math.Abs(l.Planned-want[l.Name]/24) > 1e-9 || l.Packets == 0 {
					t.Errorf("%+v, want a share of %v/24", l, want[l.Name])
				}
			}
			if len(links) != len(want) {
				t.Errorf("links: %+v", links)
			}
			b.apply(parseTunnels(t, example(t, "appendix-a.tunnels.yaml"))[0])
			if r := b.asPlanned("computed"); r.Between("F", "G")+r.Between("G", "F") > 0 {
				t.Error("packets crossed the excluded link")
			}
			b.removeAll("as-drawn", "computed")
		})
	}
}

// Each junction of a tree has the same labels and weights, so without a salt
// the flows that went left once would go left every time.
func TestJunctionsInARowDoNotPolarise(t *testing.T) {
	t.Parallel()
	var nodes, links, dag []string
	var leaves []mpte.NodeRef
	for i := 1; i < 16; i++ {
		nodes = append(nodes, fmt.Sprintf("{name: n%d}", i))
		if i >= 8 {
			leaves = append(leaves, mpte.NodeRef(fmt.Sprint("n", i)))
			continue
		}
		for side := range 2 {
			links = append(links, fmt.Sprintf("{from: n%d, to: n%d, adj-sids: [%d, 200]}", i, 2*i+side, 100+side))
		}
		dag = append(dag, fmt.Sprintf("n%d: {n%d: 1, n%d: 2}", i, 2*i, 2*i+1))
	}
	b := start(t, lab.Options{Network: parseNetwork(t, fmt.Sprintf("{nodes: [%s], links: [%s]}", strings.Join(nodes, ","), strings.Join(links, ",")))})
	tunnel := parseTunnels(t, "tunnels: [{name: tree, color: 1, ingresses: [n1], egresses: [n8], segments: adjacency, dag: {"+strings.Join(dag, ",")+"}}]")[0]
	tunnel.Egresses = leaves
	b.apply(tunnel)
	if r := b.asPlanned("tree"); math.Abs(float64(r.Egresses["n15"])/5000-8.0/27) > 0.03 || len(r.Egresses) != 8 {
		t.Errorf("egresses: %v", r.Egresses)
	}
}

func TestMakeBeforeBreakLosesNothing(t *testing.T) {
	t.Parallel()
	b := start(t, lab.Options{Network: parseNetwork(t, example(t, "appendix-c.network.yaml"))})
	shapes := slices.Concat(parseTunnels(t, example(t, "appendix-c.before.yaml")), parseTunnels(t, example(t, "appendix-c.after.yaml")))
	b.apply(shapes[0])
	r := b.lossless("z-to-w", func() {
		for change := 1; change <= 20; change++ {
			if status := b.apply(shapes[change%2]); status.Version != rollout.Version(change) {
				t.Errorf("change %d gave version %d", change, status.Version)
			}
		}
	})
	if r.Between("Y", "V") == 0 || r.Between("V", "Y") == 0 {
		t.Errorf("both shapes should have carried packets: %+v", r.Links)
	}
	t.Logf("%d packets in %.1f s", r.Sent, r.Seconds)
	b.removeAll("z-to-w")
}

func TestGEANTWithASlack(t *testing.T) {
	t.Parallel()
	network, err := files.LoadNetwork(shareddata.Path(t, "data/topologies/repetita/zoo/Geant2012.graph"))
	must.Do(t, err)
	b := start(t, lab.Options{Network: network})
	nodes := network.Nodes()
	tunnel := mpte.Tunnel{Name: "across", Color: 1, Ingresses: []mpte.NodeRef{mpte.NodeRef(nodes[0].Name)}, Egresses: []mpte.NodeRef{mpte.NodeRef(nodes[7].Name)}}
	b.apply(tunnel)
	shortest := b.asPlanned("across")
	tunnel.Slack.Percent = 100
	b.lossless("across", func() { b.apply(tunnel) })
	if wide := b.asPlanned("across"); len(wide.Links) <= len(shortest.Links) {
		t.Errorf("%d links carry packets with a slack, and %d without", len(wide.Links), len(shortest.Links))
	}
	b.removeAll("across")
}

func TestSeveralIngressesViaAndShare(t *testing.T) {
	t.Parallel()
	b := start(t, lab.Options{Network: appendixA(t)})
	b.apply(parseTunnels(t, `
tunnels:
  - {name: many, color: 1, ingresses: [A, B], egresses: [F, G, H], slack: 10, bandwidth: {A: 3G, B: 1G}}
  - {name: core, color: 2, ingresses: [C, D], egresses: [H]}
  - {name: edge, color: 3, ingresses: [A], egresses: [H], via: [core], slack: 10}
  - {name: first, color: 4, ingresses: [A], egresses: [H], slack: 5}
  - {name: second, color: 5, ingresses: [B], egresses: [H], slack: 5, share: first}
`)...)
	if r := b.asPlanned("many"); r.Ingresses["A"] != 3750 || r.Ingresses["B"] != 1250 || len(r.Egresses) < 2 {
		t.Errorf("in at %v, out at %v", r.Ingresses, r.Egresses)
	}
	for name, ingress := range map[mpte.TunnelName]mpte.NodeID{"edge": "A", "first": "A", "second": "B"} {
		if r := b.asPlanned(name); r.Ingresses[ingress] != 5000 || r.Egresses["H"] != 5000 {
			t.Errorf("%s: in at %v, out at %v", name, r.Ingresses, r.Egresses)
		}
	}
	b.lossless("edge", func() {
		b.apply(parseTunnels(t, "tunnels: [{name: core, color: 2, ingresses: [C, D], egresses: [H], dag: {C: {D: 1}, D: {G: 1}, G: {H: 1}}}]")...)
	})
	if r := b.asPlanned("edge"); r.Between("G", "H") != 5000 {
		t.Errorf("edge did not follow the shared DAG: %+v", r.Links)
	}
	b.removeAll("many", "edge", "core", "second", "first")
}

func TestWhoChoosesBSIDs(t *testing.T) {
	t.Parallel()
	reserved := mpte.LabelBlock{{First: 15000, Last: 15002}}
	b := start(t, lab.Options{Network: appendixA(t), TuneAgent: func(c *server.AgentConfig) {
		if c.Node == "D" {
			c.UDP.ReservedLabels = reserved
		}
	}})
	for _, mode := range []mpte.BSIDMode{mpte.BSIDGlobal, mpte.BSIDPerNode, mpte.BSIDByNode} {
		tunnel := asDrawn(t)
		tunnel.BSIDs = mode
		labels := map[mpte.Label]bool{}
		for _, p := range b.apply(tunnel).Policies {
			_, taken := reserved.Index(p.BSID.Label)
			if taken && p.Headend.Name == "D" || (p.BSID.Label >= 500_000) != (mode == mpte.BSIDByNode) {
				t.Errorf("%v: %s has BSID %v", mode, p.Headend.Name, p.BSID)
			}
			if p.Role == mpte.RoleJunction {
				labels[p.BSID.Label] = true
			}
		}
		if mode == mpte.BSIDGlobal && len(labels) != 1 {
			t.Errorf("global BSIDs are %v", labels)
		}
		b.asPlanned(tunnel.Name)
		b.removeAll(tunnel.Name)
	}
}

func TestTimerNodesSendNoReports(t *testing.T) {
	t.Parallel()
	network := strings.Replace(example(t, "appendix-a.network.yaml"), "{name: D}", "{name: D, confirm: timer}", 1)
	b := start(t, lab.Options{Network: parseNetwork(t, network)})
	if status := b.apply(asDrawn(t)); status.State != rollout.StateAssumed {
		t.Errorf("the tunnel is %s", status.State)
	}
	b.asPlanned("as-drawn")
	if _, routes, _ := b.Reflected(b.ctx); routes-b.idleRoutes != 6+5 {
		t.Errorf("the reflector has %d policies and reports, want 6 and 5", routes-b.idleRoutes)
	}
	b.removeAll("as-drawn")
}
