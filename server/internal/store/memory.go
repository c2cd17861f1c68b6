package store

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"sync"

	"github.com/mpte-sr/gobgp-mpte/internal/ledger"
	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/mpte/rollout"
)

// Memory is a Store that lasts as long as the process, and never fails. It
// shares records with its callers, who must not change them.
type Memory struct {
	mu      sync.Mutex
	globals rollout.Globals
	records map[mpte.TunnelName]*rollout.Record
	ledger  ledger.Ledger
}

// NewMemory returns a Memory that holds initial.
func NewMemory(initial State) *Memory {
	m := &Memory{records: map[mpte.TunnelName]*rollout.Record{}}
	m.Apply(initial.change())
	return m
}

// State is Load with no error.
func (m *Memory) State() State {
	m.mu.Lock()
	defer m.mu.Unlock()
	return State{Snapshot: m.snapshot(), Ledger: m.ledger.Whole()}
}

// Snapshot is State without the ledger.
func (m *Memory) Snapshot() rollout.Snapshot {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.snapshot()
}

// Ledger returns m's own. Only the goroutine that changes m may read it.
func (m *Memory) Ledger() *ledger.Ledger { return &m.ledger }

func (m *Memory) snapshot() rollout.Snapshot {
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
	m.ledger.Apply(change.Ledger)
}

// Load implements Store.
func (m *Memory) Load(context.Context) (State, error) { return m.State(), nil }

// Write implements Store.
func (m *Memory) Write(_ context.Context, change Change) error {
	m.Apply(change)
	return nil
}

// Close implements Store.
func (m *Memory) Close() error { return nil }
