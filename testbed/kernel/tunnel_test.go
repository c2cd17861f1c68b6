//go:build linux && kernel

package kernel

import (
	"encoding/json"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/mpte-sr/gobgp-mpte/internal/agentstatus"
	"github.com/mpte-sr/gobgp-mpte/internal/must"
	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/testbed/clab/clabtest"
)

const network = `
nodes: [{name: A}, {name: B}, {name: C}, {name: D}, {name: E}]
links: [{from: A, to: B}, {from: A, to: C}, {from: B, to: C}, {from: B, to: D}, {from: C, to: D}, {from: C, to: E}, {from: D, to: E}]
`

// In the first DAG, C is a junction behind the junction B, with the same weights:
// the case that polarises. The second reverses the link between them, so that
// any mix of the two would loop.
var (
	firstDAG  = clabtest.Split{"A": {"B": 3, "C": 1}, "B": {"C": 1, "D": 1}, "C": {"D": 1, "E": 1}, "D": {"E": 1}}
	secondDAG = clabtest.Split{"A": {"B": 1, "C": 3}, "C": {"B": 3, "E": 1}, "B": {"D": 1}, "D": {"E": 1}}
)

// With so many, 3 points at the least busy junction are 5 standard deviations.
const flows = 12_000

type tunnel struct {
	plane  mpte.DataPlane
	color  mpte.Color
	egress mpte.NodeID
}

func (t tunnel) name() string { return t.plane.String() }

func (t tunnel) entry(dag clabtest.Split) string {
	weights, _ := json.Marshal(dag)
	return fmt.Sprintf("  - {name: %s, dataplane: %[1]s, color: %d, ingresses: [A], egresses: [%s], dag: %s}\n", t.plane, t.color, t.egress, weights)
}

// tunnelLab is one data plane's turn on a lab. Each step starts where the last ended.
type tunnelLab struct {
	*lab
	tunnel
	*clabtest.Path
	peer *peer
}

func (l *lab) apply(t *testing.T, entry string) {
	t.Helper()
	l.must(t, "tunnels:\n"+entry, "apply", "--wait", "-f", "-")
}

func TestTunnels(t *testing.T) {
	mpls, srv6 := tunnel{mpte.MPLS, 50, "E"}, tunnel{mpte.SRv6, 60, "E"}
	l := newLab(t, network, "tunnels:\n"+mpls.entry(firstDAG)+srv6.entry(firstDAG))
	l.startAll()
	for _, r := range l.Routers {
		l.awaitStatus(t, r.Node.Name, func(agentstatus.Status) bool { return true })
	}
	l.wire()
	l.awaitTopology(t, 7)
	path, peer := clabtest.NewPath(t, l.Lab, l.spaces, "A", "E"), dial(t, l)
	for _, tunnel := range []tunnel{mpls, srv6} {
		turn := tunnelLab{l, tunnel, path, peer}
		for _, step := range []struct {
			name string
			run  func(*testing.T)
		}{
			{"split", turn.split},
			{"trace", turn.trace},
			{"colour steering", turn.colourSteering},
			{"kill -9", turn.killAgents},
			{"make before break", turn.makeBeforeBreak},
			{"clean after delete", turn.cleanAfterDelete},
			{"candidate paths", turn.candidatePaths},
			{"backup", turn.backup},
			{"local repair", turn.localRepair},
		} {
			if !t.Run(tunnel.name()+"/"+step.name, step.run) {
				t.Log(l.mpte("", "describe", tunnel.name()))
				t.Fatalf("A holds:\n%s\nB holds:\n%s", l.policyRoutes("A"), l.policyRoutes("B"))
			}
		}
	}
}

func (l tunnelLab) service() [2]netip.Prefix { return l.Services[mpte.TunnelName(l.name())] }

