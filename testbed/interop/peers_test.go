//go:build soak

package interop

import (
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/mpte-sr/gobgp-mpte/internal/bgptest"
	"github.com/mpte-sr/gobgp-mpte/internal/must"
	"github.com/mpte-sr/gobgp-mpte/internal/shareddata"
	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/nlri"
)

var linkState = bgptest.Open{Families: []nlri.Family{nlri.LinkState}, Graceful: true}

// exampleGobgpdFile returns the shipped gobgpd file, moved to a free port.
func exampleGobgpdFile(t *testing.T) (text string, addr netip.AddrPort) {
	data, err := os.ReadFile(filepath.Join(shareddata.ModuleRoot(t), "examples", "gobgpd.toml"))
	must.Do(t, err)
	addr = bgptest.FreeAddr(t, "127.0.0.1")
	return strings.Replace(string(data), "1790", fmt.Sprint(addr.Port()), 1), addr
}

// learnsFeed sends a real feed, and waits for the controller's API to show it.
func learnsFeed(t *testing.T, bgp, api netip.AddrPort) *bgptest.Peer {
	peer := bgptest.Dial(t, "127.0.0.2", bgp, bgptest.Open{Families: []nlri.Family{nlri.LinkState, nlri.SRPolicy4}, Graceful: true})
	peer.Send(bgptest.Capture(t, "feed-ospf-sr-multiarea.hex")...)
	peer.EndOfRIB(nlri.LinkState, nlri.SRPolicy4)
	awaitOutput(t, "192.168.0.7", ours(t), "get", "topology", "--api", api.String())
	return peer
}

func TestGobgpdFileAndStockCLI(t *testing.T) {
	t.Parallel()
	text, bgp := exampleGobgpdFile(t)
	dir, api, grpc := t.TempDir(), bgptest.FreeAddr(t, "127.0.0.1"), bgptest.FreeAddr(t, "127.0.0.1")
	write(t, filepath.Join(dir, "gobgpd.toml"), text)
	config := write(t, filepath.Join(dir, "controller.yaml"), fmt.Sprintf("gobgpd: gobgpd.toml\ngobgp-api: {listen: %s}\napi: %s\n", grpc, api))
	controller := launch(t, nil, ours(t), "controller", "--config", config, "--log-format", "json")
	peer := learnsFeed(t, bgp, api)
	cli, port := stock(t, "v4", "gobgp"), fmt.Sprint(grpc.Port())
	awaitOutput(t, "Establ", cli, "-p", port, "neighbor")
	awaitOutput(t, "192.168.0.7", cli, "-p", port, "global", "rib", "-a", "ls")

	write(t, filepath.Join(dir, "gobgpd.toml"), text+"[[neighbors]]\nconfig = {neighbor-address = \"127.0.0.3\", peer-as = 65000}\ntransport.config = {passive-mode = true}\n")
	must.Do(t, controller.Process.Signal(syscall.SIGHUP))
	bgptest.Dial(t, "127.0.0.3", bgp, bgptest.Open{Families: []nlri.Family{nlri.IPv4Unicast}})
	if peer.State().Closed {
		t.Error("the reload reset an unchanged neighbour")
	}
	must.Do(t, controller.Process.Signal(syscall.SIGTERM))
	must.Do(t, controller.Wait())
	if peer.Await(t, "the close", func(s bgptest.State) bool { return s.Closed }).Notified {
		t.Error("the stop sent a NOTIFICATION, which ends graceful restart")
	}
}

func TestControllerRunsOnGobgpdFileAlone(t *testing.T) {
	t.Parallel()
	text, bgp := exampleGobgpdFile(t)
	api := bgptest.FreeAddr(t, "127.0.0.1")
	launch(t, nil, ours(t), "controller", "--config", write(t, filepath.Join(t.TempDir(), "gobgpd.conf"), text), "--api", api.String())
	learnsFeed(t, bgp, api)
}

func TestBadReloadChangesNothing(t *testing.T) {
	t.Parallel()
	bgp, api := bgptest.FreeAddr(t, "127.0.0.1"), bgptest.FreeAddr(t, "127.0.0.1")
	text := fmt.Sprintf("asn: 65000\nrouter-id: 192.0.2.100\nlisten: %s\napi: %s\nneighbors:\n  - {address: 127.0.0.2, passive: true}\n", bgp, api)
	config := write(t, filepath.Join(t.TempDir(), "controller.yaml"), text)
	controller := launch(t, nil, ours(t), "controller", "--config", config)
	peer := learnsFeed(t, bgp, api)
	write(t, config, text+"  - {addr: 127.0.0.3}\n")
	must.Do(t, controller.Process.Signal(syscall.SIGHUP))
	controller.awaitLog(t, "controller.yaml:7")
	write(t, config, text+"  - {address: 127.0.0.3, passive: true}\n")
	must.Do(t, controller.Process.Signal(syscall.SIGHUP))
	bgptest.Dial(t, "127.0.0.3", bgp, linkState)
	if peer.State().Closed {
		t.Error("a reload reset an unchanged neighbour")
	}
}

