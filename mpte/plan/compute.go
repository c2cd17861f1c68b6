package plan

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"

	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/mpte/internal/compile"
	"github.com/mpte-sr/gobgp-mpte/mpte/internal/dag"
	"github.com/mpte-sr/gobgp-mpte/mpte/internal/graph"
	"github.com/mpte-sr/gobgp-mpte/mpte/internal/place"
	"github.com/mpte-sr/gobgp-mpte/mpte/internal/verify"
)

// Compute plans the groups that req asks for, admits them in order of priority,
// and returns a Result for each, and for each that they push aside, in order of
// name. Each Plan has passed the verifier. Each Err is an [*Error], or that of
// ctx. Calls may run concurrently.
func Compute(ctx context.Context, req Request) []Result {
	return newRun(ctx, req, false).complete()
}

// batch is one Request, and the memory that its tunnels use in turn.
type batch struct {
	Request
	tunnels  map[mpte.TunnelName]*mpte.Tunnel
	repeated map[mpte.TunnelName]bool
	groups   map[mpte.TunnelName][]*mpte.Tunnel // each in order of name
	colors   map[mpte.Color][]*mpte.Tunnel
	wanted   map[mpte.TunnelName]bool

	results map[mpte.TunnelName]Result
	owners  map[policyKey]*mpte.Tunnel
	sound   map[mpte.TunnelName]bool // groups from which via leads to no cycle

	g         *graph.Graph
	links     *filter
	preferred []bool
	placed    []place.Share // the DAG and shares to encode, if the optimiser chose them
	builder   *dag.Builder
	compiler  *compile.Compiler
	verifier  *verify.Verifier
}

func newBatch(req Request) *batch {
	b := &batch{
		Request:  req,
		tunnels:  make(map[mpte.TunnelName]*mpte.Tunnel, len(req.Tunnels)),
		repeated: map[mpte.TunnelName]bool{},
		groups:   make(map[mpte.TunnelName][]*mpte.Tunnel, len(req.Tunnels)),
		colors:   map[mpte.Color][]*mpte.Tunnel{},
		wanted:   map[mpte.TunnelName]bool{},
		results:  map[mpte.TunnelName]Result{},
		owners:   map[policyKey]*mpte.Tunnel{},
		sound:    map[mpte.TunnelName]bool{},
	}
	for i := range req.Tunnels {
		t := &req.Tunnels[i]
		if b.tunnels[t.Name] != nil {
			b.repeated[t.Name] = true
		}
		b.tunnels[t.Name] = t
		b.groups[t.Group()] = append(b.groups[t.Group()], t)
		b.colors[t.Color] = append(b.colors[t.Color], t)
	}
	for name, members := range b.groups {
		slices.SortFunc(members, func(x, y *mpte.Tunnel) int { return cmp.Compare(x.Name, y.Name) })
		if req.Groups == nil {
			b.wanted[name] = true
		}
	}
	for _, name := range req.Groups {
		b.wanted[name] = true
	}
	if req.Topology != nil && len(b.wanted) > 0 {
		b.g = graph.Of(req.Topology)
		b.allocate()
	}
	return b
}

func (b *batch) allocate() {
	b.links, b.preferred, b.builder = newFilter(b.g), nil, dag.NewBuilder(b.g)
	b.compiler, b.verifier = compile.New(b.g), verify.New(b.Topology)
}

// fork returns a batch that can plan beside b, but not the groups that are tied to others.
func (b *batch) fork() *batch {
	f := *b
	f.colors, f.owners, f.sound = maps.Clone(b.colors), maps.Clone(b.owners), maps.Clone(b.sound)
	if f.g != nil {
		f.allocate()
	}
	return &f
}

func (b *batch) result(ctx context.Context, group mpte.TunnelName) Result {
	r, done := b.results[group]
	if !done {
		r.Group = group
		r.Plan, r.Err = b.plan(ctx, group)
		b.results[group] = r
	}
	return r
}

