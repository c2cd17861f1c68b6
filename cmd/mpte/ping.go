package main

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/mpte-sr/gobgp-mpte/internal/idle"
	"github.com/mpte-sr/gobgp-mpte/mpte/rollout"
	pb "github.com/mpte-sr/gobgp-mpte/proto/mpte/v1"
	"github.com/mpte-sr/gobgp-mpte/proto/mpte/v1/mptev1connect"
)

func init() { register(groupTunnels, newPingCommand, newTraceCommand) }

type pingOptions struct {
	format                   *string
	trace                    bool
	count, rounds            uint32
	interval, timeout, every time.Duration
}

func newPingCommand() *cobra.Command {
	return (&pingOptions{}).command(&cobra.Command{
		Use:   "ping NAME",
		Short: "Probe every list of a tunnel, and show the loss and delay of each",
		Long: `Have each ingress and junction of a tunnel probe each of its segment lists,
as far as the next junction or egress, with LSP ping or, for SRv6, ICMPv6.

The exit status is 1 unless every probe of every list was answered. A node
whose agent the controller cannot call is shown as unprobed.`,
		Example: `  mpte ping a-to-h
  mpte ping a-to-h --count 50 -o json
  mpte ping a-to-h --every 10s`,
	})
}

func newTraceCommand() *cobra.Command {
	return (&pingOptions{trace: true}).command(&cobra.Command{
		Use:   "trace NAME",
		Short: "Ping a tunnel, and show the nodes on the way of each list",
		Long: `Probe every list of a tunnel as ping does, and then follow one flow of each
from node to node. Where a flow failed, that is the one followed.`,
		Example: `  mpte trace a-to-h
  mpte trace a-to-h --timeout 200ms -o json`,
	})
}

func (o *pingOptions) command(cmd *cobra.Command) *cobra.Command {
	cmd.Args, cmd.ValidArgsFunction, cmd.RunE = operands("NAME"), completeNames("tunnels"), o.run
	o.format = outputFlag(cmd, "table", "json", "yaml")
	flags := cmd.Flags()
	flags.Uint32VarP(&o.count, "count", "c", 5, "samples of each list, up to 100")
	flags.DurationVar(&o.interval, "interval", 20*time.Millisecond, "the time between samples")
	flags.DurationVar(&o.timeout, "timeout", time.Second, "how long to wait for each answer")
	flags.DurationVar(&o.every, "every", 0, "repeat at this period until interrupted")
	flags.Uint32Var(&o.rounds, "rounds", 0, "with --every, stop after this many")
	return cmd
}

func (o *pingOptions) run(cmd *cobra.Command, args []string) error {
	switch {
	case o.count == 0 || o.interval <= 0 || o.timeout <= 0 || o.every < 0:
		return badInput(errors.New("--count, --interval, --timeout and --every must be above 0"))
	case o.rounds > 0 && o.every == 0:
		return badInput(errors.New("--rounds needs --every"))
	}
	client, url, err := apiHTTP(cmd)
	if err != nil {
		return err
	}
	defer client.CloseIdleConnections()
	api, ctx := mptev1connect.NewPingServiceClient(client, url), cmd.Context()
	req := &pb.PingRequest{Name: args[0], Sampling: &pb.Sampling{
		Count: o.count, Interval: durationpb.New(o.interval), Timeout: durationpb.New(o.timeout), Trace: o.trace,
	}}
	var verdict error // of the latest round that was not healthy
	for round := uint32(1); ; round++ {
		start := time.Now()
		resp, err := api.Ping(ctx, req)
		switch {
		case err == nil:
			if err := o.print(cmd.OutOrStdout(), resp, start); err != nil {
				return err
			}
			if err := pingVerdict(resp); err != nil {
				verdict = err
			} else if round == 1 {
				noteDegraded(cmd, mptev1connect.NewControllerServiceClient(client, url), args[0])
			}
		case round == 1:
			return apiError(cmd, err)
		case ctx.Err() == nil:
			verdict = apiError(cmd, err)
			printLine(cmd.ErrOrStderr(), "%s %v", start.Format(time.TimeOnly), verdict)
		}
		if o.every == 0 || round == o.rounds {
			return verdict
		}
		if !idle.Sleep(ctx, time.Until(start.Add(o.every))) {
			return verdict
		}
	}
}

