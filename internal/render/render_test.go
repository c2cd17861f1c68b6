package render

import (
	"bytes"
	"encoding/xml"
	"slices"
	"strings"
	"testing"

	"github.com/mpte-sr/gobgp-mpte/mpte"
)

const hostile = "B<script>\"\\N&amp;\x1b[2J"

func sample() []Graph {
	return []Graph{OfPlan(hostile, &mpte.Plan{
		Paths: 2,
		Hops:  []mpte.Hop{{Link: "1", From: "A", To: hostile, Share: 0.75}, {Link: hostile, From: "A", To: hostile, Share: 0.25}, {Link: "3", From: hostile, To: "Z", Share: 1}},
		Policies: []mpte.Policy{
			{Headend: mpte.Headend{Name: hostile}, Role: mpte.RoleJunction, Lists: []mpte.SegmentList{{To: "Z"}}},
			{Headend: mpte.Headend{Name: "A"}, Role: mpte.RoleIngress, Lists: []mpte.SegmentList{{To: hostile, Junction: true}}},
		},
	}, ""), OfPlan("cut", nil, "no path")}
}

func TestSVG(t *testing.T) {
	var out bytes.Buffer
	if err := SVG(t.Context(), &out, sample()); err != nil {
		t.Fatal(err)
	}
	var image struct {
		Parts []struct {
			Class string `xml:"class,attr"`
			Text  string `xml:"text"`
			Box   struct {
				X float64 `xml:"x,attr"`
			} `xml:"rect"`
			Line struct {
				Width float64 `xml:"stroke-width,attr"`
			} `xml:"path"`
		} `xml:"g>g"`
	}
	if err := xml.Unmarshal(out.Bytes(), &image); err != nil || len(image.Parts) != 6 {
		t.Fatalf("%v: %s", err, out.Bytes())
	}
	links, nodes := image.Parts[:3], image.Parts[3:]
	if links[1].Line.Width >= links[0].Line.Width || links[0].Line.Width >= links[2].Line.Width {
		t.Errorf("widths do not follow shares: %+v", links)
	}
	for i, class := range []string{"node ingress", "node junction", "node egress"} {
		if nodes[i].Class != class || i > 0 && nodes[i].Box.X <= nodes[i-1].Box.X {
			t.Errorf("node %d is not a %s to the right of the last: %+v", i, class, nodes)
		}
	}
	if want := strings.ReplaceAll(hostile, "\x1b", "\ufffd"); nodes[1].Text != want {
		t.Errorf("the name became %q", nodes[1].Text)
	}
}

func TestNeedlessCrossingsAreUndone(t *testing.T) {
	s := Shape{Nodes: slices.Repeat([]Point{{70, 40}}, 7)}
	for _, ends := range [][2]int{{0, 1}, {0, 2}, {1, 6}, {2, 5}, {3, 0}, {3, 4}, {4, 1}, {5, 6}} {
		s.Arcs = append(s.Arcs, Arc{From: ends[0], To: ends[1], Label: Point{60, 18}})
	}
	first, _ := s.dagre(44, []int{0, 1, 2, 3, 4, 5, 6, 7})
	best, err := s.LayOut(44)
	if err != nil || first.crossings() == 0 || best.crossings() != 0 {
		t.Errorf("%v: %d crossings, and %d at first", err, best.crossings(), first.crossings())
	}
}

func TestDOT(t *testing.T) {
	var out strings.Builder
	if err := DOT(&out, sample()); err != nil {
		t.Fatal(err)
	}
	for _, want := range []string{`t0n1 [label="B<script>\"\\N&amp;amp;` + "\ufffd" + `[2J"`, `t0n0 -> t0n1 [label="75%", penwidth=7.8`, `label="cut: no path"`} {
		if !strings.Contains(out.String(), want) {
			t.Errorf("no %s in\n%s", want, out.String())
		}
	}
}
