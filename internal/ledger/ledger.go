// Package ledger is the rule by which several controllers advertise the same
// routes, and a late or dead one never brings back an old policy. It is pure.
//
//   - Each stored change of routes has the next Generation, and each route
//     carries that of its own last change, so BGP prefers the newer.
//   - A withdrawal is advertised as a tombstone, which outranks the policy and
//     addresses no headend, for as long as a [Window] shows that a copy may exist.
//   - A controller that cannot catch up, and hears that a route of its own is
//     outranked, withdraws them all.
package ledger

import (
	"cmp"
	"errors"
	"maps"
	"math"
	"net/netip"
	"slices"

	"github.com/mpte-sr/gobgp-mpte/mpte"
)

// Generation counts the stored changes of routes, from 1.
type Generation uint32

// Last is the highest Generation that a route can carry.
const Last Generation = math.MaxInt32 - 1

// ErrExhausted refuses a Generation after Last.
var ErrExhausted = errors.New("the generations have run out: restore a backup through the API of a controller with an empty state")

// Stamp dates one route.
type Stamp struct {
	Key mpte.PathKey
	// Born is when the key was first advertised, and Changed when it last changed.
	Born, Changed Generation
	Tombstone     bool
}

// Update is a change to a Ledger. The zero Update is none.
type Update struct {
	Generation Generation
	// Origin is the address in every route's Route Origin community.
	Origin netip.Addr
	Put    []Stamp
	Drop   []mpte.PathKey
}

// Empty reports whether u changes nothing.
func (u Update) Empty() bool { return u.Generation == 0 }

// Ledger has a Stamp for each route that the controllers advertise. The zero Ledger is empty.
type Ledger struct {
	generation       Generation
	origin           netip.Addr
	live, tombstones map[mpte.PathKey]Stamp
}

// Generation returns that of the last change.
func (l *Ledger) Generation() Generation { return l.generation }

// Origin returns the Route Origin: the first controller to have sent anything.
func (l *Ledger) Origin() netip.Addr { return l.origin }

// Tombstones counts them.
func (l *Ledger) Tombstones() int { return len(l.tombstones) }

// Stamp returns key's, if it has one.
func (l *Ledger) Stamp(key mpte.PathKey) (Stamp, bool) {
	s, ok := l.live[key]
	if !ok {
		s, ok = l.tombstones[key]
	}
	return s, ok
}

// Apply makes a change.
func (l *Ledger) Apply(u Update) {
	if u.Empty() {
		return
	}
	if l.live == nil {
		l.live, l.tombstones = map[mpte.PathKey]Stamp{}, map[mpte.PathKey]Stamp{}
	}
	l.generation, l.origin = u.Generation, u.Origin
	for _, s := range u.Put {
		from, to := l.tombstones, l.live
		if s.Tombstone {
			from, to = to, from
		}
		delete(from, s.Key)
		to[s.Key] = s
	}
	for _, key := range u.Drop {
		delete(l.live, key)
		delete(l.tombstones, key)
	}
}

// Whole returns the Update that makes l from an empty Ledger.
func (l *Ledger) Whole() Update {
	stamps := slices.AppendSeq(slices.Collect(maps.Values(l.live)), maps.Values(l.tombstones))
	slices.SortFunc(stamps, func(a, b Stamp) int { return a.Key.Compare(b.Key) })
	return Update{Generation: l.generation, Origin: l.origin, Put: stamps}
}

// Next returns the Update to store with a change of routes by the controller
// self. One that shares its store with no other needs no tombstones.
func (l *Ledger) Next(self netip.Addr, shared bool, advertise []mpte.CandidatePath, withdraw []mpte.PathKey) (Update, error) {
	if len(advertise)+len(withdraw) == 0 {
		return Update{}, nil
	}
	if l.generation >= Last {
		return Update{}, ErrExhausted
	}
	u := Update{Generation: l.generation + 1, Origin: cmp.Or(l.origin, self)}
	for _, path := range advertise {
		old, _ := l.Stamp(path.PathKey)
		u.Put = append(u.Put, Stamp{Key: path.PathKey, Born: cmp.Or(old.Born, u.Generation), Changed: u.Generation})
	}
	for _, key := range withdraw {
		if old, live := l.live[key]; live && shared {
			u.Put = append(u.Put, Stamp{Key: key, Born: old.Born, Changed: u.Generation, Tombstone: true})
		} else if !shared {
			u.Drop = append(u.Drop, key)
		}
	}
	return u, nil
}

// Sweep returns the Update that drops each tombstone whose policy is in none of windows.
func (l *Ledger) Sweep(windows []Window) Update {
	var drop []mpte.PathKey
	for key, s := range l.tombstones {
		if !slices.ContainsFunc(windows, func(w Window) bool { return w.From < s.Changed && s.Born <= w.To }) {
			drop = append(drop, key)
		}
	}
	if drop == nil {
		return Update{}
	}
	slices.SortFunc(drop, mpte.PathKey.Compare)
	return Update{Generation: l.generation, Origin: l.origin, Drop: drop}
}
