package compile

import (
	"math"
	"slices"

	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/mpte/internal/count"
	"github.com/mpte-sr/gobgp-mpte/mpte/internal/dag"
	"github.com/mpte-sr/gobgp-mpte/mpte/internal/graph"
)

// move is one segment: the part of the DAG between two vertices that a SID means.
type move struct {
	from, to  int
	sid       mpte.SID
	adjacency bool
	links     []graph.Link
	shares    []float64  // of the move's traffic, by link
	length    graph.Cost // of its longest path
	paths     uint64
}

// fork is the ways out of a vertex.
type fork struct{ branches []branch }

// branch is one link, or parallel links that one SID means.
type branch struct {
	share float64
	moves []move // those that start with it, nearest end first
}

func (j *job) fork(v int) *fork {
	if j.vertices[v].fork != nil {
		return j.vertices[v].fork
	}
	f := &fork{branches: make([]branch, 0, len(j.DAG[v].Out))}
	bundled := map[graph.Link]bool{}
	for i, arc := range j.DAG[v].Out {
		if bundled[arc.Link] {
			continue
		}
		if bundle := j.bundle(v, arc); len(bundle) > 1 && bundle[0] == arc {
			if moves := j.nodeMoves(v, bundle); len(moves) > 0 {
				b := branch{moves: moves}
				for _, member := range bundle {
					bundled[member.Link], b.share = true, b.share+member.Share
				}
				f.branches = append(f.branches, b)
				continue
			}
		}
		f.branches = append(f.branches, branch{arc.Share, j.linkMoves(v, j.DAG[v].Out[i:i+1])})
	}
	j.vertices[v].fork = f
	return f
}

// bundle returns arc and those parallel to it that the IGP treats alike, if we
// want them to carry the same or have no SIDs to tell them apart. A protected
// tunnel keeps a list for each, so that each is probed.
func (j *job) bundle(v int, arc dag.Arc) []dag.Arc {
	unlike := func(other dag.Arc) bool { return other.To != arc.To || j.g.IGP[other.Link] != j.g.IGP[arc.Link] }
	if !slices.ContainsFunc(j.DAG[v].Out, func(other dag.Arc) bool { return other != arc && !unlike(other) }) {
		return nil
	}
	bundle := slices.DeleteFunc(slices.Clone(j.DAG[v].Out), unlike)
	unnamed := func(a dag.Arc) bool { _, ok := j.sids.Adjacency(a.Link); return !ok }
	if even(bundle) && j.Tunnel.Protect == mpte.ProtectNone || slices.ContainsFunc(bundle, unnamed) {
		return bundle
	}
	return nil
}

func even(arcs []dag.Arc) bool {
	return !slices.ContainsFunc(arcs, func(a dag.Arc) bool { return math.Abs(a.Share-arcs[0].Share) > 1e-9*a.Share })
}

// linkMoves returns the moves that start with one arc. A single link is its Adj-SID.
func (j *job) linkMoves(v int, only []dag.Arc) []move {
	arc := only[0]
	sid, ok := j.adjacency(arc.Link)
	if !ok {
		return j.nodeMoves(v, only)
	}
	moves := []move{{
		from: v, to: arc.To, sid: sid, adjacency: true,
		links: []graph.Link{arc.Link}, shares: allOfIt, length: arc.Cost, paths: 1,
	}}
	if j.passable(arc.To) {
		moves = append(moves, slices.DeleteFunc(j.nodeMoves(v, only), func(m move) bool { return m.to == arc.To })...)
	}
	return moves
}

var allOfIt = []float64{1}

// merged returns the moves that leave a vertex by all its branches at once.
func (j *job) merged(v int) []move {
	if len(j.fork(v).branches) < 2 || !even(j.DAG[v].Out) {
		return nil
	}
	return j.nodeMoves(v, j.DAG[v].Out)
}

// passable reports whether the IGP can do what a vertex must do with traffic.
func (j *job) passable(v int) bool {
	return !j.vertices[v].stop && !j.DAG[v].Egress && even(j.DAG[v].Out)
}

// arrival is how a stretch of the DAG reaches a vertex.
type arrival struct {
	arcs   int
	igp    graph.Cost // -1 if its paths differ in that
	length graph.Cost
	share  float64
	paths  uint64
}

// nodeMoves follows the DAG from some arcs of v for as long as it is exactly the
// IGP's shortest paths from v, and returns a move to each vertex where it all meets.
func (j *job) nodeMoves(v int, first []dag.Arc) []move {
	if j.Tunnel.Segments == mpte.SegmentsAdjacency {
		return nil
	}
	var moves []move
	stretch, root := move{from: v}, j.DAG[v].Node
	for j.advance(&stretch, arrival{share: 1, paths: 1}, first); ; {
		_, next := j.frontier.Pop()
		at, node := j.arrivals[next], j.DAG[next].Node
		j.arrivals[next] = arrival{}
		if at.igp < 0 || !j.igp.EndWith(root, node, at.igp, at.arcs) {
			break
		}
		if j.frontier.Len() == 0 {
			sid, ok := j.sids.Node(root, node, stretch.links)
			stretch.to, stretch.sid, stretch.length, stretch.paths = int(next), sid, at.length, at.paths
			if ok {
				moves = append(moves, stretch)
			}
		}
		if !j.passable(int(next)) {
			break
		}
		j.advance(&stretch, at, j.DAG[next].Out)
	}
	for j.frontier.Len() > 0 {
		_, next := j.frontier.Pop()
		j.arrivals[next] = arrival{}
	}
	return moves
}

// advance extends a stretch by arcs that leave one vertex and share its traffic equally.
func (j *job) advance(stretch *move, from arrival, arcs []dag.Arc) {
	share := from.share / float64(len(arcs))
	for _, arc := range arcs {
		at, igp := &j.arrivals[arc.To], from.igp+j.g.IGP[arc.Link]
		if at.arcs == 0 {
			at.igp = igp
			j.frontier.Push(graph.Cost(arc.To), graph.Node(arc.To))
		} else if at.igp != igp {
			at.igp = -1
		}
		at.arcs, at.share, at.length = at.arcs+1, at.share+share, max(at.length, from.length+arc.Cost)
		at.paths = count.Add(at.paths, from.paths)
		stretch.links, stretch.shares = append(stretch.links, arc.Link), append(stretch.shares, share)
	}
}

// adjacency returns the SID for a link of the DAG: the protected one, if TI-LFA is wanted.
func (j *job) adjacency(l graph.Link) (mpte.SID, bool) {
	sid, ok := j.sids.Adjacency(l)
	protected := mpte.SID{Label: j.g.Links[l].ProtectedAdjSID}
	if !ok || !protected.IsValid() || j.Disjoint || !wantsTILFA(j.Tunnel) {
		return sid, ok
	}
	if slices.ContainsFunc(j.g.Out(j.g.From[l]), func(other graph.Link) bool { return other != l && j.g.Links[other].HasSID(protected) }) {
		return sid, true
	}
	return protected, true
}

// wantsTILFA reports whether t asks for protection and lets traffic cross any link:
// the IGP's repair (RFC 9855) knows nothing of a tunnel's constraints.
func wantsTILFA(t *mpte.Tunnel) bool {
	constraints := len(t.IncludeAny) + len(t.IncludeAll) + len(t.ExcludeAny) + len(t.ExcludeSRLGs) + len(t.ExcludeNodes) + len(t.ExcludeLinks)
	return t.Protect != mpte.ProtectNone && t.DataPlane == mpte.MPLS && constraints == 0
}
