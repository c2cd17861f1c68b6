package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"github.com/mpte-sr/gobgp-mpte/internal/cores"
	"github.com/mpte-sr/gobgp-mpte/internal/files"
	"github.com/mpte-sr/gobgp-mpte/internal/render"
	"github.com/mpte-sr/gobgp-mpte/internal/suggest"
	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/mpte/plan"
	"github.com/mpte-sr/gobgp-mpte/mpte/rollout"
)

func init() { register(groupTunnels, newPlanCommand) }

type planOptions struct {
	format  *string
	fail    onceFlag
	only    []string
	explain bool

	optimize bool
	slack    textFlag[mpte.Slack, *mpte.Slack]
	cap      textFlag[plan.Utilization, *plan.Utilization]
}

func newPlanCommand() *cobra.Command {
	var o planOptions
	cmd := &cobra.Command{
		Use:   "plan NETWORK TUNNELS",
		Short: "Compute tunnels offline",
		Long: `Compute each tunnel's DAG and policies, with no controller.

NETWORK is a network file, a Repetita .graph, or Topology Zoo GML or GraphML.
TUNNELS is a tunnels file, a demand matrix (Repetita .demands, or CSV), or - for
standard input. The table has the policies of up to 10 tunnels; choose among
more with --tunnel.

A demand matrix is always optimised. Interrupting the optimiser once gives the
best plan so far. -o tunnels writes the matrix as a tunnels file, to apply.`,
		Example: `  mpte plan examples/appendix-a.network.yaml examples/appendix-a.tunnels.yaml
  mpte plan network.yaml tunnels.yaml --fail C-F
  mpte plan network.yaml tunnels.yaml --tunnel a-to-h --explain
  mpte plan network.yaml tunnels.yaml --optimize --max-utilization 80%
  mpte plan network.yaml demands.csv --slack 25%
  mpte plan network.yaml tunnels.yaml -o svg > dag.svg`,
		Args: operands("NETWORK", "TUNNELS"),
		RunE: func(cmd *cobra.Command, args []string) error { return o.run(cmd, args[0], args[1]) },
	}
	o.format = outputFlag(cmd, "table", "json", "yaml", "dot", "svg", "tunnels")
	cmd.Flags().Var(&o.fail, "fail", "show what losing this `LINK|NODE` does, before and after recomputation")
	cmd.Flags().StringArrayVar(&o.only, "tunnel", nil, "print only the tunnel of this `NAME`; may be repeated")
	cmd.Flags().BoolVar(&o.explain, "explain", false, "say why each link that is not in a DAG was left out")
	cmd.Flags().BoolVar(&o.optimize, "optimize", false, "place all tunnels together, to make the busiest link as empty as can be")
	cmd.Flags().Var(&o.cap, "max-utilization", "refuse tunnels that would fill a link beyond this `SHARE`: 80%, 0.8 or none (default 100%; none for a demand matrix)")
	cmd.Flags().Var(&o.slack, "slack", "the `SLACK` of a demand matrix's tunnels: 15, 25% or any (default any)")
	return cmd
}

// locateProblems gives each problem its line. Bad input, if there is any, is all that it returns.
func locateProblems(ts *files.Tunnels, problems []*plan.Error) error {
	if len(problems) == 0 {
		return nil
	}
	code := exitFailed
	if slices.ContainsFunc(problems, isInvalid) {
		code = exitBadInput
	}
	var list errorList
	for _, p := range problems {
		if p.Invalid || code == exitFailed {
			list = append(list, &statusError{ts.Locate(p.Tunnel, p.Key, p.Value, p), code})
		}
	}
	return list
}

func isInvalid(p *plan.Error) bool { return p.Invalid }

// offlinePlan is what a controller with no tunnels yet would install.
type offlinePlan struct {
	request     plan.Request
	plans       map[mpte.TunnelName]*mpte.Plan
	refused     []plan.Result
	statuses    []rollout.Status
	problems    []*plan.Error
	utilization float64
	summary     *plan.Summary // nil unless it was optimised
}

