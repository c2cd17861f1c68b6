package graph

import "slices"

// Direction is the way in which a Search crosses links.
type Direction bool

// The directions.
const (
	Forward  Direction = false // distances from the roots
	Backward Direction = true  // distances to the roots
)

// Search is Dijkstra's algorithm, run only as far as it is asked to go.
// Starting again costs no more than the last run did.
type Search struct {
	// Dist is exact for settled nodes, and otherwise too high or Far.
	Dist []Cost
	// Via is the link by which a node was reached, or None at a root.
	Via []Link
	// Admit, if set after Start, is asked before n is reached over l at a distance.
	Admit func(l Link, n Node, dist Cost) bool

	g       *Graph
	next    *adjacency
	cost    []Cost
	heap    Heap
	touched []Node
}

// NewSearch returns a Search of g, to be started.
func NewSearch(g *Graph) *Search {
	return &Search{g: g, Dist: slices.Repeat([]Cost{Far}, len(g.Nodes)), Via: make([]Link, len(g.Nodes))}
}

// Start begins again from the given roots.
func (s *Search) Start(dir Direction, cost []Cost, roots ...Node) {
	for _, n := range s.touched {
		s.Dist[n] = Far
	}
	s.touched, s.cost, s.next, s.Admit = s.touched[:0], cost, &s.g.out, nil
	if dir == Backward {
		s.next = &s.g.in
	}
	s.heap.Clear()
	for _, n := range roots {
		s.AddRoot(n, 0)
	}
}

// AddRoot adds a root at a distance, which may be negative, before any node is settled.
func (s *Search) AddRoot(n Node, dist Cost) { s.reach(None, n, dist) }

func (s *Search) reach(l Link, n Node, dist Cost) {
	if s.Dist[n] == Far {
		s.touched = append(s.touched, n)
	}
	s.Dist[n], s.Via[n] = dist, l
	s.heap.Push(dist, n)
}

// Next settles the nearest remaining node, or returns None if it is beyond limit.
func (s *Search) Next(limit Cost) Node {
	for s.heap.Len() > 0 && s.heap.least() <= limit {
		if dist, n := s.heap.Pop(); dist == s.Dist[n] {
			s.expand(n)
			return n
		}
	}
	return None
}

func (s *Search) expand(n Node) {
	lo, hi := s.next.first[n], s.next.first[n+1]
	dist, across := s.Dist[n], s.next.across[lo:hi]
	for i, l := range s.next.links[lo:hi] {
		cost, m := s.cost[l], across[i]
		if d := dist + cost; d < s.Dist[m] && cost != Far && (s.Admit == nil || s.Admit(l, m, d)) {
			s.reach(l, m, d)
		}
	}
}

// stepEither advances whichever of two searches has reached fewer nodes.
func (s *Search) stepEither(opposite *Search) Node {
	if len(s.touched) <= len(opposite.touched) {
		return s.Next(Far)
	}
	return opposite.Next(Far)
}

// Meet runs s and an opposite search, both just started, until it knows the distance between their roots.
func (s *Search) Meet(opposite *Search) Cost {
	best := Far
	for s.heap.Len() > 0 && opposite.heap.Len() > 0 && s.heap.least()+opposite.heap.least() <= best {
		if n := s.stepEither(opposite); n != None {
			best = min(best, s.Dist[n]+opposite.Dist[n])
		}
	}
	return best
}

// SettleToward ends s, having settled every node on a path no longer than limit
// between its roots and those of an opposite search. Each search covers about half
// of that length, and s then keeps to what the other has seen. On a well-connected
// network that is far less work than Settle.
func (s *Search) SettleToward(opposite *Search, limit Cost) {
	for s.heap.Len() > 0 && opposite.heap.Len() > 0 && s.heap.least()+opposite.heap.least() <= limit {
		s.stepEither(opposite)
	}
	for s.heap.Len() > 0 && s.heap.least() <= limit {
		if dist, n := s.heap.Pop(); dist == s.Dist[n] && dist+opposite.Dist[n] <= limit {
			s.expand(n)
		}
	}
}

// Settle settles every node within limit.
func (s *Search) Settle(limit Cost) {
	for s.Next(limit) != None {
		continue
	}
}

// DistanceTo runs until the distance of n is exact, and returns it.
func (s *Search) DistanceTo(n Node) Cost {
	for s.Next(s.Dist[n]-1) != None {
		continue
	}
	return s.Dist[n]
}

// Reached returns the nodes that have a distance, in the order in which they got it.
func (s *Search) Reached() []Node { return s.touched }
