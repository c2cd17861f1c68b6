package agent

import (
	"cmp"
	"net/netip"
	"slices"

	"github.com/mpte-sr/gobgp-mpte/internal/agentstatus"
	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/server/internal/dataplane"
)

// Bound reports whether a policy has bsid. It may be called from any goroutine.
func (a *Agent) Bound(bsid mpte.SID) bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.table.bound[bsid] != nil
}

// Complete reports whether some peer's initial routes are installed. It waits for
// a change in progress, so a health check that calls it notices an agent that is stuck.
func (a *Agent) Complete() bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.complete
}

// Status fills in all but DataPlane and Unsteered, with policies by colour. It may be called from any goroutine.
func (a *Agent) Status() agentstatus.Status {
	a.mu.Lock()
	defer a.mu.Unlock()
	counters := a.config.Plane.Counters()
	status := agentstatus.Status{
		Synchronised: a.complete, Policies: []agentstatus.Policy{}, Sessions: a.sessions(),
		Links: map[mpte.LinkName]agentstatus.Count{}, Drops: counters.Drops,
	}
	for name, count := range counters.Links {
		status.Links[name] = agentstatus.Count(count)
	}
	prefixes := map[dataplane.Key][]netip.Prefix{}
	for _, s := range a.table.steering {
		prefixes[s.Policy] = append(prefixes[s.Policy], s.Prefix)
	}
	for key, p := range a.table.policies {
		s := p.status(counters.Policies[key])
		s.Prefixes = append(s.Prefixes, prefixes[key]...)
		status.Policies = append(status.Policies, s)
	}
	slices.SortFunc(status.Policies, func(a, b agentstatus.Policy) int {
		return cmp.Or(cmp.Compare(a.Color, b.Color), a.Endpoint.Compare(b.Endpoint))
	})
	return status
}

func (p *policy) status(counts []dataplane.Count) agentstatus.Policy {
	s := agentstatus.Policy{Color: p.Color, Endpoint: p.Endpoint, BSID: p.BSID.String(), Installed: p.inService(), Prefixes: []netip.Prefix{}}
	if p.active != nil {
		s.Steered = p.state.Steered
	}
	for _, c := range p.candidates {
		for i, l := range c.lists {
			list := agentstatus.List{
				Preference: c.Preference, Weight: c.Lists[i].Weight, Segments: texts(c.Lists[i].SIDs), State: p.stateOf(l), Probe: l.health.String(),
			}
			if l.slot >= 0 && l.slot < len(counts) {
				list.Count = agentstatus.Count(counts[l.slot])
			}
			s.Lists = append(s.Lists, list)
		}
	}
	return s
}

func (p *policy) stateOf(l list) string {
	switch valid, down := p.judge(l); {
	case !valid:
		return "unresolved"
	case down:
		return "down"
	case l.slot < 0:
		return "standby"
	}
	return "up"
}

func (a *Agent) sessions() []agentstatus.Session {
	sessions := []agentstatus.Session{}
	if a.config.Monitor == nil {
		return sessions
	}
	for _, s := range a.config.Monitor.Sessions() {
		sessions = append(sessions, agentstatus.Session{
			Segments: texts(s.Path), To: s.To, State: s.Health.String(), Lists: s.Lists, Sent: s.Sent, Received: s.Received, Failures: s.Failures,
		})
	}
	slices.SortFunc(sessions, func(a, b agentstatus.Session) int { return slices.Compare(a.Segments, b.Segments) })
	return sessions
}

func texts(sids []mpte.SID) []string {
	words := make([]string, len(sids))
	for i, sid := range sids {
		words[i] = sid.String()
	}
	return words
}
