//go:build linux && kernel

package kernel

import (
	"bytes"
	"encoding/binary"
	"io"
	"net"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/osrg/gobgp/v4/pkg/packet/bgp"

	"github.com/mpte-sr/gobgp-mpte/internal/agentstatus"
	"github.com/mpte-sr/gobgp-mpte/internal/must"
	"github.com/mpte-sr/gobgp-mpte/internal/netnstest"
	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/nlri"
	"github.com/mpte-sr/gobgp-mpte/testbed/clab"
	"github.com/mpte-sr/gobgp-mpte/testbed/clab/clabtest"
)

// peer is another client of the reflector, which sends what our controller would not.
type peer struct {
	conn net.Conn
	id   mpte.Originator
}

func dial(t *testing.T, l *lab) *peer {
	conn, err := net.Dial("tcp", netip.AddrPortFrom(l.Reflectors[0].Management, 179).String())
	must.Do(t, err)
	p := &peer{conn: conn, id: mpte.Originator{ASN: 65000, Address: l.Management.Addr().Next()}}
	capabilities := []bgp.ParameterCapabilityInterface{bgp.NewCapFourOctetASNumber(uint32(p.id.ASN))}
	for _, family := range []nlri.Family{nlri.IPv4Unicast, nlri.IPv6Unicast, nlri.SRPolicy4, nlri.SRPolicy6} {
		capabilities = append(capabilities, bgp.NewCapMultiProtocol(bgp.Family(family)))
	}
	const noKeepalives = 0
	open, err := bgp.NewBGPOpenMessage(uint16(p.id.ASN), noKeepalives, p.id.Address, []bgp.OptionParameterInterface{bgp.NewOptionParameterCapability(capabilities)})
	must.Do(t, err)
	for _, message := range []*bgp.BGPMessage{open, bgp.NewBGPKeepAliveMessage()} {
		data, err := message.Serialize()
		must.Do(t, err)
		p.write(t, data)
	}
	drained := make(chan struct{})
	go func() {
		defer close(drained)
		_, _ = io.Copy(io.Discard, conn) // it ends when conn is closed
	}()
	t.Cleanup(func() { conn.Close(); <-drained })
	return p
}

func (p *peer) write(t *testing.T, message []byte) {
	_, err := p.conn.Write(message)
	must.Do(t, err)
}

func (p *peer) advertise(t *testing.T, r nlri.Route) { p.write(t, nlri.EncodeUpdate(r)) }

// colourSteering uses prefixes that only BGP tells A about.
func (l tunnelLab) colourSteering(t *testing.T) {
	e := l.Router("E")
	prefixes := clab.Prefixes{netip.MustParsePrefix("203.0.113.0/24"), netip.MustParsePrefix("2001:db8:c0::/64")}
	for i, prefix := range prefixes {
		l.node("E").IP("route replace %s via %s", prefix, strings.Fields(l.node("E").IP("route get %s", e.Prefixes[i].Addr().Next()))[2+2*i])
	}
	// An endpoint is of one family, so routes of the other need a Color-Only type.
	exact, endpoint := 0, e.Node.RouterID
	if l.plane == mpte.SRv6 {
		exact, endpoint = 1, e.Node.RouterID6
	}
	elsewhere := []netip.Addr{netip.MustParseAddr("192.0.2.77"), netip.MustParseAddr("2001:db8:77::1")}
	announce := func(family int, nextHop netip.Addr, colors ...nlri.SteeringColor) {
		l.peer.advertise(t, nlri.EncodeUnicast(prefixes[family], nextHop, colors...))
	}
	awaitSteered := func(want ...netip.Prefix) {
		t.Helper()
		l.awaitStatus(t, "A", func(s agentstatus.Status) bool {
			return slices.Equal(want, slices.DeleteFunc(s.Policies[0].Prefixes, func(p netip.Prefix) bool { return !slices.Contains(prefixes[:], p) }))
		})
	}
	announce(exact, endpoint, nlri.SteeringColor{Color: 99}, nlri.SteeringColor{Color: l.color})
	announce(1-exact, elsewhere[1-exact], nlri.SteeringColor{Color: l.color, ColorOnly: 2})
	awaitSteered(prefixes[:]...)
	l.AwaitHops(t, prefixes, firstDAG)

	announce(1-exact, elsewhere[1-exact], nlri.SteeringColor{Color: l.color, ColorOnly: 1})
	awaitSteered(prefixes[exact])
	announce(exact, endpoint)
	awaitSteered()
	if received, _ := l.Send(t, prefixes, 20); received > 0 {
		t.Errorf("%d packets arrived although their routes have no policy", received)
	}
}

