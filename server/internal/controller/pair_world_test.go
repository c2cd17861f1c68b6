package controller

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/mpte-sr/gobgp-mpte/internal/ledger"
	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/nlri"
	"github.com/mpte-sr/gobgp-mpte/plugin"
	"github.com/mpte-sr/gobgp-mpte/server/internal/store"
)

// The timers of a pairWorld. Long-lived stale routes outlast every run.
const (
	pairTick    = 100 * time.Millisecond
	pairLease   = 5 * time.Second
	pairHold    = 9 * time.Second
	pairRestart = 20 * time.Second
)

// pairWorld is etcd, a reflector and headends round two real Controllers. Its
// mutex guards all of it, and of its hosts.
type pairWorld struct {
	sync.Mutex
	rng     *rand.Rand
	network *mpte.Topology
	// without names the part of the rule that is taken out, if any.
	without  string
	hosts    [2]*host
	reliable bool // no write fails by chance

	log   []store.Change
	state *store.Memory
	queue []*host // of those present; the first leads

	best      map[nlri.Key]nlri.Route
	newest    map[nlri.Key]uint32
	behind    map[nlri.Key]bool // routes that their headends have yet to take
	installed map[nlri.Key]mpte.CandidatePath
	violation error
}

// host is one controller's machine: its seat in etcd and its BGP session.
type host struct {
	*pairWorld
	id   netip.Addr
	core *Controller // nil while it is dead
	kill func()

	cutFromEtcd bool
	lagUntil    time.Time
	renewed     time.Time // its lease
	read        int       // how much of the log it has been told; -1 if it is out
	term        *pairTerm
	windows     []ledger.Window
	ready       bool

	rib, sent  map[nlri.Key]nlri.Route // what it advertises, and what the reflector has of that
	connected  bool
	cutFromBGP time.Time // zero unless data is being dropped
	downAt     time.Time // zero while the session is up
	inbox      []plugin.Event
	watchers   map[nlri.Family]func(plugin.Event)
}

func (w *pairWorld) violate(format string, args ...any) {
	if w.violation == nil {
		w.violation = fmt.Errorf("at %s, %s", time.Now().Format("04:05.0"), fmt.Sprintf(format, args...))
	}
}

var errCutOff = fmt.Errorf("etcd %w", store.ErrUnreachable)

func (h *host) Enter(context.Context) store.News {
	h.Lock()
	defer h.Unlock()
	return h.enter()
}

func (h *host) enter() store.News {
	if h.cutFromEtcd || slices.Contains(h.queue, h) {
		return store.News{Fault: errCutOff}
	}
	now := h.state.Ledger().Generation()
	left := ledger.Close(h.windows, now)
	h.windows, h.queue, h.read = []ledger.Window{ledger.Window{From: now, To: ledger.Open}.Span(left...)}, append(h.queue, h), 0
	news := h.poll()
	news.Whole, news.Left = true, left
	return news
}

func (h *host) poll() (news store.News) {
	h.renewed, news.Leader = time.Now(), h.queue[0].id
	if h.term == nil {
		news.Changes, h.read = slices.Clone(h.log[h.read:]), len(h.log)
	}
	if h.queue[0] != h {
		return news
	}
	if h.term == nil {
		h.term = &pairTerm{h}
	}
	now := h.state.Ledger().Generation()
	news.Term, news.Windows = h.term, []ledger.Window{{From: now, To: ledger.Open}}
	for _, other := range h.hosts {
		present := slices.Contains(h.queue, other)
		if !present {
			other.windows = ledger.Close(other.windows, now)
		}
		if present || h.without != "tombstones for the absent" {
			news.Windows = append(news.Windows, other.windows...)
		}
	}
	return news
}

func (h *host) Run(ctx context.Context, tell func(store.News)) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-time.After(3 * pairTick):
		}
		if news, ok := h.next(); ok {
			tell(news)
		}
	}
}

func (h *host) next() (store.News, bool) {
	h.Lock()
	defer h.Unlock()
	switch {
	case h.read < 0:
		return h.enter(), true
	case !slices.Contains(h.queue, h):
		h.read, h.term = -1, nil
		return store.News{Fault: errCutOff}, true
	case h.cutFromEtcd || time.Now().Before(h.lagUntil):
		return store.News{}, false
	}
	return h.poll(), true
}

