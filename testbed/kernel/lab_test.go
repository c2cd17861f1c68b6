//go:build linux && kernel

package kernel

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/mpte-sr/gobgp-mpte/internal/agentstatus"
	"github.com/mpte-sr/gobgp-mpte/internal/files"
	"github.com/mpte-sr/gobgp-mpte/internal/must"
	"github.com/mpte-sr/gobgp-mpte/internal/netnstest"
	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/testbed/clab"
)

// lab runs what mpte clab writes, with a namespace in place of each container.
type lab struct {
	*clab.Lab
	t         *testing.T
	spaces    map[*clab.Container]*netnstest.Namespace
	processes map[*clab.Container]*exec.Cmd
	logs      string
}

// slowProbes suits an emulated CPU on a busy host.
const slowProbes = "interval: 500ms, multiplier: 10, damping: 1s"

func write(t *testing.T, path, text string) {
	must.Do(t, os.MkdirAll(filepath.Dir(path), 0o755))
	must.Do(t, os.WriteFile(path, []byte(text), 0o644))
}

func newLab(t *testing.T, network, tunnels string) *lab {
	root := netnstest.Own(t)
	topology, err := files.ParseNetwork("network.yaml", []byte(network))
	must.Do(t, err)
	intents, err := files.ParseTunnels("tunnels.yaml", []byte(tunnels))
	must.Do(t, err)
	l := &lab{t: t, spaces: map[*clab.Container]*netnstest.Namespace{}, processes: map[*clab.Container]*exec.Cmd{}, logs: t.TempDir()}
	l.Lab, err = clab.New(clab.Options{Network: topology, Tunnels: intents.List, Kernel: true})
	must.Do(t, err)
	for name, data := range l.Files() {
		if filepath.Base(name) == filepath.Base(l.Controllers[0].Config()) {
			data = append(data, "rollout: {timeout: 60s, hold: 2s, damping: 1s}\n"...)
		}
		data = bytes.Replace(data, []byte("sbfd: {"), []byte("sbfd: {"+slowProbes+", "), 1)
		write(t, filepath.Join(clab.ConfigDir, filepath.Base(name)), string(data))
	}
	must.Do(t, errors.Join(os.RemoveAll(clab.SecretsDir), os.Mkdir(clab.SecretsDir, 0o700)))
	root.Run("busybox", "sh", "-c", "alias mv='busybox mv'; . "+clab.SecretsScript)
	t.Cleanup(l.finish)
	root.IP("link add mgmt up type bridge\naddress add %s/%d dev mgmt", l.Management.Addr().Next(), l.Management.Bits())
	t.Cleanup(func() { root.IP("link del mgmt") })
	for i, c := range l.Containers() {
		ns := netnstest.New(t, t.Name()+"-"+c.Name)
		l.spaces[c] = ns
		ns.Sysctl(c.Sysctls...)
		ns.Sysctl("net.ipv6.conf.default.accept_dad=0")
		setup := "link set lo up"
		if c.Role != "" {
			root.IP("link add %.8s%d up master mgmt type veth peer eth0 netns %s", t.Name(), i, ns.Name)
			setup += fmt.Sprintf("\nlink set eth0 up\naddress add %s/%d dev eth0", c.Management, l.Management.Bits())
		}
		ns.IP("%s", setup)
	}
	return l
}

// wire adds the links, which under containerlab arrive after the processes have started.
func (l *lab) wire() {
	up := map[*clab.Container]string{}
	var batch []string
	for _, w := range l.Wires {
		a, b := w.Ends[0], w.Ends[1]
		batch = append(batch, fmt.Sprintf("link add %s netns %s mtu %d type veth peer %s netns %s mtu %[3]d",
			a.Interface, l.spaces[a.Container].Name, w.MTU, b.Interface, l.spaces[b.Container].Name))
		for _, end := range w.Ends {
			up[end.Container] += "link set " + end.Interface + " up\n"
		}
	}
	netnstest.Own(l.t).IP("%s", strings.Join(batch, "\n"))
	for c, commands := range up {
		l.spaces[c].IP("%s%s", commands, strings.Join(c.Setup, "\n"))
	}
}

func (l *lab) startAll() {
	for _, c := range l.Containers() {
		if c.Role != "" {
			l.start(c)
		}
	}
}

func (l *lab) start(c *clab.Container) {
	l.processes[c] = l.spawn(c, c.Command()...)
}

