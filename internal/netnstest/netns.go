//go:build linux

// Package netnstest gives tests network namespaces, and packets to send through
// them. It makes namespaces only in the virtual machine of "make test-kernel".
package netnstest

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netns"

	"github.com/mpte-sr/gobgp-mpte/internal/must"
)

// GuestVariable is set in the environment of a test that has a machine to itself.
const GuestVariable = "MPTE_TEST_GUEST"

// requireGuest skips a test that would otherwise change the network of a real machine.
func requireGuest(tb testing.TB) {
	tb.Helper()
	if os.Getenv(GuestVariable) == "" {
		tb.Skip("this test needs its own kernel: run make test-kernel")
	}
}

// Namespace is a network namespace that lasts as long as its test.
type Namespace struct {
	// Name is what ip calls it.
	Name   string
	tb     testing.TB
	handle netns.NsHandle
}

// Own returns the namespace of the test process, which the test must leave as it found it.
func Own(tb testing.TB) *Namespace {
	tb.Helper()
	requireGuest(tb)
	return OfProcess(tb, os.Getpid())
}

// OfProcess returns the namespace of a process that the test has started.
func OfProcess(tb testing.TB, pid int) *Namespace {
	tb.Helper()
	handle, err := netns.GetFromPid(pid)
	must.Do(tb, err)
	tb.Cleanup(func() { handle.Close() })
	return &Namespace{Name: fmt.Sprint(pid), tb: tb, handle: handle}
}

// New makes a namespace.
func New(tb testing.TB, name string) *Namespace {
	tb.Helper()
	n := &Namespace{Name: name, tb: tb}
	must.Do(tb, Own(tb).Do(func() (err error) {
		n.handle, err = netns.NewNamed(name)
		return err
	}))
	tb.Cleanup(func() {
		n.handle.Close()
		must.Do(tb, netns.DeleteNamed(name))
	})
	return n
}

// Do calls f on a thread inside n. The sockets and processes that f makes stay there.
func (n *Namespace) Do(f func() error) error {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	home, err := netns.Get()
	if err != nil {
		return err
	}
	defer home.Close()
	if err := netns.Set(n.handle); err != nil {
		return err
	}
	defer func() {
		if err := netns.Set(home); err != nil {
			panic(err)
		}
	}()
	return f()
}

// Run runs a command in n, and returns its output. It ends the test if the command fails.
func (n *Namespace) Run(command ...string) string {
	n.tb.Helper()
	return n.run(exec.Command(command[0], command[1:]...))
}

// IP runs each line as the arguments of ip.
func (n *Namespace) IP(format string, args ...any) string {
	n.tb.Helper()
	cmd := exec.Command("ip", "-batch", "-")
	cmd.Stdin = strings.NewReader(fmt.Sprintf(format, args...) + "\n")
	return n.run(cmd)
}

func (n *Namespace) run(cmd *exec.Cmd) string {
	n.tb.Helper()
	var out, log strings.Builder
	cmd.Stdout, cmd.Stderr = &out, &log
	if err := n.Do(cmd.Run); err != nil {
		n.tb.Fatalf("in %s, %v: %v\n%s%s", n.Name, cmd, err, &out, &log)
	}
	return out.String()
}

// Sysctl applies settings of the form "net.a.b=1".
func (n *Namespace) Sysctl(settings ...string) {
	n.tb.Helper()
	for _, s := range settings {
		name, value, _ := strings.Cut(s, "=")
		must.Do(n.tb, n.Do(func() error {
			return os.WriteFile(filepath.Join("/proc/sys", strings.ReplaceAll(name, ".", "/")), []byte(value), 0)
		}))
	}
}

// SetBlackhole makes a device discard all that it sends, with its carrier up, or ends that.
func (n *Namespace) SetBlackhole(device string, discard bool) {
	n.tb.Helper()
	must.Do(n.tb, n.Do(func() error {
		link, err := netlink.LinkByName(device)
		if err != nil {
			return err
		}
		qdisc := &netlink.GenericQdisc{QdiscAttrs: netlink.QdiscAttrs{LinkIndex: link.Attrs().Index, Parent: netlink.HANDLE_ROOT}, QdiscType: "blackhole"}
		if discard {
			return netlink.QdiscAdd(qdisc)
		}
		return netlink.QdiscDel(qdisc)
	}))
}

// Await ends the test unless check returns nil within a time that suits an emulated CPU.
func Await(tb testing.TB, check func() error) {
	tb.Helper()
	deadline := time.Now().Add(3 * time.Minute)
	for pause := 10 * time.Millisecond; ; pause = min(2*pause, time.Second) {
		err := check()
		if err == nil {
			return
		}
		if time.Now().After(deadline) {
			tb.Fatalf("gave up waiting: %v", err)
		}
		time.Sleep(pause)
	}
}