// planOffline answers a request. With --optimize it does so for the tunnels as they are first placed, and not for their repair.
// The groups in refused stay so.
func (o *planOptions) planOffline(cmd *cobra.Command, request plan.Request, refused []plan.Result) (*offlinePlan, error) {
	config := rollout.DefaultConfig()
	request.JunctionColors, request.MaxUtilization = config.Colors, o.cap.value
	p := &offlinePlan{request: request, plans: map[mpte.TunnelName]*mpte.Plan{}}
	var results []plan.Result
	meter := newProgressMeter(cmd.Context(), cmd.ErrOrStderr())
	// An interrupt stops only the optimiser, through the meter.
	ctx := context.WithoutCancel(cmd.Context())
	request = cores.Lend(request)
	if request.Progress = meter.show; o.optimize && !request.Accepted {
		p.summary = &plan.Summary{}
		results, *p.summary = plan.Optimize(ctx, request)
	} else {
		results = plan.Compute(ctx, request)
	}
	meter.clear()
	if request.Accepted {
		// A disjoint partner has a result though it was not asked for.
		results = append(slices.DeleteFunc(results, func(r plan.Result) bool { return request.Installed[r.Group] == nil }), refused...)
	}
	var reserved plan.Reservations
	for _, r := range results {
		if problem, ok := errors.AsType[*plan.Error](r.Err); ok {
			p.problems, p.refused = append(p.problems, problem), append(p.refused, r)
		} else if r.Err != nil {
			return nil, r.Err
		} else if p.plans[r.Group] = r.Plan; p.summary == nil {
			reserved.Set(r.Group, r.Plan)
		}
	}
	if p.utilization = plan.PeakUtilization(reserved.Loads(request.Topology)); p.summary != nil {
		p.utilization = p.summary.Peak
	}
	machine := rollout.New(config, rollout.Snapshot{})
	machine.SetTopology(request.Topology)
	machine.Step(time.Time{})
	p.statuses = machine.Preview(request.Tunnels, results)
	p.problems = withFailures(p.problems, p.statuses)
	return p, nil
}

// withFailures adds the failures that problems do not account for, such as a BSID range that runs out.
func withFailures(problems []*plan.Error, statuses []rollout.Status) []*plan.Error {
	known := map[mpte.TunnelName]bool{}
	for _, p := range problems {
		known[p.Tunnel] = true
	}
	for _, s := range statuses {
		if s.Failure != nil && !known[s.Tunnel.Name] {
			problems = append(problems, &plan.Error{Tunnel: s.Tunnel.Name, Err: errors.New(failureText(s.Failure))})
		}
	}
	return problems
}

func (o *planOptions) run(cmd *cobra.Command, networkPath, tunnelsPath string) error {
	t, err := files.LoadNetwork(networkPath)
	if err != nil {
		if _, notNetwork := files.LoadNetwork(tunnelsPath); notNetwork == nil {
			return badInput(fmt.Errorf("%s is the network, so it comes first: mpte plan NETWORK TUNNELS", tunnelsPath))
		}
		return err
	}
	tunnels, err := o.readTraffic(cmd, t, networkPath, tunnelsPath)
	if err != nil {
		return err
	}
	if err := o.checkNames(tunnels.List); err != nil {
		return err
	}
	if *o.format == "tunnels" {
		if o.fail != "" {
			return badInput(errors.New("-o tunnels prints the tunnels as given and plans nothing, so it cannot show --fail"))
		}
		shown := slices.DeleteFunc(tunnels.List, func(t mpte.Tunnel) bool { return o.hides(t.Name) })
		_, err := cmd.OutOrStdout().Write(files.FormatTunnels(shown))
		return err
	}
	var failure *rehearsal
	if o.fail != "" {
		failure = &rehearsal{}
		if failure.element, err = t.ResolveElement(string(o.fail)); err != nil {
			return badInput(fmt.Errorf("--fail: %w", err))
		}
	}
	p, err := o.planOffline(cmd, plan.Request{Topology: t, Tunnels: tunnels.List}, nil)
	if err != nil {
		return err
	}
	if slices.ContainsFunc(p.problems, isInvalid) {
		return locateProblems(tunnels, p.problems)
	}
	if o.narrow(p); failure != nil {
		failure.before = p
		repair := plan.Request{Topology: t.Without("it has failed", failure.element), Tunnels: tunnels.List, Installed: p.plans, Accepted: true}
		repair.Groups = slices.AppendSeq([]mpte.TunnelName{}, maps.Keys(p.plans))
		if p, err = o.planOffline(cmd, repair, p.refused); err != nil {
			return err
		}
		for _, problem := range p.problems {
			problem.Invalid = false // the file was sound before the failure
		}
		o.narrow(p)
	}
	if err := o.print(context.WithoutCancel(cmd.Context()), cmd.OutOrStdout(), p, failure); err != nil {
		return err
	}
	return locateProblems(tunnels, p.problems)
}

