//go:build browser

package browser

import (
	"errors"
	"fmt"
	"net/netip"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	"github.com/mpte-sr/gobgp-mpte/internal/etcdtest"
	"github.com/mpte-sr/gobgp-mpte/internal/files"
	"github.com/mpte-sr/gobgp-mpte/internal/guard/guardtest"
	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/mpte/rollout"
	"github.com/mpte-sr/gobgp-mpte/server"
	"github.com/mpte-sr/gobgp-mpte/testbed/lab"
)

const europe = `
nodes: [{name: London}, {name: Paris}, {name: Amsterdam}, {name: Frankfurt}, {name: Zürich}, {name: Milan},
        {name: Prague}, {name: Vienna}, {name: Madrid}, {name: Hamburg}, {name: Warsaw}]
links:
  - {from: London, to: Amsterdam, bandwidth: 300G}
  - {from: London, to: Paris, bandwidth: 100G}
  - {from: Amsterdam, to: Frankfurt, bandwidth: 200G}
  - {from: Amsterdam, to: Hamburg, bandwidth: 100G}
  - {from: Paris, to: Frankfurt, bandwidth: 100G}
  - {from: Paris, to: Zürich, bandwidth: 100G}
  - {from: Paris, to: Madrid, bandwidth: 100G}
  - {from: Madrid, to: Milan, bandwidth: 100G, metric: 30}
  - {from: Frankfurt, to: Vienna, bandwidth: 200G, metric: 20}
  - {from: Frankfurt, to: Prague, bandwidth: 100G}
  - {from: Hamburg, to: Prague, bandwidth: 100G}
  - {from: Hamburg, to: Warsaw, bandwidth: 100G}
  - {from: Warsaw, to: Prague, bandwidth: 100G}
  - {from: Prague, to: Vienna, bandwidth: 200G}
  - {from: Zürich, to: Milan, bandwidth: 100G}
  - {from: Milan, to: Vienna, bandwidth: 100G}
`

const (
	drawn = `tunnels: [{name: london-vienna, color: 50, ingresses: London, egresses: Vienna, bandwidth: 120G, dag: {
  London: {Amsterdam: 3, Paris: 1}, Amsterdam: {Frankfurt: 2, Hamburg: 1}, Paris: {Frankfurt: 1},
  Frankfurt: {Vienna: 1}, Hamburg: {Prague: 1}, Prague: {Vienna: 1}}}]`
	others = `tunnels:
  - {name: madrid-warsaw, color: 60, ingresses: Madrid, egresses: Warsaw, bandwidth: 45G, slack: 25%}
  - {name: milan-amsterdam, color: 61, ingresses: Milan, egresses: Amsterdam, bandwidth: 60G}
  - {name: to-frankfurt, color: 62, ingresses: [Hamburg, Zürich], egresses: Frankfurt, bandwidth: 20G}`
)

func longHold(c *server.ControllerConfig) { c.Rollout.Hold = 10 * time.Minute }

func TestLivePicture(t *testing.T) {
	l := startLab(t, nil)
	b := open(t, pageOf(l.Controller))
	b.count(".map .node", 11)
	b.count(".map .link.idle", 32)
	b.see("#tunnels", "No tunnels yet")

	apply(t, l.Controller, drawn)
	b.see("#tunnels a", "^london-vienna up London → Vienna colour 50$")
	b.see(".figure", "1 tunnels up\n11 nodes up\n16 links up\n45% busiest link")
	b.see("tr[title=Frankfurt-Vienna]", "Frankfurt Vienna 20 90G / 200G 45%")
	b.count(".map .link.load0", 8)
	apply(t, l.Controller, others)
	b.see("#filters", "^4 up$")
	b.shoot("network")

	b.click(`#tunnels a[href$=london-vienna]`)
	b.see(".box", "Amsterdam up\nFrankfurt transit\nHamburg transit\nLondon up\nParis transit\nPrague transit\nVienna egress")
	b.see(".label[data-link=London-Amsterdam]", "^w3 · 75%$")
	b.see(".label[data-link=Amsterdam-Hamburg]", "^w1 · 25%$")
	b.see(".label[data-link=Frankfurt-Vienna]", "^75%$")
	b.see("tr", `London ingress v0 up \d+ 3 75% \d+ \d+ \w+ \S+, BSID Amsterdam`)
	b.shoot("tunnel")

	check(t, l.SetLink("Hamburg-Prague", lab.LinkDown))
	b.see("h1", "london-vienna degraded")
	b.see(".label[data-link=Amsterdam-Frankfurt]", "75%$")
	b.count(".map .link.lost", 2)
	b.shoot("link-down")

	b.click("nav [data-view=events]")
	b.write("#view input", "pruned london")
	b.see("tbody tr", `^(\S+ pruned london-vienna .*\n?)+$`)

	b.click("nav [data-view=network]")
	b.see(".figure", "15 / 16 links up")
	b.click(".map circle[data-node=Madrid]")
	b.see("h1", "^Madrid up$")
	b.see("#tunnels b", "^madrid-warsaw$")
	b.shoot("node")
}

