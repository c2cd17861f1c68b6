package main

import (
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus/testutil/promlint"
	dto "github.com/prometheus/client_model/go"
	"github.com/prometheus/common/expfmt"
	"github.com/prometheus/common/model"
	"github.com/sirupsen/logrus/hooks/test"

	"github.com/mpte-sr/gobgp-mpte/internal/files"
	"github.com/mpte-sr/gobgp-mpte/internal/must"
	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/server"
	"github.com/mpte-sr/gobgp-mpte/testbed/lab"
)

const anyPort = "127.0.0.1:0"

func get(t *testing.T, address netip.AddrPort, path string) (int, string) {
	resp, err := http.Get("http://" + address.String() + path)
	must.Do(t, err)
	defer resp.Body.Close()
	body, err := io.ReadAll(resp.Body)
	must.Do(t, err)
	return resp.StatusCode, string(body)
}

// scrape is the samples of several roles, by metric name as PromQL has it.
type scrape map[string][]*dto.Metric

func (s scrape) add(t *testing.T, address netip.AddrPort) {
	if status, body := get(t, address, "/readyz"); status != http.StatusOK {
		t.Errorf("%s is %s", address, body)
	}
	status, text := get(t, address, "/metrics")
	if status != http.StatusOK {
		t.Fatalf("%s gave %d %s", address, status, text)
	}
	if problems, err := promlint.New(strings.NewReader(text)).Lint(); err != nil || len(problems) > 0 {
		t.Errorf("%s: %v %v", address, problems, err)
	}
	parser := expfmt.NewTextParser(model.LegacyValidation)
	families, err := parser.TextToMetricFamilies(strings.NewReader(text))
	must.Do(t, err)
	for name, family := range families {
		if strings.HasPrefix(name, "mpte_") {
			s[name] = append(s[name], family.GetMetric()...)
		}
	}
}

// sum adds up the samples that have a label, or all if it is empty. A histogram gives its count.
func (s scrape) sum(name, label, value string) (sum float64, found bool) {
	for _, m := range s[strings.TrimSuffix(name, "_bucket")] {
		if label == "" || slices.ContainsFunc(m.GetLabel(), func(p *dto.LabelPair) bool { return p.GetName() == label && p.GetValue() == value }) {
			sum, found = sum+m.GetGauge().GetValue()+m.GetCounter().GetValue()+float64(m.GetHistogram().GetSampleCount()), true
		}
	}
	return sum, found
}

// scrapeLab sends packets through one tunnel, and scrapes all three roles.
func scrapeLab(t *testing.T) (s scrape, packets float64) {
	network, err := files.ParseNetwork("network", []byte(`{nodes: [{name: A}, {name: B}], links: [
		{name: "up\"per", from: A, to: B, bandwidth: 30G}, {name: lower, from: A, to: B, bandwidth: 10G}]}`))
	must.Do(t, err)
	tunnels, err := files.ParseTunnels("tunnels", []byte("tunnels: {name: t, color: 50, ingresses: A, egresses: B, bandwidth: 10G}"))
	must.Do(t, err)
	log, hook := test.NewNullLogger()
	l, err := lab.Start(t.Context(), lab.Options{
		Network: network, Tunnels: tunnels.List, Log: log,
		TuneReflector: func(c *server.ReflectorConfig) { c.API = anyPort },
		TuneAgent:     func(c *server.AgentConfig) { c.API, c.SBFD.Interval = anyPort, time.Second },
	})
	must.Do(t, err)
	defer l.Close()
	must.Do(t, l.Controller.Wait(t.Context(), "t"))
	result, err := l.Traffic(t.Context(), lab.Traffic{Tunnel: mpte.TunnelName("t"), Duration: 100 * time.Millisecond, Rate: 1000, Flows: 100})
	must.Do(t, err)
	s = scrape{}
	s.add(t, l.Controller.APIAddr())
	for _, entry := range hook.AllEntries() {
		if address, ok := entry.Data["address"].(netip.AddrPort); ok && entry.Message == "Serving the API" && address != l.Controller.APIAddr() {
			s.add(t, address)
		}
	}
	return s, float64(result.Sent)
}

