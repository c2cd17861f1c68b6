package render

import (
	"bytes"
	"context"
	"fmt"
	"html"
	"io"
	"math"
	"slices"
)

const (
	margin      = 16.0
	titleHeight = 32.0
	legendStep  = 92.0
)

func text(s string) string { return html.EscapeString(printable(s)) }

// SVG writes one image with graphs one below another, laid out by dagre.
func SVG(ctx context.Context, w io.Writer, graphs []Graph) error {
	var body bytes.Buffer
	width, top := 4*legendStep, margin
	for _, g := range graphs {
		if err := ctx.Err(); err != nil {
			return err
		}
		l, err := g.layOut()
		if err != nil {
			return err
		}
		fmt.Fprintf(&body, `<g transform="translate(%.0f %.0f)">`+"\n", margin, top+titleHeight)
		fmt.Fprintf(&body, `<text y="-16" font-size="15" font-weight="bold">%s</text>`+"\n", text(g.Title))
		g.draw(&body, l)
		body.WriteString("</g>\n")
		width, top = max(width, l.Size.X, textWidth(g.Title)), top+titleHeight+l.Size.Y+margin
	}
	for i, kind := range []Kind{Ingress, Junction, Transit, Egress} {
		x := margin + float64(i)*legendStep
		fmt.Fprintf(&body, `<rect x="%.0f" y="%.0f" width="14" height="14" rx="3" fill="%s" stroke="%s"/><text x="%.0f" y="%.0f" font-size="12">%s</text>`+"\n",
			x, top, fills[kind], inkColor, x+20, top+11, kind)
	}
	_, err := fmt.Fprintf(w, `<svg xmlns="http://www.w3.org/2000/svg" width="%.0[1]f" height="%.0[2]f" viewBox="0 0 %.0[1]f %.0[2]f" font-family="Helvetica, Arial, sans-serif" font-size="13" fill="%[3]s">
<rect width="100%%" height="100%%" fill="#fff"/>
%[4]s</svg>
`, width+2*margin, top+14+margin, inkColor, body.Bytes())
	return err
}

func (g *Graph) draw(w io.Writer, l *Layout) {
	for i, e := range g.Edges {
		e.draw(w, l.Routes[i])
	}
	for i, e := range g.Edges {
		at := l.Labels[i]
		fmt.Fprintf(w, `<rect x="%.1f" y="%.1f" width="%.0f" height="14" rx="4" fill="#fff"/><text x="%.1f" y="%.1f" font-size="11" text-anchor="middle">%s</text>`+"\n",
			at.X-labelWidth/2, at.Y-7, labelWidth, at.X, at.Y+4, text(e.label()))
	}
	for i, n := range g.Nodes {
		at := l.Nodes[i]
		fmt.Fprintf(w, `<g class="node %s"><rect x="%.1f" y="%.1f" width="%.1f" height="%.0f" rx="7" fill="%s" stroke="%s"/><text x="%.1f" y="%.1f" text-anchor="middle">%s</text></g>`+"\n",
			n.Kind, at.X-n.width()/2, at.Y-nodeHeight/2, n.width(), nodeHeight, fills[n.Kind], inkColor, at.X, at.Y+4.5, text(n.Name))
	}
}

// draw rounds the corners of route, and stops the line where its arrowhead starts.
func (e Edge) draw(w io.Writer, route []Point) {
	tip, before := route[len(route)-1], route[len(route)-2]
	length := max(1, math.Hypot(tip.X-before.X, tip.Y-before.Y))
	along := Point{(tip.X - before.X) / length, (tip.Y - before.Y) / length}
	head, wing := 7+e.width(), 3+0.7*e.width()
	base := Point{tip.X - head*along.X, tip.Y - head*along.Y}
	route = append(slices.Clone(route[:len(route)-1]), base)

	fmt.Fprintf(w, `<g class="link"><title>%s</title><path d="M%.1f %.1f`, text(e.Name), route[0].X, route[0].Y)
	for i := 1; i < len(route)-1; i++ {
		corner := route[i]
		in, out := toward(corner, route[i-1]), toward(corner, route[i+1])
		fmt.Fprintf(w, "L%.1f %.1fQ%.1f %.1f %.1f %.1f", in.X, in.Y, corner.X, corner.Y, out.X, out.Y)
	}
	dashes := ""
	if e.Share == 0 {
		dashes = ` stroke-dasharray="4 3"`
	}
	fmt.Fprintf(w, `L%.1f %.1f" fill="none" stroke="%s" stroke-width="%.1f"%s/>`, base.X, base.Y, edgeColor, e.width(), dashes)
	fmt.Fprintf(w, `<polygon points="%.1f,%.1f %.1f,%.1f %.1f,%.1f" fill="%s"/></g>`+"\n",
		tip.X, tip.Y, base.X-wing*along.Y, base.Y+wing*along.X, base.X+wing*along.Y, base.Y-wing*along.X, edgeColor)
}

// toward returns where the curve around corner ends, on the way to next.
func toward(corner, next Point) Point {
	const radius = 20
	part := min(0.5, radius/max(1, math.Hypot(next.X-corner.X, next.Y-corner.Y)))
	return Point{corner.X + part*(next.X-corner.X), corner.Y + part*(next.Y-corner.Y)}
}