func (l tunnelLab) split(t *testing.T) {
	if received, _ := l.Send(t, l.service(), 20); received > 0 {
		t.Fatalf("%d packets arrived with no tunnel", received)
	}
	l.apply(t, l.entry(firstDAG))
	l.WantSplit(t, l.service(), flows, firstDAG)
	// A junction's policy is installed, and yet nothing is steered into it.
	l.awaitStatus(t, "B", func(s agentstatus.Status) bool {
		return len(s.Policies) == 1 && s.Policies[0].Installed && s.Policies[0].Steered == 0
	})
	l.awaitStatus(t, "A", func(s agentstatus.Status) bool {
		return len(s.Policies) == 1 && s.Policies[0].Steered == len(s.Policies[0].Prefixes) && slices.Contains(s.Policies[0].Prefixes, l.service()[0])
	})
}

func (l tunnelLab) trace(t *testing.T) {
	out := l.must(t, "", "trace", l.name(), "--timeout", "10s")
	if t.Log(out); strings.Contains(out, "*") {
		t.Error("a node on the way did not answer")
	}
}

// killAgents lets probes to B fail if it is slow to return, so that the controller may route around it and back.
func (l tunnelLab) killAgents(t *testing.T) {
	nodes := []mpte.NodeID{"A", "B"}
	l.WantNoLoss(t, l.service(), func() {
		for _, node := range nodes {
			kill(l.processes[&l.Router(node).Container])
			if l.policyRoutes(node) == "" {
				t.Errorf("%s lost its routes with its agent", node)
			}
			l.start(&l.Router(node).Container)
		}
		for _, node := range nodes {
			l.awaitStatus(t, node, func(s agentstatus.Status) bool {
				up := func(l agentstatus.List) bool { return l.State == "up" && l.Probe == "up" }
				return len(s.Policies) == 1 && len(s.Policies[0].Lists) == 2 && up(s.Policies[0].Lists[0]) && up(s.Policies[0].Lists[1])
			})
		}
	})
	l.AwaitHops(t, l.service(), firstDAG)
}

// junctionColor returns the colour of the junction at C, once there is only one.
func (l tunnelLab) junctionColor(t *testing.T) (color mpte.Color) {
	l.awaitStatus(t, "C", func(s agentstatus.Status) bool {
		if len(s.Policies) == 1 {
			color = s.Policies[0].Color
		}
		return len(s.Policies) == 1
	})
	return color
}

// secondEntry makes B a junction of both DAGs, or the change could go in place.
func (l tunnelLab) secondEntry() string {
	return strings.Replace(l.entry(secondDAG), "dag:", "junctions: [B, C], dag:", 1)
}

func (l tunnelLab) makeBeforeBreak(t *testing.T) {
	old := l.junctionColor(t)
	l.WantNoLoss(t, l.service(), func() {
		l.apply(t, l.secondEntry())
		if l.junctionColor(t) == old {
			t.Error("the junction kept its colour, so the change went in place")
		}
	})
	l.WantSplit(t, l.service(), flows, secondDAG)
}

// cleanAfterDelete has B down meanwhile, so that it must sweep what it finds when it returns.
func (l tunnelLab) cleanAfterDelete(t *testing.T) {
	b := &l.Router("B").Container
	// Unlike one that is killed, an agent that is told to stop warns those that probe it, and they keep using its node.
	must.Do(t, l.processes[b].Process.Signal(syscall.SIGTERM))
	must.Do(t, l.processes[b].Wait())
	l.awaitStatus(t, "A", func(s agentstatus.Status) bool {
		return slices.ContainsFunc(s.Sessions, func(s agentstatus.Session) bool { return s.To == "B" && s.State == "unmonitored" })
	})
	l.AwaitHops(t, l.service(), secondDAG)
	l.must(t, "", "delete", l.name())
	l.awaitStatus(t, "C", func(s agentstatus.Status) bool { return len(s.Policies) == 0 })
	if l.policyRoutes("B") == "" {
		t.Error("B lost its routes with its agent")
	}
	l.start(b)
	l.awaitClean(t)
}

func (l *lab) awaitClean(t *testing.T) {
	t.Helper()
	for _, r := range l.Routers {
		l.awaitStatus(t, r.Node.Name, func(s agentstatus.Status) bool { return len(s.Policies) == 0 })
		if left := l.policyRoutes(r.Node.Name); left != "" {
			t.Errorf("%s still holds:\n%s", r.Name, left)
		}
	}
}
