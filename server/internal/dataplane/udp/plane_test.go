package udp

import (
	"bytes"
	"encoding/hex"
	"math"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/server/internal/dataplane"
	"github.com/mpte-sr/gobgp-mpte/server/internal/dataplane/dataplanetest"
)

func TestConformance(t *testing.T) {
	dataplanetest.Run(t, func(t *testing.T) *dataplanetest.Rig {
		r := newRig(t)
		split := func(flows int, send func(packet []byte) outcome) (counts [dataplanetest.Links]int) {
			for flow := range flows {
				if o := send(ipv4("198.18.0.1", flow)); o.link >= 0 {
					counts[o.link]++
				}
			}
			return counts
		}
		return &dataplanetest.Rig{
			Plane: r.Plane,
			Lists: [...][]mpte.SID{{{Label: 100}}, {{Label: 101}, {Label: 17002}}, {{Label: 16003}}},
			BSIDs: [...]mpte.SID{{Label: 15000}, {Label: 1048575}},
			Taken: mpte.SID{Label: 15900}, Unknown: mpte.SID{Label: 999},
			Prefix: netip.MustParsePrefix("198.18.0.0/24"),
			Send: func(bsid mpte.SID, flows int) [dataplanetest.Links]int {
				return split(flows, func(p []byte) outcome { return r.offer(labelled(p, bsid.Label)) })
			},
			SendIP: func(flows int) [dataplanetest.Links]int {
				return split(flows, func(p []byte) outcome { r.Send(p); return r.next() })
			},
			SetCarrier: func(link int, up bool) { r.SetCarrier(exits[link], up) },
		}
	})
}

// The stacks are written out by the layout of RFC 3032 section 2.1: five digits
// of label, one of class and bottom-of-stack, and two of TTL.
func TestLabelOperations(t *testing.T) {
	r := newRig(t)
	install(r.Plane, weighted(1, 102, 16, 1048575))
	v4, v6 := ipv4("198.18.0.1", 0), ipv6("2001:db8::1")
	for _, test := range []struct {
		name, in string
		payload  []byte
		link     int
		out      string
		drop     string
	}{
		{name: "an Adj-SID pops and passes its TTL on", in: "00065_0_09 00123_1_ff", link: 1, out: "00123_1_08"},
		{name: "the last hop of a Node SID pops", in: "03e83_0_40 00123_1_40", link: 2, out: "00123_1_3f"},
		{name: "the last IPv4 label becomes a null", in: "00064_1_40", link: 0, out: "00000_1_3f"},
		{name: "the last IPv6 label becomes a null", in: "00064_1_40", payload: v6, link: 0, out: "00002_1_3f"},
		{name: "a BSID expands above the entropy label, in its class", in: "03a98_a_40 00007_0_40 54321_1_00", link: 2,
			out: "00010_a_3f fffff_a_3f 00007_0_40 54321_1_00"},
		{name: "a BSID at the bottom", in: "03a98_1_40", link: 2, out: "00010_0_3f fffff_1_3f"},
		{name: "our own Node SID, then the next", in: "03e81_0_05 00066_0_40 00123_1_40", link: 2, out: "00123_1_04"},
		{name: "the egress removes the entropy label", in: "00007_0_01 54321_1_00", link: -1},
		{name: "the egress removes a null", in: "00000_1_01", link: -1},
		{name: "TTL 1", in: "00064_1_01", link: -1, drop: "TTL expired"},
		{name: "TTL 0 at a BSID", in: "03a98_1_00", link: -1, drop: "TTL expired"},
		{name: "an unknown label", in: "003e7_1_40", link: -1, drop: "unknown label"},
	} {
		if test.payload == nil {
			test.payload = v4
		}
		got := r.offer(append(stack(t, test.in), test.payload...))
		want := outcome{link: test.link, drop: test.drop}
		if test.drop == "" {
			want.bytes = append(stack(t, test.out), test.payload...)
		}
		if got.link != want.link || got.drop != want.drop || !bytes.Equal(got.bytes, want.bytes) {
			t.Errorf("%s:\n got %x\nwant %x", test.name, got, want)
		}
	}
}

func stack(t *testing.T, text string) []byte {
	data, err := hex.DecodeString(strings.NewReplacer(" ", "", "_", "").Replace(text))
	if err != nil {
		t.Fatal(err)
	}
	return data
}

