package main

import (
	"context"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	logtest "github.com/sirupsen/logrus/hooks/test"

	"github.com/mpte-sr/gobgp-mpte/internal/bgptest"
	"github.com/mpte-sr/gobgp-mpte/internal/files"
	"github.com/mpte-sr/gobgp-mpte/internal/shareddata"
	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/nlri"
	"github.com/mpte-sr/gobgp-mpte/server"
)

// fed is a controller whose only neighbours are the test's.
type fed struct {
	*server.Controller
	t *testing.T
}

var feedFamilies = []nlri.Family{nlri.LinkState, nlri.SRPolicy4, nlri.SRPolicy6}

// newFed listens on a loopback address, and takes BGP from any other.
func newFed(t *testing.T, listen, overlay string) fed {
	t.Parallel()
	config := server.DefaultControllerConfig()
	config.ASN, config.RouterID, config.Listen = 65000, netip.MustParseAddr("192.0.2.100"), listen
	config.API, config.State = "127.0.0.1:0", server.MemoryState
	config.Rollout.Assume, config.Rollout.Hold = 10*time.Millisecond, 0
	config.Neighbors = []server.Neighbor{{Range: netip.MustParsePrefix("127.0.0.0/8")}, {Range: netip.MustParsePrefix("::1/128")}}
	f := fed{t: t}
	var err error
	config.Overlay, err = files.ParseOverlay("overlay.yaml", []byte(overlay))
	f.must(err)
	log, _ := logtest.NewNullLogger()
	f.Controller, err = server.NewController(config, log)
	f.must(err)
	stopped := make(chan error)
	go func() { stopped <- f.Run(t.Context()) }()
	t.Cleanup(func() { f.must(<-stopped) })
	return f
}

func (f fed) must(err error) {
	f.t.Helper()
	if err != nil {
		f.t.Fatal(err)
	}
}

// feed connects, and sends routes and End-of-RIB.
func (f fed) feed(routes ...nlri.Route) *bgptest.Peer {
	from := "127.0.0.2"
	if f.BGPAddr().Addr().Is6() {
		from = "::1"
	}
	peer := bgptest.Dial(f.t, from, f.BGPAddr(), bgptest.Open{Families: feedFamilies, Graceful: true})
	peer.Advertise(routes...)
	peer.EndOfRIB(feedFamilies...)
	return peer
}

// mpte runs a command line, and returns its exit status and all that it printed.
func (f fed) mpte(ctx context.Context, input, line string) (int, string) {
	var out, log strings.Builder
	root := newRootCommand()
	root.SetArgs(append(strings.Fields(line), "--api", f.APIAddr().String()))
	root.SetIn(strings.NewReader(input))
	root.SetOut(&out)
	root.SetErr(&log)
	return execute(ctx, root), out.String() + log.String()
}

func (f fed) succeed(input, line string) string {
	f.t.Helper()
	ctx, cancel := context.WithTimeout(f.t.Context(), bgptest.Patience)
	defer cancel()
	status, out := f.mpte(ctx, input, line)
	if status != 0 || ctx.Err() != nil {
		f.t.Fatalf("mpte %s exited %d, with %v:\n%s", line, status, ctx.Err(), out)
	}
	return out
}

// await repeats a command until it prints all of want.
func (f fed) await(line string, want ...string) {
	f.t.Helper()
	var out string
	defer func() {
		if f.t.Failed() {
			f.t.Logf("mpte %s:\n%s", line, out)
		}
	}()
	bgptest.Eventually(f.t, fmt.Sprintf("%q", want), func() bool {
		_, out = f.mpte(f.t.Context(), "", line)
		return !slices.ContainsFunc(want, func(text string) bool { return !strings.Contains(out, text) })
	})
}

func (f fed) awaitTopology(what string, holds func(*mpte.Topology) bool) {
	f.t.Helper()
	bgptest.Eventually(f.t, what, func() bool {
		learnt, err := f.Topology(f.t.Context())
		return err == nil && holds(learnt)
	})
}

// routesOf returns a network file as BGP-LS.
func (f fed) routesOf(text string) []nlri.Route {
	network, err := files.ParseNetwork("network.yaml", []byte(text))
	f.must(err)
	return bgptest.Topology(network)
}

