package controller

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"reflect"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/sirupsen/logrus/hooks/test"

	"github.com/mpte-sr/gobgp-mpte/internal/bgptest"
	"github.com/mpte-sr/gobgp-mpte/internal/ledger"
	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/mpte/plan"
	"github.com/mpte-sr/gobgp-mpte/mpte/rollout"
	"github.com/mpte-sr/gobgp-mpte/nlri"
	"github.com/mpte-sr/gobgp-mpte/plugin"
	"github.com/mpte-sr/gobgp-mpte/server/internal/store"
)

// world is a store that can fail, and a speaker whose headends confirm at once.
// It checks that no route is sent before it is stored.
type world struct {
	*store.Memory
	tb      testing.TB
	network *mpte.Topology
	// writesLeft counts down to a full disk. With takeEffect, a write that fails is made all the same.
	writesLeft atomic.Int64
	takeEffect bool
	mute       atomic.Bool // Advertise fails
	news       chan plugin.Event

	mu  sync.Mutex
	rib map[mpte.PathKey]mpte.CandidatePath
}

const staleTime = time.Hour

var errFull = errors.New("no space left")

func newWorld(tb testing.TB) *world {
	w := &world{
		Memory: store.NewMemory(store.State{}), tb: tb, network: appendixA(tb),
		news: make(chan plugin.Event, 1<<12), rib: map[mpte.PathKey]mpte.CandidatePath{},
	}
	w.writesLeft.Store(1 << 40)
	return w
}

func (w *world) Write(_ context.Context, change store.Change) error {
	ok := w.writesLeft.Add(-1) >= 0
	if ok || w.takeEffect {
		w.Apply(change)
	}
	if !ok {
		return errFull
	}
	return nil
}

func (w *world) stored() map[mpte.PathKey]mpte.CandidatePath {
	paths := map[mpte.PathKey]mpte.CandidatePath{}
	for _, path := range rollout.New(rollout.DefaultConfig(), w.Snapshot()).Advertised() {
		paths[path.PathKey] = path
	}
	return paths
}

func (w *world) advertised() map[mpte.PathKey]mpte.CandidatePath {
	w.mu.Lock()
	defer w.mu.Unlock()
	return maps.Clone(w.rib)
}

func (w *world) Identity() mpte.Originator { return mpte.Originator{ASN: 65000, Address: west} }

func (w *world) Peers(context.Context) ([]plugin.Peer, error) {
	return []plugin.Peer{*up(east, allFamilies...).Session}, nil
}

