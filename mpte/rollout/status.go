package rollout

import (
	"time"

	"github.com/mpte-sr/gobgp-mpte/mpte"
)

// State sums up a tunnel or one policy.
type State string

// The states. Only the last three never apply to a tunnel.
const (
	StatePlanned    State = "planned"    // in a preview, or not yet sent
	StateInstalling State = "installing" // sent and not yet confirmed
	StateUpdating   State = "updating"   // carrying traffic while a change is on its way
	StateUp         State = "up"         // confirmed by report
	StateAssumed    State = "assumed"    // confirmed, at least in part, by timer only
	StateDegraded   State = "degraded"   // carrying traffic on less than the intent asks for
	StateDown       State = "down"       // installed, with no working path
	StateFailed     State = "failed"     // the latest intent could not be installed
	StateDeleting   State = "deleting"

	StateRetiring    State = "retiring"    // replaced, and kept while traffic may reach it
	StateWithdrawing State = "withdrawing" // withdrawn and not yet known to be gone
	StateWithdrawn   State = "withdrawn"   // an unreachable ingress, which keeps its BSID
)

// Status is a tunnel as an operator sees it.
type Status struct {
	Tunnel   mpte.Tunnel
	ID       TunnelID
	Revision Revision
	State    State
	// Installed is set once every ingress has confirmed this Revision.
	Installed bool
	// Failure is set if this Revision was tried and given up, or cannot be computed.
	Failure *Failure
	// Version and Plan are what is being installed, or else what is. Plan may be nil.
	Version Version
	Plan    *mpte.Plan
	// Policies has Plan's policies, downstream first, and then any that are on their way out.
	Policies []PolicyStatus
	// Waiting says what the rollout awaits, and from whom.
	Waiting []string
	// Change is set in a preview only.
	Change Change
}

// Change is how a previewed plan would be installed.
type Change string

// The kinds of change.
const (
	ChangeNone            Change = "none"
	ChangeCreate          Change = "create"
	ChangeInPlace         Change = "in-place"
	ChangeMakeBeforeBreak Change = "make-before-break"
)

// PolicyStatus is one policy of a tunnel.
type PolicyStatus struct {
	Key     mpte.PathKey
	Headend mpte.Headend
	Role    mpte.Role
	Version Version
	BSID    mpte.SID
	State   State
	Reason  string // what is wrong, if anything
	// Lists is what was sent or, before that, what will be.
	Lists, Backups []ListStatus
	Repairing      bool    // Backups carry the traffic
	Share          float64 // as in mpte.Policy
	WeightError    float64
}

// ListStatus is one segment list of a policy.
type ListStatus struct {
	BoundList
	Down bool // it crosses a failure, or its headend reports it out of use
}

// Event is one step of a rollout, for the operator's log.
type Event struct {
	Time    time.Time
	Kind    EventKind
	Tunnel  mpte.TunnelName // the group; empty if it concerns none
	Node    mpte.NodeID
	Version Version
	Message string
}

// EventKind classifies an Event.
type EventKind string

// The kinds of event.
const (
	EventApplied    EventKind = "applied"
	EventStarted    EventKind = "started"
	EventSent       EventKind = "sent"
	EventConfirmed  EventKind = "confirmed"
	EventRetried    EventKind = "retried"
	EventPruned     EventKind = "pruned"
	EventPreempted  EventKind = "preempted"
	EventRepairing  EventKind = "repairing" // a headend took lists out of use, or back
	EventDrift      EventKind = "drift"
	EventInstalled  EventKind = "installed"
	EventFailed     EventKind = "failed"
	EventRolledBack EventKind = "rolled-back"
	EventWithdrawn  EventKind = "withdrawn"
	EventRemoved    EventKind = "removed"
	EventDeleted    EventKind = "deleted"
	EventNetwork    EventKind = "network"
)