// withOddWeights writes what our encoder will not. In a Tunnel Encapsulation
// attribute, it turns the weight 200 into 0, and leaves out the weight 201.
func withOddWeights(value []byte) []byte {
	weight := func(w byte) []byte { return []byte{9, 6, 0, 0, 0, 0, 0, w} }
	value = bytes.ReplaceAll(value, weight(200), weight(0))
	at, size := bytes.Index(value, weight(201)), len(weight(201))
	if at < 0 {
		return value
	}
	for _, length := range [][]byte{value[2:], value[at-3:]} { // of the tunnel, and of the list
		binary.BigEndian.PutUint16(length, binary.BigEndian.Uint16(length)-uint16(size))
	}
	return slices.Delete(value, at, at+size)
}

// candidatePaths signals policies by hand, with a null endpoint that colour-only routes take.
func (l tunnelLab) candidatePaths(t *testing.T) {
	a, e := l.Router("A").Node, l.Router("E").Node
	list := func(weight mpte.Weight, links ...mpte.LinkName) mpte.WeightedList {
		list := mpte.WeightedList{Weight: weight}
		for _, name := range links {
			link := l.Network.Link(mpte.LinkID{Name: name, From: mpte.NodeID(name[:1])})
			list.SIDs = append(list.SIDs, map[mpte.DataPlane]mpte.SID{mpte.MPLS: {Label: link.AdjSID}, mpte.SRv6: {Addr: link.EndX}}[l.plane])
		}
		if l.plane == mpte.SRv6 {
			list.SIDs = append(list.SIDs, mpte.SID{Addr: e.End})
		}
		return list
	}
	signal := func(distinguisher mpte.Distinguisher, bsidIndex int, lists ...mpte.WeightedList) nlri.Key {
		bsid, _ := a.BSID(l.plane, bsidIndex)
		route, err := nlri.EncodePolicy(mpte.CandidatePath{
			PathKey: mpte.PathKey{Distinguisher: distinguisher, Color: 70, Endpoint: netip.IPv4Unspecified()},
			Headend: a.RouterID, Preference: mpte.Preference(distinguisher), BSID: bsid, Lists: lists,
		}, l.peer.id)
		must.Do(t, err)
		route.NextHop = l.peer.id.Address
		for i, attribute := range route.Attributes {
			route.Attributes[i].Value = withOddWeights(attribute.Value)
		}
		l.peer.advertise(t, route)
		return route.Key
	}
	prefixes := l.service()
	for _, prefix := range prefixes {
		l.peer.advertise(t, nlri.EncodeUnicast(prefix, netnstest.Nth(prefix, 1), nlri.SteeringColor{Color: 70, ColorOnly: 1}))
	}
	worse := signal(100, 500, list(1, "A-B", "B-C", "C-E"))
	better := signal(200, 501, list(201, "A-B", "B-D", "D-E"), list(3, "A-C", "C-E"), list(200, "A-C", "C-D", "D-E"))
	l.WantSplit(t, prefixes, flows/2, clabtest.Split{"A": {"B": 1, "C": 3}, "B": {"D": 1}, "C": {"E": 1}, "D": {"E": 1}})

	l.peer.write(t, nlri.EncodeWithdrawal(better))
	l.AwaitHops(t, prefixes, clabtest.Split{"A": {"B": 1}, "B": {"C": 1}, "C": {"E": 1}})
	signal(100, 502, list(1, "A-C", "C-E"))
	l.AwaitHops(t, prefixes, clabtest.Split{"A": {"C": 1}, "C": {"E": 1}})
	held := l.policyRoutes("A")
	for index, want := range map[int]bool{500: false, 501: false, 502: true} {
		if bsid, _ := a.BSID(l.plane, index); strings.Contains("\n"+held, "\n"+bsid.String()+" ") != want {
			t.Errorf("a route for %v: want %t in\n%s", bsid, want, held)
		}
	}
	l.peer.write(t, nlri.EncodeWithdrawal(worse))
	l.awaitClean(t)
}
