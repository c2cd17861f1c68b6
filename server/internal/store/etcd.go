package store

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"

	"go.etcd.io/etcd/api/v3/mvccpb"
	clientv3 "go.etcd.io/etcd/client/v3"
	"google.golang.org/protobuf/proto"

	pb "github.com/mpte-sr/gobgp-mpte/proto/mpte/v1"
)

// The keys under the prefix. The state is a log of sealed changes, each cut into
// chunks. A change counts once the head names it, so one of any size is atomic.
const (
	logKeys      = "log/" // CHANGE/CHUNK
	nowKeys      = "now/" // all that follows, which is small
	headKey      = nowKeys + "head"
	electionKeys = nowKeys + "election/"
	presentKeys  = nowKeys + "present/" // ROUTER-ID, on its lease
	memberKeys   = nowKeys + "members/" // ROUTER-ID
)

const (
	// chunkSize is a third of etcd's default limit on a request.
	chunkSize = 512 << 10
	// The log is replaced by one change when it has doubled, and has grown by minGrowth.
	minGrowth = 256 << 10
)

// ErrFenced refuses a write by a controller that no longer leads.
var ErrFenced = errors.New("refuses a write by a controller that no longer leads")

// Etcd is a Store in an etcd cluster.
type Etcd struct {
	client *etcdClient

	mu sync.Mutex
	// fence must hold for a write to be made, and refusal says why it may not.
	fence   clientv3.Cmp
	refusal error
	// state is as of head. It is nil until it is read, and after a failed write.
	state   *Memory
	head    *pb.LogHead
	headRev int64
}

// OpenEtcd opens the state from outside, for backup and restore. It refuses to
// write while a controller runs. A controller takes a Seat instead.
func OpenEtcd(ctx context.Context, cfg EtcdConfig) (*Etcd, error) {
	client, err := dialEtcd(ctx, cfg)
	if err != nil {
		return nil, err
	}
	return &Etcd{
		client:  client,
		fence:   clientv3.Compare(clientv3.CreateRevision(cfg.Prefix+presentKeys), "=", 0).WithPrefix(),
		refusal: client.errorf("is %w: stop its controllers, or use their API", ErrLocked),
	}, nil
}

// Close implements Store.
func (e *Etcd) Close() error { return e.client.Close() }

// Load implements Store.
func (e *Etcd) Load(ctx context.Context) (State, error) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if _, err := e.catchUp(ctx); err != nil {
		return State{}, err
	}
	return e.state.State(), nil
}

func (e *Etcd) chunkKey(change uint64, chunk int) string {
	return fmt.Sprintf("%s%s%016x/%06x", e.client.Prefix, logKeys, change, chunk)
}

// fromChunk is the option for all of the log from a key on.
func (e *Etcd) fromChunk() clientv3.OpOption {
	return clientv3.WithRange(clientv3.GetPrefixRangeEnd(e.client.Prefix + logKeys))
}

// reading is what etcd held at one revision.
type reading struct {
	now []*mvccpb.KeyValue
	// changes lead from the last reading to this one or, if whole, from nothing.
	changes []Change
	whole   bool
}

// catchUp reads in one transaction, and never at an old revision, so compaction cannot hinder it.
func (e *Etcd) catchUp(ctx context.Context) (reading, error) {
	var known uint64
	if e.state != nil {
		known = e.head.GetLast()
	}
	resp, err := e.client.txn(ctx, nil, e.client.getNow(), clientv3.OpGet(e.chunkKey(known+1, 0), e.fromChunk()))
	if err != nil {
		return reading{}, err
	}
	r := reading{now: resp.Responses[0].GetResponseRange().GetKvs()}
	head, headRev, err := e.client.headIn(r.now)
	if err == nil && head.GetLast() < known {
		err = damaged("its log has gone back")
	}
	if err == nil {
		r.whole = e.state == nil || head.GetFirst() > known
		r.changes, err = e.decode(resp.Responses[1].GetResponseRange().GetKvs(), max(known+1, head.GetFirst()), head.GetLast())
	}
	if err != nil {
		return reading{}, e.client.errorf("holds a state under %s that is %w", e.client.Prefix, err)
	}
	if r.whole {
		e.state = NewMemory(State{})
	}
	for _, change := range r.changes {
		e.state.Apply(change)
	}
	e.head, e.headRev = head, headRev
	return r, nil
}

