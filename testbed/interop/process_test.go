//go:build soak

package interop

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/mpte-sr/gobgp-mpte/internal/bgptest"
	"github.com/mpte-sr/gobgp-mpte/internal/must"
	"github.com/mpte-sr/gobgp-mpte/internal/shareddata"
)

var (
	binaries string
	building sync.Mutex
	versions = map[string]string{"v4": "v4.12.0", "v3": "v3.37.0"}
)

func TestMain(m *testing.M) {
	var err error
	if binaries, err = os.MkdirTemp("", "mpte-interop"); err != nil {
		panic(err)
	}
	defer os.RemoveAll(binaries)
	m.Run()
}

// install builds a command once, and returns its path.
func install(t *testing.T, dir, target string) string {
	building.Lock()
	defer building.Unlock()
	name, _, _ := strings.Cut(filepath.Base(target), "@")
	path := filepath.Join(dir, name)
	if _, err := os.Stat(path); err != nil {
		cmd := exec.Command("go", "install", "-ldflags=-s -w", target)
		cmd.Dir, cmd.Env = shareddata.ModuleRoot(t), append(os.Environ(), "GOBIN="+dir)
		if out, err := cmd.CombinedOutput(); err != nil {
			t.Fatalf("go install %s: %v\n%s", target, err, out)
		}
	}
	return path
}

func ours(t *testing.T) string { return install(t, binaries, "./cmd/mpte") }

func stock(t *testing.T, major, command string) string {
	dir := os.Getenv("MPTE_GOBGP")
	if dir == "" {
		dir = binaries
	}
	return install(t, filepath.Join(dir, major), "github.com/osrg/gobgp/"+major+"/cmd/"+command+"@"+versions[major])
}

func write(t *testing.T, path, text string) string {
	must.Do(t, os.WriteFile(path, []byte(text), 0o600))
	return path
}

type process struct {
	*exec.Cmd
	logFile string
}

// launch runs a program until the test ends, and shows its log if the test fails.
func launch(t *testing.T, env []string, program string, args ...string) process {
	dir := t.TempDir()
	log, err := os.Create(filepath.Join(dir, "log"))
	must.Do(t, err)
	defer log.Close()
	p := process{exec.Command(program, args...), log.Name()}
	p.Dir, p.Env, p.Stdout, p.Stderr = dir, append(os.Environ(), env...), log, log
	must.Do(t, p.Start())
	t.Cleanup(func() {
		p.kill()
		if t.Failed() {
			t.Logf("%s:\n%s", p, p.log())
		}
	})
	return p
}

func (p process) kill() {
	_ = p.Process.Kill() // it may have ended already
	_ = p.Wait()
}

func (p process) log() string {
	data, _ := os.ReadFile(p.logFile)
	return string(data)
}

func (p process) awaitLog(t *testing.T, text string) {
	t.Helper()
	bgptest.Eventually(t, "the log to say "+text, func() bool { return strings.Contains(p.log(), text) })
}

// awaitOutput repeats a command until it prints some text.
func awaitOutput(t *testing.T, text, program string, args ...string) {
	t.Helper()
	var out []byte
	defer func() {
		if t.Failed() {
			t.Logf("last output: %s", out)
		}
	}()
	bgptest.Eventually(t, filepath.Base(program)+" to print "+text, func() bool {
		out, _ = exec.Command(program, args...).CombinedOutput()
		return strings.Contains(string(out), text)
	})
}
