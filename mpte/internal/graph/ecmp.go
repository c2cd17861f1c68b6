package graph

import (
	"slices"

	"github.com/mpte-sr/gobgp-mpte/mpte"
)

// Spread adds to load, which is by link, the traffic that nodes send to the nearest
// of some egresses over all the IGP's shortest paths. It uses up rates.
func (s *Search) Spread(egresses []Node, rates map[Node]float64, load []float64) {
	g, waiting := s.g, 0
	for _, rate := range rates {
		if rate > 0 {
			waiting++
		}
	}
	relays := func(n Node) bool { return !g.Overloaded[n] || s.Via[n] == None }
	s.Start(Backward, g.Costs(mpte.MetricIGP), egresses...)
	s.Admit = func(l Link, _ Node, _ Cost) bool { return relays(g.To[l]) }
	var order []Node
	for waiting > 0 {
		n := s.Next(Far)
		if n == None {
			break
		}
		if order = append(order, n); rates[n] > 0 {
			waiting--
		}
	}
	var next []Link
	for _, n := range slices.Backward(order) {
		rate := rates[n]
		if rate == 0 {
			continue
		}
		next = next[:0]
		for _, l := range g.Out(n) {
			if s.cost[l]+s.Dist[g.To[l]] == s.Dist[n] && relays(g.To[l]) {
				next = append(next, l)
			}
		}
		for _, l := range next {
			load[l] += rate / float64(len(next))
			rates[g.To[l]] += rate / float64(len(next))
		}
	}
}
