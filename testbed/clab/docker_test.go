//go:build linux && clab

package clab_test

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/goccy/go-yaml"
	"github.com/vishvananda/netlink"

	"github.com/mpte-sr/gobgp-mpte/internal/must"
	"github.com/mpte-sr/gobgp-mpte/internal/netnstest"
)

func output(command ...string) (string, error) {
	cmd := exec.Command(command[0], command[1:]...)
	cmd.Env = append(os.Environ(), "CLAB_VERSION_CHECK=disable")
	out, err := cmd.CombinedOutput()
	if err != nil {
		err = fmt.Errorf("%v: %w\n%s", cmd, err, out)
	}
	return strings.TrimSpace(string(out)), err
}

func run(t *testing.T, command ...string) string {
	t.Helper()
	out, err := output(command...)
	must.Do(t, err)
	return out
}

func pidOf(t *testing.T, container string) int {
	pid, err := strconv.Atoi(run(t, "docker", "inspect", "--format", "{{.State.Pid}}", container))
	must.Do(t, err)
	return pid
}

// topologyFile is the part of containerlab's format that mpte clab writes.
type topologyFile struct {
	Name string
	Mgmt struct {
		Network string
		Subnet  string `yaml:"ipv4-subnet"`
	}
	Topology struct {
		Defaults struct {
			Image string
			Binds []string
			Env   map[string]string
		}
		Nodes map[string]struct {
			Address string `yaml:"mgmt-ipv4"`
			Mode    string `yaml:"network-mode"`
			Cmd     string
			Sysctls map[string]int
			Exec    []string
		}
		Links []struct {
			Endpoints [2]string
			MTU       int
		}
	}
}

// deployOnDocker does with a topology file what containerlab would, in the same order.
// Its containers are not privileged: they get only what the udp data plane needs.
func deployOnDocker(t *testing.T, path string) {
	data, err := os.ReadFile(path)
	must.Do(t, err)
	var f topologyFile
	must.Do(t, yaml.Unmarshal(data, &f))
	container := func(node string) string { return "clab-" + f.Name + "-" + node }
	if _, err := output("docker", "network", "inspect", f.Mgmt.Network); err != nil {
		run(t, "docker", "network", "create", "--subnet", f.Mgmt.Subnet, f.Mgmt.Network)
	}
	t.Cleanup(func() { run(t, "docker", "network", "rm", f.Mgmt.Network) })
	for name, n := range f.Topology.Nodes {
		args := []string{
			"docker", "create", "--cap-add", "NET_ADMIN", "--device", "/dev/net/tun", "--pull", "never", "--name", container(name), "--hostname", name,
		}
		if n.Mode != "" {
			args = append(args, "--network", n.Mode)
		} else {
			args = append(args, "--network", f.Mgmt.Network, "--ip", n.Address)
		}
		for _, bind := range f.Topology.Defaults.Binds {
			args = append(args, "--volume", filepath.Join(filepath.Dir(path), bind))
		}
		for key, value := range f.Topology.Defaults.Env {
			args = append(args, "--env", key+"="+value)
		}
		for key, value := range n.Sysctls {
			args = append(args, "--sysctl", fmt.Sprint(key, "=", value))
		}
		run(t, append(append(args, f.Topology.Defaults.Image), strings.Fields(n.Cmd)...)...)
		t.Cleanup(func() { run(t, "docker", "rm", "--force", container(name)) })
		run(t, "docker", "start", container(name))
	}
	for _, link := range f.Topology.Links {
		var spaces [2]*netnstest.Namespace
		var devices [2]string
		var pid int
		for i, end := range link.Endpoints {
			node, device, _ := strings.Cut(end, ":")
			pid = pidOf(t, container(node))
			spaces[i], devices[i] = netnstest.OfProcess(t, pid), device
		}
		veth := netlink.NewVeth(netlink.NewLinkAttrs())
		veth.Name, veth.MTU, veth.PeerName, veth.PeerNamespace = devices[0], link.MTU, devices[1], netlink.NsPid(pid)
		must.Do(t, spaces[0].Do(func() error { return netlink.LinkAdd(veth) }))
		for i, ns := range spaces {
			must.Do(t, ns.Do(func() error {
				return netlink.LinkSetUp(&netlink.Device{LinkAttrs: netlink.LinkAttrs{Name: devices[i]}})
			}))
		}
	}
	for name, n := range f.Topology.Nodes {
		if len(n.Exec) > 0 {
			run(t, "docker", "exec", container(name), "sh", "-ec", strings.Join(n.Exec, "\n"))
		}
	}
}
