package server

import (
	"context"
	"fmt"
	"net"
	"net/netip"

	"github.com/mpte-sr/gobgp-mpte/internal/agentstatus"
	"github.com/mpte-sr/gobgp-mpte/internal/guard"
	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/server/internal/dataplane"
	"github.com/mpte-sr/gobgp-mpte/server/internal/lspping"
	"github.com/mpte-sr/gobgp-mpte/server/internal/probe"
)

// mountProbes adds the agent's side of ping and trace.
func (a *Agent) mountProbes(port *guard.Server) {
	probe.MountAgent(port, a.host.plane(), func() []agentstatus.Policy { return a.core.Status().Policies })
}

// answerPings answers LSP ping until ctx ends. An agent that cannot goes on forwarding.
func (a *Agent) answerPings(ctx context.Context) {
	plane := a.host.plane()
	prober, ok := plane.(dataplane.Prober)
	if !ok {
		return
	}
	socket, err := lspping.Responder{Self: a.self, Arrival: a.arrival, Switches: func(label mpte.Label) bool {
		return plane.Resolves(mpte.SID{Label: label}) || a.core.Bound(mpte.SID{Label: label})
	}}.Listen(prober)
	if err != nil {
		a.log.WithError(fmt.Errorf("UDP port %d: %w", lspping.Port, err)).Warn("Cannot answer LSP ping")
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
