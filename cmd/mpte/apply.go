package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/mpte-sr/gobgp-mpte/internal/convert"
	"github.com/mpte-sr/gobgp-mpte/mpte/plan"
	pb "github.com/mpte-sr/gobgp-mpte/proto/mpte/v1"
)

func init() { register(groupTunnels, newApplyCommand, newDeleteCommand) }

type applyOptions struct {
	waitOptions
	file   string
	format *string
	dryRun bool
}

func newApplyCommand() *cobra.Command {
	var o applyOptions
	cmd := &cobra.Command{
		Use:   "apply -f FILE|-",
		Short: "Create or change tunnels",
		Long: `Send a tunnels file to the controller, which takes all of it or none.
Applying a failed tunnel again retries it.`,
		Example: `  mpte apply -f tunnels.yaml --dry-run
  mpte apply -f tunnels.yaml --wait
  generate-tunnels | mpte apply -f - -o json`,
		Args: operands(),
		RunE: withAPI(o.run),
	}
	cmd.Flags().StringVarP(&o.file, "file", "f", "", "the tunnels `FILE`, or - for standard input")
	cmd.Flags().BoolVar(&o.dryRun, "dry-run", false, "print the plan and what would change, and change nothing")
	o.addFlags(cmd, "return once every ingress has confirmed")
	o.format = outputFlag(cmd, "table", "json", "yaml")
	_ = cmd.MarkFlagRequired("file") // the flag exists
	return cmd
}

func (o *applyOptions) run(cmd *cobra.Command, api apiClient, _ []string) error {
	tunnels, err := readTunnels(cmd, o.file)
	if err != nil {
		return err
	}
	resp, err := api.Apply(cmd.Context(), &pb.ApplyRequest{Tunnels: convert.Tunnels(tunnels.List), DryRun: o.dryRun})
	if problems := convert.Problems(err); len(problems) > 0 {
		return locateProblems(tunnels, problems)
	} else if err != nil {
		return err
	}
	var outcome error
	if o.wait && !o.dryRun {
		var finished map[string]*pb.TunnelStatus
		finished, outcome = o.await(cmd, api, resp.GetWait())
		for i, t := range resp.GetTunnels() {
			if latest := finished[t.GetName()]; latest != nil {
				resp.Tunnels[i] = latest
			}
		}
	}
	statuses, err := convert.ToStatuses(resp.GetTunnels())
	if err != nil {
		return err
	}
	if o.dryRun {
		var problems []*plan.Error
		for _, p := range resp.GetProblems() {
			problems = append(problems, convert.ToProblem(p))
		}
		outcome = locateProblems(tunnels, withFailures(problems, statuses))
	}
	if o.dryRun && *o.format == "table" {
		err = printPlans(cmd.OutOrStdout(), statuses, resp.GetMaxUtilization(), true)
	} else {
		err = printTunnels(cmd.OutOrStdout(), *o.format, statuses, resp.GetMaxUtilization())
	}
	if outcome != nil {
		return outcome
	}
	return err
}

func newDeleteCommand() *cobra.Command {
	var o waitOptions
	cmd := &cobra.Command{
		Use:               "delete NAME...",
		Short:             "Remove tunnels, from the ingress down",
		Example:           "  mpte delete a-to-h --wait",
		Args:              operands("NAME..."),
		ValidArgsFunction: completeNames("tunnels"),
		RunE: withAPI(func(cmd *cobra.Command, api apiClient, names []string) error {
			resp, err := api.Delete(cmd.Context(), &pb.DeleteRequest{Names: names})
			if err != nil {
				return err
			}
			outcome := "is being deleted"
			if o.wait {
				if _, err := o.await(cmd, api, resp.GetWait()); err != nil {
					return err
				}
				outcome = "is deleted"
			}
			for _, name := range names {
				printLine(cmd.OutOrStdout(), "%s %s", name, outcome)
			}
			return nil
		}),
	}
	o.addFlags(cmd, "return once every policy is withdrawn")
	return cmd
}

type waitOptions struct {
	wait    bool
	timeout time.Duration
}

func (o *waitOptions) addFlags(cmd *cobra.Command, until string) {
	cmd.Flags().BoolVar(&o.wait, "wait", false, until)
	cmd.Flags().DurationVar(&o.timeout, "timeout", 0, "with --wait, stop waiting after this long; the rollout goes on")
}

// await shows progress on standard error, and returns the last status of each tunnel that finished.
func (o *waitOptions) await(cmd *cobra.Command, api apiClient, req *pb.WaitRequest) (map[string]*pb.TunnelStatus, error) {
	ctx, cancel := context.WithCancel(cmd.Context())
	defer cancel()
	if o.timeout > 0 {
		defer time.AfterFunc(o.timeout, cancel).Stop()
	}
	stream, err := api.Wait(ctx, req)
	if err != nil {
		return nil, err
	}
	defer stream.Close()
	finished, progress := map[string]*pb.TunnelStatus{}, progress{w: cmd.ErrOrStderr(), brief: len(req.GetRevisions()) > mostDetailed}
	for stream.Receive() {
		progress.show(stream.Msg())
		for _, t := range stream.Msg().GetFinished() {
			finished[t.GetName()] = t
		}
	}
	if errors.Is(stream.Err(), context.Canceled) && cmd.Context().Err() == nil {
		return finished, fmt.Errorf("not finished after %s: %s", o.timeout, strings.Join(progress.waiting, "; "))
	}
	return finished, stream.Err()
}

// progress prints each event of a few tunnels, or a count of many.
type progress struct {
	w       io.Writer
	brief   bool
	waiting []string
	shown   time.Time
}

func (p *progress) show(m *pb.WaitResponse) {
	changed := !slices.Equal(p.waiting, m.GetWaiting())
	p.waiting = m.GetWaiting()
	if p.brief {
		if m.GetPending() > 0 && time.Since(p.shown) >= time.Second {
			printLine(p.w, "%s to go", counted(int(m.GetPending()), "tunnel"))
			p.shown = time.Now()
		}
		return
	}
	for _, e := range m.GetEvents() {
		printEvent(p.w, e)
	}
	if changed && len(p.waiting) > 0 {
		printLine(p.w, eventLayout, time.Now().Format(clockLayout), "waiting", strings.Join(p.waiting, "; "))
	}
}
