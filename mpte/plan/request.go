// Package plan computes the DAG of each tunnel, compiles it into policies and
// has the result checked by an independent verifier.
package plan

import "github.com/mpte-sr/gobgp-mpte/mpte"

// Request is the input of Compute, which does not change it.
type Request struct {
	Topology *mpte.Topology
	// Tunnels is every intent, so that those not being computed can be referred to.
	Tunnels []mpte.Tunnel
	// Groups is what to compute (see [mpte.Tunnel.Group]). Nil means all.
	Groups []mpte.TunnelName
	// Installed is the current plan of each group that has one. A recomputation prefers it.
	Installed map[mpte.TunnelName]*mpte.Plan
	// Avoid is used only by a tunnel that has no other way, and its plan's
	// notes then say so. The IGP still routes over it.
	Avoid []mpte.Element
	// Accepted says that the intents were valid when they were applied. What they
	// name and the topology now lacks is then left out of a Partial plan, not refused.
	Accepted bool
	// JunctionColors is the range that no tunnel's colour may enter.
	JunctionColors mpte.ColorRange
}

// Result is the plan of one group, or why it has none.
type Result struct {
	Group mpte.TunnelName
	Plan  *mpte.Plan
	Err   error
}
