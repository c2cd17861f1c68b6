package rollout

import (
	"cmp"
	"slices"

	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/mpte/plan"
)

// Preview returns, for each of tunnels, what Apply would install if no other
// change came first. It changes nothing. The Machine must have a topology.
func (m *Machine) Preview(tunnels []mpte.Tunnel, results []plan.Result) []Status {
	p := preview{
		Machine: m, labels: m.labels.clone(), lastColor: m.globals.LastColor,
		added: map[mpte.PathKey]*entry{}, ingresses: map[hostKey]*entry{},
	}
	leads := map[mpte.TunnelName]*mpte.Tunnel{}
	for i := range tunnels {
		leads[tunnels[i].Group()] = &tunnels[i]
	}
	placements := map[mpte.TunnelName]placement{}
	for _, r := range slices.SortedFunc(slices.Values(results), func(a, b plan.Result) int { return cmp.Compare(a.Group, b.Group) }) {
		if lead := leads[r.Group]; lead != nil {
			placements[r.Group] = p.place(lead, r)
		}
	}
	statuses := make([]Status, len(tunnels))
	for i, t := range tunnels {
		statuses[i] = p.status(t, placements[t.Group()])
	}
	return statuses
}

// preview holds the colours and labels that a Preview has handed out.
type preview struct {
	*Machine
	labels    *allocator
	lastColor mpte.Color
	added     map[mpte.PathKey]*entry
	ingresses map[hostKey]*entry
}

type hostKey struct {
	tunnel mpte.TunnelName
	node   mpte.NodeID
}

type placement struct {
	target *Target
	change Change
	err    error
}

func (p *preview) place(lead *mpte.Tunnel, r plan.Result) placement {
	if r.Err != nil {
		return placement{err: r.Err}
	}
	next := &Target{Plan: r.Plan, DataPlane: lead.DataPlane, BSIDs: lead.BSIDs}
	g := p.groups[r.Group]
	version, change := &Target{}, ChangeCreate
	switch {
	case g == nil || g.stable == nil:
	case next.repeats(g.stable):
		version, change = g.stable, ChangeNone
	case p.fitsInPlace(g, next.in(g.stable), g.stable, false):
		version, change = g.stable, ChangeInPlace
	default:
		version, change = successor([]*Target{g.stable}), ChangeMakeBeforeBreak
	}
	if version.Color == 0 {
		color, err := p.nextColor(p.lastColor)
		if err != nil {
			return placement{err: err}
		}
		version.Color, p.lastColor = color, color
	}
	next = next.in(version)
	added, err := p.newEntries(g, next, p.labels)
	for _, e := range added {
		p.added[e.Key], p.ingresses[hostKey{e.Tunnel, e.Headend.Name}] = e, e
	}
	return placement{target: next, change: change, err: err}
}

func (p *preview) entry(key mpte.PathKey) *entry { return cmp.Or(p.added[key], p.entries[key]) }

func (p *preview) host(name mpte.TunnelName, node mpte.NodeID) *entry {
	return cmp.Or(p.ingresses[hostKey{name, node}], p.hostIngress(name, node))
}

func (p *preview) status(t mpte.Tunnel, placed placement) Status {
	s := Status{Tunnel: t, State: StatePlanned, Change: placed.change}
	if g := p.groups[t.Group()]; g != nil {
		s.ID = g.id
	}
	if placed.err != nil || placed.target == nil {
		s.State, s.Failure = StateFailed, &Failure{Reason: "it was not computed"}
		if placed.err != nil {
			s.Failure.Reason = placed.err.Error()
		}
		return s
	}
	target := placed.target
	s.Version, s.Plan = target.Version, target.Plan
	junctions := target.junctionKeys()
	for i := range target.policies() {
		policy := &target.Plan.Policies[i]
		if policy.Role == mpte.RoleIngress && policy.Tunnel != t.Name {
			continue
		}
		e := p.entry(target.key(policy))
		lists, backups := plannedLists(policy, junctions, p.entry, p.host)
		s.Policies = append(s.Policies, PolicyStatus{
			Key: e.Key, Headend: policy.Headend, Role: policy.Role, Version: target.Version, BSID: e.BSID, State: StatePlanned,
			Lists: lists, Backups: backups, Share: policy.Share, WeightError: policy.WeightError,
		})
	}
	return s
}
