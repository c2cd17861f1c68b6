package rollout_test

import (
	"context"
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"net/netip"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/mpte/plan"
	"github.com/mpte-sr/gobgp-mpte/mpte/rollout"
)

var (
	seeds   = flag.Uint64("seeds", defaultSeeds, "how many seeds the simulation runs")
	oneSeed = flag.Uint64("seed", 0, "replay this seed alone, and print its whole trace")
)

// TestSimulation checks the invariants of invariants_test.go after every step
// of random intents and faults; then, as the faults stop, convergence.
func TestSimulation(t *testing.T) {
	first, last := uint64(1), *seeds
	if testing.Short() {
		last = min(last, 60)
	}
	if *oneSeed != 0 {
		first, last = *oneSeed, *oneSeed
	}
	steps, failures, kinds := 0, 0, map[string]bool{}
	for seed := first; seed <= last && failures < 5; seed++ {
		w, err := simulate(seed)
		steps += w.steps
		for _, line := range w.trace {
			if fields := strings.Fields(line); len(fields) > 2 {
				kinds[fields[2]] = true
			}
		}
		if *oneSeed != 0 {
			t.Log("\n" + strings.Join(w.trace, "\n"))
		}
		if err != nil {
			failures++
			t.Errorf("%v\nreplay: go test ./mpte/rollout -run TestSimulation -v -seed %d", err, seed)
		}
	}
	t.Logf("%d seeds, %d steps", last-first+1, steps)
	for _, kind := range []string{"installed:", "retried:", "rolled-back:", "pruned:", "drift:", "deleted:", "preempted:", "repairing:"} {
		if *oneSeed == 0 && !testing.Short() && !kinds[kind] {
			t.Errorf("no run had an event %q", kind)
		}
	}
}

func TestSimulationReplays(t *testing.T) {
	for seed := uint64(1); seed <= 10; seed++ {
		once, _ := simulate(seed)
		again, _ := simulate(seed)
		if !slices.Equal(once.trace, again.trace) {
			t.Fatalf("seed %d gave two traces", seed)
		}
	}
}

func simulate(seed uint64) (w *world, err error) {
	defer func() {
		switch r := recover().(type) {
		case nil:
		case violation:
			err = fmt.Errorf("seed %d at %.3f: %s", seed, w.now.Sub(epoch).Seconds(), r)
		default:
			panic(fmt.Sprintf("seed %d: %v", seed, r))
		}
	}()
	cfg := rollout.DefaultConfig()
	cfg.Retries, cfg.Reoptimize = int(seed%3), 0
	cfg.Colors.Last = cfg.Colors.First + 11 // few colours and labels, so that they are reused
	w = newWorld(seed, randomNetwork(rand.New(rand.NewPCG(seed, 1))), cfg)
	w.unreliable, w.probing, w.metered = seed%4 != 0, seed%5 < 2, seed%7 == 0
	for range 40 {
		w.disturb()
		w.step()
		w.run(time.Duration(w.rng.Int64N(int64(time.Minute) >> w.rng.IntN(10))))
	}
	w.converge()
	return w, nil
}

