package system

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/mpte-sr/gobgp-mpte/internal/convert"
	"github.com/mpte-sr/gobgp-mpte/internal/files"
	"github.com/mpte-sr/gobgp-mpte/internal/must"
	"github.com/mpte-sr/gobgp-mpte/internal/shareddata"
	"github.com/mpte-sr/gobgp-mpte/mpte"
	pb "github.com/mpte-sr/gobgp-mpte/proto/mpte/v1"
	"github.com/mpte-sr/gobgp-mpte/proto/mpte/v1/mptev1connect"
)

// patience bounds each wait, generously enough for a loaded machine.
const patience = 90 * time.Second

var binary string

func TestMain(m *testing.M) {
	dir, err := os.MkdirTemp("", "mpte-system")
	if err != nil {
		panic(err)
	}
	defer os.RemoveAll(dir)
	binary = filepath.Join(dir, "mpte")
	if out, err := exec.Command("go", "build", "-buildvcs=false", "-ldflags=-s -w", "-o", binary, "../../cmd/mpte").CombinedOutput(); err != nil {
		panic(fmt.Sprintf("%v: %s", err, out))
	}
	m.Run()
}

func eventually(t testing.TB, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !holds(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting for %s", what)
		}
	}
}

func bounded(t testing.TB) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	t.Cleanup(cancel)
	return ctx
}

var addressesTaken atomic.Uint32

// freeAddress is on a loopback address of its own, so that the port stays free while its process restarts.
func freeAddress(t testing.TB) netip.AddrPort {
	l, err := net.Listen("tcp", fmt.Sprintf("127.77.%d.%d:0", os.Getpid()%256, 1+addressesTaken.Add(1)%250))
	must.Do(t, err)
	defer l.Close()
	return netip.MustParseAddrPort(l.Addr().String())
}

func example(t testing.TB, name string) string {
	return filepath.Join(shareddata.ModuleRoot(t), "examples", name)
}

func network(t testing.TB, name string) *mpte.Topology {
	topology, err := files.LoadNetwork(example(t, name))
	must.Do(t, err)
	return topology
}

func tunnels(t testing.TB, name string) []mpte.Tunnel {
	file, err := files.LoadTunnels(example(t, name))
	must.Do(t, err)
	return file.List
}

// process is one role, in a folder of its own. Its log is shown if the test fails.
type process struct {
	t         testing.TB
	role, dir string
	cmd       *exec.Cmd
}

func newProcess(t testing.TB, role string) *process {
	p := &process{t: t, role: role, dir: t.TempDir()}
	t.Cleanup(func() {
		p.stop(os.Kill)
		if log, _ := os.ReadFile(filepath.Join(p.dir, "log")); t.Failed() {
			t.Logf("the %s logged:\n%s", role, log[max(0, len(log)-6000):])
		}
	})
	return p
}

func (p *process) write(name, format string, args ...any) {
	must.Do(p.t, os.WriteFile(filepath.Join(p.dir, name), fmt.Appendf(nil, format, args...), 0o600))
}

func (p *process) start() {
	log, err := os.OpenFile(filepath.Join(p.dir, "log"), os.O_CREATE|os.O_APPEND|os.O_WRONLY, 0o600)
	must.Do(p.t, err)
	defer log.Close()
	p.cmd = exec.Command(binary, p.role, "--config", filepath.Join(p.dir, "config.yaml"))
	p.cmd.Stderr = log
	must.Do(p.t, p.cmd.Start())
}

func (p *process) stop(signal os.Signal) {
	if p.cmd == nil {
		return
	}
	_ = p.cmd.Process.Signal(signal) // it may have exited, as Wait will show
	err := p.cmd.Wait()
	if signal != os.Kill && err != nil || signal == os.Kill && p.cmd.ProcessState.Exited() {
		p.t.Errorf("the %s ended with %v", p.role, p.cmd.ProcessState)
	}
	p.cmd = nil
}

// controller is a controller process and its API.
type controller struct {
	*process
	mptev1connect.ControllerServiceClient
	api, bgp netip.AddrPort
}

func newController(t testing.TB) *controller {
	c := &controller{process: newProcess(t, "controller"), api: freeAddress(t), bgp: freeAddress(t)}
	c.ControllerServiceClient = mptev1connect.NewControllerServiceClient(
		&http.Client{Transport: &http.Transport{DisableKeepAlives: true}}, "http://"+c.api.String())
	return c
}

// configure sets up a passive neighbour at peerAddress.
func (c *controller) configure(asn mpte.ASN, more string) {
	c.write("config.yaml", "asn: %d\nrouter-id: 192.0.2.100\nlisten: %s\nneighbors:\n  - {address: %s, passive: true}\napi: %s\nstate: mpte.db\n%s\n",
		asn, c.bgp, peerAddress, c.api, more)
}

func (c *controller) start() {
	c.process.start()
	eventually(c.t, "the API", func() bool {
		_, err := c.ListPeers(c.t.Context(), &pb.ListPeersRequest{})
		return err == nil
	})
}

func (c *controller) awaitLinks(count int) (t *pb.Topology) {
	c.t.Helper()
	eventually(c.t, "the topology", func() bool {
		resp, err := c.GetTopology(c.t.Context(), &pb.GetTopologyRequest{})
		t = resp.GetTopology()
		return err == nil && resp.GetPaused() == "" && len(t.GetLinks()) == count
	})
	return t
}

func (c *controller) apply(wait bool, tunnels ...mpte.Tunnel) ([]*pb.TunnelStatus, error) {
	resp, err := c.Apply(bounded(c.t), &pb.ApplyRequest{Tunnels: convert.Tunnels(tunnels), Wait: wait})
	return resp.GetTunnels(), err
}

func (c *controller) tunnel(name mpte.TunnelName) *pb.TunnelStatus {
	c.t.Helper()
	resp, err := c.GetTunnel(bounded(c.t), &pb.GetTunnelRequest{Name: string(name)})
	must.Do(c.t, err)
	return resp.GetTunnel()
}

func (c *controller) awaitRest(name mpte.TunnelName) (s *pb.TunnelStatus) {
	c.t.Helper()
	eventually(c.t, "the rollout to end", func() bool {
		s = c.tunnel(name)
		return s.GetState() == "up" && len(s.GetWaiting()) == 0
	})
	return s
}

// run runs a command against c.
func (c *controller) run(command string) (status int, out []byte) {
	c.t.Helper()
	cmd := exec.CommandContext(bounded(c.t), binary, strings.Fields(command)...)
	cmd.Dir, cmd.Env = c.dir, append(os.Environ(), "MPTE_API="+c.api.String())
	out, err := cmd.CombinedOutput()
	if _, exited := errors.AsType[*exec.ExitError](err); !exited {
		must.Do(c.t, err)
	}
	return cmd.ProcessState.ExitCode(), out
}

// expect checks a command's exit status, and that it prints each of want.
func (c *controller) expect(status int, command string, want ...string) {
	c.t.Helper()
	got, out := c.run(command)
	if got != status {
		c.t.Errorf("mpte %s exited %d, want %d:\n%s", command, got, status, out)
	}
	for _, text := range want {
		if !bytes.Contains(out, []byte(text)) {
			c.t.Errorf("mpte %s did not print %q:\n%s", command, text, out)
		}
	}
}
