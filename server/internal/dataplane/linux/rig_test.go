//go:build linux && kernel

package linux

import (
	"context"
	"encoding/binary"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/mpte-sr/gobgp-mpte/internal/must"
	"github.com/mpte-sr/gobgp-mpte/internal/netnstest"
	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/server/internal/dataplane"
	"github.com/mpte-sr/gobgp-mpte/server/internal/dataplane/dataplanetest"
)

// rig is the test's own namespace as a router, with every link leading to one other namespace.
type rig struct {
	dataplanetest.Rig
	t         *testing.T
	host, far *netnstest.Namespace
	in        *netnstest.Tap
	out       [dataplanetest.Links]*netnstest.Tap
	source    netip.Addr
	seen      [][]byte // what last left
}

// The addresses of the rig's loopback.
var own4, own6 = netip.MustParseAddr("192.0.2.9"), netip.MustParseAddr("2001:db8:ffff::9")

func newRig(t *testing.T) *rig {
	r := &rig{t: t, host: netnstest.Own(t), far: netnstest.New(t, "far")}
	r.wire()
	return r
}

// start returns a copy of the rig with an empty data plane, until t ends. Wiring anew would take far longer.
func (r *rig) start(t *testing.T, srv6, payload6 bool) *rig {
	r = new(*r)
	r.t = t
	r.source, r.Prefix = netip.MustParseAddr("10.9.0.2"), netip.MustParsePrefix("198.18.0.0/16")
	if payload6 {
		r.source, r.Prefix = netip.MustParseAddr("2001:db8:9::2"), netip.MustParsePrefix("2001:db8:100::/64")
	}
	r.BSIDs, r.Taken, r.Unknown = [2]mpte.SID{{Label: 15000}, {Label: 15001}}, mpte.SID{Label: 24000}, mpte.SID{Label: 16999}
	r.Lists = [3][]mpte.SID{{{Label: 24000}}, {{Label: 24001}, {Label: 15000}}, {{Label: 16002}, {Label: 24007}, {Label: 15000}}}
	if srv6 {
		r.BSIDs, r.Taken, r.Unknown = [2]mpte.SID{address("fc00:0:9:b000::"), address("fc00:0:9:b001::")}, address("fc00:0:9:e000::"), address("fc00:0:77::1")
		r.Lists = [3][]mpte.SID{{r.Taken, address("fc00:0:0:1::")}, {address("fc00:0:1:1::")}, {address("fc00:0:2:1::"), address("fc00:0:5:b000::")}}
	}
	r.Send, r.SendIP = r.sendToBSID, r.sendIP
	r.SetCarrier = func(link int, up bool) {
		r.far.IP("link set out%d %s", link, map[bool]string{true: "up", false: "down"}[up])
		if up {
			r.pinNeighbours(link)
		}
	}
	r.run()
	return r
}

func (r *rig) wire() {
	r.host.Sysctl("net.ipv4.ip_forward=1", "net.ipv6.conf.all.forwarding=1", "net.ipv6.conf.default.accept_dad=0",
		"net.mpls.platform_labels=100000", "net.mpls.conf.lo.input=1", "net.ipv6.conf.all.seg6_enabled=1", "net.ipv6.seg6_flowlabel=1")
	r.host.IP(`link set lo up
		address replace 192.0.2.9 dev lo
		address replace 2001:db8:ffff::9 dev lo
		link add in0 up type veth peer in0 netns far
		address add 10.9.0.1/24 dev in0
		address add 2001:db8:9::1/64 dev in0`)
	r.host.Sysctl("net.mpls.conf.in0.input=1")
	r.far.IP("link set in0 up")
	r.in = r.far.Tap("in0").Towards(r.host, "in0")
	for i := range r.out {
		r.host.IP(`link add out%[1]d up type veth peer out%[1]d netns far
			address add 10.0.%[1]d.0/31 dev out%[1]d
			address add 2001:db8:%[1]d::/127 dev out%[1]d
			route add fc00:0:%[1]d::/48 via 2001:db8:%[1]d::1`, i)
		r.far.IP("link set out%d up", i)
		r.pinNeighbours(i)
		r.out[i] = r.far.Tap(fmt.Sprint("out", i)).Towards(r.host, fmt.Sprint("out", i))
	}
	r.host.IP("route add fc00:0:9:e000:: encap seg6local action End.X nh6 2001:db8::1 dev out0")
	r.labels("add 24000 via inet 10.0.0.1")
	r.labels("add 24001 via inet6 2001:db8:1::1")
	r.labels("add 16002 as 17002 via inet 10.0.2.1")
	r.t.Cleanup(func() {
		r.host.IP("link del in0\nlink del out0\nlink del out1\nlink del out2")
		r.host.Sysctl("net.mpls.platform_labels=0")
	})
}

