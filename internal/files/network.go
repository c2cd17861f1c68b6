// Package files reads and writes network, overlay and tunnels files, and reads demand matrices.
// A fault in a file is a *yamlfile.Error.
package files

import (
	"net/netip"
	"path/filepath"
	"regexp"
	"strings"

	"github.com/mpte-sr/gobgp-mpte/internal/yamlfile"
	"github.com/mpte-sr/gobgp-mpte/mpte"
)

const defaultMetric = 10

func defaultNode() mpte.Node {
	return mpte.Node{SRGB: mpte.LabelBlock{{First: 16000, Last: 23999}}, BSIDs: mpte.LabelBlock{{First: 15000, Last: 15999}}, MSD: 10, MSD6: 10}
}

// LoadNetwork reads the network file at path. See ParseNetwork.
func LoadNetwork(path string) (*mpte.Topology, error) { return load(path, ParseNetwork) }

func load[T any](path string, parse func(name string, data []byte) (*T, error)) (*T, error) {
	data, err := yamlfile.ReadFile(path)
	if err != nil {
		return nil, err
	}
	return parse(path, data)
}

var (
	repetitaStart = regexp.MustCompile(`^\s*NODES\s+\d`)
	gmlStart      = regexp.MustCompile(`^(\s*(#|Creator\s|Version\s).*\n)*\s*graph\s*\[`)
	xmlStart      = regexp.MustCompile(`^\s*<(\?xml|graphml|!--)`)
)

// ParseNetwork reads YAML, JSON, a Repetita graph, GML or GraphML, and assigns what is left out.
func ParseNetwork(name string, data []byte) (*mpte.Topology, error) {
	text, err := yamlfile.Text(name, fromDeclaredEncoding(data))
	if err != nil {
		return nil, err
	}
	f := &networkFile{At: yamlfile.Line(name, 0)}
	switch ext := strings.ToLower(filepath.Ext(name)); {
	case ext == ".graph" || repetitaStart.MatchString(text):
		err = f.add(readRepetita(name, text))
	case ext == ".graphml" || xmlStart.MatchString(text):
		err = f.add(readGraphML(name, text))
	case ext == ".gml" || gmlStart.MatchString(text):
		err = f.add(readGML(name, text))
	default:
		err = yamlfile.Decode(name, data, f)
	}
	if err != nil {
		return nil, err
	}
	return f.topology()
}

func (f *networkFile) topology() (*mpte.Topology, error) {
	if len(f.Nodes) == 0 {
		return nil, f.At.Errorf("nodes", "the network has none")
	}
	if err := f.prepare(); err != nil {
		return nil, err
	}
	byName := make(map[mpte.NodeID]*router, len(f.Nodes))
	for i := range f.Nodes {
		r := &router{entry: &f.Nodes[i], Node: defaultNode()}
		if r.entry.Name == "" {
			return nil, r.entry.At.Errorf("name", "is required")
		}
		r.SID = &mpte.NodeSID{}
		r.entry.applyIdentity(&r.Node)
		f.applyDefaults(r.entry, &r.Node)
		r.entry.apply(&r.Node)
		byName[r.Name] = r
	}
	var links []*mpte.Link
	for i := range f.Links {
		e := &f.Links[i]
		names := [2]mpte.NodeID{e.From, e.To}
		for end, key := range []string{"from", "to"} {
			r := byName[names[end]]
			if r == nil {
				return nil, e.At.Wrap(key, "", unknown("node", names[end], byName))
			}
			if end == 0 || !e.OneWay {
				l := &mpte.Link{Name: e.Name, From: names[end], To: names[1-end], Metric: defaultMetric}
				e.apply(end, l)
				links, r.out = append(links, l), append(r.out, adjacency{l, e})
			}
		}
	}
	nodes, err := assign(byName)
	if err != nil {
		return nil, err
	}
	return mpte.NewTopology(nodes, links, f.Affinities)
}

func hostPrefix(a netip.Addr) netip.Prefix { return netip.PrefixFrom(a, a.BitLen()) }

// NetworkSchema returns the JSON Schema of network and overlay files.
func NetworkSchema() []byte { return yamlfile.Schema("mpte network or overlay", networkFile{}) }
