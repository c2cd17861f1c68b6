//go:build browser

package browser

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/mpte-sr/gobgp-mpte/internal/files"
	"github.com/mpte-sr/gobgp-mpte/internal/shareddata"
	"github.com/mpte-sr/gobgp-mpte/mpte"
)

// readableNames fails if two names on the map overlap, and returns how many there are.
func (b *tab) readableNames() int {
	b.Helper()
	boxes := evaluate[[]struct{ Left, Right, Top, Bottom float64 }](b, "[...document.querySelectorAll('.map .name')].map((e) => e.getBoundingClientRect().toJSON())")
	for i, p := range boxes {
		for _, q := range boxes[:i] {
			if min(p.Right, q.Right)-max(p.Left, q.Left) > 1 && min(p.Bottom, q.Bottom)-max(p.Top, q.Top) > 1 {
				b.Fatalf("names overlap at %v and %v", p, q)
			}
		}
	}
	return len(boxes)
}

// carrier is 30 sites in a mesh of 6 by 5, each with two core routers and eight edge routers.
func carrier(t *testing.T) *mpte.Topology {
	var nodes, links strings.Builder
	link := func(from, to, bandwidth string) {
		fmt.Fprintf(&links, "{from: %s, to: %s, bandwidth: %s},", from, to, bandwidth)
	}
	core := func(site, plane int) string { return fmt.Sprintf("s%d-p%d", site, plane) }
	for site := range 30 {
		for plane := range 2 {
			fmt.Fprintf(&nodes, "{name: %s},", core(site, plane))
			if site%6 > 0 {
				link(core(site-1, plane), core(site, plane), "100G")
			}
			if site >= 6 {
				link(core(site-6, plane), core(site, plane), "100G")
			}
		}
		for i := range 8 {
			edge := fmt.Sprintf("s%d-pe%d", site, i)
			fmt.Fprintf(&nodes, "{name: %s},", edge)
			link(edge, core(site, 0), "40G")
			link(edge, core(site, 1), "40G")
		}
	}
	return parseNetwork(t, fmt.Sprintf("{nodes: [%s], links: [%s]}", &nodes, &links))
}

func TestThreeHundredNodesAndTenThousandTunnels(t *testing.T) {
	c, _ := startFed(t, carrier(t), byTimer(t))
	random := rand.New(rand.NewPCG(1, 2))
	tunnels := make([]mpte.Tunnel, 10_000)
	for i := range tunnels {
		from := random.IntN(30)
		to := (from + 1 + random.IntN(29)) % 30
		if i >= 300 {
			to = (from + 6) % 30
		}
		tunnels[i] = mpte.Tunnel{
			Name: mpte.TunnelName(fmt.Sprintf("t%04d", i)), Color: mpte.Color(1 + i), Bandwidth: 1e8,
			Ingresses: []mpte.NodeRef{mpte.NodeRef(fmt.Sprintf("s%d-pe%d", from, i%8))},
			Egresses:  []mpte.NodeRef{mpte.NodeRef(fmt.Sprintf("s%d-pe%d", to, i/8%8))},
		}
	}
	check(t, c.Apply(t.Context(), tunnels...))

	b := open(t, pageOf(c))
	b.count(".map .node", 300)
	b.see("#filters", "^10,000 assumed$")
	if named := b.readableNames(); named < 100 {
		t.Errorf("only %d nodes are named", named)
	}
	b.shoot("300-nodes")
	for range 4 {
		b.click("[aria-label='Zoom in']")
	}
	b.settle()
	if shown, named := len(b.texts(".map .node")), b.readableNames(); shown > 60 || named < shown*9/10 {
		t.Errorf("zoomed in, %d nodes are shown and %d named", shown, named)
	}
	b.shoot("300-nodes-zoomed")

	b.count("#tunnels a", 50)
	b.click("[data-page=next]")
	b.see("#pager", "51–100 of 10,000")
	b.see("#tunnels b", "^t0050\n")
	b.click("[data-page=back]")
	b.see("#tunnels b", "^t0000\n")
	b.write("#search", "T999")
	b.see("#tunnels b", `^(t999\d\n?){10}$`)
	b.write("#search", "t0001")
	b.see("#tunnels b", "^t0001$")
	b.click("#tunnels a")
	b.see(".box.egress", string(tunnels[1].Egresses[0]))
	b.shoot("300-nodes-tunnel")
}

func TestRealNetworks(t *testing.T) {
	for _, name := range []string{"zoo/Cogentco", "defo/rf1239_real_hard"} {
		t.Run(strings.Split(name, "/")[0], func(t *testing.T) {
			network, err := files.LoadNetwork(shareddata.Path(t, "data/topologies/repetita/"+name+".graph"))
			check(t, err)
			c, _ := startFed(t, network, byTimer(t))
			nodes := network.Nodes()
			first, last := nodes[0].Name, nodes[len(nodes)-1].Name
			apply(t, c, fmt.Sprintf("tunnels: [{name: across, color: 1, ingresses: %q, egresses: %q, slack: 30%%, bandwidth: 500M}]", first, last))
			b := open(t, pageOf(c))
			b.count(".map .node", len(nodes))
			b.readableNames()
			b.shoot(strings.ReplaceAll(name, "/", "-"))
			b.click("#tunnels a")
			b.see("h1", "across assumed")
			b.count(".box.ingress", 1)
			b.shoot(strings.ReplaceAll(name, "/", "-") + "-tunnel")

			b.click("nav [data-view=network]")
			b.write("#view input", string(last)+"\n")
			b.count(".map .name.chosen", 1)
		})
	}
}
