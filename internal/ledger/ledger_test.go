package ledger

import (
	"errors"
	"net/netip"
	"slices"
	"testing"

	"github.com/mpte-sr/gobgp-mpte/mpte"
)

var (
	east, west = netip.MustParseAddr("192.0.2.1"), netip.MustParseAddr("192.0.2.2")
	key        = mpte.PathKey{Color: 1}
)

// history stores one generation a letter: key is advertised (a) or withdrawn (w), or another route changes (o).
func history(t *testing.T, shared bool, letters string) *Ledger {
	l := &Ledger{}
	for i, letter := range letters {
		advertise, withdraw := []mpte.CandidatePath{{PathKey: key}}, []mpte.PathKey(nil)
		switch letter {
		case 'w':
			advertise, withdraw = nil, []mpte.PathKey{key}
		case 'o':
			advertise[0].Color++
		}
		u, err := l.Next([]netip.Addr{east, west}[min(i, 1)], shared, advertise, withdraw)
		if err != nil {
			t.Fatal(err)
		}
		l.Apply(u)
	}
	return l
}

func TestStamps(t *testing.T) {
	for letters, want := range map[string]Stamp{
		"oao": {key, 2, 2, false}, "aoa": {key, 1, 3, false}, "oaaw": {key, 2, 4, true}, "awaw": {key, 1, 4, true}, "ow": {},
	} {
		l := history(t, true, letters)
		if got, _ := l.Stamp(key); got != want || l.Origin() != east || int(l.Generation()) != len(letters) {
			t.Errorf("%s gave %+v from %s at generation %d", letters, got, l.Origin(), l.Generation())
		}
	}
	if s, ok := history(t, false, "aw").Stamp(key); ok {
		t.Errorf("a controller that is alone kept %+v", s)
	}
}

func TestATombstoneStaysWhileAWindowHasItsPolicy(t *testing.T) {
	// The policy existed at generations 3 and 4.
	for window, stays := range map[Window]bool{
		{0, 2}: false, {0, 3}: true, {4, 4}: true, {4, Open}: true, {5, Open}: false,
	} {
		l := history(t, true, "ooaowo")
		if l.Apply(l.Sweep([]Window{{6, Open}, window})); (l.Tombstones() == 1) != stays || l.Generation() != 6 {
			t.Errorf("window %v left %d tombstones at generation %d", window, l.Tombstones(), l.Generation())
		}
	}
}

func TestGenerationsDoNotWrap(t *testing.T) {
	var l Ledger
	l.Apply(Update{Generation: Last})
	if _, err := l.Next(east, true, nil, []mpte.PathKey{key}); !errors.Is(err, ErrExhausted) {
		t.Errorf("got %v", err)
	}
}

func TestExposure(t *testing.T) {
	const settle, stale = 3, 20
	e := NewExposure(settle, stale, 5, []Window{{1, 2}, {3, 4}}, []netip.Addr{east, west})
	after := func(ticks int, known Generation, want ...Window) {
		t.Helper()
		e.Advertised(known)
		for range ticks {
			e.Tick(known)
		}
		if got := e.Windows(); !slices.Equal(got, want) {
			t.Fatalf("got %v, want %v", got, want)
		}
	}
	e.Session(east, true)
	after(settle, 6, Window{5, Open}, Window{1, 4})
	after(1, 6, Window{6, Open}, Window{1, 4}) // west may still have the last run's routes
	e.Session(west, true)
	after(settle+1, 6, Window{6, Open})

	after(1, 7, Window{6, Open})
	e.Session(west, false)
	after(1, 7, Window{6, Open}, Window{6, 7})
	after(stale, 9, Window{9, Open}, Window{6, 7})
	after(settle, 9, Window{9, Open})
}