func (w *world) Advertise(routes ...nlri.Route) error {
	if w.mute.Load() {
		return errors.New("mute")
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	stored, e := w.stored(), plugin.Event{Peer: east}
	for _, route := range routes {
		path, _, err := nlri.DecodePolicy(route, netip.Addr{}, mpte.Originator{})
		if err != nil || !isTombstone(route) && !reflect.DeepEqual(path, stored[path.PathKey]) {
			w.tb.Errorf("sent %+v (%v) while the store has %+v", path, err, stored[path.PathKey])
		}
		w.rib[path.PathKey] = path
		e.Routes = append(e.Routes, confirmation(path))
	}
	w.news <- e
	return nil
}

func confirmation(path mpte.CandidatePath) nlri.Route {
	return nlri.EncodeReport(bgptest.Confirmation(path))
}

func (w *world) Withdraw(keys ...nlri.Key) error {
	w.mu.Lock()
	defer w.mu.Unlock()
	stored, e := w.stored(), plugin.Event{Peer: east}
	for _, withdrawn := range keys {
		key, _ := nlri.DecodePolicyKey(withdrawn)
		if _, ok := stored[key]; ok {
			w.tb.Errorf("withdrew %v, which the store has", key)
		}
		if path, ok := w.rib[key]; ok {
			e.Withdrawn = append(e.Withdrawn, confirmation(path).Key)
		}
		delete(w.rib, key)
	}
	w.news <- e
	return nil
}

func (w *world) Watch(ctx context.Context, _ []nlri.Family, handle func(plugin.Event)) error {
	handle(up(east, allFamilies...))
	handle(table(east, routesOf(w.network)...))
	go func() {
		for {
			select {
			case e := <-w.news:
				handle(e)
			case <-ctx.Done():
				return
			}
		}
	}()
	return nil
}

func (w *world) newController() *Controller {
	log, _ := test.NewNullLogger()
	c, err := New(w.tb.Context(), Config{Rollout: rollout.DefaultConfig(), Speaker: w, Store: w, StaleTime: staleTime, Log: log})
	w.must(err)
	return c
}

func (w *world) run() *Controller {
	c := w.newController()
	var loop sync.WaitGroup
	loop.Go(func() { _ = c.Run(w.tb.Context(), nil) }) // a world's Watch cannot fail
	w.tb.Cleanup(loop.Wait)
	return c
}

func (w *world) must(err error) {
	w.tb.Helper()
	if err != nil {
		w.tb.Fatal(err)
	}
}

func (w *world) install(c *Controller, tunnels ...mpte.Tunnel) {
	w.tb.Helper()
	applied, err := c.Apply(w.tb.Context(), tunnels)
	w.must(err)
	ctx, cancel := context.WithTimeout(w.tb.Context(), time.Hour)
	defer cancel()
	w.must(c.Wait(ctx, applied.Goal, nil))
}

func (w *world) expectState(c *Controller, want rollout.State) rollout.Status {
	w.tb.Helper()
	s, err := c.Status(w.tb.Context(), "t")
	if err != nil || s.State != want {
		w.tb.Fatalf("the tunnel is %s (%v), waiting for %q; want %s", s.State, err, s.Waiting, want)
	}
	return s
}

func tunnel(slack mpte.Cost) mpte.Tunnel {
	return mpte.Tunnel{Name: "t", Color: 50, Ingresses: []mpte.NodeRef{"A"}, Egresses: []mpte.NodeRef{"H"}, Slack: mpte.Slack{Cost: slack}}
}

func TestAFailedWriteAtAnyStepStopsOnlyTheRollout(t *testing.T) {
	for _, takeEffect := range []bool{false, true} {
		for writes := range int64(8) {
			synctest.Test(t, func(t *testing.T) {
				w := newWorld(t)
				w.takeEffect = takeEffect
				c := w.run()
				w.install(c, tunnel(0))
				time.Sleep(time.Minute)
				w.writesLeft.Store(writes)
				_, err := c.Apply(t.Context(), []mpte.Tunnel{tunnel(15)})
				if (writes == 0) != errors.Is(err, errFull) {
					t.Fatalf("with %d writes left Apply gave %v", writes, err)
				}
				time.Sleep(10 * time.Minute)
				if s, _ := c.Status(t.Context(), "t"); w.writesLeft.Load() < 0 && !strings.Contains(fmt.Sprint(s.Waiting), errFull.Error()) {
					t.Errorf("the status does not name the cause: %q", s.Waiting)
				}
				w.writesLeft.Store(1 << 40)
				time.Sleep(10 * time.Minute)
				if s := w.expectState(c, rollout.StateUp); err == nil && s.Tunnel.Slack.Cost != 15 {
					t.Error("an acknowledged intent was lost")
				}
				if !reflect.DeepEqual(w.advertised(), w.stored()) {
					t.Error("BGP and the store disagree")
				}
			})
		}
	}
}

func TestAFailedSendIsMadeGood(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t)
		c := w.run()
		w.mute.Store(true)
		time.AfterFunc(time.Minute, func() { w.mute.Store(false) })
		w.install(c, tunnel(15))
	})
}

func TestStoredPoliciesAreAdvertisedBeforeRun(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t)
		w.install(w.run(), tunnel(15))
		restarted := newWorld(t)
		restarted.Memory = store.NewMemory(w.State())
		restarted.newController()
		if got := restarted.advertised(); len(got) < 2 || !reflect.DeepEqual(got, w.advertised()) {
			t.Errorf("advertised %v", got)
		}
	})
}