func (o *planOptions) checkNames(tunnels []mpte.Tunnel) error {
	var names []string
	for _, t := range tunnels {
		names = append(names, string(t.Name))
	}
	for _, name := range o.only {
		if !slices.Contains(names, name) {
			return badInput(&mpte.UnknownError{Kind: "tunnel", Name: name, Nearest: suggest.Nearest(name, names)})
		}
	}
	return nil
}

// narrow keeps the tunnels that --tunnel names. The others still take their bandwidth and labels.
func (o *planOptions) narrow(p *offlinePlan) {
	p.statuses = slices.DeleteFunc(p.statuses, func(s rollout.Status) bool { return o.hides(s.Tunnel.Name) })
}

func (o *planOptions) hides(name mpte.TunnelName) bool {
	return len(o.only) > 0 && !slices.Contains(o.only, string(name))
}

func (o *planOptions) print(ctx context.Context, w io.Writer, p *offlinePlan, failure *rehearsal) error {
	switch *o.format {
	case "dot", "svg":
		return printDrawing(ctx, w, *o.format, p.statuses)
	case "table":
		return o.printTable(w, p, failure)
	}
	v := viewTunnels(p.statuses, p.utilization)
	for i, s := range p.statuses {
		v.Tunnels[i].Explanation = viewExplanation(o.explanation(p, s))
	}
	if failure != nil {
		failure.addTo(&v)
	}
	return printData(w, *o.format, planView{viewSummary(p.summary), v})
}

func (o *planOptions) printTable(w io.Writer, p *offlinePlan, failure *rehearsal) error {
	if failure != nil {
		if err := failure.print(w, p); err != nil {
			return err
		}
	}
	utilization := p.utilization
	if p.summary != nil {
		utilization = 0 // the summary has it
	}
	if err := printPlans(w, p.statuses, utilization, false); err != nil {
		return err
	}
	for _, s := range p.statuses {
		if e := o.explanation(p, s); e != nil {
			fmt.Fprintln(w)
			printLine(w, "Why %s is as it is", s.Tunnel.Name)
			if err := printExplanation(w, e, s.Tunnel.Metric); err != nil {
				return err
			}
		}
	}
	if p.summary == nil {
		return nil
	}
	fmt.Fprintln(w)
	return printSummary(w, *p.summary)
}

func (o *planOptions) explanation(p *offlinePlan, s rollout.Status) *plan.Explanation {
	if !o.explain {
		return nil
	}
	e, _ := plan.Explain(p.request, s.Tunnel.Group(), s.Plan) // its error is the tunnel's, which is printed
	return e
}

func printDrawing(ctx context.Context, w io.Writer, format string, statuses []rollout.Status) error {
	var graphs []render.Graph
	for _, s := range statuses {
		graphs = append(graphs, render.OfPlan(string(s.Tunnel.Name), s.Plan, cmp.Or(failureText(s.Failure), "no plan")))
	}
	if format == "dot" {
		return render.DOT(w, graphs)
	}
	return render.SVG(ctx, w, graphs)
}
