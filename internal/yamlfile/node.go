package yamlfile

import (
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strings"

	"golang.org/x/text/unicode/norm"
)

type kind uint8

const (
	scalar kind = iota
	list
	mapping
)

func (k kind) String() string { return [...]string{"a single value", "a list", "keys and values"}[k] }

// Node is a parsed value, with aliases and merges resolved.
type Node struct {
	file     *string
	line     int
	kind     kind
	null     bool
	anchored bool
	template bool // a top-level key whose value holds an anchor that is used
	aliased  bool
	size     int // values below it, with aliases expanded
	text     string
	items    []*Node
	pairs    []pair
}

type pair struct{ key, value *Node }

// Decoder is a type that may be written in more than one shape.
type Decoder interface {
	DecodeNode(*Node) error
	// Shapes returns a value of each type that DecodeNode accepts, for Schema.
	Shapes() []any
}

// Decode decodes n into the value that into points to.
func (n *Node) Decode(into any) error { return n.decode(reflect.ValueOf(into).Elem()) }

// IsMapping reports whether n holds keys and values.
func (n *Node) IsMapping() bool { return n.kind == mapping }

// IsList reports whether n is a list.
func (n *Node) IsList() bool { return n.kind == list }

func newScalar(file *string, line int, text string) *Node {
	// macOS writes an accent as a separate mark, which must not make another name.
	return &Node{file: file, line: line, text: norm.NFC.String(strings.TrimSpace(text))}
}

func (n *Node) errorf(format string, args ...any) error {
	return &Error{File: *n.file, Line: n.line, Err: fmt.Errorf(format, args...)}
}

// located gives err the position of n and the name of key, unless it has its own.
func (n *Node) located(key string, err error) error {
	if err == nil {
		return nil
	}
	e, ok := errors.AsType[*Error](err)
	if !ok {
		e = &Error{File: *n.file, Line: n.line, Err: err}
	}
	if e.Key == "" {
		e.Key = key
	}
	return e
}

func (n *Node) find(text string) *Node {
	if text == "" {
		return nil
	}
	if n.text == text {
		return n
	}
	for _, item := range n.items {
		if found := item.find(text); found != nil {
			return found
		}
	}
	for _, p := range n.pairs {
		if p.key.text == text {
			return p.key
		}
		if found := p.value.find(text); found != nil {
			return found
		}
	}
	return nil
}

// finish checks a collection whose children are in place.
func (n *Node) finish() error {
	for _, item := range n.items {
		n.size += 1 + item.size
	}
	lines := make(map[string]int, len(n.pairs))
	for _, p := range n.pairs {
		if first, twice := lines[p.key.text]; twice {
			return p.key.errorf("key %q is given twice, first on line %d", p.key.text, first)
		}
		lines[p.key.text] = p.key.line
		n.size += 2 + p.value.size
	}
	switch {
	case n.size > MaxValues:
		return n.errorf("%w, counting each use of an alias", errTooMany)
	case len(n.pairs) > MaxKeys:
		return n.errorf("%w", errTooWide)
	}
	return nil
}

// join adds a later document to an earlier one: lists are appended and mappings merged.
func join(a, b *Node) (*Node, error) {
	switch {
	case a.null:
		return b, nil
	case b.null || a.kind == scalar && b.kind == scalar && a.text == b.text:
		return a, nil
	case a.kind != b.kind || a.kind == scalar:
		return nil, b.errorf("differs from the earlier document's value on line %d", a.line)
	}
	if a.size += b.size; a.size > MaxValues {
		return nil, b.errorf("%w", errTooMany)
	}
	a.items = append(a.items, b.items...)
	for _, p := range b.pairs {
		i := slices.IndexFunc(a.pairs, func(q pair) bool { return q.key.text == p.key.text })
		if i < 0 {
			if a.pairs = append(a.pairs, p); len(a.pairs) > MaxKeys {
				return nil, b.errorf("%w", errTooWide)
			}
			continue
		}
		value, err := join(a.pairs[i].value.owned(), p.value)
		if err != nil {
			return nil, p.key.located(p.key.text, err)
		}
		a.pairs[i].value = value
	}
	return a, nil
}

// owned returns n, or a copy that can be changed if an alias may share n.
func (n *Node) owned() *Node {
	if !n.anchored {
		return n
	}
	own := *n
	own.items, own.pairs = slices.Clone(n.items), slices.Clone(n.pairs)
	return &own
}
