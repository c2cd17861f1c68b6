package server

import (
	"context"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/sirupsen/logrus/hooks/test"

	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/server/internal/agent"
	"github.com/mpte-sr/gobgp-mpte/server/internal/dataplane"
)

const agentNetwork = `
nodes:
  - {name: A, router-id: 192.0.2.1, sid: 1}
  - {name: B, router-id: 192.0.2.2, sid: 2}
  - {name: C, router-id: 192.0.2.3, sid: 3}
links: [{from: A, to: B}, {from: B, to: C}]
`

func loadAgentFile(t *testing.T, text string) (AgentConfig, error) {
	t.Helper()
	dir := t.TempDir()
	for name, text := range map[string]string{"network.yaml": agentNetwork, "agent.yaml": "asn: 65000\n" + text} {
		if err := os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	return LoadAgentConfig(filepath.Join(dir, "agent.yaml"))
}

func TestAgentFileFaults(t *testing.T) {
	const a, ends = "router-id: 192.0.2.1\nnetwork: network.yaml\n", "{local: '127.0.0.1:1', remote: '127.0.0.1:2'}"
	for text, want := range map[string]string{
		"router-id: 192.0.2.1":                        "name the network file",
		"router-id: 192.0.2.9\nnetwork: network.yaml": `agent.yaml:2: router-id: not in the network file`,
		a + "node: B":                                 "addressed to 192.0.2.2, not 192.0.2.1",
		a:                                             `link "A-B" of node "A" is missing`,
		a + "udp: {links: {B-C: " + ends + "}}":       `node "A" has no link "B-C"`,
		a + "sbfd: {mode: fast}":                      `mode "fast" is not one of`,
		a + "sbfd: {interval: 1ms}":                   "interval must be from 10ms to 1s",
		a + "sbfd: {multiplier: 1}":                   "multiplier must be at least 2",
		a + "udp: {color-entropy: {50: spray}}":       `"spray" is not a kind of entropy`,
		"gobgp-api: {listen: '127.0.0.1:1'}\n" + a:    "only a controller serves GoBGP's API",
		a + "dynamic-bsids: 3-20":                     `agent.yaml:4: dynamic-bsids: "3-20" is not a label range`,
	} {
		if _, err := loadAgentFile(t, text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s\ngot %v, want %q", text, err, want)
		}
	}
}

// loneAgent is node A, with no neighbour and no log.
func loneAgent(t *testing.T) *Agent {
	t.Helper()
	config, err := loadAgentFile(t, `
router-id: 192.0.2.1
network: network.yaml
sbfd: {mode: "off"}
udp: {links: {A-B: {local: '127.0.0.1:0', remote: '127.0.0.1:0'}}}`)
	if err != nil {
		t.Fatal(err)
	}
	a, err := NewAgent(config, nil)
	if err != nil {
		t.Fatal(err)
	}
	return a
}

func TestAgentNeedsNoLog(t *testing.T) {
	a := loneAgent(t)
	a.LabNode().SetCarrier("A-B", false)
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	_ = a.Run(ctx)
}

// watchedHost says when it has stopped, and calls onSet in each change of its data plane.
type watchedHost struct {
	agentHost
	dataplane.DataPlane
	onSet   func()
	stopped chan struct{}
}

func (h watchedHost) run(ctx context.Context) error {
	defer close(h.stopped)
	return h.agentHost.run(ctx)
}

func (h watchedHost) Set(want dataplane.Config) []dataplane.State {
	h.onSet()
	return h.DataPlane.Set(want)
}

func TestDataPlaneOutlastsTheLastChange(t *testing.T) {
	a := loneAgent(t)
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	host := watchedHost{agentHost: a.host, DataPlane: a.host.plane(), stopped: make(chan struct{})}
	host.onSet = func() {
		cancel()
		select {
		case <-host.stopped:
			t.Error("the data plane was closed during a change")
		case <-time.After(100 * time.Millisecond):
		}
	}
	a.host, a.core = host, agent.New(agent.Config{Self: a.self, Speaker: a.bgp, Plane: host, Log: a.log})
	if err := a.Run(ctx); err != nil {
		t.Error(err)
	}
}

func TestUDPAgentsLearnOfDistantFailuresFromBGP(t *testing.T) {
	t.Parallel()
	log, _ := test.NewNullLogger()
	ctx, cancel := context.WithTimeout(t.Context(), 2*time.Minute)
	var running sync.WaitGroup
	defer running.Wait()
	defer cancel()
	reflector, err := NewReflector(ReflectorConfig{BGPConfig: BGPConfig{
		ASN: 65000, RouterID: netip.MustParseAddr("192.0.2.100"), Listen: "127.0.0.1:0",
		Neighbors: []Neighbor{{Range: netip.MustParsePrefix("127.0.0.0/8")}},
	}}, log)
	if err != nil {
		t.Fatal(err)
	}
	running.Go(func() { _ = reflector.Run(ctx) })
	var agents []*Agent
	for i, links := range []string{"{A-B: ENDS}", "{A-B: ENDS, B-C: ENDS}"} {
		config, err := loadAgentFile(t, fmt.Sprintf(`
router-id: 192.0.2.%[1]d
network: network.yaml
neighbors: [{address: 127.0.0.1, port: %d, local-address: 127.0.1.%[1]d}]
udp: {links: %[3]s}`, i+1, reflector.BGPAddr().Port(), strings.ReplaceAll(links, "ENDS", "{local: '127.0.0.1:0', remote: '127.0.0.1:0'}")))
		if err != nil {
			t.Fatal(err)
		}
		a, err := NewAgent(config, log)
		if err != nil {
			t.Fatal(err)
		}
		running.Go(func() { _ = a.Run(ctx) })
		agents = append(agents, a)
	}
	for _, up := range []bool{false, true, false} {
		agents[1].LabNode().SetCarrier("B-C", up)
		for agents[0].host.plane().Resolves(mpte.SID{Label: 16003}) != up {
			if ctx.Err() != nil {
				t.Fatalf("A never learnt that B-C is up=%t", up)
			}
			time.Sleep(2 * time.Millisecond)
		}
	}
}
