// Package storetest is the conformance suite of store.Store.
package storetest

import (
	"fmt"
	"net/netip"
	"reflect"
	"strings"
	"sync"
	"testing"

	"github.com/mpte-sr/gobgp-mpte/internal/ledger"
	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/mpte/rollout"
	"github.com/mpte-sr/gobgp-mpte/server/internal/store"
)

// Opener opens one store, which is empty the first time. The suite closes it before it opens it again.
type Opener func() store.Store

// Run checks a kind of store. Each call of create gives a new one.
func Run(t *testing.T, create func(*testing.T) Opener) {
	for name, check := range map[string]func(*testing.T, Opener){
		"changes last": changesLast, "writes are atomic": writesAreAtomic, "a large change": largeChange, "restore": restore,
	} {
		t.Run(name, func(t *testing.T) { check(t, create(t)) })
	}
}

// Record returns a small record.
func Record(group mpte.TunnelName, revision rollout.Revision) *rollout.Record {
	return &rollout.Record{
		Group: group, Revision: revision,
		Intents: []rollout.Intent{{Tunnel: mpte.Tunnel{Name: group, Color: 7, Ingresses: []mpte.NodeRef{"A"}}, Revision: revision}},
		Entries: []rollout.Entry{{Key: mpte.PathKey{Color: 7, Endpoint: netip.IPv4Unspecified()}, BSID: mpte.SID{Label: 15000}}},
	}
}

// Ledger returns an update that stamps a route of each colour.
func Ledger(g ledger.Generation, colors ...mpte.Color) ledger.Update {
	u := ledger.Update{Generation: g, Origin: netip.MustParseAddr("192.0.2.100")}
	for _, color := range colors {
		u.Put = append(u.Put, ledger.Stamp{Key: mpte.PathKey{Distinguisher: 5, Color: color, Endpoint: netip.IPv6Unspecified()}, Born: 1, Changed: g})
	}
	return u
}

// State returns a small state.
func State(group mpte.TunnelName) store.State {
	return store.State{
		Snapshot: rollout.Snapshot{Globals: rollout.Globals{LastID: 1}, Records: []*rollout.Record{Record(group, 1)}},
		Ledger:   Ledger(3, 7),
	}
}

func write(t *testing.T, s store.Store, change store.Change) {
	t.Helper()
	if err := s.Write(t.Context(), change); err != nil {
		t.Error(err)
	}
}

func expect(t *testing.T, s store.Store, want store.State) {
	t.Helper()
	if got, err := s.Load(t.Context()); err != nil || !reflect.DeepEqual(got, want) {
		t.Fatalf("loaded %d records and %+v (error %v), which differ from the %d and %+v written",
			len(got.Records), got.Globals, err, len(want.Records), want.Globals)
	}
}

func changesLast(t *testing.T, open Opener) {
	s := open()
	expect(t, s, store.State{})
	globals := rollout.Globals{LastID: 3, LastRevision: 9, LastColor: 4_000_000_001, Drained: []mpte.Element{{Node: "B"}}}
	write(t, s, store.Change{Globals: &globals, Put: []*rollout.Record{Record("é/c", 1), Record("b", 2), Record("a", 3)},
		Ledger: Ledger(1, 1, 2, 10)})
	update := Ledger(2, 2)
	update.Put[0].Tombstone, update.Drop = true, []mpte.PathKey{Ledger(1, 1).Put[0].Key}
	write(t, s, store.Change{Put: []*rollout.Record{Record("a", 4)}, Delete: []mpte.TunnelName{"b", "absent"}, Ledger: update})
	write(t, s, store.Change{})
	want := store.State{Snapshot: rollout.Snapshot{Globals: globals, Records: []*rollout.Record{Record("a", 4), Record("é/c", 1)}}, Ledger: Ledger(2)}
	want.Ledger.Put = []ledger.Stamp{update.Put[0], Ledger(1, 10).Put[0]}
	expect(t, s, want)
	if err := s.Close(); err != nil {
		t.Fatal(err)
	}
	s = open()
	defer s.Close()
	expect(t, s, want)
}

func writesAreAtomic(t *testing.T, open Opener) {
	s := open()
	defer s.Close()
	const last = 30
	var writer sync.WaitGroup
	defer writer.Wait()
	writer.Go(func() {
		for r := rollout.Revision(1); r <= last; r++ {
			write(t, s, store.Change{Globals: &rollout.Globals{LastRevision: r}, Put: []*rollout.Record{Record("a", r), Record("b", r)}})
		}
	})
	for seen := rollout.Revision(0); seen < last && !t.Failed(); {
		got, err := s.Load(t.Context())
		if err != nil {
			t.Fatal(err)
		}
		seen = got.Globals.LastRevision
		if seen > 0 && (len(got.Records) != 2 || got.Records[0].Revision != seen || got.Records[1].Revision != seen) {
			t.Fatalf("saw part of write %d", seen)
		}
	}
}

func largeChange(t *testing.T, open Opener) {
	s := open()
	defer s.Close()
	var want store.State
	for i := range 2000 {
		r := Record(mpte.TunnelName(fmt.Sprintf("t%04d", i)), 1)
		r.Failure = &rollout.Failure{Reason: strings.Repeat("x", 1000)}
		want.Records = append(want.Records, r)
	}
	want.Records[7].Failure.Reason = strings.Repeat("y", 2<<20)
	write(t, s, store.Change{Put: want.Records})
	expect(t, s, want)
	for r := range rollout.Revision(5) {
		want.Records[7] = Record(want.Records[7].Group, r)
		want.Records[7].Failure = &rollout.Failure{Reason: strings.Repeat("z", 1<<20)}
		write(t, s, store.Change{Put: want.Records[7:8]})
	}
	expect(t, s, want)
}

func restore(t *testing.T, open Opener) {
	s := open()
	defer s.Close()
	want := State("a")
	if err := store.Restore(t.Context(), s, want); err != nil {
		t.Fatal(err)
	}
	if err := store.Restore(t.Context(), s, State("b")); err == nil {
		t.Error("restored over a tunnel")
	}
	expect(t, s, want)
}
