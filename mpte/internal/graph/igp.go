package graph

// IGPPaths answers questions about the IGP's shortest paths. It searches from
// both ends, which on a large network visits a small part of it.
type IGPPaths struct {
	g             *Graph
	root          Node
	ahead, behind *Search
}

// NewIGPPaths returns an IGPPaths for g.
func NewIGPPaths(g *Graph) *IGPPaths {
	return &IGPPaths{g: g, root: None, ahead: NewSearch(g), behind: NewSearch(g)}
}

// EndWith reports whether the shortest paths from root to another node have the
// given length and arrive over exactly n links. The caller knows of paths of that
// length over n links. Questions about one root in a row share their work.
func (p *IGPPaths) EndWith(root, to Node, length Cost, n int) bool {
	g := p.g
	if root != p.root {
		p.root = root
		p.ahead.Start(Forward, g.IGP, root)
		p.ahead.Admit = func(l Link, _ Node, _ Cost) bool { return g.From[l] == root || !g.Overloaded[g.From[l]] }
	}
	p.behind.Start(Backward, g.IGP, to)
	shorter := false
	p.behind.Admit = func(_ Link, m Node, dist Cost) bool {
		if shorter || m != root && g.Overloaded[m] {
			return false
		}
		shorter = dist+p.ahead.Dist[m] < length
		return !shorter
	}
	p.behind.SettleToward(p.ahead, length)
	return !shorter && p.behind.Dist[root] == length && p.lastLinks(to) == n
}

// lastLinks counts the links into to on the shortest paths that behind has found.
func (p *IGPPaths) lastLinks(to Node) (n int) {
	g, dist := p.g, p.behind.Dist
	seen := map[Node]bool{p.root: true}
	for queue := []Node{p.root}; len(queue) > 0; queue = queue[1:] {
		for _, l := range g.Out(queue[0]) {
			switch next := g.To[l]; {
			case g.IGP[l]+dist[next] != dist[queue[0]]:
			case next == to:
				n++
			case !seen[next]:
				seen[next], queue = true, append(queue, next)
			}
		}
	}
	return n
}
