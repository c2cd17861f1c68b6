package rollout

import (
	"cmp"
	"encoding/binary"
	"maps"
	"net/netip"
	"reflect"
	"slices"
	"time"

	"github.com/mpte-sr/gobgp-mpte/mpte"
)

// group is a Record and what is known of it since the Machine started.
type group struct {
	name     mpte.TunnelName
	id       TunnelID
	intents  []Intent
	revision Revision
	// goal and stable are the same pointer at rest.
	goal, stable *Target
	entries      []*entry
	failure      *Failure

	pending   *Target // computed and not yet placed in a version
	held      string  // why pending has not started
	queue     priority
	computing bool // it is in the Job that is out
	overtaken bool // and has since been given a plan that takes more into account

	preemptedBy mpte.TunnelName // until it is installed again
	ticket      uint64          // of its move; 0 if it makes none
	after       []move          // that pending waits for

	detours []mpte.LinkName // the silent links that it was using

	failures int // rollouts given up in a row
	relabels int // versions given up in a row for a taken label
	retryAt  time.Time

	alarm, queuedAlarm time.Time
	dirty              bool // its record is not yet in an Output
	changed            bool // since it was last indexed

	// What the Machine's indexes hold for this group.
	colors   []mpte.Color
	hosts    []mpte.TunnelName
	reserved [3]*mpte.Plan
}

type groupSet map[*group]bool

// drain empties s and returns its groups by name, so that runs repeat exactly.
func (s *groupSet) drain() []*group {
	groups := s.sorted()
	*s = groupSet{}
	return groups
}

func (s groupSet) sorted() []*group {
	return slices.SortedFunc(maps.Keys(s), func(a, b *group) int { return cmp.Compare(a.name, b.name) })
}

func (m *Machine) allGroups() []*group {
	return slices.SortedFunc(maps.Values(m.groups), func(a, b *group) int { return cmp.Compare(a.name, b.name) })
}

func (m *Machine) restore(r *Record) {
	if len(r.Entries) == 1 && r.Entries[0].Role == roleSentinel {
		m.addSentinel(r.Entries[0])
		return
	}
	g := &group{
		name: r.Group, id: r.ID, intents: slices.Clone(r.Intents), revision: r.Revision,
		goal: r.Goal, stable: r.Stable, failure: r.Failure,
	}
	if reflect.DeepEqual(g.goal, g.stable) {
		g.goal = g.stable
	}
	m.groups[g.name] = g
	for _, in := range g.intents {
		m.tunnels[in.Tunnel.Name] = g
	}
	for _, stored := range r.Entries {
		e := &entry{Entry: stored, unheard: stored.Serial > 0, expiries: make([]time.Time, len(stored.Earlier))}
		m.addEntry(g, e)
		m.labels.hold(e)
	}
	m.index(g)
	m.reserve(g)
	if g.goal == nil || g.goal.Revision != g.revision {
		m.replan(g, urgent)
	}
}

func (m *Machine) addEntry(g *group, e *entry) {
	e.group, m.entries[e.Key] = g, e
	g.entries = append(g.entries, e)
}

func (g *group) record() *Record {
	r := &Record{
		Group: g.name, ID: g.id, Intents: slices.Clone(g.intents), Revision: g.revision,
		Goal: g.goal, Stable: g.stable, Failure: g.failure,
	}
	for _, e := range g.entries {
		r.Entries = append(r.Entries, e.Entry)
	}
	return r
}

// rolling reports whether a change is on its way in.
func (g *group) rolling() bool { return g.goal != g.stable }

func (g *group) intent(name mpte.TunnelName) *Intent {
	for i := range g.intents {
		if g.intents[i].Tunnel.Name == name {
			return &g.intents[i]
		}
	}
	return nil
}

// lead returns a tunnel that speaks for the group, or nil if all are deleted.
func (g *group) lead() *mpte.Tunnel {
	for i := range g.intents {
		if !g.intents[i].Deleted {
			return &g.intents[i].Tunnel
		}
	}
	return nil
}

// versions lists the versions that exist, the stable one first. Each has its
// number, colour and data plane, and only the stable one a plan.
func (g *group) versions() []*Target {
	var found []*Target
	if g.stable != nil {
		found = append(found, g.stable)
	}
	for _, e := range g.entries {
		if e.Role == mpte.RoleJunction && !slices.ContainsFunc(found, func(t *Target) bool { return t.Color == e.Key.Color }) {
			found = append(found, &Target{Version: e.Sent.Version, Color: e.Key.Color, DataPlane: e.DataPlane})
		}
	}
	return found
}

// index brings the Machine's colour and via indexes up to date with g.
func (m *Machine) index(g *group) {
	for _, color := range g.colors {
		delete(m.colors, color)
	}
	g.colors = g.colors[:0]
	for _, t := range append(g.versions(), g.goal) {
		if t != nil {
			g.colors, m.colors[t.Color] = append(g.colors, t.Color), g
		}
	}
	m.indexHosts(g)
}

// key is the NLRI of one of t's policies.
func (t *Target) key(p *mpte.Policy) mpte.PathKey {
	key := mpte.PathKey{Distinguisher: distinguisher(p.Headend), Color: p.Color, Endpoint: p.Endpoint}
	if p.Role == mpte.RoleJunction {
		key.Color = t.Color
	}
	return key
}

// distinguisher is the BGP identifier, since the NLRI does not otherwise name the headend.
func distinguisher(h mpte.Headend) mpte.Distinguisher {
	id := h.BGPID.As16()
	return mpte.Distinguisher(binary.BigEndian.Uint32(id[12:]))
}

// unspecified returns the null endpoint of a's family.
func unspecified(a netip.Addr) netip.Addr {
	if a.Is4() {
		return netip.IPv4Unspecified()
	}
	return netip.IPv6Unspecified()
}

// policies returns the policies of t, which may be nil.
func (t *Target) policies() []mpte.Policy {
	if t == nil {
		return nil
	}
	return t.Plan.Policies
}

// junctionKeys returns the NLRI of t's junction at each node that has one.
func (t *Target) junctionKeys() map[mpte.NodeID]mpte.PathKey {
	keys := map[mpte.NodeID]mpte.PathKey{}
	for i, p := range t.policies() {
		if p.Role == mpte.RoleJunction {
			keys[p.Headend.Name] = t.key(&t.Plan.Policies[i])
		}
	}
	return keys
}
