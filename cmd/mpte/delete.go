package main

import (
	"github.com/spf13/cobra"

	pb "github.com/mpte-sr/gobgp-mpte/proto/mpte/v1"
)

func newDeleteCommand() *cobra.Command {
	var o waitOptions
	var expected preconditionFlag
	cmd := &cobra.Command{
		Use:               "delete NAME...",
		Short:             "Remove tunnels, from the ingress down",
		Example:           "  mpte delete a-to-h --wait\n  mpte delete a-to-h --if-revision a-to-h=7",
		Args:              operands("NAME..."),
		ValidArgsFunction: completeNames("tunnels"),
		RunE: withAPI(func(cmd *cobra.Command, api apiClient, names []string) error {
			resp, err := api.Delete(cmd.Context(), &pb.DeleteRequest{Names: names, Precondition: expected.message})
			if err != nil {
				return err
			}
			outcome := "is being deleted"
			if o.wait {
				if _, err := o.await(cmd, api, resp.GetWait()); err != nil {
					return err
				}
				outcome = "is deleted"
			}
			for _, name := range names {
				printLine(cmd.OutOrStdout(), "%s %s", name, outcome)
			}
			return nil
		}),
	}
	expected.add(cmd)
	o.addFlags(cmd, "return once every policy is withdrawn")
	return cmd
}
