package compile

import (
	"slices"

	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/mpte/internal/graph"
)

// tail is a segment list from some vertex on. Lists share their tails, so
// crossing nodes that cannot hold a junction never enumerates paths.
type tail struct {
	move *move // nil at the end
	next *tail

	end      int
	junction bool // it enters the junction at end
	closed   bool // it ends with the End SID of the egress

	share  float64    // of the traffic at its start
	depth  int        // SIDs, with any BSID
	reach  graph.Cost // the way to an egress that it offers
	strays bool       // it leaves the preferred links
}

// ways is the lists from a vertex on, and whether they cover all of the DAG from there.
type ways struct {
	tails []*tail
	whole bool
}

// include adds other ways, which take a share of the traffic.
func (w *ways) include(other ways, share float64) {
	w.whole = w.whole && other.whole
	for _, t := range other.tails {
		scaled := *t
		scaled.share = max(scaled.share*share, leastShare)
		w.tails = append(w.tails, &scaled)
	}
}

// leastShare keeps a long product of shares from reaching 0.
const leastShare = 1e-12

// position is a vertex and the room left in a list that arrives there.
type position struct{ vertex, room int }

// branchOut returns lists, of at most room SIDs, for each branch of v.
func (j *job) branchOut(v, room int) ways {
	all := ways{whole: true}
	for _, b := range j.fork(v).branches {
		all.include(j.follow(b.moves, room), b.share)
	}
	return all
}

// follow returns the lists that start with the longest of moves that loses no path.
func (j *job) follow(moves []move, room int) ways {
	var best ways
	var first *move
	for i := len(moves) - 1; i >= 0 && !best.whole; i-- {
		if rest := j.arrive(&moves[i], room-1); rest.whole || len(rest.tails) > len(best.tails) {
			best, first = rest, &moves[i]
		}
	}
	if first == nil {
		return ways{}
	}
	strays := j.Preferred != nil && slices.ContainsFunc(first.links, func(l graph.Link) bool { return !j.Preferred[l] })
	tails := make([]*tail, len(best.tails))
	for i, rest := range best.tails {
		t := *rest
		t.move, t.next, t.depth, t.reach, t.strays = first, rest, t.depth+1, t.reach+first.length, t.strays || strays
		tails[i] = &t
	}
	return ways{tails, best.whole}
}

// arrive returns the ways to finish a list after a move.
func (j *job) arrive(m *move, room int) ways {
	at := &j.DAG[m.to]
	if !at.Egress {
		return j.onward(m.to, room)
	}
	exit := &tail{end: m.to, share: at.Exit}
	if j.Via[at.Node] != "" {
		exit.depth = 1
	} else if j.Tunnel.DataPlane == mpte.SRv6 && m.adjacency {
		// The last SID removes the outer header, and an End.X SID belongs to the node before.
		exit.depth, exit.closed = 1, true
	}
	if exit.depth > room {
		return ways{}
	}
	all := ways{[]*tail{exit}, true}
	if len(at.Out) > 0 {
		all.include(j.onward(m.to, room), 1-at.Exit)
	}
	return all
}

// onward returns the ways to finish a list whose traffic goes on from v. A list
// that would grow too deep ends at the last node that can hold a junction.
func (j *job) onward(v, room int) ways {
	if room == 0 {
		return ways{}
	}
	enter := func() ways {
		return ways{[]*tail{{end: v, junction: true, share: 1, depth: 1, reach: j.vertices[v].rest}}, true}
	}
	if j.vertices[v].stop {
		return enter()
	}
	w, known := j.onwards[position{v, room}]
	if known {
		return w
	}
	if w = j.follow(j.merged(v), room); !w.whole {
		if apart := j.branchOut(v, room); apart.whole || len(w.tails) == 0 {
			w = apart
		}
	}
	if len(w.tails) > mostLists {
		// One more than fits lets the headend see, and say, that it is over the limit.
		w.tails = j.best(w.tails, mostLists+1)
	}
	if !w.whole && len(j.junction(v).tails) > 0 {
		w = enter()
	}
	j.onwards[position{v, room}] = w
	return w
}
