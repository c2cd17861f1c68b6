//go:build linux && clab

package clab_test

import (
	"encoding/json"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/mpte-sr/gobgp-mpte/internal/must"
	"github.com/mpte-sr/gobgp-mpte/internal/netnstest"
	"github.com/mpte-sr/gobgp-mpte/internal/shareddata"
	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/testbed/clab"
	"github.com/mpte-sr/gobgp-mpte/testbed/clab/clabtest"
)

// deploy brings up a ready lab under a name of its own, and returns its namespaces.
func deploy(t *testing.T, ready string) (*clab.Lab, map[*clab.Container]*netnstest.Namespace) {
	containerlab := os.Getenv("CONTAINERLAB")
	if containerlab == "" {
		shareddata.Missing(t, "CONTAINERLAB, which make test-clab sets,")
	}
	options := readyLab(t, ready)
	options.Name, options.Image = fmt.Sprint("mpte-test-", os.Getpid()), os.Getenv("MPTE_IMAGE")
	options.Management = netip.MustParsePrefix("172.29.240.0/24")
	lab, err := clab.New(options)
	must.Do(t, err)
	dir := t.TempDir()
	must.Do(t, lab.Write(dir))
	topology := filepath.Join(dir, lab.TopologyFile())
	t.Cleanup(func() {
		if left := run(t, "docker", "ps", "--all", "--quiet", "--filter", "name=clab-"+lab.Name); left != "" {
			t.Errorf("containers outlive the lab: %s", left)
		}
	})
	run(t, containerlab, "validate", "--topo", topology)
	if _, err = output(containerlab, "deploy", "--topo", topology); err != nil && strings.Contains(err.Error(), "/proc/modules") {
		t.Logf("CONTAINERLAB CANNOT DEPLOY on a kernel without loadable modules, so its files run on plain Docker: %v", err)
		deployOnDocker(t, topology)
	} else {
		t.Cleanup(func() { run(t, containerlab, "destroy", "--cleanup", "--topo", topology) })
		must.Do(t, err)
	}
	spaces := map[*clab.Container]*netnstest.Namespace{}
	for _, c := range lab.Containers() {
		spaces[c] = netnstest.OfProcess(t, pidOf(t, lab.DockerName(c)))
		t.Cleanup(func() {
			if t.Failed() {
				t.Logf("%s:\n%s", c.Name, run(t, "docker", "logs", "--tail", "15", lab.DockerName(c)))
			}
		})
	}
	netnstest.Await(t, func() error {
		_, err := output("docker", "exec", lab.DockerName(lab.Controllers[0]), "mpte", "apply", "--wait", "-f", clab.ConfigDir+"/tunnels.yaml")
		return err
	})
	return lab, spaces
}

func TestDeployAppendixA(t *testing.T) {
	lab, spaces := deploy(t, "appendix-a")
	drawn := clabtest.Split{
		"A": {"B": 1, "C": 1, "D": 1}, "B": {"E": 1}, "C": {"B": 1, "D": 1, "F": 1, "G": 1}, "D": {"F": 1, "G": 1},
		"E": {"H": 1}, "F": {"H": 1}, "G": {"H": 1},
	}
	service := lab.Services["as-drawn"]
	path := clabtest.NewPath(t, lab, spaces, "A", "H")
	path.WantSplit(t, service, 20_000, drawn)

	host := lab.DockerName(lab.Router("A").Host)
	for _, prefix := range service {
		target := netnstest.Nth(prefix, 1).String()
		run(t, "docker", "exec", host, "ping", "-c", "1", "-w", "30", "-s", "1400", target)
		t.Log(run(t, "docker", "exec", host, "sh", "-ec", "iperf3 -n 20M -P 4 -c "+target+" >/tmp/out; tail -n 3 /tmp/out"))
	}

	t.Log(run(t, "docker", "exec", lab.DockerName(lab.Controllers[0]), "mpte", "ping", "as-drawn", "--timeout", "10s"))

	run(t, "docker", "exec", lab.DockerName(&lab.Router("F").Container), "ip", "link", "set", lab.Router("F").Ports["C-F"], "down")
	delete(drawn["C"], "F")
	path.WantSplit(t, service, 20_000, drawn)

	a := lab.Router("A")
	t.Log(run(t, "docker", "exec", lab.DockerName(&a.Container), "mpte", "agent", "status", "--config", a.Config()))
}

// TestDeployRedundant loses one server of each kind, the leading controller among them.
func TestDeployRedundant(t *testing.T) {
	lab, spaces := deploy(t, "redundant")
	service, path := lab.Services["a-to-d"], clabtest.NewPath(t, lab, spaces, "A", "D")
	split := clabtest.Split{"A": {"B": 3, "C": 1}, "B": {"D": 1}, "C": {"D": 1}}
	path.WantSplit(t, service, 8000, split)

	// Each controller takes any call, so one of these is passed on to the other.
	for _, c := range lab.Controllers {
		run(t, "docker", "exec", lab.DockerName(c), "mpte", "reoptimize", "a-to-d")
	}
	leader := leaderOf(t, lab)
	path.WantNoLoss(t, service, func() {
		run(t, "docker", "kill", lab.DockerName(lab.Controllers[leader]), lab.DockerName(lab.Reflectors[0]), lab.DockerName(lab.Etcd[0]))
		netnstest.Await(t, func() error {
			_, err := output("docker", "exec", lab.DockerName(lab.Controllers[1-leader]), "sh", "-c",
				`echo 'tunnels: [{name: a-to-d, color: 50, ingresses: [A], egresses: [D], balance: equal}]' | mpte apply --wait -f -`)
			return err
		})
	})
	split["A"]["B"] = 1
	path.WantSplit(t, service, 8000, split)
}

// leaderOf returns the position of the leading controller.
func leaderOf(t *testing.T, lab *clab.Lab) int {
	var peers struct {
		Controllers []struct {
			RouterID netip.Addr
			Role     string
		}
	}
	out := run(t, "docker", "exec", lab.DockerName(lab.Controllers[0]), "mpte", "get", "peers", "-o", "json")
	must.Do(t, json.Unmarshal([]byte(out), &peers))
	for _, c := range peers.Controllers {
		if c.Role == "leader" {
			return slices.IndexFunc(lab.Controllers, func(ours *clab.Container) bool { return ours.Management == c.RouterID })
		}
	}
	t.Fatalf("no controller leads: %s", out)
	return 0
}

func TestDeployTwoAreas(t *testing.T) {
	lab, spaces := deploy(t, "two-areas")
	for tunnel, ingress := range map[mpte.TunnelName]mpte.NodeID{"pe1": "PE1", "pe2": "PE2"} {
		t.Run(string(tunnel), func(t *testing.T) {
			split := clabtest.Split{ingress: {"ABR1": 1}, "ABR1": {"P1": 3, "P2": 1}, "P1": {"PE3": 1}, "P2": {"PE3": 1}}
			clabtest.NewPath(t, lab, spaces, ingress, "PE3").WantSplit(t, lab.Services[tunnel], 8000, split)
		})
	}
}
