package render

import (
	"bufio"
	"fmt"
	"io"
	"strings"
)

// Graphviz reads \N and the like, and HTML entities, inside a quoted string.
var dotEscapes = strings.NewReplacer(`\`, `\\`, `"`, `\"`, "&", "&amp;")

func dotString(s string) string { return `"` + dotEscapes.Replace(printable(s)) + `"` }

// DOT writes one Graphviz graph, with a cluster for each of graphs.
func DOT(out io.Writer, graphs []Graph) error {
	w := bufio.NewWriter(out)
	fmt.Fprintf(w, `digraph mpte {
  rankdir=LR; fontname=Helvetica; labeljust=l;
  node [shape=box, style="rounded,filled", fontname=Helvetica];
  edge [color=%q, fontname=Helvetica, fontsize=10];
`, edgeColor)
	for i, g := range graphs {
		fmt.Fprintf(w, "  subgraph cluster_%d {\n    label=%s;\n", i, dotString(g.Title))
		if len(g.Nodes) == 0 {
			fmt.Fprintf(w, "    t%d [style=invis];\n", i) // an empty cluster is not drawn
		}
		for n, node := range g.Nodes {
			fmt.Fprintf(w, "    t%dn%d [label=%s, fillcolor=%q, tooltip=%q];\n", i, n, dotString(node.Name), fills[node.Kind], node.Kind)
		}
		for _, e := range g.Edges {
			style := "solid"
			if e.Share == 0 {
				style = "dashed"
			}
			fmt.Fprintf(w, "    t%dn%d -> t%dn%d [label=%q, penwidth=%.1f, style=%s, tooltip=%s];\n", i, e.From, i, e.To, e.label(), e.width(), style, dotString(e.Name))
		}
		fmt.Fprintln(w, "  }")
	}
	fmt.Fprintln(w, "}")
	return w.Flush()
}
