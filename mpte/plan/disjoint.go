package plan

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/mpte/internal/compile"
	"github.com/mpte-sr/gobgp-mpte/mpte/internal/graph"
	"github.com/mpte-sr/gobgp-mpte/mpte/internal/verify"
)

func (b *batch) validatePartners(t *mpte.Tunnel) *Error {
	for _, name := range set(t.DisjointFrom) {
		switch other := b.tunnels[name]; {
		case other == nil && b.Accepted:
		case other == nil:
			return invalid(t, keyDisjointFrom, name, "%w", b.unknownTunnel(name))
		case other.Group() == t.Group():
			return invalid(t, keyDisjointFrom, name, "%q has the same DAG as this tunnel", name)
		case len(t.Via)+len(other.Via) > 0:
			return invalid(t, keyDisjointFrom, name, "a tunnel with via does not choose all of its way: make the tunnels that it enters disjoint instead")
		}
	}
	return nil
}

// separation is the state of the disjoint groups of a batch.
type separation struct {
	ties    ties
	results map[mpte.TunnelName]Result
	// taken is what a group's partners keep it from. own, once it has a plan, is its DAG.
	taken, own map[mpte.TunnelName][]graph.Link
	// undecided is set while DAGs may still change, when backups could not keep off them.
	undecided bool
	members   map[risk][]graph.Link // of each SRLG and LAN
}

func (s *separation) dividing() bool { return s != nil && s.undecided }

// disjoint reports whether a group has a partner.
func (b *batch) disjoint(group mpte.TunnelName) bool {
	if b.links.apart == nil {
		b.links.apart = &separation{
			ties: findTies(b.Tunnels), results: map[mpte.TunnelName]Result{},
			taken: map[mpte.TunnelName][]graph.Link{}, own: map[mpte.TunnelName][]graph.Link{},
		}
	}
	return len(b.links.apart.ties[group]) > 0
}

// closeTaken closes the links that a group must leave to its partners.
func (b *batch) closeTaken(in *intent) {
	group := in.Group()
	if b.links.apart == nil || len(b.links.apart.ties[group]) == 0 {
		return
	}
	b.links.close(taken, b.links.apart.taken[group]...)
	b.links.closeUnnamed(in, taken)
	if own := b.links.apart.own[group]; own != nil {
		for l := range graph.Link(len(b.g.Links)) {
			if _, mine := slices.BinarySearch(own, l); !mine {
				b.links.close(unclaimed, l)
			}
		}
	}
}

// planApart returns the plan of a group that has partners, which it plans too.
func (b *batch) planApart(ctx context.Context, group mpte.TunnelName) (*mpte.Plan, error) {
	if _, done := b.links.apart.results[group]; !done {
		b.separate(ctx, b.links.apart.ties.component(group))
	}
	r := b.links.apart.results[group]
	return r.Plan, cmp.Or(ctx.Err(), r.Err)
}

// party is one of the groups that divide the network among them.
type party struct {
	group mpte.TunnelName
	// in is nil for a group that cannot be planned and keeps its installed plan.
	in        *intent
	ends      []graph.Node
	sources   []graph.Node // the ingresses that have a path
	cost      []graph.Cost // by link, for finding seeds; nil if its links are fixed
	installed map[graph.Link]bool
	links     []graph.Link        // that it holds
	fenced    map[graph.Link]bool // that it was last kept from
	// shares is, by partner, the risks that the two cannot help sharing. An empty list is all of them.
	shares map[*party][]risk
	plan   *mpte.Plan
}

// division is the planning of one set of tied groups.
type division struct {
	*batch
	parties []*party // those with the best claim first
	search  *graph.Search
}

// separate plans tied groups: it finds each a seed of paths that conflicts with no
// other, lets them claim further paths in turn, and plans each in what the others leave.
func (b *batch) separate(ctx context.Context, groups []mpte.TunnelName) {
	d := &division{batch: b, search: graph.NewSearch(b.g)}
	seniority := func(group mpte.TunnelName) (rank int) {
		if b.Installed[group] == nil {
			rank += 4
		}
		if b.wanted[group] {
			rank += 2
		}
		if len(b.groups[group][0].DisjointFrom) > 0 {
			rank++
		}
		return rank
	}
	slices.SortStableFunc(groups, func(x, y mpte.TunnelName) int { return seniority(x) - seniority(y) })
	for _, group := range groups {
		d.admit(group)
	}
	d.seed(ctx)
	b.links.apart.undecided = true
	d.grow(ctx)
	for _, p := range d.parties {
		d.settleApart(ctx, p)
	}
	// A later party may have left part of its claim unused.
	for _, p := range d.parties {
		if p.plan != nil && !maps.Equal(d.blocked(p), p.fenced) {
			p.in.installed = p.plan
			d.settleApart(ctx, p)
		}
	}
	b.links.apart.undecided = false
	for _, p := range d.parties {
		if p.plan != nil {
			d.finish(p)
		}
	}
	d.check()
}

