//go:build linux && kernel

package linux

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/mpte-sr/gobgp-mpte/internal/must"
	"github.com/mpte-sr/gobgp-mpte/internal/netnstest"
	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/server/internal/dataplane"
)

const probePort = 7784

// answerProbes answers each probe, and passes it on.
func (r *rig) answerProbes() (dataplane.ProbeSocket, <-chan dataplane.Datagram) {
	received := make(chan dataplane.Datagram, 10)
	socket, err := r.Plane.(dataplane.Prober).Listen(probePort, func(s dataplane.ProbeSocket, d dataplane.Datagram) {
		if err := s.Reply(d, netnstest.Marker); err != nil {
			r.t.Error(err)
		}
		received <- dataplane.Datagram{From: d.From, Labels: slices.Clone(d.Labels)}
	})
	must.Do(r.t, err)
	return socket, received
}

// next waits for a test packet to leave by a link.
func (r *rig) next(link int) (packet []byte) {
	r.t.Helper()
	netnstest.Await(r.t, func() error {
		if packets := r.out[link].Take(); len(packets) > 0 {
			packet = packets[0]
			return nil
		}
		return fmt.Errorf("nothing left by link %d", link)
	})
	return packet
}

func TestKernelProbeTakesItsLabels(t *testing.T) {
	r := newRig(t).start(t, false, false)
	socket, _ := r.answerProbes()
	// 17002, 24007 and 15000. The kernel clears the traffic class of a label that it swaps.
	for ttl, want := range map[uint8]string{0: "0426a0fe05dc7cff03a98dfe", 1: "0426a00105dc7c0103a98d01", 3: "0426a00305dc7c0303a98d02"} {
		must.Do(t, socket.Send(dataplane.Path{SIDs: r.Lists[2], TTL: ttl}, probePort, netnstest.Marker))
		packet := r.next(2)
		if d, _ := dataplane.ParseUDP4(packet[12:]); fmt.Sprintf("%x", packet[:12]) != want || d.From.Addr() != own4 || d.TTL != 1 {
			t.Errorf("with TTL %d: %x, want the labels %s", ttl, packet, want)
		}
	}
	if socket.Send(dataplane.Path{SIDs: []mpte.SID{r.Unknown}}, probePort, nil) == nil {
		t.Error("a probe with no next hop was sent")
	}
}

func TestKernelTrapsProbes(t *testing.T) {
	r := newRig(t).start(t, false, false)
	r.labels("add 16009 dev lo")
	r.host.IP("route add 192.0.2.1 via 10.0.1.1")
	r.host.Sysctl("net.mpls.conf.out0.input=1")
	must.Do(t, r.Plane.(*Plane).Rescan())
	_, received := r.answerProbes()
	probe := func(from string, stack ...uint32) []byte {
		var packet []byte
		for _, entry := range stack {
			packet = binary.BigEndian.AppendUint32(packet, entry)
		}
		return dataplane.Path{}.Probe(netip.MustParseAddrPort(from), probePort, []byte("probe")).Append(packet)
	}
	const bottom = 1 << 8
	// None of these is a probe for the host: they come from outside, from no real address, or are in transit.
	must.Do(t, errors.Join(
		r.in.SendIP(probe("192.0.2.1:1")), r.out[0].SendIP(probe("224.0.0.1:2")),
		r.out[0].Send(unix.ETH_P_MPLS_UC, probe("192.0.2.1:3", 16002<<12|bottom|2))))
	for _, c := range []struct {
		stack []uint32
		want  []mpte.Label
	}{
		{nil, nil},
		{[]uint32{16002<<12 | 1, 15000<<12 | bottom | 9}, []mpte.Label{16002, 15000}},
		{[]uint32{16009<<12 | 1, 15000<<12 | 9, 7 << 12, 4242<<12 | bottom}, []mpte.Label{15000}},
	} {
		etherType := map[bool]uint16{true: unix.ETH_P_IP, false: unix.ETH_P_MPLS_UC}[c.stack == nil]
		must.Do(t, r.out[0].Send(etherType, probe("192.0.2.1:50000", c.stack...)))
		// One reply is routed, and one goes back the way that the probe came.
		for link := range 2 {
			if d, _ := dataplane.ParseUDP4(r.next(link)); d.From != netip.AddrPortFrom(own4, probePort) || d.To.String() != "192.0.2.1:50000" {
				t.Errorf("the reply by link %d is %+v", link, d)
			}
		}
		if d := <-received; !slices.Equal(d.Labels, c.want) || d.From.Port() != 50000 {
			t.Errorf("under %x: %+v, want the labels %v", c.stack, d, c.want)
		}
	}
	must.Do(t, r.out[0].Send(unix.ETH_P_MPLS_UC, probe("192.0.2.1:50001", 16009<<12|bottom|64)))
	r.next(1)
	if d := <-received; len(d.Labels) > 0 || d.From.Port() != 50001 {
		t.Errorf("under our own Node SID: %+v", d)
	}
}

