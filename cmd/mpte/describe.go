package main

import (
	"cmp"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/mpte-sr/gobgp-mpte/internal/convert"
	"github.com/mpte-sr/gobgp-mpte/internal/files"
	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/mpte/plan"
	"github.com/mpte-sr/gobgp-mpte/mpte/rollout"
	pb "github.com/mpte-sr/gobgp-mpte/proto/mpte/v1"
)

func init() { register(groupTunnels, newDescribeCommand) }

func newDescribeCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:               "describe NAME",
		Short:             "Explain a tunnel: why this DAG, what is installed where, what it waits for",
		Example:           "  mpte describe a-to-h",
		Args:              operands("NAME"),
		ValidArgsFunction: completeNames("tunnels"),
	}
	format := outputFlag(cmd, "table", "json", "yaml")
	cmd.RunE = withAPI(func(cmd *cobra.Command, api apiClient, args []string) error {
		resp, err := api.Describe(cmd.Context(), &pb.DescribeRequest{Name: args[0]})
		if err != nil {
			return err
		}
		s, err := convert.ToStatus(resp.GetTunnel())
		if err != nil {
			return err
		}
		why := convert.ToExplanation(resp.GetExplanation())
		if *format == "table" {
			return printDescription(cmd.OutOrStdout(), &s, why, resp.GetEvents())
		}
		v := viewTunnel(&s)
		v.Explanation = viewExplanation(why)
		return printData(cmd.OutOrStdout(), *format, struct {
			tunnelView
			Events []messageView `json:"events"`
		}{v, messageViews(resp.GetEvents())})
	})
	return cmd
}

// reservationText names the links on which a tunnel's group reserves most.
func reservationText(s *rollout.Status) string {
	hops := slices.SortedStableFunc(slices.Values(s.Plan.Hops), func(a, b mpte.Hop) int { return cmp.Compare(rounded(b.Share), rounded(a.Share)) })
	var links []string
	for _, h := range hops[:min(len(hops), 3)] {
		links = append(links, fmt.Sprintf("%s on %s", s.Plan.Bandwidth*mpte.Bandwidth(h.Share), h.Link))
	}
	if more := len(hops) - len(links); more > 0 {
		links = append(links, "no more on "+counted(more, "other link"))
	}
	return fmt.Sprintf("%s at setup priority %s, hold priority %s: %s", s.Plan.Bandwidth, s.Tunnel.SetupPriority, s.Tunnel.Holding(), strings.Join(links, ", "))
}

func printDescription(w io.Writer, s *rollout.Status, why *plan.Explanation, events []*pb.Event) error {
	_, intent, _ := strings.Cut(string(files.FormatTunnels([]mpte.Tunnel{s.Tunnel})), "- ")
	t := newTable(w)
	t.row("Tunnel:", fmt.Sprintf("%s (ID %d, version %d, revision %d)", s.Tunnel.Name, s.ID, s.Version, s.Revision))
	t.row("State:", state(s.State))
	t.row("Intent:", strings.TrimSpace(intent))
	if s.Failure != nil {
		t.row("Failure:", failureText(s.Failure))
	}
	for _, waiting := range s.Waiting {
		t.row("Waiting:", waiting)
	}
	if s.Plan != nil {
		ours, flat := plan.Signalled(s.Plan), plan.IngressOnly(s.Plan)
		t.row("Paths:", saturated(s.Plan.Paths))
		t.row("Encoding:", fmt.Sprintf("junctions %d, lists %d, stack %d (ingress only: lists %s, stack %d)",
			ours.Junctions, ours.Lists, ours.Depth, saturated(flat.Lists), flat.Depth))
	}
	if s.Plan != nil && s.Plan.Bandwidth > 0 {
		t.row("Reserved:", reservationText(s))
	}
	if err := t.flush(); err != nil {
		return err
	}
	if len(s.Policies) > 0 {
		fmt.Fprintln(w, "\nPolicies")
		if err := printPolicies(w, s, true); err != nil {
			return err
		}
	}
	if why != nil {
		if err := printExplanation(w, why, s.Tunnel.Metric); err != nil {
			return err
		}
	}
	if len(events) > 0 {
		fmt.Fprintln(w, "\nRecent events")
	}
	return printEvents(query{out: w, format: "table"}, events)
}
