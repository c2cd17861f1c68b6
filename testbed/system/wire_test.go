package system

import (
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/mpte-sr/gobgp-mpte/internal/convert"
	"github.com/mpte-sr/gobgp-mpte/internal/files"
	"github.com/mpte-sr/gobgp-mpte/internal/mrt"
	"github.com/mpte-sr/gobgp-mpte/internal/must"
	"github.com/mpte-sr/gobgp-mpte/internal/shareddata"
	"github.com/mpte-sr/gobgp-mpte/mpte"
	pb "github.com/mpte-sr/gobgp-mpte/proto/mpte/v1"
)

// appendixC runs a controller against a peer, and returns them with two shapes
// of one tunnel whose junctions would loop if mixed.
func appendixC(t *testing.T, rollout string) (*controller, *peer, [2]mpte.Tunnel) {
	t.Parallel()
	topology := network(t, "appendix-c.network.yaml")
	c, p := newController(t), newPeer(t, topology)
	c.configure(65000, "rollout: "+rollout)
	c.start()
	p.connect(c.bgp, topologyUpdates(topology))
	c.awaitLinks(len(topology.Links()))
	return c, p, [2]mpte.Tunnel{tunnels(t, "appendix-c.before.yaml")[0], tunnels(t, "appendix-c.after.yaml")[0]}
}

// With no hold, only reports keep the order safe.
func TestTheWireIsNeverAheadOfTheReports(t *testing.T) {
	c, p, shapes := appendixC(t, "{hold: 0s, timeout: 60s}")
	const changes = 8
	for i := range changes {
		statuses, err := c.apply(true, shapes[i%2])
		must.Do(t, err)
		if got := statuses[0].GetVersion(); got != uint32(i) {
			t.Fatalf("change %d made version %d", i, got)
		}
	}
	for i := range changes {
		_, err := c.apply(false, shapes[i%2])
		must.Do(t, err)
	}
	if status := c.awaitRest(shapes[0].Name); len(p.rib()) != len(status.GetPolicies()) || len(p.rib()) < 3 {
		t.Errorf("%d policies are advertised for a tunnel of %d", len(p.rib()), len(status.GetPolicies()))
	}
	c.expect(0, "delete z-to-w --wait")
	if left := p.rib(); len(left) > 0 {
		t.Errorf("still advertised: %v", left)
	}
}

func TestAHeadendThatFailsIsNamedAndTheOldVersionStays(t *testing.T) {
	for name, fault := range map[string]struct {
		answer func(*mpte.Report) bool
		reason string
	}{
		"silent":       {func(*mpte.Report) bool { return false }, "no state report"},
		"refusing":     {func(r *mpte.Report) bool { r.Valid, r.Active = false, false; return true }, "invalid"},
		"wrong weight": {func(r *mpte.Report) bool { r.Lists[0].Weight++; return true }, "other lists or weights"},
		"wrong BSID":   {func(r *mpte.Report) bool { r.BSID.Label += 500; return true }, "reports BSID"},
	} {
		t.Run(name, func(t *testing.T) {
			c, p, shapes := appendixC(t, "{hold: 0s, timeout: 1s, retries: 1, backoff: 1h}")
			_, err := c.apply(true, shapes[0])
			must.Do(t, err)
			before := p.rib()
			p.look(func() {
				p.answer = func(r *mpte.Report) bool { return r.RouterID != p.network.Node("V").RouterID || fault.answer(r) }
			})
			c.write("after.yaml", "%s", files.FormatTunnels(shapes[1:]))
			c.expect(1, "apply -f after.yaml --wait", "node V", fault.reason)
			eventually(t, "the rollback", func() bool { return reflect.DeepEqual(p.rib(), before) })
			if name == "silent" {
				c.expect(1, "doctor", "node V", "confirm: timer")
			}

			p.look(func() { p.answer = nil })
			c.expect(0, "apply -f after.yaml --wait")
		})
	}
}

