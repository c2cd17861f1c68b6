package main

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/mpte-sr/gobgp-mpte/internal/mrt"
	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/nlri"
)

func init() { register(groupTools, newRecordCommand, newReplayCommand) }

func newRecordCommand() *cobra.Command {
	var (
		peering       = feedPeering{graceful: true}
		untilEndOfRIB bool
	)
	cmd := &cobra.Command{
		Use:     "record HOST[:PORT] FILE",
		Short:   "Record a BGP peer's link state and SR Policies in MRT",
		Long:    "Record peers with a BGP speaker and writes what it sends to a new file, byte for byte. It advertises nothing.",
		Example: "  mpte record 192.0.2.1 feed.mrt --until-end-of-rib",
		Args:    operands("HOST[:PORT]", "FILE"),
		RunE: func(cmd *cobra.Command, args []string) error {
			file, err := os.OpenFile(args[1], os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
			if err != nil {
				return badInput(err)
			}
			session, err := peering.open(cmd.Context(), args[0])
			if err != nil {
				file.Close()
				os.Remove(args[1])
				return err
			}
			fmt.Fprintf(cmd.ErrOrStderr(), "recording %s\n", args[0])
			ctx, cancel := peering.limit(cmd.Context())
			defer cancel()
			updates, err := session.Record(ctx, file, untilEndOfRIB)
			fmt.Fprintf(cmd.ErrOrStderr(), "wrote %d updates to %s\n", updates, args[1])
			return errors.Join(err, file.Close())
		},
	}
	peering.addFlags(cmd)
	cmd.Flags().BoolVar(&untilEndOfRIB, "until-end-of-rib", false, "stop at End-of-RIB, which a peer without graceful restart may never send")
	return cmd
}

// feedPeering is the flags that record and replay share.
type feedPeering struct {
	asn             uint32
	routerID, local net.IP
	duration        time.Duration
	graceful        bool
}

func (p *feedPeering) addFlags(cmd *cobra.Command) {
	flags := cmd.Flags()
	flags.Uint32Var(&p.asn, "asn", 0, "our AS number (default the peer's)")
	flags.IPVar(&p.routerID, "router-id", net.IPv4(192, 0, 2, 254), "our BGP identifier")
	flags.IPVar(&p.local, "local-address", nil, "the address to connect from")
	flags.DurationVar(&p.duration, "duration", 0, "how long to keep the session (default until interrupted)")
}

func (p *feedPeering) open(ctx context.Context, peer string) (*mrt.Session, error) {
	id, ok := netip.AddrFromSlice(p.routerID.To4())
	if !ok {
		return nil, badInput(fmt.Errorf("--router-id %s is not an IPv4 address", p.routerID))
	}
	dialer := net.Dialer{Timeout: 30 * time.Second}
	if p.local != nil {
		dialer.LocalAddr = &net.TCPAddr{IP: p.local}
	}
	conn, err := dialer.DialContext(ctx, "tcp", withBGPPort(peer))
	if err != nil {
		return nil, err
	}
	families := []nlri.Family{nlri.LinkState, nlri.SRPolicy4, nlri.SRPolicy6}
	return mrt.Open(ctx, conn, mrt.Config{ASN: mpte.ASN(p.asn), RouterID: id, Families: families, Graceful: p.graceful})
}

// withBGPPort turns HOST[:PORT] into HOST:PORT.
func withBGPPort(peer string) string {
	if _, _, err := net.SplitHostPort(peer); err == nil {
		return peer
	}
	return net.JoinHostPort(strings.Trim(peer, "[]"), "179")
}

func (p *feedPeering) limit(ctx context.Context) (context.Context, context.CancelFunc) {
	if p.duration > 0 {
		return context.WithTimeout(ctx, p.duration)
	}
	return context.WithCancel(ctx)
}