func TestMakeBeforeBreak(t *testing.T) {
	l := startLab(t, longHold)
	apply(t, l.Controller, others)
	apply(t, l.Controller, `tunnels: [{name: london-vienna, color: 50, ingresses: London, egresses: Vienna, bandwidth: 120G, dag: {
  London: {Amsterdam: 1}, Amsterdam: {Frankfurt: 1, Hamburg: 1}, Frankfurt: {Vienna: 1, Prague: 1}, Hamburg: {Prague: 1}, Prague: {Vienna: 1}}}]`)
	b := open(t, pageOf(l.Controller)+"#/tunnel/london-vienna")
	b.see("h1", "london-vienna up")
	b.count(".pane", 1)

	// Frankfurt and Prague swap places, so a mixture of the versions would loop.
	apply(t, l.Controller, `tunnels: [{name: london-vienna, color: 50, ingresses: London, egresses: Vienna, bandwidth: 120G, dag: {
  London: {Amsterdam: 3, Paris: 1}, Amsterdam: {Frankfurt: 1, Hamburg: 2}, Paris: {Frankfurt: 1},
  Hamburg: {Prague: 1}, Prague: {Frankfurt: 1, Vienna: 3}, Frankfurt: {Vienna: 1}}}]`)
	b.see(".pane h3", "^Version 0 colour \\d+ no new traffic.*\nVersion 1 colour \\d+ the ingress sends into it$")
	b.see(".pane:first-child .box[data-node=Frankfurt]", "retiring")
	b.see(".pane:first-child .label[data-link=Frankfurt-Prague]", "^w1$")
	b.see(".pane:last-child .box[data-node=Prague]", "up")
	b.see(".pane:last-child .label[data-link=Frankfurt-Prague]", "^w1 · 13%$")
	b.see(".notice", "Waiting for .*hold")
	b.do(chromedp.EmulateViewport(1440, 1030))
	b.shoot("make-before-break")
}

func TestJunctionsThatHaveNotConfirmed(t *testing.T) {
	c, _ := startFed(t, parseNetwork(t, europe), func(c *server.ControllerConfig) { c.Rollout.Timeout = time.Hour })
	apply(t, c, drawn)
	b := open(t, pageOf(c)+"#/tunnel/london-vienna")
	b.see(".box", "(?s)Amsterdam installing.*London planned")
	b.count(".edge.planned[data-link=London-Amsterdam]", 1)
	b.see(".notice", "Waiting for junction at Amsterdam")
}

func TestANewVersionCarriesNothingUntilTheIngressSwitches(t *testing.T) {
	c, _ := startFed(t, parseNetwork(t, europe), func(c *server.ControllerConfig) {
		overlay, err := files.ParseOverlay("overlay", []byte("{defaults: {confirm: timer}, nodes: [{name: Warsaw, confirm: report}]}"))
		check(t, err)
		c.Overlay, c.Rollout.Timeout = overlay, time.Hour
	})
	const start = "tunnels: [{name: t, color: 1, ingresses: London, egresses: Vienna, junctions: all, dag: {London: {Amsterdam: 1}, "
	apply(t, c, start+"Amsterdam: {Frankfurt: 1}, Frankfurt: {Prague: 1}, Prague: {Vienna: 1}}}]")
	check(t, c.Wait(t.Context(), "t"))
	apply(t, c, start+"Amsterdam: {Hamburg: 1}, Hamburg: {Warsaw: 1}, Warsaw: {Prague: 1}, Prague: {Frankfurt: 1}, Frankfurt: {Vienna: 1}}}]")
	b := open(t, pageOf(c)+"#/tunnel/t")
	b.see(".pane h3", "^Version 0 .* the ingress sends into it\nVersion 1 .* being installed")
	b.see(".pane:last-child .box", "^Amsterdam planned\nFrankfurt assumed\nHamburg planned\nLondon planned\nPrague assumed\nVienna egress\nWarsaw installing$")
	b.see(".pane:first-child .label", `^(w1 · 100%\n?){4}$`)
	b.count(".map .link.path", 4)
	b.shoot("installing")
}

