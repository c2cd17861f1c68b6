//go:build bench && linux

package bench

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"sort"
	"sync"
	"testing"
	"time"

	"github.com/mpte-sr/gobgp-mpte/internal/bgptest"
	"github.com/mpte-sr/gobgp-mpte/internal/convert"
	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/nlri"
	pb "github.com/mpte-sr/gobgp-mpte/proto/mpte/v1"
	"github.com/mpte-sr/gobgp-mpte/proto/mpte/v1/mptev1connect"
)

// deployment is a controller process with its state on disk, and one BGP
// session that stands for a whole network, whose headends report at once.
type deployment struct {
	child
	mptev1connect.ControllerServiceClient
	ctx     context.Context
	url     string
	network *mpte.Topology
	peer    *bgptest.Peer

	mu              sync.Mutex
	policies, lists int
	// first and last date the policies that have arrived since first was cleared.
	first, last time.Time
}

// feedOf returns a network as UPDATEs, one for each route.
func feedOf(network *mpte.Topology) (updates [][]byte) {
	for _, r := range bgptest.Topology(network) {
		updates = append(updates, nlri.EncodeUpdate(r))
	}
	return updates
}

// deploy returns once the controller has learnt the whole feed.
func deploy(b *testing.B, network *mpte.Topology, feed [][]byte) (*deployment, time.Duration) {
	dir, listen, api := b.TempDir(), bgptest.FreeAddr(b, "127.0.0.1"), bgptest.FreeAddr(b, "127.0.0.3")
	config := filepath.Join(dir, "controller.yaml")
	must(b, os.WriteFile(config, fmt.Appendf(nil,
		"{asn: %d, router-id: 192.0.2.100, listen: %q, api: %q, state: mpte.db, rollout: {timeout: %s}, neighbors: [{address: %s, passive: true}]}",
		asn, listen, api, patience, feedAddress), 0o600))
	ctx, cancel := context.WithTimeout(b.Context(), 2*patience)
	b.Cleanup(cancel)
	d := &deployment{child: startChild(b, "-child.controller", config), ctx: ctx, url: "http://" + api.String(), network: network}
	d.ControllerServiceClient = mptev1connect.NewControllerServiceClient(http.DefaultClient, d.url)
	d.peer = bgptest.Dial(b, feedAddress.String(), listen, bgptest.Open{
		Families: []nlri.Family{nlri.LinkState, nlri.SRPolicy4}, Graceful: true, Answer: d.answer,
	})
	start := time.Now()
	d.peer.Send(feed...)
	d.peer.EndOfRIB(nlri.LinkState, nlri.SRPolicy4)
	for ; ; time.Sleep(20 * time.Millisecond) {
		listed, err := d.ListTunnels(ctx, &pb.ListTunnelsRequest{})
		if must(b, ctx.Err()); err == nil && listed.GetPaused() == "" {
			return d, time.Since(start)
		}
	}
}

func (d *deployment) answer(u nlri.Update) (reply []byte) {
	d.mu.Lock()
	defer d.mu.Unlock()
	for _, r := range u.Routes {
		if d.last = time.Now(); d.first.IsZero() {
			d.first = d.last
		}
		path, _, err := nlri.DecodePolicy(r, netip.Addr{}, mpte.Originator{})
		if err != nil {
			d.b.Error(err)
		}
		d.policies, d.lists = d.policies+1, d.lists+len(path.Lists)
		reply = append(reply, nlri.EncodeUpdate(nlri.EncodeReport(bgptest.Confirmation(path)))...)
	}
	for _, withdrawn := range u.Withdrawn {
		// A policy's distinguisher is its headend's BGP identifier.
		key, _ := nlri.DecodePolicyKey(withdrawn)
		headend, _ := netip.AddrFromSlice([]byte(withdrawn.NLRI[1:5]))
		reply = append(reply, nlri.EncodeWithdrawal(nlri.ReportKey(mpte.ReportKey{PathKey: key, BGPID: headend}))...)
	}
	return reply
}