func (h *host) Report(ready bool, windows []ledger.Window) {
	h.Lock()
	defer h.Unlock()
	if !h.cutFromEtcd && h.read >= 0 && slices.Contains(h.queue, h) {
		h.ready, h.windows = ready, windows
	}
}

func (h *host) resign() { h.queue = slices.DeleteFunc(h.queue, func(o *host) bool { return o == h }) }

type pairTerm struct{ *host }

// Write may take effect though it fails, as one whose answer is lost does.
func (t *pairTerm) Write(_ context.Context, change store.Change) error {
	t.Lock()
	defer t.Unlock()
	if t.term != t || len(t.queue) == 0 || t.queue[0] != t.host {
		return store.ErrFenced
	}
	fails := t.cutFromEtcd || !t.reliable && t.rng.IntN(200) == 0
	if !fails || t.rng.IntN(2) == 0 {
		t.log = append(t.log, change)
		t.state.Apply(change)
		t.checkLabels()
	}
	if fails {
		t.resign()
		return errCutOff
	}
	return nil
}

func (w *pairWorld) checkLabels() {
	held := map[string]bool{}
	for _, r := range w.state.Snapshot().Records {
		for _, e := range r.Entries {
			label := fmt.Sprint(e.BSID, " at ", e.Headend.Name)
			if held[label] && e.BSID.IsValid() {
				w.violate("BSID %s is allocated twice", label)
			}
			held[label] = true
		}
	}
}

func (h *host) Identity() mpte.Originator { return mpte.Originator{ASN: 65000, Address: h.id} }

func (h *host) Peers(context.Context) ([]plugin.Peer, error) {
	return []plugin.Peer{{Address: east, Offered: allFamilies}}, nil
}

func (h *host) Advertise(routes ...nlri.Route) error {
	h.Lock()
	defer h.Unlock()
	for _, r := range routes {
		if h.rib[r.Key] = r; h.without == "tombstones" && isTombstone(r) {
			delete(h.rib, r.Key)
		}
	}
	return nil
}

func (h *host) Withdraw(keys ...nlri.Key) error {
	h.Lock()
	defer h.Unlock()
	for _, key := range keys {
		delete(h.rib, key)
	}
	return nil
}

func (h *host) Watch(_ context.Context, families []nlri.Family, handle func(plugin.Event)) error {
	h.Lock()
	defer h.Unlock()
	h.watchers[families[0]] = handle
	return nil
}

func isTombstone(r nlri.Route) bool {
	key, _ := nlri.DecodePolicyKey(r.Key)
	d := key.Distinguisher
	_, _, err := nlri.DecodePolicy(r, netip.AddrFrom4([4]byte{byte(d >> 24), byte(d >> 16), byte(d >> 8), byte(d)}), mpte.Originator{})
	return errors.Is(err, nlri.ErrOtherHeadend)
}

func (h *host) flowing() bool { return h.downAt.IsZero() && h.cutFromBGP.IsZero() }

// tick moves leases, sessions and routes on, and returns the events to deliver.
func (w *pairWorld) tick() (deliveries []func()) {
	w.Lock()
	defer w.Unlock()
	now := time.Now()
	for i, h := range w.hosts {
		other := w.hosts[1-i]
		if unfit := len(w.queue) == 2 && w.queue[0] == h && !h.ready && other.ready; unfit || now.Sub(h.renewed) > pairLease {
			h.resign()
		}
		h.tickSession(now)
	}
	w.choose(now)
	for _, key := range sortedKeys(w.behind) {
		if w.rng.IntN(3) == 0 {
			w.install(key)
		}
	}
	for _, h := range w.hosts {
		for _, e := range h.inbox {
			family := nlri.LinkState
			if len(e.Routes) > 0 {
				family = e.Routes[0].Family
			}
			if handle := h.watchers[family]; handle != nil && (family == nlri.LinkState || w.without != "stepping aside") {
				deliveries = append(deliveries, func() { handle(e) })
			}
		}
		h.inbox = nil
	}
	return deliveries
}

