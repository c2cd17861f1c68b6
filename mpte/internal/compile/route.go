package compile

import (
	"slices"

	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/mpte/internal/graph"
)

// Reach is where a tunnel may go.
type Reach struct {
	Tunnel *mpte.Tunnel
	// Cost is by link, and graph.Far for one that may not be used.
	Cost     []graph.Cost
	Egresses []graph.Node
	Via      map[graph.Node]mpte.TunnelName
}

// Router finds routes by their segments, for a tunnel whose DAG holds no list that fits.
type Router struct {
	*Compiler
	Reach
	rest, igp *graph.Search // to the nearest egress; from the start of a Node SID
	budget    int

	legs  []leg
	queue graph.Heap // of legs
}

// leg is the last segment of a route.
type leg struct {
	before int // its position in legs, or graph.None
	to     graph.Node
	// links is one for an Adj-SID. Those of a Node SID, whose IGP length is igp, are found when it leaves the queue.
	links  []graph.Link
	igp    graph.Cost
	length graph.Cost // of the route
	room   int        // the SIDs that its list has left
}

// routerBudget is the work that a Router may spend on finding Node SIDs, so that a hopeless tunnel
// delays no other. After as much again on checking them, it takes only those that end a route.
const routerBudget = 1 << 22

// Router returns a Router, which shares the memory of c.
func (c *Compiler) Router(reach Reach) *Router {
	r := &Router{Compiler: c, Reach: reach, rest: graph.NewSearch(c.g), igp: graph.NewSearch(c.g), budget: routerBudget}
	r.rest.Start(graph.Backward, reach.Cost, reach.Egresses...)
	r.rest.Settle(graph.Far)
	return r
}

// Route returns the links of the shortest route from an ingress on which every list fits
// its headend's MSD, or nil if it finds none. bound is the longest allowed, by egress.
// Where the links divide, they do so as the IGP does.
func (r *Router) Route(ingress graph.Node, bound []graph.Cost) []graph.Link {
	longest, most := slices.Max(bound), map[graph.Node]int{} // the most room that a route has had at a node
	offer := func(l leg) {
		if rest := r.rest.Dist[l.to]; rest < graph.Far && l.length+rest <= longest && (l.room > most[l.to] || rest == 0) {
			r.queue.Push(l.length+rest, graph.Node(len(r.legs)))
			r.legs = append(r.legs, l)
		}
	}
	r.legs = r.legs[:0]
	r.queue.Clear()
	for offer(leg{before: graph.None, to: ingress, room: r.msd(ingress)}); r.queue.Len() > 0; {
		_, i := r.queue.Pop()
		at := &r.legs[i]
		if e := slices.Index(r.Egresses, at.to); e >= 0 {
			if at.length <= bound[e] && at.room >= r.closing(at) && r.follows(at) {
				return r.linksTo(at)
			}
			continue
		}
		if at.room <= most[at.to] || !r.follows(at) {
			continue
		}
		most[at.to] = at.room
		from, length, room := at.to, at.length, at.room
		if CannotHold(r.g.Nodes[from], r.Tunnel, mpte.RoleJunction) == "" {
			room = max(room, r.msd(from))
		}
		r.eachSegment(from, func(next leg) {
			next.before, next.length, next.room = int(i), length+next.length, room-1
			offer(next)
		})
	}
	return nil
}

func (r *Router) msd(n graph.Node) int { return min(MSD(r.g.Nodes[n], r.Tunnel.DataPlane), deepest) }

// closing returns the SIDs that a list needs after a leg to an egress.
func (r *Router) closing(last *leg) int {
	if r.Via[last.to] != "" || r.Tunnel.DataPlane == mpte.SRv6 && last.igp == 0 {
		return 1
	}
	return 0
}

// eachSegment yields the segments that start at a node and keep to open links, each with its own length.
func (r *Router) eachSegment(from graph.Node, yield func(leg)) {
	g, out := r.g, r.g.Out(from)
	for i, l := range out {
		if _, named := g.SIDs(r.Tunnel.DataPlane).Adjacency(l); named && r.Cost[l] != graph.Far {
			yield(leg{to: g.To[l], links: out[i : i+1], length: r.Cost[l]})
		}
	}
	if r.Tunnel.Segments == mpte.SegmentsAdjacency || r.budget <= 0 {
		return
	}
	r.budget -= len(g.Links)
	transit := func(n graph.Node) bool { return n == from || !g.Overloaded[n] }
	r.igp.Start(graph.Forward, g.IGP, from)
	r.igp.Admit = func(l graph.Link, _ graph.Node, _ graph.Cost) bool { return transit(g.From[l]) }
	longest := make([]graph.Cost, len(g.Nodes)) // of the IGP's paths; graph.Far if any may not be taken
	for n := r.igp.Next(graph.Far); n != graph.None; n = r.igp.Next(graph.Far) {
		for _, l := range g.In(n) {
			if last := g.From[l]; transit(last) && r.igp.Dist[last]+g.IGP[l] == r.igp.Dist[n] {
				longest[n] = min(max(longest[n], longest[last]+r.Cost[l]), graph.Far)
			}
		}
		if r.igp.Dist[n] > 0 && longest[n] < graph.Far {
			yield(leg{to: n, igp: r.igp.Dist[n], length: longest[n]})
		}
		if slices.Contains(r.Egresses, n) {
			longest[n] = graph.Far
		}
	}
}

// follows reports whether a leg has a SID, and returns to no node of the route before it.
func (r *Router) follows(l *leg) bool {
	if l.before == graph.None {
		return true
	}
	g, before := r.g, &r.legs[l.before]
	if l.igp > 0 {
		if r.budget <= -routerBudget && !slices.Contains(r.Egresses, l.to) {
			return false
		}
		if l.links = r.shortestPaths(before.to, l.to, l.igp); l.links == nil {
			return false
		}
		r.budget -= len(r.ahead.Reached()) + len(r.behind.Reached())
		if _, ok := g.SIDs(r.Tunnel.DataPlane).Node(before.to, l.to, l.links); !ok {
			return false
		}
	}
	left := map[graph.Node]bool{}
	for _, link := range r.linksTo(before) {
		left[g.From[link]] = true
	}
	return !slices.ContainsFunc(l.links, func(link graph.Link) bool { return left[g.To[link]] })
}

func (r *Router) linksTo(l *leg) (links []graph.Link) {
	for ; l.before != graph.None; l = &r.legs[l.before] {
		links = append(links, l.links...)
	}
	return links
}
