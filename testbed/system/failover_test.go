//go:build soak

package system

import (
	"bytes"
	"flag"
	"fmt"
	"math/rand/v2"
	"net"
	"os"
	"reflect"
	"slices"
	"strings"
	"syscall"
	"testing"

	"connectrpc.com/connect"

	"github.com/mpte-sr/gobgp-mpte/internal/bgptest"
	"github.com/mpte-sr/gobgp-mpte/internal/etcdtest"
	"github.com/mpte-sr/gobgp-mpte/internal/guard/guardtest"
	"github.com/mpte-sr/gobgp-mpte/internal/must"
	"github.com/mpte-sr/gobgp-mpte/nlri"
	pb "github.com/mpte-sr/gobgp-mpte/proto/mpte/v1"
)

var failovers = flag.Int("failovers", 4, "how many times the leader is killed")

// quick has a hold time that is low enough to see tombstones go.
const quick = "rollout: {hold: 500ms}\netcd: {lease: 3s}\nhold-time: 9s\n"

func TestKillingTheLeaderLosesNothing(t *testing.T) {
	t.Parallel()
	k := newCluster(t, quick)
	stop := sendTraffic(t, k.agents, k.topology, k.shapes[0])
	random := rand.New(rand.NewPCG(10, 1))
	for round := range *failovers {
		leader, standby := k.awaitPair()
		k.change(k.controllers[round%3%2])
		leader.awaitEvents(random.IntN(eventsPerChange))
		leader.stop(os.Kill)
		standby.await("leader")
		k.awaitRest(standby)
		leader.start()
	}
	leader, standby := k.awaitPair()
	leader.stop(syscall.SIGTERM)
	k.change(standby)
	k.awaitRest(standby)
	stop()

	// The stopped controller's stale routes still offer the tunnel.
	standby.expect(0, "delete z-to-w --wait")
	standby.expect(0, "get peers", leader.id, "absent", "leader")
	k.awaitWire("only tombstones", func(w *witness) bool { return len(w.policies) == 0 && len(w.routes) > 0 })
	leader.start()
	k.awaitWire("the tombstones to go", func(w *witness) bool { return len(w.routes) == 0 })
	eventually(t, "the agents to hold nothing", func() bool {
		routes, policies := k.agents.Held()
		return routes+policies == 0
	})
}

func TestAThirdControllerJoinsAndOutlivesTheOtherTwo(t *testing.T) {
	t.Parallel()
	k := newCluster(t, quick)
	defer sendTraffic(t, k.agents, k.topology, k.shapes[0])()
	k.addController().await("standby")
	for left := slices.Clone(k.controllers); len(left) > 1; {
		var leader *member
		eventually(t, "a leader", func() bool {
			for _, c := range left {
				if leader = c; c.is("leader") {
					return true
				}
			}
			return false
		})
		left = slices.DeleteFunc(left, func(c *member) bool { return c == leader })
		k.change(left[0])
		leader.awaitEvents(3)
		leader.stop(os.Kill)
		k.change(left[len(left)-1])
		k.awaitRest(left[0])
	}
}

func TestPausesPartitionsAndLostQuorumLoseNothing(t *testing.T) {
	t.Parallel()
	k := newCluster(t, "rollout: {hold: 500ms}\netcd: {lease: 3s}")
	defer sendTraffic(t, k.agents, k.topology, k.shapes[0])()
	for _, fault := range []struct{ begin, end func(*member) }{
		{func(c *member) { c.signal(syscall.SIGSTOP) }, func(c *member) { c.signal(syscall.SIGCONT) }},
		{func(c *member) { c.link.Cut() }, func(c *member) { c.link.Mend() }},
	} {
		leader, standby := k.awaitPair()
		k.change(leader)
		leader.awaitEvents(3)
		fault.begin(leader)
		standby.await("leader")
		k.awaitRest(standby)
		k.change(standby)
		k.awaitRest(standby)
		k.change(standby)
		fault.end(leader)
		k.awaitPair()
		k.awaitRest(leader)
	}

	k.etcd[0].Kill()
	k.change(k.controllers[0])
	k.awaitPair()
	k.awaitRest(k.controllers[1])

	k.etcd[1].Kill()
	for _, c := range k.controllers {
		eventually(t, "the loss to show", func() bool { return c.peers().GetStoreFault() != "" })
		if _, err := c.apply(false, k.shapes[(k.changes+1)%2]); connect.CodeOf(err) != connect.CodeUnavailable || !strings.Contains(err.Error(), "no quorum") {
			t.Errorf("a change with no quorum gave %v", err)
		}
		if s := c.tunnel("z-to-w"); s.GetState() != "up" || s.GetVersion() != uint32(k.changes) {
			t.Errorf("with no quorum the tunnel reads as %s at version %d", s.GetState(), s.GetVersion())
		}
		c.expect(0, "backup no-quorum.backup")
		c.expect(1, "doctor", "no quorum")
	}
	// One that restarts now must not open its sessions with nothing to send.
	for _, c := range k.controllers {
		c.stop(os.Kill)
		c.process.start()
	}
	for _, c := range k.controllers {
		eventually(t, "the reason", func() bool {
			_, err := c.ListTunnels(bounded(t), &pb.ListTunnelsRequest{})
			return strings.Contains(fmt.Sprint(err), "no quorum")
		})
	}
	k.etcd[1].Start()
	_, standby := k.awaitPair()
	k.change(standby)
	k.awaitRest(standby)
}

func (c *member) signal(s os.Signal) { must.Do(c.t, c.cmd.Process.Signal(s)) }

