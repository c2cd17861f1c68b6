// Package convert turns the model into protobuf messages and back.
//
// X makes a message from the model, and ToX is its inverse. An empty list or
// map comes back nil, so equal values are also deeply equal after a round trip.
package convert

import (
	"cmp"
	"encoding"
	"net/netip"
	"strings"

	"github.com/mpte-sr/gobgp-mpte/mpte"
)

func each[From, To any](in []From, f func(From) To) []To {
	if len(in) == 0 {
		return nil
	}
	out := make([]To, len(in))
	for i, v := range in {
		out[i] = f(v)
	}
	return out
}

func eachPair[K1, K2 ~string, From, To any](in map[K1]From, f func(From) To) map[K2]To {
	if len(in) == 0 {
		return nil
	}
	out := make(map[K2]To, len(in))
	for k, v := range in {
		out[K2(k)] = f(v)
	}
	return out
}

// Strings converts a list of names from one string type to another.
func Strings[To, From ~string](in []From) []To {
	return each(in, func(s From) To { return To(s) })
}

// UTF8 makes text that may come from a peer fit for a protobuf string.
func UTF8[S ~string](s S) string { return strings.ToValidUTF8(string(s), "\uFFFD") }

type numeric interface{ ~uint16 | ~uint32 | ~float64 }

func number[To, From numeric](n From) To { return To(n) }

// text spells an address or prefix, and the zero one as "".
func text[T interface {
	IsValid() bool
	String() string
}](v T) string {
	if !v.IsValid() {
		return ""
	}
	return v.String()
}

// reader parses the strings of a message, and keeps the first error.
type reader struct{ err error }

func (r *reader) parse(into encoding.TextUnmarshaler, s string) {
	r.err = cmp.Or(r.err, into.UnmarshalText([]byte(s)))
}

func (r *reader) addr(s string) (a netip.Addr) {
	if s != "" {
		r.parse(&a, s)
	}
	return a
}

func (r *reader) prefix(s string) (p netip.Prefix) {
	r.parse(&p, s)
	return p
}

func (r *reader) sid(label uint32, addr string) mpte.SID {
	return mpte.SID{Label: mpte.Label(label), Addr: r.addr(addr)}
}

func (r *reader) dataPlane(s string) (d mpte.DataPlane) {
	r.parse(&d, s)
	return d
}

// read runs one of a reader's conversions.
func read[Message, Model any](f func(*reader, Message) Model, m Message) (Model, error) {
	var r reader
	v := f(&r, m)
	return v, r.err
}