func TestRestartAndRestoreAdvertiseWhatWasStored(t *testing.T) {
	c, p, shapes := appendixC(t, "{hold: 0s, timeout: 60s}")
	_, err := c.apply(true, shapes[0])
	must.Do(t, err)
	before := p.rib()
	c.expect(0, "backup live.backup")
	c.expect(1, "controller --config config.yaml", "in use by another process")
	c.expect(1, "restore live.backup", "already holds tunnels")

	restart := func() {
		t.Helper()
		if !reflect.DeepEqual(p.rib(), before) {
			t.Error("stopping changed what is advertised")
		}
		c.start()
		p.connect(c.bgp, topologyUpdates(p.network))
		c.awaitLinks(len(p.network.Links()))
		c.awaitRest(shapes[0].Name)
		eventually(t, "the same policies", func() bool { return reflect.DeepEqual(p.rib(), before) })
	}
	c.stop(syscall.SIGTERM)
	restart()

	c.stop(os.Kill)
	c.expect(0, "backup stopped.backup --state mpte.db")
	must.Do(t, os.Truncate(filepath.Join(c.dir, "mpte.db"), 9000))
	c.expect(1, "controller --config config.yaml", "damaged", "mpte restore")
	for _, backup := range []string{"live.backup", "stopped.backup"} {
		c.stop(os.Kill)
		must.Do(t, os.Remove(filepath.Join(c.dir, "mpte.db")))
		c.expect(0, "restore "+backup+" --state mpte.db")
		restart()
	}
}

func TestARealFeedGivesATunnelOfItsRoutersLabels(t *testing.T) {
	t.Parallel()
	messages, err := mrt.ReadFile(shareddata.Path(t, "data/captures/feed-ospf-sr-multiarea.hex"))
	must.Do(t, err)
	var updates [][]byte
	for _, m := range messages {
		if m.IsUpdate() {
			updates = append(updates, m.Data)
		}
	}
	c, p := newController(t), newPeer(t, nil)
	c.configure(65530, "")
	c.start()
	p.connect(c.bgp, updates)
	learnt, err := convert.ToTopology(c.awaitLinks(22))
	must.Do(t, err)
	if len(learnt.Nodes()) != 7 {
		t.Fatalf("learnt %d routers", len(learnt.Nodes()))
	}
	doctor, err := c.Doctor(t.Context(), &pb.DoctorRequest{})
	must.Do(t, err)
	if !slices.ContainsFunc(doctor.GetFindings(), func(f *pb.Finding) bool {
		return f.GetCheck() == "msd-zero" && strings.HasSuffix(f.GetSubject(), "192.168.0.101")
	}) {
		t.Errorf("the doctor missed the router with no MSD: %v", doctor.GetFindings())
	}

	var all []mpte.Tunnel
	for _, from := range learnt.Nodes() {
		for _, to := range learnt.Nodes() {
			if from != to && from.MSD > 0 {
				all = append(all, mpte.Tunnel{
					Name: mpte.TunnelName(from.Name + ">" + to.Name), Color: 50, Segments: mpte.SegmentsAdjacency,
					Ingresses: []mpte.NodeRef{mpte.NodeRef(from.Name)}, Egresses: []mpte.NodeRef{mpte.NodeRef(to.Name)},
				})
			}
		}
	}
	_, err = c.apply(true, all...)
	must.Do(t, err)
	if len(p.rib()) != 36 {
		t.Errorf("%d policies were signalled", len(p.rib()))
	}
	for _, path := range p.rib() {
		for _, list := range path.Lists {
			at := learnt.Node(mpte.NodeID(path.Headend.String()))
			for _, sid := range list.SIDs {
				links := learnt.LinksFrom(at.Name)
				i := slices.IndexFunc(links, func(l *mpte.Link) bool { return l.HasSID(sid) })
				if i < 0 {
					t.Fatalf("%s has no Adj-SID %s, of list %v", at.Name, sid, list.SIDs)
				}
				at = learnt.Node(links[i].To)
			}
			if at.RouterID != path.Endpoint {
				t.Errorf("list %v from %s ends at %s, not %s", list.SIDs, path.Headend, at.Name, path.Endpoint)
			}
		}
	}
}