// policies returns what a peer has been sent, by headend.
func (f fed) policies(peer *bgptest.Peer) map[string]mpte.CandidatePath {
	paths := map[string]mpte.CandidatePath{}
	for _, r := range peer.State().Routes {
		path, _, err := nlri.DecodePolicy(r, netip.Addr{}, mpte.Originator{})
		f.must(err)
		paths[path.Headend.String()] = path
	}
	return paths
}

const (
	byTimer   = "defaults: {confirm: timer}"
	fedSquare = `
affinities: {red: 0, far: 70}
nodes: [{name: A, router-id: 10.0.0.1}, {name: B, router-id: 10.0.0.2}, {name: C, router-id: 10.0.0.3}, {name: D, router-id: 10.0.0.4}]
links:
  - {from: A, to: B, metric: 10, te-metric: 7, delay: 2ms, bandwidth: 100G, affinities: [red, far], srlgs: [7]}
  - {from: A, to: C, metric: 10}
  - {from: B, to: D, metric: 10}
  - {from: C, to: D, metric: 10}
`
	acrossSquare = "tunnels: [{name: t, color: 50, ingresses: [10.0.0.1], egresses: [10.0.0.4], junctions: all}]"
)

// damaged returns r with each TLV of its attribute removed, zeroed and cut short in turn.
func damaged(r nlri.Route) (variants []nlri.Route) {
	whole, _ := r.Attribute(bgptest.LinkStateAttribute)
	for start := 0; start < len(whole); {
		end := start + 4 + int(binary.BigEndian.Uint16(whole[start+2:]))
		for _, value := range [][]byte{
			slices.Concat(whole[:start], whole[end:]),
			slices.Concat(whole[:start+4], make([]byte, end-start-4), whole[end:]),
			whole[:end-1],
		} {
			variants = append(variants, nlri.Route{Key: r.Key, Attributes: []nlri.Attribute{{Flags: 0x80, Type: bgptest.LinkStateAttribute, Value: value}}})
		}
		start = end
	}
	return append(variants, nlri.Route{Key: r.Key})
}

func TestShowCommandsSurviveAnyMissingTLV(t *testing.T) {
	f := newFed(t, "127.0.0.1:0", byTimer)
	routes := f.routesOf(fedSquare)
	peer := f.feed(routes...)
	f.succeed(acrossSquare, "apply -f - --wait")
	// Node A's own routes and its first link have every TLV that we send.
	ofA := routes[:slices.IndexFunc(routes, func(r nlri.Route) bool { return r.NLRI[1] == 2 })+1]
	if testing.Short() {
		ofA = ofA[len(ofA)-1:]
	}
	round := 0
	for _, whole := range ofA {
		for _, variant := range damaged(whole) {
			// A node that is renamed each time shows when the controller has caught up.
			round++
			marker := &nlri.NodeAdvert{Source: nlri.Source{Protocol: nlri.Static, Node: nlri.NodeDescriptor{IGPID: "mark"}}, Name: fmt.Sprint("round-", round)}
			peer.Advertise(variant, marker.Route())
			f.awaitTopology(marker.Name, func(learnt *mpte.Topology) bool { return learnt.Node(mpte.NodeID(marker.Name)) != nil })
			for _, line := range []string{"get topology", "get topology -o yaml", "get tunnels", "get junctions", "get peers", "describe t"} {
				f.succeed("", line)
			}
			if out := f.succeed("", "get topology -o json"); !json.Valid([]byte(out)) {
				t.Fatalf("not JSON:\n%s", out)
			}
			if _, out := f.mpte(t.Context(), "", "doctor"); !strings.Contains(out, "Checked 1 peer") {
				t.Fatalf("the doctor did not finish:\n%s", out)
			}
		}
		peer.Advertise(whole)
	}
	if peer.State().Closed {
		t.Error("the session was reset")
	}
}

