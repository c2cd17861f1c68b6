package rollout_test

import (
	"context"
	"encoding/binary"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"time"

	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/mpte/plan"
	"github.com/mpte-sr/gobgp-mpte/mpte/rollout"
)

// world is a simulated network round a real Machine and the real planner: a
// store, a reflector, and routers that forward by label. All that happens in it
// follows from its seed.
type world struct {
	rng *rand.Rand
	cfg rollout.Config
	now time.Time

	machine *rollout.Machine
	wake    time.Time
	fed     bool

	plannerPaused bool
	unanswered    *rollout.Job

	globals rollout.Globals
	records map[mpte.TunnelName]*rollout.Record

	whole      *mpte.Topology
	down, seen map[mpte.LinkName]bool // in truth, and as the controller has heard

	// holes drop packets, which only the routers' probes notice, if they are probing.
	holes             map[mpte.LinkName]bool
	probing, probeDue bool
	depth             int // of the packet being followed

	rib     map[mpte.PathKey]mpte.CandidatePath
	reports map[mpte.PathKey]mpte.Report // as the controller has heard
	routers map[mpte.NodeID]*router

	agenda []action
	// unreliable makes messages slow, and reports lost, repeated and reordered.
	unreliable bool
	// metered gives tunnels bandwidth and priorities.
	metered bool
	crashAt crashPoint

	steps    int
	trace    []string
	egresses map[mpte.TunnelName]map[mpte.NodeID]bool // all that a group ever had
}

type action struct {
	at time.Time
	do func()
}

type crashPoint int

const (
	noCrash crashPoint = iota
	beforeStore
	beforeSend
	afterSend
)

// violation is the panic that ends a run.
type violation string

func (w *world) violate(format string, args ...any) { panic(violation(fmt.Sprintf(format, args...))) }

var epoch = time.Unix(0, 0).UTC()

func newWorld(seed uint64, t *mpte.Topology, cfg rollout.Config) *world {
	w := &world{
		rng: rand.New(rand.NewPCG(seed, 0)), cfg: cfg, now: epoch, whole: t, fed: true,
		records: map[mpte.TunnelName]*rollout.Record{},
		down:    map[mpte.LinkName]bool{}, seen: map[mpte.LinkName]bool{}, holes: map[mpte.LinkName]bool{},
		rib: map[mpte.PathKey]mpte.CandidatePath{}, reports: map[mpte.PathKey]mpte.Report{},
		routers: map[mpte.NodeID]*router{}, egresses: map[mpte.TunnelName]map[mpte.NodeID]bool{},
	}
	for _, n := range t.Nodes() {
		w.routers[n.Name] = newRouter(w, n)
	}
	w.restart()
	w.step()
	return w
}

func (w *world) note(format string, args ...any) {
	w.trace = append(w.trace, fmt.Sprintf("%7.3f %s", w.now.Sub(epoch).Seconds(), fmt.Sprintf(format, args...)))
}

// soon schedules do after a message's delay, which is under a report's timeout.
func (w *world) soon(do func()) {
	delay := 10 * time.Millisecond
	if w.unreliable {
		delay = time.Duration(1 + w.rng.Int64N(int64(w.cfg.Timeout*9/10)>>w.rng.IntN(8)))
	}
	w.after(delay, do)
}

func (w *world) after(delay time.Duration, do func()) {
	a := action{w.now.Add(delay), do}
	i := len(w.agenda)
	for i > 0 && w.agenda[i-1].at.After(a.at) {
		i--
	}
	w.agenda = slices.Insert(w.agenda, i, a)
}

// run lets time pass.
func (w *world) run(d time.Duration) {
	for end := w.now.Add(d); ; {
		wakes := !w.wake.IsZero() && !w.wake.After(end)
		switch {
		case len(w.agenda) > 0 && !w.agenda[0].at.After(end) && (!wakes || !w.agenda[0].at.After(w.wake)):
			a := w.agenda[0]
			w.now, w.agenda = a.at, w.agenda[1:]
			a.do()
		case wakes:
			w.now = w.wake
		default:
			w.now = end
			return
		}
		w.step()
	}
}

// step is the driver's side of the contract, and checks the network afterwards.
func (w *world) step() {
	w.steps++
	machine := w.machine
	out := machine.Step(w.now)
	if w.wake = out.Wake; !w.wake.IsZero() && !w.wake.After(w.now) {
		w.violate("the machine asks to be woken in the past")
	}
	crash := noCrash
	if len(out.Put)+len(out.Delete) > 0 {
		crash, w.crashAt = w.crashAt, noCrash
	}
	if crash != beforeStore {
		w.save(out)
	}
	if crash == noCrash || crash == afterSend {
		w.send(out.Advertise, out.Withdraw)
	}
	if job := out.Job; job != nil && w.plannerPaused {
		w.unanswered = job
	} else if job != nil {
		w.answer(machine, job)
	}
	if crash != noCrash {
		w.note("the controller crashes at point %d", crash)
		w.restart()
		w.step()
	}
	w.checkForwarding()
}

