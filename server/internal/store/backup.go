package store

import (
	"bytes"
	"context"
	"errors"
	"fmt"

	pb "github.com/mpte-sr/gobgp-mpte/proto/mpte/v1"
)

// A backup is this line and a sealed StoredChange, whichever store it came from.
const backupMagic = "mpte backup\n"

// ErrNotEmpty refuses to restore over tunnels.
var ErrNotEmpty = errors.New("the state already holds tunnels: restore only into an empty one")

// Backup returns the contents of a backup file.
func (s State) Backup() ([]byte, error) {
	sealed, err := seal(fromChange(s.change()))
	return append([]byte(backupMagic), sealed...), err
}

// ReadBackup is the inverse of Backup.
func ReadBackup(data []byte) (State, error) {
	sealed, ok := bytes.CutPrefix(data, []byte(backupMagic))
	if !ok {
		return State{}, errors.New("this is not a file that `mpte backup` wrote")
	}
	var m pb.StoredChange
	var state State
	err := unseal(sealed, &m)
	if err == nil {
		state, err = toState(&m)
	}
	if err != nil {
		return State{}, fmt.Errorf("the backup is %w", err)
	}
	return state, nil
}

// Restore writes a state to a store that has no tunnels and that no controller is using.
func Restore(ctx context.Context, s Store, state State) error {
	present, err := s.Load(ctx)
	if err != nil {
		return err
	}
	if len(present.Records) > 0 {
		return ErrNotEmpty
	}
	change := state.change()
	if !change.Ledger.Empty() {
		change.Ledger.Generation = max(change.Ledger.Generation, present.Ledger.Generation)
	}
	return s.Write(ctx, change)
}
