package main

import (
	"errors"
	"io"
	"slices"

	"github.com/spf13/cobra"

	"github.com/mpte-sr/gobgp-mpte/internal/agentstatus"
	"github.com/mpte-sr/gobgp-mpte/server"
)

func newAgentStatusCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "status --config FILE",
		Short:   "Show what this host's agent has installed, and what is steered into it",
		Example: "  mpte agent status --config agent.yaml\n  mpte agent status --config agent.yaml -o json",
		Args:    operands(),
	}
	path := cmd.Flags().StringP("config", "c", "", "the agent's configuration `FILE`")
	format := outputFlag(cmd, "table", "json", "yaml")
	cobra.CheckErr(cmd.MarkFlagRequired("config"))
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		config, err := server.LoadAgentConfig(*path)
		if err == nil && config.StatusSocket == "" {
			err = errors.New(*path + " has no status-socket: add one, such as /run/mpte-agent.sock, and restart the agent")
		}
		if err != nil {
			return badInput(err)
		}
		status, err := agentstatus.Read(cmd.Context(), config.StatusSocket)
		if err != nil {
			return err
		}
		if *format != "table" {
			return printData(cmd.OutOrStdout(), *format, status)
		}
		return printAgentStatus(cmd.OutOrStdout(), status)
	}
	return cmd
}

func printAgentStatus(w io.Writer, status agentstatus.Status) error {
	const shown = 3
	table := newTable(w, "COLOR", "ENDPOINT", "BSID", "INSTALLED", "LISTS UP", "STEERED", "PREFIXES")
	for _, p := range status.Policies {
		up := slices.DeleteFunc(slices.Clone(p.Lists), func(l agentstatus.List) bool { return l.State != "up" && l.State != "standby" })
		prefixes := joinAll(p.Prefixes[:min(shown, len(p.Prefixes))], " ")
		if len(p.Prefixes) > shown {
			prefixes += " ..."
		}
		table.row(p.Color, p.Endpoint, p.BSID, p.Installed, joinAll([]int{len(up), len(p.Lists)}, "/"), p.Steered, orDash(prefixes))
	}
	if err := table.flush(); err != nil {
		return err
	}
	if err := printProbeSessions(w, status.Sessions); err != nil {
		return err
	}
	if len(status.Unsteered) > 0 {
		printLine(w, "With no policy: %s", joinAll(status.Unsteered, " "))
	}
	if !status.Synchronised {
		printLine(w, "No peer has sent End-of-RIB yet: routes of an earlier run may still be forwarding.")
	}
	return nil
}

func printProbeSessions(w io.Writer, sessions []agentstatus.Session) error {
	if len(sessions) == 0 {
		return nil
	}
	printLine(w, "")
	table := newTable(w, "S-BFD PATH", "TO", "STATE", "LISTS", "SENT", "RECEIVED", "FAILURES")
	for _, s := range sessions {
		table.row(joinAll(s.Segments, " "), orDash(s.To), s.State, s.Lists, s.Sent, s.Received, s.Failures)
	}
	return table.flush()
}
