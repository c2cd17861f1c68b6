package main

import (
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/mpte-sr/gobgp-mpte/internal/convert"
	"github.com/mpte-sr/gobgp-mpte/internal/files"
	"github.com/mpte-sr/gobgp-mpte/mpte/plan"
	"github.com/mpte-sr/gobgp-mpte/mpte/rollout"
	pb "github.com/mpte-sr/gobgp-mpte/proto/mpte/v1"
)

func init() { register(groupTunnels, newApplyCommand, newDeleteCommand) }

type applyOptions struct {
	waitOptions
	file                 onceFlag
	format               *string
	dryRun, prune, force bool
	expected             preconditionFlag
}

func newApplyCommand() *cobra.Command {
	var o applyOptions
	cmd := &cobra.Command{
		Use:   "apply -f FILE|-",
		Short: "Create or change tunnels",
		Long: `Send a tunnels file to the controller, which takes all of it or none.
Applying a failed tunnel again retries it.

With --prune the file is the whole truth: every other tunnel is deleted. With
--if-revision nothing changes if someone else's change came first.`,
		Example: `  mpte apply -f tunnels.yaml --dry-run
  mpte apply -f tunnels.yaml --wait
  mpte apply -f tunnels.yaml --prune --dry-run
  mpte apply -f tunnels.yaml --prune --if-revision 12
  generate-tunnels | mpte apply -f - -o json`,
		Args: operands(),
		RunE: withAPI(o.run),
	}
	cmd.Flags().VarP(&o.file, "file", "f", "the tunnels `FILE`, or - for standard input")
	cmd.Flags().BoolVar(&o.dryRun, "dry-run", false, "print the plan and what would change, and change nothing")
	cmd.Flags().BoolVar(&o.prune, "prune", false, "delete every tunnel that is not in the file")
	cmd.Flags().BoolVar(&o.force, "force", false, "with --prune, let a file with no tunnels delete them all")
	o.expected.add(cmd)
	o.addFlags(cmd, "return once every ingress has confirmed")
	o.format = outputFlag(cmd, "table", "json", "yaml")
	_ = cmd.MarkFlagRequired("file") // the flag exists
	return cmd
}

func (o *applyOptions) run(cmd *cobra.Command, api apiClient, _ []string) error {
	tunnels, err := o.read(cmd)
	if err != nil {
		return err
	}
	resp, err := api.Apply(cmd.Context(), &pb.ApplyRequest{
		Tunnels: convert.Tunnels(tunnels.List), DryRun: o.dryRun, Prune: o.prune, Force: o.force, Precondition: o.expected.message,
	})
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
	if err = o.print(cmd.OutOrStdout(), resp, statuses); outcome != nil {
		return outcome
	}
	return err
}

func (o *applyOptions) read(cmd *cobra.Command) (*files.Tunnels, error) {
	if o.force && !o.prune {
		return nil, badInput(errors.New("--force has a meaning only with --prune"))
	}
	tunnels, err := readTunnels(cmd, string(o.file))
	switch empty := tunnels != nil && len(tunnels.List) == 0; {
	case empty && o.force:
		return tunnels, nil
	case empty && o.prune:
		return nil, fmt.Errorf("%w, so nothing was deleted: add --force to delete every tunnel", err)
	}
	return tunnels, err
}

// appliedView is what apply prints as data.
type appliedView struct {
	tunnelsView
	Revision  uint64            `json:"revision"`
	Pruned    []string          `json:"pruned,omitempty"`
	Preempted map[string]string `json:"preempted,omitempty"`
}

func (o *applyOptions) print(w io.Writer, resp *pb.ApplyResponse, statuses []rollout.Status) (err error) {
	switch {
	case *o.format != "table":
		return printData(w, *o.format, appliedView{viewTunnels(statuses, resp.GetMaxUtilization()), resp.GetRevision(), resp.GetPruned(), resp.GetPreempted()})
	case len(statuses) == 0:
	case o.dryRun:
		err = printPlans(w, statuses, resp.GetMaxUtilization(), true)
	default:
		err = printTunnels(w, *o.format, statuses, resp.GetMaxUtilization())
	}
	deletion, yields := "%s is pruned", "%s gives up bandwidth to %s"
	if o.dryRun {
		deletion, yields = "%s would be deleted", "%s would give up bandwidth to %s"
	}
	for _, name := range resp.GetPruned() {
		printLine(w, deletion, name)
	}
	for _, name := range slices.Sorted(maps.Keys(resp.GetPreempted())) {
		printLine(w, yields, name, resp.GetPreempted()[name])
	}
	if o.dryRun {
		printLine(w, "To apply this only if no tunnel changes meanwhile, add --if-revision %d.", resp.GetRevision())
	}
	return err
}

// preconditionFlag is --if-revision.
type preconditionFlag struct{ message *pb.Precondition }

func (f *preconditionFlag) add(cmd *cobra.Command) {
	cmd.Flags().Var(f, "if-revision", "fail unless the tunnels are still at this revision; NAME=N checks one tunnel, and may be repeated")
}

func (f *preconditionFlag) String() string { return "" }
func (f *preconditionFlag) Type() string   { return "[NAME=]N" }

func (f *preconditionFlag) Set(value string) error {
	equals := strings.LastIndexByte(value, '=')
	revision, err := strconv.ParseUint(value[equals+1:], 10, 64)
	if err != nil || equals == 0 {
		return errors.New("give a number from `apply --dry-run`, or NAME=N with one from `describe NAME`")
	}
	if f.message == nil {
		f.message = &pb.Precondition{Tunnels: map[string]uint64{}}
	}
	if equals < 0 {
		f.message.Revision = &revision
	} else {
		f.message.Tunnels[value[:equals]] = revision
	}
	return nil
}
