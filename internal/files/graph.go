package files

import (
	"cmp"
	"math"
	"strconv"
	"strings"
	"time"

	"golang.org/x/text/unicode/norm"

	"github.com/mpte-sr/gobgp-mpte/internal/yamlfile"
	"github.com/mpte-sr/gobgp-mpte/mpte"
)

// graph is what the research formats have in common.
type graph struct {
	directed     bool
	nodes, edges []record
}

// record is a node or an edge: free-form attributes, by lower-case name.
type record struct {
	at     yamlfile.At
	values map[string]string
}

func newRecord(file string, line int) record {
	return record{yamlfile.Line(file, line), map[string]string{}}
}

func (r record) set(key, value string) {
	r.values[strings.ToLower(key)] = norm.NFC.String(strings.TrimSpace(value))
}

// number returns the first of keys that r has, or 0.
func (r record) number(keys ...string) (float64, error) {
	for _, key := range keys {
		if text := r.values[key]; text != "" {
			value, err := strconv.ParseFloat(text, 64)
			if err != nil || !(value >= 0 && value < 1e18) {
				return 0, r.at.Errorf(key, "%q is not a number of 0 or more", text)
			}
			return value, nil
		}
	}
	return 0, nil
}

// add takes a reader's result. Nodes are keyed by ID, since labels repeat; self-loops are dropped.
func (f *networkFile) add(g *graph, err error) error {
	if err != nil {
		return err
	}
	labels := map[string]int{}
	for _, n := range g.nodes {
		labels[n.values["label"]]++
	}
	index := make(map[string]int, len(g.nodes))
	for i, n := range g.nodes {
		id, name := n.values["id"], n.values["label"]
		if _, twice := index[id]; twice || id == "" {
			return n.at.Errorf("id", "each node needs its own, and this has %q", id)
		}
		for name != "" && labels[name] > 1 {
			if name += "-" + id; labels[name] > 0 {
				name += "-" + id
			}
		}
		index[id], f.Nodes = i, append(f.Nodes, nodeEntry{At: n.at, Name: mpte.NodeID(cmp.Or(name, id))})
	}
	unpaired := map[[2]int][]int{}
	for _, edge := range g.edges {
		var end [2]int
		for i, key := range []string{"source", "target"} {
			var ok bool
			if end[i], ok = index[edge.values[key]]; !ok {
				return edge.at.Errorf(key, "no node has the id %q", edge.values[key])
			}
		}
		keys, err := edge.direction(g.nodes[end[0]], g.nodes[end[1]])
		switch back := [2]int{end[1], end[0]}; {
		case err != nil:
			return err
		case end[0] == end[1]:
		case g.directed && len(unpaired[back]) > 0:
			first := &f.Links[unpaired[back][0]]
			first.OneWay, first.Reverse, unpaired[back] = false, &keys, unpaired[back][1:]
		default:
			unpaired[end] = append(unpaired[end], len(f.Links))
			f.Links = append(f.Links, linkEntry{From: f.Nodes[end[0]].Name, To: f.Nodes[end[1]].Name, directionKeys: keys, OneWay: g.directed})
		}
	}
	return nil
}

func (r record) direction(from, to record) (directionKeys, error) {
	metric, err1 := r.number("metric", "weight")
	speed, err2 := r.number("linkspeedraw")
	kbits, err3 := r.number("bw")
	micros, err4 := r.number("delay")
	if r.values["delay"] == "" {
		micros = fibreMicroseconds(from, to)
	}
	if r.values["metric"]+r.values["weight"] == "" {
		metric = defaultMetric
	}
	return directionKeys{
		At:        r.at,
		Metric:    new(uint32(min(math.Ceil(metric), math.MaxUint32))),
		Bandwidth: new(bandwidth(cmp.Or(speed, kbits*1000))),
		Delay:     new(time.Duration(math.Round(min(micros, 1e12))) * time.Microsecond),
	}, cmp.Or(err1, err2, err3, err4)
}

// fibreMicroseconds is the time that light takes in glass along the great circle, or 0 if a node is not on the map.
func fibreMicroseconds(a, b record) float64 {
	const earthKm, microsPerKm = 6371, 5
	var angle [4]float64
	for i, text := range []string{a.values["latitude"], a.values["longitude"], b.values["latitude"], b.values["longitude"]} {
		degrees, err := strconv.ParseFloat(text, 64)
		if err != nil || !(math.Abs(degrees) <= 360) {
			return 0
		}
		angle[i] = degrees * math.Pi / 180
	}
	cosine := math.Sin(angle[0])*math.Sin(angle[2]) + math.Cos(angle[0])*math.Cos(angle[2])*math.Cos(angle[1]-angle[3])
	return max(1, math.Acos(max(-1, min(1, cosine)))*earthKm*microsPerKm)
}

// maxRecords keeps a graph to about what a YAML file can hold.
const maxRecords = yamlfile.MaxValues / 8

func (g *graph) append(kind string, r record) error {
	if len(g.nodes)+len(g.edges) >= maxRecords {
		return r.at.Errorf("", "more than the limit of %d nodes and edges", maxRecords)
	}
	if kind == "node" {
		g.nodes = append(g.nodes, r)
	} else {
		g.edges = append(g.edges, r)
	}
	return nil
}
