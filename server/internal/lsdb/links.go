package lsdb

import (
	"cmp"
	"fmt"
	"maps"
	"reflect"
	"slices"

	"github.com/mpte-sr/gobgp-mpte/internal/files"
	"github.com/mpte-sr/gobgp-mpte/mpte"
)

// maxSlots is how many links a pair of routers remembers before it reuses the slots of withdrawn ones.
const maxSlots = 64

// slot is a link that is or was between two routers. It outlives the link, so
// that the link has the same name when it returns and no sibling takes it.
type slot struct {
	nodes [2]mpte.NodeID
	ends  ends
	label mpte.LinkName // from TLV 1098

	name   mpte.LinkName // before the overlay
	learnt [2]*mpte.Link // by the side that each leaves; nameless

	shownAs mpte.LinkName
	renamed bool // by the overlay
	shown   [2]*mpte.Link
}

func (s *slot) live() bool { return s.learnt != [2]*mpte.Link{} }

// pair is the links between two routers.
type pair struct{ slots []*slot }

type linkTable struct {
	pairs map[mpte.NodeID]map[mpte.NodeID]*pair // under both routers
	named map[mpte.LinkName]*slot
	shown map[mpte.LinkName]*slot // live slots, by their name after the overlay

	layout layout
	// Until the names are settled, they depend on which links have been seen
	// and not on the order. They settle in the first rebuild of a complete feed.
	complete, settled bool

	// The difference that the last rebuild made.
	added, removed map[*mpte.Link]bool
}

func newLinkTable() linkTable {
	return linkTable{pairs: map[mpte.NodeID]map[mpte.NodeID]*pair{}, named: map[mpte.LinkName]*slot{}, shown: map[mpte.LinkName]*slot{}}
}

func (t *linkTable) all() []*mpte.Link {
	links := make([]*mpte.Link, 0, 2*len(t.shown))
	for _, s := range t.shown {
		for _, l := range s.shown {
			if l != nil {
				links = append(links, l)
			}
		}
	}
	return links
}

func (t *linkTable) pair(a, b mpte.NodeID) *pair {
	p := t.pairs[a][b]
	if p == nil {
		p = &pair{}
		for _, end := range [][2]mpte.NodeID{{a, b}, {b, a}} {
			if t.pairs[end[0]] == nil {
				t.pairs[end[0]] = map[mpte.NodeID]*pair{}
			}
			t.pairs[end[0]][end[1]] = p
		}
	}
	return p
}

// rebuild redoes the links of the touched routers.
func (t *linkTable) rebuild(touched map[mpte.NodeID]bool, routers map[mpte.NodeID]*router, overlay *files.Overlay) {
	var redone []*slot
	for name := range touched {
		mine := func(other mpte.NodeID) bool { return !touched[other] || name < other }
		var halves map[mpte.NodeID][]half
		if r := routers[name]; r != nil {
			halves = halvesOf(r, mine)
		}
		for other := range halves {
			t.pair(name, other)
		}
		for other, p := range t.pairs[name] {
			if mine(other) {
				t.refill(p, [2]mpte.NodeID{min(name, other), max(name, other)}, halves[other])
				redone = append(redone, p.slots...)
			}
		}
	}
	if !t.settled && slices.ContainsFunc(redone, func(s *slot) bool { return s.name == "" }) {
		redone = slices.AppendSeq(slices.DeleteFunc(redone, func(s *slot) bool { return s.name != "" }), maps.Values(t.named))
		clear(t.named)
		for _, s := range redone {
			s.name = ""
		}
	}
	slices.SortFunc(redone, func(a, b *slot) int {
		if order := slices.Compare(a.nodes[:], b.nodes[:]); order != 0 {
			return order
		}
		return a.ends.compare(b.ends)
	})
	t.name(redone)
	t.added, t.removed, t.settled = map[*mpte.Link]bool{}, map[*mpte.Link]bool{}, t.complete
	for _, s := range redone {
		delete(t.shown, s.shownAs)
		s.shownAs = ""
	}
	for _, s := range redone {
		t.show(s, overlay)
	}
}

// patch applies the last rebuild's difference to a topology whose nodes are still current.
func (t *linkTable) patch(old *mpte.Topology) (*mpte.Topology, error) {
	from := map[mpte.NodeID][]*mpte.Link{}
	for l := range t.removed {
		from[l.From] = nil
	}
	for l := range t.added {
		from[l.From] = append(from[l.From], l)
	}
	for name := range from {
		for _, l := range old.LinksFrom(name) {
			if !t.removed[l] {
				from[name] = append(from[name], l)
			}
		}
	}
	return old.WithLinksFrom(from)
}

