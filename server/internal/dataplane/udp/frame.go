package udp

import (
	"encoding/binary"

	"github.com/mpte-sr/gobgp-mpte/mpte"
)

// Reserved labels (RFC 3032 section 2.1, RFC 6790 section 3).
const (
	ipv4Null         mpte.Label = 0
	ipv6Null         mpte.Label = 2
	implicitNull     mpte.Label = 3
	entropyIndicator mpte.Label = 7
)

// A label stack entry is label(20) class(3) bottom(1) TTL(8).
const (
	entrySize   = 4
	labelShift  = 12
	classMask   = 0xe00
	bottomBit   = 0x100
	maxTTL      = 255
	maxPush     = 255 // the largest MSD that can be advertised
	headroom    = (maxPush + 2) * entrySize
	jumboPacket = 9216
	maxFrame    = jumboPacket + headroom
)

// frameBuffer has a byte to spare, which shows that a datagram was cut short.
type frameBuffer [headroom + maxFrame + 1]byte

// frame is a packet being switched in place: labels in buffer[top:body], then the payload.
type frame struct {
	buffer    []byte
	top, body int
	ttl       uint8
	class     uint32
	flow      uint64
	oam       bool // it holds a probe or an answer
}

// parse finds the bottom of the stack and the flow: the first entropy label, or
// else the IP header's.
func (f *frame) parse() bool {
	found, next := false, false
	for at := f.top; at+entrySize <= len(f.buffer); at += entrySize {
		entry := binary.BigEndian.Uint32(f.buffer[at:])
		label := mpte.Label(entry >> labelShift)
		if at == f.top {
			f.ttl, f.class = uint8(entry), entry&classMask
		}
		if next {
			f.flow, found = uint64(label), true
		}
		next = !found && label == entropyIndicator
		if entry&bottomBit != 0 {
			f.body = at + entrySize
			if !found {
				f.flow, f.oam = hashFlow(f.payload()), isOAM(f.payload())
			}
			return !next
		}
	}
	return false
}

func (f *frame) payload() []byte  { return f.buffer[f.body:] }
func (f *frame) wire() []byte     { return f.buffer[f.top:] }
func (f *frame) unlabelled() bool { return f.top == f.body }

func (f *frame) pop() mpte.Label {
	f.top += entrySize
	return mpte.Label(binary.BigEndian.Uint32(f.buffer[f.top-entrySize:]) >> labelShift)
}

func (f *frame) push(label mpte.Label, ttl uint8) {
	entry := uint32(label)<<labelShift | f.class | uint32(ttl)
	if f.unlabelled() {
		entry |= bottomBit
	}
	f.top -= entrySize
	binary.BigEndian.PutUint32(f.buffer[f.top:], entry)
}

// seal hands the TTL to the top label, so that it counts hops across the whole
// DAG (the uniform model of RFC 3443). A datagram cannot be unlabelled, so one
// that lost its last label gets an explicit null (RFC 8663 section 3.2.1).
func (f *frame) seal() {
	switch {
	case !f.unlabelled():
		f.buffer[f.top+entrySize-1] = f.ttl
	case ipVersion(f.payload()) == 6:
		f.push(ipv6Null, f.ttl)
	default:
		f.push(ipv4Null, f.ttl)
	}
}
