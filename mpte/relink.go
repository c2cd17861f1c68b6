package mpte

import (
	"cmp"
	"fmt"
	"slices"
)

// WithLinksFrom returns t with the links that leave some nodes replaced. It
// shares what it can of t's indexes, so it costs far less than NewTopology.
func (t *Topology) WithLinksFrom(replaced map[NodeID][]*Link) (*Topology, error) {
	byIndex, added := make(map[int][]*Link, len(replaced)), 0
	for id, links := range replaced {
		i, ok := t.nodeIndex[id]
		if !ok {
			return nil, fmt.Errorf("links start at unknown node %q", id)
		}
		byIndex[i] = slices.SortedFunc(slices.Values(links), func(a, b *Link) int { return cmp.Compare(a.Name, b.Name) })
		added += len(links)
	}
	out := *t
	out.firstLink = make([]int, len(t.firstLink))
	out.links, out.target = make([]*Link, 0, len(t.links)+added), make([]int32, 0, len(t.links)+added)
	for i, n := range t.nodes {
		links, ok := byIndex[i]
		if !ok {
			out.links = append(out.links, t.links[t.firstLink[i]:t.firstLink[i+1]]...)
			out.target = append(out.target, t.target[t.firstLink[i]:t.firstLink[i+1]]...)
		}
		for j, l := range links {
			to, ok := t.nodeIndex[l.To]
			if !ok || l.From != n.Name || j > 0 && links[j-1].Name == l.Name {
				return nil, fmt.Errorf("link %q does not lead from %q to a known node, or its name is taken", l.Name, n.Name)
			}
			out.links, out.target = append(out.links, l), append(out.target, int32(to))
		}
		out.firstLink[i+1] = len(out.links)
	}
	return &out, nil
}
