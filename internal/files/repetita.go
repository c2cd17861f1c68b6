package files

import (
	"strconv"
	"strings"

	"github.com/mpte-sr/gobgp-mpte/internal/yamlfile"
)

// repetitaSections are in the order of the file. Bandwidth is in kbit/s and delay in microseconds.
var repetitaSections = []struct {
	title, kind string
	columns     []string
}{
	{"NODES", "node", []string{"label", "x", "y"}},
	{"EDGES", "edge", []string{"label", "source", "target", "weight", "bw", "delay"}},
}

func readRepetita(name, text string) (*graph, error) {
	g := &graph{directed: true}
	line := 0
	next := func() []string {
		for text != "" {
			var row string
			row, text, _ = strings.Cut(text, "\n")
			if line++; strings.TrimSpace(row) != "" && row[0] != '#' {
				return strings.Fields(row[:min(len(row), 4*maxName)])
			}
		}
		return nil
	}
	for _, section := range repetitaSections {
		title := next()
		if len(title) != 2 || !strings.EqualFold(title[0], section.title) {
			return nil, yamlfile.Line(name, line).Errorf("", "expected %s and a count", section.title)
		}
		count, err := strconv.Atoi(title[1])
		if header := next(); err != nil || len(header) == 0 || !strings.EqualFold(header[0], "label") {
			return nil, yamlfile.Line(name, line).Errorf("", "expected a count after %s, and then a header line", section.title)
		}
		for i := range count {
			row := next()
			r := newRecord(name, line)
			if len(row) != len(section.columns) {
				return nil, r.at.Errorf("", "expected %s %d of %d: %s", section.kind, i+1, count, strings.Join(section.columns, " "))
			}
			r.set("id", strconv.Itoa(i))
			for c, column := range section.columns {
				r.set(column, row[c])
			}
			if err := g.append(section.kind, r); err != nil {
				return nil, err
			}
		}
	}
	if next() != nil {
		return nil, yamlfile.Line(name, line).Errorf("", "more edges than EDGES declares")
	}
	return g, nil
}
