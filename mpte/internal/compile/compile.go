// Package compile turns a weighted DAG into policies: it places the junctions
// and writes the segment lists between them, within each router's limits.
package compile

import (
	"net/netip"
	"slices"

	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/mpte/internal/dag"
	"github.com/mpte-sr/gobgp-mpte/mpte/internal/graph"
)

// Input is a weighted DAG and how to encode it.
type Input struct {
	DAG dag.DAG
	// Tunnel gives the data plane and the junction, segment and BSID modes.
	Tunnel  *mpte.Tunnel
	Sources []Source
	// Junctions hold a junction besides those that must.
	Junctions []graph.Node
	// Via is the tunnel that carries on from each egress, if any.
	Via map[graph.Node]mpte.TunnelName
	// Disjoint is set if the tunnel must keep apart from another, whichever of them asks for that.
	Disjoint bool
	// Routed is set for a DAG from a Router. The IGP makes its splits, so they want no junction.
	Routed bool

	// KeepHeaviest makes a router with too many lists keep those with the most
	// traffic. Otherwise it keeps the shortest, and then those on Preferred links.
	KeepHeaviest bool
	Preferred    []bool // by link; may be nil
}

// Source is one tunnel at one of its ingresses.
type Source struct {
	Node      graph.Node
	Tunnel    mpte.TunnelName
	Color     mpte.Color
	Endpoint  netip.Addr
	Bandwidth mpte.Bandwidth
}

// Output is the encoding of an Input.
type Output struct {
	// Plan is nil if an ingress is stranded.
	Plan *mpte.Plan
	// Links carry its traffic. They are fewer than the DAG's if limits trimmed it.
	Links []graph.Link
	// Stranded are the ingresses at which no list fits.
	Stranded []graph.Node
}

// Compiler compiles DAGs on one graph, one at a time, and reuses its memory.
type Compiler struct {
	g   *graph.Graph
	igp *graph.IGPPaths
	// ahead and behind are made for the first detour.
	ahead, behind *graph.Search
}

// New returns a Compiler for g.
func New(g *graph.Graph) *Compiler { return &Compiler{g: g, igp: graph.NewIGPPaths(g)} }

// job is one compilation. A vertex is a position in the DAG.
type job struct {
	*Compiler
	Input
	sids     *graph.SIDs
	vertices []vertex
	onwards  map[position]ways

	frontier graph.Heap
	arrivals []arrival
}

type vertex struct {
	// stop is set where every list that arrives, and goes on, enters the junction.
	stop              bool
	junction, ingress *policy // nil until compiled
	fork              *fork   // nil until needed
	rest              graph.Cost
}

// policy is the lists of one headend. It has none if none fits.
type policy struct {
	ways
	cut limit // what else removed lists
}

// Compile encodes a DAG.
func (c *Compiler) Compile(in Input) Output {
	j := &job{
		Compiler: c, Input: in, sids: c.g.SIDs(in.Tunnel.DataPlane), onwards: map[position]ways{},
		vertices: make([]vertex, len(in.DAG)), arrivals: make([]arrival, len(in.DAG)),
	}
	transit := make([]bool, len(in.DAG))
	for _, v := range in.DAG {
		for _, arc := range v.Out {
			transit[arc.To] = true
		}
	}
	var stranded []graph.Node
	for v, at := range slices.Backward(in.DAG) {
		j.vertices[v].rest = graph.Far
		for _, arc := range at.Out {
			j.vertices[v].rest = min(j.vertices[v].rest, arc.Cost+j.distanceOut(arc.To))
		}
		j.vertices[v].stop = transit[v] && j.wantsJunction(v) && len(j.junction(v).tails) > 0
		if at.Ingress {
			if j.vertices[v].ingress = j.ingress(v); len(j.vertices[v].ingress.tails) == 0 {
				stranded = append(stranded, at.Node)
			}
		}
	}
	if stranded != nil {
		return Output{Stranded: stranded}
	}
	return j.assemble()
}

func (j *job) node(v int) *mpte.Node { return j.g.Nodes[j.DAG[v].Node] }

func (j *job) distanceOut(v int) graph.Cost {
	if j.DAG[v].Egress {
		return 0
	}
	return j.vertices[v].rest
}

func (j *job) wantsJunction(v int) bool {
	at := &j.DAG[v]
	if len(at.Out) == 0 {
		return false
	}
	// Only a junction can repair locally, whether it has one next hop or several.
	return j.Tunnel.Junctions == mpte.JunctionsAll || j.Tunnel.Protect != mpte.ProtectNone || at.Ingress || at.Egress || slices.Contains(j.Junctions, at.Node) ||
		!j.Routed && len(at.Out) > 1 && len(j.fork(v).branches) > 1
}

func (j *job) junction(v int) *policy {
	if j.vertices[v].junction == nil {
		j.vertices[v].junction = &policy{}
		if CannotHold(j.node(v), j.Tunnel, mpte.RoleJunction) == "" {
			j.vertices[v].junction = j.policy(v, MSD(j.node(v), j.Tunnel.DataPlane))
		}
	}
	return j.vertices[v].junction
}

// ingress leaves room for an entropy label, unless that costs paths.
func (j *job) ingress(v int) *policy {
	msd := MSD(j.node(v), j.Tunnel.DataPlane)
	if j.Tunnel.DataPlane == mpte.MPLS && msd >= entropyLabels+shortestLink {
		if p := j.policy(v, msd-entropyLabels); p.whole {
			return p
		}
	}
	return j.policy(v, msd)
}

func (j *job) policy(v, depth int) *policy {
	depth = min(depth, deepest)
	p := &policy{ways: j.branchOut(v, depth)}
	keep, cut := j.capacity(v, p.tails)
	if keep < len(p.tails) || !p.whole {
		if merged := j.follow(j.merged(v), depth); merged.whole && len(merged.tails) <= keep || len(p.tails) == 0 {
			p.ways = merged
			keep, cut = j.capacity(v, p.tails)
		}
	}
	if keep < len(p.tails) {
		p.tails, p.cut = j.best(p.tails, keep), cut
	}
	return p
}
