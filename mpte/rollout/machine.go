// Package rollout installs plans so that no step loops or drops traffic.
//
// A [Machine] is a pure state machine. Its driver feeds it intents, topology,
// reports and the time, and carries out each [Output]. Three rules make it safe:
//
//   - A list is sent only when the policy that it points to is confirmed.
//   - A policy is withdrawn only when no list that a node may still use points to it.
//   - Lists join a version only if no mix of them with those already there can loop.
package rollout

import (
	"cmp"
	"container/heap"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/mpte/plan"
)

// Output is the result of a Step. The driver must store Globals, Put and Delete
// in one transaction before it sends anything. If that fails it must send
// nothing, and build a new Machine from the store.
type Output struct {
	Globals *Globals // nil if unchanged
	Put     []*Record
	Delete  []mpte.TunnelName // groups

	// No key is in both Advertise and Withdraw.
	Advertise []mpte.CandidatePath
	Withdraw  []mpte.PathKey

	// Job, if set, must be answered with Planned before there is another.
	Job    *Job
	Events []Event
	// Changed names the tunnels whose Status may differ from before.
	Changed []mpte.TunnelName
	// Wake is when to call Step again if nothing happens; zero means never.
	Wake time.Time
}

// Machine rolls out the tunnels of one network. Inputs take effect at the next
// Step. It is not safe for concurrent use.
type Machine struct {
	cfg     Config
	now     time.Time
	globals Globals

	groups  map[mpte.TunnelName]*group
	tunnels map[mpte.TunnelName]*group
	entries map[mpte.PathKey]*entry
	reports map[mpte.PathKey][]mpte.Report
	users   map[mpte.TunnelName]groupSet // the groups that continue on a tunnel
	colors  map[mpte.Color]*group
	labels  *allocator

	network network
	planner planner
	watch   watch

	reserved plan.Reservations
	starved  groupSet // refused for want of bandwidth
	tickets  uint64   // numbers the moves

	awake   groupSet // to be reconciled
	blocked groupSet // waiting for another group to let go of something
	alarms  alarms
	pass    uint64 // numbers the reconciliations, to date cached health

	// The Output being gathered.
	globalsDirty bool
	visited      groupSet
	resent       map[mpte.PathKey]bool // true if the entry had a second path, too
	removed      []mpte.TunnelName
	events       []Event
}

// New resumes from stored, which it keeps and does not change. The Machine does
// nothing on the network until it has a topology.
func New(cfg Config, stored Snapshot) *Machine {
	m := &Machine{
		cfg:     cfg,
		globals: stored.Globals,
		groups:  map[mpte.TunnelName]*group{},
		tunnels: map[mpte.TunnelName]*group{},
		entries: map[mpte.PathKey]*entry{},
		reports: map[mpte.PathKey][]mpte.Report{},
		users:   map[mpte.TunnelName]groupSet{},
		colors:  map[mpte.Color]*group{},
		labels:  newAllocator(),
		network: network{flaps: map[mpte.LinkName]*flap{}},
		watch:   watch{ailing: groupSet{}, sentinels: map[sentinelID]*sentinel{}, silent: map[mpte.LinkName]int{}},
		awake:   groupSet{},
		blocked: groupSet{},
		starved: groupSet{},
		visited: groupSet{},
		resent:  map[mpte.PathKey]bool{},
	}
	for _, r := range slices.SortedFunc(slices.Values(stored.Records), func(a, b *Record) int { return cmp.Compare(a.Group, b.Group) }) {
		m.restore(r)
	}
	return m
}

// Step does all that can be done at now, which must not go backwards.
func (m *Machine) Step(now time.Time) Output {
	m.now = now
	m.followNetwork()
	var out Output
	if m.network.live {
		m.tick()
		for len(m.awake) > 0 {
			for _, g := range m.awake.drain() {
				m.reconcile(g)
			}
		}
		m.keepWatch(&out)
		out.Job, out.Wake = m.nextJob(), m.nextWake()
	}
	m.gather(&out)
	return out
}

