package yamlfile

import (
	"reflect"
	"slices"
	"strings"
	"sync"
)

type field struct {
	key, alias string
	index      []int
	typ        reflect.Type
	required   bool
}

// layout is the keys of a struct type.
type layout struct {
	fields []field
	byKey  map[string]int // by canonical key or alias
	ats    [][]int
}

var layouts sync.Map

func layoutOf(t reflect.Type) *layout {
	if l, ok := layouts.Load(t); ok {
		return l.(*layout)
	}
	l := &layout{byKey: map[string]int{}}
	l.add(t, nil)
	layouts.Store(t, l)
	return l
}

func (l *layout) add(t reflect.Type, parent []int) {
	for f := range t.Fields() {
		index := slices.Concat(parent, f.Index)
		tag := strings.Split(f.Tag.Get("yaml"), ",")
		switch {
		case f.Type == reflect.TypeFor[At]() && f.IsExported():
			l.ats = append(l.ats, index)
		case slices.Contains(tag[1:], "inline") || f.Anonymous && tag[0] == "" && f.Type.Kind() == reflect.Struct:
			l.add(f.Type, index)
		case tag[0] != "" && tag[0] != "-":
			next := field{key: tag[0], index: index, typ: f.Type, required: slices.Contains(tag[1:], "required")}
			for _, option := range tag[1:] {
				if alias, ok := strings.CutPrefix(option, "alias="); ok {
					next.alias, l.byKey[canonical(alias)] = alias, len(l.fields)
				}
			}
			l.byKey[canonical(next.key)] = len(l.fields)
			l.fields = append(l.fields, next)
		}
	}
}

func (l *layout) keys() []string {
	keys := make([]string, len(l.fields))
	for i, f := range l.fields {
		keys[i] = f.key
	}
	return keys
}

// sameKey reports whether a and b are spellings of one key.
func (l *layout) sameKey(a, b string) bool {
	i, knowsA := l.byKey[canonical(a)]
	j, knowsB := l.byKey[canonical(b)]
	return a == b || knowsA && knowsB && i == j
}

var american = strings.NewReplacer("colour", "color", "neighbour", "neighbor", "optimise", "optimize")

// canonical makes British and American spellings of a key the same.
func canonical(key string) string {
	if strings.Contains(key, "our") || strings.Contains(key, "ise") {
		return american.Replace(key)
	}
	return key
}
