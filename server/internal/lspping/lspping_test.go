package lspping

import (
	"bytes"
	"context"
	"encoding/hex"
	"errors"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/server/internal/dataplane"
)

var address = netip.MustParseAddr

// responder is 192.0.2.8, which switches label 16001 and is reached at 10.0.0.2 or 2001:db8::2.
var responder = Responder{
	Self:     &mpte.Node{RouterID: address("192.0.2.8"), RouterID6: address("2001:db8::8")},
	Switches: func(label mpte.Label) bool { return label == 16001 },
	Arrival: func(dataplane.Datagram) []netip.Addr {
		return []netip.Addr{address("10.0.0.2"), address("2001:db8::2")}
	},
}

func unhex(tb testing.TB, text string) []byte {
	tb.Helper()
	b, err := hex.DecodeString(strings.ReplaceAll(text, " ", ""))
	if err != nil {
		tb.Fatal(err)
	}
	return b
}

// These are laid out from the figures of RFC 8029 section 3 and RFC 8287 section 5.
const (
	requestHeader = "0001 0001 01 02 00 00 0000abcd 00000007 e0000000 80000000 00000000 00000000"
	toUs          = "0001 000c 0022 0008 c0000208 20 00 0000"
)

func TestAnswers(t *testing.T) {
	for _, c := range []struct {
		name, tlvs string
		labels     []mpte.Label
		want       string // the code, the subcode and any TLVs
	}{
		{"our prefix", toUs, nil, "03 01"},
		{"another's prefix", "0001 000c 0022 0008 c0000209 20 00 0000", nil, "0a 01"},
		{"our IPv6 prefix", "0001 0018 0023 0014 20010db8000000000000000000000008 80 02 0000", nil, "03 01"},
		{"our link", "0001 0018 0024 0014 04 00 0000 0a000001 0a000002 00000000 00000000", nil, "03 01"},
		{"another link", "0001 0018 0024 0014 04 01 0000 0a000005 0a000006 c0000201 c0000208", nil, "23 01"},
		{"an IS-IS link", "0001 001c 0024 0018 04 02 0000 0a000001 0a000002 000000000001 000000000008", nil, "03 01"},
		{"the last of a stack", "0001 0018 0022 0008 c0000209 20 00 0000 0022 0008 c0000208 20 00 0000", nil, "03 01"},
		{"the nil FEC", "0001 0008 0010 0004 00000000", nil, "03 01"},
		{"in transit", toUs, []mpte.Label{16001, 24000}, "08 02"},
		{"an unknown label", toUs, []mpte.Label{99}, "0b 01"},
		{"no FEC", "", nil, "01 00"},
		{"a short FEC", "0001 0008 0022 0004 c0000208", nil, "01 00"},
		{"an overrun", toUs + "0003 0100 01", nil, "01 00"},
		{"an LDP FEC", "0001 000c 0001 0005 c0000208 20 000000", nil, "02 00 0009 0010 0001 000c 0001 0005 c0000208 20 000000"},
		{"a mandatory TLV", toUs + "0063 0001 ff000000", nil, "02 00 0009 0008 0063 0001 ff000000"},
		{"an optional TLV", toUs + "8063 0001 ff000000", nil, "03 01"},
		{"padding to drop", toUs + "0003 0004 01aaaaaa", nil, "03 01"},
		{"padding to copy", toUs + "0003 0004 02aaaaaa", nil, "03 01 0003 0004 02aaaaaa"},
	} {
		reply, ok := responder.answer(dataplane.Datagram{Payload: unhex(t, requestHeader+c.tlvs), Labels: c.labels}, time.Unix(1, 250e6))
		want := unhex(t, "0001 0000 02 02"+c.want[:5]+"0000abcd 00000007 e0000000 80000000 83aa7e81 40000000"+c.want[5:])
		if !ok || !bytes.Equal(reply.bytes(), want) {
			t.Errorf("%s: got %x, want %x", c.name, reply.bytes(), want)
		}
	}
}

func TestWhatGetsNoAnswer(t *testing.T) {
	for name, start := range map[string]string{
		"version 2": "0002 0001 01 02", "a reply": "0001 0001 02 02", "do not reply": "0001 0001 01 01", "only if expired": "0001 0002 01 02",
	} {
		if _, ok := responder.answer(dataplane.Datagram{Payload: unhex(t, start+requestHeader[len(start):]+toUs)}, time.Now()); ok {
			t.Errorf("%s is answered", name)
		}
	}
}

func FuzzAnswer(f *testing.F) {
	f.Add(unhex(f, requestHeader+toUs+"0003 0001 02"))
	f.Add(unhex(f, requestHeader+"0001 0018 0024 0014 06 02 0000 0a000001 0a000002 00000000 00000000"))
	f.Fuzz(func(t *testing.T, request []byte) {
		if reply, ok := responder.answer(dataplane.Datagram{Payload: request}, time.Now()); ok {
			const overhead = 16
			if _, err := parse(reply.bytes()); err != nil || len(reply.bytes()) > len(request)+overhead {
				t.Fatalf("the answer is %x: %v", reply.bytes(), err)
			}
		}
	})
}

// wire hands each request to the responder, and each reply back twice. It keeps their packets.
type wire struct {
	receive func(dataplane.ProbeSocket, dataplane.Datagram)
	labels  []mpte.Label
	spoil   func(*message)
	packets [][]byte
}

var (
	near = netip.MustParseAddrPort("192.0.2.1:49152")
	far  = netip.AddrPortFrom(responder.Self.RouterID, Port)
)

func (w *wire) Listen(_ uint16, receive func(dataplane.ProbeSocket, dataplane.Datagram)) (dataplane.ProbeSocket, error) {
	w.receive = receive
	return w, nil
}

func (w *wire) Send(path dataplane.Path, port uint16, payload []byte) error {
	reply, _ := responder.answer(dataplane.Datagram{Payload: payload, Labels: w.labels}, time.Now())
	if w.spoil != nil {
		w.spoil(&reply)
	}
	w.packets = append(w.packets, path.Probe(near, port, payload).Append(nil), dataplane.UDP4{From: far, To: near, TTL: 255, Payload: reply.bytes()}.Append(nil))
	for range 2 {
		w.receive(w, dataplane.Datagram{From: far, Payload: reply.bytes()})
	}
	return nil
}

func (*wire) Reply(dataplane.Datagram, []byte) error { return nil }
func (*wire) Close() error                           { return nil }

func (w *wire) ping(ctx context.Context, fec FEC) (Reply, error) {
	s, _ := NewSender(w)
	return s.Ping(ctx, dataplane.Path{}, fec)
}

func TestASenderTakesOnlyItsOwnReplies(t *testing.T) {
	fec := FEC{Node: far.Addr()}
	if reply, err := new(wire).ping(t.Context(), fec); err != nil || reply != (Reply{far.Addr(), Egress}) {
		t.Errorf("got %v, %v", reply, err)
	}
	for name, spoil := range map[string]func(*message){
		"handle": func(m *message) { m.handle++ }, "sequence": func(m *message) { m.sequence++ }, "type": func(m *message) { m.kind = typeRequest },
	} {
		// The wire answers before Send returns, so a reply that was taken would be seen at once.
		ctx, cancel := context.WithTimeout(t.Context(), 20*time.Millisecond)
		if _, err := (&wire{spoil: spoil}).ping(ctx, fec); !errors.Is(err, context.DeadlineExceeded) {
			t.Errorf("with another %s: %v", name, err)
		}
		cancel()
	}
}