func TestABadAttributeOrMessageLeavesTunnelsAlone(t *testing.T) {
	f := newFed(t, "127.0.0.1:0", byTimer)
	routes := f.routesOf(fedSquare + "  - {from: D, to: B, metric: 99, name: spare}")
	peer := f.feed(routes...)
	f.succeed(acrossSquare, "apply -f - --wait")
	peer.Await(t, "the policies", func(s bgptest.State) bool { return len(s.Routes) == 3 })
	before := fmt.Sprint(f.policies(peer))

	spare := routes[len(routes)-1]
	peer.Advertise(damaged(spare)[2])
	f.await("doctor", "link B-D-2 from D")
	if state := peer.State(); state.Closed || len(state.Withdrawn) > 0 || fmt.Sprint(f.policies(peer)) != before {
		t.Errorf("one bad attribute changed the session or the policies: %+v", state)
	}

	// GoBGP resets the session on an NLRI type that it does not know.
	peer.Advertise(nlri.Route{Key: nlri.Key{Family: nlri.LinkState, NLRI: "\x00\x63\x00\x01\x00"}})
	peer.Await(t, "the reset", func(s bgptest.State) bool { return s.Closed })
	f.await("get events", "Unsupported BGP-LS NLRI")
	peer = f.feed(routes...)
	if peer.AwaitEndOfRIB(t, nlri.SRPolicy4); fmt.Sprint(f.policies(peer)) != before {
		t.Errorf("after the reset the policies are %v, not %s", f.policies(peer), before)
	}
}

func TestAFamilyThatWasNotNegotiatedIsNamed(t *testing.T) {
	f := newFed(t, "127.0.0.1:0", byTimer)
	peer := bgptest.Dial(t, "127.0.0.2", f.BGPAddr(), bgptest.Open{Families: []nlri.Family{nlri.SRPolicy4}})
	f.await("doctor", "peer 127.0.0.2: ls was offered and not negotiated", "no BGP-LS session is up")
	f.await("get peers", "established", "not negotiated")
	peer.Close()

	peer = bgptest.Dial(t, "127.0.0.3", f.BGPAddr(), bgptest.Open{Families: []nlri.Family{nlri.LinkState}, Graceful: true})
	peer.Advertise(f.routesOf(fedSquare)...)
	peer.EndOfRIB(nlri.LinkState)
	f.await("doctor", "peer 127.0.0.3: ipv4-srpolicy was offered and not negotiated", "SAFI 73")
	f.await("get topology", "A-B", "C-D")
}

// packed returns one UPDATE for routes that share the first one's attribute, which precedes MP_REACH_NLRI.
func packed(routes []nlri.Route) []byte {
	long := func(code byte, value []byte) []byte {
		return append(binary.BigEndian.AppendUint16([]byte{0x90, code}, uint16(len(value))), value...)
	}
	reach := []byte{0x40, 0x04, 71, 4, 192, 0, 2, 1, 0}
	for _, r := range routes {
		reach = append(reach, r.NLRI...)
	}
	attributes := slices.Concat([]byte{0x40, 1, 1, 0, 0x40, 2, 0, 0x40, 5, 4, 0, 0, 0, 100}, long(29, routes[0].Attributes[0].Value), long(14, reach))
	msg := binary.BigEndian.AppendUint16([]byte(strings.Repeat("\xff", 16)), uint16(23+len(attributes)))
	return append(binary.BigEndian.AppendUint16(append(msg, 2, 0, 0), uint16(len(attributes))), attributes...)
}

func TestManyLinksInOneUpdateBeforeTheirNodes(t *testing.T) {
	f := newFed(t, "127.0.0.1:0", byTimer)
	const size = 30
	var links, nodes []nlri.Route
	router := func(i int) nlri.Source {
		return nlri.Source{Protocol: nlri.ISISLevel2, Node: nlri.NodeDescriptor{IGPID: nlri.IGPID([]byte{0, 0, 0, 0, 0, byte(i % size)})}}
	}
	for i := range size {
		nodes = append(nodes, (&nlri.NodeAdvert{Source: router(i)}).Route()) // with no name, router ID or SID
		for _, to := range []int{i + 1, i + size - 1} {
			links = append(links, (&nlri.LinkAdvert{Source: router(i), Neighbor: router(to).Node, Metric: 7, HasMetric: true}).Route())
		}
	}
	peer := f.feed()
	peer.Send(packed(links))
	f.await("get topology", "0000.0000.001d", "no node route")
	peer.Advertise(nodes...)
	f.awaitTopology("every link", func(learnt *mpte.Topology) bool {
		return len(learnt.Links()) == 2*size && !slices.ContainsFunc(learnt.Links(), func(l *mpte.Link) bool { return l.Metric != 7 || !learnt.Usable(l) })
	})
}

