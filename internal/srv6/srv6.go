// Package srv6 lays out the SIDs of a locator (RFC 8986 section 3.1).
package srv6

import "net/netip"

// Function is the 16 bits that follow a locator.
type Function uint16

const functionBits = 16

// FirstBSID is where the functions of Binding SIDs start.
const FirstBSID Function = 0xb000

// SID returns the SID of a function, or the zero Addr unless locator is IPv6 and has room for it.
func SID(locator netip.Prefix, f Function) netip.Addr {
	if !locator.Addr().Is6() || locator.Bits()+functionBits > 128 {
		return netip.Addr{}
	}
	addr := locator.Masked().Addr().As16()
	for bit := range functionBits {
		at := locator.Bits() + functionBits - 1 - bit
		addr[at/8] |= byte(f>>bit&1) << (7 - at%8)
	}
	return netip.AddrFrom16(addr)
}
