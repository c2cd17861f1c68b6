package udp

import (
	"slices"

	"github.com/k-sone/critbitgo"

	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/server/internal/dataplane"
)

type policyTable struct {
	byKey  map[dataplane.Key]*policy
	byBSID map[mpte.Label]*policy
	// byPrefix maps prefixKey to *policy. It is a Trie because critbitgo.Net
	// allocates on each lookup. It is nil if nothing is steered.
	byPrefix *critbitgo.Trie
}

type policy struct {
	source []mpte.WeightedList
	lists  []list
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
		return old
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

// prefixKey is an address's length and then one byte for each of its bits.
type prefixKey [1 + 128]byte

func (k *prefixKey) of(address []byte, bits int) []byte {
	k[0] = byte(len(address))
	for i := range bits {
		k[1+i] = '0' + address[i/8]>>(7-i%8)&1
	}
	return k[:1+bits]
}

func (t *policyTable) steer(steering []dataplane.Steer) {
	for _, s := range steering {
		if target := t.byKey[s.Policy]; target != nil && s.Prefix.IsValid() {
			if t.byPrefix == nil {
				t.byPrefix = critbitgo.NewTrie()
			}
			t.byPrefix.Set(new(prefixKey).of(s.Prefix.Addr().AsSlice(), s.Prefix.Bits()), target)
		}
	}
}

// match returns the policy of the longest prefix that holds the packet's destination, or nil.
func (t *policyTable) match(packet []byte) *policy {
	var destination []byte
	switch ipVersion(packet) {
	case 4:
		destination = packet[16:ipv4Header]
	case 6:
		destination = packet[24:ipv6Header]
	}
	if destination == nil || t.byPrefix == nil {
		return nil
	}
	var key prefixKey
	_, value, _ := t.byPrefix.LongestPrefix(key.of(destination, 8*len(destination)))
	target, _ := value.(*policy)
	return target
}
