package plan

import (
	"context"
	"fmt"
	"slices"

	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/mpte/internal/compile"
	"github.com/mpte-sr/gobgp-mpte/mpte/internal/dag"
	"github.com/mpte-sr/gobgp-mpte/mpte/internal/graph"
	"github.com/mpte-sr/gobgp-mpte/mpte/internal/weights"
)

// prefer marks the links of an installed plan, which may be nil. The result is valid until the next call.
func (b *batch) prefer(installed *mpte.Plan) []bool {
	if installed == nil {
		return nil
	}
	if b.preferred == nil {
		b.preferred = make([]bool, len(b.g.Links))
	}
	clear(b.preferred)
	for _, l := range b.linksOf(installed) {
		b.preferred[l] = true
	}
	return b.preferred
}

// linksOf returns the links of p that the topology still holds.
func (b *batch) linksOf(p *mpte.Plan) []graph.Link {
	links := make([]graph.Link, 0, len(p.Hops))
	for _, hop := range p.Hops {
		if from := b.index(hop.From); from != graph.None {
			if l := b.g.Find(from, hop.Link); l != graph.None {
				links = append(links, l)
			}
		}
	}
	return links
}

// choose returns the links of the DAG, after connect.
func (b *batch) choose(ctx context.Context, in *intent) ([]graph.Link, error) {
	switch {
	case len(in.DAG) > 0:
		return b.drawnLinks(in, open), nil
	case b.placed != nil:
		return b.placedLinks(in)
	}
	return b.builder.Build(ctx)
}

func (b *batch) weigh(in *intent, d dag.DAG) {
	switch {
	case len(in.DAG) > 0:
		b.weighDrawn(in, d)
	case b.placed != nil:
		b.weighPlaced(d)
	case in.Balance == mpte.BalanceEqual || in.routed:
		weights.Equal(d)
	default:
		weights.Capacity(b.g, d)
	}
}

// encode weighs and compiles links, or returns the ingresses at which no list fits.
// Where router limits trim the DAG it starts again with what is left, so that the
// weights and junctions upstream suit that.
func (b *batch) encode(in *intent, links []graph.Link) (*mpte.Plan, []graph.Node) {
	input := compile.Input{
		Tunnel: in.Tunnel, Sources: in.sources, Junctions: in.junctions, Via: in.via, Disjoint: b.disjoint(in.Group()),
		KeepHeaviest: len(in.DAG) > 0 || b.placed != nil, Preferred: b.prefer(in.installed), Routed: in.routed,
	}
	for {
		input.DAG = dag.New(b.g, links, b.links.cost, in.ingresses(), in.egresses)
		b.weigh(in, input.DAG)
		out := b.compiler.Compile(input)
		in.trimmed = in.trimmed || len(out.Links) < input.DAG.Size()
		if out.Plan == nil {
			return nil, out.Stranded
		}
		for _, note := range out.Plan.Notes {
			in.note("%s", note)
		}
		if links = out.Links; len(links) == input.DAG.Size() {
			return out.Plan, nil
		}
	}
}

// reroute answers a DAG in which no list fits at some ingresses with the shortest routes
// whose lists do. Failing that, it returns the ingresses to give up.
func (b *batch) reroute(in *intent, m dag.Distances, stranded []graph.Node) (*mpte.Plan, []graph.Node, error) {
	router := b.compiler.Router(compile.Reach{Tunnel: in.Tunnel, Cost: b.links.cost, Egresses: in.egresses, Via: in.via})
	var links []graph.Link
	var hopeless []graph.Node
	for i, n := range in.ingresses() {
		route := router.Route(n, m.Bound[i])
		if links = append(links, route...); route == nil {
			hopeless = append(hopeless, n)
		}
	}
	if lost := slices.DeleteFunc(slices.Clone(stranded), func(n graph.Node) bool { return !slices.Contains(hopeless, n) }); len(lost) > 0 {
		return nil, lost, nil
	}
	if b.placed != nil {
		return nil, nil, errOutgrown
	}
	// The routes of several ingresses may conflict.
	joined := dag.New(b.g, links, b.links.cost, in.ingresses(), in.egresses)
	if slices.ContainsFunc(in.ingresses(), func(n graph.Node) bool { return joined.Find(n) < 0 }) {
		return nil, stranded, nil
	}
	narrow := in.clone()
	narrow.routed = true
	narrow.note("the MSD at %s trims the DAG to the shortest route that fits", b.names(stranded))
	p, _ := b.encode(narrow, links)
	if p == nil || b.verify(narrow, p) != nil {
		return nil, stranded, nil //nolint:nilerr // a conflict is no fault
	}
	in.notes = narrow.notes
	return p, nil, nil
}

// annotate adds what the operator asked for and did not get.
func (b *batch) annotate(in *intent, p *mpte.Plan) {
	holds, leaves := map[mpte.NodeID]bool{}, map[mpte.NodeID]bool{}
	for _, policy := range p.Policies {
		holds[policy.Headend.Name] = true
		for _, list := range policy.Lists {
			leaves[list.To] = leaves[list.To] || !list.Junction
		}
	}
	missing := func(nodes []graph.Node, among map[mpte.NodeID]bool) []graph.Node {
		return slices.DeleteFunc(slices.Clone(nodes), func(n graph.Node) bool { return among[b.g.Nodes[n].Name] })
	}
	if idle := missing(in.egresses, leaves); len(idle) > 0 && !in.partial {
		in.note("no traffic reaches %s", b.names(idle))
	}
	if bare := missing(in.junctions, holds); len(bare) > 0 {
		in.note("no junction at %s: no traffic goes on from there, or the node cannot hold one", b.names(bare))
	}
	if slices.ContainsFunc(in.drawn, func(hop drawnHop) bool { return hop.weight == 0 }) {
		p.Hops = append(p.Hops, b.idleHops(in)...)
	}
	p.Notes, p.Partial = in.notes, in.partial
}

func (b *batch) noteAvoided(p *mpte.Plan) {
	if len(b.Avoid) == 0 {
		return
	}
	crossed := map[mpte.Element]bool{}
	for _, hop := range p.Hops {
		if hop.Share > 0 {
			crossed[mpte.Element{Link: hop.Link}], crossed[mpte.Element{Node: hop.To}] = true, true
		}
	}
	var used []string
	for _, e := range b.Avoid {
		if crossed[e] {
			used = append(used, e.String())
		}
	}
	if used != nil {
		p.Notes = append(p.Notes, fmt.Sprintf("it uses %s, which should be avoided, because there is no other way", compile.Enumerate(used)))
	}
}

func (b *batch) names(nodes []graph.Node) string {
	names := make([]mpte.NodeID, len(nodes))
	for i, n := range nodes {
		names[i] = b.g.Nodes[n].Name
	}
	return compile.Enumerate(names)
}
