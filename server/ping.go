package server

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"net"
	"net/http"
	"net/netip"
	"slices"

	"github.com/sirupsen/logrus"

	"github.com/mpte-sr/gobgp-mpte/internal/agentstatus"
	"github.com/mpte-sr/gobgp-mpte/internal/guard"
	"github.com/mpte-sr/gobgp-mpte/internal/yamlfile"
	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/server/internal/controller"
	"github.com/mpte-sr/gobgp-mpte/server/internal/dataplane"
	"github.com/mpte-sr/gobgp-mpte/server/internal/lspping"
	"github.com/mpte-sr/gobgp-mpte/server/internal/probe"
)

// AgentsConfig says how a controller reaches its agents' APIs, which only ping and trace need.
type AgentsConfig struct {
	// Addresses is [SCHEME://]HOST:PORT by node.
	Addresses map[mpte.NodeRef]string `yaml:"addresses"`
	// Port, if set, is tried at the router ID of any other node.
	Port        uint16      `yaml:"port"`
	Credentials Credentials `yaml:"credentials"`
	// Locate, if set, is used instead of Addresses and Port. It returns "" for a node with no agent.
	Locate func(mpte.NodeID) string `yaml:"-"`

	At yamlfile.At
}

func (c AgentsConfig) check() error {
	// Router IDs come from BGP-LS, so whoever is at one must prove itself before it is sent a token.
	if c.Port != 0 && c.Credentials.CA == "" {
		return c.At.Errorf("port", "it needs credentials.ca, the authority that signs the agents' certificates")
	}
	for _, node := range slices.Sorted(maps.Keys(c.Addresses)) {
		if _, err := c.Credentials.URL(c.Addresses[node]); err != nil {
			return c.At.Errorf("addresses", "node %q: %v", node, err)
		}
	}
	return nil
}

var errNoAgent = errors.New("no agent is known for it: if it has one, add it under agents in the controller's configuration")

func (c AgentsConfig) locate(t *mpte.Topology, node *mpte.Node) (string, error) {
	if c.Locate != nil {
		if address := c.Locate(node.Name); address != "" {
			return c.Credentials.URL(address)
		}
		return "", errors.New("it has no agent running")
	}
	for _, ref := range slices.Sorted(maps.Keys(c.Addresses)) {
		if named, err := t.ResolveNode(ref); err == nil && named == node {
			return c.Credentials.URL(c.Addresses[ref])
		}
	}
	if c.Port == 0 || !node.RouterID.IsGlobalUnicast() {
		return "", errNoAgent
	}
	return c.Credentials.URL(netip.AddrPortFrom(node.RouterID, c.Port).String())
}

// mountPing adds the controller's side of ping and trace. forward, unless nil, wraps it.
func mountPing(port *guard.Server, core *controller.Controller, agents AgentsConfig, forward func(http.Handler) http.Handler) {
	probe.Controller{
		Status: core.Status, Locate: agents.locate, Client: agents.Credentials.Client,
		Topology: func(ctx context.Context) (*mpte.Topology, error) {
			network, err := core.Network(ctx)
			return network.Topology, err
		},
	}.Mount(port, forward)
}

// mountProbes adds the agent's side of ping and trace.
func (a *Agent) mountProbes(port *guard.Server) {
	probe.MountAgent(port, a.host.plane(), func() []agentstatus.Policy { return a.core.Status().Policies })
}

// answerPings answers LSP ping until ctx ends. An agent that cannot goes on forwarding.
func (a *Agent) answerPings(ctx context.Context, log logrus.FieldLogger) {
	plane := a.host.plane()
	prober, ok := plane.(dataplane.Prober)
	if !ok {
		return
	}
	socket, err := lspping.Responder{Self: a.self, Arrival: a.arrival, Switches: func(label mpte.Label) bool {
		_, bound := a.core.Bound(mpte.SID{Label: label})
		return bound || plane.Resolves(mpte.SID{Label: label})
	}}.Listen(prober)
	if err != nil {
		log.WithError(fmt.Errorf("UDP port %d: %w", lspping.Port, err)).Warn("Cannot answer LSP ping")
		return
	}
	defer socket.Close()
	<-ctx.Done()
}

// arrival returns the addresses of the interface that a probe came in by, if they are known.
func (a *Agent) arrival(d dataplane.Datagram) (own []netip.Addr) {
	if device, err := net.InterfaceByIndex(d.Interface); err == nil {
		addresses, _ := device.Addrs()
		for _, address := range addresses {
			if prefix, err := netip.ParsePrefix(address.String()); err == nil {
				own = append(own, prefix.Addr())
			}
		}
	} else if t := a.config.Topology; t != nil {
		if link := t.Link(mpte.LinkID{Name: d.Link, From: a.self.Name}); link != nil && link.Local.IsValid() {
			own = append(own, link.Local)
		}
	}
	return own
}
