package main

import (
	"context"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/mpte-sr/gobgp-mpte/internal/convert"
	"github.com/mpte-sr/gobgp-mpte/internal/files"
	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/mpte/plan"
	"github.com/mpte-sr/gobgp-mpte/mpte/rollout"
	pb "github.com/mpte-sr/gobgp-mpte/proto/mpte/v1"
)

func init() { register(groupTunnels, newGetCommand) }

const (
	tunnelsPerPage = 1000
	// redrawInterval keeps --watch from loading a busy controller.
	redrawInterval = 100 * time.Millisecond
)

// query is one run of a get command.
type query struct {
	api          apiClient
	out, remarks io.Writer
	format, name string
}

func newGetCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "get",
		Short:   "Show tunnels, junctions, the topology, peers or events",
		Example: "  mpte get tunnels --watch\n  mpte get topology -o network > network.yaml",
	}
	cmd.AddCommand(
		newLister(&cobra.Command{
			Use: "tunnels [NAME]", Aliases: []string{"tunnel"}, Short: "Show tunnels and their state",
			Example:           "  mpte get tunnels\n  mpte get tunnels a-to-h -o svg > dag.svg\n  mpte get tunnels -o tunnels > tunnels.yaml",
			ValidArgsFunction: completeNames("tunnels"),
		}, getTunnels, func(m *pb.WatchResponse) bool { return len(m.GetTunnels()) > 0 }, "tunnels", "dot", "svg"),
		newLister(&cobra.Command{
			Use: "junctions [TUNNEL|NODE]", Aliases: []string{"junction"}, Short: "Show junctions and their lists",
			Example: "  mpte get junctions\n  mpte get junctions C -o json", ValidArgsFunction: completeNames("tunnels", "nodes"),
		}, getJunctions, func(m *pb.WatchResponse) bool { return len(m.GetTunnels()) > 0 }),
		newLister(&cobra.Command{
			Use: "topology [NODE|LINK]", Short: "Show the nodes and links that the controller has learnt",
			Example: "  mpte get topology\n  mpte get topology -o network > network.yaml", ValidArgsFunction: completeNames("nodes", "links"),
		}, getTopology, func(m *pb.WatchResponse) bool { return m.GetTopology() || len(m.GetTunnels()) > 0 }, "network"),
		newLister(&cobra.Command{
			Use: "peers [ADDRESS]", Aliases: []string{"peer", "neighbors", "neighbours"}, Short: "Show BGP neighbours, and which controller leads",
			Example: "  mpte get peers --watch", ValidArgsFunction: cobra.NoFileCompletions,
		}, getPeers, (*pb.WatchResponse).GetPeers),
		newEventsCommand(),
	)
	return cmd
}

// newLister completes cmd. With --watch it runs show again after each change that concerns it.
func newLister(cmd *cobra.Command, show func(context.Context, query) error, concerns func(*pb.WatchResponse) bool, formats ...string) *cobra.Command {
	format := outputFlag(cmd, append([]string{"table", "json", "yaml"}, formats...)...)
	watch := cmd.Flags().BoolP("watch", "w", false, "print it again whenever it changes, until interrupted")
	cmd.Args = operands("[NAME]")
	cmd.RunE = withAPI(func(cmd *cobra.Command, api apiClient, args []string) error {
		q := query{api: api, out: cmd.OutOrStdout(), remarks: cmd.ErrOrStderr(), format: *format, name: strings.Join(args, "")}
		if !*watch {
			return show(cmd.Context(), q)
		}
		return q.watch(cmd.Context(), show, concerns)
	})
	return cmd
}

func (q query) notePaused(why string) {
	if why != "" {
		printLine(q.remarks, "The controller is changing nothing: %s", why)
	}
}

func getTunnels(ctx context.Context, q query) error {
	messages, utilization, err := fetchTunnels(ctx, q)
	if err != nil {
		return err
	}
	statuses, err := convert.ToStatuses(messages)
	if err != nil {
		return err
	}
	switch q.format {
	case "dot", "svg":
		return printDrawing(ctx, q.out, q.format, statuses)
	case "tunnels":
		var intents []mpte.Tunnel
		for _, s := range statuses {
			if s.State != rollout.StateDeleting {
				intents = append(intents, s.Tunnel)
			}
		}
		_, err := q.out.Write(files.FormatTunnels(intents))
		return err
	}
	return printTunnels(q.out, q.format, statuses, utilization)
}

