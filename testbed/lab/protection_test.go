package lab_test

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/mpte-sr/gobgp-mpte/internal/agentstatus"
	"github.com/mpte-sr/gobgp-mpte/internal/must"
	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/mpte/rollout"
	pb "github.com/mpte-sr/gobgp-mpte/proto/mpte/v1"
	"github.com/mpte-sr/gobgp-mpte/proto/mpte/v1/mptev1connect"
	"github.com/mpte-sr/gobgp-mpte/server"
	"github.com/mpte-sr/gobgp-mpte/testbed/lab"
)

// In deep, only the ingress has a way around the link behind the third junction.
const (
	deepNetwork = `
nodes: [{name: S}, {name: J1}, {name: J2}, {name: J3}, {name: K}, {name: L}, {name: T}]
links: [{from: S, to: J1}, {from: J1, to: J2}, {from: J2, to: J3}, {from: J3, to: T},
        {from: S, to: K}, {from: K, to: T}, {from: S, to: L}, {from: L, to: T}]`
	deepTunnel = `
tunnels:
  - {name: deep, color: 1, ingresses: [S], egresses: [T], junctions: all,
     dag: {S: {J1: 1, K: 1, L: 1}, J1: {J2: 1}, J2: {J3: 1}, J3: {T: 1}, K: {T: 1}, L: {T: 1}}}`
	deepLink mpte.LinkName = "J3-T"
)

// startDeep returns a lab whose controller has stopped.
func startDeep(t testing.TB) (*bench, lab.Stream) {
	b := start(t, lab.Options{Network: parseNetwork(t, deepNetwork)})
	b.apply(parseTunnels(t, deepTunnel)...)
	s := b.stream("deep", 2000, 0)
	b.StopController()
	return b, s
}

// failed names the nodes that have a list out of use.
func (b *bench) failed() (nodes []string) {
	for _, n := range b.network.Nodes() {
		if slices.ContainsFunc(b.NodeStatus(n.Name).Policies, func(p agentstatus.Policy) bool {
			return slices.ContainsFunc(p.Lists, func(l agentstatus.List) bool { return l.State == "down" || l.State == "unresolved" })
		}) {
			nodes = append(nodes, string(n.Name))
		}
	}
	slices.Sort(nodes)
	return nodes
}

func (b *bench) awaitFailed(nodes ...string) {
	b.t.Helper()
	b.until("failed lists at just "+strings.Join(nodes, ", "), func() bool { return slices.Equal(b.failed(), nodes) })
}

// firstHops returns the node that S sends each of some flows to.
func (b *bench) firstHops(s lab.Stream) (hops []mpte.NodeID) {
	before := &lab.Result{}
	for s.Rate, s.Packets = 100_000, 1; s.Packets <= 60; s.Packets++ {
		r := b.Send(b.ctx, s)
		for _, next := range []mpte.NodeID{"J1", "K", "L"} {
			if r.Between("S", next) > before.Between("S", next) {
				hops = append(hops, next)
			}
		}
		if before = r; r.Lost > 0 || len(hops) != s.Packets {
			b.t.Fatalf("flows go to %v, and then: %+v", hops, r)
		}
	}
	return hops
}

func TestASilentFailureClimbsWithNoController(t *testing.T) {
	t.Parallel()
	b, s := startDeep(t)
	before := b.firstHops(s)
	stop := b.Begin(b.ctx, s)
	must.Do(t, b.SetLink(deepLink, lab.LinkBlackhole))
	b.awaitFailed("J1", "J2", "J3", "S")
	if r := stop(); slices.ContainsFunc(r.Drops, func(d lab.Drop) bool { return d.Link != deepLink }) {
		t.Errorf("packets were lost elsewhere: %+v", r.Drops)
	}
	for flow, hop := range b.firstHops(s) {
		if hop == "J1" || before[flow] != "J1" && hop != before[flow] {
			t.Errorf("flow %d went to %s, and now goes to %s", flow, before[flow], hop)
		}
	}

	stop = b.Begin(b.ctx, s)
	must.Do(t, b.SetLink(deepLink, lab.LinkUp))
	b.awaitFailed()
	if r, after := stop(), b.firstHops(s); r.Lost > 0 || !slices.Equal(after, before) || !slices.Contains(after, "J1") {
		t.Errorf("after it healed, %d were lost and flows go to %v, not %v", r.Lost, after, before)
	}
}

