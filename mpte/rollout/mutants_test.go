//go:build soak

package rollout_test

import (
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

const defaultSeeds = 3000

// TestSimulationCatchesBugs puts a bug into a copy of the Machine and expects the simulation to name it.
func TestSimulationCatchesBugs(t *testing.T) {
	for _, bug := range []struct{ name, file, right, wrong, symptom string }{
		{
			"a list points to a junction that is only sent", "install.go",
			"if e.confirmed {\n\t\t\t\te.progress = settled", "if e.advertised() {\n\t\t\t\te.progress = settled",
			"never bound|black hole",
		},
		{
			"every change goes in place", "inplace.go",
			"!acyclic || desperate {\n\t\treturn acyclic", "acyclic || !acyclic {\n\t\treturn true",
			"loop through",
		},
		{
			"the old version goes with no hold", "entry.go",
			"hold := m.cfg.Hold", "hold := 0 * m.cfg.Hold",
			"black hole",
		},
		{
			"a restart forgets the labels in use", "group.go",
			"\t\tm.labels.hold(e)\n", "",
			"double use|which it has bound",
		},
	} {
		t.Run(bug.name, func(t *testing.T) {
			path, err := filepath.Abs(bug.file)
			if err != nil {
				t.Fatal(err)
			}
			source, err := os.ReadFile(path)
			if err != nil || strings.Count(string(source), bug.right) != 1 {
				t.Fatalf("%s must hold %q once (%v)", bug.file, bug.right, err)
			}
			mutant, overlay := filepath.Join(t.TempDir(), bug.file), filepath.Join(t.TempDir(), "overlay.json")
			replace, _ := json.Marshal(map[string]map[string]string{"Replace": {path: mutant}})
			for name, text := range map[string]string{mutant: strings.Replace(string(source), bug.right, bug.wrong, 1), overlay: string(replace)} {
				if err := os.WriteFile(name, []byte(text), 0o600); err != nil {
					t.Fatal(err)
				}
			}
			out, err := exec.CommandContext(t.Context(), "go", "test", "-vet=off", "-overlay", overlay, "-run", "^TestSimulation$", ".").CombinedOutput()
			if err == nil || !regexp.MustCompile(bug.symptom).Match(out) {
				t.Errorf("want a failure with %q, got %v:\n%s", bug.symptom, err, out)
			}
		})
	}
}
