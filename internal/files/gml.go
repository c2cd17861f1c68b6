package files

import (
	"html"
	"strings"

	"github.com/mpte-sr/gobgp-mpte/internal/yamlfile"
)

const maxAttributes = 256

type gmlScanner struct {
	text string
	line int
}

// next returns a word, a bracket, a string with its quotes, or "" at the end.
func (s *gmlScanner) next() string {
	for s.text != "" {
		end := 1
		switch s.text[0] {
		case '\n':
			s.line++
			fallthrough
		case ' ', '\t':
			s.text = s.text[1:]
			continue
		case '#':
			_, s.text, _ = strings.Cut(s.text, "\n")
			s.line++
			continue
		case '[', ']':
		case '"':
			if end = strings.IndexByte(s.text[1:], '"') + 2; end == 1 {
				return ""
			}
		default:
			if end = strings.IndexAny(s.text, " \t\n[]"); end < 0 {
				end = len(s.text)
			}
		}
		word := s.text[:end]
		s.text, s.line = s.text[end:], s.line+strings.Count(word, "\n")
		return word
	}
	return ""
}

func readGML(name, text string) (*graph, error) {
	g, s := &graph{}, gmlScanner{text: text, line: 1}
	var open []string
	var current record
	inRecord := func() bool { return len(open) == 2 && open[0] == "graph" && (open[1] == "node" || open[1] == "edge") }
	for key := s.next(); key != ""; key = s.next() {
		if key == "]" && len(open) > 0 {
			if inRecord() {
				if err := g.append(open[1], current); err != nil {
					return nil, err
				}
			}
			open = open[:len(open)-1]
			continue
		}
		switch value := s.next(); {
		case value == "" || value == "]" || strings.ContainsAny(key[:1], `[]"`):
			return nil, yamlfile.Line(name, s.line).Errorf("", "not valid GML: expected a key and a value at %.40q", key)
		case value == "[":
			if open = append(open, strings.ToLower(key)); len(open) > yamlfile.MaxDepth {
				return nil, yamlfile.Line(name, s.line).Errorf("", "nested deeper than the limit of %d", yamlfile.MaxDepth)
			}
			if inRecord() {
				current = newRecord(name, s.line)
			}
		case inRecord() && len(current.values) == maxAttributes:
			return nil, current.at.Errorf("", "more than the limit of %d keys in one %s", maxAttributes, open[1])
		case inRecord():
			current.set(key, html.UnescapeString(strings.Trim(value, `"`)))
		case len(open) == 1 && key == "directed":
			g.directed = value == "1"
		}
	}
	if len(open) > 0 {
		return nil, yamlfile.Line(name, s.line).Errorf("", "not valid GML: the file ends inside %.40q", open[len(open)-1])
	}
	return g, nil
}
