package agent

import (
	"maps"
	"net/netip"
	"slices"

	"github.com/sirupsen/logrus"

	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/server/internal/dataplane"
)

// table is the node's SR Policies (RFC 9256).
type table struct {
	config   Config
	policies map[dataplane.Key]*policy
	bound    map[mpte.SID]*policy
	routes   int
	steering []dataplane.Steer
	// resolved is the first segments that have ever had a next hop.
	resolved map[mpte.SID]bool
	// dirty is the policies whose active path must be chosen again, and blocked
	// those that wait for a BSID to come free.
	dirty, blocked map[*policy]bool
	// outgoing has the policies that still forward on lists that were replaced.
	outgoing map[*policy]*outgoing
}

type policy struct {
	// Policy has no lists while no path is active. It keeps its BSID even then,
	// since lists upstream hold that value (RFC 9256 section 6.2).
	dataplane.Policy
	candidates []*candidate // best first
	active     *candidate
	state      dataplane.State
	// orphans are the reports of candidates that have gone.
	orphans []mpte.ReportKey
}

func newTable(config Config) *table {
	return &table{
		config:   config,
		policies: map[dataplane.Key]*policy{},
		bound:    map[mpte.SID]*policy{},
		resolved: map[mpte.SID]bool{},
		dirty:    map[*policy]bool{},
		blocked:  map[*policy]bool{},
		outgoing: map[*policy]*outgoing{},
	}
}

func (p *policy) find(d mpte.Distinguisher) int {
	return slices.IndexFunc(p.candidates, func(c *candidate) bool { return c.Distinguisher == d })
}

func (t *table) put(peer netip.Addr, v version) {
	key := dataplane.Key{Color: v.Color, Endpoint: v.Endpoint}
	p := t.policies[key]
	if p == nil {
		p = &policy{Policy: dataplane.Policy{Key: key}}
		t.policies[key] = p
	}
	i := p.find(v.Distinguisher)
	if i < 0 {
		i = len(p.candidates)
		p.candidates = append(p.candidates, &candidate{copies: map[netip.Addr]*version{}})
		t.routes++
	}
	p.candidates[i].put(peer, &v)
	t.dirty[p] = true
}

// remove takes back a route that peer has put.
func (t *table) remove(peer netip.Addr, key mpte.PathKey) {
	p := t.policies[dataplane.Key{Color: key.Color, Endpoint: key.Endpoint}]
	i := p.find(key.Distinguisher)
	c := p.candidates[i]
	delete(c.copies, peer)
	if c.takeNewest(); c.version == nil {
		p.candidates = slices.Delete(p.candidates, i, i+1)
		t.routes--
		release(c.lists)
		if c.reported != nil {
			p.orphans = append(p.orphans, c.reported.ReportKey)
		}
	}
	t.dirty[p] = true
}

// reconsider follows a change in the data plane.
func (t *table) reconsider() {
	for _, p := range t.policies {
		t.dirty[p] = true
		for _, c := range p.candidates {
			c.refused = false
		}
	}
}

// reexamine follows a change in what probes show.
func (t *table) reexamine() {
	t.reexamineOutgoing()
	for _, p := range t.policies {
		for _, c := range p.candidates {
			if c.has(func(l list) bool { return l.watch.Health() != l.health }) {
				t.dirty[p] = true
			}
		}
	}
}

// program installs the active paths, and returns the policies whose reports may have changed.
func (t *table) program(complete bool) map[*policy]bool {
	changed := map[*policy]bool{}
	for again := true; again; again = len(t.dirty) > 0 {
		for p := range t.dirty {
			t.choose(p)
		}
		maps.Copy(changed, t.dirty)
		maps.Copy(changed, t.blocked)
		clear(t.dirty)
		t.unblock()
		t.install(complete, changed)
	}
	t.publishJunctions(complete)
	return changed
}

// unblock gives freed BSIDs to the policies that wait for them, each of which may free another.
func (t *table) unblock() {
	for freed := true; freed; {
		freed = false
		for _, p := range slices.Collect(maps.Keys(t.blocked)) {
			held := p.BSID
			t.choose(p)
			freed = freed || held.IsValid() && p.BSID != held
		}
	}
}

// install marks dirty each policy whose path the data plane refuses, so that the next best is tried.
func (t *table) install(complete bool, changed map[*policy]bool) {
	want := dataplane.Config{Policies: make([]dataplane.Policy, 0, len(t.policies)), Complete: complete}
	order := make([]*policy, 0, len(t.policies))
	for _, p := range t.policies {
		if p.active != nil {
			want.Policies, order = append(want.Policies, p.Policy), append(order, p)
		}
	}
	if t.config.Steering != nil {
		active := make([]dataplane.Key, 0, len(order))
		for _, p := range order {
			if p.active.valid || t.outgoing[p] != nil { // else its prefixes are better off on the host's other routes
				active = append(active, p.Key)
			}
		}
		want.Steering = t.config.Steering.Steer(active)
		t.steering = want.Steering
	}
	for i, state := range t.config.Plane.Set(want) {
		p := order[i]
		if state.Err != nil {
			t.config.Log.WithError(state.Err).WithFields(logrus.Fields{"color": p.Color, "endpoint": p.Endpoint}).
				Warn("The data plane refused a policy")
			p.active.refused, t.dirty[p] = true, true
		}
		if !slices.Equal(state.Lists, p.state.Lists) {
			changed[p] = true
		}
		p.state = state
	}
}

// choose makes the best valid candidate active.
func (t *table) choose(p *policy) {
	t.remember(p)
	defer t.bridge(p)
	p.active, p.Lists, p.Standby = nil, nil, nil
	delete(t.blocked, p)
	if len(p.candidates) == 0 {
		delete(t.bound, p.BSID)
		delete(t.policies, p.Key)
		return
	}
	slices.SortFunc(p.candidates, rank)
	for _, c := range p.candidates {
		if c.unavailable = c.BSID.IsValid() && !t.available(c.BSID, p); c.unavailable {
			t.blocked[p] = true
		}
		t.examine(c)
		c.eligible = !c.refused && (c.BSID.IsValid() && !c.unavailable || !c.SpecifiedBSIDOnly)
		c.valid = c.eligible && c.has(list.working)
	}
	if p.activate(); p.active != nil {
		t.bind(p)
	}
}
