//go:build soak

package store_test

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"reflect"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"
	"go.uber.org/zap"

	"github.com/mpte-sr/gobgp-mpte/internal/etcdtest"
	"github.com/mpte-sr/gobgp-mpte/internal/guard/guardtest"
	"github.com/mpte-sr/gobgp-mpte/internal/ledger"
	"github.com/mpte-sr/gobgp-mpte/internal/must"
	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/mpte/rollout"
	"github.com/mpte-sr/gobgp-mpte/server/internal/store"
	"github.com/mpte-sr/gobgp-mpte/server/internal/store/storetest"
)

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(90 * time.Second); !holds(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting for %s", what)
		}
	}
}

func load(t *testing.T, cfg store.EtcdConfig) (store.State, error) {
	s, err := store.OpenEtcd(t.Context(), cfg)
	if err != nil {
		return store.State{}, err
	}
	defer s.Close()
	return s.Load(t.Context())
}

func openEtcd(t *testing.T, cfg store.EtcdConfig) *store.Etcd {
	s, err := store.OpenEtcd(t.Context(), cfg)
	must.Do(t, err)
	t.Cleanup(func() { _ = s.Close() })
	return s
}

func rawClient(t *testing.T, cfg store.EtcdConfig) *clientv3.Client {
	client, err := clientv3.New(clientv3.Config{Endpoints: cfg.Endpoints, TLS: cfg.TLS, Logger: zap.NewNop()})
	must.Do(t, err)
	t.Cleanup(func() { _ = client.Close() })
	return client
}

// TestEtcd runs on one member with etcd's default limits, each case under its own prefix.
func TestEtcd(t *testing.T) {
	t.Parallel()
	cluster := etcdtest.Start(t, 1)
	config := func(t *testing.T) store.EtcdConfig {
		return store.EtcdConfig{Endpoints: []string{cluster[0].Address}, Prefix: "/" + t.Name() + "/", Lease: 10 * time.Second}
	}
	eventually(t, "etcd", func() bool { _, err := load(t, config(t)); return err == nil })
	storetest.Run(t, func(t *testing.T) storetest.Opener {
		return func() store.Store { return openEtcd(t, config(t)) }
	})
	for name, check := range map[string]func(*testing.T, store.EtcdConfig, *etcdtest.Link){
		"20000 lists": manyLists, "damage": damageIsRefused, "half a write": halfAWrite, "handover": handover,
		"cut off": cutOff, "wiped": wiped, "unfit": unfitLeader,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			check(t, config(t), etcdtest.NewLink(t, cluster))
		})
	}
}

func manyLists(t *testing.T, cfg store.EtcdConfig, _ *etcdtest.Link) {
	want := storetest.State("")
	want.Records = nil
	list := rollout.BoundList{SegmentList: mpte.SegmentList{Weight: 1, Segments: slices.Repeat([]mpte.Segment{{SID: mpte.SID{Label: 24000}}}, 8)}}
	for i := range 2000 {
		r := storetest.Record(mpte.TunnelName(fmt.Sprintf("t%04d", i)), 1)
		r.Entries[0].Sent.Lists = slices.Repeat([]rollout.BoundList{list}, 10)
		want.Records = append(want.Records, r)
	}
	s := openEtcd(t, cfg)
	for range 5 {
		must.Do(t, s.Write(t.Context(), store.Change{Globals: &want.Globals, Put: want.Records, Ledger: want.Ledger}))
	}
	if got, err := load(t, cfg); err != nil || !reflect.DeepEqual(got, want) {
		t.Fatalf("loaded %d records: %v", len(got.Records), err)
	}
	backup, err := want.Backup()
	must.Do(t, err)
	resp, err := rawClient(t, cfg).Get(t.Context(), cfg.Prefix, clientv3.WithPrefix())
	must.Do(t, err)
	held := 0
	for _, kv := range resp.Kvs {
		held += len(kv.Value)
	}
	if len(backup) < 1<<20 || held > 4*len(backup) {
		t.Errorf("etcd holds %d bytes for a state of %d", held, len(backup))
	}
}

func damageIsRefused(t *testing.T, cfg store.EtcdConfig, _ *etcdtest.Link) {
	must.Do(t, store.Restore(t.Context(), openEtcd(t, cfg), storetest.State("a")))
	client := rawClient(t, cfg)
	_, err := client.Delete(t.Context(), cfg.Prefix+"log/", clientv3.WithPrefix())
	must.Do(t, err)
	if _, err := load(t, cfg); !errors.Is(err, store.ErrDamaged) {
		t.Errorf("with no log: %v", err)
	}
	_, err = client.Put(t.Context(), cfg.Prefix+"now/head", string(formatTwo()))
	must.Do(t, err)
	if news := store.NewSeat(cfg, first, "").Enter(t.Context()); !errors.Is(news.Fault, store.ErrNewer) {
		t.Errorf("with a newer format: %v", news.Fault)
	}
}

