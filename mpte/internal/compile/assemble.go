package compile

import (
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"strings"

	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/mpte/internal/count"
	"github.com/mpte-sr/gobgp-mpte/mpte/internal/graph"
	"github.com/mpte-sr/gobgp-mpte/mpte/internal/weights"
)

// assembly writes out the policies that traffic reaches, from the ingresses down.
type assembly struct {
	*job
	plan    *mpte.Plan
	entered []bool    // by vertex: a list enters its junction
	inflow  []float64 // by vertex: the share that does
	paths   []uint64  // by vertex: the paths that do
	load    map[graph.Link]float64
	trimmed map[limit][]mpte.NodeID
	cramped []mpte.NodeID // ingresses with no room for an entropy label
}

func (j *job) assemble() Output {
	a := &assembly{
		job: j, plan: &mpte.Plan{}, trimmed: map[limit][]mpte.NodeID{}, load: make(map[graph.Link]float64, j.DAG.Size()),
		entered: make([]bool, len(j.DAG)), inflow: make([]float64, len(j.DAG)), paths: make([]uint64, len(j.DAG)),
	}
	for _, s := range j.Sources {
		a.plan.Bandwidth += s.Bandwidth
	}
	a.addIngresses()
	for v := range j.DAG {
		if a.entered[v] {
			p := a.emit(v, j.vertices[v].junction, a.inflow[v], a.paths[v])
			p.Role, p.Endpoint = mpte.RoleJunction, Unspecified(j.node(v), j.Tunnel.DataPlane)
			a.plan.Policies = append(a.plan.Policies, p)
		}
	}
	slices.Reverse(a.plan.Policies)

	links := make([]graph.Link, 0, len(a.load))
	a.plan.Hops = make([]mpte.Hop, 0, len(a.load))
	for _, v := range j.DAG {
		for _, arc := range v.Out {
			if share, used := a.load[arc.Link]; used {
				links, a.plan.Hops = append(links, arc.Link), append(a.plan.Hops, j.g.Hop(arc.Link, share))
			}
		}
	}
	a.addNotes()
	return Output{Plan: a.plan, Links: links}
}

func (a *assembly) addIngresses() {
	counted := map[graph.Node]bool{}
	for _, s := range slices.Backward(a.Sources) {
		share := 1 / float64(len(a.Sources))
		if a.plan.Bandwidth > 0 {
			share = float64(s.Bandwidth / a.plan.Bandwidth)
		}
		v, paths := a.DAG.Find(s.Node), uint64(1)
		if counted[s.Node] {
			paths = 0
		}
		counted[s.Node] = true
		compiled := a.vertices[v].ingress
		p := a.emit(v, compiled, share, paths)
		p.Role, p.Tunnel, p.Color, p.Endpoint = mpte.RoleIngress, s.Tunnel, s.Color, s.Endpoint
		a.plan.Policies = append(a.plan.Policies, p)
		full := func(t *tail) bool { return t.depth+entropyLabels > a.node(v).MSD }
		if a.Tunnel.DataPlane == mpte.MPLS && slices.ContainsFunc(compiled.tails, full) {
			a.cramped = append(a.cramped, a.node(v).Name)
		}
	}
}

// emit writes a policy and passes on the traffic and paths that enter it.
func (a *assembly) emit(v int, compiled *policy, share float64, paths uint64) mpte.Policy {
	node := a.node(v)
	if compiled.cut != "" {
		a.trimmed[compiled.cut] = append(a.trimmed[compiled.cut], node.Name)
	}
	if !compiled.whole {
		a.trimmed[limitDepth] = append(a.trimmed[limitDepth], node.Name)
	}
	ideal := make([]float64, len(compiled.tails))
	for i, t := range compiled.tails {
		ideal[i] = t.share
	}
	integers, rounding := weights.Reduce(ideal, maxWeightSum(node))
	var sum float64
	for _, w := range integers {
		sum += float64(w)
	}
	p := mpte.Policy{Headend: node.Headend(), Share: share, WeightError: rounding, Lists: make([]mpte.SegmentList, len(ideal))}
	for i, t := range compiled.tails {
		p.Lists[i] = a.list(t, share*float64(integers[i])/sum, paths)
		p.Lists[i].Weight = integers[i]
	}
	return p
}

func (a *assembly) list(t *tail, share float64, paths uint64) mpte.SegmentList {
	end := a.node(t.end)
	list := mpte.SegmentList{To: end.Name, Junction: t.junction}
	for rest := t; rest.move != nil; rest = rest.next {
		m := rest.move
		list.Segments = append(list.Segments, mpte.Segment{SID: m.sid, From: a.node(m.from).Name, To: a.node(m.to).Name, Adjacency: m.adjacency})
		list.Length += mpte.Cost(m.length)
		paths = count.Mul(paths, m.paths)
		for i, l := range m.links {
			list.Hops = append(list.Hops, a.g.Hop(l, m.shares[i]))
			a.load[l] += share * m.shares[i]
		}
	}
	if t.closed {
		list.Segments = append(list.Segments, mpte.Segment{SID: mpte.SID{Addr: end.End}, From: end.Name, To: end.Name})
	}
	if t.junction {
		a.entered[t.end], a.inflow[t.end], a.paths[t.end] = true, a.inflow[t.end]+share, count.Add(a.paths[t.end], paths)
	} else {
		list.Via, a.plan.Paths = a.Via[a.DAG[t.end].Node], count.Add(a.plan.Paths, paths)
	}
	return list
}

func (a *assembly) addNotes() {
	for _, by := range []limit{limitLists, limitWeights, limitUpdate, limitDepth} {
		if nodes := a.trimmed[by]; nodes != nil {
			a.plan.Notes = append(a.plan.Notes, fmt.Sprintf("%s trims the DAG at %s", by, Enumerate(nodes)))
		}
	}
	a.noteBare()
	if a.cramped != nil {
		a.plan.Notes = append(a.plan.Notes, fmt.Sprintf("the MSD leaves no room for an entropy label at %s", Enumerate(a.cramped)))
	}
}

// noteBare names the transit nodes that cannot hold the junction that the tunnel wants at each.
func (a *assembly) noteBare() {
	if a.Tunnel.Junctions != mpte.JunctionsAll && a.Tunnel.Protect == mpte.ProtectNone {
		return
	}
	bare := map[string][]mpte.NodeID{}
	for v, at := range a.DAG {
		if why := CannotHold(a.node(v), a.Tunnel, mpte.RoleJunction); why != "" && !at.Ingress && len(at.Out) > 0 {
			bare[why] = append(bare[why], a.node(v).Name)
		}
	}
	for _, why := range slices.Sorted(maps.Keys(bare)) {
		a.plan.Notes = append(a.plan.Notes, fmt.Sprintf("no junction at %s: %s", Enumerate(bare[why]), why))
	}
}

// Unspecified returns the null endpoint for a policy at a headend.
func Unspecified(headend *mpte.Node, plane mpte.DataPlane) netip.Addr {
	if plane == mpte.SRv6 || headend.RouterID.Is6() {
		return netip.IPv6Unspecified()
	}
	return netip.IPv4Unspecified()
}

// Enumerate lists the first few distinct names, in order, for a message.
func Enumerate[S ~string](names []S) string {
	const shown = 5
	words := make([]string, len(names))
	for i, name := range names {
		words[i] = string(name)
	}
	slices.Sort(words)
	if words = slices.Compact(words); len(words) > shown {
		return fmt.Sprintf("%s and %d more", strings.Join(words[:shown], ", "), len(words)-shown)
	}
	return strings.Join(words, ", ")
}
