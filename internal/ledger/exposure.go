package ledger

import (
	"maps"
	"math"
	"net/netip"
	"slices"
)

// Window says that some BGP speaker may hold a controller's routes as they were
// at any generation from From to To.
type Window struct{ From, To Generation }

// Open is the To of a controller that still follows the store.
const Open Generation = math.MaxUint32

// Span returns the least Window that covers w and others.
func (w Window) Span(others ...Window) Window {
	for _, o := range others {
		w = Window{min(w.From, o.From), max(w.To, o.To)}
	}
	return w
}

// Close returns windows for a controller that learns nothing after generation last.
func Close(windows []Window, last Generation) []Window {
	closed := slices.Clone(windows)
	for i := range closed {
		closed[i].To = min(closed[i].To, last)
	}
	return closed
}

// Exposure works out one controller's Windows. It counts time in ticks, so that
// a process that was paused does not take the pause for time spent sending.
type Exposure struct {
	settle, stale int
	now           int
	latest        Generation
	recent        []Generation       // at each of the last ticks, oldest first
	up            map[netip.Addr]int // since when
	// kept is what each neighbour may keep from an earlier session. The zero
	// address stands for the neighbours that are not known by name.
	kept map[netip.Addr]kept
}

type kept struct {
	Window
	until int
}

// NewExposure starts with what an earlier run may have left at neighbors.
//
// A session that outlives an UPDATE by settle has delivered it. stale is how
// long a neighbour keeps the routes of a lost session.
func NewExposure(settle, stale int, current Generation, left []Window, neighbors []netip.Addr) *Exposure {
	e := &Exposure{
		settle: settle, stale: stale, latest: current, recent: []Generation{current},
		up: map[netip.Addr]int{}, kept: map[netip.Addr]kept{},
	}
	if len(left) > 0 {
		for _, peer := range append(slices.Clip(neighbors), netip.Addr{}) {
			e.kept[peer] = kept{left[0].Span(left...), settle + stale}
		}
	}
	return e
}

// Advertised notes that all routes up to g have been handed to BGP.
func (e *Exposure) Advertised(g Generation) { e.latest = g }

// Session notes that a session that carries policies has come up or gone down.
func (e *Exposure) Session(peer netip.Addr, up bool) {
	if _, was := e.up[peer]; was {
		// What failed half way to BGP may be newer than latest: Tick closes the window.
		w := Window{e.recent[0], Open}
		if earlier, ok := e.kept[peer]; ok {
			w = w.Span(earlier.Window)
		}
		e.kept[peer] = kept{w, e.now + e.settle + e.stale}
	}
	if delete(e.up, peer); up {
		e.up[peer] = e.now
	}
}

// Tick lets one unit of time pass. known is the newest generation that the controller has read.
func (e *Exposure) Tick(known Generation) {
	e.now++
	e.recent = append(e.recent[max(0, len(e.recent)-e.settle):], e.latest)
	for peer, since := range e.up {
		if e.now-since > e.settle {
			delete(e.kept, peer)
			delete(e.kept, netip.Addr{})
		}
	}
	for peer, k := range e.kept {
		if k.To = min(k.To, known); e.now > k.until {
			delete(e.kept, peer)
		} else {
			e.kept[peer] = k
		}
	}
}

// Windows returns the controller's. The first is open.
func (e *Exposure) Windows() []Window {
	windows := []Window{{e.recent[0], Open}}
	for _, peer := range slices.SortedFunc(maps.Keys(e.kept), netip.Addr.Compare) {
		if w := e.kept[peer].Window; !slices.Contains(windows, w) {
			windows = append(windows, w)
		}
	}
	return windows
}
