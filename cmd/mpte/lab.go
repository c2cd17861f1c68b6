package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"time"

	"github.com/sirupsen/logrus"
	"github.com/spf13/cobra"

	"github.com/mpte-sr/gobgp-mpte/internal/files"
	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/mpte/plan"
	"github.com/mpte-sr/gobgp-mpte/server"
	"github.com/mpte-sr/gobgp-mpte/testbed/lab"
)

// labStartTimeout is far more than the largest lab that fits in memory needs.
const labStartTimeout = 5 * time.Minute

func init() { register(groupLab, newLabCommand, newDemoCommand) }

func newLabCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "lab NETWORK [TUNNELS]",
		Short: "Run a reflector, a controller and an agent for each node, until interrupted",
		Long: `Run a whole network in this process, with real BGP sessions and real packets on
loopback addresses. It needs no root. From another terminal, every command that
works on a controller works on the lab.`,
		Example: `  mpte lab examples/appendix-a.network.yaml examples/appendix-a.tunnels.yaml
  mpte lab traffic as-drawn
  mpte lab link down C-F`,
		Args: operands("NETWORK", "[TUNNELS]"),
	}
	verbose := cmd.Flags().BoolP("verbose", "v", false, "log sessions and rollouts, not only warnings")
	entropy := cmd.Flags().String("entropy", "flow", "what an ingress keeps on one path: each flow, or each packet")
	probes := cmd.Flags().Bool("sbfd", true, "probe every segment list, and take out those that fail")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if *entropy != "flow" && *entropy != "packet" {
			return badInput(fmt.Errorf("--entropy %q: write flow or packet", *entropy))
		}
		return runLab(cmd, args, *verbose, func(c *server.AgentConfig) {
			if c.UDP.Entropy = *entropy; !*probes {
				c.SBFD.Mode = "off"
			}
		})
	}
	cmd.AddCommand(newLabTrafficCommand(), newLabLinkCommand(), newLabNodeCommand())
	return cmd
}

func runLab(cmd *cobra.Command, args []string, verbose bool, tune func(*server.AgentConfig)) error {
	network, err := files.LoadNetwork(args[0])
	if err != nil {
		return badInput(err)
	}
	tunnels := &files.Tunnels{}
	if len(args) > 1 {
		if tunnels, err = files.LoadTunnels(args[1]); err != nil {
			return badInput(err)
		}
	}
	log := logrus.New()
	log.SetOutput(cmd.ErrOrStderr())
	log.SetFormatter(&logrus.TextFormatter{DisableColors: true}) // with colours, it would not quote names
	if !verbose {
		log.SetLevel(logrus.WarnLevel)
	}
	starting, cancel := context.WithTimeout(cmd.Context(), labStartTimeout)
	defer cancel()
	l, err := lab.Start(starting, lab.Options{Network: network, Tunnels: tunnels.List, API: apiAddress(cmd), Log: log, TuneAgent: tune})
	if problem, ok := errors.AsType[*plan.Error](err); ok && problem.Invalid {
		return badInput(tunnels.Locate(problem.Tunnel, problem.Key, problem.Value, problem))
	} else if err != nil {
		return err
	}
	defer l.Close()
	defer log.SetOutput(io.Discard) // the end of each session is no news
	fmt.Fprintf(cmd.ErrOrStderr(), "The lab is ready: %s, %s, %s. API on %s. Interrupt to stop.\n",
		counted(len(network.Nodes()), "node"), counted(len(network.Links())/2, "link"), counted(len(tunnels.List), "tunnel"), l.Controller.APIAddr())
	select {
	case <-cmd.Context().Done():
		return nil
	case err := <-l.Failed():
		return err
	}
}

// withLab makes the RunE of a command that calls a running lab.
func withLab(run func(cmd *cobra.Command, client lab.Client, args []string) error) func(*cobra.Command, []string) error {
	return func(cmd *cobra.Command, args []string) error {
		client, url, err := apiHTTP(cmd)
		if err != nil {
			return err
		}
		defer client.CloseIdleConnections()
		return apiError(cmd, run(cmd, lab.Client{HTTP: client, BaseURL: url}, args))
	}
}

func newLabTrafficCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "traffic NAME",
		Short: "Send packets through a tunnel, and count them on each link",
		Long: `Send packets from every ingress of a tunnel, and show each link's measured share
beside the planned one. Loss is a result, not an error: the exit status is 0.`,
		Example:           "  mpte lab traffic as-drawn --duration 5s --rate 1000 --flows 1000\n  mpte lab traffic as-drawn -o json",
		Args:              operands("NAME"),
		ValidArgsFunction: completeNames("tunnels"),
	}
	var t lab.Traffic
	cmd.Flags().DurationVar(&t.Duration, "duration", 5*time.Second, "how long to send")
	cmd.Flags().IntVar(&t.Rate, "rate", 1000, "packets a second, from all ingresses together")
	cmd.Flags().IntVar(&t.Flows, "flows", 1000, "distinct flows")
	format := outputFlag(cmd, "table", "json", "yaml")
	cmd.RunE = withLab(func(cmd *cobra.Command, client lab.Client, args []string) error {
		t.Tunnel = mpte.TunnelName(args[0])
		result, err := client.Traffic(cmd.Context(), t)
		if err != nil {
			return err
		}
		if *format != "table" {
			return printData(cmd.OutOrStdout(), *format, result)
		}
		return printTraffic(cmd.OutOrStdout(), result)
	})
	return cmd
}

func printTraffic(w io.Writer, r *lab.Result) error {
	table := newTable(w, "LINK", "FROM", "TO", "PACKETS", "PLANNED", "MEASURED")
	for _, l := range r.Links {
		table.row(l.Name, l.From, l.To, l.Packets, formatShare(l.Planned), formatShare(l.Share))
	}
	if err := table.flush(); err != nil {
		return err
	}
	fmt.Fprintf(w, "\n%d sent in %.1f s, %d received, %d lost\n", r.Sent, r.Seconds, r.Received, r.Lost)
	if r.Duplicates > 0 {
		fmt.Fprintf(w, "  %d came twice\n", r.Duplicates)
	}
	if len(r.Egresses) > 1 {
		for _, node := range slices.Sorted(maps.Keys(r.Egresses)) {
			fmt.Fprintf(w, "  %d came out at %s\n", r.Egresses[node], safe(string(node)))
		}
	}
	for _, d := range r.Drops {
		printLine(w, "  %d dropped at %v: %s", d.Packets, orDash(d.Node), d.Cause)
	}
	return nil
}

func newLabLinkCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "link", Short: "Cut, black-hole or restore a link", Example: "  mpte lab link blackhole C-F\n  mpte lab link up C-F"}
	for state, short := range map[lab.LinkState]string{
		lab.LinkDown:      "Cut a link: both ends lose carrier",
		lab.LinkBlackhole: "Drop a link's packets, and tell nobody",
		lab.LinkUp:        "Restore a link",
	} {
		cmd.AddCommand(newLabSwitch("link", "LINK", string(state), short, func(ctx context.Context, c lab.Client, name string) error {
			return c.SetLink(ctx, mpte.LinkName(name), state)
		}))
	}
	return cmd
}

func newLabNodeCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "node", Short: "Stop or boot a node", Example: "  mpte lab node down C\n  mpte lab node up C"}
	for state, short := range map[string]string{
		"down": "Cut a node's power: its links and its BGP session go",
		"up":   "Boot a node, with empty tables",
	} {
		cmd.AddCommand(newLabSwitch("node", "NODE", state, short, func(ctx context.Context, c lab.Client, name string) error {
			return c.SetNode(ctx, mpte.NodeRef(name), state == "up")
		}))
	}
	return cmd
}

// newLabSwitch makes the command that puts a link or node in one state.
func newLabSwitch(kind, operand, state, short string, set func(context.Context, lab.Client, string) error) *cobra.Command {
	return &cobra.Command{
		Use:               state + " " + operand,
		Short:             short,
		Example:           fmt.Sprintf("  mpte lab %s %s %s", kind, state, map[string]string{"link": "C-F", "node": "C"}[kind]),
		Args:              operands(operand),
		ValidArgsFunction: completeNames(kind + "s"),
		RunE: withLab(func(cmd *cobra.Command, client lab.Client, args []string) error {
			if err := set(cmd.Context(), client, args[0]); err != nil {
				return err
			}
			_, err := fmt.Fprintf(cmd.OutOrStdout(), "%s %s: %s\n", kind, safe(args[0]), state)
			return err
		}),
	}
}
