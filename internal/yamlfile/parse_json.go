package yamlfile

import (
	"encoding/json"
	"fmt"
	"strings"
)

// jsonParser reads valid JSON, which may be indented with tabs, in a fraction of the YAML parser's memory.
type jsonParser struct {
	file         *string
	text         string
	tokens       *json.Decoder
	offset, line int
}

func (p *jsonParser) value(depth int) (*Node, error) {
	t, err := p.tokens.Token()
	if err != nil {
		return nil, fileError(*p.file, err)
	}
	end := int(p.tokens.InputOffset())
	p.line, p.offset = p.line+strings.Count(p.text[p.offset:end], "\n"), end
	n := &Node{file: p.file, line: p.line}
	switch t {
	case nil:
		n.null, n.text = true, "~" // unlike the word null, it is never a name
		return n, nil
	case json.Delim('['):
		n.kind = list
	case json.Delim('{'):
		n.kind = mapping
	default:
		return newScalar(p.file, p.line, fmt.Sprint(t)), nil
	}
	if depth >= MaxDepth {
		return nil, n.errorf("%w", errTooDeep)
	}
	for p.tokens.More() {
		first, err := p.value(depth + 1)
		if err != nil {
			return nil, err
		}
		if n.kind == list {
			n.items = append(n.items, first)
			continue
		}
		value, err := p.value(depth + 1)
		if err != nil {
			return nil, err
		}
		n.pairs = append(n.pairs, pair{first, value})
	}
	if _, err := p.tokens.Token(); err != nil {
		return nil, fileError(*p.file, err)
	}
	return n, n.finish()
}
