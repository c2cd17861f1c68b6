package server

import (
	"context"

	"golang.org/x/sync/errgroup"

	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/nlri"
	"github.com/mpte-sr/gobgp-mpte/server/internal/agent"
	"github.com/mpte-sr/gobgp-mpte/server/internal/dataplane/linux"
)

// builtinIGP adds an IGP's routes to a host.
type builtinIGP struct {
	agentHost
	underlay *linux.Underlay
	network  *mpte.Topology
	self     mpte.NodeID
	synced   <-chan struct{}
}

func (h *builtinIGP) families() []nlri.Family { return []nlri.Family{nlri.LinkState} }

func (h *builtinIGP) close() {
	h.underlay.Close()
	h.agentHost.close()
}

func (h *builtinIGP) start(ctx context.Context, a *Agent) error {
	h.synced = a.core.Synchronised()
	h.underlay.Sync()
	if err := agent.FollowLinks(ctx, a.bgp, h.network, h.self, h.underlay.SetTopology); err != nil {
		return err
	}
	return h.agentHost.start(ctx, a)
}

func (h *builtinIGP) run(ctx context.Context) error {
	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error { return h.underlay.Run(ctx) })
	group.Go(func() error { return h.agentHost.run(ctx) })
	select {
	case <-h.synced:
		h.underlay.Settle()
	case <-ctx.Done():
	}
	return group.Wait()
}
