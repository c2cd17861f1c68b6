package files

import (
	"fmt"
	"math"
	"reflect"
	"regexp"
	"strconv"
	"strings"

	"github.com/mpte-sr/gobgp-mpte/internal/yamlfile"
	"github.com/mpte-sr/gobgp-mpte/mpte"
)

const none = "none"

// orNone is a value that would be assigned if it were left out, and so needs a word for its absence.
type orNone[T comparable] struct {
	value T
	some  bool
}

func unlessZero[T comparable](value T) orNone[T] {
	var zero T
	return orNone[T]{value, value != zero}
}

// get returns zero for none and for a key that was left out.
func (o *orNone[T]) get() (value T) {
	o.set(&value)
	return value
}

func (o *orNone[T]) set(into *T) {
	if o != nil {
		*into = o.value
	}
}

func (o *orNone[T]) DecodeNode(n *yamlfile.Node) error {
	var word string
	if n.Decode(&word) == nil && strings.EqualFold(word, none) {
		return nil
	}
	o.some = true
	return n.Decode(&o.value)
}

func (o *orNone[T]) Shapes() []any { return []any{o.value, none} }

func (o orNone[T]) Encoded() any {
	if o.some {
		return o.value
	}
	return none
}

// ends is one value at each end of a link: at from, and at to.
type ends[T comparable] []orNone[T]

func endsOf[T comparable](from, to T) ends[T] { return ends[T]{unlessZero(from), unlessZero(to)} }

// at returns the value at end 0 or 1, or zero.
func (e ends[T]) at(end int) (value T) {
	if end < len(e) {
		value = e[end].value
	}
	return value
}

func (e ends[T]) set(end int, into *T) {
	if end < len(e) {
		*into = e[end].value
	}
}

// labelBlock is a range, a list of ranges, or none.
type labelBlock mpte.LabelBlock

func (b *labelBlock) DecodeNode(n *yamlfile.Node) error {
	var ranges []orNone[mpte.LabelRange]
	if err := n.Decode(&ranges); err != nil {
		return err
	}
	for _, r := range ranges {
		next := mpte.LabelBlock{r.value}
		if overlap(mpte.LabelBlock(*b), next) {
			return fmt.Errorf("range %s overlaps an earlier one", next[0])
		}
		if len(*b) == maxRanges {
			return fmt.Errorf("more than the limit of %d ranges", maxRanges)
		}
		if r.some {
			*b = append(*b, next[0])
		}
	}
	return nil
}

const maxRanges = 64

func (b *labelBlock) Shapes() []any { return []any{[]mpte.LabelRange{}} }

func (b labelBlock) Encoded() any {
	switch len(b) {
	case 0:
		return none
	case 1:
		return b[0]
	}
	return []mpte.LabelRange(b)
}

func overlap(a, b mpte.LabelBlock) bool {
	for _, x := range a {
		for _, y := range b {
			if x.First <= y.Last && y.First <= x.Last {
				return true
			}
		}
	}
	return false
}

// bandwidth is read as ParseBandwidth does, and written exactly.
type bandwidth mpte.Bandwidth

var (
	bandwidthSyntax = regexp.MustCompile(`^\+?([\d_]*\.?\d+(?:[eE][+-]?\d+)?) *(?i:([kmgt]?) *(?:bps|b/s|bits?(?:/s(?:ec)?)?|be?|e)?)$`)
	bytesUnit       = regexp.MustCompile(`B(ps|/s)?$`)
)

// ParseBandwidth reads bit/s, with or without a prefix and a unit: 1e11, 100G, 100 Gbps, 100Gbit/s.
func ParseBandwidth(text string) (mpte.Bandwidth, error) {
	if bytesUnit.MatchString(text) {
		return 0, fmt.Errorf("%q could be bytes or bits: write bit/s, such as 100G or 100Gbps", text)
	}
	if m := bandwidthSyntax.FindStringSubmatch(text); m != nil {
		number := strings.ReplaceAll(m[1], "_", "")
		value, err := strconv.ParseFloat(number, 64)
		if m[2] != "" && err == nil {
			// Scaling the text rounds once, so that 1.1G is exactly 1100000000.
			exponent := 3 * (1 + strings.Index("kmgt", strings.ToLower(m[2])))
			value, err = strconv.ParseFloat(strconv.FormatFloat(value, 'f', -1, 64)+"e"+strconv.Itoa(exponent), 64)
		}
		if err == nil && value <= math.MaxFloat32 {
			return mpte.Bandwidth(value), nil
		}
	}
	return 0, fmt.Errorf("%q is not a bandwidth: write bit/s, such as 100G, 2.5 Gbps or 1e11", text)
}

func (b *bandwidth) UnmarshalText(text []byte) error {
	value, err := ParseBandwidth(string(text))
	*b = bandwidth(value)
	return err
}

func (b bandwidth) Encoded() any {
	short := mpte.Bandwidth(b).String()
	if back, _ := ParseBandwidth(short); back == mpte.Bandwidth(b) {
		return short
	}
	if float64(b) == math.Trunc(float64(b)) && b < 1<<63 {
		return uint64(b)
	}
	return float64(b)
}

// given returns a pointer to value, or nil if it is what a file means by leaving the key out.
func given[T any](value, omitted T) *T {
	if reflect.DeepEqual(value, omitted) {
		return nil
	}
	return &value
}

// set copies a key's value, if the file gave one.
func set[T any](into, value *T) {
	if value != nil {
		*into = *value
	}
}

func setNumber[T int | mpte.Cost, N uint8 | uint16 | uint32](into *T, value *N) {
	if value != nil {
		*into = T(*value)
	}
}
