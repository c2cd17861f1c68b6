package files

import (
	"cmp"
	"fmt"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/mpte-sr/gobgp-mpte/internal/yamlfile"
	"github.com/mpte-sr/gobgp-mpte/mpte"
)

// Demands is a traffic matrix. It holds no demand of 0, and none from a node to itself.
type Demands struct {
	name  string
	list  []pairDemand
	index map[[2]mpte.NodeID]int
}

type pairDemand struct {
	from, to mpte.NodeID
	rate     mpte.Bandwidth
	line     int
}

var (
	demandsStart = regexp.MustCompile(`^(\s*#.*\n)*\s*(?i:DEMANDS)\s+\d`)
	yamlStart    = regexp.MustCompile(`(?m)^\s*(["']?(?i:tunnels)["']?\s*:|[-{\[%])|^\s*[\w-]+:(\s|$)`)
)

// IsDemands reports whether a file is a demand matrix, and not a tunnels file.
func IsDemands(name string, data []byte) bool {
	switch strings.ToLower(filepath.Ext(name)) {
	case ".demands", ".csv", ".tsv":
		return true
	case ".yaml", ".yml", ".json":
		return false
	}
	text, err := yamlfile.Text(name, data)
	return err == nil && (demandsStart.MatchString(text) || !yamlStart.MatchString(text) && strings.ContainsAny(text, delimiters))
}

// ParseDemands reads a Repetita .demands file or a CSV file for the network t, which was read from networkPath.
func ParseDemands(name string, data []byte, t *mpte.Topology, networkPath string) (*Demands, error) {
	text, err := yamlfile.Text(name, data)
	if err != nil {
		return nil, err
	}
	d := &Demands{name: name, index: map[[2]mpte.NodeID]int{}}
	if demandsStart.MatchString(text) || strings.EqualFold(filepath.Ext(name), ".demands") {
		err = d.readRepetita(text, networkPath)
	} else {
		err = d.readCSV(text, t)
	}
	if err == nil && len(d.list) == 0 {
		err = d.at(0).Errorf("", "it has no demand above 0 between two nodes")
	}
	if err != nil {
		return nil, err
	}
	return d, nil
}

func (d *Demands) at(line int) yamlfile.At { return yamlfile.Line(d.name, line) }

// add sums the demands of a pair that is given more than once.
func (d *Demands) add(demand pairDemand) {
	pair := [2]mpte.NodeID{demand.from, demand.to}
	if i, again := d.index[pair]; again {
		d.list[i].rate += demand.rate
	} else if demand.from != demand.to && demand.rate > 0 {
		d.index[pair], d.list = len(d.list), append(d.list, demand)
	}
}

// nodePositions returns the nodes of a Repetita graph in the order of its file.
func nodePositions(path string) ([]nodeEntry, error) {
	f, err := load(path, func(name string, data []byte) (*networkFile, error) {
		text, err := yamlfile.Text(name, data)
		if err != nil {
			return nil, err
		}
		f := &networkFile{}
		return f, f.add(readRepetita(name, text))
	})
	if err != nil {
		return nil, err
	}
	return f.Nodes, nil
}

// readRepetita reads rows of label, source, destination and kbit/s.
func (d *Demands) readRepetita(text, networkPath string) error {
	nodes, err := nodePositions(networkPath)
	if err != nil {
		return d.at(0).Errorf("", "it numbers nodes as a Repetita .graph file does, and %s is not one", networkPath)
	}
	line, declared, rows := 0, -1, 0
	for row := range strings.Lines(text) {
		line++
		fields := strings.Fields(row)
		switch {
		case len(fields) == 0 || fields[0][0] == '#':
		case declared < 0:
			if declared, err = strconv.Atoi(fields[len(fields)-1]); err != nil || declared < 0 || len(fields) != 2 || !strings.EqualFold(fields[0], "DEMANDS") {
				return d.at(line).Errorf("", "expected DEMANDS and a count")
			}
		case rows == 0 && strings.EqualFold(fields[0], "label"):
		default:
			demand, err := repetitaDemand(fields, nodes)
			if err != nil {
				return d.at(line).Errorf("", "%w", err)
			}
			demand.line, rows = line, rows+1
			d.add(demand)
		}
	}
	if rows != max(declared, 0) {
		return d.at(line).Errorf("", "DEMANDS declares %d, and there are %d", declared, rows)
	}
	return nil
}

func repetitaDemand(fields []string, nodes []nodeEntry) (pairDemand, error) {
	if len(fields) != 4 {
		return pairDemand{}, fmt.Errorf("expected a label, src, dest and bw, and there are %d fields", len(fields))
	}
	var ends [2]mpte.NodeID
	for i, field := range fields[1:3] {
		position, err := strconv.Atoi(field)
		if err != nil || position < 0 || position >= len(nodes) {
			return pairDemand{}, fmt.Errorf("%q is not a node: the graph's are 0 to %d", field, len(nodes)-1)
		}
		ends[i] = nodes[position].Name
	}
	kbits, err := strconv.ParseFloat(fields[3], 64)
	if err != nil || !(kbits >= 0 && kbits < 1e18) {
		return pairDemand{}, fmt.Errorf("%q is not a number of kbit/s from 0 up", fields[3])
	}
	return pairDemand{from: ends[0], to: ends[1], rate: mpte.Bandwidth(kbits * 1000)}, nil
}

// Tunnels returns tunnels that carry the demands within a slack. The paths of all ingresses to an egress
// fit one DAG if the slack is 0 or any, and that is then one tunnel. Otherwise each pair has its own.
func (d *Demands) Tunnels(slack mpte.Slack) *Tunnels {
	list := slices.SortedFunc(slices.Values(d.list), func(a, b pairDemand) int {
		return cmp.Or(cmp.Compare(a.to, b.to), cmp.Compare(a.from, b.from))
	})
	byEgress := slack.Any || slack == mpte.Slack{}
	ts := &Tunnels{at: map[mpte.TunnelName]yamlfile.At{}}
	for i, demand := range list {
		if !byEgress || i == 0 || demand.to != list[i-1].to {
			name := mpte.TunnelName("to-" + demand.to)
			if !byEgress {
				name = mpte.TunnelName(demand.from) + "-" + name
			}
			if _, taken := ts.at[name]; taken {
				name += mpte.TunnelName("-" + strconv.Itoa(i))
			}
			ts.at[name], ts.List = d.at(demand.line), append(ts.List, mpte.Tunnel{
				Name: name, Color: mpte.Color(len(ts.List) + 1), Egresses: []mpte.NodeRef{mpte.NodeRef(demand.to)}, Slack: slack, Balance: mpte.BalanceOptimal,
			})
		}
		t, from := &ts.List[len(ts.List)-1], mpte.NodeRef(demand.from)
		switch t.Ingresses = append(t.Ingresses, from); {
		case !byEgress:
			t.Bandwidth = demand.rate
		case t.IngressBandwidth == nil:
			t.IngressBandwidth = map[mpte.NodeRef]mpte.Bandwidth{from: demand.rate}
		default:
			t.IngressBandwidth[from] = demand.rate
		}
	}
	return ts
}
