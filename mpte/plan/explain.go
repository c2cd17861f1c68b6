package plan

import (
	"context"
	"fmt"
	"slices"

	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/mpte/internal/dag"
	"github.com/mpte-sr/gobgp-mpte/mpte/internal/graph"
)

// Explanation says why a DAG is as it is.
type Explanation struct {
	Pairs []Pair
	// Links is every direction of a link that is not in the DAG, unless the other direction is.
	Links []Omission
}

// Pair is an ingress and an egress, with lengths in the tunnel's metric.
type Pair struct {
	Ingress, Egress mpte.NodeID
	// Shortest and Bound are 0 if no allowed path joins them. Bound is
	// mpte.Unbounded for a slack of any and for an explicit DAG.
	Shortest, Bound mpte.Cost
	// Longest is that of the paths in the DAG, or 0 if it has none.
	Longest mpte.Cost
	// LeftOut is why it has none.
	LeftOut string
}

// Omission is a link that a DAG leaves out.
type Omission struct {
	Link     mpte.LinkName
	From, To mpte.NodeID
	// Key is the key of the tunnels file that keeps it out, if one does.
	Key    string
	Reason string
	// MoreSlack is how far the shortest way through the link passes the bound.
	// It needs at least that much more, in the tunnel's metric.
	MoreSlack mpte.Cost
}

// Explain judges the links of the topology for one group of req, against its plan.
// With a nil plan it still says which links the constraints and the slack rule out.
func Explain(req Request, group mpte.TunnelName, p *mpte.Plan) (*Explanation, error) {
	req.Groups = []mpte.TunnelName{group}
	b := newBatch(req)
	if err := b.validate(group); err != nil {
		return nil, err
	}
	in, err := b.resolve(group)
	if err != nil {
		return nil, err
	}
	if b.disjoint(group) {
		// What its partners hold is out. The rest is judged as for any tunnel.
		tied := b.links.apart.ties.component(group)
		for _, name := range tied {
			b.wanted[name] = true
		}
		b.separate(context.Background(), tied)
		delete(b.links.apart.own, group)
	}
	x := &explainer{batch: b, in: in, planned: p != nil, optimized: p != nil && p.Optimized}
	if x.m, err = b.connect(in.clone(), b.Avoid); err != nil || len(x.m.Shortest) < len(in.ingresses()) {
		x.m = b.measure(in, b.Avoid)
	}
	if p != nil {
		x.used = set(b.linksOf(p))
	}
	costs := b.g.Costs(in.Metric)
	alive := slices.DeleteFunc(slices.Clone(x.used), func(l graph.Link) bool { return costs[l] == graph.Far })
	x.dag = dag.New(b.g, alive, costs, in.ingresses(), in.egresses)
	return &Explanation{Pairs: x.pairs(), Links: x.omissions()}, nil
}

type explainer struct {
	*batch
	in      *intent
	m       dag.Distances
	planned bool
	used    []graph.Link // ascending
	dag     dag.DAG
	// optimized is set if the optimiser chose the links, so that the DAG is not maximal.
	optimized bool
}

func (x *explainer) pairs() []Pair {
	var pairs []Pair
	for i, ingress := range x.in.ingresses() {
		var longest []graph.Cost
		if v := x.dag.Find(ingress); v >= 0 {
			longest = x.dag.Longest(v)
		}
		for e, egress := range x.in.egresses {
			shortest, bound := x.m.Shortest[i][e], x.m.Bound[i][e]
			pair := Pair{Ingress: x.g.Nodes[ingress].Name, Egress: x.g.Nodes[egress].Name}
			if len(x.in.DAG) > 0 {
				bound = graph.Far
			}
			if shortest < graph.Far {
				pair.Shortest, pair.Bound = mpte.Cost(shortest), mpte.Cost(bound)
			}
			switch v := x.dag.Find(egress); {
			case v >= 0 && longest != nil && longest[v] >= 0:
				pair.Longest = mpte.Cost(longest[v])
			case shortest == graph.Far:
				pair.LeftOut = x.unreachable(x.in, x.in.Tunnel, []graph.Node{ingress}, []graph.Node{egress}).Err.Error()
			case shortest > bound:
				pair.LeftOut = fmt.Sprintf("strict: it needs %s more slack", x.in.amount(shortest-bound))
			case !x.planned:
				pair.LeftOut = "the tunnel has no plan"
			case x.optimized:
				pair.LeftOut = "the optimiser sends this ingress's traffic to other egresses"
			default:
				pair.LeftOut = "its paths conflict with those of other pairs, or with router limits"
			}
			pairs = append(pairs, pair)
		}
	}
	return pairs
}

