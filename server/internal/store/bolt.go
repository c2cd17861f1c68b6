package store

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime/debug"
	"time"

	"go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"

	"github.com/mpte-sr/gobgp-mpte/internal/convert"
	"github.com/mpte-sr/gobgp-mpte/mpte/rollout"
	pb "github.com/mpte-sr/gobgp-mpte/proto/mpte/v1"
)

// The file has a bucket of sealed records by group, and one for the rest.
var (
	recordsBucket = []byte("records")
	metaBucket    = []byte("meta")
	globalsKey    = []byte("globals")
	// sumKey holds the sum of the records' checksums, which shows if one goes missing.
	sumKey = []byte("sum")
)

// lockWait outlasts the exit of a controller that was just killed.
const lockWait = 500 * time.Millisecond

// Bolt is a Store in one bbolt file, which it locks.
type Bolt struct {
	path string
	db   *bbolt.DB
}

// OpenBolt opens a state file, creating it if there is none. It checks the whole
// file before it writes to it.
func OpenBolt(path string) (*Bolt, error) {
	if _, err := os.Stat(path); errors.Is(err, fs.ErrNotExist) {
		if err := createBolt(path); err != nil {
			return nil, fmt.Errorf("cannot create the state file %s: %w", path, err)
		}
	}
	if _, err := ReadBolt(path); err != nil {
		return nil, err
	}
	db, err := bbolt.Open(path, 0, &bbolt.Options{Timeout: lockWait, FreelistType: bbolt.FreelistMapType})
	if err != nil {
		return nil, fileError(path, err)
	}
	return &Bolt{path: path, db: db}, nil
}

// createBolt links the file into place once it is whole, so that an empty or
// half-made file is never taken for a network with no tunnels.
func createBolt(path string) error {
	temp, err := os.CreateTemp(filepath.Dir(path), filepath.Base(path)+".new*")
	if err != nil {
		return err
	}
	defer os.Remove(temp.Name())
	defer temp.Close()
	db, err := bbolt.Open(temp.Name(), 0, nil)
	if err != nil {
		return err
	}
	err = db.Update(func(tx *bbolt.Tx) error {
		for _, name := range [][]byte{recordsBucket, metaBucket} {
			if _, err := tx.CreateBucket(name); err != nil {
				return err
			}
		}
		return write(tx, Change{Globals: &rollout.Globals{}})
	})
	if err := errors.Join(err, db.Close()); err != nil {
		return err
	}
	if err := os.Link(temp.Name(), path); err != nil && !errors.Is(err, fs.ErrExist) {
		return err
	}
	dir, err := os.Open(filepath.Dir(path))
	if err != nil {
		return err
	}
	defer dir.Close()
	return dir.Sync()
}

// ReadBolt checks and reads a state file that no controller has open, without changing it.
func ReadBolt(path string) (snapshot rollout.Snapshot, err error) {
	err = guard(func() error {
		info, err := os.Stat(path)
		if err != nil {
			return err
		}
		if info.Size() == 0 {
			return damaged("it is empty")
		}
		db, err := bbolt.Open(path, 0, &bbolt.Options{ReadOnly: true, Timeout: lockWait})
		if _, system := errors.AsType[*fs.PathError](err); system || errors.Is(err, bolterrors.ErrTimeout) {
			return err
		} else if err != nil {
			return damaged(err.Error())
		}
		defer db.Close()
		if err := checkPages(path); err != nil {
			return err
		}
		return db.View(func(tx *bbolt.Tx) error {
			snapshot, err = read(tx)
			if err != nil {
				return err
			}
			for fault := range tx.Check() {
				err = damaged(fault.Error())
			}
			return err
		})
	})
	return snapshot, fileError(path, err)
}

// guard turns into an error the panic or memory fault with which bbolt meets a damaged file.
func guard(f func() error) (err error) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if fault := recover(); fault != nil {
			err = damaged(fmt.Sprint(fault))
		}
	}()
	return f()
}

func fileError(path string, err error) error {
	switch {
	case err == nil:
		return nil
	case errors.Is(err, bolterrors.ErrTimeout):
		return fmt.Errorf("state file %s is %w: stop the controller that has it, or use its API", path, ErrLocked)
	case errors.Is(err, ErrDamaged):
		return fmt.Errorf("state file %s is %w: move it aside, then run `mpte restore` with a backup", path, err)
	}
	return fmt.Errorf("state file %s: %w", path, err)
}

// Load implements Store.
func (b *Bolt) Load(context.Context) (snapshot rollout.Snapshot, err error) {
	err = guard(func() error {
		return b.db.View(func(tx *bbolt.Tx) error {
			snapshot, err = read(tx)
			return err
		})
	})
	return snapshot, fileError(b.path, err)
}

// Write implements Store.
func (b *Bolt) Write(_ context.Context, change Change) error {
	return fileError(b.path, guard(func() error {
		return b.db.Update(func(tx *bbolt.Tx) error { return write(tx, change) })
	}))
}

// Close implements Store.
func (b *Bolt) Close() error { return b.db.Close() }

func read(tx *bbolt.Tx) (rollout.Snapshot, error) {
	meta, records := tx.Bucket(metaBucket), tx.Bucket(recordsBucket)
	if meta == nil || records == nil {
		return rollout.Snapshot{}, damaged("it holds no MPTE state")
	}
	var globals pb.Globals
	if err := unseal(meta.Get(globalsKey), &globals); err != nil {
		return rollout.Snapshot{}, err
	}
	snapshot := rollout.Snapshot{Globals: convert.ToGlobals(&globals)}
	var sum uint64
	err := records.ForEach(func(group, sealed []byte) error {
		var m pb.Record
		if err := unseal(sealed, &m); err != nil {
			return err
		}
		record, err := convert.ToRecord(&m)
		if err != nil || string(record.Group) != string(group) {
			return damaged(fmt.Sprintf("the record of %q is wrong", record.Group))
		}
		snapshot.Records, sum = append(snapshot.Records, record), sum+uint64(checksumOf(sealed))
		return nil
	})
	if err == nil && (len(meta.Get(sumKey)) != 8 || sum != storedSum(meta)) {
		err = damaged("records are missing")
	}
	return snapshot, err
}

func storedSum(meta *bbolt.Bucket) uint64 {
	var sum [8]byte
	copy(sum[:], meta.Get(sumKey))
	return binary.BigEndian.Uint64(sum[:])
}

func write(tx *bbolt.Tx, change Change) error {
	meta, records := tx.Bucket(metaBucket), tx.Bucket(recordsBucket)
	if change.Globals != nil {
		sealed, err := seal(convert.Globals(*change.Globals))
		if err != nil {
			return err
		}
		if err := meta.Put(globalsKey, sealed); err != nil {
			return err
		}
	}
	sum := storedSum(meta)
	for _, record := range change.Put {
		sealed, err := seal(convert.Record(record))
		if err != nil {
			return fmt.Errorf("tunnel %q: %w", record.Group, err)
		}
		key := []byte(record.Group)
		sum += uint64(checksumOf(sealed)) - uint64(checksumOf(records.Get(key)))
		if err := records.Put(key, sealed); err != nil {
			return err
		}
	}
	for _, group := range change.Delete {
		sum -= uint64(checksumOf(records.Get([]byte(group))))
		if err := records.Delete([]byte(group)); err != nil {
			return err
		}
	}
	return meta.Put(sumKey, binary.BigEndian.AppendUint64(nil, sum))
}
