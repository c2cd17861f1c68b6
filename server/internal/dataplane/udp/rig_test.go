package udp

import (
	"context"
	"encoding/binary"
	"net"
	"net/netip"
	"sync"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/mpte-sr/gobgp-mpte/internal/files"
	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/server/internal/dataplane"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

var anyPort = netip.MustParseAddrPort("127.0.0.1:0")

// star has the node under test, X, with Y behind two parallel links, and far
// nodes at equal cost through Y and Z. Each node has its own SRGB.
const star = `
nodes:
  - {name: X, sid: 1, srgb: 16000-16999}
  - {name: Y, sid: 2, srgb: [17000-17002, 27000-27999]}
  - {name: Z, sid: 3, srgb: 18000-18999}
  - {name: FAR, sid: 4, srgb: 19000-19999}
  - {name: UP, sid: 5, srgb: 20000-20999}
links:
  - {name: y1, from: X, to: Y, metric: 10, adj-sids: [100, 110]}
  - {name: y2, from: X, to: Y, metric: 10, adj-sids: [101, 111]}
  - {name: z, from: X, to: Z, metric: 10, adj-sids: [102, 112]}
  - {name: in, from: X, to: UP, metric: 10, adj-sids: [103, 113]}
  - {from: Y, to: FAR, metric: 10}
  - {from: Z, to: FAR, metric: 10}
`

var exits = []mpte.LinkName{"y1", "y2", "z"}

const bsid = 15000

var key = dataplane.Key{Color: 1, Endpoint: netip.IPv4Unspecified()}

// outcome is what became of one packet: it left by exits[link], or link is negative.
type outcome struct {
	link  int
	bytes []byte
	drop  string
}

// rig is X, with a bare socket for each neighbour.
type rig struct {
	*Plane
	tb       testing.TB
	network  *mpte.Topology
	upstream *net.UDPConn
	outcomes chan outcome
}

func listen(tb testing.TB) (*net.UDPConn, netip.AddrPort) {
	tb.Helper()
	conn, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(anyPort))
	if err != nil {
		tb.Fatal(err)
	}
	tb.Cleanup(func() { conn.Close() })
	return conn, conn.LocalAddr().(*net.UDPAddr).AddrPort()
}

func newPlane(tb testing.TB, node mpte.NodeID, links map[mpte.LinkName]Link) *Plane {
	tb.Helper()
	network, err := files.ParseNetwork("star.yaml", []byte(star))
	if err != nil {
		tb.Fatal(err)
	}
	p, err := New(Config{Topology: network, Node: node, Links: links, Reserved: mpte.LabelBlock{{First: 15900, Last: 15909}}})
	if err != nil {
		tb.Fatal(err)
	}
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() { _ = p.Run(ctx) })
	tb.Cleanup(func() { cancel(); running.Wait() })
	return p
}

func newRig(tb testing.TB) *rig {
	r := &rig{tb: tb, outcomes: make(chan outcome, 16)}
	links := map[mpte.LinkName]Link{}
	for i, name := range exits {
		conn, address := listen(tb)
		links[name] = Link{Local: anyPort, Remote: address}
		go func() {
			for buffer := make([]byte, 2048); ; {
				n, err := conn.Read(buffer)
				if err != nil {
					return
				}
				r.outcomes <- outcome{link: i, bytes: append([]byte(nil), buffer[:n]...)}
			}
		}()
	}
	var address netip.AddrPort
	r.upstream, address = listen(tb)
	links["in"] = Link{Local: anyPort, Remote: address}
	r.Plane = newPlane(tb, "X", links)
	r.network = r.topology
	r.SetObserver(r)
	r.SetDeliver(func(p []byte) { r.outcomes <- outcome{link: -1, bytes: append([]byte(nil), p...)} })
	return r
}

func (r *rig) Arrived(mpte.LinkID, []byte) bool { return true }

func (r *rig) Probing(netip.Addr, int) {}

func (r *rig) Dropped(_ mpte.NodeID, cause string, _ []byte) {
	r.outcomes <- outcome{link: -1, drop: cause}
}

func (r *rig) next() outcome {
	r.tb.Helper()
	select {
	case o := <-r.outcomes:
		return o
	case <-time.After(time.Minute):
		r.tb.Fatal("a packet vanished")
		return outcome{}
	}
}

func (r *rig) write(from *net.UDPConn, datagram []byte) {
	r.tb.Helper()
	if _, err := from.WriteToUDPAddrPort(datagram, r.Address("in")); err != nil {
		r.tb.Fatal(err)
	}
}

func (r *rig) offer(datagram []byte) outcome {
	r.tb.Helper()
	r.write(r.upstream, datagram)
	return r.next()
}

func ipv4(destination string, flow int) []byte {
	p := make([]byte, 28)
	p[0], p[9] = 0x45, 17
	copy(p[16:], netip.MustParseAddr(destination).AsSlice())
	binary.BigEndian.PutUint32(p[20:], uint32(flow))
	return p
}

func ipv6(destination string) []byte {
	p := make([]byte, 48)
	p[0], p[6] = 0x60, 17
	copy(p[24:], netip.MustParseAddr(destination).AsSlice())
	return p
}

// labelled gives every label a TTL of 64.
func labelled(payload []byte, labels ...mpte.Label) (datagram []byte) {
	for _, label := range labels {
		datagram = binary.BigEndian.AppendUint32(datagram, uint32(label)<<12|64)
	}
	datagram[len(datagram)-2] |= 1
	return append(datagram, payload...)
}

func weighted(weight mpte.Weight, labels ...mpte.Label) mpte.WeightedList {
	l := mpte.WeightedList{Weight: weight}
	for _, label := range labels {
		l.SIDs = append(l.SIDs, mpte.SID{Label: label})
	}
	return l
}

func install(p *Plane, lists ...mpte.WeightedList) {
	p.Set(dataplane.Config{
		Policies: []dataplane.Policy{{Key: key, BSID: mpte.SID{Label: bsid}, Lists: lists}},
		Steering: []dataplane.Steer{{Prefix: netip.MustParsePrefix("198.18.0.0/15"), Policy: key}},
	})
}