func TestCarrierLossClimbsToo(t *testing.T) {
	t.Parallel()
	b, s := startDeep(t)
	must.Do(t, b.SetLink(deepLink, lab.LinkDown))
	b.awaitFailed("J1", "J2", "J3", "S")
	b.firstHops(s)
}

// The IGP's way back from T to S is the direct link, which the tunnel does not use.
func TestAFaultOnTheWayBackIsNotBlamedOnAList(t *testing.T) {
	t.Parallel()
	b := start(t, lab.Options{Network: parseNetwork(t, "{nodes: [{name: S}, {name: K}, {name: T}], links: [{from: S, to: K}, {from: K, to: T}, {from: S, to: T}]}")})
	must.Do(t, b.SetLink("S-T", lab.LinkBlackhole))
	b.apply(parseTunnels(t, "tunnels: [{name: round, color: 1, ingresses: [S], egresses: [T], dag: {S: {K: 1}, K: {T: 1}}}]")...)
	b.until("20 answers", func() bool { return b.NodeStatus("S").Sessions[0].Received >= 20 })
	if s := b.NodeStatus("S").Sessions; len(s) != 1 || s[0].To != "T" || s[0].Failures > 0 {
		t.Errorf("sessions: %+v", s)
	}
}

func TestNodesThatDoNotAnswerKeepTheirTraffic(t *testing.T) {
	t.Parallel()
	b := start(t, lab.Options{Network: appendixA(t), TuneAgent: func(c *server.AgentConfig) {
		if c.SBFD.AllAnswer = false; c.Node == "C" || c.Node == "H" {
			c.SBFD.Mode = "off"
		}
	}})
	b.apply(asDrawn(t))
	b.until("A probe C for longer than a detection time", func() bool {
		return slices.ContainsFunc(b.NodeStatus("A").Sessions, func(s agentstatus.Session) bool { return s.To == "D" && s.Received > 20 })
	})
	if b.asPlanned("as-drawn"); len(b.failed()) > 0 {
		t.Errorf("lists have failed at %v", b.failed())
	}
}

func TestTheControllerRoutesAroundABlackHoleAndReturns(t *testing.T) {
	t.Parallel()
	for _, link := range []mpte.LinkName{"F-H", "A-C"} {
		t.Run(string(link), func(t *testing.T) {
			t.Parallel()
			b := start(t, lab.Options{Network: appendixA(t)})
			b.apply(parseTunnels(t, wide)...)
			must.Do(t, b.SetLink(link, lab.LinkBlackhole))
			status := b.await("wide", func(s rollout.Status) bool { return !lab.Uses(s, mpte.Element{Link: link}) })
			if status.State != rollout.StateDegraded || !strings.Contains(fmt.Sprint(status.Waiting), string(link)) {
				t.Errorf("the tunnel is %s, and awaits %q", status.State, status.Waiting)
			}
			b.asPlanned("wide")
			b.lossless("wide", func() {
				must.Do(t, b.SetLink(link, lab.LinkUp))
				b.await("wide", func(s rollout.Status) bool {
					return lab.Uses(s, mpte.Element{Link: link}) && s.State == rollout.StateUp
				})
			})
			if r := b.asPlanned("wide"); !slices.ContainsFunc(r.Links, func(l lab.LinkCount) bool { return l.Name == link && l.Packets > 0 }) {
				t.Errorf("no packet crosses %s now that it is back", link)
			}
			b.removeAll("wide")
		})
	}
}

