package store

import (
	"context"
	"fmt"
	"net/netip"
	"slices"

	"go.etcd.io/etcd/api/v3/mvccpb"
	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/mpte-sr/gobgp-mpte/internal/ledger"
	pb "github.com/mpte-sr/gobgp-mpte/proto/mpte/v1"
)

// Member is a controller that shares an etcd. It stays one until it is retired,
// for one that is absent may be cut off and not dead.
type Member struct {
	ID  netip.Addr // its router ID
	API string     // where the others reach it; empty if nowhere
	// Present is set while it holds a lease, and Ready if it could also change the network.
	Present, Ready bool
}

// roster is the members as of one revision.
type roster struct {
	generation ledger.Generation
	members    []enrolled // in order of ID
	// leader is the first key of the election, if there is any.
	leader *mvccpb.KeyValue
}

type enrolled struct {
	Member
	windows  []ledger.Window
	revision int64
	lease    clientv3.LeaseID
}

func (c *etcdClient) rosterIn(now []*mvccpb.KeyValue) (roster, error) {
	head, _, err := c.headIn(now)
	r, leases := roster{generation: ledger.Generation(head.GetGeneration())}, map[string]clientv3.LeaseID{}
	for _, kv := range now {
		if id, ok := c.under(kv, presentKeys); ok {
			leases[id] = clientv3.LeaseID(kv.Lease)
		} else if _, ok := c.under(kv, electionKeys); ok && (r.leader == nil || kv.CreateRevision < r.leader.CreateRevision) {
			r.leader = kv
		}
	}
	for _, kv := range now {
		if id, ok := c.under(kv, memberKeys); ok && err == nil {
			var m enrolled
			m, err = toMember(id, kv, leases[id])
			r.members = append(r.members, m)
		}
	}
	if err != nil {
		return roster{}, c.errorf("holds a list of controllers that is %w", err)
	}
	slices.SortFunc(r.members, func(a, b enrolled) int { return a.ID.Compare(b.ID) })
	return r, nil
}

func toMember(id string, kv *mvccpb.KeyValue, lease clientv3.LeaseID) (enrolled, error) {
	var stored pb.StoredMember
	if err := unseal(kv.Value, &stored); err != nil {
		return enrolled{}, err
	}
	addr, err := netip.ParseAddr(id)
	if err != nil {
		return enrolled{}, damaged(err.Error())
	}
	present := lease != clientv3.NoLease
	m := enrolled{Member: Member{ID: addr, API: stored.GetApi(), Present: present, Ready: present && stored.GetReady()}, revision: kv.ModRevision, lease: lease}
	for _, w := range stored.GetWindows() {
		m.windows = append(m.windows, ledger.Window{From: ledger.Generation(w.GetFrom()), To: ledger.Generation(w.GetTo())})
	}
	return m, nil
}

// member returns the zero value for one that is not enrolled.
func (r roster) member(id netip.Addr) enrolled {
	if i := slices.IndexFunc(r.members, func(m enrolled) bool { return m.ID == id }); i >= 0 {
		return r.members[i]
	}
	return enrolled{}
}

// windows covers every member, and any that joins later.
func (r roster) windows() []ledger.Window {
	windows := []ledger.Window{{From: r.generation, To: ledger.Open}}
	for _, m := range r.members {
		windows = append(windows, m.windows...)
	}
	return windows
}

func (c *etcdClient) readRoster(ctx context.Context) (roster, error) {
	resp, err := c.txn(ctx, nil, c.getNow())
	if err != nil {
		return roster{}, err
	}
	return c.rosterIn(resp.Responses[0].GetResponseRange().GetKvs())
}

func (c *etcdClient) presentKey(id netip.Addr) string { return c.Prefix + presentKeys + id.String() }

func (c *etcdClient) memberKey(id netip.Addr) string { return c.Prefix + memberKeys + id.String() }

// enrol stores m, and does more, if condition holds.
func (c *etcdClient) enrol(ctx context.Context, condition clientv3.Cmp, m enrolled, more ...clientv3.Op) (bool, error) {
	stored := &pb.StoredMember{Api: m.API, Ready: m.Ready}
	for _, w := range m.windows {
		stored.Windows = append(stored.Windows, &pb.GenerationWindow{From: uint32(w.From), To: uint32(w.To)})
	}
	sealed, err := seal(stored)
	if err != nil {
		return false, err
	}
	resp, err := c.txn(ctx, []clientv3.Cmp{condition}, append(more, clientv3.OpPut(c.memberKey(m.ID), string(sealed)))...)
	return err == nil && resp.Succeeded, err
}

func (c *etcdClient) unchanged(m enrolled) clientv3.Cmp {
	return clientv3.Compare(clientv3.ModRevision(c.memberKey(m.ID)), "=", m.revision)
}

// closeAbsent notes that absent members learn nothing more, which bounds the tombstones that are kept for them.
func (c *etcdClient) closeAbsent(ctx context.Context, r roster) error {
	for _, m := range r.members {
		if m.Present || !slices.ContainsFunc(m.windows, func(w ledger.Window) bool { return w.To == ledger.Open }) {
			continue
		}
		m.windows = ledger.Close(m.windows, r.generation)
		if _, err := c.enrol(ctx, c.unchanged(m), m); err != nil {
			return err
		}
	}
	return nil
}

// Retire forgets a controller that is not running, and so frees the tombstones that are kept for it.
func (e *Etcd) Retire(ctx context.Context, id netip.Addr) error {
	for {
		r, err := e.client.readRoster(ctx)
		if err != nil {
			return err
		}
		m := r.member(id)
		if !m.ID.IsValid() {
			return e.client.errorf("knows no controller %s: `mpte get peers` lists them", id)
		} else if m.Present {
			return fmt.Errorf("controller %s is running: stop it first", id)
		}
		resp, err := e.client.txn(ctx, []clientv3.Cmp{e.client.unchanged(m)}, clientv3.OpDelete(e.client.memberKey(id)))
		if err != nil || resp.Succeeded {
			return err
		}
	}
}
