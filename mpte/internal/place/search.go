package place

import (
	"math"

	"github.com/mpte-sr/gobgp-mpte/mpte/internal/graph"
)

// search finds the cheapest ways to an egress within each length. It settles
// labels in order of price, and keeps one only if it is the shortest yet at its node.
type search struct {
	labels []label
	heap   graph.Heap // of labels
	posts  []post     // by node
	stamp  uint32
	// floor is the price of the first label dropped for want of room. Dearer answers may not be the best.
	floor float64
}

type label struct {
	price  float64
	length graph.Cost
	node   node
	link   link  // out of node; none at a root
	rest   int32 // the label at the far end of link
	dearer int32 // the next label settled at node
}

// post is the state of a search at a node.
type post struct {
	stamp       uint32
	settled     int32
	first, last int32
	// limit is the longest that a label may be and still be of use.
	limit graph.Cost
	// The cheapest label offered rules out most others before they are queued.
	price  float64
	length graph.Cost
	wanted bool
}

const mostLabels = 48

func newSearch(nodes int) search { return search{posts: make([]post, nodes)} }

func (s *search) reset() {
	s.stamp++
	s.labels, s.floor = s.labels[:0], math.Inf(1)
	s.heap.Clear()
}

// post returns the state at a node, where no label is longer than limit if that is its first use.
func (s *search) post(n node, limit graph.Cost) *post {
	p := &s.posts[n]
	if p.stamp != s.stamp {
		*p = post{stamp: s.stamp, first: none, last: none, limit: limit, price: math.Inf(1)}
	}
	return p
}

func (s *search) offer(p *post, l label) {
	if l.price < p.price {
		p.price, p.length = l.price, l.length
	}
	s.heap.Push(orderOf(l.price), int32(len(s.labels)))
	s.labels = append(s.labels, l)
}

// orderOf returns a key for a heap. The bits of floats from 0 up are in the order of their values.
func orderOf(price float64) graph.Cost { return graph.Cost(math.Float64bits(price)) }

func (s *search) root(n node) {
	s.offer(s.post(n, 0), label{node: n, link: none, rest: none, dearer: none})
}

// within returns the cheapest label at a node that is no longer than bound, or nil.
func (s *search) within(n node, bound graph.Cost) *label {
	if s.posts[n].stamp != s.stamp {
		return nil
	}
	for i := s.posts[n].first; i != none; i = s.labels[i].dearer {
		if s.labels[i].length <= bound {
			return &s.labels[i]
		}
	}
	return nil
}

// way appends the links of a label.
func (s *search) way(links []link, l *label) []link {
	for ; l.link != none; l = &s.labels[l.rest] {
		links = append(links, l.link)
	}
	return links
}

// tariff is what a search counts for crossing a link.
type tariff uint8

const (
	byPrice tariff = iota
	byCongestion
	byLength
)

// settle runs the search, until the given number of wanted nodes have a label if that is not 0. If it is
// bounded it keeps to the nodes that have a post, and otherwise it ignores lengths.
func (w *worker) settle(by tariff, bounded bool, wanted int) {
	s, limit := &w.search, graph.Cost(0)
	if bounded {
		limit = -1
	}
	for s.heap.Len() > 0 {
		_, i := s.heap.Pop()
		at := s.labels[i]
		p := &s.posts[at.node]
		switch {
		case at.length > p.limit:
			continue
		case p.settled == mostLabels:
			s.floor = min(s.floor, at.price)
			continue
		case p.first == none:
			p.first = i
		default:
			s.labels[p.last].dearer = i
		}
		if p.last, p.limit, p.settled = i, at.length-1, p.settled+1; p.wanted {
			if wanted--; wanted == 0 {
				return
			}
		}
		for _, l := range w.in[at.node] {
			length := w.length[l]
			if length == graph.Far {
				continue
			}
			next := label{price: at.price + w.congestion[l], node: w.from[l], link: l, rest: i, dearer: none}
			switch by {
			case byPrice:
				next.price += w.base[l]
			case byLength:
				next.price = at.price + float64(length)
			case byCongestion:
			}
			if bounded {
				next.length = at.length + length
			}
			if p := s.post(next.node, limit); next.length <= p.limit && (next.price < p.price || next.length < p.length) {
				s.offer(p, next)
			}
		}
	}
}

// explore runs a search to all of a target's egresses that ignores lengths, as far as its sources.
func (w *worker) explore(t *target, by tariff) {
	s, wanted := &w.search, 0
	s.reset()
	for _, n := range t.egresses {
		s.root(n)
	}
	for _, d := range t.demands {
		for _, from := range d.sources {
			if p := s.post(from.node, 0); !p.wanted {
				p.wanted, wanted = true, wanted+1
			}
		}
	}
	w.settle(by, false, wanted)
}

// eachSearch runs the searches that serve a target, and after each calls found with a way to read a source's bound.
func (w *worker) eachSearch(t *target, by tariff, found func(bound func(*source) graph.Cost)) {
	if !t.bounded {
		w.explore(t, by)
		found(func(*source) graph.Cost { return 0 })
		return
	}
	for e, egress := range t.egresses {
		w.search.reset()
		for _, a := range t.allowances[e] {
			w.search.post(a.node, a.length)
		}
		w.search.root(egress)
		w.settle(by, true, 0)
		found(func(s *source) graph.Cost { return s.bound[e] })
	}
}

// allow finds the nodes on the allowed paths to one of a target's egresses, and their allowances.
func (w *worker) allow(t *target, e int) (allowances []allowance) {
	s := &w.search
	s.reset()
	s.root(t.egresses[e])
	for _, n := range t.egresses {
		s.post(n, -1)
	}
	w.settle(byLength, false, 0)
	w.stamp++
	reach := func(n node, length graph.Cost) {
		if shortest := s.within(n, 0); shortest != nil && shortest.link != none && shortest.price <= float64(length) && length > w.at(n).longest {
			w.at(n).longest = length
			s.heap.Push(-length, n)
		}
	}
	for _, d := range t.demands {
		for _, from := range d.sources {
			reach(from.node, from.bound[e])
		}
	}
	for s.heap.Len() > 0 {
		if key, n := s.heap.Pop(); -key == w.at(n).longest {
			allowances = append(allowances, allowance{n, -key})
			for _, l := range w.out[n] {
				reach(w.to[l], -key-w.length[l])
			}
		}
	}
	return allowances
}