func TestTombstonesFromABackupLastAsLongAsStaleRoutes(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t)
		key := mpte.PathKey{Color: 7, Endpoint: east}
		w.Apply(store.Change{Ledger: ledger.Update{Generation: 2, Origin: west, Put: []ledger.Stamp{{Key: key, Born: 1, Changed: 2, Tombstone: true}}}})
		w.run()
		time.Sleep(staleTime - time.Second)
		if _, ok := w.advertised()[key]; !ok {
			t.Error("the tombstone is not advertised")
		}
		time.Sleep(time.Minute)
		if len(w.advertised())+len(w.State().Ledger.Put) > 0 {
			t.Error("the tombstone stays")
		}
	})
}

func TestAnIntentWaitsOutALostFeed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t)
		c := w.run()
		w.install(c, tunnel(0))
		w.news <- down(east)
		synctest.Wait()
		before := w.advertised()
		_, err := c.Apply(t.Context(), []mpte.Tunnel{tunnel(15)})
		w.must(err)
		time.Sleep(time.Hour)
		if s := w.expectState(c, rollout.StateUpdating); !strings.Contains(s.Waiting[0], pausedNoFeed) || !reflect.DeepEqual(before, w.advertised()) {
			t.Errorf("it waits for %q, or changed the network", s.Waiting)
		}
		routes := routesOf(w.network)
		for _, path := range before {
			routes = append(routes, confirmation(path))
		}
		w.news <- up(east, allFamilies...)
		w.news <- table(east, routes...)
		time.Sleep(time.Minute)
		w.expectState(c, rollout.StateUp)
	})
}

func TestOneBadTunnelInALargeBatchChangesNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t)
		c := w.run()
		var batch []mpte.Tunnel
		for i := range 64 {
			batch = append(batch, tunnel(15))
			batch[i].Name, batch[i].Color = mpte.TunnelName(fmt.Sprint("t", i)), mpte.Color(i+1)
		}
		clash := tunnel(0)
		clash.Color = 1
		_, err := c.Apply(t.Context(), append(slices.Clip(batch), clash))
		if e, ok := errors.AsType[*plan.Error](err); !ok || e.Key != "color" || len(w.Snapshot().Records) > 0 {
			t.Fatalf("got %v, and stored %d tunnels", err, len(w.Snapshot().Records))
		}
		w.install(c, batch...)
	})
}

func TestWaitDoesNotTakeANewerIntentForItsOwn(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t)
		c := w.run()
		first, err := c.Apply(t.Context(), []mpte.Tunnel{tunnel(0)})
		w.must(err)
		w.install(c, tunnel(15))
		if err := c.Wait(t.Context(), first.Goal, nil); !errors.Is(err, ErrIncomplete) {
			t.Errorf("got %v", err)
		}
	})
}

func TestTheHistoryIsBounded(t *testing.T) {
	c := newWorld(t).newController()
	c.journal.record(make([]rollout.Event, keptEvents+7))
	events, last := c.Events(0, nil)
	if len(events) != keptEvents || events[0].Sequence != 8 || events[keptEvents-1].Sequence != last {
		t.Errorf("kept %d events from %d", len(events), events[0].Sequence)
	}
}

func TestAPolicyTooLargeForBGPIsRefused(t *testing.T) {
	list := mpte.SegmentList{Weight: 1, Segments: slices.Repeat([]mpte.Segment{{SID: mpte.SID{Label: 16}}}, 10)}
	for lists, fits := range map[int]bool{32: true, 64: false} {
		p := &mpte.Plan{Policies: []mpte.Policy{{Endpoint: east, Lists: slices.Repeat([]mpte.SegmentList{list}, lists)}}}
		if err := checkSize(p); (err == nil) != fits {
			t.Errorf("%d lists: %v", lists, err)
		}
	}
}

