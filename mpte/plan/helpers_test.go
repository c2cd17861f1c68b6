package plan_test

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/mpte-sr/gobgp-mpte/internal/files"
	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/mpte/plan"
)

func example(t *testing.T, name string) string {
	t.Helper()
	data, err := os.ReadFile(filepath.Join("..", "..", "examples", name+".yaml"))
	if err != nil {
		t.Fatal(err)
	}
	return string(data)
}

// network writes a network file. A link is "FROM TO METRIC" and then any other
// keys, and a node is "NAME:" and then its keys. Nodes that links name are added.
func network(entries ...string) string {
	var links string
	keys := map[string]string{}
	var names []string
	for _, entry := range entries {
		if name, rest, _ := strings.Cut(entry, " "); strings.HasSuffix(name, ":") {
			keys[strings.TrimSuffix(name, ":")] = rest
			continue
		}
		words := append(strings.SplitN(entry, " ", 4), "")
		links += fmt.Sprintf("  - {from: %s, to: %s, metric: %s, %s}\n", words[0], words[1], words[2], words[3])
		names = append(names, words[:2]...)
	}
	text := "affinities: {red: 0, blue: 1}\ndefaults: {" + keys["defaults"] + "}\nnodes:\n"
	slices.Sort(names)
	for _, name := range slices.Compact(names) {
		text += fmt.Sprintf("  - {name: %s, %s}\n", name, keys[name])
	}
	return text + "links:\n" + links
}

// tunnels writes a tunnels file from the keys of each tunnel. Names default to t0, t1 and so on.
func tunnels(entries ...string) string {
	text := "tunnels:\n"
	for i, keys := range entries {
		if !strings.Contains(keys, "name:") {
			keys += fmt.Sprintf(", name: t%d", i)
		}
		if !strings.Contains(keys, "color:") {
			keys += fmt.Sprintf(", color: %d", i+1)
		}
		text += "  - {" + keys + "}\n"
	}
	return text
}

func request(t *testing.T, networkFile, tunnelsFile string) plan.Request {
	t.Helper()
	topology, err := files.ParseNetwork("network.yaml", []byte(networkFile))
	if err != nil {
		t.Fatal(err)
	}
	parsed, err := files.ParseTunnels("tunnels.yaml", []byte(tunnelsFile))
	if err != nil {
		t.Fatal(err)
	}
	return plan.Request{Topology: topology, Tunnels: parsed.List, JunctionColors: mpte.ColorRange{First: 4000, Last: 4999}}
}

func computeAll(t *testing.T, req plan.Request) map[mpte.TunnelName]*mpte.Plan {
	t.Helper()
	plans := map[mpte.TunnelName]*mpte.Plan{}
	for _, r := range plan.Compute(t.Context(), req) {
		if r.Err != nil {
			t.Fatal(r.Err)
		}
		plans[r.Group] = r.Plan
	}
	return plans
}

func compute(t *testing.T, networkFile, tunnelKeys string) *mpte.Plan {
	t.Helper()
	return computeAll(t, request(t, networkFile, tunnels(tunnelKeys)))["t0"]
}

// policies writes each policy on a line, as in "ingress A: 2[A-B @B] 1[>H]": a
// weight and then Adj-SIDs, Node SIDs (>) and the BSID (@).
func policies(p *mpte.Plan) []string {
	var lines []string
	for _, policy := range p.Policies {
		line := fmt.Sprintf("%s %s:", policy.Role, policy.Headend.Name)
		for _, list := range policy.Lists {
			var words []string
			for _, s := range list.Segments {
				if s.Adjacency {
					words = append(words, string(s.From+"-"+s.To))
				} else {
					words = append(words, ">"+string(s.To))
				}
			}
			if list.Junction {
				words = append(words, "@"+string(list.To))
			} else if list.Via != "" {
				words = append(words, "@"+string(list.Via))
			}
			line += fmt.Sprintf(" %d%v", list.Weight, words)
		}
		lines = append(lines, line)
	}
	slices.Sort(lines)
	return lines
}

func wantPolicies(t *testing.T, p *mpte.Plan, want ...string) {
	t.Helper()
	slices.Sort(want)
	equal(t, policies(p), want)
}

func equal[T any](t *testing.T, got, want T) {
	t.Helper()
	if diff := cmp.Diff(want, got); diff != "" {
		t.Errorf("(-want +got):\n%s", diff)
	}
}

func wantNote(t *testing.T, p *mpte.Plan, text string) {
	t.Helper()
	if !strings.Contains(strings.Join(p.Notes, "\n"), text) {
		t.Errorf("notes %q lack %q", p.Notes, text)
	}
}
