package main

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/mpte-sr/gobgp-mpte/internal/must"
	"github.com/mpte-sr/gobgp-mpte/internal/shareddata"
	pb "github.com/mpte-sr/gobgp-mpte/proto/mpte/v1"
)

func read(t *testing.T, path string) string {
	t.Helper()
	if !filepath.IsAbs(path) {
		path = filepath.Join(shareddata.ModuleRoot(t), path)
	}
	data, err := os.ReadFile(path)
	must.Do(t, err)
	return string(data)
}

func glob(t *testing.T, patterns ...string) (paths []string) {
	for _, pattern := range patterns {
		matches, err := filepath.Glob(filepath.Join(shareddata.ModuleRoot(t), pattern))
		must.Do(t, err)
		paths = append(paths, matches...)
	}
	if len(paths) == 0 {
		t.Fatalf("nothing matches %s", patterns)
	}
	return paths
}

func TestEveryCallHasACurlExample(t *testing.T) {
	p, err := parsePage("api.md", read(t, "docs/api.md"), false)
	must.Do(t, err)
	methods := pb.File_mpte_v1_api_proto.Services().ByName("ControllerService").Methods()
	for i := range methods.Len() {
		if name := string(methods.Get(i).Name()); !regexp.MustCompile(`\b(call|stream) +` + name + `\b`).MatchString(p.script.String()) {
			t.Errorf("docs/api.md does not call %s", name)
		}
	}
}

func TestLinksLeadSomewhere(t *testing.T) {
	link, heading, punctuation := regexp.MustCompile(`\]\(([^):#]*)(?:#([^)]*))?\)`), regexp.MustCompile(`(?m)^#+ (.*)`), regexp.MustCompile(`[^\w -]`)
	for _, path := range glob(t, "README.md", "docs/*.md") {
		for _, m := range link.FindAllStringSubmatch(read(t, path), -1) {
			target := filepath.Join(filepath.Dir(path), m[1])
			if m[1] == "" {
				target = path
			}
			_, err := os.Stat(target)
			found := err == nil && m[2] == ""
			if err == nil && !found {
				for _, h := range heading.FindAllStringSubmatch(read(t, target), -1) {
					found = found || strings.ReplaceAll(punctuation.ReplaceAllString(strings.ToLower(h[1]), ""), " ", "-") == m[2]
				}
			}
			if !found {
				t.Errorf("%s: %s leads nowhere", filepath.Base(path), m[0][1:])
			}
		}
	}
}
