package compile

import (
	"cmp"
	"slices"

	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/mpte/internal/graph"
)

// Detour is one path, to be written as a backup list.
type Detour struct {
	Tunnel *mpte.Tunnel
	Path   []graph.Link
	// Allowed says which other links a Node SID may spread the traffic over.
	Allowed func(graph.Link) bool
	// Junction and Via say how the list ends, as in mpte.SegmentList.
	Junction bool
	Via      mpte.TunnelName
}

// Spell writes a detour as a list that its first node can push, or reports that
// there is none. A Node SID stands for a stretch only if every IGP shortest path
// is allowed, so the failure of what is not allowed leaves its meaning as it was.
func (c *Compiler) Spell(d Detour) (mpte.SegmentList, bool) {
	g, plane := c.g, d.Tunnel.DataPlane
	end := g.Nodes[g.To[d.Path[len(d.Path)-1]]]
	list := mpte.SegmentList{Weight: 1, To: end.Name, Junction: d.Junction, Via: d.Via}
	room := min(MSD(g.Nodes[g.From[d.Path[0]]], plane), deepest)
	if d.Junction || d.Via != "" {
		room--
	}
	for rest := d.Path; len(rest) > 0; {
		m, covered := c.longestMove(d, rest)
		if covered == 0 || len(list.Segments) >= room {
			return list, false
		}
		from, to := g.Links[rest[0]].From, g.Links[rest[covered-1]].To
		list.Segments = append(list.Segments, mpte.Segment{SID: m.sid, From: from, To: to, Adjacency: m.adjacency})
		list.Length, rest = list.Length+mpte.Cost(m.length), rest[covered:]
		for i, l := range m.links {
			list.Hops = append(list.Hops, g.Hop(l, m.shares[i]))
		}
	}
	if plane == mpte.SRv6 && !d.Junction && d.Via == "" && list.Segments[len(list.Segments)-1].Adjacency {
		list.Segments = append(list.Segments, mpte.Segment{SID: mpte.SID{Addr: end.End}, From: end.Name, To: end.Name})
	}
	return list, len(list.Segments) <= room
}

// longestMove returns the segment that covers the most of a path, and how many links that is.
func (c *Compiler) longestMove(d Detour, path []graph.Link) (best move, covered int) {
	g, sids := c.g, c.g.SIDs(d.Tunnel.DataPlane)
	costs := g.Costs(d.Tunnel.Metric)
	if sid, ok := sids.Adjacency(path[0]); ok {
		best, covered = move{sid: sid, adjacency: true, links: path[:1], shares: allOfIt, length: costs[path[0]]}, 1
	}
	if d.Tunnel.Segments == mpte.SegmentsAdjacency {
		return best, covered
	}
	from, igp := g.From[path[0]], graph.Cost(0)
	for i, l := range path {
		if igp += g.IGP[l]; i < covered {
			continue
		}
		links := c.shortestPaths(from, g.To[l], igp)
		if links == nil || slices.ContainsFunc(links, func(l graph.Link) bool { return !d.Allowed(l) }) {
			break
		}
		if sid, ok := sids.Node(from, g.To[l], links); ok {
			best, covered = c.spread(links, costs), i+1
			best.sid = sid
		}
	}
	return best, covered
}

// shortestPaths returns the links of the IGP's shortest paths between two nodes,
// grouped by tail and farthest from the end first, if they have the given length.
func (c *Compiler) shortestPaths(from, to graph.Node, length graph.Cost) []graph.Link {
	g := c.g
	if c.ahead == nil {
		c.ahead, c.behind = graph.NewSearch(g), graph.NewSearch(g)
	}
	c.ahead.Start(graph.Forward, g.IGP, from)
	c.ahead.Admit = func(l graph.Link, _ graph.Node, _ graph.Cost) bool {
		return g.From[l] == from || !g.Overloaded[g.From[l]]
	}
	c.behind.Start(graph.Backward, g.IGP, to)
	c.behind.Admit = func(_ graph.Link, n graph.Node, _ graph.Cost) bool { return n == from || !g.Overloaded[n] }
	if c.behind.Meet(c.ahead) != length {
		return nil
	}
	c.behind.SettleToward(c.ahead, length)
	var links []graph.Link
	dist, seen := c.behind.Dist, map[graph.Node]bool{from: true, to: true}
	for queue := []graph.Node{from}; len(queue) > 0; queue = queue[1:] {
		for _, l := range g.Out(queue[0]) {
			if next := g.To[l]; g.IGP[l]+dist[next] == dist[queue[0]] {
				if links = append(links, l); !seen[next] {
					seen[next], queue = true, append(queue, next)
				}
			}
		}
	}
	slices.SortStableFunc(links, func(x, y graph.Link) int { return cmp.Compare(dist[g.From[y]], dist[g.From[x]]) })
	return links
}

// spread returns the move over the result of shortestPaths, which each router splits evenly.
func (c *Compiler) spread(links []graph.Link, costs []graph.Cost) move {
	g, m := c.g, move{links: links}
	fanOut, length := map[graph.Node]float64{}, map[graph.Node]graph.Cost{}
	share := map[graph.Node]float64{g.From[links[0]]: 1}
	for _, l := range links {
		fanOut[g.From[l]]++
	}
	for _, l := range links {
		from, to := g.From[l], g.To[l]
		m.shares = append(m.shares, share[from]/fanOut[from])
		share[to] += share[from] / fanOut[from]
		length[to] = max(length[to], length[from]+costs[l])
		m.length = max(m.length, length[to])
	}
	return m
}