func (h *host) tickSession(now time.Time) {
	switch {
	case !h.cutFromBGP.IsZero():
		if h.downAt.IsZero() && now.Sub(h.cutFromBGP) >= pairHold {
			h.downAt, h.inbox = now, append(h.inbox, down(east))
		}
	case h.downAt.IsZero():
		if h.rng.IntN(2) == 0 {
			h.sent = maps.Clone(h.rib)
		}
	case h.connected:
		routes := routesOf(h.network)
		for _, path := range h.installed {
			routes = append(routes, confirmation(path))
		}
		h.sent, h.downAt = maps.Clone(h.rib), time.Time{}
		h.inbox = append(h.inbox, up(east, allFamilies...), table(east, routes...), plugin.Event{Peer: east, Routes: slices.Collect(maps.Values(h.best))})
	}
}

func (w *pairWorld) broadcast(e plugin.Event) {
	for _, h := range w.hosts {
		if h.flowing() {
			h.inbox = append(h.inbox, e)
		}
	}
}

func sortedKeys[V any](m map[nlri.Key]V) []nlri.Key {
	return slices.SortedFunc(maps.Keys(m), func(a, b nlri.Key) int { return cmp.Compare(a.NLRI, b.NLRI) })
}

// choose is best-path selection: long-lived stale routes last, then by MED, then by router ID.
func (w *pairWorld) choose(now time.Time) {
	best, ranks := map[nlri.Key]nlri.Route{}, map[nlri.Key]uint64{}
	for _, h := range w.hosts {
		for key, route := range h.sent {
			generation, _ := route.Generation()
			rank := 1 + uint64(generation)
			if w.without == "generations" {
				rank = 1
			}
			if h.downAt.IsZero() || now.Sub(h.downAt) < pairRestart {
				rank += 1 << 32
			}
			if rank > ranks[key] {
				best[key], ranks[key] = route, rank
			}
		}
	}
	for key, route := range best {
		old, had := w.best[key]
		before, _ := old.Generation()
		if generation, _ := route.Generation(); !had || generation != before {
			w.behind[key] = true
			w.broadcast(plugin.Event{Peer: east, Routes: []nlri.Route{route}})
			if generation < w.newest[key] && !isTombstone(route) {
				w.violate("route %x goes back from generation %d to %d", key.NLRI, w.newest[key], generation)
			}
			w.newest[key] = max(w.newest[key], generation)
		}
	}
	for key, old := range w.best {
		if _, kept := best[key]; !kept {
			if w.behind[key] = true; !isTombstone(old) && w.without != "tombstones" {
				w.violate("route %x is lost", key.NLRI)
			}
			w.newest[key]++
		}
	}
	w.best = best
}

func (w *pairWorld) install(key nlri.Key) {
	delete(w.behind, key)
	if route, ok := w.best[key]; ok && !isTombstone(route) {
		w.installed[key], _, _ = nlri.DecodePolicy(route, netip.Addr{}, mpte.Originator{})
		w.broadcast(plugin.Event{Peer: east, Routes: []nlri.Route{confirmation(w.installed[key])}})
	} else if path, ok := w.installed[key]; ok {
		delete(w.installed, key)
		w.broadcast(plugin.Event{Peer: east, Withdrawn: []nlri.Key{confirmation(path).Key}})
	}
	for _, path := range w.installed {
		if path.Color < firstJunctionColor {
			w.walk(path, 0)
		}
	}
}

// walk follows every list, whose labels are Adj-SIDs and then perhaps a BSID.
func (w *pairWorld) walk(path mpte.CandidatePath, depth int) {
	if depth > len(w.network.Nodes()) {
		w.violate("loop through BSID %s at %s", path.BSID, path.Headend)
		return
	}
	for _, list := range path.Lists {
		at, _ := w.network.ResolveNode(mpte.NodeRef(path.Headend.String()))
	sids:
		for _, sid := range list.SIDs {
			for _, link := range w.network.LinksFrom(at.Name) {
				if link.HasSID(sid) {
					at = w.network.Node(link.To)
					continue sids
				}
			}
			for _, next := range w.installed {
				if next.Headend == at.RouterID && next.BSID == sid {
					w.walk(next, depth+1)
					continue sids
				}
			}
			w.violate("black hole: colour %d at %s points to BSID %s, which %s does not have", path.Color, path.Headend, sid, at.Name)
		}
	}
}