func (d *division) fail(group mpte.TunnelName, err error) {
	d.links.apart.results[group] = Result{Group: group, Err: err}
}

func (d *division) admit(group mpte.TunnelName) {
	p := &party{group: group, installed: map[graph.Link]bool{}, shares: map[*party][]risk{}}
	if installed := d.Installed[group]; installed != nil {
		p.links, p.ends = d.linksOf(installed), d.known(slices.Concat(d.groups[group][0].Ingresses, d.groups[group][0].Egresses))
	}
	for _, l := range p.links {
		p.installed[l] = true
	}
	if err := d.enrol(p); err != nil {
		if d.fail(group, err); p.links == nil {
			return
		}
	}
	d.parties = append(d.parties, p)
}

// enrol resolves a party's intent and prices the links that it may use.
func (d *division) enrol(p *party) error {
	if err := d.validate(p.group); err != nil {
		return err
	}
	in, err := d.resolve(p.group)
	if err != nil {
		return err
	}
	served := in.clone()
	if _, err := d.connect(served, d.Avoid); err != nil {
		return err
	}
	p.in, p.ends = in, slices.Concat(in.ingresses(), in.egresses)
	if len(in.DAG) > 0 {
		p.links = d.drawnLinks(served, open)
		return nil
	}
	// Among seeds of one length, that with the most installed links wins.
	const finer = 1 << 10
	p.sources, p.cost = served.ingresses(), slices.Clone(d.links.cost)
	for l, cost := range p.cost {
		if cost != graph.Far {
			p.cost[l] = cost*finer + 1
		}
	}
	for l := range p.installed {
		if p.cost[l] != graph.Far {
			p.cost[l]--
		}
	}
	return nil
}

// seed gives each party links that conflict with no other's. Where there are none,
// the first party that does not fit beside those before it gives way.
func (d *division) seed(ctx context.Context) {
	for ctx.Err() == nil {
		seeds, why := d.findSeeds(ctx, d.parties)
		if why == nil {
			for i, p := range d.parties {
				p.links = seeds[i]
			}
			return
		}
		last := len(d.parties) - 1
		for i := 1; i < last; i++ {
			if _, sooner := d.findSeeds(ctx, d.parties[:i+1]); sooner != nil {
				last, why = i, sooner
			}
		}
		d.giveWay(last, why)
	}
}

// giveWay refuses a party. One that is carrying traffic shares what it must instead.
func (d *division) giveWay(i int, why *impasse) {
	p := d.parties[i]
	rivals := slices.DeleteFunc(slices.Clone(d.parties[:i]), func(other *party) bool { return !d.tied(p, other) })
	if why.a != nil {
		p, rivals = why.b, []*party{why.a}
	} else if len(rivals) == 0 {
		d.giveWay(i-1, why)
		return
	}
	if p.in != nil && (!d.Accepted || d.Installed[p.group] == nil) {
		d.fail(p.group, impossible(p.in.Tunnel, keyDisjointFrom, rivals[0].group, "it cannot be disjoint from %s: %s", quoted(rivals), why))
		d.parties = slices.DeleteFunc(d.parties, func(other *party) bool { return other == p })
		return
	}
	rival, shared := rivals[0], []risk{}
	if why.a != nil {
		shared = append(slices.Clone(p.shares[rival]), why.risk)
	}
	p.shares[rival], rival.shares[p] = shared, shared
	for one, other := range map[*party]*party{p: rival, rival: p} {
		if one.in != nil {
			one.in.partial = true
			one.in.note("it is not disjoint from %q: %s", other.group, why)
		}
	}
}

func quoted(parties []*party) string {
	names := make([]string, len(parties))
	for i, p := range parties {
		names[i] = fmt.Sprintf("%q", p.group)
	}
	return compile.Enumerate(names)
}

func (d *division) tied(a, b *party) bool {
	_, tied := d.links.apart.ties[a.group][b.group]
	shared, excused := a.shares[b]
	return tied && (!excused || len(shared) > 0)
}

// forbidden returns the risks of some links of b that a may not run too, in the order of the links.
func (d *division) forbidden(a, b *party, links []graph.Link) []risk {
	if !d.tied(a, b) {
		return nil
	}
	var found []risk
	t, seen := d.links.apart.ties[a.group][b.group], map[risk]bool{}
	for _, l := range links {
		for _, r := range d.risks(l) {
			switch {
			case seen[r] || slices.Contains(a.shares[b], r) || r.kind == riskSRLG && !t.srlgs:
			case r.kind == riskNode && (!t.nodes || d.endOfBoth(a, b, mpte.NodeID(r.name))):
			default:
				seen[r], found = true, append(found, r)
			}
		}
	}
	return found
}