func TestDoctor(t *testing.T) {
	for want, spoil := range map[string]func(*examination){
		"":                            func(*examination) {},
		"error no-peers":              func(e *examination) { e.peers = nil },
		"error paused":                func(e *examination) { e.Paused = pausedNoPolicies },
		"error halted":                func(e *examination) { e.fault = errFull },
		"warning session-down":        func(e *examination) { e.peers[0].Established = false },
		"error family-not-negotiated": func(e *examination) { e.peers[0].Families = allFamilies[:1] },
		"warning no-graceful-restart": func(e *examination) { e.peers[0].GracefulRestart = false },
		"warning no-srlb":             func(e *examination) { n := e.Topology.Node("B"); n.BSIDs, n.Locator = nil, netip.Prefix{} },
		"warning msd-zero":            func(e *examination) { n := e.Topology.Node("B"); n.MSD, n.MSD6 = 0, 0 },
		"warning unusable-link":       func(e *examination) { e.Topology.Links()[0].Unusable = "one way" },
		"error no-reports":            func(e *examination) { e.statuses[0].Failure = &rollout.Failure{Node: "B"} },
		"error tunnel-down":           func(e *examination) { e.statuses[0].State = rollout.StateDown },
		"warning tunnel-degraded":     func(e *examination) { e.statuses[0].State = rollout.StateDegraded },
	} {
		e := &examination{
			Network: Network{Topology: appendixA(t)}, statuses: []rollout.Status{{State: rollout.StateUp}},
			peers: []Peer{{Peer: *up(east, allFamilies...).Session}},
		}
		e.peers[0].Offered = append(slices.Clip(allFamilies), nlri.SRPolicy6)
		spoil(e)
		var got []string
		for _, f := range e.diagnose().Findings {
			if got = append(got, string(f.Severity)+" "+f.Check); f.Remedy == "" {
				t.Errorf("%s has no remedy", f.Check)
			}
		}
		if strings.Join(got, ", ") != want {
			t.Errorf("found %q, want %q", got, want)
		}
	}
}

func TestAHostCannotTakeItsUsersElsewhere(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t)
		c := w.run()
		between := func(name mpte.TunnelName, color mpte.Color, from, to mpte.NodeRef, via ...mpte.TunnelName) mpte.Tunnel {
			return mpte.Tunnel{Name: name, Color: color, Ingresses: []mpte.NodeRef{from}, Egresses: []mpte.NodeRef{to}, Via: via}
		}
		w.install(c, between("core", 1, "C", "H"), between("metro", 2, "B", "H", "core"), between("edge", 3, "A", "H", "metro"))
		core, metro, srv6 := between("core", 1, "C", "G"), between("metro", 2, "B", "G", "core"), between("core", 4, "C", "H")
		srv6.DataPlane = mpte.SRv6
		for want, tunnels := range map[string][]mpte.Tunnel{
			`"edge" continues on "metro", which would deliver traffic to G`: {core, metro},
			`which would be srv6`: {srv6},
		} {
			if _, err := c.Apply(t.Context(), tunnels); !errors.Is(err, rollout.ErrInUse) || !strings.Contains(err.Error(), want) {
				t.Errorf("got %v, want %s", err, want)
			}
		}
		if _, err := c.Apply(t.Context(), []mpte.Tunnel{core}); !errors.Is(err, rollout.ErrInUse) {
			t.Errorf("got %v", err)
		}
		w.install(c, core, metro, between("edge", 3, "A", "G", "metro"))
		_, err := c.Submit(t.Context(), Submission{Tunnels: []mpte.Tunnel{between("core", 1, "C", "F")}, Prune: true})
		w.must(err)
	})
}

func TestWaitFailsOnATunnelThatIsDown(t *testing.T) {
	w := waiter{}
	if !w.finished(&rollout.Status{Tunnel: tunnel(0), Installed: true, State: rollout.StateDown}) || !errors.Is(w.result(), ErrIncomplete) {
		t.Errorf("got %v", w.result())
	}
}
