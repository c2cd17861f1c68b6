package mpte

import (
	"fmt"
	"strconv"
)

// Color is an SR Policy colour (RFC 9256 section 2.1). Zero is invalid.
type Color uint32

// ColorRange is the colours from First to Last inclusive.
type ColorRange struct{ First, Last Color }

// Contains reports whether c is in r.
func (r ColorRange) Contains(c Color) bool { return r.First <= c && c <= r.Last }

func (r ColorRange) String() string { return fmt.Sprintf("%d-%d", r.First, r.Last) }

// ASN is a four-byte autonomous system number.
type ASN uint32

// Weight is a segment list's share of flows, relative to its siblings.
type Weight uint32

// Cost is the length of a link or path in some [Metric]. Delay counts microseconds.
type Cost uint64

// SRLG is a shared risk link group.
type SRLG uint32

// AffinityBit is the position of an administrative group (RFC 7308).
type AffinityBit uint16

// Bandwidth is a rate in bit/s. On a link, zero means unknown.
type Bandwidth float64

// String gives b to four significant digits, as in "2.5G".
func (b Bandwidth) String() string {
	value, prefix := float64(b), ""
	for _, next := range []string{"k", "M", "G", "T"} {
		if value < 999.95 {
			break
		}
		value, prefix = value/1000, next
	}
	return strconv.FormatFloat(value, 'g', 4, 64) + prefix
}
