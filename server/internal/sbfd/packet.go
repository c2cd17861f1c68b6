package sbfd

import (
	"encoding/binary"
	"hash/crc32"
	"net/netip"
	"time"

	"github.com/mpte-sr/gobgp-mpte/mpte"
)

// Port is where reflectors listen (RFC 7881 section 2).
const Port = 7784

// discriminator names a node, a junction or a session.
type discriminator uint32

// A node's discriminator is its IPv4 router ID, as on most routers. The others
// are values that no router ID has.
const (
	srv6Junctions discriminator = 0xe000_0000
	mplsJunctions discriminator = 0xf000_0000
	anyNode       discriminator = 0xffff_ffff
)

func ofNode(routerID netip.Addr) discriminator {
	if !routerID.Is4() {
		return anyNode
	}
	return discriminator(binary.BigEndian.Uint32(routerID.AsSlice()))
}

func ofJunction(bsid mpte.SID) discriminator {
	if bsid.IsSRv6() {
		return srv6Junctions | discriminator(crc32.ChecksumIEEE(bsid.Addr.AsSlice())>>4)
	}
	return mplsJunctions | discriminator(bsid.Label)
}

func (d discriminator) isJunction() bool { return d >= srv6Junctions && d != anyNode }

// The fields of a control packet (RFC 5880 section 4.1).
type (
	state      uint8
	diagnostic uint8
	flags      uint8
)

const (
	stateAdminDown state = 0
	stateDown      state = 1
	stateUp        state = 3

	diagNone             diagnostic = 0
	diagExpired          diagnostic = 1
	diagPathDown         diagnostic = 5
	diagConcatenatedDown diagnostic = 6
	diagAdminDown        diagnostic = 7

	flagPoll       flags = 0x20
	flagFinal      flags = 0x10
	flagAuth       flags = 0x04
	flagDemand     flags = 0x02
	flagMultipoint flags = 0x01

	version    = 1
	packetSize = 24
)

type packet struct {
	diagnostic  diagnostic
	state       state
	flags       flags
	multiplier  uint8
	mine, yours discriminator
	// The desired minimum interval for sending, and the required one for receiving.
	send, receive time.Duration
}

func (p packet) encode() []byte {
	b := append(make([]byte, 0, packetSize), version<<5|byte(p.diagnostic), byte(p.state)<<6|byte(p.flags), p.multiplier, packetSize)
	for _, word := range [...]uint32{uint32(p.mine), uint32(p.yours), uint32(p.send.Microseconds()), uint32(p.receive.Microseconds()), 0} {
		b = binary.BigEndian.AppendUint32(b, word)
	}
	return b
}

// decode makes the checks of RFC 5880 section 6.8.6, for a system with no authentication.
func decode(b []byte) (packet, bool) {
	if len(b) < packetSize || b[0]>>5 != version || b[3] < packetSize || int(b[3]) > len(b) {
		return packet{}, false
	}
	word := func(at int) uint32 { return binary.BigEndian.Uint32(b[at:]) }
	p := packet{
		diagnostic: diagnostic(b[0] & 0x1f), state: state(b[1] >> 6), flags: flags(b[1] & 0x3f), multiplier: b[2],
		mine: discriminator(word(4)), yours: discriminator(word(8)),
		send: time.Duration(word(12)) * time.Microsecond, receive: time.Duration(word(16)) * time.Microsecond,
	}
	return p, p.multiplier != 0 && p.mine != 0 && p.flags&(flagAuth|flagMultipoint) == 0
}
