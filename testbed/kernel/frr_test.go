//go:build linux && kernel

package kernel

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/mpte-sr/gobgp-mpte/internal/agentstatus"
	"github.com/mpte-sr/gobgp-mpte/internal/must"
	"github.com/mpte-sr/gobgp-mpte/internal/netnstest"
	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/testbed/clab"
	"github.com/mpte-sr/gobgp-mpte/testbed/clab/clabtest"
)

// TestFRR gives neither the agents nor the controller a network file.
func TestFRR(t *testing.T) {
	dag := clabtest.Split{"A": {"B": 3, "C": 1}, "B": {"C": 1, "D": 2}, "C": {"D": 1}}
	intent := tunnel{mpte.MPLS, 50, "D"}
	l := newLab(t, `
nodes: [{name: A}, {name: B}, {name: C}, {name: D}]
links: [{from: A, to: B}, {from: A, to: C}, {from: B, to: C}, {from: B, to: D}, {from: C, to: D, metric: 5}]
`, "tunnels:\n"+intent.entry(dag))
	write(t, "/etc/passwd", "root:x:0:0::/:/bin/false\nfrr:x:0:0::/:/bin/false\n")
	write(t, "/etc/group", "root:x:0:\nfrr:x:0:frr\nfrrvty:x:0:frr\n")
	write(t, "/var/tmp/frr/.keep", "")
	write(t, "/var/run/frr/.keep", "")
	write(t, filepath.Join(clab.ConfigDir, "overlay.yaml"), "defaults: {profile: linux}\n")
	service := l.Services["mpls"]
	for _, r := range l.Routers {
		config, err := os.ReadFile(r.Config())
		must.Do(t, err)
		write(t, r.Config(), strings.NewReplacer(
			"network: network.yaml\n", "", "node: "+r.Name+"\n", "",
			"igp: builtin", "igp: frr\nfrr: {socket: /run/frr/"+r.Name+"/isisd.vty}").Replace(string(config)))
	}
	l.startAll()
	l.wire()
	for _, r := range l.Routers {
		l.startFRR(r)
	}
	l.awaitTopology(t, 5)
	l.apply(t, intent.entry(dag))
	path := clabtest.NewPath(t, l.Lab, l.spaces, "A", "D")
	path.WantSplit(t, service, flows, dag)
	l.awaitStatus(t, "A", func(s agentstatus.Status) bool {
		return len(s.Sessions) == 2 && s.Sessions[0].State == "up" && s.Sessions[1].State == "up"
	})
	l.awaitPing(t, "mpls")

	// The shortest path from A to D is by C, and then by B.
	l.apply(t, "  - {name: mpls, color: 50, ingresses: [A], egresses: [D]}\n")
	path.AwaitHops(t, service, clabtest.Split{"A": {"C": 1}, "C": {"D": 1}})
	controller := l.processes[l.Controllers[0]]
	kill(controller)
	l.setLink("A-C", "C", "down")
	path.AwaitHops(t, service, clabtest.Split{"A": {"B": 1}, "B": {"D": 1}})
	l.start(l.Controllers[0])
	l.awaitTopology(t, 4)
	l.must(t, "", "delete", "--wait", "mpls")
	l.awaitClean(t)
}

// startFRR gives each router its own SRGB, so that a label that is not swapped goes astray.
func (l *lab) startFRR(r *clab.Router) {
	index := int(r.Node.SID.Index)
	var isis strings.Builder
	fmt.Fprintf(&isis, "hostname %s\ninterface lo\n ip router isis core\n isis passive\n", r.Name)
	for _, link := range l.Network.LinksFrom(r.Node.Name) {
		l.spaces[&r.Container].Sysctl("net.mpls.conf." + r.Ports[link.Name] + ".input=1")
		fmt.Fprintf(&isis, "interface %s\n ip router isis core\n isis hello-interval 1\n isis hello-multiplier 60\n isis metric %d\n", r.Ports[link.Name], link.Metric)
		if link.Name != "B-C" { // which stays a LAN
			isis.WriteString(" isis network point-to-point\n")
		}
	}
	fmt.Fprintf(&isis, `router isis core
 net 49.0001.0000.0000.%04d.00
 is-type level-2-only
 lsp-gen-interval 1
 segment-routing on
 segment-routing global-block %d %d
 segment-routing node-msd 8
 segment-routing prefix %s/32 index %[1]d
`, index, 16000+1000*index, 16999+1000*index, r.Node.RouterID)
	dir := "/run/frr/" + r.Name
	write(l.t, dir+"/zebra.conf", fmt.Sprintf("hostname %s\nip router-id %s\n", r.Name, r.Node.RouterID))
	write(l.t, dir+"/isisd.conf", isis.String())
	for _, daemon := range []string{"zebra", "isisd"} {
		l.spawn(&r.Container, "/usr/lib/frr/"+daemon, "--config_file", dir+"/"+daemon+".conf", "--pid_file", dir+"/"+daemon+".pid",
			"--socket", dir+"/zserv.api", "--vty_socket", dir, "--vty_port", "0", "--log", "stdout", "--log-level", "warnings")
		netnstest.Await(l.t, func() error {
			_, err := os.Stat(dir + "/" + daemon + ".vty")
			return err
		})
	}
}
