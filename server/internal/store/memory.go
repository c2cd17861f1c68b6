package store

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"sync"

	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/mpte/rollout"
)

// Memory is a Store that lasts as long as the process, and never fails. It
// shares records with its callers, who must not change them.
type Memory struct {
	mu      sync.Mutex
	globals rollout.Globals
	records map[mpte.TunnelName]*rollout.Record
}

// NewMemory returns a Memory that holds initial.
func NewMemory(initial rollout.Snapshot) *Memory {
	m := &Memory{records: map[mpte.TunnelName]*rollout.Record{}}
	m.Apply(Change{Globals: &initial.Globals, Put: initial.Records})
	return m
}

// Snapshot is Load with no error.
func (m *Memory) Snapshot() rollout.Snapshot {
	m.mu.Lock()
	defer m.mu.Unlock()
	return rollout.Snapshot{
		Globals: m.globals,
		Records: slices.SortedFunc(maps.Values(m.records), func(a, b *rollout.Record) int { return cmp.Compare(a.Group, b.Group) }),
	}
}

// Apply is Write with no error.
func (m *Memory) Apply(change Change) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if change.Globals != nil {
		m.globals = *change.Globals
	}
	for _, r := range change.Put {
		m.records[r.Group] = r
	}
	for _, group := range change.Delete {
		delete(m.records, group)
	}
}

// Load implements Store.
func (m *Memory) Load(context.Context) (rollout.Snapshot, error) { return m.Snapshot(), nil }

// Write implements Store.
func (m *Memory) Write(_ context.Context, change Change) error {
	m.Apply(change)
	return nil
}

// Close implements Store.
func (m *Memory) Close() error { return nil }
