package server

import (
	"cmp"
	"net/netip"
	"slices"
	"sync"

	"github.com/mpte-sr/gobgp-mpte/internal/agentstatus"
	"github.com/mpte-sr/gobgp-mpte/server/internal/dataplane"
)

// recordedPlane remembers what a data plane was last asked for, and what came of it.
type recordedPlane struct {
	dataplane.DataPlane

	mu     sync.Mutex
	want   dataplane.Config
	states []dataplane.State
}

func (p *recordedPlane) Set(want dataplane.Config) []dataplane.State {
	states := p.DataPlane.Set(want)
	p.mu.Lock()
	defer p.mu.Unlock()
	p.want, p.states = want, states
	return states
}

var listStates = map[dataplane.ListState]string{dataplane.ListUnresolved: "unresolved", dataplane.ListUp: "up", dataplane.ListDown: "down"}

func (p *recordedPlane) status(config AgentConfig) agentstatus.Status {
	p.mu.Lock()
	want, states := p.want, p.states
	p.mu.Unlock()
	status := agentstatus.Status{DataPlane: config.DataPlane, Synchronised: want.Complete, Policies: []agentstatus.Policy{}, Unsteered: []netip.Prefix{}}
	prefixes, steered := map[dataplane.Key][]netip.Prefix{}, map[netip.Prefix]bool{}
	for _, s := range want.Steering {
		prefixes[s.Policy], steered[s.Prefix] = append(prefixes[s.Policy], s.Prefix), true
	}
	for _, s := range config.Steering.Prefixes {
		if !steered[s.Prefix] && !slices.Contains(status.Unsteered, s.Prefix) {
			status.Unsteered = append(status.Unsteered, s.Prefix)
		}
	}
	for i, policy := range want.Policies {
		s := agentstatus.Policy{
			Color: policy.Color, Endpoint: policy.Endpoint, BSID: policy.BSID.String(),
			Installed: states[i].Installed(), Steered: states[i].Steered, Prefixes: append([]netip.Prefix{}, prefixes[policy.Key]...),
		}
		for j, l := range policy.Lists {
			list := agentstatus.List{Weight: l.Weight, State: listStates[states[i].Lists[j]]}
			for _, sid := range l.SIDs {
				list.Segments = append(list.Segments, sid.String())
			}
			s.Lists = append(s.Lists, list)
		}
		status.Policies = append(status.Policies, s)
	}
	slices.SortFunc(status.Policies, func(a, b agentstatus.Policy) int {
		return cmp.Or(cmp.Compare(a.Color, b.Color), a.Endpoint.Compare(b.Endpoint))
	})
	return status
}