func TestBackupsAndDownLists(t *testing.T) {
	l := startLab(t, nil)
	apply(t, l.Controller, `tunnels: [{name: gold, color: 9, ingresses: London, egresses: Vienna, protect: link, junctions: all, bandwidth: 40G,
  dag: {London: {Paris: 1}, Paris: {Frankfurt: 1}, Frankfurt: {Vienna: 1}}}]`)
	b := open(t, pageOf(l.Controller)+"#/tunnel/gold")
	b.see("h1", "gold up .* link protection")
	b.count("td .backup", 3)
	b.count(".edge.backup", 0)
	b.click("[data-backups]")
	b.count(".edge.backup[data-link=London-Amsterdam]", 1)
	b.shoot("backups")
	b.click("[data-backups]")

	check(t, l.SetLink("Paris-Frankfurt", lab.LinkBlackhole))
	b.see(".box[data-node=Paris]", "repairing")
	b.see(".label[data-link=Paris-Frankfurt]", "^down$")
	b.see("tr", `Paris junction v0 repairing .* down\n1 100% .* backup in use`)
	b.see(".label.repair", "100%")
	b.count(".map .link.lost", 2)
	b.darken()
	b.shoot("repairing")
}

func TestPreview(t *testing.T) {
	l := startLab(t, nil)
	apply(t, l.Controller, drawn)
	b := open(t, pageOf(l.Controller)+"#/tunnel/london-vienna")
	b.see("h1", "london-vienna up")
	b.click("h1 .button")
	b.count("textarea:not(:placeholder-shown)", 1)
	b.click("[data-preview]")
	b.see("#outcome tr", "london-vienna none")

	const computed = "tunnels:\n- {name: london-vienna, colour: 50, ingresses: London, egresses: Vienna, bandwidth: 200G, slack: 10}"
	for wrong, message := range map[string]string{
		strings.Replace(computed, "slack", "slak", 1):   `:2: .*unknown key "slak": did you mean "slack"`,
		strings.Replace(computed, "Vienna", "Viena", 1): `"Viena": did you mean "Vienna"`,
	} {
		b.write("textarea", wrong)
		b.click("[data-preview]")
		b.see("#outcome .notice.bad", message)
	}
	b.write("textarea", computed)
	b.click("[data-preview]")
	b.see("#outcome .figure", `^1 would change\n0 cannot be computed\n45% → \d+% busiest link$`)
	b.see("#outcome h3", "^Now\nAfter$")
	b.count(".pane:first-child .edge[data-link=Milan-Vienna]", 0)
	b.count(".pane:last-child .edge.planned[data-link=Milan-Vienna]", 1)
	b.shoot("preview")
	if s, err := l.Controller.Status(t.Context(), "london-vienna"); err != nil || s.Tunnel.DAG == nil {
		t.Fatalf("the preview changed the tunnel: %v", err)
	}

	apply(t, l.Controller, strings.Replace(drawn, "120G", "100G", 1))
	b.click("[data-apply]")
	b.see("#outcome .notice.bad", "london-vienna.*revision")
	b.click("[data-preview]")
	b.see("#outcome .figure", "38% →")
	b.click("[data-apply]")
	b.see("h1", "london-vienna up .* 200G")
	b.count(".edge.path[data-link=Milan-Vienna]", 1)
}

func TestEveryKindOfTunnel(t *testing.T) {
	c, _ := startFed(t, parseNetwork(t, europe), byTimer(t))
	apply(t, c, `tunnels:
  - {name: core, color: 1, ingresses: Frankfurt, egresses: Vienna}
  - {name: via, color: 2, ingresses: London, egresses: Vienna, via: core}
  - {name: six, color: 3, ingresses: London, egresses: Milan, dataplane: srv6, junctions: all}
  - {name: many, color: 4, ingresses: [London, Paris], egresses: [Prague, Vienna], bandwidth: {London: 3G, Paris: 1G}, slack: 10}
  - {name: shared-1, color: 5, ingresses: London, egresses: Vienna, share: both}
  - {name: shared-2, color: 6, ingresses: Madrid, egresses: Vienna, share: both}`)
	b := open(t, pageOf(c))
	b.see("#filters", "^6 assumed$")
	for _, c := range []struct{ name, selector, want string }{
		{"via", ".box.egress", "^Frankfurt via core$"},
		{"six", "td code", "^(fd00:\\S+\n?)+$"},
		{"many", ".box.ingress", "^London assumed\nParis assumed / assumed$"},
		{"shared-2", ".box.ingress", "^Madrid assumed$"},
	} {
		b.click("#tunnels a[href$=" + c.name + "]")
		b.see("h1", "^"+c.name)
		b.see(c.selector, c.want)
		b.shoot(c.name)
	}
	check(t, c.Delete(t.Context(), "shared-2"))
	b.see(".notice", "has been deleted")

	b.click("nav [data-view=preview]")
	b.write("textarea", "tunnels: [{name: cut, color: 7, ingresses: London, egresses: Vienna, exclude-nodes: [Paris, Amsterdam]}]")
	b.click("[data-preview]")
	b.see("#outcome tr", "cut failed .*exclude-nodes")
	b.count("[data-apply]:disabled", 1)
}