func (l *lab) spawn(c *clab.Container, command ...string) *exec.Cmd {
	log, err := os.OpenFile(filepath.Join(l.logs, c.Name), os.O_CREATE|os.O_APPEND|os.O_WRONLY, 0o644)
	must.Do(l.t, err)
	defer log.Close()
	cmd := exec.Command(command[0], command[1:]...)
	cmd.Stdout, cmd.Stderr = log, log
	must.Do(l.t, l.spaces[c].Do(cmd.Start))
	l.t.Cleanup(func() { kill(cmd) })
	return cmd
}

// kill is kill -9. Both calls fail, harmlessly, on a process that was killed before.
func kill(cmd *exec.Cmd) {
	_ = cmd.Process.Kill()
	_ = cmd.Wait()
}

func (l *lab) finish() {
	os.Remove("/run/mpte-controller.db")
	for _, c := range l.Containers() {
		if log, _ := os.ReadFile(filepath.Join(l.logs, c.Name)); l.t.Failed() && len(log) > 0 {
			l.t.Logf("%s:\n%s", c.Name, log[max(0, len(log)-3000):])
		}
	}
}

// mpte runs a client of the controller.
func (l *lab) mpte(input string, args ...string) (string, error) {
	var out, log strings.Builder
	cmd := exec.Command("mpte", args...)
	cmd.Stdin, cmd.Stdout, cmd.Stderr = strings.NewReader(input), &out, &log
	cmd.Env = clab.ClientEnvironment()
	if err := l.spaces[l.Controllers[0]].Do(cmd.Run); err != nil {
		return out.String(), fmt.Errorf("%v: %w\n%s%s", cmd, err, &out, &log)
	}
	return out.String(), nil
}

func (l *lab) must(t *testing.T, input string, args ...string) string {
	t.Helper()
	out, err := l.mpte(input, args...)
	must.Do(t, err)
	return out
}

// awaitTopology waits until the controller can use so many links, each way.
func (l *lab) awaitTopology(t *testing.T, links int) {
	t.Helper()
	netnstest.Await(t, func() error {
		out, err := l.mpte("", "get", "topology", "-o", "json")
		if err != nil {
			return err
		}
		var topology struct{ Links []struct{ Unusable string } }
		must.Do(t, json.Unmarshal([]byte(out), &topology))
		usable := 0
		for _, link := range topology.Links {
			if link.Unusable == "" {
				usable++
			}
		}
		if usable != 2*links {
			return fmt.Errorf("%d usable links, want %d: %s", usable, 2*links, out)
		}
		return nil
	})
}

func (l *lab) node(name mpte.NodeID) *netnstest.Namespace { return l.spaces[&l.Router(name).Container] }

// awaitStatus waits until an agent has had End-of-RIB, and ok accepts its status.
func (l *lab) awaitStatus(t *testing.T, node mpte.NodeID, ok func(agentstatus.Status) bool) {
	t.Helper()
	netnstest.Await(t, func() error {
		status, err := agentstatus.Read(t.Context(), "/run/mpte-"+l.Router(node).Name+".sock")
		if err == nil && (!status.Synchronised || !ok(status)) {
			err = fmt.Errorf("the status of %s is %+v", node, status)
		}
		return err
	})
}

// policyRoutes returns what a node's kernel holds for policies, as ip shows it.
func (l *lab) policyRoutes(node mpte.NodeID) string {
	return l.node(node).Run("busybox", "sh", "-c", `/bin/ip -M route show proto 210
		for family in -4 -6; do /bin/ip $family route show table all proto 210; /bin/ip $family rule show table 2100; done`)
}

// pause stops a process until resume is called.
func (l *lab) pause(t *testing.T, c *clab.Container) (resume func()) {
	process := l.processes[c].Process
	must.Do(t, process.Signal(syscall.SIGSTOP))
	return func() { must.Do(t, process.Signal(syscall.SIGCONT)) }
}

// setBlackhole makes the link between two nodes drop everything both ways, and tell nobody.
func (l *lab) setBlackhole(a, b mpte.NodeID, drop bool) {
	for _, node := range []mpte.NodeID{a, b} {
		l.node(node).SetBlackhole(l.Router(node).Ports[mpte.LinkName(a+"-"+b)], drop)
	}
}

func (l *lab) setLink(name mpte.LinkName, from mpte.NodeID, state string) {
	l.node(from).IP("link set %s %s", l.Router(from).Ports[name], state)
}
