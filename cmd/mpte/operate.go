package main

import (
	"cmp"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/mpte-sr/gobgp-mpte/internal/convert"
	pb "github.com/mpte-sr/gobgp-mpte/proto/mpte/v1"
)

func init() {
	register(groupTunnels, newDrainCommand, newUndrainCommand)
	register(groupTools, newDoctorCommand)
}

func newDrainCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "drain LINK|NODE",
		Short: "Move traffic off a link or node, with no loss",
		Long: `Move every tunnel that has another way off a link or node. The command returns
once that is stored: follow the move with 'mpte get tunnels --watch'.`,
		Example:           "  mpte drain C-F",
		Args:              operands("LINK|NODE"),
		ValidArgsFunction: completeNames("links", "nodes"),
		RunE: withAPI(func(cmd *cobra.Command, api apiClient, args []string) error {
			resp, err := api.Drain(cmd.Context(), &pb.DrainRequest{Name: args[0]})
			if err == nil {
				printDrained(cmd, "draining", resp.GetElement(), resp.GetDrained())
			}
			return err
		}),
	}
}

func newUndrainCommand() *cobra.Command {
	return &cobra.Command{
		Use:               "undrain LINK|NODE",
		Short:             "Let tunnels use a drained link or node again",
		Example:           "  mpte undrain C-F",
		Args:              operands("LINK|NODE"),
		ValidArgsFunction: completeNames("links", "nodes"),
		RunE: withAPI(func(cmd *cobra.Command, api apiClient, args []string) error {
			resp, err := api.Undrain(cmd.Context(), &pb.UndrainRequest{Name: args[0]})
			if err == nil {
				printDrained(cmd, "undrained", resp.GetElement(), resp.GetDrained())
			}
			return err
		}),
	}
}

func printDrained(cmd *cobra.Command, done string, e *pb.Element, drained []*pb.Element) {
	printLine(cmd.OutOrStdout(), "%s %s (now drained: %s)", done, convert.ToElement(e), cmp.Or(joinAll(convert.ToElements(drained), ", "), "nothing"))
}

func newDoctorCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "doctor",
		Short:   "Check a running deployment and name the remedies",
		Long:    "Check the controller's peers, topology and tunnels. The exit status is 1 if it finds an error.",
		Example: "  mpte doctor",
		Args:    operands(),
	}
	format := outputFlag(cmd, "table", "json", "yaml")
	cmd.RunE = withAPI(func(cmd *cobra.Command, api apiClient, _ []string) error {
		resp, err := api.Doctor(cmd.Context(), &pb.DoctorRequest{})
		if err != nil {
			return err
		}
		t, faults := newTable(cmd.OutOrStdout()), 0
		for _, f := range resp.GetFindings() {
			t.row(state(f.GetSeverity()), f.GetSubject()+": "+f.GetProblem())
			t.row("", "Remedy: "+f.GetRemedy())
			if f.GetSeverity() == "error" {
				faults++
			}
		}
		if *format != "table" {
			err = printData(cmd.OutOrStdout(), *format, messageView{resp})
		} else if err = t.flush(); err == nil {
			printLine(cmd.OutOrStdout(), "Checked %s, %s, %s and %s: %s.", counted(int(resp.GetPeers()), "peer"), counted(int(resp.GetNodes()), "node"),
				counted(int(resp.GetLinks()), "link"), counted(int(resp.GetTunnels()), "tunnel"), counted(len(resp.GetFindings()), "finding"))
		}
		if err == nil && faults > 0 {
			return fmt.Errorf("found %s", counted(faults, "error"))
		}
		return err
	})
	return cmd
}
