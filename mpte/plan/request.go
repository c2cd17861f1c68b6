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
	// Broken names the links of Avoid that are known to drop traffic. They are the last to be given up.
	Broken []mpte.LinkName
	// Accepted says that the intents were valid when they were applied. What they
	// name and the topology now lacks is then left out of a Partial plan, not refused.
	Accepted bool
	// JunctionColors is the range that no tunnel's colour may enter.
	JunctionColors mpte.ColorRange

	// Reserved is the bandwidth that groups hold now. Nil means that of Installed.
	Reserved *Reservations
	// MaxUtilization is how full reservations may make a link. Zero means 100%.
	MaxUtilization Utilization

	// Parallel, if set, calls do(0) to do(n-1), perhaps at once, and waits for
	// them. n is at most Workers. The results depend on neither.
	Parallel func(n int, do func(worker int))
	Workers  int
	// Progress, if set, is called often, one call at a time. Once it returns
	// false the optimiser stops, and the best that it has found is used.
	Progress func(Progress) (goOn bool)
}

// Progress is how far a computation has come.
type Progress struct {
	Stage       Stage
	Done, Total int
	// Peak and Bound are those of a Summary so far, while Optimizing.
	Peak, Bound float64
}

// Stage is a part of a computation.
type Stage string

// The stages, in order.
const (
	Planning   Stage = "planning"
	Optimizing Stage = "optimising"
	Compiling  Stage = "compiling"
	Admitting  Stage = "admitting"
)

// Result is the plan of one group, or why it has none.
type Result struct {
	Group mpte.TunnelName
	Plan  *mpte.Plan
	Err   error
	// After names the groups of other Results whose traffic must have left their
	// old plans before any takes this one. It leads to no cycle.
	After []mpte.TunnelName
	// PreemptedBy names the group that took this one's bandwidth, whether or not
	// the Request asked for this one. With an Err, its old plan must be withdrawn.
	PreemptedBy mpte.TunnelName
}

// Summary judges the work of Optimize by the utilisation of the busiest link.
type Summary struct {
	// ECMP is that if all traffic followed the IGP to its nearest egress.
	ECMP float64
	// Before is that of the installed plans, and Peak that once the Results replace them.
	Before, Peak float64
	// Bound is proved: no placement of all the tunnels, within their slacks and
	// constraints and around those that the optimiser may not move, has less.
	Bound float64

	Moved, Refused int // groups
	// Unordered counts the moves that may overload a link on the way.
	Unordered int
	// Interrupted is set if Progress stopped the optimiser.
	Interrupted bool
}