// refill puts each link in the slot that it had before, or a new one.
func (t *linkTable) refill(p *pair, nodes [2]mpte.NodeID, halves []half) {
	all, unplaced := bundles(halves)
	for _, s := range p.slots {
		s.learnt = [2]*mpte.Link{}
	}
	var fresh []bundle
	for _, b := range all {
		if i := slices.IndexFunc(p.slots, func(s *slot) bool { return !s.live() && b.is(s.ends) }); i >= 0 {
			t.fill(p.slots[i], b, unplaced)
		} else {
			fresh = append(fresh, b)
		}
	}
	for _, b := range fresh {
		i := slices.IndexFunc(p.slots, func(s *slot) bool {
			// A sole link keeps its slot when one view of it gives way to another.
			return !s.live() && (len(p.slots) >= maxSlots || len(p.slots) == 1 && !b.match(s.ends).different)
		})
		if i < 0 {
			i, p.slots = len(p.slots), append(p.slots, &slot{nodes: nodes})
		}
		t.fill(p.slots[i], b, unplaced)
	}
}

func (t *linkTable) fill(s *slot, b, unplaced bundle) {
	s.learnt = [2]*mpte.Link{b.direction(0, t.layout, unplaced), b.direction(1, t.layout, unplaced)}
	label, bothWays := b.label()
	if !bothWays && s.name != "" {
		return // what is left of a link does not rename it
	}
	ends := slices.MinFunc(b, func(x, y half) int { return cmp.Or(cmp.Compare(x.from, y.from), preference(x, y)) }).ends
	if label != s.label || !t.settled && ends != s.ends {
		delete(t.named, s.name)
		s.label, s.name = label, ""
	}
	s.ends = ends
}

// name gives each nameless slot its label if that is unique, and else the first free FROM-TO-n.
func (t *linkTable) name(slots []*slot) {
	claims := map[mpte.LinkName]int{}
	for _, s := range slots {
		if s.name == "" && s.label != "" && s.live() {
			claims[s.label]++
		}
	}
	for _, s := range slots {
		if holder := t.named[s.label]; s.name == "" && s.live() && claims[s.label] == 1 && (holder == nil || !holder.live()) {
			if holder != nil {
				holder.name = ""
			}
			s.name, t.named[s.label] = s.label, s
		}
	}
	for _, s := range slots {
		if s.name == "" {
			s.name = freeName(t.named, mpte.LinkName(s.nodes[0]+"-"+s.nodes[1]), "-")
			if !s.live() && s.label != "" && t.named[s.label] == nil {
				s.name = s.label
			}
			t.named[s.name] = s
		}
	}
}

func freeName(taken map[mpte.LinkName]*slot, base mpte.LinkName, separator string) mpte.LinkName {
	name := base
	for i := 2; taken[name] != nil; i++ {
		name = mpte.LinkName(fmt.Sprintf("%s%s%d", base, separator, i))
	}
	return name
}

// show applies the overlay to a slot's links. A name that the overlay gives
// displaces the same name on a link that merely came by it.
func (t *linkTable) show(s *slot, overlay *files.Overlay) {
	var links [2]*mpte.Link
	name := s.name
	for side, learnt := range s.learnt {
		if learnt != nil {
			l := *learnt
			l.Name = s.name
			overlay.ApplyLink(&l)
			if name == s.name {
				name = cmp.Or(l.Name, name)
			}
			l.Unusable, links[side] = cmp.Or(l.Unusable, metricFault(l.Metric)), &l
		}
	}
	if s.renamed = name != s.name; s.live() {
		if holder := t.shown[name]; holder != nil && s.renamed && !holder.renamed {
			delete(t.shown, name)
			defer t.show(holder, overlay)
		}
		s.shownAs = freeName(t.shown, name, "~")
		t.shown[s.shownAs] = s
	}
	for side, l := range links {
		if l != nil {
			l.Name = s.shownAs
		}
		if old := s.shown[side]; old != l && (old == nil || !reflect.DeepEqual(old, l)) {
			s.shown[side] = l
			if old != nil {
				delete(t.added, old)
				t.removed[old] = true
			}
			if l != nil {
				t.added[l] = true
			}
		}
	}
}

func metricFault(metric mpte.Cost) string {
	switch {
	case metric == 0:
		return "its IGP metric is missing or 0"
	case metric >= maxMetric:
		return "its IGP metric is the maximum, which takes it out of the IGP"
	}
	return ""
}
