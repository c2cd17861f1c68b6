package store

import "github.com/mpte-sr/gobgp-mpte/mpte/rollout"

// EncodeBackup is State.Backup with no ledger.
func EncodeBackup(s rollout.Snapshot) ([]byte, error) { return State{Snapshot: s}.Backup() }

// DecodeBackup is ReadBackup with no ledger.
func DecodeBackup(data []byte) (rollout.Snapshot, error) {
	s, err := ReadBackup(data)
	return s.Snapshot, err
}
