package server

import (
	"context"
	"net"
	"slices"
	"sync"
	"time"

	"github.com/sirupsen/logrus"

	"github.com/mpte-sr/gobgp-mpte/internal/agentstatus"
	"github.com/mpte-sr/gobgp-mpte/internal/idle"
	"github.com/mpte-sr/gobgp-mpte/internal/labnode"
	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/nlri"
	"github.com/mpte-sr/gobgp-mpte/server/internal/agent"
	"github.com/mpte-sr/gobgp-mpte/server/internal/dataplane"
	"github.com/mpte-sr/gobgp-mpte/server/internal/dataplane/udp"
)

// carrierPoll is how often a link's interface is looked at.
const carrierPoll = 20 * time.Millisecond

// udpHost runs the udp data plane, and advertises the links that have carrier.
type udpHost struct {
	*udp.Plane
	config  UDPConfig
	network *mpte.Topology
	self    *mpte.Node
	log     logrus.FieldLogger

	mu   sync.Mutex
	core *agent.Agent // nil until start
	cut  map[mpte.LinkName]bool
}

func newUDPHost(config AgentConfig, self *mpte.Node, log logrus.FieldLogger) (*udpHost, error) {
	links := make(map[mpte.LinkName]udp.Link, len(config.UDP.Links))
	for name, l := range config.UDP.Links {
		links[name] = udp.Link{Local: l.Local, Remote: l.Remote}
	}
	plane, err := udp.New(udp.Config{
		Topology: config.Topology, Node: self.Name, Links: links, Reserved: config.UDP.ReservedLabels, PerPacket: config.UDP.perPacket,
	})
	if err != nil {
		return nil, err
	}
	return &udpHost{Plane: plane, config: config.UDP, network: config.Topology, self: self, log: log, cut: map[mpte.LinkName]bool{}}, nil
}

func (h *udpHost) plane() dataplane.DataPlane { return h.Plane }
func (h *udpHost) close()                     { h.Close() }

func (h *udpHost) families() []nlri.Family {
	if h.config.StaticTopology {
		return nil
	}
	return []nlri.Family{nlri.LinkState}
}

func (h *udpHost) start(ctx context.Context, a *Agent) error {
	if !h.config.StaticTopology {
		if err := agent.FollowLinks(ctx, a.bgp, h.network, h.self.Name, h.SetTopology); err != nil {
			return err
		}
	}
	h.readCarriers()
	h.mu.Lock()
	defer h.mu.Unlock()
	h.core = a.core
	return h.advertise()
}

func (h *udpHost) run(ctx context.Context) error {
	var poller sync.WaitGroup
	defer poller.Wait()
	poller.Go(func() {
		for h.readCarriers() {
			if !idle.Sleep(ctx, carrierPoll) {
				return
			}
		}
	})
	return h.Run(ctx)
}

// readCarriers reports whether any link follows an interface.
func (h *udpHost) readCarriers() bool {
	var interfaces []net.Interface
	for name, l := range h.config.Links {
		if l.Interface == "" {
			continue
		}
		if interfaces == nil {
			var err error
			if interfaces, err = net.Interfaces(); err != nil {
				return true // not knowing is no reason to cut a link
			}
		}
		h.SetCarrier(name, slices.ContainsFunc(interfaces, func(i net.Interface) bool {
			return i.Name == l.Interface && i.Flags&net.FlagRunning != 0
		}))
	}
	return interfaces != nil
}

// SetCarrier repairs forwarding first, and then tells BGP.
func (h *udpHost) SetCarrier(link mpte.LinkName, up bool) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.cut[link] == !up {
		return
	}
	h.cut[link] = !up
	h.Plane.SetCarrier(link, up)
	h.log.WithFields(logrus.Fields{"link": link, "up": up}).Info("Carrier changed")
	if h.core == nil {
		return
	}
	if err := h.advertise(); err != nil {
		h.log.WithError(err).Error("Cannot advertise the node's links")
	}
}

func (h *udpHost) advertise() error {
	links := slices.DeleteFunc(slices.Clone(h.network.LinksFrom(h.self.Name)), func(l *mpte.Link) bool { return h.cut[l.Name] })
	return h.core.SetLocal(h.self, links, h.network.Node)
}

// LabNode serves this module's lab, and is no part of the package's promise. It
// returns nil unless the data plane is udp.
func (a *Agent) LabNode() labnode.Node {
	if host, ok := a.host.(*udpHost); ok {
		return labNode{udpHost: host, agent: a}
	}
	return nil
}

type labNode struct {
	*udpHost
	agent *Agent
}

func (n labNode) Status() agentstatus.Status    { return n.agent.status() }
func (n labNode) Synchronised() <-chan struct{} { return n.agent.core.Synchronised() }
func (n labNode) Held() (routes, policies int) {
	return n.agent.core.Held(), len(n.Counters().Policies)
}

func (n labNode) SetStalled(stalled func() bool) {
	if n.agent.monitor != nil {
		n.agent.monitor.SetStalled(stalled)
	}
}
