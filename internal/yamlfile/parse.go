package yamlfile

import (
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/goccy/go-yaml"
	"github.com/goccy/go-yaml/ast"
	"github.com/goccy/go-yaml/lexer"
	"github.com/goccy/go-yaml/parser"
	"github.com/goccy/go-yaml/token"
)

// maxPath bounds the keys above a value, which the parser copies for each value.
const maxPath = 1024

var (
	errTooMany = fmt.Errorf("more than the limit of %d keys and values", MaxValues)
	errTooDeep = fmt.Errorf("nested deeper than the limit of %d", MaxDepth)
	errTooWide = fmt.Errorf("more than the limit of %d keys in one mapping", MaxKeys)
	errTooLong = fmt.Errorf("keys longer than the limit of %d bytes", maxPath)
)

// parse bounds the number of tokens by the marks that can start one, as each costs the YAML parser about 1 kB.
func parse(name, text string) (*Node, error) {
	text = withoutFence(text)
	if countMarks(text, ",", "[", "{") > MaxValues {
		return nil, fileError(name, errTooMany)
	}
	if bare := withoutSlashComments(text); json.Valid([]byte(bare)) {
		p := jsonParser{file: &name, text: bare, line: 1, tokens: json.NewDecoder(strings.NewReader(bare))}
		p.tokens.UseNumber()
		return p.value(0)
	}
	if countMarks(text, "\n", ",", "[", "]", "{", "}", ":", "- ", "-\t", "?", "#", "&", "*", "!", "|", ">", "%", "@", "`", `"`, "'") > MaxValues {
		return nil, fileError(name, errTooMany)
	}
	p := yamlParser{file: &name, anchors: map[string]*Node{}}
	return p.documents(text)
}

func countMarks(text string, marks ...string) (n int) {
	for _, mark := range marks {
		n += strings.Count(text, mark)
	}
	return n
}

// withoutFence removes the marks around a block copied from Markdown, and keeps the line numbers.
func withoutFence(text string) string {
	const fence = "```"
	before, rest, _ := strings.Cut(text, fence)
	_, body, _ := strings.Cut(rest, "\n")
	if body, closed := strings.CutSuffix(strings.TrimRight(body, " \n"), fence); closed && strings.TrimSpace(before) == "" {
		return before + "\n" + body
	}
	return text
}

// withoutSlashComments empties the lines that start with //, which editors allow in JSON.
func withoutSlashComments(text string) string {
	if !strings.Contains(text, "//") {
		return text
	}
	var b strings.Builder
	for line := range strings.Lines(text) {
		if strings.HasPrefix(strings.TrimLeft(line, " \t"), "//") {
			line = "\n"
		}
		b.WriteString(line)
	}
	return b.String()
}

type yamlParser struct {
	file    *string
	anchors map[string]*Node
	merged  int
}

func (p *yamlParser) documents(text string) (*Node, error) {
	root := &Node{file: p.file, null: true}
	for _, tokens := range splitDocuments(lexer.Tokenize(hideColons(text))) {
		if at, err := checkShape(tokens); err != nil {
			return nil, &Error{File: *p.file, Line: at.Position.Line, Err: err}
		}
		file, err := parser.Parse(tokens, 0, parser.AllowDuplicateMapKey())
		if err != nil {
			return nil, p.syntaxError(text, err)
		}
		for _, doc := range file.Docs {
			if _, directive := doc.Body.(*ast.DirectiveNode); directive || doc.Body == nil {
				continue
			}
			next, err := p.value(doc.Body, 0)
			if err != nil {
				return nil, err
			}
			if root, err = join(root.owned(), next); err != nil {
				return nil, err
			}
		}
	}
	for _, top := range root.pairs {
		top.key.template = top.value.aliased || slices.ContainsFunc(top.value.pairs, func(p pair) bool { return p.value.aliased })
	}
	return root, nil
}

// hiddenColon is a noncharacter, which Unicode keeps for such use.
const hiddenColon = "\ufdd0"

// hideColons hides each colon that is part of a word (YAML 1.2 section 7.3.3).
// Inside braces the lexer would split an IPv6 address at it.
func hideColons(text string) string {
	var b strings.Builder
	for {
		before, after, found := strings.Cut(text, ":")
		b.WriteString(before)
		if !found {
			return b.String()
		}
		doubled := before == "" && b.Len() > 0
		last := strings.TrimRight(before, " ")
		switch text = after; {
		case after == "" || strings.ContainsAny(after[:1], " \t\n"),
			!doubled && strings.ContainsAny(after[:1], `,[]{}"'`),
			strings.HasSuffix(last, `"`) || strings.HasSuffix(last, "'"):
			b.WriteByte(':')
		default:
			b.WriteString(hiddenColon)
		}
	}
}

// splitDocuments cuts at each marker. Given the whole stream, the parser stops at an empty document.
func splitDocuments(tokens token.Tokens) []token.Tokens {
	var docs []token.Tokens
	start := 0
	for i, t := range tokens {
		if t.Type == token.DocumentHeaderType || t.Type == token.DocumentEndType {
			if i > start && !hasDirective(tokens[start:i]) {
				docs = append(docs, tokens[start:i:i])
			}
			start = i + 1
		}
	}
	return append(docs, tokens[start:])
}

func hasDirective(tokens token.Tokens) bool {
	for _, t := range tokens {
		if t.Type != token.CommentType {
			return t.Type == token.DirectiveType
		}
	}
	return false
}

