package store

import (
	"cmp"
	"net/netip"

	"github.com/mpte-sr/gobgp-mpte/internal/convert"
	"github.com/mpte-sr/gobgp-mpte/internal/ledger"
	"github.com/mpte-sr/gobgp-mpte/mpte"
	pb "github.com/mpte-sr/gobgp-mpte/proto/mpte/v1"
)

func fromChange(c Change) *pb.StoredChange {
	m := &pb.StoredChange{Delete: convert.Strings[string](c.Delete)}
	if c.Globals != nil {
		m.Globals = convert.Globals(*c.Globals)
	}
	for _, record := range c.Put {
		m.Put = append(m.Put, convert.Record(record))
	}
	if c.Ledger.Empty() {
		return m
	}
	m.Ledger = &pb.LedgerUpdate{Generation: uint32(c.Ledger.Generation), Origin: c.Ledger.Origin.String()}
	for _, s := range c.Ledger.Put {
		m.Ledger.Put = append(m.Ledger.Put, &pb.Stamp{Key: fromKey(s.Key), Born: uint32(s.Born), Changed: uint32(s.Changed), Tombstone: s.Tombstone})
	}
	for _, key := range c.Ledger.Drop {
		m.Ledger.Drop = append(m.Ledger.Drop, fromKey(key))
	}
	return m
}

func fromKey(k mpte.PathKey) *pb.PathKey {
	return &pb.PathKey{Distinguisher: uint32(k.Distinguisher), Color: uint32(k.Color), Endpoint: k.Endpoint.String()}
}

func toChange(m *pb.StoredChange) (Change, error) {
	var first error
	addr := func(text string) netip.Addr {
		a, err := netip.ParseAddr(text)
		first = cmp.Or(first, err)
		return a
	}
	key := func(k *pb.PathKey) mpte.PathKey {
		return mpte.PathKey{Distinguisher: mpte.Distinguisher(k.GetDistinguisher()), Color: mpte.Color(k.GetColor()), Endpoint: addr(k.GetEndpoint())}
	}
	c := Change{Delete: convert.Strings[mpte.TunnelName](m.GetDelete())}
	if m.GetGlobals() != nil {
		c.Globals = new(convert.ToGlobals(m.GetGlobals()))
	}
	for _, put := range m.GetPut() {
		record, err := convert.ToRecord(put)
		c.Put, first = append(c.Put, record), cmp.Or(first, err)
	}
	if u := m.GetLedger(); u.GetGeneration() > 0 {
		c.Ledger = ledger.Update{Generation: ledger.Generation(u.GetGeneration()), Origin: addr(u.GetOrigin())}
		for _, s := range u.GetPut() {
			c.Ledger.Put = append(c.Ledger.Put, ledger.Stamp{
				Key: key(s.GetKey()), Born: ledger.Generation(s.GetBorn()), Changed: ledger.Generation(s.GetChanged()), Tombstone: s.GetTombstone(),
			})
		}
		for _, k := range u.GetDrop() {
			c.Ledger.Drop = append(c.Ledger.Drop, key(k))
		}
	}
	if first != nil {
		return Change{}, damaged(first.Error())
	}
	return c, nil
}

// toState returns what a change makes from nothing.
func toState(m *pb.StoredChange) (State, error) {
	change, err := toChange(m)
	state := NewMemory(State{})
	state.Apply(change)
	return state.State(), err
}
