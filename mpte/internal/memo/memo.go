// Package memo keeps what was derived from an immutable value for as long as that value lives.
package memo

import (
	"runtime"
	"sync"
	"weak"
)

// Table is safe for concurrent use. Its zero value is empty.
type Table[K, V any] struct{ entries sync.Map }

// Get returns derive(key), which runs once for each key. The result must not
// point to key, or neither is ever freed.
func (t *Table[K, V]) Get(key *K, derive func(*K) V) V {
	handle := weak.Make(key)
	stored, known := t.entries.LoadOrStore(handle, new(entry[V]))
	if !known {
		runtime.AddCleanup(key, func(handle weak.Pointer[K]) { t.entries.Delete(handle) }, handle)
	}
	e := stored.(*entry[V])
	e.once.Do(func() { e.value = derive(key) })
	return e.value
}

type entry[V any] struct {
	once  sync.Once
	value V
}
