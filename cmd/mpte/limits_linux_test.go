//go:build soak

package main

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/mpte-sr/gobgp-mpte/internal/yamlfile"
)

func TestFilesPastALimitAreRefusedUnderAMemoryCap(t *testing.T) {
	if testing.Short() {
		t.Skip("the race detector needs more memory than the cap")
	}
	const capKiB = 512 << 10
	full := func(head, unit string) string {
		return head + strings.Repeat(unit, (10<<20)/len(unit))
	}
	numbered := func(format string, n int) string {
		var b strings.Builder
		for i := range n {
			fmt.Fprintf(&b, format, i+1, i)
		}
		return b.String()
	}
	path := filepath.Join(t.TempDir(), "network")
	for name, text := range map[string]string{
		"size":               strings.Repeat(" ", yamlfile.MaxBytes+1),
		"opening brackets":   full("", "["),
		"closing brackets":   full("", "]"),
		"strings":            full("", `"a" `),
		"documents":          full("", "---\n"),
		"JSON values":        full("[", "1,") + "1]",
		"aliases":            "x-0: &a0 [a]\n" + numbered("x-%[1]d: &a%[1]d [*a%[2]d, *a%[2]d]\n", 100),
		"GML nesting":        full("graph [ ", "a [ "),
		"GML nodes":          full("graph [ ", "node [ id 1 ] "),
		"GML keys":           "graph [ node [ " + numbered("k%d %d ", 1_000_000),
		"GraphML nesting":    full("<graphml>", "<a>"),
		"GraphML attributes": full("<graphml ", `a="" `),
		"Repetita nodes":     full("NODES 999999999\nlabel x y\n", "a 0 0\n"),
	} {
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		cmd := exec.CommandContext(t.Context(), "sh", "-c", `ulimit -d "$0" && exec mpte plan "$1" "$1"`, fmt.Sprint(capKiB), path)
		cmd.Env = append(os.Environ(), "GOMAXPROCS=2") // each thread's stack counts
		out, _ := cmd.CombinedOutput()
		if cmd.ProcessState.ExitCode() != exitBadInput || !strings.Contains(string(out), "the limit of") {
			t.Errorf("%s: %s: %.200s", name, cmd.ProcessState, out)
		}
	}
}