func (c *etcdClient) getNow() clientv3.Op {
	return clientv3.OpGet(c.Prefix+nowKeys, clientv3.WithPrefix())
}

func (c *etcdClient) headIn(now []*mvccpb.KeyValue) (head *pb.LogHead, revision int64, err error) {
	head = &pb.LogHead{}
	if i := slices.IndexFunc(now, func(kv *mvccpb.KeyValue) bool { return string(kv.Key) == c.Prefix+headKey }); i >= 0 {
		return head, now[i].ModRevision, unseal(now[i].Value, head)
	}
	return head, 0, nil
}

// decode ignores chunks after last, which are of a write that has not ended.
func (e *Etcd) decode(chunks []*mvccpb.KeyValue, first, last uint64) (changes []Change, err error) {
	for n := first; n <= last; n++ {
		var sealed []byte
		for i := 0; len(chunks) > 0 && string(chunks[0].Key) == e.chunkKey(n, i); i++ {
			sealed, chunks = append(sealed, chunks[0].Value...), chunks[1:]
		}
		var m pb.StoredChange
		if err := unseal(sealed, &m); err != nil {
			return nil, err
		}
		change, err := toChange(&m)
		if err != nil {
			return nil, err
		}
		changes = append(changes, change)
	}
	return changes, nil
}

// Write implements Store.
func (e *Etcd) Write(ctx context.Context, change Change) error {
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.state == nil {
		if _, err := e.catchUp(ctx); err != nil {
			return err
		}
	}
	err := e.append(ctx, change)
	if err != nil {
		e.state = nil
	}
	return err
}

func (e *Etcd) append(ctx context.Context, change Change) error {
	e.state.Apply(change)
	head := proto.CloneOf(e.head)
	head.Last, head.Generation = head.GetLast()+1, uint32(e.state.Ledger().Generation())
	replace := head.GetFirst() == 0 || head.GetLaterBytes() > max(head.GetFirstBytes(), minGrowth)
	if replace {
		change = e.state.State().change()
	}
	sealed, err := seal(fromChange(change))
	if err != nil {
		return err
	}
	head.LaterBytes += uint64(len(sealed))
	chunks := slices.Collect(slices.Chunk(sealed, chunkSize))
	// An earlier write that failed may have left more chunks than this one has.
	last := []clientv3.Op{clientv3.OpDelete(e.chunkKey(head.GetLast(), len(chunks)), e.fromChunk())}
	if replace {
		head.First, head.FirstBytes, head.LaterBytes = head.GetLast(), uint64(len(sealed)), 0
		last = append(last, clientv3.OpDelete(e.chunkKey(0, 0), clientv3.WithRange(e.chunkKey(head.GetFirst(), 0))))
	}
	for i, chunk := range chunks {
		next, ops := e.head, []clientv3.Op{clientv3.OpPut(e.chunkKey(head.GetLast(), i), string(chunk))}
		if i == len(chunks)-1 {
			next, ops = head, append(ops, last...)
		}
		if err := e.commit(ctx, next, ops); err != nil {
			return err
		}
	}
	return nil
}

// commit writes the head even if it is unchanged. The transactions thus form one
// chain, which one that is late or another's can break but not join.
func (e *Etcd) commit(ctx context.Context, head *pb.LogHead, ops []clientv3.Op) error {
	sealed, err := seal(head)
	if err != nil {
		return err
	}
	key := e.client.Prefix + headKey
	resp, err := e.client.txn(ctx, []clientv3.Cmp{e.fence, clientv3.Compare(clientv3.ModRevision(key), "=", e.headRev)},
		append(ops, clientv3.OpPut(key, string(sealed)))...)
	if err != nil {
		return err
	}
	if !resp.Succeeded {
		return e.refusal
	}
	e.head, e.headRev = head, resp.Header.Revision
	return nil
}

// under returns the rest of kv's key, if it is among keys.
func (c *etcdClient) under(kv *mvccpb.KeyValue, keys string) (string, bool) {
	return strings.CutPrefix(string(kv.Key), c.Prefix+keys)
}