func TestExaBGP(t *testing.T) {
	t.Parallel()
	exabgp, err := exec.LookPath("exabgp")
	if err != nil {
		if exabgp, err = exec.LookPath("/usr/sbin/exabgp"); err != nil {
			shareddata.Missing(t, "exabgp")
		}
	}
	me, err := user.Current()
	must.Do(t, err)
	dir, rr := t.TempDir(), bgptest.FreeAddr(t, "127.0.0.1")
	launch(t, nil, ours(t), "reflector", "--config", write(t, filepath.Join(dir, "rr.yaml"), fmt.Sprintf(`
asn: 65000
router-id: 192.0.2.200
listen: %s
neighbors:
  - {address: 127.0.0.2, passive: true}
  - {address: 127.0.0.3, passive: true, asn: 4200000001}
`, rr)))
	received := filepath.Join(dir, "received")
	recorder := write(t, filepath.Join(dir, "record.sh"), "while read -r line; do printf '%s\\n' \"$line\" >> "+received+"; done\n")
	exa := launch(t, []string{"exabgp_daemon_user=" + me.Username, "exabgp_api_cli=false"}, exabgp, write(t, filepath.Join(dir, "exabgp.conf"), fmt.Sprintf(`
process record {
	run /bin/sh %s;
	encoder json;
}
neighbor 127.0.0.1 {
	router-id 192.0.2.3;
	local-address 127.0.0.3;
	local-as 4200000001;
	peer-as 65000;
	connect %d;
	family {
		ipv4 unicast;
		bgp-ls bgp-ls;
	}
	static {
		route 198.51.100.0/24 next-hop 192.0.2.3;
	}
	api {
		processes [ record ];
		receive {
			parsed;
			update;
		}
	}
}
`, recorder, rr.Port())))
	router := bgptest.Dial(t, "127.0.0.2", rr, bgptest.Open{Families: []nlri.Family{nlri.LinkState, nlri.IPv4Unicast}})
	router.AwaitRoutes(t, nlri.EncodeUnicast(netip.MustParsePrefix("198.51.100.0/24"), netip.MustParseAddr("192.0.2.3")))
	router.Advertise(bgptest.Report("192.0.2.1", 1), bgptest.Node(7, 0))
	awaitOutput(t, "10.0.0.7", "cat", received)
	if log := exa.log(); strings.Contains(log, "peer reset") && strings.Contains(log, "notification") {
		t.Error("ExaBGP reset the session")
	}
}

func TestEmbeddingExamples(t *testing.T) {
	for _, example := range []string{"embed-v4", "embed-v3"} {
		t.Run(example, func(t *testing.T) {
			t.Parallel()
			text, bgp := exampleGobgpdFile(t)
			dir, api := t.TempDir(), bgptest.FreeAddr(t, "127.0.0.1")
			overlay := write(t, filepath.Join(dir, "overlay.yaml"), "defaults: {confirm: timer, msd: 10}")
			host := launch(t, nil, buildOutside(t, example), "-api", api.String(), "-network", overlay, write(t, filepath.Join(dir, "gobgpd.toml"), text))
			peer := learnsFeed(t, bgp, api)
			tunnels := write(t, filepath.Join(dir, "tunnels.yaml"), "tunnels: [{name: t, color: 50, ingresses: [192.168.0.3], egresses: [192.168.0.4]}]")
			awaitOutput(t, "192.168.0.3", ours(t), "apply", "-f", tunnels, "-o", "json", "--api", api.String())
			for _, r := range peer.Await(t, "the policy", func(s bgptest.State) bool { return len(s.Routes) > 0 }).Routes {
				path, _, err := nlri.DecodePolicy(r, netip.MustParseAddr("192.168.0.3"), mpte.Originator{})
				if got := fmt.Sprint(path.Color, path.Lists, err); got != "50 [{1 [24002]}] <nil>" {
					t.Errorf("the policy is %s, not the capture's Adj-SID", got)
				}
			}
			must.Do(t, host.Process.Signal(os.Interrupt))
			must.Do(t, host.Wait())
		})
	}
}

// buildOutside builds an example in a module of its own, where no internal package is in reach.
func buildOutside(t *testing.T, example string) string {
	root, dir := shareddata.ModuleRoot(t), t.TempDir()
	must.Do(t, os.CopyFS(dir, os.DirFS(filepath.Join(root, "examples", example))))
	for _, args := range [][]string{{"mod", "init", "example.org/host"}, {"work", "init", ".", root}, {"build", "-ldflags=-s -w", "-o", "host", "."}} {
		cmd := exec.Command("go", args...)
		cmd.Dir, cmd.Env = dir, append(os.Environ(), "GOFLAGS=")
		if out, err := cmd.CombinedOutput(); err != nil {
			t.Fatalf("go %s: %v\n%s", args, err, out)
		}
	}
	return filepath.Join(dir, "host")
}
