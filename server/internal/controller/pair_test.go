package controller

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"path/filepath"
	"reflect"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/sirupsen/logrus/hooks/test"

	"github.com/mpte-sr/gobgp-mpte/internal/files"
	"github.com/mpte-sr/gobgp-mpte/internal/shareddata"
	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/mpte/rollout"
	"github.com/mpte-sr/gobgp-mpte/nlri"
	"github.com/mpte-sr/gobgp-mpte/plugin"
	"github.com/mpte-sr/gobgp-mpte/server/internal/store"
)

var (
	pairSeeds = flag.Uint64("pair-seeds", 12, "how many seeds the simulation of two controllers runs")
	pairSeed  = flag.Uint64("pair-seed", 0, "run this seed alone, with a trace; goroutines may take another order")
)

var firstJunctionColor = rollout.DefaultConfig().Colors.First

// TestTwoControllers changes and deletes tunnels whose versions would loop if
// mixed, while controllers are killed, lag, and are cut off from etcd and BGP.
func TestTwoControllers(t *testing.T) {
	first, last, writes := uint64(1), *pairSeeds, 0
	if *pairSeed != 0 {
		first, last = *pairSeed, *pairSeed
	}
	for seed := first; seed <= last; seed++ {
		w := simulatePair(t, seed, "")
		if writes += len(w.log); w.violation != nil {
			t.Errorf("seed %d: %v", seed, w.violation)
		}
	}
	t.Logf("%d seeds, %d writes", last-first+1, writes)
}

func TestTwoControllersNeedEachPartOfTheRule(t *testing.T) {
	if testing.Short() {
		t.Skip("it runs the same code as TestTwoControllers")
	}
parts:
	for _, part := range []string{"generations", "tombstones", "tombstones for the absent", "stepping aside"} {
		for seed := range uint64(200) {
			if err := simulatePair(t, seed, part).violation; err != nil {
				t.Logf("without %s, seed %d: %v", part, seed, err)
				continue parts
			}
		}
		t.Errorf("nothing went wrong without %s", part)
	}
}

// pairRun is the operator and the faults. It holds the world's mutex, except in yield.
type pairRun struct {
	*pairWorld
	t      *testing.T
	shapes [2]mpte.Tunnel
	// acknowledged is each tunnel's last intent, or nil if deleted. A call that failed leaves that unknown.
	acknowledged map[mpte.TunnelName]*mpte.Tunnel
}

func simulatePair(t *testing.T, seed uint64, without string) *pairWorld {
	example := func(name string) string {
		return filepath.Join(shareddata.ModuleRoot(t), "examples", "appendix-c."+name+".yaml")
	}
	w := &pairWorld{
		rng: rand.New(rand.NewPCG(seed, 0)), without: without, state: store.NewMemory(store.State{}),
		newest: map[nlri.Key]uint32{}, behind: map[nlri.Key]bool{}, installed: map[nlri.Key]mpte.CandidatePath{},
	}
	r := &pairRun{pairWorld: w, acknowledged: map[mpte.TunnelName]*mpte.Tunnel{}}
	var err error
	if w.network, err = files.LoadNetwork(example("network")); err != nil {
		t.Fatal(err)
	}
	for i, name := range []string{"before", "after"} {
		file, err := files.LoadTunnels(example(name))
		if err != nil {
			t.Fatal(err)
		}
		r.shapes[i] = file.List[0]
	}
	synctest.Test(t, func(t *testing.T) {
		r.t = t
		w.Lock()
		defer w.Unlock()
		for i := range w.hosts {
			w.hosts[i] = &host{pairWorld: w, id: netip.AddrFrom4([4]byte{192, 0, 2, byte(100 + i)}), downAt: time.Now()}
		}
		for _, h := range w.hosts {
			r.start(h)
			defer r.stop(h)
		}
		random := rand.New(rand.NewPCG(seed, 1))
		for i := 0; i < 60 && r.pass(time.Duration(random.Int64N(int64(30*time.Second)>>random.IntN(7)))); i++ {
			r.disturb(random)
			r.trace()
		}
		r.converge()
	})
	return w
}

func (r *pairRun) trace() {
	if *pairSeed == 0 {
		return
	}
	line := time.Now().Format("04:05.0")
	for _, h := range r.hosts {
		line += fmt.Sprintf(" | alive %t, etcd %t, BGP %t, windows %v", h.core != nil, !h.cutFromEtcd, h.flowing(), h.windows)
		if h.core != nil {
			s := h.core.Standing()
			line += fmt.Sprintf(", generation %d, leading %t, aside %t", s.Generation, s.Leading, s.Aside)
		}
	}
	r.t.Log(line)
}

// yield runs f, and lets the controllers do all that they can.
func (r *pairRun) yield(f func()) {
	r.Unlock()
	defer r.Lock()
	f()
	synctest.Wait()
}

// pass lets time go by, and reports whether all is well.
func (r *pairRun) pass(d time.Duration) bool {
	for end := time.Now().Add(d); time.Now().Before(end) && r.violation == nil; {
		r.yield(func() {
			time.Sleep(pairTick)
			for _, deliver := range r.tick() {
				deliver()
			}
		})
	}
	return r.violation == nil
}

