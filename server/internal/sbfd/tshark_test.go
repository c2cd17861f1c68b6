//go:build soak

package sbfd

import (
	"bytes"
	"context"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/sirupsen/logrus/hooks/test"

	"github.com/mpte-sr/gobgp-mpte/internal/files"
	"github.com/mpte-sr/gobgp-mpte/internal/tsharktest"
	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/server/internal/dataplane"
	"github.com/mpte-sr/gobgp-mpte/server/internal/dataplane/udp"
)

const chain = `
nodes: [{name: A, router-id: 192.0.2.1}, {name: B, router-id: 192.0.2.2}, {name: C, router-id: 192.0.2.3}]
links: [{from: A, to: B, adj-sids: [100, 110]}, {from: B, to: C, adj-sids: [101, 111]}]`

// tap joins the two ends of a link, and keeps what crosses it until ctx ends.
func tap(ctx context.Context, conn *net.UDPConn, a, b netip.AddrPort) (packets [][]byte) {
	context.AfterFunc(ctx, func() { conn.Close() })
	standard := netip.AddrPortFrom(a.Addr(), udp.Port)
	for buffer := make([]byte, 2048); ; {
		n, from, err := conn.ReadFromUDPAddrPort(buffer)
		if err != nil {
			return packets
		}
		_, _ = conn.WriteToUDPAddrPort(buffer[:n], map[netip.AddrPort]netip.AddrPort{a: b, b: a}[from])
		outer := dataplane.UDP4{From: standard, To: standard, TTL: 64, Payload: bytes.Clone(buffer[:n])}
		packets = append(packets, outer.Append(nil))
	}
}

func TestTsharkDecodesWhatCrossesTheLinks(t *testing.T) {
	must := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	network, err := files.ParseNetwork("chain.yaml", []byte(chain))
	must(err)
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	var running sync.WaitGroup
	defer running.Wait()
	defer cancel()
	anyPort := netip.MustParseAddrPort("127.0.0.1:0")
	planes, monitors := map[mpte.NodeID]*udp.Plane{}, map[mpte.NodeID]*Monitor{}
	for _, n := range network.Nodes() {
		links := map[mpte.LinkName]udp.Link{}
		for _, l := range network.LinksFrom(n.Name) {
			links[l.Name] = udp.Link{Local: anyPort}
		}
		plane, err := udp.New(udp.Config{Topology: network, Node: n.Name, Links: links})
		must(err)
		log, _ := test.NewNullLogger()
		m := New(Config{Plane: plane, Self: n, Network: network, Log: log, Interval: interval, Multiplier: 200, Damping: damping})
		m.SetJunctions(map[mpte.SID]bool{{Label: 15000}: false}, true)
		planes[n.Name], monitors[n.Name] = plane, m
		running.Go(func() { _ = plane.Run(ctx) })
		running.Go(func() { _ = m.Run(ctx) })
	}
	var captured [2][][]byte
	for i, l := range network.LinksFrom("B") {
		conn, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(anyPort))
		must(err)
		near, far := planes[l.From], planes[l.To]
		near.Connect(l.Name, conn.LocalAddr().(*net.UDPAddr).AddrPort())
		far.Connect(l.Name, conn.LocalAddr().(*net.UDPAddr).AddrPort())
		running.Go(func() { captured[i] = tap(ctx, conn, near.Address(l.Name), far.Address(l.Name)) })
	}
	for w := monitors["A"].Watch(sids(100, 101, 15000)); w.Health() != Down; time.Sleep(interval) {
		must(ctx.Err())
	}
	cancel()
	running.Wait()

	// Each line has the label, the sender, and the BFD version, state, diagnostic, D bit, multiplier and interval.
	got := tsharktest.Decode(t, slices.Concat(captured[:]...),
		"mpls.label", "ip.src", "bfd.version", "bfd.sta", "bfd.diag", "bfd.flags.d", "bfd.detect_time_multiplier", "bfd.desired_min_tx_interval")
	for i, line := range got {
		got[i] = strings.NewReplacer("127.0.0.1,", "", "True", "1", "False", "0").Replace(line)
	}
	slices.Sort(got)
	want := []string{
		"0 192.0.2.1 1 0x01 0x00 1 200 25000", "0 192.0.2.1 1 0x03 0x00 1 200 25000",
		"0 192.0.2.3 1 0x03 0x00 0 200 25000", "0 192.0.2.3 1 0x03 0x06 0 200 25000",
		"101 192.0.2.1 1 0x01 0x00 1 200 25000", "101 192.0.2.1 1 0x03 0x00 1 200 25000",
		"110 192.0.2.3 1 0x03 0x00 0 200 25000", "110 192.0.2.3 1 0x03 0x06 0 200 25000",
	}
	if got = slices.Compact(got); !slices.Equal(got, want) {
		t.Errorf("tshark reads\n%s\nwant\n%s", strings.Join(got, "\n"), strings.Join(want, "\n"))
	}
}