func randomNetwork(rng *rand.Rand) *mpte.Topology {
	var nodes []*mpte.Node
	for i := range 5 + rng.IntN(4) {
		n := &mpte.Node{
			Name: mpte.NodeID(rune('A' + i)), RouterID: netip.AddrFrom4([4]byte{192, 0, 2, byte(i + 1)}),
			SRGB: mpte.LabelBlock{{First: 16000, Last: 16999}}, BSIDs: mpte.LabelBlock{{First: 15000, Last: 15023}},
			SID: &mpte.NodeSID{Index: mpte.SIDIndex(i + 1)}, MSD: 10,
		}
		if rng.IntN(8) == 0 {
			n.Confirm = mpte.ConfirmTimer
		}
		nodes = append(nodes, n)
	}
	var links []*mpte.Link
	for i := range 2 * len(nodes) {
		a, b := i%len(nodes), (i+1)%len(nodes)
		if i >= len(nodes) {
			b = (a + 1 + rng.IntN(len(nodes)-1)) % len(nodes)
		}
		from, to := nodes[a].Name, nodes[b].Name
		name, metric := mpte.LinkName(fmt.Sprintf("%s-%s-%d", from, to, i)), mpte.Cost(1+rng.IntN(3))
		links = append(links,
			&mpte.Link{Name: name, From: from, To: to, Metric: metric, Bandwidth: 10e9, AdjSID: mpte.Label(24000 + 2*i)},
			&mpte.Link{Name: name, From: to, To: from, Metric: metric, Bandwidth: 10e9, AdjSID: mpte.Label(24001 + 2*i)})
	}
	t, err := mpte.NewTopology(nodes, links, nil)
	if err != nil {
		panic(err)
	}
	return t
}

func pick[T any](w *world, from []T) T { return from[w.rng.IntN(len(from))] }

// disturb makes one random thing happen.
func (w *world) disturb() {
	r, link := w.routers[pick(w, w.whole.Nodes()).Name], pick(w, w.whole.Links()).Name
	reports := r.node.Confirm == mpte.ConfirmReport
	switch n := w.rng.IntN(100); {
	case n < 38:
		t := w.randomTunnel()
		w.note("apply %+v: %v", t, w.apply(t))
	case n < 43:
		name := pick(w, []mpte.TunnelName{"t0", "t1", "t2"})
		w.note("delete %s: %v", name, w.machine.Delete(name))
	case n < 47 && w.probing && len(w.holes) < 2:
		w.note("link %s drops packets", link)
		w.setHole(link, true)
	case n < 49 && len(w.holes) > 0:
		link = pick(w, slices.Sorted(maps.Keys(w.holes)))
		w.note("link %s passes packets", link)
		w.setHole(link, false)
	case n < 53 && len(w.down) < 3:
		w.note("link %s fails", link)
		w.setLink(link, false)
	case n < 62 && len(w.down) > 0:
		link = pick(w, slices.Sorted(maps.Keys(w.down)))
		w.note("link %s heals", link)
		w.setLink(link, true)
	case n < 70 && reports:
		r.become(pick(w, []behaviour{refusing, lying, mute, frozen}))
		w.note("%s is %s", r.node.Name, r.behaviour)
		w.after(time.Duration(w.rng.Int64N(int64(2*time.Minute))), func() {
			w.note("%s is healthy", r.node.Name)
			r.become(healthy)
		})
	case n < 75 && reports && len(r.policies) > 0 && r.behaviour == healthy:
		key := pick(w, sortedKeys(r.policies))
		w.note("%s loses colour %d", r.node.Name, key.Color)
		r.lose(key)
		r.report(key, nil)
	case n < 79 && reports && len(r.taken) < 3:
		if sid := (mpte.SID{Label: 15000 + mpte.Label(w.rng.IntN(8))}); r.bound[sid] == (mpte.PathKey{}) {
			r.taken[sid] = true
		}
	case n < 90:
		w.crashAt = pick(w, []crashPoint{beforeStore, beforeSend, afterSend})
	case n < 93:
		w.feed(false)
		w.after(time.Duration(w.rng.Int64N(int64(time.Minute))), func() { w.feed(true) })
	case n < 96:
		w.machine.Drain(mpte.Element{Link: link})
	case len(w.machine.Drained()) > 0:
		w.machine.Undrain(pick(w, w.machine.Drained()))
	}
}