func (r *pairRun) start(h *host) {
	h.read, h.term, h.rib, h.watchers = -1, nil, map[nlri.Key]nlri.Route{}, map[nlri.Family]func(plugin.Event){}
	log, _ := test.NewNullLogger()
	config := rollout.DefaultConfig()
	config.Hold = time.Second
	var core *Controller
	var err error
	r.yield(func() {
		core, err = New(r.t.Context(), Config{Rollout: config, Speaker: h, Log: log, Seat: h, HoldTime: pairHold, StaleTime: 24 * time.Hour})
	})
	if err != nil {
		r.t.Fatal(err)
	}
	ctx, cancel := context.WithCancel(r.t.Context())
	var loop sync.WaitGroup
	loop.Go(func() {
		_ = core.Run(ctx, func() error { // nothing here fails
			h.Lock()
			defer h.Unlock()
			h.connected = true
			return nil
		})
	})
	h.core, h.kill = core, func() { cancel(); loop.Wait() }
	r.yield(func() {})
}

func (r *pairRun) stop(h *host) {
	if h.core == nil {
		return
	}
	r.yield(h.kill)
	h.core, h.connected, h.ready, h.inbox, h.watchers = nil, false, false, nil, nil
	if h.downAt.IsZero() {
		h.downAt = time.Now()
	}
}

// disturb leaves one BGP session working. With none, docs/redundancy.md says what can happen.
func (r *pairRun) disturb(random *rand.Rand) {
	i := random.IntN(2)
	h, other := r.hosts[i], r.hosts[1-i]
	switch n := random.IntN(100); {
	case n < 50:
		r.edit(random)
	case n < 62 && h.core != nil && other.flowing():
		r.stop(h)
	case n < 74 && h.core == nil:
		r.start(h)
	case n < 74:
		h.lagUntil = time.Now().Add(time.Duration(random.Int64N(int64(pairLease))))
	case n < 88:
		h.cutFromEtcd = !h.cutFromEtcd && random.IntN(3) > 0
	case !h.cutFromBGP.IsZero():
		r.mendBGP(h)
	case n < 94 && h.flowing() && other.flowing():
		h.cutFromBGP = time.Now()
	}
}

// mendBGP resets the session, which stands for TCP catching up too.
func (r *pairRun) mendBGP(h *host) {
	if !h.cutFromBGP.IsZero() && h.downAt.IsZero() {
		h.downAt, h.inbox = time.Now(), append(h.inbox, down(east))
	}
	h.cutFromBGP = time.Time{}
}

func (r *pairRun) leader() *Controller {
	for _, h := range r.hosts {
		if h.core != nil && h.core.Standing().Leading {
			return h.core
		}
	}
	return nil
}

func (r *pairRun) edit(random *rand.Rand) {
	leader, tunnel, n := r.leader(), r.shapes[random.IntN(2)], random.IntN(2)
	if leader == nil {
		return
	}
	tunnel.Name, tunnel.Color = mpte.TunnelName(fmt.Sprint("t", n)), mpte.Color(10+n)
	ctx, cancel := context.WithTimeout(r.t.Context(), time.Millisecond)
	defer cancel()
	var err error
	if r.acknowledged[tunnel.Name] = &tunnel; random.IntN(5) > 0 {
		r.yield(func() { _, err = leader.Apply(ctx, []mpte.Tunnel{tunnel}) })
	} else {
		r.yield(func() { _, err = leader.Delete(ctx, []mpte.TunnelName{tunnel.Name}) })
		r.acknowledged[tunnel.Name] = nil
	}
	if err != nil {
		delete(r.acknowledged, tunnel.Name)
	}
}

// converge ends the faults, checks that no acknowledged intent was lost, and then that nothing leaks.
func (r *pairRun) converge() {
	r.reliable = true
	for _, h := range r.hosts {
		h.cutFromEtcd = false
		if r.mendBGP(h); h.core == nil {
			r.start(h)
		}
	}
	if !r.pass(time.Minute) {
		return
	}
	for name, want := range r.acknowledged {
		for _, h := range r.hosts {
			var s rollout.Status
			var err error
			r.yield(func() { s, err = h.core.Status(r.t.Context(), name) })
			if want == nil && !errors.Is(err, rollout.ErrNotFound) || want != nil && (s.State != rollout.StateUp || !reflect.DeepEqual(s.Tunnel, *want)) {
				r.violate("at %s, tunnel %s is %s (%v), waiting for %q, and not as acknowledged", h.id, name, s.State, err, s.Waiting)
			}
		}
	}
	if !reflect.DeepEqual(r.hosts[0].sent, r.hosts[1].sent) {
		r.violate("the controllers advertise different routes")
	}
	var err error
	r.yield(func() {
		var names []mpte.TunnelName
		if names, err = r.leader().Names(r.t.Context()); err == nil {
			_, err = r.leader().Delete(r.t.Context(), names)
		}
	})
	if r.pass(4 * pairHold); err != nil || len(r.best)+len(r.installed)+len(r.state.State().Ledger.Put) > 0 {
		r.violate("after deleting all (%v), %d routes and %d policies are left", err, len(r.best), len(r.installed))
	}
}
