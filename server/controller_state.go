package server

import (
	"context"
	"errors"
	"io"

	"github.com/mpte-sr/gobgp-mpte/mpte/rollout"
	"github.com/mpte-sr/gobgp-mpte/server/internal/store"
)

func openState(state string) (store.Store, error) {
	if state == MemoryState {
		return store.NewMemory(rollout.Snapshot{}), nil
	}
	return store.OpenBolt(state)
}

// BackupState writes a backup of a stopped controller's state file, which it does not change.
func BackupState(state string, w io.Writer) error {
	snapshot, err := store.ReadBolt(state)
	if err != nil {
		return err
	}
	data, err := store.EncodeBackup(snapshot)
	if err != nil {
		return err
	}
	_, err = w.Write(data)
	return err
}

// RestoreState loads a backup into a state file that is absent or holds no
// tunnel. A controller started on it advertises exactly what the backup held.
func RestoreState(state string, r io.Reader) (tunnels int, err error) {
	data, err := io.ReadAll(r)
	if err != nil {
		return 0, err
	}
	snapshot, err := store.DecodeBackup(data)
	if err != nil {
		return 0, err
	}
	s, err := store.OpenBolt(state)
	if err != nil {
		return 0, err
	}
	if err := errors.Join(store.Restore(context.Background(), s, snapshot), s.Close()); err != nil {
		return 0, err
	}
	return len(rollout.New(rollout.DefaultConfig(), snapshot).Tunnels()), nil
}
