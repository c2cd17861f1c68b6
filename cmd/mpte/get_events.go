package main

import (
	"context"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	pb "github.com/mpte-sr/gobgp-mpte/proto/mpte/v1"
)

const (
	clockLayout = "15:04:05.000"
	eventLayout = "%s  %-11s  %s"
)

func newEventsCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "events [TUNNEL]", Aliases: []string{"event"}, Short: "Show what has happened, oldest first",
		Example: "  mpte get events a-to-h --watch", Args: operands("[TUNNEL]"), ValidArgsFunction: completeNames("tunnels"),
	}
	format := outputFlag(cmd, "table", "json", "yaml")
	watch := cmd.Flags().BoolP("watch", "w", false, "go on printing events as they happen, until interrupted")
	limit := cmd.Flags().Uint32("limit", 0, "print only the newest `N`")
	cmd.RunE = withAPI(func(cmd *cobra.Command, api apiClient, args []string) error {
		q := query{api: api, out: cmd.OutOrStdout(), format: *format}
		req := &pb.ListEventsRequest{Tunnel: strings.Join(args, ""), Limit: *limit}
		if *watch {
			return followEvents(cmd.Context(), q, req)
		}
		resp, err := api.ListEvents(cmd.Context(), req)
		if err != nil {
			return err
		}
		// Events outlive their tunnel, so a name is wrong only if it has neither.
		if req.Tunnel != "" && len(resp.GetEvents()) == 0 {
			if _, err := api.GetTunnel(cmd.Context(), &pb.GetTunnelRequest{Name: req.Tunnel}); err != nil {
				return err
			}
		}
		return printEvents(q, resp.GetEvents())
	})
	return cmd
}

func followEvents(ctx context.Context, q query, req *pb.ListEventsRequest) error {
	var printed time.Time
	return q.follow(ctx, &pb.WatchRequest{Events: req}, func(change *pb.WatchResponse) error {
		events := change.GetEvents()
		if change.GetAll() {
			// A new stream starts with what is kept, and another controller numbers that afresh.
			events = slices.DeleteFunc(events, func(e *pb.Event) bool { return !e.GetTime().AsTime().After(printed) })
		}
		if len(events) == 0 {
			return nil
		}
		if printed = events[len(events)-1].GetTime().AsTime(); q.format == "yaml" {
			fmt.Fprintln(q.out, "---")
		}
		return printEvents(q, events)
	})
}

func printEvents(q query, events []*pb.Event) error {
	if q.format != "table" {
		return printData(q.out, q.format, map[string][]messageView{"events": messageViews(events)})
	}
	for _, e := range events {
		fmt.Fprint(q.out, e.GetTime().AsTime().Local().Format("Jan 02 "))
		printEvent(q.out, e)
	}
	return nil
}

func printEvent(w io.Writer, e *pb.Event) {
	var subject []string
	if e.GetTunnel() != "" {
		subject = append(subject, fmt.Sprintf("%s v%d", e.GetTunnel(), e.GetVersion()))
	}
	if e.GetNode() != "" && !strings.Contains(e.GetMessage(), " at "+e.GetNode()) {
		subject = append(subject, e.GetNode())
	}
	text := strings.Join(subject, " at ")
	if text != "" && e.GetMessage() != "" {
		text += ": "
	}
	printLine(w, eventLayout, e.GetTime().AsTime().Local().Format(clockLayout), e.GetKind(), text+e.GetMessage())
}
