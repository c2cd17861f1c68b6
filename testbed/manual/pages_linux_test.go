//go:build soak

package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/vishvananda/netlink"

	"github.com/mpte-sr/gobgp-mpte/internal/must"
	"github.com/mpte-sr/gobgp-mpte/internal/shareddata"
)

// scriptVariable has the test binary, in new namespaces, become the shell that runs a script.
const scriptVariable = "MANUAL_SCRIPT"

func TestMain(m *testing.M) {
	if script := os.Getenv(scriptVariable); script != "" {
		loopback, err := netlink.LinkByName("lo")
		if err == nil {
			err = netlink.LinkSetUp(loopback)
		}
		if err == nil {
			err = syscall.Exec("/bin/bash", []string{"bash", "-c", script}, os.Environ())
		}
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
	os.Exit(m.Run())
}

// runAlone gives a script a network of its own, so that no example address is
// ever dialled, and its own process IDs, so that all it starts ends with it.
func runAlone(t *testing.T, script, bin string) (string, error) {
	dir := t.TempDir()
	must.Do(t, os.CopyFS(filepath.Join(dir, "examples"), os.DirFS(filepath.Join(shareddata.ModuleRoot(t), "examples"))))
	ctx, cancel := context.WithTimeout(t.Context(), 3*time.Minute)
	defer cancel()
	shell := exec.CommandContext(ctx, "/proc/self/exe")
	shell.Dir, shell.Env = dir, []string{scriptVariable + "=" + script, "PATH=" + bin + ":" + os.Getenv("PATH"), "HOME=" + dir, "USER=operator"}
	shell.SysProcAttr = &syscall.SysProcAttr{Cloneflags: syscall.CLONE_NEWNET | syscall.CLONE_NEWPID}
	if os.Getuid() != 0 {
		shell.SysProcAttr.Cloneflags |= syscall.CLONE_NEWUSER
		shell.SysProcAttr.UidMappings = []syscall.SysProcIDMap{{HostID: os.Getuid(), Size: 1}}
	}
	output, err := shell.CombinedOutput()
	if errors.Is(err, syscall.EPERM) && os.Getenv("CI") == "" {
		t.Skip("this user may not make namespaces")
	}
	return string(output), errors.Join(err, ctx.Err())
}

func TestPages(t *testing.T) {
	root, bin := shareddata.ModuleRoot(t), t.TempDir()
	if output, err := exec.Command("go", "build", "-o", bin, filepath.Join(root, "cmd", "mpte")).CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, output)
	}
	var rules strings.Builder
	for _, path := range glob(t, "Makefile", "mk/*.mk") {
		rules.WriteString(read(t, path))
	}
	for _, path := range glob(t, "README.md", "docs/*.md") {
		t.Run(filepath.Base(path), func(t *testing.T) {
			t.Parallel()
			p, err := parsePage(path, read(t, path), false)
			must.Do(t, err)
			for _, target := range p.targets {
				if !regexp.MustCompile(`(?m)^([\w-]+ )*` + regexp.QuoteMeta(target) + `( [\w-]+)*:`).MatchString(rules.String()) {
					t.Errorf("make has no target %s", target)
				}
			}
			output, err := runAlone(t, p.script.String(), bin)
			if t.Log(output[max(0, len(output)-4000):]); err != nil {
				t.Error(err)
			}
		})
	}
	// The limits that security.md states hold in less memory than these requests would take to decode.
	t.Run("limits", func(t *testing.T) {
		t.Parallel()
		if output, err := runAlone(t, prelude+read(t, "testbed/manual/testdata/limits.sh"), bin); err != nil {
			t.Errorf("%v: %s", err, output)
		}
	})
	t.Run("wrong pages fail", func(t *testing.T) {
		t.Parallel()
		for _, text := range []string{
			"```sh\nmpte nonesuch\ntrue\n```", "```sh\n! mpte version\ntrue\n```", "```sh\nmpte get tunnels | cat\n```",
			"<!-- not run: root -->\n```sh\nsudo mpte agent --confg a.yaml\n```", "```sh\nmpte lab missing.yaml &\n```",
		} {
			p, err := parsePage("wrong.md", text, false)
			must.Do(t, err)
			if output, err := runAlone(t, p.script.String(), bin); err == nil || !strings.Contains(output, "FAILED at wrong.md:") {
				t.Errorf("%q gave %v: %s", text, err, output)
			}
		}
	})
}