func (x *explainer) omissions() []Omission {
	named := map[mpte.LinkName]bool{}
	for _, l := range x.used {
		named[x.g.Links[l].Name] = true
	}
	excess := x.excess()
	var omissions []Omission
	for i, link := range x.g.Links {
		if named[link.Name] && link.LAN == "" {
			continue
		}
		l := graph.Link(i)
		if _, used := slices.BinarySearch(x.used, l); used {
			continue
		}
		o := Omission{Link: link.Name, From: link.From, To: link.To}
		switch why := x.links.reason(l); {
		case why != open:
			o.Key, o.Reason = reasonKeys[why], x.links.explain(x.in, l)
		case excess[l] == graph.Far:
			o.Reason = "it is on no path from an ingress to an egress"
		case len(x.in.DAG) > 0:
			o.Key, o.Reason = keyDAG, "no traffic reaches it, or router limits trimmed it"
		case excess[l] > 0:
			o.Key, o.MoreSlack, o.Reason = keySlack, mpte.Cost(excess[l]), fmt.Sprintf("it needs %s more slack", x.in.amount(excess[l]))
		case !x.planned:
			continue
		default:
			o.Reason = x.conflict()
		}
		omissions = append(omissions, o)
	}
	return omissions
}

// conflict is why a link within the slack is out.
func (x *explainer) conflict() string {
	if x.optimized {
		return "the optimiser did not choose it"
	}
	if x.in.Slack.Any {
		return "with the links already chosen it makes a cycle, or passes a router's limits"
	}
	return "with the links already chosen it makes a cycle or too long a path, or passes a router's limits"
}

// excess returns, by link, the least by which the shortest way through it passes a pair's bound.
func (x *explainer) excess() []graph.Cost {
	g, cost := x.g, x.links.cost
	excess := slices.Repeat([]graph.Cost{graph.Far}, len(g.Links))
	ahead, behind := graph.NewSearch(g), graph.NewSearch(g)
	for i, ingress := range x.in.ingresses() {
		ahead.Start(graph.Forward, cost, ingress)
		ahead.Admit = func(l graph.Link, _ graph.Node, _ graph.Cost) bool { return !x.isLast(g.From[l]) }
		ahead.Settle(graph.Far)
		behind.Start(graph.Backward, cost)
		for e, egress := range x.in.egresses {
			if x.m.Shortest[i][e] < graph.Far {
				behind.AddRoot(egress, -min(x.m.Bound[i][e], graph.Far/2))
			}
		}
		behind.Admit = func(l graph.Link, _ graph.Node, _ graph.Cost) bool { return g.To[l] != ingress }
		behind.Settle(graph.Far)
		for l := range excess {
			from, to := g.From[l], g.To[l]
			if max(ahead.Dist[from], cost[l], behind.Dist[to]) < graph.Far && to != ingress && !x.isLast(from) {
				excess[l] = min(excess[l], ahead.Dist[from]+cost[l]+behind.Dist[to])
			}
		}
	}
	return excess
}

// isLast reports whether n is the only egress, so that no path goes on from it.
func (x *explainer) isLast(n graph.Node) bool {
	return len(x.in.egresses) == 1 && x.in.egresses[0] == n
}