// rollOut applies tunnels in one call, and returns once every ingress has confirmed.
func (d *deployment) rollOut(count int) (statuses []*pb.TunnelStatus, took time.Duration, policies, lists int) {
	request, start := &pb.ApplyRequest{Tunnels: convert.Tunnels(tunnelsAcross(d.network, count)), Wait: true}, time.Now()
	applied, err := d.Apply(d.ctx, request)
	must(d.b, err)
	took = time.Since(start)
	for _, s := range applied.GetTunnels() {
		for _, p := range s.GetPolicies() {
			policies, lists = policies+1, lists+len(p.GetLists())
		}
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.policies < policies || d.lists < lists {
		d.b.Fatalf("%d policies with %d lists were signalled, of %d with %d", d.policies, d.lists, policies, lists)
	}
	return applied.GetTunnels(), took, policies, lists
}

func (d *deployment) metric(name string) float64 {
	response, err := http.Get(d.url + "/metrics")
	must(d.b, err)
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	must(d.b, err)
	return numberAfter(d.b, name, string(text))
}

// fail withdraws both directions of a link, and returns how long the first policy
// took to arrive. It returns once they have stopped coming.
func (d *deployment) fail(name mpte.LinkName) time.Duration {
	const quiet = 300 * time.Millisecond
	var withdrawals [][]byte
	for _, l := range d.network.Links() {
		if l.Name == name {
			routes := nlri.EncodeNode(d.network.Node(l.From), []*mpte.Link{l}, d.network.Node)
			withdrawals = append(withdrawals, nlri.EncodeWithdrawal(routes[len(routes)-1].Key))
		}
	}
	d.mu.Lock()
	d.first = time.Time{}
	d.mu.Unlock()
	start := time.Now()
	d.peer.Send(withdrawals...)
	var took time.Duration
	bgptest.Eventually(d.b, "the repair", func() bool {
		d.mu.Lock()
		defer d.mu.Unlock()
		took = d.first.Sub(start)
		return !d.first.IsZero() && time.Since(d.last) > max(quiet, 2*took)
	})
	return took
}

func hopsOf(s *pb.TunnelStatus) (hops []*pb.Hop) {
	for _, p := range s.GetPolicies() {
		for _, list := range p.GetLists() {
			hops = append(hops, list.GetDetail().GetList().GetHops()...)
		}
	}
	return hops
}

// repair fails one link of each of the first tunnels in turn.
func (d *deployment) repair(statuses []*pb.TunnelStatus) {
	const failures = 15
	var times []time.Duration
	touched, before := 0, d.metric("mpte_recomputed_total")
	for _, s := range statuses[:failures] {
		current, err := d.GetTunnel(d.ctx, &pb.GetTunnelRequest{Name: s.GetName()})
		must(d.b, err)
		hops := hopsOf(current.GetTunnel())
		hop := hops[len(hops)/2]
		through, err := d.ListTunnels(d.ctx, &pb.ListTunnelsRequest{Node: hop.GetFrom()})
		must(d.b, err)
		for _, other := range through.GetTunnels() {
			if slices.ContainsFunc(hopsOf(other), func(h *pb.Hop) bool { return h.GetLink() == hop.GetLink() }) {
				touched++
			}
		}
		times = append(times, d.fail(mpte.LinkName(hop.GetLink())))
	}
	slices.Sort(times)
	late := failures - sort.Search(failures, func(i int) bool { return times[i] > 100*time.Millisecond })
	report(d.b,
		figure{times[failures/2].Seconds() * 1000, "median-repair-ms"}, figure{times[failures-1].Seconds() * 1000, "worst-repair-ms"},
		figure{float64(late), "repairs-over-100ms"}, figure{float64(touched), "touched"}, figure{d.metric("mpte_recomputed_total") - before, "recomputed"})
}

// BenchmarkLargest loads 10,000 nodes and 80,000 two-way links, rolls out 20,000
// segment lists, and then fails links. Bare GoBGP only receives the same feed.
func BenchmarkLargest(b *testing.B) {
	const tunnels, wantedLists = 3600, 20_000
	network := mesh(b, 10_000, 80_000, 1000)
	feed := feedOf(network)
	b.Run("mpte", func(b *testing.B) {
		d, loading := deploy(b, network, feed)
		loadingCPU := d.cpuSeconds()
		statuses, rolling, policies, lists := d.rollOut(tunnels)
		report(b, figure{loading.Seconds(), "load-s"}, figure{rolling.Seconds(), "rollout-s"},
			figure{loadingCPU, "load-cpu-s"}, figure{d.cpuSeconds() - loadingCPU, "rollout-cpu-s"},
			figure{float64(policies), "policies"}, figure{float64(lists), "lists"})
		if links := d.metric("mpte_topology_links"); lists < wantedLists || int(links) != len(network.Links()) {
			b.Errorf("only %d lists over %.0f directions of links", lists, links)
		}
		d.repair(statuses)
		report(b, figure{d.peakMB(), "peak-MB"})
	})
	b.Run("bare-gobgp", func(b *testing.B) {
		listen := bgptest.FreeAddr(b, "127.0.0.1")
		c := startChild(b, "-child.bare", listen.String(), "-child.routes", fmt.Sprint(len(feed)))
		peer := bgptest.Dial(b, feedAddress.String(), listen, bgptest.Open{Families: []nlri.Family{nlri.LinkState}})
		start := time.Now()
		peer.Send(feed...)
		_, err := c.output.Read(make([]byte, 1))
		must(b, err)
		report(b, figure{time.Since(start).Seconds(), "load-s"}, figure{c.cpuSeconds(), "load-cpu-s"}, figure{c.peakMB(), "peak-MB"})
	})
}

// BenchmarkTenTimes rolls out ten times the tunnels, on a network so small that they take most of the memory.
func BenchmarkTenTimes(b *testing.B) {
	network := mesh(b, 300, 1200, 298)
	var base []float64
	for _, tunnels := range []int{2000, 20_000} {
		if testing.Short() {
			tunnels /= 4
		}
		b.Run(fmt.Sprint("tunnels=", tunnels), func(b *testing.B) {
			d, _ := deploy(b, network, feedOf(network))
			idleCPU, idleMB := d.cpuSeconds(), d.peakMB()
			_, took, _, lists := d.rollOut(tunnels)
			costs := []float64{took.Seconds(), d.cpuSeconds() - idleCPU, d.peakMB() - idleMB}
			report(b, figure{float64(lists), "lists"}, figure{costs[0], "rollout-s"}, figure{costs[1], "rollout-cpu-s"}, figure{costs[2], "added-MB"})
			if base == nil {
				base = costs
				return
			}
			report(b, figure{costs[0] / base[0], "time-ratio"}, figure{costs[1] / base[1], "cpu-ratio"}, figure{costs[2] / base[2], "memory-ratio"})
		})
	}
}