func TestIngressAddsAnEntropyLabel(t *testing.T) {
	r := newRig(t)
	install(r.Plane, weighted(1, 100, 0x123))
	entropy := map[string]bool{}
	for flow := range 100 {
		r.Send(ipv4("198.18.0.1", flow%50))
		got := r.next().bytes
		if !bytes.HasPrefix(got, stack(t, "00123_0_ff 00007_0_ff")) || got[10]&0xf != 1 || got[11] != 0 {
			t.Fatalf("the stack is %x", got[:12])
		}
		entropy[string(got[8:12])] = true
	}
	if len(entropy) != 50 {
		t.Errorf("50 flows have %d entropy labels", len(entropy))
	}
}

func TestNodeSIDsFollowShortestPaths(t *testing.T) {
	r := newRig(t)
	// FAR has index 4, which falls in the second range of Y's SRGB.
	labels := []mpte.Label{27001, 27001, 18004}
	check := func(want ...int) {
		t.Helper()
		got := make([]int, len(exits))
		for flow := range 900 {
			o := r.offer(labelled(ipv4("198.18.0.1", flow), 16004))
			if f := (frame{buffer: o.bytes}); o.link < 0 || f.pop() != labels[o.link] {
				t.Fatalf("flow %d: %x", flow, o)
			}
			got[o.link]++
		}
		if !slices.EqualFunc(got, want, func(g, w int) bool { return math.Abs(float64(g-w)) <= float64(w)/6 }) {
			t.Errorf("the split is %v, want about %v", got, want)
		}
	}
	check(300, 300, 300)
	r.SetCarrier("y1", false)
	check(0, 450, 450)
	r.SetTopology(r.network.Without("down", mpte.Element{Link: "Y-FAR"}))
	check(0, 0, 900)
}

func TestLosingAListMovesOnlyItsFlows(t *testing.T) {
	r := newRig(t)
	paths := func() (links []int) {
		for flow := range 1000 {
			links = append(links, r.offer(labelled(ipv4("198.18.0.1", flow), bsid)).link)
		}
		return links
	}
	install(r.Plane, weighted(2, 100), weighted(1, 101), weighted(3, 102))
	before := paths()
	r.SetCarrier("y1", false)
	repaired := paths()
	for flow, link := range before {
		if repaired[flow] <= 0 || link != 0 && repaired[flow] != link {
			t.Fatalf("flow %d went from link %d to %d", flow, link, repaired[flow])
		}
	}
	install(r.Plane, weighted(3, 102), weighted(1, 101))
	if !slices.Equal(paths(), repaired) {
		t.Error("flows moved when the dead list was removed and the rest reordered")
	}
}

func TestRepeatedListsEachHaveAShare(t *testing.T) {
	r := newRig(t)
	install(r.Plane, weighted(1, 100), weighted(1, 100), weighted(2, 102))
	first := 0
	for flow := range 2000 {
		if r.offer(labelled(ipv4("198.18.0.1", flow), bsid)).link == 0 {
			first++
		}
	}
	if first < 940 || first > 1060 {
		t.Errorf("the repeated list has %d of 2000 flows", first)
	}
}

func TestLongestPrefixWins(t *testing.T) {
	r := newRig(t)
	var config dataplane.Config
	for i := range exits {
		config.Policies = append(config.Policies, dataplane.Policy{
			Key: dataplane.Key{Color: mpte.Color(i)}, Lists: []mpte.WeightedList{weighted(1, mpte.Label(100+i))},
		})
	}
	// Colour 9 is not installed, so its prefix falls back on a shorter one.
	for prefix, color := range map[string]mpte.Color{
		"0.0.0.0/0": 0, "198.18.0.0/15": 1, "198.19.0.128/25": 2, "198.19.0.129/32": 9, "2001:db8::/33": 1,
	} {
		config.Steering = append(config.Steering, dataplane.Steer{Prefix: netip.MustParsePrefix(prefix), Policy: dataplane.Key{Color: color}})
	}
	r.Set(config)
	for _, test := range []struct {
		packet []byte
		link   int
	}{
		{ipv4("198.20.0.1", 0), 0}, {ipv4("198.19.0.127", 0), 1}, {ipv4("198.19.0.129", 0), 2},
		{ipv6("2001:db8:7fff::1"), 1}, {ipv6("2001:db8:8000::1"), -1}, {ipv6("::ffff:198.18.0.1"), -1}, {[]byte{0x45}, -1},
	} {
		r.Send(test.packet)
		if got := r.next(); got.link != test.link {
			t.Errorf("%x left by link %d, want %d", test.packet, got.link, test.link)
		}
	}
}

