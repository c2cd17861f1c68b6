package store_test

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"os"
	"path/filepath"
	"reflect"
	"testing"

	"go.etcd.io/bbolt"

	"github.com/mpte-sr/gobgp-mpte/internal/must"
	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/mpte/rollout"
	"github.com/mpte-sr/gobgp-mpte/server/internal/store"
	"github.com/mpte-sr/gobgp-mpte/server/internal/store/storetest"
)

func openBolt(t *testing.T, path string) *store.Bolt {
	t.Helper()
	s, err := store.OpenBolt(path)
	must.Do(t, err)
	return s
}

func TestMemory(t *testing.T) {
	storetest.Run(t, func(*testing.T) storetest.Opener {
		s := store.NewMemory(store.State{})
		return func() store.Store { return s }
	})
}

func TestBolt(t *testing.T) {
	storetest.Run(t, func(t *testing.T) storetest.Opener {
		path := filepath.Join(t.TempDir(), "mpte.db")
		return func() store.Store { return openBolt(t, path) }
	})
}

// stateFile has a branch page, free pages, and a last transaction that matters.
func stateFile(t *testing.T) (string, store.State) {
	path := filepath.Join(t.TempDir(), "mpte.db")
	s := openBolt(t, path)
	defer s.Close()
	for batch := range 3 {
		change := store.Change{Globals: &rollout.Globals{LastID: rollout.TunnelID(batch)}, Ledger: storetest.Ledger(1, mpte.Color(batch+1))}
		for i := range 12 {
			change.Put = append(change.Put, storetest.Record(mpte.TunnelName(fmt.Sprint("t", i, batch)), 1))
		}
		must.Do(t, s.Write(t.Context(), change))
	}
	snapshot, err := s.Load(t.Context())
	must.Do(t, err)
	return path, snapshot
}

func expectRefusedUntouched(t *testing.T, path string, want error) {
	t.Helper()
	before, err := os.ReadFile(path)
	must.Do(t, err)
	if _, err := store.OpenBolt(path); !errors.Is(err, want) {
		t.Errorf("got %v, want %v", err, want)
	}
	if after, _ := os.ReadFile(path); !bytes.Equal(before, after) {
		t.Error("the file was changed")
	}
}

func TestAFileInUseIsRefused(t *testing.T) {
	path, _ := stateFile(t)
	defer openBolt(t, path).Close()
	expectRefusedUntouched(t, path, store.ErrLocked)
}

func edit(t *testing.T, path string, change func(*bbolt.Tx) error) {
	db, err := bbolt.Open(path, 0, nil)
	must.Do(t, err)
	defer db.Close()
	must.Do(t, db.Update(change))
}

// formatTwo is an empty message of format 2.
func formatTwo() []byte {
	body := []byte{0, 0, 0, 2}
	return append(binary.BigEndian.AppendUint32(nil, crc32.Checksum(body, crc32.MakeTable(crc32.Castagnoli))), body...)
}

func TestANewerFormatIsRefused(t *testing.T) {
	path, _ := stateFile(t)
	edit(t, path, func(tx *bbolt.Tx) error { return tx.Bucket([]byte("meta")).Put([]byte("globals"), formatTwo()) })
	expectRefusedUntouched(t, path, store.ErrNewer)
	if _, err := store.ReadBackup(append([]byte("mpte backup\n"), formatTwo()...)); !errors.Is(err, store.ErrNewer) {
		t.Errorf("a backup gave %v", err)
	}
}

func TestADamagedFileIsRefused(t *testing.T) {
	for name, damage := range map[string]func(path string){
		"empty":     func(path string) { must.Do(t, os.Truncate(path, 0)) },
		"cut short": func(path string) { must.Do(t, os.Truncate(path, int64(3*os.Getpagesize()))) },
		"text":      func(path string) { must.Do(t, os.WriteFile(path, []byte("tunnels: []\n"), 0o600)) },
		"another program's": func(path string) {
			edit(t, path, func(tx *bbolt.Tx) error { return tx.DeleteBucket([]byte("meta")) })
		},
		"a record is missing": func(path string) {
			edit(t, path, func(tx *bbolt.Tx) error { return tx.Bucket([]byte("records")).Delete([]byte("t3 1")) })
		},
	} {
		t.Run(name, func(t *testing.T) {
			path, _ := stateFile(t)
			damage(path)
			expectRefusedUntouched(t, path, store.ErrDamaged)
		})
	}
}

func TestAFlippedBitIsRefusedOrHarmless(t *testing.T) {
	path, want := stateFile(t)
	original, err := os.ReadFile(path)
	must.Do(t, err)
	file, err := os.OpenFile(path, os.O_WRONLY, 0)
	must.Do(t, err)
	defer file.Close()
	refused := 0
	for at, b := range original {
		// Every byte of the headers, where the pointers are, and a sample of the rest.
		if at%os.Getpagesize() >= 96 && at%211 != 0 {
			continue
		}
		_, err := file.WriteAt([]byte{b ^ 1<<(at%7)}, int64(at))
		must.Do(t, err)
		got, err := store.ReadBolt(path)
		if errors.Is(err, store.ErrDamaged) {
			refused++
		} else if err != nil || !reflect.DeepEqual(got, want) {
			t.Fatalf("damage at byte %d gave %d records of %d, and error %v", at, len(got.Records), len(want.Records), err)
		}
		_, err = file.WriteAt([]byte{b}, int64(at))
		must.Do(t, err)
	}
	if refused == 0 {
		t.Error("no damage was noticed")
	}
}

func TestBackup(t *testing.T) {
	want := storetest.State("a")
	data, err := want.Backup()
	must.Do(t, err)
	if got, err := store.ReadBackup(data); err != nil || !reflect.DeepEqual(got, want) {
		t.Fatalf("got %+v, %v", got, err)
	}
	for at := range data {
		flipped := bytes.Clone(data)
		flipped[at] ^= 4
		for _, bad := range [][]byte{flipped, data[:at]} {
			if _, err := store.ReadBackup(bad); err == nil {
				t.Fatalf("accepted a backup damaged at byte %d", at)
			}
		}
	}
}