func TestAChangeOntoABlackHoleLosesNothing(t *testing.T) {
	t.Parallel()
	const square = `
nodes: [{name: S}, {name: J}, {name: K}, {name: L}, {name: T}]
links: [{from: S, to: J}, {from: J, to: K}, {from: K, to: T}, {from: J, to: L, metric: 20}, {from: L, to: T}]`
	for name, junctions := range map[string]string{"at the ingress": "minimal", "at a junction": "[J]"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			b := start(t, lab.Options{Network: parseNetwork(t, square)})
			b.apply(parseTunnels(t, "tunnels: [{name: t, color: 1, ingresses: [S], egresses: [T], junctions: "+junctions+"}]")...)
			must.Do(t, b.SetLink("J-L", lab.LinkBlackhole))
			api := mptev1connect.NewControllerServiceClient(b.client().HTTP, b.client().BaseURL)
			b.lossless("t", func() {
				_, err := api.Drain(b.ctx, &pb.DrainRequest{Name: "K"})
				must.Do(t, err)
				b.await("t", func(s rollout.Status) bool {
					return s.State == rollout.StateDegraded && strings.Contains(fmt.Sprint(s.Waiting), "J-L") && !lab.Uses(s, mpte.Element{Link: "J-L"})
				})
			})
		})
	}
}

func TestProtectRepairsEveryLinkWithNoController(t *testing.T) {
	t.Parallel()
	const ring = `
nodes: [{name: A}, {name: B}, {name: C}, {name: H}, {name: X}, {name: Y}, {name: Z}]
links: [{from: A, to: B}, {from: B, to: C}, {from: C, to: H}, {from: H, to: Z}, {from: Z, to: Y}, {from: Y, to: X}, {from: X, to: A}]`
	for name, network := range map[string]string{"ring": ring, "appendix A": example(t, "appendix-a.network.yaml")} {
		for _, protect := range []string{"link", "node"} {
			t.Run(name+" "+protect, func(t *testing.T) {
				t.Parallel()
				b := start(t, lab.Options{Network: parseNetwork(t, network), TuneAgent: func(c *server.AgentConfig) { c.SBFD.Damping = time.Millisecond }})
				b.apply(parseTunnels(t, "tunnels: [{name: safe, color: 1, ingresses: [A], egresses: [H], protect: "+protect+"}]")...)
				used, s := map[mpte.LinkName]bool{}, b.stream("safe", 100_000, 200)
				for _, l := range b.asPlanned("safe").Links {
					if used[l.Name] = true; l.Planned == 0 {
						t.Errorf("a backup carries traffic before it is needed: %+v", l)
					}
				}
				b.StopController()
				for _, link := range slices.Sorted(maps.Keys(used)) {
					b.repairs(s, link, lab.LinkBlackhole)
					b.repairs(s, link, lab.LinkDown)
				}
			})
		}
	}
}

// repairs breaks a link until s arrives whole. Only a black hole may take packets meanwhile.
func (b *bench) repairs(s lab.Stream, link mpte.LinkName, state lab.LinkState) {
	b.t.Helper()
	must.Do(b.t, b.SetLink(link, state))
	b.until("a repair of "+string(link), func() bool {
		r := b.Send(b.ctx, s)
		if slices.ContainsFunc(r.Drops, func(d lab.Drop) bool { return d.Link != link || state == lab.LinkDown }) {
			b.t.Fatalf("with %s %s: %+v", link, state, r.Drops)
		}
		return r.Lost == 0
	})
	must.Do(b.t, b.SetLink(link, lab.LinkUp))
	b.awaitFailed()
}

func TestEntropyPerPacketSpreadsOneFlow(t *testing.T) {
	t.Parallel()
	b := start(t, lab.Options{Network: appendixA(t), TuneAgent: func(c *server.AgentConfig) {
		c.UDP.ColorEntropy = map[mpte.Color]string{2: "packet"}
	}})
	for _, color := range []mpte.Color{1, 2} {
		tunnel := asDrawn(t)
		tunnel.Name, tunnel.Color = mpte.TunnelName(fmt.Sprint("color-", color)), color
		b.apply(tunnel)
		s := b.stream(tunnel.Name, 100_000, 10_000)
		s.Flows = 1
		r := b.Send(b.ctx, s)
		whole := !slices.ContainsFunc(r.Links, func(l lab.LinkCount) bool { return l.Packets%r.Sent != 0 })
		if r.Lost > 0 || color == 1 && !whole || color == 2 && r.Deviation() > 0.03 {
			t.Errorf("colour %d: %+v", color, r)
		}
	}
}