// Long-lived graceful restart ranks the dead leader's routes below any that the standby still had.
func TestACutOffStandbyDoesNotOutliveADeadLeader(t *testing.T) {
	t.Parallel()
	k := newCluster(t, quick+"graceful-restart: {restart-time: 2s}")
	defer sendTraffic(t, k.agents, k.topology, k.shapes[0])()
	leader, standby := k.awaitPair()
	standby.link.Cut()
	k.change(leader)
	k.awaitRest(leader)
	eventually(t, "the standby to step aside", func() bool {
		resp, err := standby.ListEvents(bounded(t), &pb.ListEventsRequest{})
		return err == nil && strings.Contains(resp.String(), "withdraws its own")
	})
	// The agents are sent long-lived stale routes, and a witness is not.
	k.awaitWire("the witnesses", func(w *witness) bool { w.mayExpire = true; return true })
	leader.stop(os.Kill)
	k.awaitWire("the routes to be long-lived stale", func(w *witness) bool { return len(w.policies) == 0 })
	standby.link.Mend()
	standby.await("leader")
	k.change(standby)
	k.awaitRest(standby)

	standby.expect(1, "retire "+standby.id+" --config config.yaml", "is running")
	standby.expect(0, "retire "+leader.id+" --config config.yaml")
	eventually(t, "one controller", func() bool { return len(standby.peers().GetControllers()) == 1 })
}

func TestMovingBetweenStoresChangesNoByte(t *testing.T) {
	c, _, shapes := appendixC(t, "{hold: 0s, timeout: 60s}")
	etcd := "etcd://" + etcdtest.Start(t, 1)[0].Address + "/moved"
	for _, shape := range shapes {
		_, err := c.apply(true, shape)
		must.Do(t, err)
	}
	policies := len(c.awaitRest(shapes[0].Name).GetPolicies())
	c.stop(syscall.SIGTERM)
	wire := func(routerID, state string, peerASN uint32) map[nlri.Key]nlri.Route {
		c.write("config.yaml", "asn: 65000\nrouter-id: %s\nlisten: %s\nneighbors: [{address: %s, asn: %d, passive: true}]\napi: %s\nstate: %s\n",
			routerID, c.bgp, peerAddress, peerASN, c.api, state)
		if state != "mpte.db" {
			c.expect(0, "restore moving.backup --config config.yaml", "restored 1 tunnel")
		}
		c.start()
		defer c.expect(0, "backup moving.backup --state "+state)
		defer c.stop(syscall.SIGTERM)
		session := bgptest.Dial(t, peerAddress.String(), c.bgp, bgptest.Open{ASN: peerASN, Families: []nlri.Family{nlri.SRPolicy4}, Graceful: true})
		session.EndOfRIB(nlri.SRPolicy4)
		if n := session.AwaitEndOfRIB(t, nlri.SRPolicy4); n != policies {
			t.Errorf("on %s, %d of %d policies came before End-of-RIB", state, n, policies)
		}
		return session.State().Routes
	}
	before := wire("192.0.2.100", "mpte.db", 65000)
	if after := wire("192.0.2.101", etcd, 65000); !reflect.DeepEqual(before, after) {
		t.Errorf("on etcd the routes are\n%v\nand were\n%v", after, before)
	}
	if after := wire("192.0.2.100", "back.db", 65000); !reflect.DeepEqual(before, after) {
		t.Errorf("back in a file the routes are\n%v\nand were\n%v", after, before)
	}
	for key, route := range wire("192.0.2.100", "mpte.db", 65001) {
		want, _ := before[key].Generation()
		if got, dated := route.Generation(); !dated || got != want {
			t.Errorf("over eBGP a route has generation %d, not %d", got, want)
		}
	}
}

func TestAStandbyForwardsAsItsCaller(t *testing.T) {
	t.Parallel()
	etcd, topology := etcdtest.Start(t, 1)[0], network(t, "appendix-c.network.yaml")
	leader, standby := newController(t), newController(t)
	site := guardtest.New(t, net.IP(leader.api.Addr().AsSlice()), net.IP(standby.api.Addr().AsSlice()))
	for i, c := range []*controller{leader, standby} {
		c.write("config.yaml", `asn: 65000
router-id: 192.0.2.%d
listen: %s
neighbors: [{address: %s, passive: true}]
api: %s
state: etcd://%s
forward: {ca: %s, token-file: controllers.token}
access:
  cert: %s
  key: %s
  users:
    - {name: controller, role: read-write, token-file: controllers.token}
    - {name: operator, role: read-write, token-file: operator.token}
    - {name: viewer, role: read-only, token-file: viewer.token}
`, 100+i, c.bgp, peerAddress, c.api, etcd.Address, site.Stranger.CA, site.Config.Cert, site.Config.Key)
		for _, name := range []string{"controllers", "operator", "viewer"} {
			c.write(name+".token", "the-long-token-of-%s", name)
		}
		c.process.start()
	}
	// Only one has a topology, so the lead comes to it.
	newPeer(t, topology).connect(leader.bgp, topologyUpdates(topology))
	as := func(user string) string { return fmt.Sprintf(" --ca %s --token-file %s.token", site.Stranger.CA, user) }
	apply := "apply --wait -f " + example(t, "appendix-c.before.yaml")
	eventually(t, "the standby to show the leader's topology", func() bool {
		_, out := standby.run("get topology -o json" + as("viewer"))
		return bytes.Contains(out, []byte(topology.Node("W").RouterID.String()))
	})
	standby.expect(1, apply+as("viewer"), "viewer via controller is read-only")
	standby.expect(0, apply+as("operator"))
	leader.expect(0, "get events"+as("viewer"), "operator via controller")
}
