package main

import (
	"github.com/spf13/cobra"

	"github.com/mpte-sr/gobgp-mpte/internal/files"
	"github.com/mpte-sr/gobgp-mpte/server"
)

func init() { register(groupTools, newSchemaCommand) }

// schemas are derived from the types that the files decode into, so they cannot fall out of step.
func schemas() map[string][]byte {
	all := server.ConfigSchemas()
	all["network"], all["tunnels"] = files.NetworkSchema(), files.TunnelsSchema()
	return all
}

func newSchemaCommand() *cobra.Command {
	return &cobra.Command{
		Use:       "schema network|tunnels|controller|agent|reflector",
		Short:     "Print the JSON Schema of a file, for editors",
		Example:   "  mpte schema tunnels > tunnels.schema.json",
		ValidArgs: []string{"network", "tunnels", "controller", "agent", "reflector"},
		Args:      cobra.MatchAll(operands("KIND"), cobra.OnlyValidArgs),
		RunE: func(cmd *cobra.Command, args []string) error {
			_, err := cmd.OutOrStdout().Write(schemas()[args[0]])
			return err
		},
	}
}
