// Package shareddata lets tests read captures and topologies that belong to
// others, and so are kept beside the checkout in a folder named "shared".
package shareddata

import (
	"os"
	"path/filepath"
	"testing"
)

// Path returns the path of a file or folder under the shared folder, such as
// "data/captures/INDEX.tsv". It calls Missing if there is none.
func Path(tb testing.TB, name string) string {
	tb.Helper()
	path := filepath.Join(ModuleRoot(tb), "..", "shared", filepath.FromSlash(name))
	if _, err := os.Stat(path); err != nil {
		Missing(tb, "../shared/"+name)
	}
	return path
}

// Read returns the contents of the file at Path.
func Read(tb testing.TB, name string) []byte {
	tb.Helper()
	data, err := os.ReadFile(Path(tb, name))
	if err != nil {
		tb.Fatal(err)
	}
	return data
}

// Missing ends a test that lacks a prerequisite: it skips, or under CI=true fails.
func Missing(tb testing.TB, prerequisite string) {
	tb.Helper()
	if os.Getenv("CI") == "true" {
		tb.Fatalf("%s is required under CI=true", prerequisite)
	}
	tb.Skipf("%s is not available", prerequisite)
}

// ModuleRoot returns the folder that holds go.mod.
func ModuleRoot(tb testing.TB) string {
	tb.Helper()
	dir, err := os.Getwd()
	if err != nil {
		tb.Fatal(err)
	}
	for {
		if _, err := os.Stat(filepath.Join(dir, "go.mod")); err == nil {
			return dir
		}
		if dir == filepath.Dir(dir) {
			tb.Fatal("the test does not run inside the module")
		}
		dir = filepath.Dir(dir)
	}
}
