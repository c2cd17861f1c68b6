package system

import (
	"math/rand/v2"
	"net/netip"
	"os"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/mpte-sr/gobgp-mpte/internal/convert"
	"github.com/mpte-sr/gobgp-mpte/internal/files"
	"github.com/mpte-sr/gobgp-mpte/internal/must"
	"github.com/mpte-sr/gobgp-mpte/mpte"
	pb "github.com/mpte-sr/gobgp-mpte/proto/mpte/v1"
	"github.com/mpte-sr/gobgp-mpte/server"
	"github.com/mpte-sr/gobgp-mpte/testbed/lab"
)

// The reflector is killed with the controller in one round of so many.
const reflectorEvery = 7

func TestKillsLoseNoPacketAndNoIntent(t *testing.T) {
	t.Parallel()
	topology := network(t, "appendix-c.network.yaml")
	shapes := [2]mpte.Tunnel{tunnels(t, "appendix-c.before.yaml")[0], tunnels(t, "appendix-c.after.yaml")[0]}
	name := shapes[0].Name

	reflector, address := startReflector(t, "192.0.2.200")
	c := newController(t)
	c.write("overlay.yaml", "%s", files.OverlayOf(topology).Format())
	c.write("config.yaml", "asn: %d\nrouter-id: 192.0.2.100\nneighbors: [{address: %s, port: %d, local-address: %s}]\n"+
		"api: %s\nnetwork: overlay.yaml\nrollout: {hold: 500ms}\n", lab.ASN, address.Addr(), address.Port(), peerAddress, c.api)
	c.start()
	agents := startAgents(t, topology, address)
	c.awaitLinks(len(topology.Links()))
	_, err := c.apply(true, shapes[0])
	must.Do(t, err)

	stop := sendTraffic(t, agents, topology, shapes[0])
	random := rand.New(rand.NewPCG(4, 2))
	for round := 1; round <= kills; round++ {
		intent := shapes[round%2]
		_, err := c.apply(false, intent)
		must.Do(t, err)
		c.awaitEvents(random.IntN(eventsPerChange))
		c.stop(os.Kill)
		if round%reflectorEvery == 2 {
			reflector.stop(os.Kill)
			reflector.start()
		}
		c.start()
		if got := c.tunnel(name).GetTunnel(); !proto.Equal(got, convert.Tunnel(intent)) {
			t.Fatalf("round %d: the acknowledged intent became %v", round, got)
		}
		c.awaitLinks(len(topology.Links()))
		if round%reflectorEvery == 3 {
			reflector.stop(os.Kill) // while the rollout resumes
			reflector.start()
		}
		if status := c.awaitRest(name); status.GetVersion() != uint32(round) {
			t.Fatalf("round %d ended at version %d", round, status.GetVersion())
		}
	}
	stop()
	c.expect(0, "delete z-to-w --wait")
	eventually(t, "the agents to hold nothing", func() bool {
		routes, policies := agents.Held()
		return routes+policies == 0
	})
}

func startReflector(t testing.TB, routerID string) (*process, netip.AddrPort) {
	reflector, address := newProcess(t, "reflector"), freeAddress(t)
	reflector.write("config.yaml", "asn: %d\nrouter-id: %s\nlisten: %s\nneighbors: [{range: 127.0.0.0/8, reports: true}]\n", lab.ASN, routerID, address)
	reflector.start()
	return reflector, address
}

// startAgents turns probing off, as a loaded machine would fail links that the test did not.
func startAgents(t testing.TB, topology *mpte.Topology, reflectors ...netip.AddrPort) *lab.Lab {
	agents, err := lab.Start(bounded(t), lab.Options{
		Network: topology, Reflectors: reflectors, TuneAgent: func(c *server.AgentConfig) { c.SBFD.Mode = "off" },
	})
	must.Do(t, err)
	t.Cleanup(agents.Close)
	return agents
}

// sendTraffic loads the tunnel of appendix C until stop, which fails if a packet was lost.
func sendTraffic(t testing.TB, agents *lab.Lab, topology *mpte.Topology, tunnel mpte.Tunnel) (stop func()) {
	end := agents.Begin(t.Context(), lab.Stream{
		Sources:  []lab.Source{{Node: "Z", Color: tunnel.Color, Endpoint: topology.Node("W").RouterID, Share: 1}},
		Egresses: []mpte.NodeID{"W"}, Rate: 2000, Flows: 500,
	})
	return func() {
		t.Helper()
		result := end()
		t.Logf("in %.0f s: %d packets sent, %d received", result.Seconds, result.Sent, result.Received)
		if result.Sent == 0 || result.Received != result.Sent || result.Duplicates > 0 {
			t.Errorf("packets were lost or repeated: %+v", result)
		}
	}
}

// eventsPerChange is about how many events lead from an apply to the removal of the old version.
const eventsPerChange = 16

// awaitEvents returns once so many events have followed the last apply, or the rollout is over.
func (c *controller) awaitEvents(count int) {
	for deadline := time.Now().Add(patience); time.Now().Before(deadline); {
		resp, err := c.ListEvents(bounded(c.t), &pb.ListEventsRequest{Tunnel: "z-to-w"})
		must.Do(c.t, err)
		since := 0
		for _, e := range resp.GetEvents() {
			if since++; e.GetKind() == "applied" {
				since = 0
			}
		}
		if since >= count || len(c.tunnel("z-to-w").GetWaiting()) == 0 {
			return
		}
	}
	c.t.Fatal("the rollout is stuck")
}