func TestWhoLeads(t *testing.T) {
	etcd := etcdtest.Start(t, 1)[0]
	start := func(id string) (*server.Controller, func()) {
		return startFed(t, parseNetwork(t, europe), func(c *server.ControllerConfig) {
			byTimer(t)(c)
			c.State, c.RouterID = "etcd://"+etcd.Address, netip.MustParseAddr(id)
		})
	}
	leader, stop := start("203.0.113.1")
	apply(t, leader, drawn)
	standby, _ := start("203.0.113.2")
	b := open(t, pageOf(standby))
	b.see("#status", "^203.0.113.2 standby 203.0.113.1 leads live$")
	b.see("#tunnels a", "london-vienna assumed")
	stop()
	b.see("#status", "^203.0.113.2 leader live$")
	b.see("tr", "203.0.113.1 absent")
}

func TestSignIn(t *testing.T) {
	site := guardtest.New(t)
	c, _ := startFed(t, parseNetwork(t, europe), func(c *server.ControllerConfig) {
		c.Access = site.Config
		c.Access.ClientCA, c.Access.Users = "", c.Access.Users[:2]
	})
	b := open(t, "https://"+c.APIAddr().String()+"/#/preview")
	b.count("dialog[open]", 1)
	b.write("#token", "not-the-token\n")
	b.see("#refusal", "refused")
	b.write("#token", site.ReaderToken+"\n")
	b.see("#status", "live Sign out")

	b.write("textarea", "tunnels: [{name: a, color: 1, ingresses: London, egresses: Milan}]")
	b.click("[data-preview]")
	b.see("#outcome tr", "a create")
	b.click("[data-apply]")
	b.see("#outcome .notice.bad", "read-only")
	if _, err := c.Status(t.Context(), "a"); !errors.Is(err, rollout.ErrNotFound) {
		t.Errorf("a reader made a tunnel: %v", err)
	}
	if _, err := chromedp.RunResponse(b.ctx, chromedp.Click(chromedp.CSS("[data-leave]"))); err != nil {
		t.Fatal(err)
	}
	b.count("dialog[open]", 1)
}

func TestControllerRestart(t *testing.T) {
	first, stop := startFed(t, parseNetwork(t, europe), byTimer(t))
	apply(t, first, drawn)
	b := open(t, pageOf(first))
	b.see("#tunnels a", "london-vienna assumed")
	stop()
	b.see("#status", "offline")
	b.see("#alerts", "out of date")

	second, _ := startFed(t, parseNetwork(t, europe), func(c *server.ControllerConfig) { c.API = first.APIAddr().String() })
	apply(t, second, others)
	b.see("#tunnels b", "^madrid-warsaw\nmilan-amsterdam\nto-frankfurt$")
	b.see("#alerts", "^$")
}

func TestNamesFromAPeerStayText(t *testing.T) {
	names := []mpte.NodeID{`<img src=x onerror="document.title='x'">`, `"'></svg><b>#/%zz+&amp;`, "__proto__"}
	network := parseNetwork(t, fmt.Sprintf("{nodes: [{name: %q}, {name: %q}, {name: %q}], links: [{from: %[1]q, to: %[2]q}, {from: %[2]q, to: %[3]q}]}", names[0], names[1], names[2]))
	c, _ := startFed(t, network, byTimer(t))
	check(t, c.Apply(t.Context(), mpte.Tunnel{
		Name: "t", Color: 1, Junctions: mpte.JunctionsAll,
		Ingresses: []mpte.NodeRef{mpte.NodeRef(network.Node(names[0]).RouterID.String())}, Egresses: []mpte.NodeRef{"__proto__"},
	}))
	b := open(t, pageOf(c)+"#/tunnel/t")
	b.count(".box", 3)
	b.see("td a", regexp.QuoteMeta(string(names[0])))
	b.count("#view :is(img, svg b)", 0)
	b.click(".box.junction")
	b.see("h1", "^"+regexp.QuoteMeta(string(names[1]))+" up$")
	b.see("#filters", regexp.QuoteMeta(string(names[1])))
}
