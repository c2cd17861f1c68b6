//go:build linux

package linux

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/mpte-sr/gobgp-mpte/server/internal/dataplane"
)

// An echo request ends with echoMark and a token, and so does whatever answers
// it: a reply repeats the data, and an error quotes the packet.
const echoMark = "mpte"

type echoToken [12]byte

func (p *prober) openICMP() error {
	conn, err := net.ListenIP("ip6:58", nil)
	if err != nil {
		return fmt.Errorf("opening an ICMPv6 socket for probes: %w", err)
	}
	p.sockets = append(p.sockets, conn)
	raw, err := conn.SyscallConn()
	if err != nil {
		return err
	}
	p.readers.Go(func() {
		message, control := make([]byte, maxProbe), make([]byte, unix.CmsgSpace(unix.SizeofInet6Pktinfo))
		for {
			size, controlSize, _, from, err := conn.ReadMsgIP(message, control)
			if errors.Is(err, net.ErrClosed) {
				return
			}
			if err == nil {
				source, _ := netip.AddrFromSlice(from.IP)
				p.receiveICMP(message[:size], source, control[:controlSize])
			}
		}
	})
	return p.setOptions(raw)
}

func (p *prober) receiveICMP(message []byte, from netip.Addr, control []byte) {
	const header = 8
	tokenAt := len(message) - len(echoToken{})
	if tokenAt < header+len(echoMark) || !bytes.HasSuffix(message[:tokenAt], []byte(echoMark)) {
		return
	}
	// The lock also orders this after open, which sets the injector.
	p.mu.Lock()
	waiting, ready := p.echoes[echoToken(message[tokenAt:])], p.injector != nil
	p.mu.Unlock()
	switch kind := dataplane.ICMPType(message[0]); {
	case kind == dataplane.ICMPEchoRequest && ready:
		// The kernel answers by its routes. As with Reply, a second answer goes back the way the request came.
		to, device := arrival(control)
		if back, ok := p.wayBack(device, from); ok && from.IsGlobalUnicast() && to.IsGlobalUnicast() {
			reply := slices.Concat([]byte{byte(dataplane.ICMPEchoReply), 0, 0, 0}, message[4:])
			_ = p.sendSegmented(back, to, unix.IPPROTO_ICMPV6, reply) // a loss like any other
		}
	case kind == dataplane.ICMPEchoReply || kind < dataplane.ICMPEchoRequest:
		select {
		case waiting <- dataplane.EchoReply{From: from, Type: kind, Code: message[1]}:
		default:
		}
	}
}

// Echo implements [dataplane.Echoer].
func (p *prober) Echo(ctx context.Context, path dataplane.Path) (reply dataplane.EchoReply, err error) {
	if err := p.checkPath(path); err != nil {
		return reply, err
	}
	if !path.SIDs[0].IsSRv6() {
		return reply, errors.New("ICMPv6 probes follow SRv6 SIDs only")
	}
	from, err := p.ownAddress6()
	if err != nil {
		return reply, err
	}
	var token echoToken
	rand.Read(token[:])
	answered := make(chan dataplane.EchoReply, 1)
	p.mu.Lock()
	err, p.echoes[token] = p.open(), answered
	p.mu.Unlock()
	defer func() {
		p.mu.Lock()
		defer p.mu.Unlock()
		delete(p.echoes, token)
	}()
	if err != nil {
		return reply, err
	}
	request := slices.Concat([]byte{byte(dataplane.ICMPEchoRequest), 0, 0, 0, token[0], token[1], 0, 1}, []byte(echoMark), token[:])
	if err := p.sendSegmented(path, from, unix.IPPROTO_ICMPV6, request); err != nil {
		return reply, err
	}
	select {
	case reply = <-answered:
		return reply, nil
	case <-ctx.Done():
		return reply, ctx.Err()
	}
}