// noteDegraded says why a tunnel whose lists all answer is not whole: the controller may have routed round the fault.
func noteDegraded(cmd *cobra.Command, api mptev1connect.ControllerServiceClient, name string) {
	resp, _ := api.GetTunnel(cmd.Context(), &pb.GetTunnelRequest{Name: name}) // the ping stands without it
	if status := resp.GetTunnel(); status.GetState() == string(rollout.StateDegraded) {
		for _, wait := range status.GetWaiting() {
			printLine(cmd.ErrOrStderr(), "The tunnel is degraded, and waits for %s.", wait)
		}
	}
}

// pingVerdict returns nil only if every list was probed and lost nothing.
func pingVerdict(resp *pb.PingResponse) error {
	var parts []string
	for _, state := range []string{"broken", "lossy", "unprobed"} {
		others := slices.DeleteFunc(slices.Clone(resp.GetLists()), func(l *pb.ListHealth) bool { return l.GetState() != state })
		if len(others) > 0 {
			parts = append(parts, fmt.Sprintf("%d %s", len(others), state))
		}
	}
	if parts == nil {
		return nil
	}
	return fmt.Errorf("tunnel %q has %s: %s", resp.GetName(), counted(len(resp.GetLists()), "list"), strings.Join(parts, ", "))
}

func (o *pingOptions) print(w io.Writer, resp *pb.PingResponse, at time.Time) error {
	if *o.format != "table" {
		if *o.format == "yaml" && o.every > 0 {
			fmt.Fprintln(w, "---")
		}
		return printData(w, *o.format, messageView{resp})
	}
	if o.every > 0 {
		fmt.Fprintln(w, at.Format(time.DateTime))
		defer fmt.Fprintln(w)
	}
	t := newTable(w, "NODE", "ROLE", "LIST", "TO", "STATE", "SENT", "LOSS", "RTT MIN/MEAN/MAX")
	if o.trace {
		t = newTable(w, "NODE", "ROLE", "LIST", "TO", "STATE", "LOSS", "WAY")
	}
	var details []string
	for _, l := range resp.GetLists() {
		role, sids, loss, times := l.GetRole(), "["+strings.Join(l.GetSids(), " ")+"]", "-", "-"
		if l.GetBackup() {
			role += " backup"
		}
		if l.GetTunnel() != resp.GetName() {
			role += " of " + l.GetTunnel()
		}
		if l.GetState() != "unprobed" {
			loss = formatShare(l.GetLoss())
		}
		if rtt := l.GetRoundTrip(); rtt != nil {
			times = fmt.Sprintf("%.2f/%.2f/%.2f ms", rtt.GetMinMs(), rtt.GetMeanMs(), rtt.GetMaxMs())
		}
		if o.trace {
			t.row(l.GetNode(), role, sids, l.GetTo(), state(l.GetState()), loss, orDash(traceText(l.GetHops())))
		} else {
			t.row(l.GetNode(), role, sids, l.GetTo(), state(l.GetState()), l.GetSent(), loss, times)
		}
		switch l.GetState() {
		case "ok":
		case "unprobed":
			details = append(details, fmt.Sprintf("%s cannot be probed: %s", l.GetNode(), l.GetDetail()))
		default:
			details = append(details, fmt.Sprintf("%s %s, over %s, is %s: %s", l.GetNode(), sids, strings.Join(l.GetLinks(), " "), l.GetState(), l.GetDetail()))
		}
	}
	if len(resp.GetSuspects()) > 0 {
		details = append(details, "Suspect links: "+strings.Join(resp.GetSuspects(), ", "))
	}
	err := t.flush()
	if details != nil {
		fmt.Fprintln(w)
	}
	for _, line := range slices.Compact(details) {
		printLine(w, "%s", line)
	}
	return err
}

func traceText(hops []*pb.TraceHop) string {
	words := make([]string, len(hops))
	for i, hop := range hops {
		switch {
		case hop.GetAddress() == "":
			words[i] = "*"
		case hop.GetNode() == "":
			words[i] = fmt.Sprintf("%s %.2f ms", hop.GetAddress(), hop.GetRoundTripMs())
		default:
			words[i] = fmt.Sprintf("%s %.2f ms", hop.GetNode(), hop.GetRoundTripMs())
		}
	}
	return strings.Join(words, " > ")
}