// The far kernel checks our headers and checksums, and answers by itself.
func TestKernelSRv6Probes(t *testing.T) {
	r := newRig(t).start(t, true, true)
	far := netip.MustParseAddr("2001:db8:ffff::1")
	r.far.Sysctl("net.ipv6.conf.all.forwarding=1", "net.ipv6.conf.all.seg6_enabled=1", "net.ipv6.conf.out0.seg6_enabled=1")
	r.far.IP(`link set lo up
		link set out0 address 02:00:00:00:00:02
		address add %s dev lo
		address add 2001:db8::1/127 dev out0 nodad
		route add %s via 2001:db8::`, far, own6)
	for _, c := range []struct {
		path dataplane.Path
		want dataplane.ICMPType
	}{
		{dataplane.Path{To: far}, dataplane.ICMPEchoReply},
		{dataplane.Path{To: netip.MustParseAddr("2001:db8:ffff::2")}, dataplane.ICMPUnreachable},
		{dataplane.Path{To: netip.MustParseAddr("2001:db8::"), TTL: 1}, dataplane.ICMPTimeExceeded},
	} {
		c.path.SIDs = []mpte.SID{r.Taken}
		netnstest.Await(t, func() error {
			ctx, cancel := context.WithTimeout(t.Context(), time.Second)
			defer cancel()
			reply, err := r.Plane.(dataplane.Echoer).Echo(ctx, c.path)
			if err == nil && reply.Type != c.want {
				t.Errorf("%+v was answered by %+v, want type %d", c.path, reply, c.want)
			}
			return err
		})
	}

	socket, received := r.answerProbes()
	r.host.IP("route add %s via 2001:db8:1::1", far)
	must.Do(t, socket.Send(dataplane.Path{SIDs: r.Lists[2], To: far, Flow: 0x12345}, probePort, netnstest.Marker))
	want := slices.Concat([]byte{unix.IPPROTO_UDP, 6, 4, 2, 2, 0, 0, 0}, far.AsSlice(), r.Lists[2][1].Addr.AsSlice(), r.Lists[2][0].Addr.AsSlice())
	if packet := r.next(2); binary.BigEndian.Uint32(packet) != 0x6c012345 || !bytes.HasPrefix(packet[40:], want) {
		t.Errorf("the probe left as %x, want the header %x", packet, want)
	}
	udp := []byte{0xc3, 0x50, probePort >> 8, probePort & 0xff, 0, 8, 0, 0}
	binary.BigEndian.PutUint16(udp[6:], dataplane.Checksum6(far, own6, unix.IPPROTO_UDP, udp))
	must.Do(t, r.out[0].SendIP(netnstest.IPv6(far, own6, 0, unix.IPPROTO_UDP, udp)))
	for link := range 2 {
		if packet := r.next(link); !bytes.Equal(packet[8:40], slices.Concat(own6.AsSlice(), far.AsSlice())) {
			t.Errorf("the reply by link %d is %x", link, packet)
		}
	}
	if d := <-received; d.From != netip.AddrPortFrom(far, 50000) {
		t.Errorf("received %+v", d)
	}
}
