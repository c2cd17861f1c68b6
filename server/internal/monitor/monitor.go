// Package monitor serves a role's /metrics, /healthz and /readyz.
package monitor

import (
	"context"
	"fmt"
	"net/http"
	"runtime/debug"
	"strings"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/mpte-sr/gobgp-mpte/internal/guard"
)

// patience is how long a role may take to answer before it counts as stuck.
const patience = 30 * time.Second

// Role is what is monitored.
type Role struct {
	Name string
	// Check returns why the role is not ready, if it is not, or an error if it does not answer. It must be cheap.
	Check func(context.Context) (notReady string, err error)
	// Sample adds the role's own metrics.
	Sample func(context.Context, *Samples) error
}

var (
	infoMetric    = Gauge("info", "Always 1; the labels say what is running.", "role", "version")
	readyMetric   = Gauge("ready", "1 if /readyz succeeds.")
	refusedMetric = Counter("api_refused_total", "Requests turned away for their credentials, origin, size or rate.")
)

// Mount adds the three paths to port. Only the metrics, and the reason for a failed check, need credentials.
func Mount(port *guard.Server, role Role) {
	process := prometheus.NewRegistry()
	process.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	port.Handle("GET /healthz", guard.Anyone, role.probe(false))
	port.Handle("GET /readyz", guard.Anyone, role.probe(true))
	port.Handle("GET /metrics", guard.ReadOnly, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		samples, err := role.sample(r.Context())
		if err != nil {
			http.Error(w, err.Error(), http.StatusServiceUnavailable)
			return
		}
		samples.Add(refusedMetric, float64(port.Refused()))
		own := prometheus.NewRegistry()
		own.MustRegister(collector(samples.metrics))
		// One bad sample, such as two names that differ only in invalid bytes, must not lose the rest.
		promhttp.HandlerFor(prometheus.Gatherers{process, own}, promhttp.HandlerOpts{ErrorHandling: promhttp.ContinueOnError}).ServeHTTP(w, r)
	}))
}

func (role Role) sample(ctx context.Context) (*Samples, error) {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	notReady, err := role.Check(ctx)
	if err != nil {
		return nil, err
	}
	version := "unknown"
	if info, ok := debug.ReadBuildInfo(); ok {
		version = info.Main.Version
	}
	s := &Samples{}
	s.Add(infoMetric, 1, role.Name, version)
	s.AddBool(readyMetric, notReady == "")
	return s, role.Sample(ctx, s)
}

func (role Role) probe(readiness bool) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		ctx, cancel := context.WithTimeout(r.Context(), patience)
		defer cancel()
		verdict := "not ready"
		reason, err := role.Check(ctx)
		if err != nil {
			verdict, reason = "not healthy", err.Error()
		} else if !readiness || reason == "" {
			fmt.Fprintln(w, "ok")
			return
		}
		if guard.Require(ctx, guard.ReadOnly) == nil {
			verdict += ": " + reason
		}
		http.Error(w, verdict, http.StatusServiceUnavailable)
	}
}

// Metric describes a family of samples.
type Metric struct {
	desc *prometheus.Desc
	kind prometheus.ValueType
}

// Gauge describes the gauge mpte_NAME.
func Gauge(name, help string, labels ...string) Metric {
	return Metric{prometheus.NewDesc("mpte_"+name, help, labels, nil), prometheus.GaugeValue}
}

// Counter describes the counter mpte_NAME.
func Counter(name, help string, labels ...string) Metric {
	return Metric{prometheus.NewDesc("mpte_"+name, help, labels, nil), prometheus.CounterValue}
}

// Samples is one scrape.
type Samples struct{ metrics []prometheus.Metric }

// Add takes a value for each of m's labels, which may be a peer's bytes.
func (s *Samples) Add(m Metric, value float64, labels ...string) {
	valid := make([]string, len(labels))
	for i, label := range labels {
		valid[i] = strings.ToValidUTF8(label, "\uFFFD")
	}
	s.metrics = append(s.metrics, prometheus.MustNewConstMetric(m.desc, m.kind, value, valid...))
}

// AddBool adds 1 or 0.
func (s *Samples) AddBool(m Metric, value bool, labels ...string) {
	if value {
		s.Add(m, 1, labels...)
	} else {
		s.Add(m, 0, labels...)
	}
}

// AddCounts adds a sample for each value of m's one label, which must come from a fixed set.
func AddCounts[K ~string, N int | uint64](s *Samples, m Metric, counts map[K]N) {
	for label, count := range counts {
		s.Add(m, float64(count), string(label))
	}
}

// AddLive adds a metric that keeps its own value, such as a histogram.
func (s *Samples) AddLive(m prometheus.Metric) { s.metrics = append(s.metrics, m) }

var omittedMetric = Gauge("series_omitted", "Things of a kind that have no series of their own, as there are too many.", "kind")

// AtMost returns the first limit of items, and adds how many that leaves out. Every label set that can grow goes through it.
func AtMost[T any](s *Samples, kind string, limit int, items []T) []T {
	s.Add(omittedMetric, float64(max(0, len(items)-limit)), kind)
	return items[:min(limit, len(items))]
}

type collector []prometheus.Metric

func (collector) Describe(chan<- *prometheus.Desc) {}

func (c collector) Collect(out chan<- prometheus.Metric) {
	for _, m := range c {
		out <- m
	}
}
