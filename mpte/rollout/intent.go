package rollout

import (
	"errors"
	"fmt"
	"maps"
	"reflect"
	"slices"

	"github.com/mpte-sr/gobgp-mpte/internal/suggest"
	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/mpte/plan"
)

// Errors that a Machine's methods wrap.
var (
	ErrNotFound   = errors.New("no such tunnel")
	ErrInUse      = errors.New("tunnel is in use")
	ErrNoTopology = errors.New("no topology yet: waiting for a BGP-LS session and its End-of-RIB")
)

// Names lists the tunnels, those being deleted too, in order.
func (m *Machine) Names() []mpte.TunnelName { return slices.Sorted(maps.Keys(m.tunnels)) }

// Tunnels lists the intents that are not deleted, in order of name.
func (m *Machine) Tunnels() []mpte.Tunnel {
	tunnels := make([]mpte.Tunnel, 0, len(m.tunnels))
	for _, name := range m.Names() {
		if in := m.tunnels[name].intent(name); !in.Deleted {
			tunnels = append(tunnels, in.Tunnel)
		}
	}
	return tunnels
}

// Request returns what to compute in order to validate or preview applying tunnels.
func (m *Machine) Request(tunnels []mpte.Tunnel) (plan.Request, error) {
	if m.network.offered == nil {
		return plan.Request{}, ErrNoTopology
	}
	if err := m.checkChange(tunnels); err != nil {
		return plan.Request{}, err
	}
	if !m.planner.requested {
		m.planner.requested, m.planner.requestedAt = true, m.planner.epoch
	}
	replaced, groups := map[mpte.TunnelName]bool{}, map[mpte.TunnelName]bool{}
	for i := range tunnels {
		replaced[tunnels[i].Name], groups[tunnels[i].Group()] = true, true
	}
	r := m.request()
	r.Tunnels = append(slices.DeleteFunc(slices.Clone(r.Tunnels), func(t mpte.Tunnel) bool { return replaced[t.Name] }), tunnels...)
	r.Groups = slices.AppendSeq(make([]mpte.TunnelName, 0, len(groups)), maps.Keys(groups))
	slices.Sort(r.Groups)
	return r, nil
}

// checkChange refuses what an ingress policy cannot do while it keeps its NLRI and BSID.
func (m *Machine) checkChange(tunnels []mpte.Tunnel) error {
	for _, t := range tunnels {
		g := m.tunnels[t.Name]
		if g != nil && g.name != t.Group() {
			return fmt.Errorf("%w: %q cannot change its share from %q to %q while it exists: delete it first", ErrInUse, t.Name, g.name, t.Group())
		}
		if g != nil && slices.ContainsFunc(g.entries, func(e *entry) bool {
			return e.Tunnel == t.Name && e.Key.Color == t.Color && e.DataPlane != t.DataPlane
		}) {
			return fmt.Errorf("%w: %q cannot change its dataplane under the same colour: give it a new one, or delete it first", ErrInUse, t.Name)
		}
	}
	return nil
}

// Apply creates or replaces tunnels: all of them or, on an error, none. Only
// the newest intent is kept, and applying one that failed tries it again.
// results, which may be nil, are from computing Request(tunnels), and must not
// be outbid (see [plan.Request.Outbid]).
func (m *Machine) Apply(tunnels []mpte.Tunnel, results []plan.Result) error {
	if err := m.checkChange(tunnels); err != nil {
		return err
	}
	plans := make(map[mpte.TunnelName]*mpte.Plan, len(results))
	for _, r := range results {
		if r.Err != nil && r.PreemptedBy == "" {
			return r.Err
		}
		plans[r.Group] = r.Plan
	}
	applied := groupSet{}
	for _, t := range tunnels {
		applied[m.setIntent(t)] = true
	}
	current := m.planner.requested && m.planner.requestedAt == m.planner.epoch
	m.planner.requested = false
	m.planner.epoch++
	for _, g := range applied.sorted() {
		if g.failure != nil {
			g.failure, g.failures, g.relabels = nil, 0, 0
			m.store(g)
		}
		m.giveAnotherChance(g)
		m.awake[g], m.visited[g] = true, true
		// Another member of a shared group may have changed since the Request.
		if p := plans[g.name]; p != nil && (current || len(g.intents) == 1 && !m.crossesForbidden(p)) {
			g.pending = g.target(p)
		}
		if g.pending == nil || !current {
			m.replan(g, urgent)
		}
	}
	first := awaited(results)
	for _, r := range results {
		switch g := m.groups[r.Group]; {
		case g == nil || g.lead() == nil:
		case !current && m.crossesForbidden(r.Plan):
			m.replan(g, urgent)
		case !applied[g] || r.PreemptedBy != "" || first[g.name] && g.pending != nil:
			m.direct(g, r)
		}
	}
	m.sequence(results)
	return nil
}

