package store

import (
	"cmp"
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
	"google.golang.org/protobuf/proto"

	"github.com/mpte-sr/gobgp-mpte/mpte/rollout"
	pb "github.com/mpte-sr/gobgp-mpte/proto/mpte/v1"
)

// The file has a bucket of sealed records by group, one of sealed stamps by
// route, and one for the rest.
var (
	recordsBucket = []byte("records")
	stampsBucket  = []byte("stamps")
	metaBucket    = []byte("meta")
	globalsKey    = []byte("globals")
	ledgerKey     = []byte("ledger")
	// sumKey holds the sum of the other buckets' checksums, which shows if one goes missing.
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
		for _, name := range [][]byte{recordsBucket, stampsBucket, metaBucket} {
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
func ReadBolt(path string) (state State, err error) {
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
			state, err = read(tx)
			if err != nil {
				return err
			}
			for fault := range tx.Check() {
				err = damaged(fault.Error())
			}
			return err
		})
	})
	return state, fileError(path, err)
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
func (b *Bolt) Load(context.Context) (state State, err error) {
	err = guard(func() error {
		return b.db.View(func(tx *bbolt.Tx) error {
			state, err = read(tx)
			return err
		})
	})
	return state, fileError(b.path, err)
}

// Write implements Store.
func (b *Bolt) Write(_ context.Context, change Change) error {
	return fileError(b.path, guard(func() error {
		return b.db.Update(func(tx *bbolt.Tx) error { return write(tx, change) })
	}))
}

// Close implements Store.
func (b *Bolt) Close() error { return b.db.Close() }

func read(tx *bbolt.Tx) (State, error) {
	meta, records, stamps := tx.Bucket(metaBucket), tx.Bucket(recordsBucket), tx.Bucket(stampsBucket)
	if meta == nil || records == nil || stamps == nil {
		return State{}, damaged("it holds no MPTE state")
	}
	whole := &pb.StoredChange{Globals: &pb.Globals{}, Ledger: &pb.LedgerUpdate{}}
	if err := unseal(meta.Get(globalsKey), whole.Globals); err != nil {
		return State{}, err
	}
	if err := unseal(meta.Get(ledgerKey), whole.Ledger); err != nil {
		return State{}, err
	}
	var sum checksums
	err := records.ForEach(func(key, sealed []byte) error {
		m := &pb.Record{}
		whole.Put = append(whole.Put, m)
		return sum.read(key, sealed, m, m.GetGroup)
	})
	if err != nil {
		return State{}, err
	}
	err = stamps.ForEach(func(key, sealed []byte) error {
		m := &pb.Stamp{}
		whole.Ledger.Put = append(whole.Ledger.Put, m)
		return sum.read(key, sealed, m, func() string { return stampKey(m.GetKey()) })
	})
	if err != nil {
		return State{}, err
	}
	if len(meta.Get(sumKey)) != 8 || sum != storedSum(meta) {
		return State{}, damaged("records are missing")
	}
	return toState(whole)
}

func stampKey(k *pb.PathKey) string {
	return fmt.Sprintf("%d/%d/%s", k.GetColor(), k.GetDistinguisher(), k.GetEndpoint())
}

// checksums is the sum of those of the values that it reads, puts and deletes.
type checksums uint64

func storedSum(meta *bbolt.Bucket) checksums {
	var sum [8]byte
	copy(sum[:], meta.Get(sumKey))
	return checksums(binary.BigEndian.Uint64(sum[:]))
}

// read checks that a value is under the key that keyOf then gives for it.
func (sum *checksums) read(key, sealed []byte, into proto.Message, keyOf func() string) error {
	if err := unseal(sealed, into); err != nil {
		return err
	}
	if keyOf() != string(key) {
		return damaged(fmt.Sprintf("the record of %q is wrong", keyOf()))
	}
	*sum += checksums(checksumOf(sealed))
	return nil
}

func (sum *checksums) put(b *bbolt.Bucket, key string, m proto.Message) error {
	*sum -= checksums(checksumOf(b.Get([]byte(key))))
	err := put(b, []byte(key), m)
	*sum += checksums(checksumOf(b.Get([]byte(key))))
	return err
}

func (sum *checksums) delete(b *bbolt.Bucket, key string) error {
	*sum -= checksums(checksumOf(b.Get([]byte(key))))
	return b.Delete([]byte(key))
}

func put(b *bbolt.Bucket, key []byte, m proto.Message) error {
	sealed, err := seal(m)
	if err != nil {
		return fmt.Errorf("%q: %w", key, err)
	}
	return b.Put(key, sealed)
}

func write(tx *bbolt.Tx, change Change) (err error) {
	meta, records, stamps := tx.Bucket(metaBucket), tx.Bucket(recordsBucket), tx.Bucket(stampsBucket)
	m, sum := fromChange(change), storedSum(meta)
	if m.GetGlobals() != nil {
		err = put(meta, globalsKey, m.GetGlobals())
	}
	for _, record := range m.GetPut() {
		err = cmp.Or(err, sum.put(records, record.GetGroup(), record))
	}
	for _, group := range m.GetDelete() {
		err = cmp.Or(err, sum.delete(records, group))
	}
	update := m.GetLedger()
	if update != nil || meta.Get(ledgerKey) == nil {
		err = cmp.Or(err, put(meta, ledgerKey, &pb.LedgerUpdate{Generation: update.GetGeneration(), Origin: update.GetOrigin()}))
	}
	for _, stamp := range update.GetPut() {
		err = cmp.Or(err, sum.put(stamps, stampKey(stamp.GetKey()), stamp))
	}
	for _, key := range update.GetDrop() {
		err = cmp.Or(err, sum.delete(stamps, stampKey(key)))
	}
	return cmp.Or(err, meta.Put(sumKey, binary.BigEndian.AppendUint64(nil, uint64(sum))))
}
