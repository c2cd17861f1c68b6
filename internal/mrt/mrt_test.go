package mrt

import (
	"bytes"
	"context"
	"encoding/hex"
	"net"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	gobgpmrt "github.com/osrg/gobgp/v4/pkg/packet/mrt"
	"go.uber.org/goleak"

	"github.com/mpte-sr/gobgp-mpte/internal/must"
	"github.com/mpte-sr/gobgp-mpte/internal/shareddata"
	"github.com/mpte-sr/gobgp-mpte/nlri"
)

func updatesOf(messages []Message) (updates [][]byte) {
	for _, m := range messages {
		if m.IsUpdate() {
			updates = append(updates, m.Data)
		}
	}
	return updates
}

func TestRecordingOfAReplayHasTheSameBytes(t *testing.T) {
	defer goleak.VerifyNone(t)
	feed := must.Get(ReadFile(shareddata.Path(t, "data/captures/feed-ospf-sr-multiarea.hex")))
	want := append(updatesOf(feed), nlri.EncodeEndOfRIB(nlri.LinkState))
	want = slices.CompactFunc(want, bytes.Equal)
	feed = append(feed, Message{Data: nlri.EncodeEndOfRIB(nlri.IPv6Unicast)})

	listener := must.Get(net.Listen("tcp", "127.0.0.1:0"))
	defer listener.Close()
	config := Config{RouterID: netip.MustParseAddr("192.0.2.1"), Families: []nlri.Family{nlri.LinkState}}
	replayed := make(chan error)
	go func() {
		s := must.Get(Open(t.Context(), must.Get(net.Dial("tcp", listener.Addr().String())), config))
		replayed <- s.Replay(context.Background(), feed, 0, func(int, int) {})
	}()
	recorder := config
	recorder.ASN = 4200000000
	s := must.Get(Open(t.Context(), must.Get(listener.Accept()), recorder))
	var file bytes.Buffer
	must.Get(s.Record(t.Context(), &file, true))
	if err := <-replayed; err == nil || !strings.Contains(err.Error(), "NOTIFICATION") {
		t.Errorf("the replay ended with %v, want the recorder's NOTIFICATION", err)
	}
	if s.peer.asn != recorder.ASN {
		t.Errorf("the replay came from AS %d, want ours", s.peer.asn)
	}
	if got := slices.CompactFunc(updatesOf(must.Get(Parse(file.Bytes()))), bytes.Equal); !slices.EqualFunc(got, want, bytes.Equal) {
		t.Errorf("recorded %d updates that differ from the %d replayed", len(got), len(want))
	}

	header := must.Get(gobgpmrt.ParseHeader(file.Bytes()))
	first := must.Get(gobgpmrt.ParseBody(file.Bytes()[recordHeaderSize:recordHeaderSize+header.Len], header))
	if m := first.Body.(*gobgpmrt.BGP4MPMessage); m.PeerAS != 4200000000 || m.BGPMessage.Header.Type != typeOpen {
		t.Errorf("GoBGP reads the first record as %v", m)
	}
}

func TestParse(t *testing.T) {
	update := strings.Repeat("ff", 16) + "0017" + "02" + "00000000"
	extended := "00000064 0011 0001 00000043 00000005 fde8 fde8 0000 0002" + strings.Repeat("00", 32) + update
	raw := func(s string) []byte { return must.Get(hex.DecodeString(strings.ReplaceAll(s, " ", ""))) }
	if got := must.Get(Parse(raw(extended))); !got[0].Time.Equal(time.Unix(100, 5000)) || !bytes.Equal(got[0].Data, raw(update)) {
		t.Errorf("BGP4MP_ET gave %v", got)
	}
	for want, data := range map[string][]byte{
		"record 1 is cut short": raw(extended)[:40],
		"table dump":            raw("00000064 000d 0001 00000000"),
		"ADD-PATH":              raw("00000064 0010 0009 00000000"),
		"message 2":             []byte(update + "\nffff"),
	} {
		if _, err := Parse(data); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func FuzzParse(f *testing.F) {
	host := endpoint{1, netip.IPv6Loopback()}
	f.Add(record(Message{Data: nlri.EncodeEndOfRIB(nlri.LinkState)}, host, host))
	f.Fuzz(func(_ *testing.T, data []byte) { _, _ = Parse(data) })
}