func (m *Machine) setIntent(t mpte.Tunnel) *group {
	g := m.groups[t.Group()]
	if g == nil {
		m.globals.LastID++
		g = &group{name: t.Group(), id: m.globals.LastID}
		m.groups[g.name] = g
	}
	in := g.intent(t.Name)
	if in == nil {
		g.intents = append(g.intents, Intent{})
		in = &g.intents[len(g.intents)-1]
	} else if !in.Deleted && reflect.DeepEqual(in.Tunnel, t) {
		return g
	}
	*in = Intent{Tunnel: t, Revision: m.revise(g)}
	m.tunnels[t.Name] = g
	m.log(EventApplied, g, "", fmt.Sprintf("tunnel %s, revision %d", t.Name, in.Revision))
	return g
}

// revise notes a change to g's intents.
func (m *Machine) revise(g *group) Revision {
	m.globals.LastRevision++
	m.globalsDirty, m.planner.tunnels = true, nil
	g.revision, g.pending = m.globals.LastRevision, nil
	m.awake[g] = true
	m.store(g)
	return g.revision
}

// Delete removes tunnels, from the ingress down: all of them or, on an error, none.
func (m *Machine) Delete(names ...mpte.TunnelName) error {
	if err := m.mustExist(names); err != nil {
		return err
	}
	doomed := make(map[mpte.TunnelName]bool, len(names))
	for _, name := range names {
		doomed[name] = true
	}
	for _, t := range m.Tunnels() {
		if i := slices.IndexFunc(t.Via, func(host mpte.TunnelName) bool { return doomed[host] }); i >= 0 && !doomed[t.Name] {
			return fmt.Errorf("%w: %q continues on %q: delete it, or take via out of it, first", ErrInUse, t.Name, t.Via[i])
		}
	}
	for _, name := range names {
		if g := m.tunnels[name]; !g.intent(name).Deleted {
			m.deleteIntent(g, g.intent(name))
		}
	}
	m.planner.epoch++
	return nil
}

func (m *Machine) deleteIntent(g *group, in *Intent) {
	in.Deleted, in.Revision = true, m.revise(g)
	m.wakeUsers(g)
	m.log(EventApplied, g, "", fmt.Sprintf("tunnel %s is being deleted", in.Tunnel.Name))
	switch {
	case g.lead() == nil:
		g.goal, g.stable, g.failure, g.detours = nil, nil, nil, nil
	case g.rolling():
		g.goal, g.stable = g.goal.without(in.Tunnel.Name), g.stable.without(in.Tunnel.Name)
	default:
		g.stable = g.stable.without(in.Tunnel.Name)
		g.goal = g.stable
	}
	m.replan(g, urgent)
}

// without returns t, which may be nil, less the ingresses of one tunnel.
func (t *Target) without(name mpte.TunnelName) *Target {
	if t == nil {
		return nil
	}
	rest, p := *t, *t.Plan
	p.Policies = slices.DeleteFunc(slices.Clone(p.Policies), func(p mpte.Policy) bool { return p.Tunnel == name })
	rest.Plan = &p
	return &rest
}

func (m *Machine) mustExist(names []mpte.TunnelName) error {
	for _, name := range names {
		if m.tunnels[name] != nil {
			continue
		}
		if nearest := suggest.NearestKey(name, m.tunnels); nearest != "" {
			return fmt.Errorf("%w: %q: did you mean %q?", ErrNotFound, name, nearest)
		}
		return fmt.Errorf("%w: %q", ErrNotFound, name)
	}
	return nil
}
