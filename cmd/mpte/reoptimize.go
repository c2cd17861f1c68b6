package main

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/spf13/cobra"
	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/mpte-sr/gobgp-mpte/mpte/plan"
	pb "github.com/mpte-sr/gobgp-mpte/proto/mpte/v1"
)

func init() { register(groupTunnels, newReoptimizeCommand) }

func newReoptimizeCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "reoptimize NAME...|--all",
		Aliases: []string{"reoptimise"},
		Short:   "Recompute tunnels on the present topology",
		Long: `Recompute the named tunnels, or with --all place every tunnel together to make
the busiest link as empty as can be. Only those whose move is worth it move, in an
order that overloads no link where there is one. The command returns once the moves
have begun: follow them with 'mpte get tunnels --watch'. Interrupting it before
then changes nothing.`,
		Example:           "  mpte reoptimize a-to-h\n  mpte reoptimize --all --time-limit 30s",
		ValidArgsFunction: completeNames("tunnels"),
	}
	all := cmd.Flags().Bool("all", false, "place every tunnel together")
	limit := cmd.Flags().Duration("time-limit", 0, "with --all, end the search after this long and take the best plan so far")
	cmd.Args = func(_ *cobra.Command, names []string) error {
		switch {
		case *all == (len(names) > 0):
			return errors.New("give either the names of tunnels or --all")
		case *limit < 0 || *limit > 0 && !*all:
			return errors.New("--time-limit needs --all, and cannot be negative")
		}
		return nil
	}
	cmd.RunE = withAPI(func(cmd *cobra.Command, api apiClient, names []string) error {
		stop := showOptimization(cmd, api)
		resp, err := api.Reoptimize(cmd.Context(), &pb.ReoptimizeRequest{Names: names, All: *all, TimeLimit: durationpb.New(*limit)})
		if stop(); err != nil {
			return err
		}
		w := cmd.OutOrStdout()
		if printLine(w, "recomputing %s", counted(int(resp.GetTunnels()), "tunnel")); !*all {
			return nil
		}
		printLine(w, "moving %s", counted(int(resp.GetMoved()), "tunnel"))
		if n := int(resp.GetUnordered()); n > 0 {
			printLine(w, "no order was found for %s, which may overload a link on the way: 'mpte describe' names it", counted(n, "move"))
		}
		return printSummary(w, plan.Summary{
			ECMP: resp.GetEcmpUtilization(), Before: resp.GetPreviousUtilization(), Peak: resp.GetMaxUtilization(),
			Bound: resp.GetLowerBound(), Refused: int(resp.GetRefused()), Interrupted: resp.GetInterrupted(),
		})
	})
	return cmd
}

// showOptimization shows the controller's progress until stop is called.
func showOptimization(cmd *cobra.Command, api apiClient) (stop func()) {
	ctx, cancel := context.WithCancel(cmd.Context())
	var poller sync.WaitGroup
	poller.Go(func() {
		meter, tick := newProgressMeter(context.WithoutCancel(ctx), cmd.ErrOrStderr()), time.NewTicker(250*time.Millisecond)
		defer meter.clear()
		defer tick.Stop()
		for {
			select {
			case <-ctx.Done():
				return
			case <-tick.C:
			}
			// A failure here will be that of the call itself too.
			if p, err := api.GetOptimization(ctx, &pb.GetOptimizationRequest{}); err == nil && p.GetStage() != "" {
				meter.show(plan.Progress{
					Stage: plan.Stage(p.GetStage()), Done: int(p.GetDone()), Total: int(p.GetTotal()), Peak: p.GetMaxUtilization(), Bound: p.GetLowerBound(),
				})
			}
		}
	})
	return func() { cancel(); poller.Wait() }
}
