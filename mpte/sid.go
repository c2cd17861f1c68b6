package mpte

import (
	"cmp"
	"fmt"
	"net/netip"
	"strconv"
	"strings"
)

// Label is an unshifted 20-bit MPLS label.
type Label uint32

// Labels below MinLabel are reserved (RFC 3032 section 2.1).
const (
	MinLabel Label = 16
	MaxLabel Label = 1<<20 - 1
)

// SIDIndex is a Prefix-SID's offset into an SRGB (RFC 8660 section 2.4).
type SIDIndex uint32

// LabelRange is the labels from First to Last inclusive.
type LabelRange struct{ First, Last Label }

func (r LabelRange) String() string { return fmt.Sprintf("%d-%d", r.First, r.Last) }

// UnmarshalText is the inverse of String. It refuses reserved labels.
func (r *LabelRange) UnmarshalText(text []byte) error {
	word := strings.NewReplacer(" ", "", "–", "-", "..", "-").Replace(string(text))
	from, to, _ := strings.Cut(word, "-")
	first, err1 := strconv.ParseUint(from, 10, 20)
	last, err2 := strconv.ParseUint(to, 10, 20)
	if err1 != nil || err2 != nil || first > last || Label(first) < MinLabel {
		return fmt.Errorf("%q is not a label range: write FIRST-LAST, between %d and %d", text, MinLabel, MaxLabel)
	}
	*r = LabelRange{First: Label(first), Last: Label(last)}
	return nil
}

// Size is the number of labels in r.
func (r LabelRange) Size() int { return max(0, int(r.Last)-int(r.First)+1) }

// LabelBlock is an SRGB or SRLB. An index counts through its ranges in order.
type LabelBlock []LabelRange

// Size is the number of labels in b.
func (b LabelBlock) Size() int {
	size := 0
	for _, r := range b {
		size += r.Size()
	}
	return size
}

// Label returns the label at index, or false if b is too small.
func (b LabelBlock) Label(index SIDIndex) (Label, bool) {
	for _, r := range b {
		if index < SIDIndex(r.Size()) {
			return r.First + Label(index), true
		}
		index -= SIDIndex(r.Size())
	}
	return 0, false
}

// Index returns the index of label, or false if it is outside b.
func (b LabelBlock) Index(label Label) (SIDIndex, bool) {
	var skipped SIDIndex
	for _, r := range b {
		if r.First <= label && label <= r.Last {
			return skipped + SIDIndex(label-r.First), true
		}
		skipped += SIDIndex(r.Size())
	}
	return 0, false
}

// SID is an MPLS label or, if Addr is set, an SRv6 SID. The zero SID is none.
type SID struct {
	Label Label
	Addr  netip.Addr
}

// IsValid reports whether s holds a SID.
func (s SID) IsValid() bool { return s != SID{} }

// IsSRv6 reports whether s is an SRv6 SID.
func (s SID) IsSRv6() bool { return s.Addr.IsValid() }

// Compare orders labels by value, before SRv6 SIDs.
func (s SID) Compare(o SID) int { return cmp.Or(s.Addr.Compare(o.Addr), cmp.Compare(s.Label, o.Label)) }

func (s SID) String() string {
	switch {
	case s.IsSRv6():
		return s.Addr.String()
	case s.IsValid():
		return strconv.Itoa(int(s.Label))
	}
	return "none"
}
