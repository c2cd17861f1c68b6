package main

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"github.com/mpte-sr/gobgp-mpte/examples"
	"github.com/mpte-sr/gobgp-mpte/internal/files"
	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/mpte/rollout"
	"github.com/mpte-sr/gobgp-mpte/proto/mpte/v1/mptev1connect"
	"github.com/mpte-sr/gobgp-mpte/testbed/lab"
)

const (
	demoName      mpte.TunnelName = "a-to-h"
	demoLink      mpte.LinkName   = "C-F"
	demoIngress                   = "A"
	demoBandwidth                 = 100e9 // of each link, and of the tunnel
	demoFlows                     = 5000
	demoRate                      = 2000  // packets a second, while the network changes
	demoBurstRate                 = 20000 // while the split is measured
	demoTolerance                 = 0.03
	demoMargin                    = 150 * time.Millisecond // of traffic before and after a change
	demoTimeout                   = time.Minute
)

// demoNetwork is the draft's appendix A, with bandwidths so that the web page has a load to show.
func demoNetwork() (*mpte.Topology, error) {
	network, err := files.ParseNetwork("appendix-a.network.yaml", []byte(examples.AppendixA))
	if err != nil {
		return nil, err
	}
	var links []*mpte.Link
	for _, l := range network.Links() {
		sized := *l
		sized.Bandwidth = demoBandwidth
		links = append(links, &sized)
	}
	return mpte.NewTopology(network.Nodes(), links, network.Affinities())
}

// demoTunnel is the DAG of the draft's appendix A, with weights at the ingress.
func demoTunnel() mpte.Tunnel {
	return mpte.Tunnel{
		Name: demoName, Color: 50, Ingresses: []mpte.NodeRef{demoIngress}, Egresses: []mpte.NodeRef{"H"},
		Bandwidth:     demoBandwidth,
		JunctionNodes: []mpte.NodeRef{"B", "C", "D", "F", "G"},
		DAG: map[mpte.NodeRef]map[mpte.NodeRef]mpte.Weight{
			"A": {"B": 1, "C": 3, "D": 1},
			"B": {"E": 1},
			"C": {"B": 1, "D": 1, "F": 1, "G": 1},
			"D": {"F": 1, "G": 1},
			"E": {"H": 1}, "F": {"H": 1}, "G": {"H": 1},
		},
	}
}

func newDemoCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "demo",
		Short: "Show the whole job on a built-in network, with real BGP and real packets",
		Long: `Bring up a tunnel on the network of the draft's appendix A, measure its split,
change its shape under traffic, cut a link and delete it. Every figure is
measured in this run, and the exit status is 0 only if every check held.`,
		Example: `  mpte demo
  mpte demo --serve`,
		Args: operands(),
	}
	serve := cmd.Flags().Bool("serve", false, "keep the lab running with traffic, and print the address of its web page")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if *serve {
			return runDemo(cmd.Context(), cmd.OutOrStdout(), apiAddress(cmd))
		}
		return runDemo(cmd.Context(), cmd.OutOrStdout(), "")
	}
	return cmd
}

type demo struct {
	out     io.Writer
	lab     *lab.Lab
	api     apiClient
	network *mpte.Topology

	lastEvent      uint64
	idleRoutes     int // at the reflector, with no tunnel
	checks, failed int
}

// runDemo goes on to serve at api until running ends, unless api is empty.
func runDemo(running context.Context, out io.Writer, api string) error {
	ctx, cancel := context.WithTimeout(running, demoTimeout)
	defer cancel()
	began := time.Now()
	network, err := demoNetwork()
	if err != nil {
		return err
	}
	fmt.Fprint(out, "Multipath TE on the network of draft-stone-spring-mpte-sr, appendix A.\n",
		"BGP sessions and MPLS-in-UDP packets are real, on loopback.\n")
	l, err := lab.Start(ctx, lab.Options{Network: network, API: api})
	if err != nil {
		return err
	}
	defer l.Close()
	client := &http.Client{Transport: &http.Transport{}}
	defer client.CloseIdleConnections()
	d := &demo{out: out, lab: l, network: network, api: mptev1connect.NewControllerServiceClient(client, "http://"+l.Controller.APIAddr().String())}
	for i, step := range []struct {
		title string
		run   func(context.Context) error
	}{
		{"Learn the network", d.learn},
		{"Install a tunnel from A to H, egress first", d.install},
		{fmt.Sprintf("Send %d flows", demoFlows), d.measure},
		{"Reverse C>D to D>C under traffic: a mix of the two would loop", d.reshape},
		{fmt.Sprintf("Cut link %s under traffic", demoLink), d.cut},
		{"Delete the tunnel, ingress first", d.delete},
	} {
		fmt.Fprintf(out, "\n%d. %s\n", i+1, step.title)
		if err := step.run(ctx); err != nil {
			return fmt.Errorf("step %d of the demo: %w", i+1, err)
		}
	}
	if d.failed > 0 {
		return fmt.Errorf("%d of %d checks failed", d.failed, d.checks)
	}
	fmt.Fprintf(out, "\nAll %d checks held, in %.1f s.", d.checks, time.Since(began).Seconds())
	if api == "" {
		fmt.Fprintln(out, " Next: mpte demo --serve, or mpte lab --help")
		return nil
	}
	fmt.Fprintln(out)
	if err := d.restore(ctx); err != nil {
		return err
	}
	return d.serve(running)
}

func (d *demo) check(held bool, format string, args ...any) {
	mark := "ok  "
	if d.checks++; !held {
		mark = "FAIL"
		d.failed++
	}
	fmt.Fprintf(d.out, "   %s %s\n", mark, fmt.Sprintf(format, args...))
}

