package mpte

import (
	"cmp"
	"fmt"
	"slices"
	"sync"

	"github.com/k-sone/critbitgo"
)

// Affinity is how an operator names an administrative group: by a name that
// the topology defines, or by its bit number.
type Affinity string

// Topology is a snapshot of the network. It is immutable, as is everything
// that its methods return, and so is safe to share between goroutines.
type Topology struct {
	nodes      []*Node
	links      []*Link
	affinities map[Affinity]AffinityBit

	nodeIndex map[NodeID]int
	firstLink []int   // links[firstLink[i]:firstLink[i+1]] leave nodes[i]
	target    []int32 // links[i] arrives at nodes[target[i]]
	addresses func() *critbitgo.Net
}

// NewTopology indexes nodes and links, given in any order. The caller must not
// change them afterwards.
func NewTopology(nodes []*Node, links []*Link, affinities map[Affinity]AffinityBit) (*Topology, error) {
	t := &Topology{
		nodes:      slices.Clone(nodes),
		affinities: affinities,
		nodeIndex:  make(map[NodeID]int, len(nodes)),
	}
	slices.SortFunc(t.nodes, func(a, b *Node) int { return cmp.Compare(a.Name, b.Name) })
	for i, n := range t.nodes {
		if i > 0 && t.nodes[i-1].Name == n.Name {
			return nil, fmt.Errorf("two nodes are named %q", n.Name)
		}
		t.nodeIndex[n.Name] = i
	}
	sorted := t.nodes
	t.addresses = sync.OnceValue(func() *critbitgo.Net { return indexAddresses(sorted) })
	if err := t.indexLinks(links); err != nil {
		return nil, err
	}
	return t, nil
}

func (t *Topology) indexLinks(links []*Link) error {
	t.firstLink = make([]int, len(t.nodes)+1)
	source := make([]int, len(links))
	for i, l := range links {
		from, ok := t.nodeIndex[l.From]
		if !ok {
			return fmt.Errorf("link %q starts at unknown node %q", l.Name, l.From)
		}
		source[i] = from
		t.firstLink[from+1]++
	}
	for i := range t.nodes {
		t.firstLink[i+1] += t.firstLink[i]
	}
	t.links = make([]*Link, len(links))
	next := slices.Clone(t.firstLink)
	for i, l := range links {
		t.links[next[source[i]]] = l
		next[source[i]]++
	}
	for i := range t.nodes {
		slices.SortFunc(t.links[t.firstLink[i]:t.firstLink[i+1]], func(a, b *Link) int { return cmp.Compare(a.Name, b.Name) })
	}
	t.target = make([]int32, len(links))
	for i, l := range t.links {
		to, ok := t.nodeIndex[l.To]
		if !ok {
			return fmt.Errorf("link %q ends at unknown node %q", l.Name, l.To)
		}
		if i > 0 && t.links[i-1].ID() == l.ID() {
			return fmt.Errorf("two links from %q are named %q", l.From, l.Name)
		}
		t.target[i] = int32(to)
	}
	return nil
}

// Nodes returns every node, usable or not, ordered by name.
func (t *Topology) Nodes() []*Node { return t.nodes }

// Links returns every direction of every link, usable or not, ordered by From and then Name.
func (t *Topology) Links() []*Link { return t.links }

// Affinities returns the names of administrative groups.
func (t *Topology) Affinities() map[Affinity]AffinityBit { return t.affinities }

// NodeIndex returns the position of a node in Nodes.
func (t *Topology) NodeIndex(id NodeID) (int, bool) {
	i, ok := t.nodeIndex[id]
	return i, ok
}

// Adjacency returns the topology in compressed sparse row form: the links that
// leave Nodes()[n] are Links()[first[n]:first[n+1]], and Links()[l] arrives at
// Nodes()[target[l]].
func (t *Topology) Adjacency() (first []int, target []int32) { return t.firstLink, t.target }

// Node returns the named node, or nil.
func (t *Topology) Node(id NodeID) *Node {
	if i, ok := t.nodeIndex[id]; ok {
		return t.nodes[i]
	}
	return nil
}

// LinksFrom returns the links that leave a node, ordered by name.
func (t *Topology) LinksFrom(id NodeID) []*Link {
	if i, ok := t.nodeIndex[id]; ok {
		return t.links[t.firstLink[i]:t.firstLink[i+1]]
	}
	return nil
}

// Link returns one direction of a link, or nil.
func (t *Topology) Link(id LinkID) *Link {
	out := t.LinksFrom(id.From)
	if i, ok := slices.BinarySearchFunc(out, id.Name, func(l *Link, name LinkName) int { return cmp.Compare(l.Name, name) }); ok {
		return out[i]
	}
	return nil
}

// Usable reports whether l, one of t's links, and both of its ends can carry traffic.
func (t *Topology) Usable(l *Link) bool {
	return l != nil && l.Unusable == "" && t.Node(l.From).Unusable == "" && t.Node(l.To).Unusable == ""
}

// Without returns t with the given elements, and the links of the given nodes,
// marked unusable for reason. It shares t's indexes, so it costs far less than NewTopology.
func (t *Topology) Without(reason string, elements ...Element) *Topology {
	gone := make(map[Element]bool, len(elements))
	out := *t
	out.nodes, out.links = slices.Clone(t.nodes), slices.Clone(t.links)
	anyNode := false
	for _, e := range elements {
		gone[e] = true
		if i, ok := t.nodeIndex[e.Node]; ok {
			n := *t.nodes[i]
			n.Unusable, out.nodes[i], anyNode = reason, &n, true
		}
	}
	for i, l := range t.links {
		if gone[Element{Link: l.Name}] || anyNode && (gone[Element{Node: l.From}] || gone[Element{Node: l.To}]) {
			down := *l
			down.Unusable, out.links[i] = reason, &down
		}
	}
	return &out
}
