package plan_test

import (
	"encoding/csv"
	"math"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strconv"
	"testing"

	"github.com/mpte-sr/gobgp-mpte/internal/cores"
	"github.com/mpte-sr/gobgp-mpte/internal/files"
	"github.com/mpte-sr/gobgp-mpte/internal/shareddata"
	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/mpte/plan"
)

// instance is a Repetita network and matrix, with the figures that an LP solver found for it.
type instance struct {
	name  string
	nodes int
	ecmp  float64
	// optimum is by slack.
	optimum map[mpte.Slack]float64
}

var anySlack = mpte.Slack{Any: true}

func instances(tb testing.TB) (all []*instance) {
	rows := func(name string) [][]string {
		f, err := os.Open(shareddata.Path(tb, "data/topologies/"+name))
		if err != nil {
			tb.Fatal(err)
		}
		defer f.Close()
		r := csv.NewReader(f)
		r.Comma = '\t'
		rows, err := r.ReadAll()
		if err != nil {
			tb.Fatal(err)
		}
		return rows[1:]
	}
	number := func(text string) float64 {
		value, err := strconv.ParseFloat(text, 64)
		if err != nil {
			tb.Fatal(err)
		}
		return value
	}
	named := map[string]*instance{}
	for _, row := range rows("optimum.tsv") {
		in := &instance{row[0], int(number(row[1])), number(row[4]), map[mpte.Slack]float64{anySlack: number(row[5])}}
		named[in.name], all = in, append(all, in)
	}
	for _, row := range rows("optimum-with-slack.tsv") {
		named[row[0]].optimum[mpte.Slack{Percent: number(row[1])}] = number(row[3])
	}
	return all
}

func (in *instance) request(tb testing.TB, slack mpte.Slack) plan.Request {
	stem := filepath.Join(shareddata.Path(tb, "data/topologies/repetita"), in.name)
	topology, err := files.LoadNetwork(stem + ".graph")
	if err != nil {
		tb.Fatal(err)
	}
	data, err := os.ReadFile(stem + ".demands")
	if err != nil {
		if data, err = os.ReadFile(stem + ".0000.demands"); err != nil {
			tb.Fatal(err)
		}
	}
	demands, err := files.ParseDemands(in.name, data, topology, stem+".graph")
	if err != nil {
		tb.Fatal(err)
	}
	return cores.Lend(plan.Request{Topology: topology, Tunnels: demands.Tunnels(slack).List, MaxUtilization: plan.Unlimited})
}

func plansOf(tb testing.TB, results []plan.Result) map[mpte.TunnelName]*mpte.Plan {
	tb.Helper()
	plans := map[mpte.TunnelName]*mpte.Plan{}
	for _, r := range results {
		if r.Err != nil {
			tb.Fatal(r.Err)
		}
		plans[r.Group] = r.Plan
	}
	return plans
}

// gap returns how far the signalled plans are above the optimum, having checked the Summary against that and the judge.
func (in *instance) gap(tb testing.TB, req plan.Request, results []plan.Result, s plan.Summary) float64 {
	tb.Helper()
	const printed = 2e-6 // the LP's figures have six decimals
	peak, optimum := newJudge(tb, req.Topology).carry(req.Tunnels, plansOf(tb, results)).peak(), in.optimum[req.Tunnels[0].Slack]
	switch {
	case len(results) != len(req.Tunnels):
		tb.Errorf("%d results for %d tunnels", len(results), len(req.Tunnels))
	case math.Abs(s.ECMP-in.ecmp) > printed:
		tb.Errorf("ECMP is said to give %f, and gives %f", s.ECMP, in.ecmp)
	case math.Abs(s.Peak-peak) > 1e-9:
		tb.Errorf("the peak is said to be %f, and the labels give %f", s.Peak, peak)
	case s.Bound > optimum+printed || peak < optimum-printed:
		tb.Errorf("the optimum of %f is not between the bound, %f, and the peak, %f", optimum, s.Bound, peak)
	}
	return peak/optimum - 1
}

func TestSmallRealNetworksComeWithinOnePercentOfTheOptimum(t *testing.T) {
	for _, in := range instances(t) {
		for _, slack := range []mpte.Slack{{}, {Percent: 25}, anySlack} {
			if in.nodes > 45 {
				continue
			}
			t.Run(in.name+"/"+slack.String(), func(t *testing.T) {
				req := in.request(t, slack)
				results, summary := plan.Optimize(t.Context(), req)
				if gap := in.gap(t, req, results, summary); gap > 0.01 || summary.Bound < 0.98*summary.Peak {
					t.Errorf("%.2f%% above the optimum: %+v", 100*gap, summary)
				}
			})
		}
	}
}

func geant(t *testing.T, slack mpte.Slack) (*instance, plan.Request) {
	all := instances(t)
	in := all[slices.IndexFunc(all, func(in *instance) bool { return in.name == "zoo/Geant2012" })]
	return in, in.request(t, slack)
}

func TestResultsDependOnNeitherWorkersNorOrder(t *testing.T) {
	_, req := geant(t, anySlack)
	req.Workers = 5
	together, summary := plan.Optimize(t.Context(), req)
	req.Parallel = nil
	slices.Reverse(req.Tunnels)
	alone, same := plan.Optimize(t.Context(), req)
	if summary != same || !reflect.DeepEqual(together, alone) {
		t.Errorf("%+v with five workers, and %+v with one", summary, same)
	}
}

func TestAnInterruptedOptimiserGivesItsBestSoFar(t *testing.T) {
	in, req := geant(t, anySlack)
	var last plan.Progress
	steps := 0
	req.Progress = func(p plan.Progress) bool {
		if p.Stage == plan.Optimizing {
			last, steps = p, steps+1
		}
		return steps < 20
	}
	results, summary := plan.Optimize(t.Context(), req)
	in.gap(t, req, results, summary)
	if !summary.Interrupted || steps != 20 || summary.Peak > last.Peak*1.01 || summary.Peak >= summary.ECMP {
		t.Errorf("after %d steps, ending with %+v, got %+v", steps, last, summary)
	}
}