func (p *yamlParser) syntaxError(text string, err error) error {
	syntax, ok := errors.AsType[yaml.Error](err)
	if !ok || syntax.GetToken() == nil {
		return fileError(*p.file, err)
	}
	hint := ""
	if strings.Contains(text, "\n\t") {
		hint = ": indent with spaces, not tabs"
	}
	return &Error{File: *p.file, Line: syntax.GetToken().Position.Line, Err: fmt.Errorf("not valid YAML or JSON: %s%s", syntax.GetMessage(), hint)}
}

// checkShape applies the limits before the parser, whose cost is quadratic in depth and in keys.
func checkShape(tokens token.Tokens) (*token.Token, error) {
	type level struct{ column, keys, path int }
	open, flow := []level{{column: -1}}, 0
	enter := func(column int) {
		for open[len(open)-1].column > column {
			open = open[:len(open)-1]
		}
		if top := open[len(open)-1]; top.column < column {
			open = append(open, level{column: column, path: top.path})
		}
	}
	for i, t := range tokens {
		switch t.Type {
		case token.SequenceStartType, token.MappingStartType:
			open, flow = append(open, level{path: open[len(open)-1].path}), flow+1
		case token.SequenceEndType, token.MappingEndType:
			if flow > 0 {
				open, flow = open[:len(open)-1], flow-1
			}
		case token.SequenceEntryType, token.MappingKeyType:
			if flow == 0 {
				enter(max(0, t.Position.Column))
			}
		case token.MappingValueType:
			key := tokens[max(0, i-1)]
			if flow == 0 {
				enter(max(0, key.Position.Column))
			}
			top := &open[len(open)-1]
			top.keys, top.path = top.keys+1, open[len(open)-2].path+len(key.Value)
		}
		switch top := open[len(open)-1]; {
		case len(open) > MaxDepth+1:
			return t, errTooDeep
		case top.keys > MaxKeys:
			return t, errTooWide
		case top.path > maxPath:
			return t, errTooLong
		}
	}
	return nil, nil
}

func (p *yamlParser) value(from ast.Node, depth int) (*Node, error) {
	n := &Node{file: p.file, line: from.GetToken().Position.Line}
	if depth > 2*MaxDepth {
		return nil, n.errorf("%w", errTooDeep)
	}
	switch from := from.(type) {
	case *ast.AnchorNode:
		value, err := p.value(from.Value, depth+1)
		if err == nil {
			value.anchored, p.anchors[from.Name.GetToken().Value] = true, value
		}
		return value, err
	case *ast.AliasNode:
		name := from.Value.GetToken().Value
		if p.anchors[name] == nil {
			return nil, n.errorf("alias *%s has no anchor &%s before it", name, name)
		}
		p.anchors[name].aliased = true
		return p.anchors[name], nil
	case *ast.TagNode:
		return p.value(from.Value, depth+1)
	case *ast.MappingKeyNode:
		return p.value(from.Value, depth+1)
	case *ast.MappingNode:
		return n, p.mapping(n, from.Values, depth)
	case *ast.MappingValueNode:
		return n, p.mapping(n, []*ast.MappingValueNode{from}, depth)
	case *ast.SequenceNode:
		n.kind = list
		for _, value := range from.Values {
			item, err := p.value(value, depth+1)
			if err != nil {
				return nil, err
			}
			n.items = append(n.items, item)
		}
		return n, n.finish()
	case *ast.NullNode:
		if n.null = true; from.Token.Type != token.ImplicitNullType {
			n.text = from.Token.Value
		}
		return n, nil
	case *ast.LiteralNode:
		return newScalar(p.file, n.line, strings.ReplaceAll(from.Value.Value, hiddenColon, ":")), nil
	}
	return newScalar(p.file, n.line, strings.ReplaceAll(from.GetToken().Value, hiddenColon, ":")), nil
}

func (p *yamlParser) mapping(n *Node, entries []*ast.MappingValueNode, depth int) error {
	n.kind = mapping
	var bases []*Node
	for _, entry := range entries {
		value, err := p.value(entry.Value, depth+1)
		if err != nil {
			return err
		}
		switch {
		case entry.Key.IsMergeKey() && value.kind == list:
			bases = append(bases, value.items...)
		case entry.Key.IsMergeKey():
			bases = append(bases, value)
		default:
			key, err := p.value(entry.Key, depth+1)
			if err != nil {
				return err
			}
			if key.kind != scalar {
				return key.errorf("a key cannot be %s", key.kind)
			}
			n.pairs = append(n.pairs, pair{key, value})
		}
	}
	if err := p.merge(n, bases); err != nil {
		return err
	}
	return n.finish()
}

// merge adds the keys of bases that n lacks; an earlier base wins.
func (p *yamlParser) merge(n *Node, bases []*Node) error {
	if len(bases) == 0 {
		return nil
	}
	has := map[string]bool{}
	for _, own := range n.pairs {
		has[own.key.text] = true
	}
	for _, base := range bases {
		if base.kind != mapping {
			return n.errorf("<< merges keys and values, not %s", base.kind)
		}
		if p.merged += len(base.pairs); p.merged > MaxValues {
			return n.errorf("%w, counting each use of an alias", errTooMany)
		}
		for _, inherited := range base.pairs {
			if !has[inherited.key.text] {
				has[inherited.key.text], n.pairs = true, append(n.pairs, inherited)
			}
		}
	}
	return nil
}
