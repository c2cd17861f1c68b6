package lspping

import (
	"context"
	"errors"
	"math/rand/v2"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/mpte-sr/gobgp-mpte/server/internal/dataplane"
)

// Sender sends echo requests from one port. It is safe for concurrent use.
type Sender struct {
	socket   dataplane.ProbeSocket
	handle   uint32
	sequence atomic.Uint32
	waiting  sync.Map // sequence number to chan Reply
}

// Reply is the answer to an echo request.
type Reply struct {
	From netip.Addr
	Code Code
}

// NewSender opens a port, which the caller must Close.
func NewSender(prober dataplane.Prober) (s *Sender, err error) {
	s = &Sender{handle: rand.Uint32()}
	s.socket, err = prober.Listen(0, s.receive)
	return s, err
}

// Close releases the port.
func (s *Sender) Close() error { return s.socket.Close() }

// Ping sends one request along a path, and waits for its reply or for ctx to end.
func (s *Sender) Ping(ctx context.Context, path dataplane.Path, fec FEC) (Reply, error) {
	request := message{
		flags: flagValidate, kind: typeRequest, mode: modeUDP, handle: s.handle, sequence: s.sequence.Add(1),
		sent: ntp(time.Now()), tlvs: []tlv{{tlvFECStack, appendTLVs(nil, fec.tlv())}},
	}
	answered := make(chan Reply, 1)
	s.waiting.Store(request.sequence, answered)
	defer s.waiting.Delete(request.sequence)
	path.RouterAlert = true
	if err := s.socket.Send(path, Port, request.bytes()); err != nil {
		return Reply{}, err
	}
	select {
	case reply := <-answered:
		return reply, nil
	case <-ctx.Done():
		return Reply{}, ctx.Err()
	}
}

// receive takes the first reply to each request: a data plane may send it back by two ways.
func (s *Sender) receive(_ dataplane.ProbeSocket, d dataplane.Datagram) {
	m, err := parse(d.Payload)
	if errors.Is(err, errHeader) || m.kind != typeReply || m.handle != s.handle {
		return
	}
	if answered, ok := s.waiting.LoadAndDelete(m.sequence); ok {
		answered.(chan Reply) <- Reply{From: d.From.Addr(), Code: m.code}
	}
}
