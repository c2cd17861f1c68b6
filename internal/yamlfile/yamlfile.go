// Package yamlfile decodes YAML and JSON files, as people save them, strictly
// into Go structs.
//
// The Go type decides what a scalar means, so a name such as no, 1 or 01 stays
// as written. A field's tag is `yaml:"key"`, with the options "inline",
// "required" and "alias=other". A field that the file omits keeps its value.
package yamlfile

import (
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"reflect"
	"strconv"
)

// Limits on one file. Past them it is refused before the work is done.
const (
	MaxBytes  = 32 << 20
	MaxValues = 2_000_000 // keys and values, with aliases expanded
	MaxDepth  = 32
	MaxKeys   = 20_000 // in one mapping
)

// Error is a fault in a file.
type Error struct {
	File string
	Line int    // 0 if it concerns the whole file
	Key  string // empty if it concerns none
	Err  error
}

func (e *Error) Error() string {
	where := e.File
	if e.Line > 0 {
		where += ":" + strconv.Itoa(e.Line)
	}
	text := e.Err.Error()
	for _, prefix := range []string{e.Key, where} {
		if prefix != "" {
			text = prefix + ": " + text
		}
	}
	return text
}

func (e *Error) Unwrap() error { return e.Err }

// Load decodes the file at path. See Decode.
func Load(path string, into any) error {
	data, err := ReadFile(path)
	if err != nil {
		return err
	}
	return Decode(path, data, into)
}

// Decode decodes data into the value that into points to. Several documents
// are read as one. Any error is an *Error that carries name.
func Decode(name string, data []byte, into any) error {
	text, err := Text(name, data)
	if err != nil {
		return err
	}
	root, err := parse(name, text)
	if err != nil {
		return err
	}
	if root.null {
		root = &Node{file: &name, kind: mapping} // so that what an empty file lacks is blamed on it
	}
	return root.decode(reflect.ValueOf(into).Elem())
}

// At is where a struct came from. Decoding sets any field of this type.
// The zero At makes errors with no position.
type At struct {
	node   *Node
	layout *layout // nil in a file of another format
}

// Line returns a position in a file of another format.
func Line(file string, line int) At { return At{node: &Node{file: &file, line: line}} }

// Errorf returns an *Error at the line of key, or of the struct if it has no such key.
func (a At) Errorf(key, format string, args ...any) error {
	return a.Wrap(key, "", fmt.Errorf(format, args...))
}

// Wrap returns err as an *Error at the line where value appears under key, or as near as there is.
func (a At) Wrap(key, value string, err error) error {
	if a.node == nil {
		return &Error{Key: key, Err: err}
	}
	line := a.node.line
	for _, p := range a.node.pairs {
		if key != "" && !a.layout.sameKey(p.key.text, key) {
			continue
		}
		if key != "" {
			line = p.key.line
		}
		if found := p.value.find(value); found != nil {
			line = found.line
			break
		}
	}
	return &Error{File: *a.node.file, Line: line, Key: key, Err: err}
}

func (a At) String() string {
	if a.node == nil {
		return ""
	}
	return *a.node.file + ":" + strconv.Itoa(a.node.line)
}

func fileError(name string, err error) error {
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		err = pathErr.Err
	}
	return &Error{File: name, Err: err}
}

// ResolvePaths makes the relative file names that a file gave relative to its folder, dir. Empty ones stay empty.
func ResolvePaths(dir string, paths ...*string) {
	for _, p := range paths {
		if *p != "" && !filepath.IsAbs(*p) {
			*p = filepath.Join(dir, *p)
		}
	}
}
