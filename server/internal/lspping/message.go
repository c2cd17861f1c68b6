// Package lspping sends and answers MPLS echo requests (RFC 8029) for Segment Routing (RFC 8287).
package lspping

import (
	"encoding/binary"
	"errors"
	"fmt"
	"time"
)

// Port is where echo requests go.
const Port = 3503

const (
	version    = 1
	headerSize = 32

	flagValidate      = 1 << 0
	flagOnlyIfExpired = 1 << 1

	typeRequest = 1
	typeReply   = 2

	modeNoReply = 1
	modeUDP     = 2
)

// The TLV types of RFC 8029 section 3. Those from firstOptionalTLV up may be ignored.
const (
	tlvFECStack      = 1
	tlvOldMapping    = 2
	tlvPad           = 3
	tlvEnterprise    = 5
	tlvErrored       = 9
	tlvReplyTOS      = 10
	tlvDetailedMap   = 20
	firstOptionalTLV = 1 << 15
)

// Code is a return code (RFC 8029 section 3.1, RFC 8287 section 9.5).
type Code uint8

// The return codes that are sent or acted on.
const (
	codeMalformed      Code = 1
	codeNotUnderstood  Code = 2
	Egress             Code = 3
	codeNoMapping      Code = 4
	codeSwitched       Code = 8
	codeWrongLabel     Code = 10
	codeNoLabel        Code = 11
	codeFECChange      Code = 15
	codeWrongInterface Code = 35
)

var codeNames = map[Code]string{
	codeMalformed: "malformed request", codeNotUnderstood: "TLV not understood", Egress: "end of the segment",
	codeNoMapping: "no mapping for the FEC", codeSwitched: "label switched", codeWrongLabel: "not the segment's end",
	codeNoLabel: "no entry for the label", codeFECChange: "label switched", codeWrongInterface: "arrived by the wrong link",
}

func (c Code) String() string {
	if name, ok := codeNames[c]; ok {
		return name
	}
	return fmt.Sprintf("return code %d", uint8(c))
}

// message is an echo request or reply.
type message struct {
	flags            uint16
	kind, mode       uint8
	code             Code
	subcode          uint8
	handle, sequence uint32
	sent, received   uint64 // NTP format
	tlvs             []tlv
}

type tlv struct {
	kind  uint16
	value []byte
}

var (
	errHeader = errors.New("not an MPLS echo message")
	errTLVs   = errors.New("a TLV overruns the message")
)

var network = binary.BigEndian

func (m message) bytes() []byte {
	b := network.AppendUint16(network.AppendUint16(nil, version), m.flags)
	b = append(b, m.kind, m.mode, byte(m.code), m.subcode)
	b = network.AppendUint32(network.AppendUint32(b, m.handle), m.sequence)
	b = network.AppendUint64(network.AppendUint64(b, m.sent), m.received)
	return appendTLVs(b, m.tlvs...)
}

// parse returns the header even with errTLVs. The values are parts of b.
func parse(b []byte) (m message, err error) {
	if len(b) < headerSize || network.Uint16(b) != version {
		return m, errHeader
	}
	m = message{
		flags: network.Uint16(b[2:]), kind: b[4], mode: b[5], code: Code(b[6]), subcode: b[7],
		handle: network.Uint32(b[8:]), sequence: network.Uint32(b[12:]), sent: network.Uint64(b[16:]), received: network.Uint64(b[24:]),
	}
	m.tlvs, err = parseTLVs(b[headerSize:])
	return m, err
}

func appendTLVs(b []byte, tlvs ...tlv) []byte {
	for _, t := range tlvs {
		b = network.AppendUint16(network.AppendUint16(b, t.kind), uint16(len(t.value)))
		b = append(append(b, t.value...), make([]byte, -len(t.value)&3)...)
	}
	return b
}

// parseTLVs lets the last go without its padding.
func parseTLVs(b []byte) (tlvs []tlv, err error) {
	for len(b) > 0 {
		if len(b) < 4 || len(b) < 4+int(network.Uint16(b[2:])) {
			return nil, errTLVs
		}
		end := 4 + int(network.Uint16(b[2:]))
		tlvs, b = append(tlvs, tlv{network.Uint16(b), b[4:end]}), b[min(len(b), (end+3)&^3):]
	}
	return tlvs, nil
}

// ntp returns t as seconds since 1900 and a binary fraction (RFC 5905 section 6).
func ntp(t time.Time) uint64 {
	const unixEpoch = 2_208_988_800
	return uint64(t.Unix()+unixEpoch)<<32 | uint64(t.Nanosecond())<<32/uint64(time.Second)
}
