package plugin

import (
	"context"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/osrg/gobgp/v4/api"
	"github.com/osrg/gobgp/v4/pkg/apiutil"
	gobgp "github.com/osrg/gobgp/v4/pkg/server"

	"github.com/mpte-sr/gobgp-mpte/nlri"
	"github.com/mpte-sr/gobgp-mpte/plugin/internal/update"
)

// Watch implements Speaker.
func (a *Attachment) Watch(ctx context.Context, families []nlri.Family, handle func(Event)) error {
	if a.attached.Err() != nil {
		return ErrDetached
	}
	watching, cancel := context.WithCancel(a.attached)
	stop := context.AfterFunc(ctx, cancel)
	context.AfterFunc(watching, func() { stop() })
	w := &watcher{
		Attachment: a,
		families:   slices.Clone(families),
		up:         map[netip.Addr]bool{},
		earlyEnds:  map[feed]bool{},
		emit: func(e Event) {
			if ctx.Err() == nil && watching.Err() == nil {
				handle(e)
			}
		},
	}
	callbacks := gobgp.WatchEventMessageCallbacks{OnPeerUpdate: w.onPeer, OnPathUpdate: w.onPaths, OnPathEor: w.onEndOfRIB}
	if err := a.host.WatchEvent(watching, callbacks, gobgp.WatchPeer(), gobgp.WatchUpdate(true, "", ""), gobgp.WatchEor(true)); err != nil {
		cancel()
		return fmt.Errorf("watch: %w", err)
	}
	return nil
}

// feed is what one peer sends in one family.
type feed struct {
	peer   netip.Addr
	family nlri.Family
}

func feedOf(p *apiutil.Path) feed { return feed{p.PeerAddress.Unmap(), nlri.Family(p.Family)} }

// watcher turns GoBGP's callbacks, which come on one goroutine, into Events.
type watcher struct {
	*Attachment
	families []nlri.Family
	emit     func(Event)
	up       map[netip.Addr]bool
	// earlyEnds are End-of-RIB markers held until their routes have been
	// delivered: GoBGP replays the markers to a new watch first.
	earlyEnds map[feed]bool
}

func (w *watcher) onPeer(e *apiutil.WatchEventMessage_PeerEvent, at time.Time) {
	p := peerOfEvent(e, at)
	if p.Established == w.up[p.Address] {
		return
	}
	if p.Established {
		w.up[p.Address] = true
	} else {
		delete(w.up, p.Address)
		for _, f := range w.families {
			delete(w.earlyEnds, feed{p.Address, f})
		}
		p.LastError = w.failures.explain(p.Address, e.Peer.State.DisconnectMessage)
	}
	w.emit(Event{Peer: p.Address, Session: &p})
}

// onPaths gets one UPDATE, or one family of a replay: always from one peer.
func (w *watcher) onPaths(paths []*apiutil.Path, _ time.Time) {
	if len(paths) == 0 {
		return
	}
	first := feedOf(paths[0])
	e := Event{Peer: first.peer}
	for _, p := range paths {
		if slices.Contains(w.families, nlri.Family(p.Family)) {
			w.add(&e, p)
		}
	}
	if len(e.Routes) > 0 && len(e.Withdrawn) > 0 {
		// A route both announced and withdrawn is announced (RFC 4271 section 4.3).
		e.Withdrawn = slices.DeleteFunc(e.Withdrawn, func(k nlri.Key) bool {
			return slices.ContainsFunc(e.Routes, func(r nlri.Route) bool { return r.Key == k })
		})
	}
	if w.earlyEnds[first] {
		delete(w.earlyEnds, first)
		e.EndOfRIB = []nlri.Family{first.family}
	}
	if len(e.Routes)+len(e.Withdrawn)+len(e.EndOfRIB) > 0 {
		w.emit(e)
	}
}

func (w *watcher) add(e *Event, p *apiutil.Path) {
	key, err := keyOf(p)
	if err != nil {
		w.failures.record(e.Peer, "ignored an NLRI: "+err.Error())
		return
	}
	if p.Withdrawal {
		e.Withdrawn = append(e.Withdrawn, key)
		return
	}
	r, err := toRoute(key, p)
	switch {
	case err != nil:
		w.failures.record(e.Peer, "treated a route as withdrawn: "+err.Error())
		e.Withdrawn = append(e.Withdrawn, key)
	case !update.IsEcho(r, w.identity):
		e.Routes = append(e.Routes, r)
	}
}

// onEndOfRIB tells a replayed marker by its time: GoBGP stamps no live one.
func (w *watcher) onEndOfRIB(p *apiutil.Path, at time.Time) {
	f := feedOf(p)
	switch {
	case !slices.Contains(w.families, f.family):
	case !at.IsZero() && w.hasRoutes(f):
		w.earlyEnds[f] = true
	default:
		w.emit(Event{Peer: f.peer, EndOfRIB: []nlri.Family{f.family}})
	}
}

func (w *watcher) hasRoutes(f feed) bool {
	table, err := w.host.GetTable(w.attached, &api.GetTableRequest{
		TableType: api.TableType_TABLE_TYPE_ADJ_IN, Name: f.peer.String(), Family: apiFamily(f.family),
	})
	return err != nil || table.NumPath > 0
}
