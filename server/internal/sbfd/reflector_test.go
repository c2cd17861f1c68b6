package sbfd

import (
	"bytes"
	"encoding/hex"
	"net/netip"
	"strings"
	"testing"

	"github.com/mpte-sr/gobgp-mpte/server/internal/dataplane"
)

type replies struct {
	dataplane.ProbeSocket
	last []byte
}

func (r *replies) Reply(_ dataplane.Datagram, payload []byte) error {
	r.last = payload
	return nil
}

func reflect(from string, probe []byte) []byte {
	r := reflector{
		self: 0xc0000202, allow: []netip.Prefix{netip.MustParsePrefix("192.0.2.0/24")},
		junctions: map[discriminator]bool{0xf0003a98: true, 0xf0003a99: false}, complete: true,
	}
	var socket replies
	r.receive(&socket, dataplane.Datagram{From: netip.MustParseAddrPort(from), Payload: probe})
	return socket.last
}

func unhex(text string) []byte {
	b, _ := hex.DecodeString(strings.ReplaceAll(text, " ", ""))
	return b
}

// The bytes follow the figure in RFC 5880 section 4.1.
func TestReflectorAnswers(t *testing.T) {
	const peer, asked, answered = "192.0.2.1:49152", " 000186a0 00000000 00000000", " 000186a0 00002710 00000000"
	for name, c := range map[string]struct{ from, probe, answer string }{
		"node":              {peer, "20420318 00000007 c0000202" + asked, "20c00318 c0000202 00000007" + answered},
		"poll":              {peer, "20e20518 00000007 c0000202" + asked, "20d00518 c0000202 00000007" + answered},
		"active junction":   {peer, "20c20318 00000007 f0003a98" + asked, "20c00318 f0003a98 00000007" + answered},
		"inactive junction": {peer, "20c20318 00000007 f0003a99" + asked, "26c00318 f0003a99 00000007" + answered},
		"no such junction":  {peer, "20c20318 00000007 f0003a9a" + asked, "25c00318 f0003a9a 00000007" + answered},
		"another node":      {peer, "20420318 00000007 c0000203" + asked, ""},
		"an answer":         {peer, "20c00318 00000007 c0000202" + asked, ""},
		"version 0":         {peer, "00420318 00000007 c0000202" + asked, ""},
		"authenticated":     {peer, "20460318 00000007 c0000202" + asked, ""},
		"multiplier 0":      {peer, "20420018 00000007 c0000202" + asked, ""},
		"no discriminator":  {peer, "20420318 00000000 c0000202" + asked, ""},
		"cut short":         {peer, "20420319 00000007 c0000202" + asked, ""},
		"from a reflector":  {"192.0.2.1:7784", "20420318 00000007 c0000202" + asked, ""},
		"not allowed":       {"198.51.100.1:49152", "20420318 00000007 c0000202" + asked, ""},
	} {
		if got := reflect(c.from, unhex(c.probe)); !bytes.Equal(got, unhex(c.answer)) {
			t.Errorf("%s: answered %x, want %s", name, got, c.answer)
		}
	}
}

// No packet may make two reflectors answer each other (RFC 7880 appendix A).
func FuzzReflector(f *testing.F) {
	f.Add(unhex("20420318 00000007 c0000202 000186a0 00000000 00000000"))
	f.Add(unhex("20420318 ffffffff ffffffff ffffffff ffffffff ffffffff"))
	f.Fuzz(func(t *testing.T, probe []byte) {
		answer := reflect("192.0.2.1:49152", probe)
		if len(answer) > len(probe) || reflect("192.0.2.1:49152", answer) != nil {
			t.Errorf("%x is answered with %x", probe, answer)
		}
	})
}
