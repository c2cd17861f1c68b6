package store

import (
	"bytes"
	"context"
	"errors"
	"fmt"

	"github.com/mpte-sr/gobgp-mpte/internal/convert"
	"github.com/mpte-sr/gobgp-mpte/mpte/rollout"
	pb "github.com/mpte-sr/gobgp-mpte/proto/mpte/v1"
)

// A backup is this line and a sealed Snapshot, whichever store it came from.
const backupMagic = "mpte backup\n"

// ErrNotEmpty refuses to restore over tunnels.
var ErrNotEmpty = errors.New("the state already holds tunnels: restore only into an empty one")

// EncodeBackup returns the contents of a backup file.
func EncodeBackup(s rollout.Snapshot) ([]byte, error) {
	sealed, err := seal(convert.Snapshot(s))
	return append([]byte(backupMagic), sealed...), err
}

// DecodeBackup is the inverse of EncodeBackup.
func DecodeBackup(data []byte) (rollout.Snapshot, error) {
	sealed, ok := bytes.CutPrefix(data, []byte(backupMagic))
	if !ok {
		return rollout.Snapshot{}, errors.New("this is not a file that `mpte backup` wrote")
	}
	var m pb.Snapshot
	if err := unseal(sealed, &m); err != nil {
		return rollout.Snapshot{}, fmt.Errorf("the backup is %w", err)
	}
	snapshot, err := convert.ToSnapshot(&m)
	if err != nil {
		return rollout.Snapshot{}, fmt.Errorf("the backup is %w", damaged(err.Error()))
	}
	return snapshot, nil
}

// Restore writes a snapshot to a store that has no tunnels and that no controller is using.
func Restore(ctx context.Context, s Store, snapshot rollout.Snapshot) error {
	present, err := s.Load(ctx)
	if err != nil {
		return err
	}
	if len(present.Records) > 0 {
		return ErrNotEmpty
	}
	return s.Write(ctx, Change{Globals: &snapshot.Globals, Put: snapshot.Records})
}
