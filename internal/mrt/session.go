package mrt

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/osrg/gobgp/v4/pkg/packet/bgp"

	"github.com/mpte-sr/gobgp-mpte/internal/idle"
	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/nlri"
)

const (
	markerSize       = 16
	headerSize       = markerSize + 3
	typeOpen         = 1
	typeUpdate       = 2
	typeNotification = 3
	typeKeepalive    = 4

	holdTime = 90 * time.Second
	openTime = 30 * time.Second
)

var marker = bytes.Repeat([]byte{0xff}, markerSize)

func message(kind byte, body ...byte) []byte {
	return append(append(be.AppendUint16(slices.Clone(marker), uint16(headerSize+len(body))), kind), body...)
}

func readMessage(r io.Reader) ([]byte, error) {
	msg := make([]byte, headerSize)
	if _, err := io.ReadFull(r, msg); err != nil {
		return nil, err
	}
	size := int(be.Uint16(msg[markerSize:]))
	if !bytes.HasPrefix(msg, marker) || size < headerSize {
		return nil, errors.New("not a BGP message")
	}
	msg = append(msg, make([]byte, size-headerSize)...)
	_, err := io.ReadFull(r, msg[headerSize:])
	return msg, err
}

// Config is our side of a session.
type Config struct {
	ASN      mpte.ASN // 0 takes the peer's, for iBGP
	RouterID netip.Addr
	Families []nlri.Family
	// Graceful offers graceful restart, without which a peer need not send End-of-RIB (RFC 4724 section 2).
	Graceful bool
}

// Session is an established BGP session that carries messages unchanged.
type Session struct {
	conn        net.Conn
	reader      *bufio.Reader
	local, peer endpoint
	open        []byte // the peer's
	hold        time.Duration
	families    []nlri.Family // negotiated
}

// Open establishes a session on a TCP connection, and closes conn if it cannot.
func Open(ctx context.Context, conn net.Conn, c Config) (*Session, error) {
	defer context.AfterFunc(ctx, func() { conn.Close() })()
	s := &Session{conn: conn, reader: bufio.NewReader(conn), hold: openTime}
	s.local.addr, s.peer.addr = addressOf(conn.LocalAddr()), addressOf(conn.RemoteAddr())
	if err := s.handshake(c); err != nil {
		conn.Close()
		return nil, fmt.Errorf("no BGP session with %s, which must have %s as a neighbour: %w", conn.RemoteAddr(), s.local.addr, err)
	}
	return s, nil
}

func addressOf(a net.Addr) netip.Addr {
	addr, _ := netip.ParseAddrPort(a.String())
	return addr.Addr().Unmap()
}

func (s *Session) handshake(c Config) error {
	if c.ASN != 0 {
		if err := s.sendOpen(c); err != nil {
			return err
		}
	}
	hold, err := s.readOpen(c.Families)
	if err != nil {
		return err
	}
	if c.ASN == 0 {
		c.ASN = s.peer.asn
		if err := s.sendOpen(c); err != nil {
			return err
		}
	}
	if len(s.families) == 0 {
		return fmt.Errorf("it offers none of the families %v", c.Families)
	}
	if err := s.send(message(typeKeepalive)); err != nil {
		return err
	}
	_, err = s.receive()
	s.hold = hold
	return err
}

func (s *Session) sendOpen(c Config) error {
	s.local.asn = c.ASN
	capabilities := []bgp.ParameterCapabilityInterface{bgp.NewCapFourOctetASNumber(uint32(c.ASN))}
	var restarting []*bgp.CapGracefulRestartTuple
	for _, f := range c.Families {
		capabilities = append(capabilities, bgp.NewCapMultiProtocol(bgp.Family(f)))
		restarting = append(restarting, bgp.NewCapGracefulRestartTuple(bgp.Family(f), false))
	}
	if c.Graceful {
		// The Restart State bit tells the peer not to wait for routes of ours.
		capabilities = append(capabilities, bgp.NewCapGracefulRestart(true, false, 0, restarting))
	}
	short := uint16(c.ASN)
	if c.ASN > math.MaxUint16 {
		short = bgp.AS_TRANS
	}
	open, err := bgp.NewBGPOpenMessage(short, uint16(holdTime.Seconds()), c.RouterID,
		[]bgp.OptionParameterInterface{bgp.NewOptionParameterCapability(capabilities)})
	if err != nil {
		return err
	}
	msg, err := open.Serialize()
	if err != nil {
		return err
	}
	return s.send(msg)
}

