package render

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"strconv"

	"github.com/d2lang/dagro"
)

// maxEdges bounds the time that a layout takes; dagre cannot be interrupted.
const maxEdges = 2000

// A shape is laid out again at most maxRetries times, and fewer if that would place more than retriedArcs.
const maxRetries, retriedArcs = 8, 200

const (
	nodeHeight = 28.0
	labelWidth = 30.0
	firmWeight = 8 // of an arc that is not slight
)

// Point is a position or a size, in pixels.
type Point struct {
	X float64 `json:"x"`
	Y float64 `json:"y"`
}

// Shape is what a layout needs to know of a graph: the size of each node, and the arcs.
type Shape struct {
	Nodes []Point `json:"nodes"`
	Arcs  []Arc   `json:"edges"`
}

// Arc is an edge of a Shape. From and To index Shape.Nodes.
type Arc struct {
	From  int   `json:"from"`
	To    int   `json:"to"`
	Label Point `json:"label"` // its size
	// Slight arcs give way to the others, which are kept short, straight and pointing right.
	Slight bool `json:"slight"`
}

// Layout is where dagre puts the parts of a Shape.
type Layout struct {
	Size   Point     `json:"size"`
	Nodes  []Point   `json:"nodes"` // centres
	Routes [][]Point `json:"routes"`
	Labels []Point   `json:"labels"`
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

func (g *Graph) layOut() (*Layout, error) {
	if len(g.Edges) > maxEdges {
		return nil, fmt.Errorf("%s: %d links are more than the %d that can be drawn: use DOT and Graphviz", g.Title, len(g.Edges), maxEdges)
	}
	var s Shape
	for _, n := range g.Nodes {
		s.Nodes = append(s.Nodes, Point{n.width(), nodeHeight})
	}
	for _, e := range g.Edges {
		s.Arcs = append(s.Arcs, Arc{From: e.From, To: e.To, Label: Point{labelWidth, 14}})
	}
	l, err := s.LayOut(56)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", g.Title, err)
	}
	return l, nil
}

// LayOut places s from left to right, with gap between a node and the next besides the label.
func (s Shape) LayOut(gap float64) (*Layout, error) {
	if len(s.Nodes) == 0 {
		return &Layout{}, nil
	}
	order := make([]int, len(s.Arcs))
	for i := range order {
		order[i] = i
	}
	best, err := s.dagre(gap, order)
	if err != nil {
		return nil, err
	}
	// dagre breaks ties by the order of the arcs, and a bad one leaves needless crossings.
	random := rand.New(rand.NewPCG(1, 1))
	for range min(maxRetries, retriedArcs/max(1, len(order))) {
		if best.crossings() == 0 {
			break
		}
		random.Shuffle(len(order), func(i, j int) { order[i], order[j] = order[j], order[i] })
		if next, err := s.dagre(gap, order); err == nil && next.crossings() < best.crossings() {
			best = next
		}
	}
	return best, nil
}

func (l *Layout) crossings() (n int) {
	side := func(a, b, p Point) float64 { return (b.X-a.X)*(p.Y-a.Y) - (b.Y-a.Y)*(p.X-a.X) }
	var lines [][2]Point
	for _, route := range l.Routes {
		for i := range route[1:] {
			a, b := route[i], route[i+1]
			for _, line := range lines {
				if c, d := line[0], line[1]; side(a, b, c)*side(a, b, d) < 0 && side(c, d, a)*side(c, d, b) < 0 {
					n++
				}
			}
			lines = append(lines, [2]Point{a, b})
		}
	}
	return n
}

func (s Shape) dagre(gap float64, order []int) (*Layout, error) {
	d := dagro.NewGraph(dagro.GraphOptions{Compound: true, Multigraph: true}).
		SetGraph(dagro.Attrs{"rankdir": "LR", "nodesep": 24, "edgesep": 10, "ranksep": gap, "acyclicer": "greedy"})
	nodes, edges := make([]dagro.Attrs, len(s.Nodes)), make([]dagro.Attrs, len(s.Arcs))
	for i, size := range s.Nodes {
		if size.X <= 0 || size.Y <= 0 {
			return nil, fmt.Errorf("node %d has no size", i)
		}
		nodes[i] = dagro.Attrs{"width": size.X, "height": size.Y}
		d.SetNode(strconv.Itoa(i), nodes[i])
	}
	for _, i := range order {
		a := s.Arcs[i]
		if min(a.From, a.To) < 0 || max(a.From, a.To) >= len(nodes) {
			return nil, fmt.Errorf("edge %d has no node at one end", i)
		}
		edges[i] = dagro.Attrs{"width": a.Label.X, "height": a.Label.Y, "labelpos": "c", "weight": firmWeight}
		if a.Slight {
			edges[i]["weight"] = 1
		}
		d.SetEdge(strconv.Itoa(a.From), strconv.Itoa(a.To), edges[i], strconv.Itoa(i))
	}
	if err := dagro.Layout(d); err != nil {
		return nil, fmt.Errorf("layout: %w", err)
	}
	whole, _ := d.Graph().(dagro.Attrs)
	l := &Layout{Size: pointOf(whole, "width", "height")}
	for _, n := range nodes {
		l.Nodes = append(l.Nodes, pointOf(n, "x", "y"))
	}
	for _, e := range edges {
		var route []Point
		points, _ := e["points"].([]dagro.Point)
		for _, p := range points {
			route = append(route, Point{p.X, p.Y})
		}
		if len(route) < 2 {
			return nil, errors.New("layout left a link with no route")
		}
		l.Routes, l.Labels = append(l.Routes, route), append(l.Labels, pointOf(e, "x", "y"))
	}
	return l, nil
}

func pointOf(attrs dagro.Attrs, x, y string) (p Point) {
	p.X, _ = attrs[x].(float64)
	p.Y, _ = attrs[y].(float64)
	return p
}