// Each router is known to BGP by an identifier that is not its TE router ID, which is IPv6 alone at D.
func TestIPv6AndIdentifiersThatDiffer(t *testing.T) {
	const nodes = `nodes:
  - {name: A, router-id: 10.0.0.1, bgp-id: 10.9.0.1}
  - {name: B, router-id: "2001:db8::2", bgp-id: 10.9.0.2}
  - {name: C, router-id: 10.0.0.3, bgp-id: 10.9.0.3}
  - {name: D, router-id: "2001:db8::4", bgp-id: 10.9.0.4}
`
	f := newFed(t, "[::1]:0", "{}")
	peer := f.feed(f.routesOf(nodes + "links: [{from: A, to: B}, {from: B, to: C}, {from: C, to: D}]")...)
	f.succeed(`tunnels: [{name: t, color: 50, ingresses: [A], egresses: ["2001:db8::4"], junctions: all}]`, "apply -f -")
	for _, turn := range []struct {
		target string
		names  mpte.ReportKey // each report names its headend in one way only
	}{
		{"10.9.0.3", mpte.ReportKey{RouterID: netip.MustParseAddr("10.0.0.3")}},
		{"10.9.0.2", mpte.ReportKey{RouterID6: netip.MustParseAddr("2001:db8::2")}},
		{"10.9.0.1", mpte.ReportKey{BGPID: netip.MustParseAddr("10.9.0.1")}},
	} {
		bgptest.Eventually(t, "a policy for "+turn.target, func() bool { return f.policies(peer)[turn.target].Color != 0 })
		path := f.policies(peer)[turn.target]
		report := bgptest.Confirmation(path)
		report.ReportKey, report.PathKey = turn.names, path.PathKey
		peer.Advertise(nlri.EncodeReport(report))
	}
	f.await("get tunnels -o json", `"installed": true`)
	if got := f.policies(peer)["10.9.0.1"].Endpoint; got != netip.MustParseAddr("2001:db8::4") {
		t.Errorf("the ingress policy's endpoint is %s", got)
	}
}

// The routers of this feed advertise no SRLB, and the controller has no overlay.
func TestReplayedFeedCarriesATunnelAndCanBeRecorded(t *testing.T) {
	f := newFed(t, "127.0.0.1:0", "{}")
	capture := shareddata.Path(t, "data/captures/feed-ospf-sr-multiarea.hex")
	ctx, stop := context.WithCancel(t.Context())
	replayed := make(chan string)
	go func() {
		status, out := f.mpte(ctx, "", fmt.Sprint("replay --local-address 127.0.0.2 ", capture, " ", f.BGPAddr()))
		replayed <- fmt.Sprint(status, " ", out)
	}()
	defer func() {
		if stop(); !strings.HasPrefix(<-replayed, "0 sent 52 updates") {
			t.Error("the replay failed")
		}
	}()
	f.await("get topology", "192.168.0.101", "800000-804095")
	f.await("doctor", "nodes 192.168.0.1, 192.168.0.101, ", "no SRLB", "bsids: by-node")

	const tunnel = "tunnels: [{name: t, color: 50, ingresses: [192.168.0.3], egresses: [192.168.0.2], slack: 1, segments: adjacency%s}]"
	if status, out := f.mpte(ctx, fmt.Sprintf(tunnel, ", junctions: [192.168.0.4]"), "apply -f -"); status == 0 || !strings.Contains(out, "bsids") {
		t.Errorf("a junction with no BSID range: exit %d, %s", status, out)
	}
	f.succeed(fmt.Sprintf(tunnel, ""), "apply -f -")
	recording := filepath.Join(t.TempDir(), "feed.mrt")
	f.succeed("", fmt.Sprint("record --local-address 127.0.0.3 --until-end-of-rib ", f.BGPAddr(), " ", recording))
	if info, err := os.Stat(recording); err != nil || info.Size() == 0 {
		t.Errorf("nothing was recorded: %v", err)
	}
	watcher := bgptest.Dial(t, "127.0.0.4", f.BGPAddr(), bgptest.Open{Families: []nlri.Family{nlri.SRPolicy4}})
	watcher.Await(t, "the policy", func(s bgptest.State) bool { return len(s.Routes) == 1 })
	var lists []string
	for _, list := range f.policies(watcher)["192.168.0.3"].Lists {
		lists = append(lists, fmt.Sprint(list.SIDs))
	}
	// Through .1 and through .4, at least: the Adj-SIDs are those of the capture.
	if !slices.Contains(lists, "[24000 24004]") || !slices.Contains(lists, "[24002 24002]") {
		t.Errorf("the lists are %v", lists)
	}
}
