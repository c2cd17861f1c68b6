package udp

import (
	"net/netip"
	"slices"

	"github.com/k-sone/critbitgo"

	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/server/internal/dataplane"
)

type policyTable struct {
	byKey  map[dataplane.Key]*policy
	byBSID map[mpte.Label]*policy
	// byPrefix maps a prefixKey to its *policy. It is a bare Trie, asked once for
	// each of lengths, because critbitgo.Net allocates on every lookup.
	byPrefix *critbitgo.Trie
	lengths  []int // of the prefixes, ascending
}

type policy struct {
	source    []mpte.WeightedList
	lists     []list
	standby   *policy // used while no list has a next hop; may be nil
	perPacket bool
}

type list struct {
	// id depends on the labels alone, so a list keeps its flows when its siblings change.
	id     uint64
	weight float64
	labels []mpte.Label
	sent   *counter
}

// compile carries over the counters of the lists that old, which may be nil, also has.
func compile(lists []mpte.WeightedList, old *policy) *policy {
	if old == nil {
		old = &policy{}
	}
	if slices.EqualFunc(lists, old.source, func(a, b mpte.WeightedList) bool {
		return a.Weight == b.Weight && slices.Equal(a.SIDs, b.SIDs)
	}) {
		return &policy{source: lists, lists: old.lists}
	}
	p := &policy{source: lists}
	for _, source := range lists {
		l := list{weight: float64(source.Weight), sent: &counter{}}
		for _, sid := range source.SIDs {
			l.labels = append(l.labels, sid.Label)
			l.id = mix(l.id + uint64(sid.Label) + 1)
		}
		for p.find(l.id) != nil { // a repeated list has a share of its own
			l.id = mix(l.id + 1)
		}
		if before := old.find(l.id); before != nil {
			l.sent = before.sent
		}
		p.lists = append(p.lists, l)
	}
	return p
}

func (p *policy) find(id uint64) *list {
	if i := slices.IndexFunc(p.lists, func(l list) bool { return l.id == id }); i >= 0 {
		return &p.lists[i]
	}
	return nil
}

func prefixKey(p netip.Prefix) (key [18]byte) {
	address := p.Masked().Addr().As16()
	copy(key[:], address[:])
	key[16], key[17] = byte(p.Addr().BitLen()), byte(p.Bits())
	return key
}

func (t *policyTable) steer(steering []dataplane.Steer) {
	t.byPrefix = critbitgo.NewTrie()
	for _, s := range steering {
		if target := t.byKey[s.Policy]; target != nil && s.Prefix.IsValid() {
			key := prefixKey(s.Prefix)
			t.byPrefix.Set(key[:], target)
			if i, known := slices.BinarySearch(t.lengths, s.Prefix.Bits()); !known {
				t.lengths = slices.Insert(t.lengths, i, s.Prefix.Bits())
			}
		}
	}
}

// match returns the policy of the longest prefix that holds destination, or nil.
func (t *policyTable) match(destination netip.Addr) *policy {
	for _, bits := range slices.Backward(t.lengths) {
		if prefix := netip.PrefixFrom(destination, bits); prefix.IsValid() {
			key := prefixKey(prefix)
			if target, ok := t.byPrefix.Get(key[:]); ok {
				return target.(*policy)
			}
		}
	}
	return nil
}