func (s *Session) readOpen(offered []nlri.Family) (hold time.Duration, err error) {
	if s.open, err = s.receive(); err != nil {
		return 0, err
	}
	if s.open[headerSize-1] != typeOpen {
		return 0, errors.New("its first message is not an OPEN")
	}
	var open bgp.BGPOpen
	if err := open.DecodeFromBytes(s.open[headerSize:]); err != nil {
		return 0, err
	}
	s.peer.asn = mpte.ASN(open.MyAS)
	for _, parameter := range open.OptParams {
		list, ok := parameter.(*bgp.OptionParameterCapability)
		if !ok {
			continue
		}
		for _, capability := range list.Capability {
			switch c := capability.(type) {
			case *bgp.CapFourOctetASNumber:
				s.peer.asn = mpte.ASN(c.CapValue)
			case *bgp.CapMultiProtocol:
				if f := nlri.Family(c.CapValue); slices.Contains(offered, f) {
					s.families = append(s.families, f)
				}
			}
		}
	}
	return min(holdTime, time.Duration(open.HoldTime)*time.Second), nil
}

func (s *Session) send(msg []byte) error {
	_, err := s.conn.Write(msg)
	return err
}

// receive returns a NOTIFICATION both as a message and as an error.
func (s *Session) receive() ([]byte, error) {
	var deadline time.Time
	if s.hold > 0 {
		deadline = time.Now().Add(s.hold)
	}
	if err := s.conn.SetReadDeadline(deadline); err != nil {
		return nil, err
	}
	msg, err := readMessage(s.reader)
	switch {
	case errors.Is(err, io.EOF):
		return nil, errors.New("the peer closed the connection")
	case err != nil:
		return nil, err
	case msg[headerSize-1] == typeNotification && len(msg) >= headerSize+2:
		return msg, fmt.Errorf("the peer sent a NOTIFICATION: %s", bgp.NewNotificationErrorCode(msg[headerSize], msg[headerSize+1]))
	}
	return msg, nil
}

// errDone ends run without an error.
var errDone = errors.New("done")

// run keeps the session alive, passing what arrives to handle while work runs.
// It closes the session when ctx ends, which is no error, or when anything fails.
func (s *Session) run(parent context.Context, handle func([]byte) error, work func(context.Context) error) error {
	ctx, stop := context.WithCancelCause(context.WithoutCancel(parent))
	defer stop(nil)
	defer context.AfterFunc(parent, func() { stop(errDone) })()
	var wg sync.WaitGroup
	wg.Go(func() {
		for ctx.Err() == nil {
			msg, err := s.receive()
			if msg != nil {
				err = cmp.Or(err, handle(msg))
			}
			if err != nil {
				stop(err)
			}
		}
	})
	wg.Go(func() {
		if err := work(ctx); err != nil {
			stop(err)
		}
	})
	wg.Go(func() {
		// A failed write shows up on the reading side, which may also learn the cause.
		for idle.Sleep(ctx, cmp.Or(s.hold, holdTime)/3) {
			_ = s.send(message(typeKeepalive))
		}
	})
	<-ctx.Done()
	_ = s.conn.SetWriteDeadline(time.Now().Add(time.Second))
	_ = s.send(message(typeNotification, bgp.BGP_ERROR_CEASE, bgp.BGP_ERROR_SUB_ADMINISTRATIVE_SHUTDOWN))
	s.conn.Close()
	wg.Wait()
	if err := context.Cause(ctx); !errors.Is(err, errDone) {
		return fmt.Errorf("session with %s: %w", s.conn.RemoteAddr(), err)
	}
	return nil
}
