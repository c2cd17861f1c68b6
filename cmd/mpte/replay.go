package main

import (
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/mpte-sr/gobgp-mpte/internal/mrt"
)

func newReplayCommand() *cobra.Command {
	var (
		peering feedPeering
		speed   float64
	)
	cmd := &cobra.Command{
		Use:   "replay FILE HOST[:PORT]",
		Short: "Play a recorded feed to a controller over BGP",
		Long: "Replay sends the UPDATEs in FILE byte for byte, then End-of-RIB, and holds the session so that the routes stay.\n" +
			"FILE is MRT, or BGP messages in hexadecimal. The peer takes them as real, so use one that runs no network.",
		Example: "  mpte replay feed.mrt 127.0.0.1:1790 --local-address 127.0.0.2",
		Args:    operands("FILE", "HOST[:PORT]"),
		RunE: func(cmd *cobra.Command, args []string) error {
			if speed < 0 {
				return badInput(errors.New("--speed must not be negative"))
			}
			messages, err := mrt.ReadFile(args[0])
			if err != nil {
				return badInput(err)
			}
			session, err := peering.open(cmd.Context(), args[1])
			if err != nil {
				return err
			}
			ctx, cancel := peering.limit(cmd.Context())
			defer cancel()
			finished := false
			err = session.Replay(ctx, messages, speed, func(updates, skipped int) {
				finished = true
				fmt.Fprintf(cmd.ErrOrStderr(), "sent %d updates and skipped %d of other families; holding the session\n", updates, skipped)
			})
			if err == nil && !finished {
				return fmt.Errorf("stopped before the end of %s", args[0])
			}
			return err
		},
	}
	peering.addFlags(cmd)
	cmd.Flags().Float64Var(&speed, "speed", 0, "1 keeps the recorded pauses, 10 is ten times as fast (default no pauses)")
	return cmd
}
