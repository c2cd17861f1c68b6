// Package count is arithmetic on numbers of paths, which saturates instead of overflowing.
package count

import (
	"math"
	"math/bits"
)

// Add returns a+b, or the largest uint64.
func Add(a, b uint64) uint64 { return saturate(bits.Add64(a, b, 0)) }

// Mul returns a×b, or the largest uint64.
func Mul(a, b uint64) uint64 {
	high, low := bits.Mul64(a, b)
	return saturate(low, high)
}

func saturate(low, high uint64) uint64 {
	if high != 0 {
		return math.MaxUint64
	}
	return low
}
