package nlri

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"

	"github.com/mpte-sr/gobgp-mpte/mpte"
)

// ErrMalformed is wrapped by errors about bytes that break their RFC's syntax.
// Unless a decoder says otherwise, treat the route as withdrawn (RFC 7606).
var ErrMalformed = errors.New("malformed")

func malformed(format string, args ...any) error {
	return fmt.Errorf("%w: %s", ErrMalformed, fmt.Sprintf(format, args...))
}

var be = binary.BigEndian

// walkTLVs visits a sequence of BGP-LS TLVs (RFC 9552 section 5.1). visit
// returns false for a value whose length or content is wrong.
func walkTLVs(b []byte, visit func(code uint16, value []byte) bool) error {
	for len(b) > 0 {
		if len(b) < 4 {
			return malformed("%d stray bytes after the last TLV", len(b))
		}
		code, size := be.Uint16(b), int(be.Uint16(b[2:]))
		if len(b)-4 < size {
			return malformed("TLV %d claims %d bytes but has %d", code, size, len(b)-4)
		}
		if !visit(code, b[4:4+size]) {
			return malformed("TLV %d has an invalid value of %d bytes", code, size)
		}
		b = b[4+size:]
	}
	return nil
}

func appendTLV(b []byte, code uint16, parts ...[]byte) []byte {
	start := len(b)
	b = append(be.AppendUint16(b, code), 0, 0)
	for _, part := range parts {
		b = append(b, part...)
	}
	be.PutUint16(b[start+2:], uint16(len(b)-start-4))
	return b
}

// appendAddressTLV appends TLV code4 for an IPv4 address, code4+gap for an IPv6 one, and nothing for none.
func appendAddressTLV(b []byte, code4, gap uint16, addr netip.Addr) []byte {
	switch {
	case addr.Is4():
		return appendTLV(b, code4, addr.AsSlice())
	case addr.Is6():
		return appendTLV(b, code4+gap, addr.AsSlice())
	}
	return b
}

func bytes16(v uint16) []byte         { return be.AppendUint16(nil, v) }
func bytes24[T ~uint32](v T) []byte   { return bytes32(v)[1:] }
func bytes32[T ~uint32](v T) []byte   { return be.AppendUint32(nil, uint32(v)) }
func bytes128(addr netip.Addr) []byte { b := addr.As16(); return b[:] }

// number reads a big-endian integer of up to four bytes.
func number(b []byte) (n uint32) {
	for _, octet := range b {
		n = n<<8 | uint32(octet)
	}
	return n
}

// address reads 4 or 16 bytes, and gives the zero Addr for any other length.
func address(b []byte) netip.Addr {
	addr, _ := netip.AddrFromSlice(b)
	return addr
}

// firstAddress stores v in *dst unless one is there, and reports whether v has the given size.
func firstAddress(dst *netip.Addr, v []byte, size int) bool {
	if addr := address(v); !dst.IsValid() && !addr.IsUnspecified() {
		*dst = addr
	}
	return len(v) == size
}

// flag returns mask if set.
func flag[T uint8 | uint16](set bool, mask T) T {
	if set {
		return mask
	}
	return 0
}

const labelShift = 12 // a label's place in a label stack entry

// sidField is a SID as SR Policies and their reports carry it.
func sidField(sid mpte.SID) []byte {
	if sid.IsSRv6() {
		return bytes128(sid.Addr)
	}
	return bytes32(sid.Label << labelShift)
}

// readSIDField is the inverse of sidField. All zeros give no SID.
func readSIDField(b []byte) mpte.SID {
	if len(b) == 4 {
		return mpte.SID{Label: mpte.Label(number(b) >> labelShift)}
	}
	if addr := address(b); !addr.IsUnspecified() {
		return mpte.SID{Addr: addr}
	}
	return mpte.SID{}
}

// prefixField is a length in bits followed by the significant bytes (RFC 4271 section 4.3).
func prefixField(p netip.Prefix) []byte {
	return append([]byte{byte(p.Bits())}, p.Masked().Addr().AsSlice()[:(p.Bits()+7)/8]...)
}

func readPrefixField(b []byte, ipv6 bool) (netip.Prefix, bool) {
	full := make([]byte, 16)
	if !ipv6 {
		full = full[:4]
	}
	if len(b) == 0 || int(b[0]) > 8*len(full) || len(b)-1 < (int(b[0])+7)/8 || len(b)-1 > len(full) {
		return netip.Prefix{}, false
	}
	copy(full, b[1:])
	return netip.PrefixFrom(address(full), int(b[0])).Masked(), true
}
