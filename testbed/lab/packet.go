package lab

import "encoding/binary"

// runID tells apart the packets of streams that are sent at the same time.
type runID uint32

// A test packet is IPv4 and UDP between benchmarking addresses (RFC 2544),
// holding its run and its serial number. It only ever travels inside a tunnel.
const (
	udpAt      = 20
	runAt      = udpAt + 8
	serialAt   = runAt + 4
	packetSize = serialAt + 8
)

type packet [packetSize]byte

func newPacket(run runID, serial, flow int) packet {
	const discard, ephemeral = 9, 49152
	p := packet{0: 0x45, 3: packetSize, 8: 64, 9: 17, 12: 198, 13: 18, 16: 198, 17: 19, 19: 1}
	binary.BigEndian.PutUint16(p[14:], uint16(flow))
	sum := 0
	for i := 0; i < udpAt; i += 2 {
		sum += int(binary.BigEndian.Uint16(p[i:]))
	}
	binary.BigEndian.PutUint16(p[10:], uint16(0xffff-sum%0xffff))
	binary.BigEndian.PutUint16(p[udpAt:], uint16(ephemeral+flow>>16))
	binary.BigEndian.PutUint16(p[udpAt+2:], discard)
	binary.BigEndian.PutUint16(p[udpAt+4:], packetSize-udpAt)
	binary.BigEndian.PutUint32(p[runAt:], uint32(run))
	binary.BigEndian.PutUint64(p[serialAt:], uint64(serial))
	return p
}

func parsePacket(data []byte) (run runID, serial uint64, ok bool) {
	if len(data) != packetSize {
		return 0, 0, false
	}
	return runID(binary.BigEndian.Uint32(data[runAt:])), binary.BigEndian.Uint64(data[serialAt:]), true
}
