package main

import (
	"errors"
	"fmt"
	"net/netip"

	"github.com/spf13/cobra"
)

func newRetireCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "retire ROUTER-ID",
		Short: "Forget a controller that has left an etcd for good",
		Long: `The other controllers keep tombstones for one that is absent, as it may return with old policies.
Retire it once it is stopped and the reflectors hold no route from it.`,
		Example: "  mpte retire 192.0.2.101 --config /etc/mpte/controller.yaml",
		Args:    operands("ROUTER-ID"),
	}
	flags := newStateFlags(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		id, err := netip.ParseAddr(args[0])
		if err != nil {
			return badInput(fmt.Errorf("%q is not a router ID: `mpte get peers` lists the controllers", args[0]))
		}
		direct, err := flags.load()
		if err != nil {
			return err
		} else if direct == nil {
			return badInput(errors.New("say where etcd is, with --config or --state"))
		}
		if err := direct.RetireController(cmd.Context(), id); err != nil {
			return err
		}
		printLine(cmd.OutOrStdout(), "retired controller %s", id)
		return nil
	}
	return cmd
}
