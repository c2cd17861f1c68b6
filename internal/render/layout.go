package render

import (
	"fmt"
	"strconv"

	"github.com/d2lang/dagro"
)

// maxEdges bounds the time that a layout takes; dagre cannot be interrupted.
const maxEdges = 2000

const (
	nodeHeight = 28.0
	labelWidth = 30.0
)

type point struct{ x, y float64 }

// layout is where dagre puts the parts of a Graph.
type layout struct {
	size   point
	nodes  []point // centres
	routes [][]point
	labels []point
}

// textWidth overestimates, since the reader's font is not known.
func textWidth(s string) (width float64) {
	for _, r := range s {
		if width += 8.5; r >= 0x2e80 {
			width += 6 // East Asian characters are square
		}
	}
	return width
}

func (n Node) width() float64 { return max(36, textWidth(n.Name)+16) }

func (g *Graph) layOut() (*layout, error) {
	if len(g.Edges) > maxEdges {
		return nil, fmt.Errorf("%s: %d links are more than the %d that can be drawn: use DOT and Graphviz", g.Title, len(g.Edges), maxEdges)
	}
	if len(g.Nodes) == 0 {
		return &layout{}, nil
	}
	d := dagro.NewGraph(dagro.GraphOptions{Compound: true, Multigraph: true}).
		SetGraph(dagro.Attrs{"rankdir": "LR", "nodesep": 24, "edgesep": 10, "ranksep": 56})
	nodes, edges := make([]dagro.Attrs, len(g.Nodes)), make([]dagro.Attrs, len(g.Edges))
	for i, n := range g.Nodes {
		nodes[i] = dagro.Attrs{"width": n.width(), "height": nodeHeight}
		d.SetNode(strconv.Itoa(i), nodes[i])
	}
	for i, e := range g.Edges {
		edges[i] = dagro.Attrs{"width": labelWidth, "height": 14, "labelpos": "c"}
		d.SetEdge(strconv.Itoa(e.From), strconv.Itoa(e.To), edges[i], strconv.Itoa(i))
	}
	if err := dagro.Layout(d); err != nil {
		return nil, fmt.Errorf("%s: layout: %w", g.Title, err)
	}
	whole, _ := d.Graph().(dagro.Attrs)
	l := &layout{size: pointOf(whole, "width", "height")}
	for _, n := range nodes {
		l.nodes = append(l.nodes, pointOf(n, "x", "y"))
	}
	for _, e := range edges {
		var route []point
		points, _ := e["points"].([]dagro.Point)
		for _, p := range points {
			route = append(route, point{p.X, p.Y})
		}
		if len(route) < 2 {
			return nil, fmt.Errorf("%s: layout left a link with no route", g.Title)
		}
		l.routes, l.labels = append(l.routes, route), append(l.labels, pointOf(e, "x", "y"))
	}
	return l, nil
}

func pointOf(attrs dagro.Attrs, x, y string) (p point) {
	p.x, _ = attrs[x].(float64)
	p.y, _ = attrs[y].(float64)
	return p
}