func fetchTunnels(ctx context.Context, q query) (tunnels []*pb.TunnelStatus, utilization float64, err error) {
	if q.name != "" {
		resp, err := q.api.GetTunnel(ctx, &pb.GetTunnelRequest{Name: q.name})
		return []*pb.TunnelStatus{resp.GetTunnel()}, resp.GetMaxUtilization(), err
	}
	for req := (&pb.ListTunnelsRequest{PageSize: tunnelsPerPage}); ; {
		page, err := q.api.ListTunnels(ctx, req)
		if err != nil {
			return nil, 0, err
		}
		tunnels = append(tunnels, page.GetTunnels()...)
		if req.PageToken = page.GetNextPageToken(); req.PageToken == "" {
			q.notePaused(page.GetPaused())
			return tunnels, page.GetMaxUtilization(), nil
		}
	}
}

func printTunnels(w io.Writer, format string, statuses []rollout.Status, utilization float64) error {
	if format != "table" {
		return printData(w, format, viewTunnels(statuses, utilization))
	}
	t := newTable(w, "TUNNEL", "STATE", "COLOUR", "FROM", "TO", "VERSION", "PATHS", "JUNCTIONS", "BANDWIDTH", "NOTE")
	for _, s := range statuses {
		p := s.Plan
		if p == nil {
			p = &mpte.Plan{}
		}
		t.row(s.Tunnel.Name, state(s.State), s.Tunnel.Color, nameList(s.Tunnel.Ingresses), nameList(s.Tunnel.Egresses),
			s.Version, saturated(p.Paths), plan.Signalled(p).Junctions, orDash(p.Bandwidth), tunnelNote(&s))
	}
	return t.flush()
}

// tunnelNote says what a tunnel waits for, or else what is wrong with it.
func tunnelNote(s *rollout.Status) string {
	note := failureText(s.Failure)
	if note == "" && len(s.Waiting) > 0 {
		note = "waiting for " + s.Waiting[0]
	}
	if i := slices.IndexFunc(s.Policies, func(p rollout.PolicyStatus) bool { return p.Repairing }); i >= 0 {
		note = joinNotes([]string{fmt.Sprintf("%s is on its backup", s.Policies[i].Headend.Name), note})
	}
	if note != "" || s.State != rollout.StateDegraded && s.State != rollout.StateDown {
		return note
	}
	if i := slices.IndexFunc(s.Policies, func(p rollout.PolicyStatus) bool { return p.Reason != "" }); i >= 0 {
		return fmt.Sprintf("%s: %s", s.Policies[i].Headend.Name, s.Policies[i].Reason)
	}
	if s.Plan != nil && len(s.Plan.Notes) > 0 {
		return s.Plan.Notes[0]
	}
	return ""
}

func getJunctions(ctx context.Context, q query) error {
	resp, err := q.api.ListJunctions(ctx, &pb.ListJunctionsRequest{Name: q.name})
	if err != nil {
		return err
	}
	type junctionView struct {
		Tunnels []string `json:"tunnels"`
		policyView
	}
	views := []junctionView{}
	t := newTable(q.out, "NODE", "TUNNELS", "VERSION", "STATE", "COLOUR", "BSID", "TRAFFIC", "WEIGHT", "SEGMENTS", "MEANING")
	for _, j := range resp.GetJunctions() {
		p, err := convert.ToPolicyStatus(j.GetPolicy())
		if err != nil {
			return err
		}
		bandwidth := mpte.Bandwidth(j.GetBandwidth())
		views = append(views, junctionView{j.GetTunnels(), viewPolicy(p, bandwidth)})
		listRows(t, []any{p.Headend.Name, nameList(j.GetTunnels()), p.Version, policyState(p), p.Key.Color, sidText(p.BSID), trafficText(p.Share, bandwidth)}, p)
	}
	if q.format != "table" {
		return printData(q.out, q.format, map[string][]junctionView{"junctions": views})
	}
	return t.flush()
}
