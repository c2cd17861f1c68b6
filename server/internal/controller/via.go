package controller

import (
	"fmt"
	"slices"

	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/mpte/plan"
	"github.com/mpte-sr/gobgp-mpte/mpte/rollout"
)

// checkUsers refuses a change that would mislead a tunnel which continues on a
// changed one. The planner checks via only in the tunnels that are applied.
func checkUsers(request *plan.Request, changed []mpte.Tunnel) error {
	if !slices.ContainsFunc(request.Tunnels, func(t mpte.Tunnel) bool { return len(t.Via) > 0 }) {
		return nil
	}
	h := hierarchy{topology: request.Topology, tunnels: map[mpte.TunnelName]*mpte.Tunnel{}, changed: map[mpte.TunnelName]bool{}}
	for i := range request.Tunnels {
		h.tunnels[request.Tunnels[i].Name] = &request.Tunnels[i]
	}
	for i := range changed {
		h.changed[changed[i].Name] = true
	}
	for i := range request.Tunnels {
		user := &request.Tunnels[i]
		for _, host := range user.Via {
			if what := h.mismatch(user, host, false, map[mpte.TunnelName]bool{}); what != "" {
				return fmt.Errorf("%w: %q continues on %q, which would %s: change both in one apply, or take via out of %[2]q first",
					rollout.ErrInUse, user.Name, host, what)
			}
		}
	}
	return nil
}

// hierarchy is all tunnels as a change would leave them.
type hierarchy struct {
	topology *mpte.Topology
	tunnels  map[mpte.TunnelName]*mpte.Tunnel
	changed  map[mpte.TunnelName]bool
}

// mismatch says what the change would have the named tunnel do that user does not ask for, or "".
// Affected says that the way to it has changed.
func (h hierarchy) mismatch(user *mpte.Tunnel, name mpte.TunnelName, affected bool, seen map[mpte.TunnelName]bool) string {
	host, affected := h.tunnels[name], affected || h.changed[name]
	if before, again := seen[name]; host == nil || again && (before || !affected) {
		return ""
	}
	seen[name] = affected
	if affected && host.DataPlane != user.DataPlane {
		return "be " + host.DataPlane.String()
	}
	for _, next := range host.Via {
		if what := h.mismatch(user, next, affected, seen); what != "" {
			return what
		}
	}
	if !affected || len(host.Via) > 0 {
		return ""
	}
	for _, ref := range host.Egresses {
		n, err := h.topology.ResolveNode(ref)
		if err == nil && !slices.ContainsFunc(user.Egresses, func(own mpte.NodeRef) bool {
			m, err := h.topology.ResolveNode(own)
			return err == nil && m.Name == n.Name
		}) {
			return fmt.Sprintf("deliver traffic to %s, not among its egresses", n.Name)
		}
	}
	return ""
}