func (d *division) endOfBoth(a, b *party, name mpte.NodeID) bool {
	return slices.Contains(a.ends, d.index(name)) && slices.Contains(b.ends, d.index(name))
}

// struck returns the links that some risks can take down.
func (d *division) struck(risks []risk) map[graph.Link]bool {
	links := map[graph.Link]bool{}
	for _, r := range risks {
		var hit []graph.Link
		switch r.kind {
		case riskLink:
			hit = d.g.Named(mpte.LinkName(r.name))
		case riskNode:
			hit = slices.Concat(d.g.In(d.index(mpte.NodeID(r.name))), d.g.Out(d.index(mpte.NodeID(r.name))))
		case riskLAN, riskSRLG:
			hit = d.membersOf(r)
		}
		for _, l := range hit {
			links[l] = true
		}
	}
	return links
}

func (d *division) membersOf(group risk) []graph.Link {
	if d.links.apart.members == nil {
		d.links.apart.members = map[risk][]graph.Link{}
		for l := range graph.Link(len(d.g.Links)) {
			for _, r := range d.risks(l) {
				if r.kind == riskLAN || r.kind == riskSRLG {
					d.links.apart.members[r] = append(d.links.apart.members[r], l)
				}
			}
		}
	}
	return d.links.apart.members[group]
}

// blocked returns the links that what the other parties hold keeps p from.
func (d *division) blocked(p *party) map[graph.Link]bool {
	var risks []risk
	for _, other := range d.parties {
		risks = append(risks, d.forbidden(p, other, other.links)...)
	}
	return d.struck(risks)
}

// fence has restrict close what the other parties hold.
func (d *division) fence(p *party) {
	p.fenced = d.blocked(p)
	d.links.apart.taken[p.group] = slices.Sorted(maps.Keys(p.fenced))
}

// settleApart plans a party in the room that the others leave it. It then holds what it uses.
func (d *division) settleApart(ctx context.Context, p *party) {
	if p.in == nil {
		return
	}
	d.fence(p)
	if plan, err := d.settle(ctx, p.in.clone()); err == nil {
		p.plan, p.links = plan, d.linksOf(plan)
	} else if p.plan == nil {
		// What is installed goes on carrying the traffic.
		p.links = slices.Sorted(maps.Keys(p.installed))
		d.fail(p.group, err)
	}
}

// finish adds a party's backups, which keep off its partners' DAGs, and records its result.
func (d *division) finish(p *party) {
	d.fence(p)
	in := p.in.clone()
	in.notes = p.plan.Notes
	in.sources = slices.DeleteFunc(in.sources, func(s compile.Source) bool {
		return !slices.ContainsFunc(p.plan.Policies, func(policy mpte.Policy) bool {
			return policy.Role == mpte.RoleIngress && policy.Headend.Name == d.g.Nodes[s.Node].Name
		})
	})
	// A partner that has no new plan holds its old links, which may be among these.
	apart := d.links.apart
	apart.own[p.group] = set(p.links)
	apart.taken[p.group] = slices.DeleteFunc(apart.taken[p.group], func(l graph.Link) bool { return slices.Contains(p.links, l) })
	d.restrict(in, nil)
	d.protect(in, p.plan)
	p.plan.Notes = in.notes
	if err := d.verify(in, p.plan); err != nil {
		p.plan = nil
		d.fail(p.group, err)
		return
	}
	d.links.apart.results[p.group] = Result{Group: p.group, Plan: p.plan}
}

// check has the verifier compare each pair of plans that are meant to share nothing.
func (d *division) check() {
	for i, a := range d.parties {
		for _, b := range d.parties[:i] {
			if _, excused := a.shares[b]; excused || !d.tied(a, b) || a.plan == nil || b.plan == nil {
				continue
			}
			t := d.links.apart.ties[a.group][b.group]
			promise := verify.Apart{Nodes: t.nodes, SRLGs: t.srlgs}
			for _, n := range a.ends {
				if slices.Contains(b.ends, n) {
					promise.Ends = append(promise.Ends, d.g.Nodes[n].Name)
				}
			}
			if err := d.verifier.CheckApart(a.plan, b.plan, promise); err != nil {
				d.fail(a.group, impossible(a.in.Tunnel, keyDisjointFrom, b.group, "%w: %w", errUnverified, err))
			}
		}
	}
}
