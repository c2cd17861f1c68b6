package server

import (
	"cmp"
	"context"
	"fmt"
	"net/netip"
	"reflect"
	"slices"
	"time"

	"github.com/sirupsen/logrus"
	"golang.org/x/sync/errgroup"

	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/nlri"
	"github.com/mpte-sr/gobgp-mpte/server/internal/agent"
	"github.com/mpte-sr/gobgp-mpte/server/internal/dataplane"
	"github.com/mpte-sr/gobgp-mpte/server/internal/dataplane/linux"
	"github.com/mpte-sr/gobgp-mpte/server/internal/frr"
)

func newHost(config AgentConfig, self *mpte.Node, log logrus.FieldLogger) (host agentHost, err error) {
	kernel := linux.Config{
		RouterID: cmp.Or(dataplane.Address4(self), config.RouterID), Source6: cmp.Or(self.RouterID6, self.End),
		Protocol: config.Linux.Protocol, Table: config.Linux.Table, Log: log,
	}
	if config.DataPlane == planeUDP {
		host, err = newTUNHost(config, self, log)
	} else {
		kernel.MPLS, kernel.SRv6 = slices.Contains(config.Linux.Encapsulations, mpte.MPLS), slices.Contains(config.Linux.Encapsulations, mpte.SRv6)
		if len(config.Linux.PrivateLabels) > 0 {
			kernel.PrivateLabels = config.Linux.PrivateLabels[0]
		}
		h := &linuxHost{config: config, self: self, log: log, leftOut: map[string]bool{}}
		h.Plane, err = linux.New(kernel)
		host = h
	}
	if err != nil || config.IGP != igpBuiltin {
		return host, err
	}
	underlay, err := linux.NewUnderlay(kernel, config.Topology, self.Name)
	if err != nil {
		host.close()
		return nil, err
	}
	return &builtinIGP{agentHost: host, underlay: underlay, network: config.Topology, self: self.Name}, nil
}

// FRR is asked for its database once in frrPoll, or less often if it would be busy more than one part in frrRest.
const (
	frrPoll = time.Second
	frrRest = 10
)

// linuxHost runs the kernel's data plane, and advertises the links whose SIDs the kernel can forward.
type linuxHost struct {
	*linux.Plane
	config AgentConfig
	self   *mpte.Node
	log    logrus.FieldLogger
	core   *agent.Agent

	advertised []*mpte.Link
	leftOut    map[string]bool // the problems that are already in the log
}

func (h *linuxHost) plane() dataplane.DataPlane { return h.Plane }
func (h *linuxHost) families() []nlri.Family    { return nil }
func (h *linuxHost) close()                     { h.Close() }

// start advertises before End-of-RIB, so that a restart does not look like the loss of every link.
func (h *linuxHost) start(ctx context.Context, a *Agent) error {
	h.core = a.core
	if err := h.Rescan(); err != nil {
		return err
	}
	h.advertise(ctx)
	return nil
}

func (h *linuxHost) run(ctx context.Context) error {
	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error { return h.Run(ctx) })
	for took := time.Duration(0); ; {
		var poll <-chan time.Time
		changed := h.HostChanged()
		if h.config.IGP == igpFRR {
			changed, poll = nil, time.After(min(max(frrPoll, frrRest*took), frrRest*frrPoll))
		}
		select {
		case <-ctx.Done():
			return group.Wait()
		case <-changed:
		case <-poll:
		}
		start := time.Now()
		h.advertise(ctx)
		took = time.Since(start)
	}
}

// advertise logs each problem when it appears. If FRR cannot be read, what was last advertised stands.
func (h *linuxHost) advertise(ctx context.Context) {
	var problems []error
	if h.config.IGP == igpFRR {
		problems = h.advertiseFRR(ctx)
	} else if h.config.Topology != nil {
		problems = []error{h.advertiseFile()}
	}
	known := h.leftOut
	h.leftOut = map[string]bool{}
	for _, err := range problems {
		if err == nil || ctx.Err() != nil {
			continue
		}
		if h.leftOut[err.Error()] = true; !known[err.Error()] {
			h.log.WithError(err).Warn("Cannot advertise all of the node")
		}
	}
}

func (h *linuxHost) advertiseFile() error {
	links := []*mpte.Link{}
	for _, l := range h.config.Topology.LinksFrom(h.self.Name) {
		// Each kind of SID is announced only where it forwards, so that no tunnel is given the other.
		live := *l
		if !h.Resolves(mpte.SID{Label: cmp.Or(l.AdjSID, l.ProtectedAdjSID)}) {
			live.AdjSID, live.ProtectedAdjSID = 0, 0
		}
		if !h.Resolves(mpte.SID{Addr: l.EndX}) {
			live.EndX = netip.Addr{}
		}
		if live.AdjSID+live.ProtectedAdjSID != 0 || live.EndX.IsValid() {
			links = append(links, &live)
		}
	}
	if reflect.DeepEqual(links, h.advertised) {
		return nil
	}
	node := *h.self
	if !slices.Contains(h.config.Linux.Encapsulations, mpte.SRv6) {
		node.Locator, node.End = netip.Prefix{}, netip.Addr{}
	}
	if !slices.Contains(h.config.Linux.Encapsulations, mpte.MPLS) {
		node.SRGB, node.BSIDs, node.SID = nil, nil, nil
	}
	h.advertised = links
	return h.core.SetLocal(&node, links, h.config.Topology.Node)
}

func (h *linuxHost) advertiseFRR(ctx context.Context) (problems []error) {
	local, err := frr.Read(ctx, h.config.FRR.Socket)
	if err != nil {
		return []error{err}
	}
	if id := local.Node.RouterID; id != h.config.RouterID {
		return []error{fmt.Errorf("FRR's router ID is %s: make router-id the same", id)}
	}
	check, err := h.LinkChecker()
	if err != nil {
		return []error{err}
	}
	var links []*mpte.Link
	for _, l := range local.Links {
		if err := check(l); err != nil {
			problems = append(problems, fmt.Errorf("the link to %s is left out: %w", l.To, err))
		} else {
			links = append(links, l)
		}
	}
	local.Node.BSIDs = h.config.FRR.BSIDs
	local.Node.MSD = cmp.Or(local.Node.MSD, linux.DefaultMSD)
	return append(problems, h.core.SetLocal(local.Node, links, func(id mpte.NodeID) *mpte.Node { return local.Neighbors[id] }))
}
