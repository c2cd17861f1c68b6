// Package store keeps what a controller needs to resume, in a file or in etcd.
package store

import (
	"context"
	"errors"

	"github.com/mpte-sr/gobgp-mpte/internal/ledger"
	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/mpte/rollout"
)

// Store is durable state. It is safe for concurrent use. Package storetest checks this contract.
type Store interface {
	// Load returns the state as of one moment, with its records in order of group.
	Load(ctx context.Context) (State, error)
	// Write makes all of a change durable, or none of it. After an error the
	// caller cannot tell which, except by Load.
	Write(ctx context.Context, change Change) error
	Close() error
}

// State is all that is stored.
type State struct {
	rollout.Snapshot
	// Ledger dates the routes of the Snapshot, and lists the tombstones.
	Ledger ledger.Update
}

// change returns the Change that makes s from nothing.
func (s State) change() Change { return Change{Globals: &s.Globals, Put: s.Records, Ledger: s.Ledger} }

// Change is one transaction. No group is in both Put and Delete, and deleting what is absent succeeds.
type Change struct {
	Globals *rollout.Globals // nil if unchanged
	Put     []*rollout.Record
	Delete  []mpte.TunnelName
	Ledger  ledger.Update
}

// Empty reports whether c changes nothing.
func (c Change) Empty() bool {
	return c.Globals == nil && len(c.Put) == 0 && len(c.Delete) == 0 && c.Ledger.Empty()
}

// The reasons why stored state or a backup is refused. It is left untouched.
var (
	ErrLocked  = errors.New("in use by another process")
	ErrDamaged = errors.New("damaged")
	ErrNewer   = errors.New("written by a newer version of mpte")
)
