package gobgpv3

import (
	"context"
	"fmt"
	"net/netip"
	"reflect"
	"slices"
	"sync"
	"time"

	api "github.com/osrg/gobgp/v3/api"

	"github.com/mpte-sr/gobgp-mpte/nlri"
	"github.com/mpte-sr/gobgp-mpte/plugin"
	"github.com/mpte-sr/gobgp-mpte/plugin/internal/update"
)

// Watch implements plugin.Speaker.
//
// It polls for routes. To make a route event, v3 converts the route to the
// API's form, which loses much of BGP-LS, and crashes the host on a segment
// list that has no weight. A listing can be had as bytes.
func (a *Attachment) Watch(ctx context.Context, families []nlri.Family, handle func(plugin.Event)) error {
	if a.attached.Err() != nil {
		return plugin.ErrDetached
	}
	ctx, cancel := context.WithCancel(ctx)
	w := &watcher{
		Attachment: a, families: slices.Clone(families), handle: handle,
		wake: make(chan struct{}, 1), sessions: map[netip.Addr]*session{},
	}
	request := &api.WatchEventRequest{
		Peer: &api.WatchEventRequest_Peer{},
		Table: &api.WatchEventRequest_Table{Filters: []*api.WatchEventRequest_Table_Filter{
			{Type: api.WatchEventRequest_Table_Filter_EOR, Init: true},
		}},
	}
	if err := a.host.WatchEvent(ctx, request, w.onEvent); err != nil {
		cancel()
		return fmt.Errorf("watch: %w", err)
	}
	go func() {
		defer cancel()
		w.run(ctx)
	}()
	return nil
}

type noticeKind int

const (
	sessionUp noticeKind = iota
	sessionDown
	endOfRIB
)

type notice struct {
	kind   noticeKind
	peer   netip.Addr
	family nlri.Family
	at     time.Time // of sessionUp
}

type session struct {
	plugin.Peer
	messages      uint64 // received, as of heard
	heard, listed time.Time
	routes        map[nlri.Family]map[nlri.Key]nlri.Route // as delivered
}

type watcher struct {
	*Attachment
	families []nlri.Family
	handle   func(plugin.Event)
	sessions map[netip.Addr]*session // run's alone
	wake     chan struct{}

	queueMu sync.Mutex
	queue   []notice
}

func (w *watcher) onEvent(e *api.WatchEventResponse) {
	if state := e.GetPeer().GetPeer().GetState(); state.GetSessionState() == api.PeerState_ESTABLISHED {
		w.post(state.NeighborAddress, notice{kind: sessionUp, at: time.Now()})
	} else if state != nil {
		w.post(state.NeighborAddress, notice{kind: sessionDown})
	}
	for _, p := range e.GetTable().GetPaths() {
		if family := familyOf(p.Family); slices.Contains(w.families, family) {
			w.post(p.NeighborIp, notice{kind: endOfRIB, family: family})
		}
	}
}

func (w *watcher) post(peer string, n notice) {
	var err error
	if n.peer, err = netip.ParseAddr(peer); err != nil {
		return // the marker that ends the first list of peers
	}
	w.queueMu.Lock()
	defer w.queueMu.Unlock()
	w.queue = append(w.queue, n)
	select {
	case w.wake <- struct{}{}:
	default:
	}
}

// The poll runs this often, or less so as to take a twentieth of the host's time.
const (
	pollInterval = 50 * time.Millisecond
	pollShare    = 20
)

func (w *watcher) run(ctx context.Context) {
	poll := time.NewTimer(pollInterval)
	defer poll.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-w.attached.Done():
			return
		case <-w.wake:
		case <-poll.C:
			began := time.Now()
			for _, s := range w.sessions {
				w.poll(ctx, s)
			}
			poll.Reset(min(max(pollInterval, pollShare*time.Since(began)), 5*time.Second))
		}
		w.queueMu.Lock()
		queue := w.queue
		w.queue = nil
		w.queueMu.Unlock()
		for _, n := range queue {
			w.act(ctx, n)
		}
	}
}