func (w *world) randomTunnel() mpte.Tunnel {
	id := w.rng.IntN(3)
	t := mpte.Tunnel{Name: mpte.TunnelName(fmt.Sprint("t", id)), Color: mpte.Color(10 + id)}
	var nodes []mpte.NodeRef
	for _, n := range w.whole.Nodes() {
		nodes = append(nodes, mpte.NodeRef(n.Name))
	}
	old, exists := w.machine.Status(t.Name)
	w.rng.Shuffle(len(nodes), func(i, j int) { nodes[i], nodes[j] = nodes[j], nodes[i] })
	t.Ingresses, t.Egresses = nodes[:1+w.rng.IntN(2)], nodes[2:3+w.rng.IntN(4)/3]
	t.BSIDs = pick(w, []mpte.BSIDMode{mpte.BSIDPerNode, mpte.BSIDPerNode, mpte.BSIDGlobal, mpte.BSIDByNode})
	if exists && w.rng.IntN(6) > 0 {
		t.Ingresses, t.Egresses, t.BSIDs = old.Tunnel.Ingresses, old.Tunnel.Egresses, old.Tunnel.BSIDs
	}
	t.Slack = mpte.Slack{Cost: mpte.Cost(w.rng.IntN(6))}
	t.Junctions, t.Segments = mpte.JunctionMode(w.rng.IntN(2)), mpte.SegmentMode(w.rng.IntN(2))
	t.OnFailure = mpte.FailurePolicy(w.rng.IntN(4) / 3)
	t.Protect = pick(w, []mpte.Protection{mpte.ProtectNone, mpte.ProtectNone, mpte.ProtectLink, mpte.ProtectNode})
	if w.metered {
		t.Bandwidth, t.SetupPriority = mpte.Bandwidth(w.rng.IntN(10))*1e9, mpte.Priority(w.rng.IntN(3))
	}
	other, otherExists := w.machine.Status(mpte.TunnelName(fmt.Sprint("t", (id+1+w.rng.IntN(2))%3)))
	switch n := w.rng.IntN(10); {
	case n < 5:
		t.Slack, t.DAG = mpte.Slack{}, w.randomDAG(t, nodes)
	case n < 7 && otherExists:
		t.Via, t.Egresses = []mpte.TunnelName{other.Tunnel.Name}, other.Tunnel.Egresses
	case n < 8 && otherExists && other.Tunnel.DAG == nil:
		name, color, ingresses := t.Name, t.Color, t.Ingresses
		t = other.Tunnel
		t.Name, t.Color, t.Ingresses, t.Share = name, color, ingresses, other.Tunnel.Group()
	}
	return t
}

// randomDAG directs links along a random order of the nodes, so that successive DAGs reverse them.
func (w *world) randomDAG(t mpte.Tunnel, order []mpte.NodeRef) map[mpte.NodeRef]map[mpte.NodeRef]mpte.Weight {
	ends := slices.Concat(t.Ingresses, t.Egresses)
	order = slices.Concat(t.Ingresses, slices.DeleteFunc(slices.Clone(order), func(n mpte.NodeRef) bool { return slices.Contains(ends, n) }), t.Egresses)
	dag := map[mpte.NodeRef]map[mpte.NodeRef]mpte.Weight{}
	for _, from := range slices.Backward(order[:len(order)-len(t.Egresses)]) {
		hops := map[mpte.NodeRef]mpte.Weight{}
		for _, l := range w.whole.LinksFrom(mpte.NodeID(from)) {
			if to := mpte.NodeRef(l.To); (dag[to] != nil || slices.Contains(t.Egresses, to)) && (len(hops) == 0 || w.rng.IntN(5) > 0) {
				hops[to] = mpte.Weight(1 + w.rng.IntN(2))
			}
		}
		if len(hops) > 0 {
			dag[from] = hops
		}
	}
	reached := slices.Clone(t.Ingresses)
	for _, from := range order {
		if !slices.Contains(reached, from) {
			delete(dag, from)
		}
		reached = slices.AppendSeq(reached, maps.Keys(dag[from]))
	}
	return dag
}

// settle is longer than any back-off, damping and hold together.
const settle = time.Hour