func (b *batch) plan(ctx context.Context, group mpte.TunnelName) (*mpte.Plan, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	if err := b.validate(group); err != nil {
		return nil, err
	}
	if b.disjoint(group) {
		return b.planApart(ctx, group)
	}
	for _, name := range b.groups[group][0].Via {
		if shared := b.tunnels[name]; shared != nil && b.wanted[shared.Group()] {
			b.result(ctx, shared.Group())
		}
	}
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	in, err := b.resolve(group)
	if err != nil {
		return nil, err
	}
	return b.settle(ctx, in)
}

// settle returns a plan that recomputing would leave as it is. One pass gives that,
// unless router limits trim the DAG: what is left then makes room for other links.
func (b *batch) settle(ctx context.Context, in *intent) (*mpte.Plan, error) {
	const mostPasses = 4
	p, trimmed, err := b.attempt(ctx, in)
	for pass := 1; err == nil && trimmed && pass < mostPasses; pass++ {
		if in.installed != nil && slices.Equal(p.Hops, in.installed.Hops) {
			break
		}
		in.installed = p
		if p, trimmed, err = b.attempt(ctx, in); err != nil {
			return in.installed, nil //nolint:nilerr // the pass before gave a verified plan
		}
	}
	return p, err
}

// attempt makes a plan that keeps off the avoided elements, unless that costs an ingress.
func (b *batch) attempt(ctx context.Context, in *intent) (p *mpte.Plan, trimmed bool, err error) {
	careful := in.clone()
	p, err = b.realise(ctx, careful, b.Avoid)
	trimmed = careful.trimmed
	if len(b.Avoid) > 0 && (err != nil || len(careful.sources) < len(in.sources)) {
		// The avoided elements may be what a strict slack or a small MSD needs.
		plain := in.clone()
		if other, otherErr := b.realise(ctx, plain, nil); err != nil || otherErr == nil && len(plain.sources) > len(careful.sources) {
			p, trimmed, err = other, trimmed || plain.trimmed, otherErr
		}
	}
	if err != nil {
		return nil, false, err
	}
	b.noteAvoided(p)
	return p, trimmed, nil
}

// realise makes a plan of an intent, from which it removes what cannot be served.
func (b *batch) realise(ctx context.Context, in *intent, avoid []mpte.Element) (*mpte.Plan, error) {
	for {
		m, err := b.connect(in, avoid)
		if err != nil {
			return nil, err
		}
		links, err := b.choose(ctx, in)
		if err != nil {
			return nil, err
		}
		p, stranded := b.encode(in, links)
		if p == nil && len(in.DAG) == 0 {
			if p, stranded, err = b.reroute(in, m, stranded); err != nil {
				return nil, err
			}
		}
		if p != nil {
			p.Optimized = b.placed != nil
			b.protect(in, p)
			b.annotate(in, p)
			return p, b.verify(in, p)
		}
		for _, n := range stranded {
			node := b.g.Nodes[n]
			const format = "no segment list from %s fits its MSD of %d: too few nodes on the way can hold a junction"
			if err := in.dropIngress(n, impossible(in.owner(n), keyIngresses, node.Name, format, node.Name, compile.MSD(node, in.DataPlane))); err != nil {
				return nil, err
			}
		}
	}
}

var errUnverified = errors.New("the verifier refused the plan, which is a fault in the planner")

func (b *batch) verify(in *intent, p *mpte.Plan) error {
	if err := b.verifier.Check(p, b.promise(in)); err != nil {
		return impossible(in.Tunnel, "", "", "%w: %w", errUnverified, err)
	}
	return nil
}

func (b *batch) promise(in *intent) verify.Promise {
	promise := verify.Promise{Tunnel: in.Tunnel, Egresses: map[mpte.NodeID]mpte.TunnelName{}, Closed: b.links.closedUnasked}
	for _, n := range in.ingresses() {
		promise.Ingresses = append(promise.Ingresses, b.g.Nodes[n].Name)
	}
	for _, n := range in.egresses {
		promise.Egresses[b.g.Nodes[n].Name] = in.via[n]
	}
	return promise
}
