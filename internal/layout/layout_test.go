package layout

import (
	"go/ast"
	"go/parser"
	"go/token"
	"io/fs"
	"path"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/mpte-sr/gobgp-mpte/internal/shareddata"
)

const module = "github.com/mpte-sr/gobgp-mpte/"

// layers may import only those after them. A package under the top-level
// internal folder belongs to the highest layer that it imports.
var layers = []string{"examples", "cmd", "testbed", "server", "plugin", "nlri", "proto", "mpte"}

// exampleFiles is a package of data alone, which any layer may import.
const exampleFiles = "examples"

// pureImports is all that the core may import from outside the module.
var pureImports = []string{
	"cmp", "container/heap", "context", "encoding/binary", "errors", "fmt", "iter", "maps", "math", "math/bits",
	"net/netip", "reflect", "runtime", "slices", "sort", "strconv", "strings", "sync", "sync/atomic", "time", "unicode", "unicode/utf8", "weak",
	"github.com/agnivade/levenshtein", "github.com/k-sone/critbitgo",
}

// impureCalls reach a clock or a file from a package that is otherwise allowed.
var impureCalls = []string{
	"time.Now", "time.Since", "time.Until", "time.Sleep", "time.After", "time.AfterFunc", "time.Tick", "time.NewTimer", "time.NewTicker",
	"context.WithTimeout", "context.WithDeadline", "context.AfterFunc", "fmt.Print", "fmt.Printf", "fmt.Println",
}

// source is the module's files, tests aside, by package folder.
type source map[string][]*ast.File

func load(t *testing.T) source {
	root, packages := shareddata.ModuleRoot(t), source{}
	err := filepath.WalkDir(root, func(name string, d fs.DirEntry, err error) error {
		switch {
		case err != nil:
			return err
		case d.IsDir() && name != root && (d.Name()[0] == '.' || d.Name() == "testdata"):
			return fs.SkipDir
		case !strings.HasSuffix(name, ".go") || strings.HasSuffix(name, "_test.go"):
			return nil
		}
		file, err := parser.ParseFile(token.NewFileSet(), name, nil, parser.SkipObjectResolution)
		dir := filepath.ToSlash(strings.TrimPrefix(filepath.Dir(name), root+string(filepath.Separator)))
		packages[dir] = append(packages[dir], file)
		return err
	})
	if err != nil || len(packages["mpte"]) == 0 {
		t.Fatalf("cannot read the module: %v", err)
	}
	return packages
}

func (s source) imports(pkg string) []string {
	var paths []string
	for _, file := range s[pkg] {
		for _, spec := range file.Imports {
			imported, _ := strconv.Unquote(spec.Path.Value)
			paths = append(paths, imported)
		}
	}
	slices.Sort(paths)
	return slices.Compact(paths)
}

// withShared returns pkg and the top-level internal packages that it uses, directly or not.
func (s source) withShared(pkg string) []string {
	all := []string{pkg}
	for i := 0; i < len(all); i++ {
		for _, imported := range s.imports(all[i]) {
			if dir := strings.TrimPrefix(imported, module); top(dir) == "internal" && !slices.Contains(all, dir) {
				all = append(all, dir)
			}
		}
	}
	return all
}

func top(pkg string) string {
	first, _, _ := strings.Cut(pkg, "/")
	return first
}

func TestImportsPointDown(t *testing.T) {
	s := load(t)
	for pkg := range s {
		if top(pkg) == "internal" {
			continue
		}
		layer := slices.Index(layers, top(pkg))
		if layer < 0 {
			t.Errorf("%s is in no layer", pkg)
		}
		for _, through := range s.withShared(pkg) {
			for _, imported := range s.imports(through) {
				if dir, ours := strings.CutPrefix(imported, module); ours && dir != exampleFiles && slices.Contains(layers[:max(layer, 0)], top(dir)) {
					t.Errorf("%s imports %s, which is above it (in %s)", pkg, dir, through)
				}
			}
		}
	}
}

func TestOnlyPluginUsesTheGoBGPServer(t *testing.T) {
	s := load(t)
	for pkg := range s {
		for _, imported := range s.imports(pkg) {
			// The examples are hosts, which have a server of their own.
			if server, _ := path.Match("github.com/osrg/gobgp/*/pkg/server", imported); server && top(pkg) != "plugin" && top(pkg) != "examples" {
				t.Errorf("%s imports %s", pkg, imported)
			}
		}
	}
}

func TestCoreIsPure(t *testing.T) {
	s := load(t)
	for core := range s {
		if top(core) != "mpte" {
			continue
		}
		for _, pkg := range s.withShared(core) {
			for _, imported := range s.imports(pkg) {
				if !strings.HasPrefix(imported, module) && !slices.Contains(pureImports, imported) {
					t.Errorf("%s imports %s", pkg, imported)
				}
			}
			for _, file := range s[pkg] {
				for node := range ast.Preorder(file) {
					if what := impurity(node); what != "" {
						t.Errorf("%s uses %s", pkg, what)
					}
				}
			}
		}
	}
}

func impurity(node ast.Node) string {
	switch node := node.(type) {
	case *ast.GoStmt:
		return "a go statement"
	case *ast.SelectorExpr:
		if x, ok := node.X.(*ast.Ident); ok && (node.Sel.Name == "Go" || slices.Contains(impureCalls, x.Name+"."+node.Sel.Name)) {
			return x.Name + "." + node.Sel.Name
		}
	}
	return ""
}