// Advertised returns every route that should be in BGP. A restarted driver
// advertises them before its End-of-RIB.
func (m *Machine) Advertised() []mpte.CandidatePath {
	var paths []mpte.CandidatePath
	for _, key := range slices.SortedFunc(maps.Keys(m.entries), mpte.PathKey.Compare) {
		paths = append(paths, m.entries[key].candidatePaths()...)
	}
	for _, s := range m.watch.sorted() {
		paths = append(paths, s.candidatePaths()...)
	}
	return paths
}

// reconcile moves one group as far as it can go without news.
func (m *Machine) reconcile(g *group) {
	if m.groups[g.name] != g {
		return
	}
	m.visited[g] = true
	g.alarm = time.Time{}
	for _, e := range g.entries {
		m.observe(e)
	}
	for again := true; again; {
		m.install(g)
		again = m.conclude(g) || m.adopt(g)
	}
	m.noteDownLists(g)
	m.collect(g)
	m.retryLater(g)
	m.hurry(g)
	m.endMove(g)
	m.reserve(g)
	if g.changed {
		g.changed = false
		m.wakeDependents(g)
		m.index(g)
	}
	if !g.alarm.IsZero() && !g.alarm.Equal(g.queuedAlarm) {
		g.queuedAlarm = g.alarm
		heap.Push(&m.alarms, alarm{at: g.alarm, group: g})
	}
}

// tick wakes whatever is due.
func (m *Machine) tick() {
	for len(m.alarms) > 0 && !m.alarms[0].at.After(m.now) {
		if a, _ := heap.Pop(&m.alarms).(alarm); a.at.Equal(a.group.queuedAlarm) {
			a.group.queuedAlarm = time.Time{}
			m.awake[a.group] = true
		}
	}
	m.endDamping()
	m.reoptimizeWhenDue()
}

func (m *Machine) nextWake() time.Time {
	wake := earliest(earliest(m.planner.reoptimizeAt, m.watch.wake), m.network.nextUndamping())
	if len(m.alarms) > 0 {
		wake = earliest(wake, m.alarms[0].at)
	}
	return wake
}

// due reports whether at has come, and otherwise has g reconciled then.
func (m *Machine) due(g *group, at time.Time) bool {
	if !at.After(m.now) {
		return true
	}
	g.alarm = earliest(g.alarm, at)
	return false
}

func (m *Machine) gather(out *Output) {
	if m.globalsDirty {
		globals := m.globals
		out.Globals, m.globalsDirty = &globals, false
	}
	out.Changed, m.removed = m.removed, nil
	for _, g := range m.visited.drain() {
		for _, in := range g.intents {
			out.Changed = append(out.Changed, in.Tunnel.Name)
		}
		switch {
		case m.groups[g.name] == nil:
			out.Delete = append(out.Delete, g.name)
		case g.dirty && m.groups[g.name] == g:
			out.Put, g.dirty = append(out.Put, g.record()), false
		}
	}
	for _, key := range slices.SortedFunc(maps.Keys(m.resent), mpte.PathKey.Compare) {
		var paths []mpte.CandidatePath
		if e := m.entries[key]; e != nil {
			paths = e.candidatePaths()
		}
		out.Advertise = append(out.Advertise, paths...)
		if len(paths) < 2 && m.resent[key] {
			out.Withdraw = append(out.Withdraw, backupKey(key))
		}
		if len(paths) == 0 {
			out.Withdraw = append(out.Withdraw, key)
		}
	}
	m.resent = map[mpte.PathKey]bool{}
	out.Events, m.events = m.events, nil
	for i := range out.Events {
		out.Events[i].Time = m.now
	}
}

// store has g's record written at this Step.
func (m *Machine) store(g *group) {
	g.dirty, g.changed, m.visited[g] = true, true, true
}

func (m *Machine) log(kind EventKind, g *group, node mpte.NodeID, message string) {
	event := Event{Kind: kind, Node: node, Message: message}
	if g != nil {
		event.Tunnel = g.name
		if g.goal != nil {
			event.Version = g.goal.Version
		}
	}
	m.events = append(m.events, event)
}

func (m *Machine) logEntry(kind EventKind, e *entry, what string) {
	m.events = append(m.events, Event{
		Kind: kind, Tunnel: e.group.name, Node: e.Headend.Name, Version: e.Sent.Version,
		Message: fmt.Sprintf("%s at %s, colour %d: %s", e.Role, e.Headend.Name, e.Key.Color, what),
	})
}
