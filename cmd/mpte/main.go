// Command mpte plans, installs and inspects multipath traffic-engineering
// tunnels, and runs the controller, agent and reflector that carry them.
package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/mpte-sr/gobgp-mpte/internal/yamlfile"
)

const (
	exitFailed   = 1
	exitBadInput = 2
)

// The sections of the help text.
const (
	groupTunnels = "tunnels"
	groupLab     = "lab"
	groupRoles   = "roles"
	groupTools   = "tools"
)

var commands = map[string][]func() *cobra.Command{}

// register adds top-level commands. Call it from an init function.
func register(group string, constructors ...func() *cobra.Command) {
	commands[group] = append(commands[group], constructors...)
}

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // a second signal ends the process at once
	os.Exit(execute(ctx, newRootCommand()))
}

func newRootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:   "mpte",
		Short: "Multipath Traffic Engineering for Segment Routing",
		Long: `mpte spreads a tunnel's traffic over a weighted DAG of paths, and installs it
with BGP SR Policies.

Exit status: 0 done, 1 failed, 2 wrong usage or input.`,
		Example: `  mpte demo
  mpte plan network.yaml tunnels.yaml
  mpte apply -f tunnels.yaml --wait`,
		SilenceErrors: true,
		SilenceUsage:  true,
		Version:       buildVersion().Version,
	}
	addAPIFlags(root.PersistentFlags())
	root.AddGroup(
		&cobra.Group{ID: groupTunnels, Title: "Tunnels:"},
		&cobra.Group{ID: groupLab, Title: "Labs:"},
		&cobra.Group{ID: groupRoles, Title: "Servers:"},
		&cobra.Group{ID: groupTools, Title: "Tools:"},
	)
	root.SetHelpCommandGroupID(groupTools)
	root.SetCompletionCommandGroupID(groupTools)
	for group, constructors := range commands {
		for _, construct := range constructors {
			cmd := construct()
			cmd.GroupID = group
			root.AddCommand(cmd)
		}
	}
	return root
}

// execute runs a command line and returns its exit status.
func execute(ctx context.Context, root *cobra.Command) int {
	started := false
	markStart(root, &started)
	cmd, err := root.ExecuteContextC(ctx)
	if err == nil {
		return 0
	}
	if !started {
		fmt.Fprintf(root.ErrOrStderr(), "mpte: %s\nRun '%s --help' for usage.\n", safeLines(strings.TrimSpace(err.Error())), cmd.CommandPath())
		return exitBadInput
	}
	causes := []error{err}
	if joined, ok := err.(errorList); ok { //nolint:errorlint // a list inside another error is printed with it
		causes = joined
	}
	for _, cause := range causes {
		fmt.Fprintf(root.ErrOrStderr(), "mpte: %s\n", safeLines(cause.Error()))
	}
	if status, ok := errors.AsType[*statusError](err); ok {
		return status.code
	}
	if _, inFile := errors.AsType[*yamlfile.Error](err); inFile {
		return exitBadInput
	}
	return exitFailed
}

// markStart sets started when a command's own code begins: any error before that is one of usage.
func markStart(cmd *cobra.Command, started *bool) {
	if run := cmd.RunE; run != nil {
		cmd.RunE = func(cmd *cobra.Command, args []string) error {
			*started = true
			return run(cmd, args)
		}
	} else if cmd.HasParent() && cmd.Run == nil {
		cmd.RunE = needSubcommand
	}
	for _, sub := range cmd.Commands() {
		markStart(sub, started)
	}
}

func needSubcommand(cmd *cobra.Command, args []string) error {
	var names []string
	for _, sub := range cmd.Commands() {
		names = append(names, sub.Name())
	}
	if len(args) > 0 {
		return fmt.Errorf("%q is not one of %s", args[0], strings.Join(names, ", "))
	}
	return fmt.Errorf("%s needs one of %s", cmd.Name(), strings.Join(names, ", "))
}

// statusError chooses the exit status of an error.
type statusError struct {
	error
	code int
}

func (e *statusError) Unwrap() error { return e.error }

// badInput makes err exit with status 2.
func badInput(err error) error {
	if err == nil {
		return nil
	}
	return &statusError{err, exitBadInput}
}

// errorList is printed one error to a line. The first that has an exit status decides it.
type errorList []error

func (l errorList) Error() string   { return errors.Join(l...).Error() }
func (l errorList) Unwrap() []error { return l }

// operands accepts the named arguments. Those in brackets are optional, and the last may end in "...".
func operands(names ...string) cobra.PositionalArgs {
	return func(cmd *cobra.Command, args []string) error {
		if len(args) < len(names) && !strings.HasPrefix(names[len(args)], "[") {
			return fmt.Errorf("missing %s: %s", strings.TrimSuffix(names[len(args)], "..."), cmd.UseLine())
		}
		if len(args) > len(names) && (len(names) == 0 || !strings.Contains(names[len(names)-1], "...")) {
			return fmt.Errorf("unexpected argument %q: %s", args[len(names)], cmd.UseLine())
		}
		return nil
	}
}
