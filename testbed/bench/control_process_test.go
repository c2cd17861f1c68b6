//go:build bench && linux

package bench

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"runtime/pprof"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/osrg/gobgp/v4/api"
	"github.com/osrg/gobgp/v4/pkg/apiutil"
	"github.com/osrg/gobgp/v4/pkg/packet/bgp"

	"github.com/mpte-sr/gobgp-mpte/internal/heap"
	"github.com/mpte-sr/gobgp-mpte/server"
)

var (
	profiles = flag.String("profiles", "", "a `folder` for the profiles of what is measured")

	// These make the test binary one of the measured processes.
	childConfig = flag.String("child.controller", "", "run a controller on this `file`")
	childListen = flag.String("child.bare", "", "run bare GoBGP at this `address`")
	childHeap   = flag.String("child.heap", "", "write a heap profile to this `file` before stopping")
	childRoutes = flag.Int("child.routes", 0, "the `number` of routes at which bare GoBGP writes a line")
)

func profileName(b *testing.B) string {
	return filepath.Join(*profiles, strings.ReplaceAll(b.Name(), "/", "-"))
}

var feedAddress = netip.MustParseAddr("127.0.0.2")

// TestChildProcess runs until its standard input ends.
func TestChildProcess(t *testing.T) {
	if *childConfig == "" && *childListen == "" {
		t.Skip("only benchmarks run it")
	}
	ctx, stop := context.WithCancel(t.Context())
	go func() {
		defer stop()
		_, _ = io.Copy(io.Discard, os.Stdin)
		if file, err := os.Create(*childHeap); err == nil {
			runtime.GC()
			if err := errors.Join(pprof.WriteHeapProfile(file), file.Close()); err != nil {
				t.Error(err)
			}
		}
	}()
	if *childConfig != "" {
		config, err := server.LoadControllerConfig(*childConfig)
		must(t, err)
		heap.Tighten() // as `mpte controller` does
		controller, err := server.NewController(config, nil)
		must(t, err)
		must(t, controller.Run(ctx))
		return
	}
	s := startBare(t, netip.MustParseAddr("192.0.2.100"), netip.MustParseAddrPort(*childListen))
	var routes atomic.Int64
	s.watch(bgp.RF_LS, func(*apiutil.Path) {
		if int(routes.Add(1)) == *childRoutes {
			fmt.Println()
		}
	})
	s.addPeer(feedAddress, &api.Transport{PassiveMode: true}, bgp.RF_LS)
	<-ctx.Done()
}

// child is a process of its own, so that its memory can be told apart.
type child struct {
	*exec.Cmd
	b      *testing.B
	output io.Reader
}

func startChild(b *testing.B, args ...string) child {
	if *profiles != "" {
		args = append(args, "-test.cpuprofile="+profileName(b)+".cpu", "-child.heap="+profileName(b)+".heap")
	}
	c := child{Cmd: exec.Command(os.Args[0], append(args, "-test.run=^TestChildProcess$")...), b: b}
	log, err := os.Create(filepath.Join(b.TempDir(), "log"))
	must(b, err)
	defer log.Close()
	c.Stderr = log
	input, err := c.StdinPipe()
	must(b, err)
	c.output, err = c.StdoutPipe()
	must(b, err)
	must(b, c.Start())
	b.Cleanup(func() {
		must(b, input.Close())
		verdict, _ := io.ReadAll(c.output)
		if err := c.Wait(); err != nil || b.Failed() {
			text, _ := os.ReadFile(log.Name())
			b.Errorf("the process ended with %v:\n%s%s", err, text[max(0, len(text)-2000):], verdict)
		}
	})
	return c
}

func (c child) proc(name string) string {
	text, err := os.ReadFile(fmt.Sprintf("/proc/%d/%s", c.Process.Pid, name))
	must(c.b, err)
	return string(text)
}

// numberAfter returns the number that follows a name at the start of a line.
func numberAfter(b *testing.B, name, text string) float64 {
	match := regexp.MustCompile(`(?m)^` + name + `\s+(\S+)`).FindStringSubmatch(text)
	if match == nil {
		b.Fatalf("no %s in:\n%s", name, text)
	}
	n, err := strconv.ParseFloat(match[1], 64)
	must(b, err)
	return n
}

// peakMB is the most resident memory that the process has had.
func (c child) peakMB() float64 { return numberAfter(c.b, "VmHWM:", c.proc("status")) * 1024 / 1e6 }

// cpuSeconds is the user and system time that the process has used.
func (c child) cpuSeconds() float64 {
	const ticksPerSecond = 100
	var user, system float64
	stat := c.proc("stat")
	_, err := fmt.Sscan(strings.Join(strings.Fields(stat[strings.LastIndex(stat, ")"):])[12:14], " "), &user, &system)
	must(c.b, err)
	return (user + system) / ticksPerSecond
}
