package files

import (
	"cmp"
	"encoding/xml"
	"errors"
	"io"
	"regexp"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding/ianaindex"

	"github.com/mpte-sr/gobgp-mpte/internal/yamlfile"
)

// graphMLElement is a key, a node or an edge.
type graphMLElement struct {
	ID      string `xml:"id,attr"`
	Name    string `xml:"attr.name,attr"`
	For     string `xml:"for,attr"`
	Default string `xml:"default"`
	Source  string `xml:"source,attr"`
	Target  string `xml:"target,attr"`
	Data    []struct {
		Key   string `xml:"key,attr"`
		Value string `xml:",chardata"`
	} `xml:"data"`
}

const maxGraphMLDefaults = 64

var xmlEncoding = regexp.MustCompile(`^<\?xml[^>]*encoding=["']([\w-]+)`)

// fromDeclaredEncoding converts XML that declares a code page to UTF-8.
func fromDeclaredEncoding(data []byte) []byte {
	if m := xmlEncoding.FindSubmatch(data); m != nil && !utf8.Valid(data) && !strings.HasPrefix(strings.ToLower(string(m[1])), "utf") {
		if declared, _ := ianaindex.IANA.Encoding(string(m[1])); declared != nil {
			if decoded, err := declared.NewDecoder().Bytes(data); err == nil {
				return decoded
			}
		}
	}
	return data
}

func readGraphML(name, text string) (*graph, error) {
	if strings.Count(text, "<")+strings.Count(text, "=") > yamlfile.MaxValues {
		return nil, yamlfile.Line(name, 0).Errorf("", "more than the limit of %d tags and attributes", yamlfile.MaxValues)
	}
	d := xml.NewDecoder(strings.NewReader(text))
	// The text is UTF-8 by now, whatever it declares.
	d.CharsetReader = func(_ string, r io.Reader) (io.Reader, error) { return r, nil }
	g, attributes := &graph{}, map[string]string{}
	var defaults []graphMLElement
	for {
		token, err := d.Token()
		if errors.Is(err, io.EOF) {
			return g, nil
		}
		line, _ := d.InputPos()
		start, _ := token.(xml.StartElement)
		kind := start.Name.Local
		var e graphMLElement
		if kind == "key" || kind == "node" || kind == "edge" {
			err = d.DecodeElement(&e, &start)
		}
		if err != nil {
			return nil, yamlfile.Line(name, line).Errorf("", "not valid GraphML: %w", err)
		}
		switch kind {
		case "graph":
			for _, a := range start.Attr {
				g.directed = g.directed || a.Name.Local == "edgedefault" && a.Value == "directed"
			}
		case "key":
			if attributes[e.ID] = cmp.Or(e.Name, e.ID); e.Default != "" && len(defaults) < maxGraphMLDefaults {
				defaults = append(defaults, e)
			}
		case "node", "edge":
			if err := g.append(kind, e.record(newRecord(name, line), kind, attributes, defaults)); err != nil {
				return nil, err
			}
		}
	}
}

func (e *graphMLElement) record(r record, kind string, attributes map[string]string, defaults []graphMLElement) record {
	for _, key := range defaults {
		if key.For == kind || key.For == "all" || key.For == "" {
			r.set(attributes[key.ID], key.Default)
		}
	}
	for _, data := range e.Data {
		r.set(attributes[data.Key], data.Value)
	}
	// The Zoo has data called id too, which edges do not refer to.
	r.set("id", e.ID)
	r.set("source", e.Source)
	r.set("target", e.Target)
	return r
}
