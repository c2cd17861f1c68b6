// Package weights divides a DAG's traffic among its links, and turns shares into small integers.
package weights

import (
	"math"

	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/mpte/internal/dag"
)

// Assign sets the shares of d in proportion to weight, which must be positive.
// Leaving at a transit egress weighs as much as the heaviest link on from it.
func Assign(d dag.DAG, weight func(dag.Arc) float64) {
	for v := range d {
		var sum, heaviest float64
		out := d[v].Out
		for i := range out {
			out[i].Share = weight(out[i])
			sum, heaviest = sum+out[i].Share, max(heaviest, out[i].Share)
		}
		for i := range out {
			out[i].Share /= sum
		}
		switch {
		case len(out) == 0:
			d[v].Exit = 1
		case d[v].Egress:
			d[v].Exit = heaviest / (heaviest + sum)
		}
	}
}

// Equal gives each link out of a node the same share.
func Equal(d dag.DAG) { Assign(d, func(dag.Arc) float64 { return 1 }) }

const (
	// exact is the error that is put down to floating point.
	exact = 1e-9
	// negligible is the gain in error that does not justify larger weights.
	negligible = 1e-3
	// largestSum bounds the search, whatever a router allows.
	largestSum = 1 << 14
)

// Reduce returns positive integers in about the proportion of shares that sum to
// at most limit, which is at least len(shares). It also returns the most by which
// one exceeds its ideal, as a fraction. It starts each at 1 and raises the one
// that oversubscribes least (Zhou et al., "WCMP", EuroSys 2014).
func Reduce(shares []float64, limit mpte.Weight) ([]mpte.Weight, float64) {
	var total float64
	current := make([]mpte.Weight, len(shares))
	worst := 0.0 // the highest weight per share
	for i, share := range shares {
		current[i], total, worst = 1, total+share, max(worst, 1/share)
	}
	best, bestError := make([]mpte.Weight, len(shares)), math.Inf(1)
	for sum := mpte.Weight(len(shares)); ; sum++ {
		err := worst*total/float64(sum) - 1
		if err < exact {
			return current, 0
		}
		if err < bestError-negligible || best[0] == 0 {
			copy(best, current)
			bestError = err
		}
		if sum >= min(limit, largestSum) {
			return best, bestError
		}
		next := 0
		for i, share := range shares {
			if float64(current[i]+1)*shares[next] < float64(current[next]+1)*share {
				next = i
			}
		}
		current[next]++
		worst = max(worst, float64(current[next])/shares[next])
	}
}