func dashboardQueries(t *testing.T) (queries []string) {
	var dashboard struct {
		Panels []struct{ Targets []struct{ Expr string } }
	}
	must.Do(t, json.Unmarshal([]byte(read(t, "examples/monitoring/dashboard.json")), &dashboard))
	for _, panel := range dashboard.Panels {
		queries = append(queries, panel.Targets[0].Expr)
	}
	return queries
}

func TestMetricsAreTrueDocumentedAndUsedRightly(t *testing.T) {
	s, packets := scrapeLab(t)
	for _, c := range []struct {
		name, label, value string
		want               float64
	}{
		{"mpte_ready", "", "", 4}, {"mpte_info", "role", "agent", 2}, {"mpte_peers", "state", "up", 6}, {"mpte_leader", "", "", 1},
		{"mpte_tunnels", "state", "up", 1}, {"mpte_tunnels", "", "", 1}, {"mpte_policies", "role", "ingress", 1},
		{"mpte_rollout_duration_seconds", "", "", 1}, {"mpte_events_total", "kind", "change", 1},
		{"mpte_topology_nodes", "", "", 2}, {"mpte_topology_links", "", "", 4},
		{"mpte_link_utilization_ratio", "link", `up"per`, 0.25}, {"mpte_agent_list_packets_total", "color", "50", packets},
	} {
		if got, _ := s.sum(c.name, c.label, c.value); got != c.want {
			t.Errorf("%s{%s=%q} is %v, want %v", c.name, c.label, c.value, got, c.want)
		}
	}
	page := read(t, "docs/operations.md")
	for _, name := range slices.Sorted(maps.Keys(s)) {
		if !strings.Contains(page, "`"+name+"`") {
			t.Errorf("docs/operations.md lacks %s", name)
		}
	}
	selector, matcher := regexp.MustCompile(`\b(mpte_\w+)(\{[^}]*\})?`), regexp.MustCompile(`(\w+)=~?"([\w|-]+)"`)
	for _, m := range selector.FindAllStringSubmatch(page+read(t, "examples/monitoring/alerts.yaml")+strings.Join(dashboardQueries(t), "\n"), -1) {
		if _, found := s.sum(m[1], "", ""); !found {
			t.Errorf("no role has %s", m[1])
		}
		for _, label := range matcher.FindAllStringSubmatch(m[2], -1) {
			for value := range strings.SplitSeq(label[2], "|") {
				if _, found := s.sum(m[1], label[1], value); !found {
					t.Errorf("%s has no %s=%q", m[1], label[1], value)
				}
			}
		}
	}
}

func TestAlertsFireAndQueriesParse(t *testing.T) {
	promtool := os.Getenv("PROMTOOL")
	if promtool == "" {
		t.Skip("make test-monitoring runs this")
	}
	var rules strings.Builder
	rules.WriteString("groups:\n- name: dashboard\n  rules:\n")
	for i, query := range dashboardQueries(t) {
		fmt.Fprintf(&rules, "  - {record: panel_%d, expr: %q}\n", i, query)
	}
	path := filepath.Join(t.TempDir(), "dashboard.yaml")
	must.Do(t, os.WriteFile(path, []byte(rules.String()), 0o600))
	for _, args := range [][]string{{"check", "rules", path}, {"test", "rules", "testdata/alerts.yaml"}} {
		if output, err := exec.Command(promtool, args...).CombinedOutput(); err != nil {
			t.Errorf("%v: %s", err, output)
		}
	}
	fired, alerts := read(t, "testbed/manual/testdata/alerts.yaml"), read(t, "examples/monitoring/alerts.yaml")
	for _, m := range regexp.MustCompile(`alert: (\w+)`).FindAllStringSubmatch(alerts, -1) {
		if !strings.Contains(fired, m[1]) {
			t.Errorf("nothing makes %s fire", m[1])
		}
	}
}