func (w *watcher) emit(ctx context.Context, e plugin.Event) {
	if ctx.Err() == nil && w.attached.Err() == nil {
		w.handle(e)
	}
}

func (w *watcher) act(ctx context.Context, n notice) {
	s := w.sessions[n.peer]
	switch {
	case n.kind == sessionUp && s == nil:
		p, _ := w.lookUp(ctx, n.peer)
		if !p.Established || p.Since.After(n.at) {
			return // that session is over, and later notices tell of the next
		}
		s = &session{Peer: p, routes: map[nlri.Family]map[nlri.Key]nlri.Route{}}
		w.sessions[n.peer] = s
		w.emit(ctx, plugin.Event{Peer: n.peer, Session: &p})
		w.poll(ctx, s)
	case s == nil:
	case n.kind == sessionDown:
		delete(w.sessions, n.peer)
		down := plugin.Peer{Address: s.Address, ASN: s.ASN, RouterID: s.RouterID, Offered: s.Offered, State: "idle", Since: time.Now()}
		w.emit(ctx, plugin.Event{Peer: n.peer, Session: &down})
	case n.kind == endOfRIB:
		w.relist(ctx, s, n.family, true)
	}
}

// lookUp returns a peer and how many messages it has sent, or zero if it is gone.
func (w *watcher) lookUp(ctx context.Context, peer netip.Addr) (p plugin.Peer, messages uint64) {
	_ = w.host.ListPeer(ctx, &api.ListPeerRequest{Address: peer.String()}, func(listed *api.Peer) {
		p, messages = toPeer(listed), listed.State.GetMessages().GetReceived().GetTotal()
	})
	return p, messages
}

// poll lists a session's routes if it has sent anything, and for a second
// afterwards: GoBGP counts a message before it acts on it.
func (w *watcher) poll(ctx context.Context, s *session) {
	if !slices.ContainsFunc(w.families, func(f nlri.Family) bool { return slices.Contains(s.Families, f) }) {
		return
	}
	if _, messages := w.lookUp(ctx, s.Address); messages != s.messages {
		s.messages, s.heard = messages, time.Now()
	} else if s.listed.Sub(s.heard) > time.Second {
		return
	}
	s.listed = time.Now()
	for _, f := range w.families {
		w.relist(ctx, s, f, false)
	}
}

// relist delivers what has changed in one family of a session.
func (w *watcher) relist(ctx context.Context, s *session, family nlri.Family, complete bool) {
	if !slices.Contains(s.Families, family) {
		return
	}
	e, now := plugin.Event{Peer: s.Address}, map[nlri.Key]nlri.Route{}
	request := &api.ListPathRequest{TableType: api.TableType_ADJ_IN, Name: s.Address.String(), Family: apiFamily(family), EnableOnlyBinary: true}
	err := w.host.ListPath(ctx, request, func(d *api.Destination) {
		for _, p := range d.Paths {
			if r := toRoute(family, p); !p.Stale && !update.IsEcho(r, w.identity) {
				now[r.Key] = r
			}
		}
	})
	// The routes of a session that has just ended are not withdrawn.
	if p, _ := w.lookUp(ctx, s.Address); err != nil || !p.Established || !p.Since.Equal(s.Since) {
		return
	}
	for key, r := range now {
		if !reflect.DeepEqual(r, s.routes[family][key]) {
			e.Routes = append(e.Routes, r)
		}
	}
	for key := range s.routes[family] {
		if _, ok := now[key]; !ok {
			e.Withdrawn = append(e.Withdrawn, key)
		}
	}
	s.routes[family] = now
	if complete {
		e.EndOfRIB = []nlri.Family{family}
	}
	if complete || len(e.Routes)+len(e.Withdrawn) > 0 {
		w.emit(ctx, e)
	}
}
