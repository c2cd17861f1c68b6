//go:build soak || bench

package system

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"testing"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/proto"

	"github.com/mpte-sr/gobgp-mpte/internal/bgptest"
	"github.com/mpte-sr/gobgp-mpte/internal/convert"
	"github.com/mpte-sr/gobgp-mpte/internal/etcdtest"
	"github.com/mpte-sr/gobgp-mpte/internal/files"
	"github.com/mpte-sr/gobgp-mpte/internal/must"
	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/nlri"
	pb "github.com/mpte-sr/gobgp-mpte/proto/mpte/v1"
	"github.com/mpte-sr/gobgp-mpte/testbed/lab"
)

// cluster is two controllers to begin with, two reflectors and three etcd members, with the
// agents of appendix C and its tunnel installed.
type cluster struct {
	t           testing.TB
	etcd        []*etcdtest.Member
	reflectors  [2]netip.AddrPort
	settings    string
	controllers []*member
	agents      *lab.Lab
	topology    *mpte.Topology
	shapes      [2]mpte.Tunnel
	witnesses   []*witness
	changes     int
}

type member struct {
	*controller
	id   string
	link *etcdtest.Link
}

// newCluster adds settings to each controller's configuration.
func newCluster(t testing.TB, settings string) *cluster {
	k := &cluster{t: t, settings: settings, etcd: etcdtest.Start(t, 3), topology: network(t, "appendix-c.network.yaml")}
	k.shapes = [2]mpte.Tunnel{tunnels(t, "appendix-c.before.yaml")[0], tunnels(t, "appendix-c.after.yaml")[0]}
	_, east := startReflector(t, "192.0.2.200")
	_, west := startReflector(t, "192.0.2.201")
	k.reflectors = [2]netip.AddrPort{east, west}
	k.addController()
	k.addController()
	k.agents = startAgents(t, k.topology, east, west)
	k.witnesses = []*witness{newWitness(t, east), newWitness(t, west)}
	_, standby := k.awaitPair()
	k.controllers[0].awaitLinks(len(k.topology.Links()))
	k.apply(standby, k.shapes[0])
	k.awaitRest(standby)
	return k
}

func (k *cluster) addController() *member {
	i := len(k.controllers)
	c := &member{controller: newController(k.t), id: fmt.Sprint("192.0.2.", 100+i), link: etcdtest.NewLink(k.t, k.etcd)}
	neighbor := func(to netip.AddrPort) string {
		return fmt.Sprintf("{address: %s, port: %d, local-address: 127.0.0.%d}", to.Addr(), to.Port(), 2+i)
	}
	c.write("overlay.yaml", "%s", files.OverlayOf(k.topology).Format())
	c.write("config.yaml", "asn: %d\nrouter-id: %s\nneighbors: [%s, %s]\napi: %s\nnetwork: overlay.yaml\nstate: etcd://%s\n%s\n",
		lab.ASN, c.id, neighbor(k.reflectors[0]), neighbor(k.reflectors[1]), c.api, strings.Join(c.link.Addresses, ","), k.settings)
	c.start()
	k.controllers = append(k.controllers, c)
	return c
}

func (c *member) peers() *pb.ListPeersResponse {
	resp, _ := c.ListPeers(bounded(c.t), &pb.ListPeersRequest{}) // nil has no controllers
	return resp
}

// is reports whether c takes itself to be ready, and in a role.
func (c *member) is(role string) bool {
	resp := c.peers()
	return resp.GetStoreFault() == "" && slices.ContainsFunc(resp.GetControllers(), func(m *pb.ControllerMember) bool {
		return m.GetSelf() && m.GetReady() && m.GetRole() == role
	})
}

func (c *member) await(role string) {
	c.t.Helper()
	eventually(c.t, c.id+" to be "+role, func() bool { return c.is(role) })
}

