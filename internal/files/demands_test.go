package files_test

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/mpte-sr/gobgp-mpte/internal/files"
	"github.com/mpte-sr/gobgp-mpte/mpte"
)

// The nodes are not in order of name, since a .demands file goes by position.
const demandsGraph = `NODES 3
label x y
C 0 0
A 0 0
B 0 0

EDGES 2
label src dest weight bw delay
e0 0 1 1 10 1
e1 1 2 1 10 1
`

func parseDemands(t *testing.T, name, text string) (*files.Demands, error) {
	path := filepath.Join(t.TempDir(), "net.graph")
	if err := os.WriteFile(path, []byte(demandsGraph), 0o600); err != nil {
		t.Fatal(err)
	}
	topology, err := files.LoadNetwork(path)
	if err != nil {
		t.Fatal(err)
	}
	return files.ParseDemands(name, []byte(text), topology, path)
}

func TestDemandMatrices(t *testing.T) {
	for name, text := range map[string]string{
		"repetita":          "DEMANDS 4\nlabel src dest bw\nd0 1 2 1500000\nd1 0 1 2000\nd2 0 0 7\nd3 2 0 0\n",
		"list":              "from,to,bandwidth\nA,B,1.5G\nC,A,2000000\n",
		"no headings":       "A,B,1.5e9\nC,A,2M\n",
		"other order":       "Note,Demand (Mbit/s),Destination,Source\nx,1500,B,A\n\"y, z\",2,A,C\n",
		"repeated pair":     "src,dst,gbps\nA,B,1\nC,A,0.002\nA,B,.5\n",
		"title and total":   "Busy hour in Gbps,,\n,,\nfrom,to,traffic\nA,B,1.5\n\nC,A,0.002\nTotal,,1.502\nExported today,,\n",
		"grouped":           "from,to,Mbps\nA,B,\"1,500\"\nC,A,2\n",
		"German":            "\ufefffrom;to;bandwidth [Mbit/s]\r\nA;B;1.500\r\nC;A;2,00\r\n",
		"French":            "sep=;\nfrom;to;bandwidth\nA;B;1\u202f500\u202f000\u202f000\nC;A;2,00E+06\n",
		"square":            ",A,B,C\nA,,1.5G,0\nB,0,x,-\nC,2M,,\n",
		"row of units":      "FROM,TO,RATE\n,,MBPS\na,b,1500\nc,a,2\n",
		"shuffled square":   "B,source,A,Remarks\n1.5G,A,0,busy\n0,C,2M,\n",
		"square with units": "\tMbps\tA\tB\tTotal\n\tA\t0\t1500\t1500\n\tC\t2\t0\t2\n\tTotal\t2\t1500\t1502\n",
	} {
		if !files.IsDemands("standard input", []byte(text)) {
			t.Errorf("%s is not taken for a matrix", name)
		}
		d, err := parseDemands(t, name, text)
		if err != nil {
			t.Error(err)
			continue
		}
		var got []string
		for _, tunnel := range d.Tunnels(mpte.Slack{Percent: 10}).List {
			got = append(got, fmt.Sprint(tunnel.Name, tunnel.Ingresses, tunnel.Egresses, float64(tunnel.Bandwidth)))
		}
		if got, want := strings.Join(got, ", "), "C-to-A[C] [A] 2e+06, A-to-B[A] [B] 1.5e+09"; got != want {
			t.Errorf("%s gives %s", name, got)
		}
	}
}

func TestDemandsToOneEgressShareATunnelIfTheSlackIsAny(t *testing.T) {
	d, err := parseDemands(t, "m.csv", "A,B,1G\nC,B,2G\n")
	if err != nil {
		t.Fatal(err)
	}
	list := d.Tunnels(mpte.Slack{Any: true}).List
	if got := fmt.Sprint(len(list), list[0].Ingresses, list[0].IngressBandwidth); got != "1 [A C] map[A:1G C:2G]" {
		t.Error(got)
	}
}

func TestBadDemandMatrices(t *testing.T) {
	for text, want := range map[string]string{
		"DEMANDS 2\nlabel src dest bw\nd0 1 2 15\n":  "m:3: DEMANDS declares 2, and there are 1",
		"DEMANDS 1\nlabel src dest bw\nd0 1 3 15\n":  `m:3: "3" is not a node: the graph's are 0 to 2`,
		"DEMANDS 1\nlabel src dest bw\nd0 1 2 NaN\n": `m:3: "NaN" is not a number`,
		"from,to,bandwidth\nA,Q9,1G\n":               `m:2: unknown node "Q9"`,
		"from,to,bandwidth\nA,B,\n":                  "m:2: the demand from A to B has no bandwidth",
		"from,to,bandwidth\nA,B,-1\n":                `m:2: from A to B: "-1" is not a bandwidth`,
		"from,to,bandwidth\nA,B,1,5\n":               "m:2: it has 4 cells",
		"from,to,bandwidth\nA,B,1.2.3\n":             `"1.2.3" is not a number`,
		"from;to;bandwidth\nA;B;1.500\n":             `m:2: from A to B: the mark in "1.500" could be`,
		"from;to;bandwidth\nA;B;1.5\nB;A;1,5\n":      `m:3: from B to A: "1,5" does not use '.'`,
		"from,to,rate (MB/s)\nA,B,1\n":               `m:1: "rate (MB/s)" could be bytes or bits`,
		"from,to,load,demand\nA,B,1,2\n":             "m:1: 2 columns could be the bandwidth",
		",A,Q9\nA,0,1\n":                             `m:1: unknown node "Q9"`,
		",A,B\nQ9,0,1\n":                             `m:2: unknown node "Q9"`,
		"from,to,bandwidth\nA,A,1\nA,B,0\n":          "it has no demand above 0",
		"x,y\n1,2\n":                                 "expected a row with the headings",
	} {
		if _, err := parseDemands(t, "m", text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q gives %v, want %s", text, err, want)
		}
	}
}

func TestATunnelsFileIsNotTakenForAMatrix(t *testing.T) {
	for _, text := range []string{"# a, b\ntunnels:\n  - {name: a, color: 1}\n", `{"tunnels": [1, 2]}`, "tunels: [a, b]\n", ""} {
		if files.IsDemands("standard input", []byte(text)) {
			t.Errorf("%q is", text)
		}
	}
}