func TestOwnDatagramsAreNotSteered(t *testing.T) {
	r := newRig(t)
	r.Set(dataplane.Config{
		Policies: []dataplane.Policy{{Key: key, Lists: []mpte.WeightedList{weighted(1, 100)}}},
		Steering: []dataplane.Steer{{Prefix: netip.MustParsePrefix("0.0.0.0/0"), Policy: key}},
	})
	for from, drop := range map[string]string{"127.0.0.1": "own datagram steered", "198.18.0.1": ""} {
		packet := ipv4("127.0.0.1", 0)
		copy(packet[12:], netip.MustParseAddr(from).AsSlice())
		r.Send(packet)
		if got := r.next(); got.drop != drop {
			t.Errorf("a packet from %s to a link's remote end has the drop cause %q, want %q", from, got.drop, drop)
		}
	}
}

func TestOnlyTheNeighboursWellFormedPacketsPass(t *testing.T) {
	r := newRig(t)
	stranger, _ := listen(t)
	r.write(stranger, labelled(ipv4("198.18.0.1", 0), 100))
	for _, datagram := range [][]byte{{}, {1, 2}, stack(t, "00064_0_40"), stack(t, "00064_0_40 00007_1_40")} {
		r.write(r.upstream, datagram)
	}
	if got := r.offer(labelled(ipv4("198.18.0.1", 0), 102)); got.link != 2 {
		t.Errorf("first out: %x", got)
	}
	if drops := r.Counters().Drops; drops["not from the neighbour"] != 1 || drops["malformed"] != 4 {
		t.Errorf("drops: %v", drops)
	}
}

func TestCountersOutliveAnUpdate(t *testing.T) {
	r := newRig(t)
	install(r.Plane, weighted(1, 100))
	for flow := range 5 {
		r.Send(ipv4("198.18.0.1", flow))
		r.next()
	}
	install(r.Plane, weighted(1, 102), weighted(7, 100))
	want, got := dataplane.Count{Packets: 5, Bytes: 5 * (28 + 8)}, r.Counters()
	if !slices.Equal(got.Policies[key], []dataplane.Count{{}, want}) || got.Links["y1"] != want || got.Links["y2"].Packets != 0 {
		t.Errorf("counters: %+v", got)
	}
}

func TestLabelsOfTheIGPAreTaken(t *testing.T) {
	r := newRig(t)
	r.SetCarrier("y1", false)
	for _, label := range []mpte.Label{3, 100, 16001, 16999, 1 << 20} {
		if !r.Taken(mpte.SID{Label: label}) {
			t.Errorf("label %d is free", label)
		}
	}
}

// sink returns X with one link, to a socket that nobody reads.
func sink(tb testing.TB) *Plane {
	_, address := listen(tb)
	p := newPlane(tb, "X", map[mpte.LinkName]Link{"z": {Local: anyPort, Remote: address}})
	install(p, weighted(1, 102, 20), weighted(2, 16003, 21), weighted(3, 102, 22), weighted(4, 102, 23))
	return p
}

func switchOnce(p *Plane, buffer *frameBuffer, datagram []byte) {
	if f := (frame{buffer: append(buffer[:headroom], datagram...), top: headroom}); f.parse() {
		p.receive(&f, p.ports["in"])
	}
}

func TestForwardingDoesNotAllocate(t *testing.T) {
	p, buffer, packet := sink(t), new(frameBuffer), ipv4("198.18.0.1", 0)
	datagram := labelled(packet, bsid, entropyIndicator, 99)
	if n := testing.AllocsPerRun(200, func() { switchOnce(p, buffer, datagram); p.Send(packet) }); n > 0 {
		t.Errorf("%v allocations for each packet", n)
	}
	if sent := p.Counters().Links["z"].Packets; sent != 2*201 {
		t.Errorf("%d packets were forwarded", sent)
	}
}

func FuzzForwarding(f *testing.F) {
	p, buffer := sink(f), new(frameBuffer)
	install(p, weighted(1, slices.Repeat([]mpte.Label{102}, maxPush)...), weighted(1, 16004))
	f.Add(labelled(ipv4("198.18.0.1", 0), bsid, entropyIndicator, 99))
	f.Add(labelled(ipv6("2001:db8::1"), 16001, 0, entropyIndicator, entropyIndicator, entropyIndicator))
	f.Add(ipv4("198.18.0.1", 0))
	f.Fuzz(func(_ *testing.T, datagram []byte) {
		switchOnce(p, buffer, datagram[:min(len(datagram), maxFrame)])
		p.Send(datagram)
	})
}
