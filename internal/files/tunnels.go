package files

import (
	"errors"
	"strings"

	"github.com/mpte-sr/gobgp-mpte/internal/yamlfile"
	"github.com/mpte-sr/gobgp-mpte/mpte"
)

// Tunnels is a tunnels file.
type Tunnels struct {
	List []mpte.Tunnel // in the order of the file
	at   map[mpte.TunnelName]yamlfile.At
}

type tunnelsFile struct {
	Tunnels []tunnelEntry `yaml:"tunnels"`
}

type tunnelEntry struct {
	At           yamlfile.At
	Name         mpte.TunnelName                               `yaml:"name,required"`
	Color        mpte.Color                                    `yaml:"color,required"`
	Ingresses    []mpte.NodeRef                                `yaml:"ingresses,required,alias=ingress"`
	Egresses     []mpte.NodeRef                                `yaml:"egresses,required,alias=egress"`
	Metric       mpte.Metric                                   `yaml:"metric"`
	Slack        mpte.Slack                                    `yaml:"slack"`
	Strict       bool                                          `yaml:"strict"`
	IncludeAny   []mpte.Affinity                               `yaml:"include-any"`
	IncludeAll   []mpte.Affinity                               `yaml:"include-all"`
	ExcludeAny   []mpte.Affinity                               `yaml:"exclude-any"`
	ExcludeSRLGs []mpte.SRLG                                   `yaml:"exclude-srlgs"`
	ExcludeNodes []mpte.NodeRef                                `yaml:"exclude-nodes"`
	ExcludeLinks []mpte.LinkName                               `yaml:"exclude-links"`
	Bandwidth    demand                                        `yaml:"bandwidth"`
	Balance      mpte.Balance                                  `yaml:"balance"`
	Setup        mpte.Priority                                 `yaml:"setup-priority"`
	Hold         mpte.Priority                                 `yaml:"hold-priority"`
	Protect      mpte.Protection                               `yaml:"protect"`
	DisjointFrom []mpte.TunnelName                             `yaml:"disjoint-from"`
	Disjoint     mpte.Disjointness                             `yaml:"disjoint"`
	Junctions    junctions                                     `yaml:"junctions"`
	Segments     mpte.SegmentMode                              `yaml:"segments"`
	DataPlane    mpte.DataPlane                                `yaml:"dataplane"`
	BSIDs        mpte.BSIDMode                                 `yaml:"bsids"`
	OnFailure    mpte.FailurePolicy                            `yaml:"on-failure"`
	DAG          map[mpte.NodeRef]map[mpte.NodeRef]mpte.Weight `yaml:"dag"`
	Via          []mpte.TunnelName                             `yaml:"via"`
	Share        mpte.TunnelName                               `yaml:"share"`
}

// demand is one bandwidth for every ingress, or one for each.
type demand struct {
	each      bandwidth
	byIngress map[mpte.NodeRef]bandwidth
}

func (d *demand) DecodeNode(n *yamlfile.Node) error {
	if n.IsMapping() {
		return n.Decode(&d.byIngress)
	}
	return n.Decode(&d.each)
}

func (d *demand) Shapes() []any { return []any{d.each, d.byIngress} }

func (d demand) Encoded() any {
	if d.byIngress != nil {
		return d.byIngress
	}
	return d.each
}

// junctions is a mode, or the nodes that hold one. A node called all goes in a list.
type junctions struct {
	mode  mpte.JunctionMode
	nodes []mpte.NodeRef
}

func (j *junctions) DecodeNode(n *yamlfile.Node) error {
	if n.Decode(&j.mode) == nil {
		return nil
	}
	return n.Decode(&j.nodes)
}

func (j *junctions) Shapes() []any { return []any{j.mode, j.nodes} }

func (j junctions) Encoded() any {
	if j.mode != mpte.JunctionsMinimal {
		return j.mode
	}
	return j.nodes
}

// LoadTunnels reads the tunnels file at path.
func LoadTunnels(path string) (*Tunnels, error) { return load(path, ParseTunnels) }

// ParseTunnels reads a tunnels file. What needs a topology is left for the planner to check.
func ParseTunnels(name string, data []byte) (*Tunnels, error) {
	var f tunnelsFile
	if err := yamlfile.Decode(name, data, &f); err != nil {
		return nil, err
	}
	ts := &Tunnels{at: make(map[mpte.TunnelName]yamlfile.At, len(f.Tunnels))}
	for _, e := range f.Tunnels {
		switch first, twice := ts.at[e.Name]; {
		case twice:
			return nil, e.At.Errorf("name", "tunnel %q is already at %s", e.Name, first)
		case e.Name == "":
			return nil, e.At.Errorf("name", "is required")
		case e.Color == 0:
			return nil, e.At.Errorf("color", "must not be 0")
		case len(e.Ingresses) == 0:
			return nil, e.At.Errorf("ingresses", "needs at least one node")
		case len(e.Egresses) == 0:
			return nil, e.At.Errorf("egresses", "needs at least one node")
		case e.DAG != nil && len(e.DAG) == 0:
			return nil, e.At.Errorf("dag", "is empty: leave it out to have one computed")
		}
		ts.List, ts.at[e.Name] = append(ts.List, e.tunnel()), e.At
	}
	return ts, nil
}