func (k *cluster) awaitPair() (leader, standby *member) {
	k.t.Helper()
	leader, standby = k.controllers[0], k.controllers[1]
	eventually(k.t, "a leader and a standby, each with both sessions", func() bool {
		leader, standby = standby, leader
		down := func(p *pb.Peer) bool { return p.GetState() != "established" }
		return leader.is("leader") && standby.is("standby") && !slices.ContainsFunc(append(leader.peers().GetPeers(), standby.peers().GetPeers()...), down)
	})
	return leader, standby
}

// apply returns once the intent is acknowledged. Like any client, it calls again while that is unavailable.
func (k *cluster) apply(through *member, intent mpte.Tunnel) {
	k.t.Helper()
	eventually(k.t, "an intent to be stored", func() bool {
		_, err := through.apply(false, intent)
		if connect.CodeOf(err) != connect.CodeUnavailable {
			must.Do(k.t, err)
		}
		return err == nil
	})
}

// change starts a make-before-break change.
func (k *cluster) change(through *member) {
	k.t.Helper()
	k.changes++
	k.apply(through, k.shapes[k.changes%2])
}

// awaitRest checks that every acknowledged change was made, once.
func (k *cluster) awaitRest(through *member) {
	k.t.Helper()
	s := through.awaitRest(k.shapes[0].Name)
	if s.GetVersion() != uint32(k.changes) || !proto.Equal(s.GetTunnel(), convert.Tunnel(k.shapes[k.changes%2])) {
		k.t.Fatalf("after %d changes, version %d is %v", k.changes, s.GetVersion(), s.GetTunnel())
	}
}

// witness is a client of one reflector that is sent every policy. It fails the
// test if a route goes back, loses its origin, or has a BSID that another holds.
type witness struct {
	t testing.TB

	mu        sync.Mutex
	mayExpire bool
	origin    mpte.Originator
	newest    map[mpte.PathKey]uint32
	routes    map[mpte.PathKey]nlri.Route
	policies  map[mpte.PathKey]mpte.CandidatePath // the routes that are not tombstones
}

func newWitness(t testing.TB, reflector netip.AddrPort) *witness {
	w := &witness{t: t, newest: map[mpte.PathKey]uint32{}, routes: map[mpte.PathKey]nlri.Route{}, policies: map[mpte.PathKey]mpte.CandidatePath{}}
	bgptest.Dial(t, "127.0.0.9", reflector, bgptest.Open{ASN: uint32(lab.ASN), Families: []nlri.Family{nlri.SRPolicy4}, Answer: w.hear})
	return w
}

func (w *witness) hear(update nlri.Update) []byte {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.t.Context().Err() != nil {
		return nil
	}
	for _, withdrawn := range update.Withdrawn {
		key, _ := nlri.DecodePolicyKey(withdrawn)
		if _, ok := w.policies[key]; ok && !w.mayExpire {
			w.t.Errorf("%v was withdrawn with no tombstone", key)
		}
		delete(w.routes, key)
		delete(w.policies, key)
	}
	for _, route := range update.Routes {
		path, origin, err := nlri.DecodePolicy(route, netip.Addr{}, mpte.Originator{})
		generation, dated := route.Generation()
		if err != nil || !dated || generation < w.newest[path.PathKey] || w.origin.Address.IsValid() && origin != w.origin {
			w.t.Errorf("%v from %v went from generation %d to %d (%v)", path.PathKey, origin, w.newest[path.PathKey], generation, err)
		}
		w.origin, w.newest[path.PathKey], w.routes[path.PathKey] = origin, generation, route
		if delete(w.policies, path.PathKey); !path.BSID.IsValid() {
			continue
		}
		for _, other := range w.policies {
			if bindingOf(&other) == bindingOf(&path) {
				w.t.Errorf("%v and %v both have %v", other.PathKey, path.PathKey, bindingOf(&path))
			}
		}
		w.policies[path.PathKey] = path
	}
	return nil
}

// awaitWire waits until holds, at each reflector.
func (k *cluster) awaitWire(what string, holds func(*witness) bool) {
	k.t.Helper()
	for _, w := range k.witnesses {
		eventually(k.t, what, func() bool {
			w.mu.Lock()
			defer w.mu.Unlock()
			return holds(w)
		})
	}
}