func (w *world) answer(machine *rollout.Machine, job *rollout.Job) {
	w.soon(func() { machine.Planned(job, plan.Compute(context.Background(), job.Request)) })
}

func (w *world) pausePlanner(paused bool) {
	if w.plannerPaused = paused; !paused && w.unanswered != nil {
		w.answer(w.machine, w.unanswered)
		w.unanswered = nil
	}
}

func (w *world) save(out rollout.Output) {
	for _, e := range out.Events {
		w.note("%s", strings.TrimSpace(fmt.Sprintf("%s %s: %s", e.Tunnel, e.Kind, e.Message)))
	}
	if out.Globals != nil {
		w.globals = *out.Globals
	}
	for _, r := range out.Put {
		w.records[r.Group] = r
	}
	for _, name := range out.Delete {
		delete(w.records, name)
	}
	if len(out.Put) > 0 {
		w.checkRecords()
	}
}

func (w *world) send(paths []mpte.CandidatePath, withdrawn []mpte.PathKey) {
	for _, p := range paths {
		w.checkSend(p)
	}
	for _, p := range paths {
		w.rib[p.PathKey] = p
		w.routerOf(p.PathKey).notify(p.PathKey)
	}
	for _, key := range withdrawn {
		delete(w.rib, key)
		w.routerOf(key).notify(key)
	}
}

// restart builds a Machine from the store alone. At its End-of-RIB the reflector sweeps what it did not advertise.
func (w *world) restart() {
	w.machine = rollout.New(w.cfg, rollout.Snapshot{Globals: w.globals, Records: slices.Collect(maps.Values(w.records))})
	stale := maps.Clone(w.rib)
	var changed []mpte.CandidatePath
	for _, p := range w.machine.Advertised() {
		if old, ok := stale[p.PathKey]; !ok || old.Preference != p.Preference {
			changed = append(changed, p)
		}
		delete(stale, p.PathKey)
	}
	w.send(changed, sortedKeys(stale))
	for _, key := range sortedKeys(w.reports) {
		w.machine.Report(w.reports[key])
	}
	w.feed(w.fed)
}

func (w *world) feed(up bool) {
	if w.fed = up; up {
		w.machine.SetTopology(w.without(w.seen))
	} else {
		w.machine.SetTopology(nil)
	}
}

func (w *world) without(links map[mpte.LinkName]bool) *mpte.Topology {
	var failed []mpte.Element
	for name := range links {
		failed = append(failed, mpte.Element{Link: name})
	}
	return w.whole.Without("down", failed...)
}

func (w *world) setLink(name mpte.LinkName, up bool) {
	if w.down[name] = true; up {
		delete(w.down, name)
	}
	w.reprobe()
	w.soon(func() {
		if w.seen[name] = true; !w.down[name] {
			delete(w.seen, name)
		}
		w.feed(w.fed)
	})
}

// apply does what the API does: it refuses what cannot be planned.
func (w *world) apply(tunnels ...mpte.Tunnel) error { return w.prepare(tunnels...)() }

// prepare computes an apply on the world as it is now.
func (w *world) prepare(tunnels ...mpte.Tunnel) (commit func() error) {
	request, err := w.machine.Request(tunnels)
	if err != nil {
		return func() error { return err }
	}
	results := plan.Compute(context.Background(), request)
	return func() error { return w.commit(tunnels, results) }
}

func (w *world) commit(tunnels []mpte.Tunnel, results []plan.Result) error {
	if err := w.machine.Apply(tunnels, results); err != nil {
		return err
	}
	for _, t := range tunnels {
		if w.egresses[t.Group()] == nil {
			w.egresses[t.Group()] = map[mpte.NodeID]bool{}
		}
		for _, egress := range t.Egresses {
			w.egresses[t.Group()][mpte.NodeID(egress)] = true
		}
	}
	return nil
}

func (w *world) routerOf(key mpte.PathKey) *router {
	for _, r := range w.routers {
		if id := mpte.Distinguisher(binary.BigEndian.Uint32(r.node.Headend().BGPID.AsSlice())); key.Distinguisher == id || key.Distinguisher == ^id {
			return r
		}
	}
	w.violate("route %v is for no router", key)
	return nil
}

func sortedKeys[V any](m map[mpte.PathKey]V) []mpte.PathKey {
	return slices.SortedFunc(maps.Keys(m), mpte.PathKey.Compare)
}