func halfAWrite(t *testing.T, cfg store.EtcdConfig, _ *etcdtest.Link) {
	want, s := storetest.State("a"), openEtcd(t, cfg)
	must.Do(t, store.Restore(t.Context(), s, want))
	for chunk := range 3 {
		_, err := rawClient(t, cfg).Put(t.Context(), fmt.Sprintf("%slog/%016x/%06x", cfg.Prefix, 2, chunk), "left by a crash")
		must.Do(t, err)
	}
	for range 2 {
		if got, err := load(t, cfg); err != nil || !reflect.DeepEqual(got, want) {
			t.Fatalf("loaded %+v: %v", got, err)
		}
		must.Do(t, s.Write(t.Context(), store.Change{}))
	}
}

var first, second = netip.MustParseAddr("192.0.2.1"), netip.MustParseAddr("192.0.2.2")

// sitter keeps what a Seat has told it.
type sitter struct {
	*store.Seat
	stop func()

	mu    sync.Mutex
	last  store.News
	state *store.Memory
}

func sit(t *testing.T, cfg store.EtcdConfig, id netip.Addr) *sitter {
	ctx, cancel := context.WithCancel(t.Context())
	var running sync.WaitGroup
	s := &sitter{Seat: store.NewSeat(cfg, id, ""), stop: func() { cancel(); running.Wait() }, state: store.NewMemory(store.State{})}
	t.Cleanup(s.stop)
	running.Go(func() {
		s.Run(ctx, func(n store.News) {
			s.mu.Lock()
			defer s.mu.Unlock()
			if s.last = n; n.Whole {
				s.state = store.NewMemory(store.State{})
			}
			for _, change := range n.Changes {
				s.state.Apply(change)
			}
		})
	})
	return s
}

func (s *sitter) await(t *testing.T, what string, holds func(store.News) bool) (news store.News) {
	t.Helper()
	eventually(t, what, func() bool {
		s.mu.Lock()
		defer s.mu.Unlock()
		news = s.last
		return holds(news)
	})
	return news
}

func (s *sitter) awaitTerm(t *testing.T) store.Writer {
	t.Helper()
	return s.await(t, "the lead", func(n store.News) bool { return n.Term != nil }).Term
}

func (s *sitter) awaitGeneration(t *testing.T, g ledger.Generation) {
	t.Helper()
	s.await(t, "a change", func(n store.News) bool { return n.Leader.IsValid() && s.state.Ledger().Generation() == g })
}

func generation(g ledger.Generation) store.Change {
	return store.Change{Ledger: storetest.Ledger(g, 7)}
}

func handover(t *testing.T, cfg store.EtcdConfig, _ *etcdtest.Link) {
	cfg.Lease = time.Hour // only a clean stop can end it
	a := sit(t, cfg, first)
	term := a.awaitTerm(t)
	b := sit(t, cfg, second)
	must.Do(t, term.Write(t.Context(), generation(1)))
	b.awaitGeneration(t, 1)

	outside := openEtcd(t, cfg)
	if news := store.NewSeat(cfg, second, "").Enter(t.Context()); !errors.Is(news.Fault, store.ErrPresent) {
		t.Errorf("a second controller of one ID: %v", news.Fault)
	}
	if err := store.Restore(t.Context(), outside, storetest.State("a")); !errors.Is(err, store.ErrLocked) {
		t.Errorf("restoring under running controllers: %v", err)
	}
	if outside.Retire(t.Context(), first) == nil {
		t.Error("retired a running controller")
	}

	a.stop()
	must.Do(t, b.awaitTerm(t).Write(t.Context(), generation(2)))
	b.await(t, "the window of the absent one to close", func(n store.News) bool { return slices.Contains(n.Windows, ledger.Window{From: 0, To: 1}) })
	must.Do(t, outside.Retire(t.Context(), first))
	b.await(t, "it to be forgotten", func(n store.News) bool { return len(n.Members) == 1 })
}