// converge stops the faults, first of routers and then of links, and finally deletes everything.
func (w *world) converge() {
	w.run(2 * time.Minute)
	w.note("the routers recover")
	w.unreliable, w.crashAt = false, noCrash
	w.run(w.cfg.Timeout)
	for _, n := range w.whole.Nodes() {
		w.routers[n.Name].become(healthy)
	}
	w.step()
	w.run(settle)
	w.checkCarried(false)

	w.note("the links recover")
	for _, name := range slices.Sorted(maps.Keys(w.down)) {
		w.setLink(name, true)
	}
	clear(w.holes)
	w.reprobe()
	w.run(settle)
	w.checkCarried(true)

	if err := w.machine.Delete(w.machine.Names()...); err != nil {
		w.violate("%v", err)
	}
	w.step()
	w.run(settle)
	left := len(w.records) + len(w.rib) + w.machine.Held()
	for _, r := range w.routers {
		left += len(r.policies)
	}
	if left > 0 {
		w.violate("after deleting all, %d things are left; records %v", left, slices.Collect(maps.Keys(w.records)))
	}
}

// checkCarried holds that each tunnel that the network can carry is installed and drops nothing.
func (w *world) checkCarried(healed bool) {
	// Only a report can lead the controller to a hole.
	if len(w.holes) > 0 && slices.ContainsFunc(w.whole.Nodes(), func(n *mpte.Node) bool { return n.Confirm == mpte.ConfirmTimer }) {
		return
	}
	broken := maps.Clone(w.down)
	maps.Copy(broken, w.holes)
	results := plan.Compute(context.Background(), plan.Request{
		Topology: w.without(broken), Tunnels: w.machine.Tunnels(), JunctionColors: w.cfg.Colors, MaxUtilization: plan.Unlimited,
	})
	possible := func(t mpte.Tunnel) bool {
		return !w.machine.Starved(t.Name) && !slices.ContainsFunc(results, func(r plan.Result) bool { return r.Group == t.Group() && r.Err != nil })
	}
	anyVia := slices.ContainsFunc(w.machine.Tunnels(), func(t mpte.Tunnel) bool { return len(t.Via) > 0 })
	for _, t := range w.machine.Tunnels() {
		// A tunnel that cannot be computed holds up its users, and keeps its hosts' old ingresses.
		if !possible(t) || anyVia && slices.ContainsFunc(w.machine.Tunnels(), func(t mpte.Tunnel) bool { return !possible(t) }) {
			continue
		}
		s, _ := w.machine.Status(t.Name)
		working := s.State == rollout.StateUp || s.State == rollout.StateAssumed || s.State == rollout.StateDegraded && s.Plan.Partial
		if !s.Installed || healed && (!working || len(s.Waiting) > 0) {
			w.violate("%s has not converged: %s, waiting for %q, failure %v, %q", t.Name, s.State, s.Waiting, s.Failure, reasons(s))
		}
		for _, p := range s.Policies {
			r := w.routers[p.Headend.Name]
			if p.Role == mpte.RoleIngress && p.State != rollout.StateWithdrawn && w.drops(r, r.policies[p.Key]) {
				w.violate("%s drops traffic from %s that the network could carry", t.Name, p.Headend.Name)
			}
			if healed && (p.Version != s.Version || r.policies[p.Key] == nil || !reflect.DeepEqual(r.policies[p.Key].Lists, w.rib[p.Key].Lists)) {
				w.violate("%s has a leftover or missing %s at %s; notes %q", t.Name, p.Role, p.Headend.Name, s.Plan.Notes)
			}
		}
	}
}

func reasons(s rollout.Status) (reasons []string) {
	for _, p := range s.Policies {
		if p.Reason != "" {
			reasons = append(reasons, fmt.Sprintf("%s at %s: %s", p.Role, p.Headend.Name, p.Reason))
		}
	}
	return reasons
}
