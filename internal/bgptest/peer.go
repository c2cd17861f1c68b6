// Package bgptest is a BGP peer for tests that shares no code with GoBGP, and
// records all that it is sent.
package bgptest

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/mpte-sr/gobgp-mpte/nlri"
)

// The message types of RFC 4271.
const (
	typeOpen         = 1
	typeUpdate       = 2
	typeNotification = 3
	typeKeepalive    = 4

	headerSize = 19
)

// Open describes a peer's OPEN message.
type Open struct {
	// ASN is 65000 unless given.
	ASN      uint32
	Families []nlri.Family
	// Graceful offers graceful restart; Restarting sets its R and F bits.
	Graceful, Restarting bool
	// Answer, if set, takes each UPDATE in place of the RIB, and returns messages to send back.
	Answer func(nlri.Update) []byte
}

// Peer is one established session.
type Peer struct {
	*RIB
	tb   testing.TB
	conn net.Conn
	// Restarting is the R bit of the far end, and Forwarding the F bit of its first family.
	Restarting, Forwarding bool
}

// Dial connects from a loopback address, which if IPv4 is also the BGP
// identifier. It tries until the far end accepts.
func Dial(tb testing.TB, from string, to netip.AddrPort, open Open) *Peer {
	tb.Helper()
	var p *Peer
	id := netip.MustParseAddr(from)
	if id.Is6() {
		id = netip.MustParseAddr("192.0.2.253")
	}
	Eventually(tb, "a session from "+from, func() bool {
		dialer := net.Dialer{LocalAddr: &net.TCPAddr{IP: net.ParseIP(from)}, Timeout: Patience}
		conn, err := dialer.Dial("tcp", to.String())
		if err == nil {
			p, err = establish(tb, conn, id, open)
		}
		return err == nil
	})
	return p
}

func establish(tb testing.TB, conn net.Conn, id netip.Addr, open Open) (*Peer, error) {
	p := &Peer{RIB: NewRIB(), tb: tb, conn: conn}
	_, err := conn.Write(append(open.encode(id), message(typeKeepalive, nil)...))
	err = errors.Join(err, conn.SetReadDeadline(time.Now().Add(Patience)))
	for _, want := range []byte{typeOpen, typeKeepalive} {
		msg, readErr := read(conn)
		if err = errors.Join(err, readErr); err != nil || msg[headerSize-1] != want {
			return nil, errors.Join(fmt.Errorf("no message of type %d", want), err, conn.Close())
		}
		if want == typeOpen {
			p.readOpen(msg)
		}
	}
	done := make(chan struct{})
	go func() {
		defer close(done)
		p.receive(open.Answer)
	}()
	tb.Cleanup(func() {
		p.Close()
		<-done
	})
	return p, nil
}

func (o Open) encode(id netip.Addr) []byte {
	asn := o.ASN
	if asn == 0 {
		asn = 65000
	}
	caps := binary.BigEndian.AppendUint32([]byte{65, 4}, asn)
	restart := []byte{0, 120}
	var flag byte
	if o.Restarting {
		flag = 0x80
	}
	restart[0] = flag
	for _, f := range o.Families {
		caps = append(caps, 1, 4, byte(f>>24), byte(f>>16), 0, byte(f))
		restart = append(restart, byte(f>>24), byte(f>>16), byte(f), flag)
	}
	if o.Graceful {
		caps = append(append(caps, 64, byte(len(restart))), restart...)
	}
	if asn > 0xffff {
		asn = 23456
	}
	body := slices.Concat([]byte{4, byte(asn >> 8), byte(asn), 0, 240}, id.AsSlice(), []byte{byte(len(caps) + 2), 2, byte(len(caps))}, caps)
	return message(typeOpen, body)
}

// readOpen expects all capabilities in one parameter, as GoBGP sends them.
func (p *Peer) readOpen(msg []byte) {
	for caps := msg[headerSize+12:]; len(caps) >= 2; caps = caps[2+caps[1]:] {
		if caps[0] == 64 && caps[1] >= 6 {
			p.Restarting, p.Forwarding = caps[2]&0x80 != 0, caps[7]&0x80 != 0
		}
	}
}

func message(kind byte, body []byte) []byte {
	msg := binary.BigEndian.AppendUint16(bytes.Repeat([]byte{0xff}, 16), uint16(headerSize+len(body)))
	return append(append(msg, kind), body...)
}

func read(r io.Reader) ([]byte, error) {
	msg := make([]byte, headerSize)
	if _, err := io.ReadFull(r, msg); err != nil {
		return nil, err
	}
	msg = append(msg, make([]byte, binary.BigEndian.Uint16(msg[16:])-headerSize)...)
	_, err := io.ReadFull(r, msg[headerSize:])
	return msg, err
}

// updatesIn returns the UPDATEs in a stream of BGP messages.
func updatesIn(stream []byte) (updates [][]byte) {
	for r := bytes.NewReader(stream); ; {
		msg, err := read(r)
		if err != nil {
			return updates
		}
		if msg[headerSize-1] == typeUpdate {
			updates = append(updates, msg)
		}
	}
}

func (p *Peer) receive(answer func(nlri.Update) []byte) {
	defer p.record(func(s *State) { s.Closed = true })
	for r := bufio.NewReader(p.conn); p.conn.SetReadDeadline(time.Time{}) == nil; {
		msg, err := read(r)
		if err != nil {
			return
		}
		var reply []byte
		switch msg[headerSize-1] {
		case typeKeepalive:
			reply = msg
		case typeNotification:
			p.record(func(s *State) { s.Notified = true })
		case typeUpdate:
			u, err := nlri.DecodeUpdate(msg)
			if err != nil {
				p.tb.Errorf("malformed UPDATE %x: %v", msg, err)
			}
			if answer == nil {
				p.Apply(u)
			} else {
				reply = answer(u)
			}
		}
		if len(reply) > 0 {
			_, _ = p.conn.Write(reply) // the next read meets the same fault
		}
	}
}

// Send writes whole messages.
func (p *Peer) Send(messages ...[]byte) {
	p.tb.Helper()
	if _, err := p.conn.Write(slices.Concat(messages...)); err != nil {
		p.tb.Fatalf("send: %v", err)
	}
}

// Advertise sends each route in an UPDATE of its own.
func (p *Peer) Advertise(routes ...nlri.Route) {
	p.tb.Helper()
	for _, r := range routes {
		if !r.NextHop.IsValid() {
			r.NextHop = netip.MustParseAddr("192.0.2.254")
		}
		p.Send(nlri.EncodeUpdate(r))
	}
}

// Withdraw takes back routes.
func (p *Peer) Withdraw(routes ...nlri.Route) {
	p.tb.Helper()
	for _, r := range routes {
		p.Send(nlri.EncodeWithdrawal(r.Key))
	}
}

// EndOfRIB sends the marker for each family.
func (p *Peer) EndOfRIB(families ...nlri.Family) {
	p.tb.Helper()
	for _, f := range families {
		p.Send(nlri.EncodeEndOfRIB(f))
	}
}

// Close drops the connection without a NOTIFICATION.
func (p *Peer) Close() { _ = p.conn.Close() }
