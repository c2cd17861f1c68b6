package main

import (
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/rogpeppe/go-internal/testscript"
	"github.com/spf13/cobra"

	"github.com/mpte-sr/gobgp-mpte/internal/files"
	"github.com/mpte-sr/gobgp-mpte/internal/shareddata"
	"github.com/mpte-sr/gobgp-mpte/testbed/lab"
)

func TestMain(m *testing.M) { testscript.Main(m, map[string]func(){"mpte": main}) }

func TestScripts(t *testing.T) {
	examples := filepath.Join(shareddata.ModuleRoot(t), "examples")
	testscript.Run(t, testscript.Params{
		Dir: "testdata/script",
		Setup: func(env *testscript.Env) error {
			env.Setenv("EXAMPLES", examples)
			env.Setenv("GORACE", "atexit_sleep_ms=0")
			env.Setenv("MPTE_API", "no-lab") // a script must never reach a controller that it did not start
			return nil
		},
		Cmds: map[string]func(*testscript.TestScript, bool, []string){
			"exits": exits,
			"lab":   func(ts *testscript.TestScript, _ bool, args []string) { startScriptLab(t, ts, args[0]) },
			"await": awaitOutput,
		},
	})
}

// exits STATUS COMMAND... runs a command that must exit with that status.
func exits(ts *testscript.TestScript, _ bool, args []string) {
	err, status := ts.Exec(args[1], args[2:]...), 0
	if exit, ok := errors.AsType[*exec.ExitError](err); ok {
		status, err = exit.ExitCode(), nil
	}
	ts.Check(err)
	if strconv.Itoa(status) != args[0] {
		ts.Fatalf("exit status %d, want %s", status, args[0])
	}
}

// await FILE TEXT waits until a background command has written TEXT to FILE.
func awaitOutput(ts *testscript.TestScript, _ bool, args []string) {
	for deadline := time.Now().Add(time.Minute); time.Now().Before(deadline); time.Sleep(10 * time.Millisecond) {
		if data, _ := os.ReadFile(ts.MkAbs(args[0])); strings.Contains(string(data), args[1]) {
			return
		}
	}
	ts.Fatalf("no %q in %s", args[1], ts.ReadFile(args[0]))
}

// lab NETWORK starts a lab for the rest of the script, and points MPTE_API at it.
func startScriptLab(t *testing.T, ts *testscript.TestScript, path string) {
	network, err := files.LoadNetwork(ts.MkAbs(path))
	ts.Check(err)
	l, err := lab.Start(t.Context(), lab.Options{Network: network, API: "127.0.0.1:0"})
	ts.Check(err)
	ts.Defer(l.Close)
	ts.Setenv("MPTE_API", l.Controller.APIAddr().String())
}

func TestEveryCommandHasAnExample(t *testing.T) {
	var check func(*cobra.Command)
	check = func(cmd *cobra.Command) {
		if cmd.Runnable() && cmd.Example == "" {
			t.Errorf("%s has no example", cmd.CommandPath())
		}
		for _, sub := range cmd.Commands() {
			check(sub)
		}
	}
	check(newRootCommand())
}
