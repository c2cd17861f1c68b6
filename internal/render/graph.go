// Package render draws DAGs as DOT and SVG. Names stay text in both.
package render

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/mpte-sr/gobgp-mpte/mpte"
)

// Graph is one drawing.
type Graph struct {
	Title string
	Nodes []Node
	Edges []Edge
}

// Kind is the part that a node plays.
type Kind string

// The kinds of node.
const (
	Ingress  Kind = "ingress"
	Junction Kind = "junction"
	Transit  Kind = "transit"
	Egress   Kind = "egress"
)

// Node is a router.
type Node struct {
	Name string
	Kind Kind
}

// Edge is one direction of a link. From and To index Graph.Nodes.
type Edge struct {
	Name     string
	From, To int
	Share    float64
}

var fills = map[Kind]string{Ingress: "#bfe3c0", Junction: "#ffe2a8", Transit: "#ffffff", Egress: "#c3dafe"}

const (
	edgeColor = "#4a6b8a"
	inkColor  = "#1f2933"
)

// OfPlan returns the DAG of a plan or, if p is nil, just a title that says why there is none.
func OfPlan(name string, p *mpte.Plan, whyNone string) Graph {
	if p == nil {
		return Graph{Title: name + ": " + whyNone}
	}
	g := Graph{Title: fmt.Sprintf("%s: %d paths", name, p.Paths)}
	if p.Paths == 1 {
		g.Title = name + ": 1 path"
	}
	kinds := map[mpte.NodeID]Kind{}
	for _, policy := range p.Policies {
		for _, l := range policy.Lists {
			if !l.Junction {
				kinds[l.To] = Egress
			}
		}
	}
	for _, policy := range p.Policies {
		if at := policy.Headend.Name; policy.Role == mpte.RoleIngress {
			kinds[at] = Ingress
		} else {
			kinds[at] = cmp.Or(kinds[at], Junction)
		}
	}
	index := map[mpte.NodeID]int{}
	node := func(id mpte.NodeID) int {
		if _, ok := index[id]; !ok {
			index[id], g.Nodes = len(g.Nodes), append(g.Nodes, Node{string(id), cmp.Or(kinds[id], Transit)})
		}
		return index[id]
	}
	byName := func(a, b mpte.Hop) int { return cmp.Or(cmp.Compare(a.From, b.From), cmp.Compare(a.Link, b.Link)) }
	for _, h := range slices.SortedFunc(slices.Values(p.Hops), byName) {
		g.Edges = append(g.Edges, Edge{Name: string(h.Link), From: node(h.From), To: node(h.To), Share: h.Share})
	}
	return g
}

func (e Edge) width() float64 { return 1 + 9*min(1, e.Share) }

func (e Edge) label() string {
	if 0 < e.Share && e.Share < 0.005 {
		return "<1%"
	}
	return fmt.Sprintf("%.0f%%", 100*e.Share)
}

// printable replaces what XML forbids or a terminal would obey.
func printable(s string) string {
	return strings.Map(func(r rune) rune {
		if strconv.IsGraphic(r) {
			return r
		}
		return '\ufffd'
	}, s)
}