// Locate returns err at the line of a tunnel's key or, within it, of value.
// Either may be empty. It returns err itself if the file has no such tunnel.
func (ts *Tunnels) Locate(tunnel mpte.TunnelName, key, value string, err error) error {
	at, ok := ts.at[tunnel]
	if !ok {
		return err
	}
	located := at.Wrap(key, value, err)
	if e, ok := errors.AsType[*yamlfile.Error](located); ok && strings.Contains(err.Error(), key+": ") {
		e.Key = ""
	}
	return located
}

func (e *tunnelEntry) tunnel() mpte.Tunnel {
	t := mpte.Tunnel{
		Name: e.Name, Color: e.Color, Ingresses: e.Ingresses, Egresses: e.Egresses,
		Metric: e.Metric, Slack: e.Slack, Strict: e.Strict,
		IncludeAny: e.IncludeAny, IncludeAll: e.IncludeAll, ExcludeAny: e.ExcludeAny,
		ExcludeSRLGs: e.ExcludeSRLGs, ExcludeNodes: e.ExcludeNodes, ExcludeLinks: e.ExcludeLinks,
		Bandwidth: mpte.Bandwidth(e.Bandwidth.each), Balance: e.Balance,
		Junctions: e.Junctions.mode, JunctionNodes: e.Junctions.nodes, Segments: e.Segments,
		DataPlane: e.DataPlane, BSIDs: e.BSIDs, OnFailure: e.OnFailure,
		DAG: e.DAG, Via: e.Via, Share: e.Share,
		SetupPriority: e.Setup, HoldPriority: e.Hold, Protect: e.Protect, DisjointFrom: e.DisjointFrom, Disjoint: e.Disjoint,
	}
	if len(e.Bandwidth.byIngress) > 0 {
		t.IngressBandwidth = map[mpte.NodeRef]mpte.Bandwidth{}
		for ingress, b := range e.Bandwidth.byIngress {
			t.IngressBandwidth[ingress] = mpte.Bandwidth(b)
		}
	}
	return t
}

// FormatTunnels returns a tunnels file that reads back as the same intents.
func FormatTunnels(list []mpte.Tunnel) []byte {
	f := tunnelsFile{Tunnels: []tunnelEntry{}}
	for _, t := range list {
		f.Tunnels = append(f.Tunnels, tunnelEntry{
			Name: t.Name, Color: t.Color, Ingresses: t.Ingresses, Egresses: t.Egresses,
			Metric: t.Metric, Slack: t.Slack, Strict: t.Strict,
			IncludeAny: t.IncludeAny, IncludeAll: t.IncludeAll, ExcludeAny: t.ExcludeAny,
			ExcludeSRLGs: t.ExcludeSRLGs, ExcludeNodes: t.ExcludeNodes, ExcludeLinks: t.ExcludeLinks,
			Bandwidth: demandOf(&t), Balance: t.Balance,
			Junctions: junctions{t.Junctions, t.JunctionNodes}, Segments: t.Segments,
			DataPlane: t.DataPlane, BSIDs: t.BSIDs, OnFailure: t.OnFailure,
			DAG: t.DAG, Via: t.Via, Share: t.Share,
			Setup: t.SetupPriority, Hold: t.HoldPriority, Protect: t.Protect, DisjointFrom: t.DisjointFrom, Disjoint: t.Disjoint,
		})
	}
	return yamlfile.Format(f)
}

func demandOf(t *mpte.Tunnel) demand {
	if len(t.IngressBandwidth) == 0 {
		return demand{each: bandwidth(t.Bandwidth)}
	}
	d := demand{byIngress: map[mpte.NodeRef]bandwidth{}}
	if t.Bandwidth != 0 {
		for _, ingress := range t.Ingresses {
			d.byIngress[ingress] = bandwidth(t.Bandwidth)
		}
	}
	for ingress, b := range t.IngressBandwidth {
		d.byIngress[ingress] = bandwidth(b)
	}
	return d
}

// TunnelsSchema returns the JSON Schema of tunnels files.
func TunnelsSchema() []byte { return yamlfile.Schema("mpte tunnels", tunnelsFile{}) }