func (r *rig) pinNeighbours(link int) {
	r.host.IP(`neighbour replace 10.0.%[1]d.1 lladdr 02:00:00:00:00:02 dev out%[1]d
		neighbour replace 2001:db8:%[1]d::1 lladdr 02:00:00:00:00:02 dev out%[1]d`, link)
}

// labels runs "ip -M route".
func (r *rig) labels(args string) {
	r.host.Run(strings.Fields("ip -M route " + args)...)
}

func (r *rig) run() {
	plane, err := New(Config{RouterID: own4, Source6: own6, MPLS: true, SRv6: true})
	must.Do(r.t, err)
	ctx, cancel := context.WithCancel(context.Background())
	done := make(chan struct{})
	go func() {
		defer close(done)
		if err := plane.Run(ctx); err != nil {
			r.t.Error(err)
		}
	}()
	r.Plane = plane
	r.t.Cleanup(func() {
		plane.Set(dataplane.Config{Complete: true})
		cancel()
		<-done
	})
	netnstest.Await(r.t, func() error {
		if slices.ContainsFunc(r.Lists[:], func(l []mpte.SID) bool { return !plane.Resolves(l[0]) }) {
			return fmt.Errorf("a list of %v does not resolve", r.Lists)
		}
		return nil
	})
}

func (r *rig) sendIP(flows int) [dataplanetest.Links]int {
	return r.offer(flows, func(_ int, packet []byte) error { return r.in.SendIP(packet) })
}

func (r *rig) sendToBSID(bsid mpte.SID, flows int) [dataplanetest.Links]int {
	return r.offer(flows, func(flow int, packet []byte) error {
		if !bsid.IsSRv6() {
			return r.in.Send(unix.ETH_P_MPLS_UC, append(binary.BigEndian.AppendUint32(nil, uint32(bsid.Label)<<12|1<<8|64), packet...))
		}
		next := map[bool]uint8{true: unix.IPPROTO_IPIP, false: unix.IPPROTO_IPV6}[r.source.Is4()]
		srh := slices.Concat([]byte{next, 2, 4, 0, 0, 0, 0, 0}, bsid.Addr.AsSlice(), packet)
		return r.in.SendIP(netnstest.IPv6(netip.MustParseAddr("2001:db8:9::2"), bsid.Addr, uint32(flow), unix.IPPROTO_ROUTING, srh))
	})
}

// offer sends a packet of each flow, and counts until all have left or no more do.
func (r *rig) offer(flows int, send func(flow int, packet []byte) error) (left [dataplanetest.Links]int) {
	for flow := 1; flow <= flows; flow++ {
		must.Do(r.t, send(flow, netnstest.UDP(r.source, netnstest.Nth(r.Prefix, flow))))
	}
	r.seen = nil
	for quiet := 0; len(r.seen) < flows && quiet < 10; quiet++ {
		for link, tap := range r.out {
			if packets := tap.Take(); len(packets) > 0 {
				left[link] += len(packets)
				r.seen, quiet = append(r.seen, packets...), 0
			}
		}
		time.Sleep(10 * time.Millisecond)
	}
	return left
}
