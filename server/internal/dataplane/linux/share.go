//go:build linux

package linux

import (
	"math"
	"slices"
)

// branch is one way out of a policy.
type branch struct {
	nextHop
	share float64 // relative to its siblings
	lists []int   // the positions of the lists that it serves
}

// addBranch merges branches that go the same way, which an IPv6 route would refuse.
func addBranch(branches []branch, h nextHop, share float64, list int) []branch {
	if i := slices.IndexFunc(branches, func(b branch) bool { return b.sameWay(h) }); i >= 0 {
		branches[i].share += share
		branches[i].lists = append(branches[i].lists, list)
		return branches
	}
	return append(branches, branch{nextHop: h, share: share, lists: []int{list}})
}

// maxWeight is the largest weight of an IP route's hop.
const maxWeight = 256

// weigh returns the hops of branches, with whole weights that add up to at most
// limit. They are the smallest exact ones, if such fit. None is 0.
func weigh(branches []branch, limit int) []nextHop {
	total := 0.0
	hops := make([]nextHop, len(branches))
	for i, b := range branches {
		total += b.share
		hops[i] = b.nextHop
		hops[i].weight = 1
	}
	for sum := len(hops); ; sum++ {
		neediest, most := 0, math.Inf(-1)
		exact := true
		for i, b := range branches {
			exact = exact && math.Abs(b.share/total*float64(sum)-float64(hops[i].weight)) < 1e-9
			// Webster's method, which passes through the exact answer if there is one.
			if need := b.share / (float64(hops[i].weight) + 0.5); need > most {
				neediest, most = i, need
			}
		}
		if exact || sum >= limit {
			return hops
		}
		hops[neediest].weight++
	}
}