func (d *demo) learn(ctx context.Context) error {
	learnt, err := d.lab.Controller.Topology(ctx)
	if err != nil {
		return err
	}
	sessions, routes, err := d.lab.Reflected(ctx)
	d.idleRoutes = routes
	d.check(len(learnt.Nodes()) == len(d.network.Nodes()) && len(learnt.Links()) == len(d.network.Links()),
		"the controller has %d routers and %d directed links, from BGP-LS\n        through a route reflector with %d sessions", len(learnt.Nodes()), len(learnt.Links()), sessions)
	return err
}

// apply returns once the tunnel is installed and any older version is gone.
func (d *demo) apply(ctx context.Context, t mpte.Tunnel) (rollout.Status, error) {
	if err := d.lab.Controller.Apply(ctx, t); err != nil {
		return rollout.Status{}, err
	}
	if err := d.lab.Controller.Wait(ctx, demoName); err != nil {
		return rollout.Status{}, err
	}
	return d.lab.Await(ctx, demoName, lab.AtRest)
}

func (d *demo) install(ctx context.Context) error {
	status, err := d.apply(ctx, demoTunnel())
	if err != nil {
		return err
	}
	events, err := d.events(ctx)
	if err != nil {
		return err
	}
	d.printPolicies(status, events)
	d.check(status.State == rollout.StateUp && sentInOrder(status, events),
		"%d paths; no policy was sent before the junctions in its lists had reported", status.Plan.Paths)
	return nil
}

func (d *demo) burst(ctx context.Context) (*lab.Result, error) {
	return d.lab.Traffic(ctx, lab.Traffic{Tunnel: demoName, Flows: demoFlows, Rate: demoBurstRate, Duration: time.Second * demoFlows / demoBurstRate})
}

func (d *demo) checkSplit(r *lab.Result, prefix string) {
	d.check(r.Lost == 0 && r.Deviation() <= demoTolerance,
		"%s%d of %d arrived, every link within %.1f points of the plan", prefix, r.Received, r.Sent, 100*r.Deviation())
}

func (d *demo) measure(ctx context.Context) error {
	result, err := d.burst(ctx)
	if err != nil {
		return err
	}
	d.printSplit(result)
	d.checkSplit(result, "")
	return nil
}

// underTraffic sends packets from before change begins until after it ends.
func (d *demo) underTraffic(ctx context.Context, change func() error) (*lab.Result, error) {
	stream, err := d.lab.StreamOf(ctx, demoName)
	if err != nil {
		return nil, err
	}
	stream.Rate, stream.Flows = demoRate, demoFlows
	stop := d.lab.Begin(ctx, stream)
	time.Sleep(demoMargin)
	err = change()
	time.Sleep(demoMargin)
	return stop(), err
}

func (d *demo) reshape(ctx context.Context) error {
	t := demoTunnel()
	delete(t.DAG["C"], "D")
	t.DAG["D"]["C"] = 1
	var status rollout.Status
	result, err := d.underTraffic(ctx, func() (err error) {
		status, err = d.apply(ctx, t)
		return err
	})
	if err != nil {
		return err
	}
	events, err := d.events(ctx)
	if err != nil {
		return err
	}
	d.printPhase(events, "new junctions reported by", rollout.EventConfirmed, false)
	d.printPhase(events, "switch reported by ingress", rollout.EventConfirmed, true)
	d.printPhase(events, "after the hold, old junctions withdrawn from", rollout.EventWithdrawn, false)
	forth, back := result.Between("C", "D"), result.Between("D", "C")
	d.check(status.Version == 1 && sentInOrder(status, events) && forth > 0 && back > 0,
		"version %d took over: %d packets crossed C>D, and %d D>C", status.Version, forth, back)
	d.check(result.Lost == 0 && result.Duplicates == 0, "%d sent at %d a second, %d lost, %d duplicated", result.Sent, demoRate, result.Lost, result.Duplicates)
	return nil
}

func (d *demo) cut(ctx context.Context) error {
	var took time.Duration
	during, err := d.underTraffic(ctx, func() error {
		began := time.Now()
		if err := d.lab.SetLink(demoLink, lab.LinkDown); err != nil {
			return err
		}
		_, err := d.lab.Await(ctx, demoName, func(s rollout.Status) bool { return lab.AtRest(s) && !lab.Uses(s, mpte.Element{Link: demoLink}) })
		took = time.Since(began)
		return err
	})
	if err != nil {
		return err
	}
	d.idleRoutes -= 2 // each end has withdrawn the link
	fmt.Fprintf(d.out, "   %9s  BGP-LS has told the controller, and the DAG is confirmed without it\n", milliseconds(took))
	onTheWire := func(drop lab.Drop) bool { return drop.Link == demoLink }
	d.check(len(slices.DeleteFunc(slices.Clone(during.Drops), onTheWire)) == 0,
		"%d sent, %d lost: C moves its flows as soon as it loses carrier", during.Sent, during.Lost)
	after, err := d.burst(ctx)
	if err != nil {
		return err
	}
	d.checkSplit(after, "then ")
	return nil
}

func (d *demo) delete(ctx context.Context) error {
	if _, err := d.events(ctx); err != nil {
		return err
	}
	if err := d.lab.Remove(ctx, demoName); err != nil {
		return err
	}
	events, err := d.events(ctx)
	if err != nil {
		return err
	}
	d.printPhase(events, "withdrawn from ingress", rollout.EventWithdrawn, true)
	d.printPhase(events, "after the hold, from junctions", rollout.EventWithdrawn, false)
	_, reflected, err := d.lab.Reflected(ctx)
	routes, policies := d.lab.Held()
	d.check(reflected == d.idleRoutes && routes == 0 && policies == 0,
		"left of it: %d routes at the reflector, %d at agents, %d forwarding entries", reflected-d.idleRoutes, routes, policies)
	return err
}