// The leader is deposed while a write of its own is under way, and the history is compacted before it returns.
func cutOff(t *testing.T, cfg store.EtcdConfig, link *etcdtest.Link) {
	far := cfg
	far.Endpoints, far.Lease = link.Addresses, time.Hour
	a := sit(t, far, first)
	term := a.awaitTerm(t)
	b := sit(t, cfg, second)
	must.Do(t, term.Write(t.Context(), generation(1)))
	b.awaitGeneration(t, 1)

	link.Cut()
	late := make(chan error)
	go func() { late <- term.Write(t.Context(), generation(99)) }()
	client := rawClient(t, cfg)
	resp, err := client.Get(t.Context(), cfg.Prefix+"now/present/"+first.String())
	must.Do(t, err)
	_, err = client.Revoke(t.Context(), clientv3.LeaseID(resp.Kvs[0].Lease))
	must.Do(t, err)
	term = b.awaitTerm(t) // which writes nothing yet, so that only the fence can refuse
	link.Mend()
	if err := <-late; err == nil {
		t.Fatal("a deposed leader stored a change")
	}
	a.awaitGeneration(t, 1)

	link.Cut()
	for g := range ledger.Generation(5) {
		must.Do(t, term.Write(t.Context(), generation(2+g)))
	}
	resp, err = client.Get(t.Context(), cfg.Prefix)
	must.Do(t, err)
	_, err = client.Compact(t.Context(), resp.Header.Revision)
	must.Do(t, err)
	link.Mend()
	a.awaitGeneration(t, 6)
}

func wiped(t *testing.T, cfg store.EtcdConfig, _ *etcdtest.Link) {
	state := storetest.State("a")
	must.Do(t, store.Restore(t.Context(), openEtcd(t, cfg), state))
	a := sit(t, cfg, first)
	a.awaitGeneration(t, state.Ledger.Generation)
	_, err := rawClient(t, cfg).Delete(t.Context(), cfg.Prefix, clientv3.WithPrefix())
	must.Do(t, err)
	a.await(t, "the refusal", func(n store.News) bool {
		if len(a.state.Snapshot().Records) == 0 {
			t.Fatal("it followed etcd into emptiness")
		}
		return strings.Contains(fmt.Sprint(n.Fault), "gone back from generation 3 to 0")
	})
	must.Do(t, store.Restore(t.Context(), openEtcd(t, cfg), state))
	a.awaitTerm(t)
}

func unfitLeader(t *testing.T, cfg store.EtcdConfig, _ *etcdtest.Link) {
	a := sit(t, cfg, first)
	a.awaitTerm(t)
	b := sit(t, cfg, second)
	b.Report(true, nil)
	b.awaitTerm(t)
	a.await(t, "the old leader to stand by", func(n store.News) bool { return n.Leader == second })
}

func TestEtcdWithTLSAndAPassword(t *testing.T) {
	t.Parallel()
	site := guardtest.New(t, etcdtest.Hosts()...)
	cluster := etcdtest.Start(t, 1, "--cert-file", site.Config.Cert, "--key-file", site.Config.Key,
		"--client-cert-auth", "--trusted-ca-file", site.Config.ClientCA, "--bcrypt-cost", "4")
	pem, err := os.ReadFile(site.Holder.CA)
	must.Do(t, err)
	pair, err := tls.LoadX509KeyPair(site.Holder.Cert, site.Holder.Key)
	must.Do(t, err)
	secure := &tls.Config{RootCAs: x509.NewCertPool(), Certificates: []tls.Certificate{pair}}
	secure.RootCAs.AppendCertsFromPEM(pem)
	cfg := store.EtcdConfig{Endpoints: []string{cluster[0].Address}, Prefix: "/mpte/", TLS: secure, Lease: 5 * time.Second}
	eventually(t, "etcd", func() bool { _, err := load(t, cfg); return err == nil })

	admin, ctx := rawClient(t, cfg), t.Context()
	step := func(_ any, err error) { t.Helper(); must.Do(t, err) }
	for _, name := range []string{"root", "mpte"} {
		step(admin.RoleAdd(ctx, name))
		step(admin.UserAdd(ctx, name, name+"'s password"))
		step(admin.UserGrantRole(ctx, name, name))
	}
	step(admin.RoleGrantPermission(ctx, "mpte", cfg.Prefix, clientv3.GetPrefixRangeEnd(cfg.Prefix), clientv3.PermissionType(clientv3.PermReadWrite)))
	step(admin.AuthEnable(ctx))

	cfg.User, cfg.Password = "mpte", "mpte's password"
	must.Do(t, store.Restore(ctx, openEtcd(t, cfg), storetest.State("a")))
	must.Do(t, sit(t, cfg, first).awaitTerm(t).Write(ctx, generation(4)))

	wrong, stranger := cfg, cfg
	wrong.Password, stranger.TLS, stranger.User = "a wrong password", &tls.Config{RootCAs: x509.NewCertPool()}, ""
	if _, err := load(t, wrong); !strings.Contains(fmt.Sprint(err), "refuses the credentials") || strings.Contains(err.Error(), wrong.Password) {
		t.Errorf("with a wrong password: %v", err)
	}
	if _, err := load(t, stranger); !strings.Contains(fmt.Sprint(err), "unknown authority") {
		t.Errorf("with a wrong authority: %v", err)
	}
}
