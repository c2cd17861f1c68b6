package server

import (
	"net/netip"
	"slices"

	"github.com/mpte-sr/gobgp-mpte/internal/agentstatus"
)

func (a *Agent) status() agentstatus.Status {
	status := a.core.Status()
	status.DataPlane, status.Unsteered = a.config.DataPlane, []netip.Prefix{}
	steered := map[netip.Prefix]bool{}
	for _, p := range status.Policies {
		for _, prefix := range p.Prefixes {
			steered[prefix] = true
		}
	}
	for _, s := range a.config.Steering.Prefixes {
		if !steered[s.Prefix] && !slices.Contains(status.Unsteered, s.Prefix) {
			status.Unsteered = append(status.Unsteered, s.Prefix)
		}
	}
	return status
}
