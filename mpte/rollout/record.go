package rollout

import "github.com/mpte-sr/gobgp-mpte/mpte"

// TunnelID identifies a group of tunnels for life: the MID of the drafts.
type TunnelID uint32

// Version counts a tunnel's make-before-break changes, from 0.
type Version uint32

// Revision orders all changes of intent. It is never reused.
type Revision uint64

// Snapshot is all that a Machine needs to resume. It holds no times and no
// confirmations: after a restart every wait starts again, and reports are relearnt.
type Snapshot struct {
	Globals Globals
	Records []*Record
}

// Globals is the stored state that belongs to no tunnel.
type Globals struct {
	LastID       TunnelID
	LastRevision Revision
	LastColor    mpte.Color
	Drained      []mpte.Element
}

// Record is the stored state of one group of tunnels (see [mpte.Tunnel.Group]).
// One with no Intents holds a policy that only watches a link for silent failure.
type Record struct {
	Group   mpte.TunnelName
	ID      TunnelID
	Intents []Intent
	// Revision is that of the last change to Intents.
	Revision Revision
	// Goal is what is being installed, and Stable what was last confirmed whole.
	// Either may be nil. They are equal at rest.
	Goal, Stable *Target
	// Entries is every policy that the network may hold.
	Entries []Entry
	// Failure is why the last rollout was given up, until one succeeds.
	Failure *Failure
}

// Intent is a tunnel as applied.
type Intent struct {
	Tunnel   mpte.Tunnel
	Revision Revision
	Deleted  bool // and its policies are not all gone yet
}

// Target is a plan placed in a version.
type Target struct {
	Plan      *mpte.Plan
	Revision  Revision // of the intents that it was computed from
	Version   Version
	Color     mpte.Color // of its junctions
	DataPlane mpte.DataPlane
	BSIDs     mpte.BSIDMode
}

// Entry is one SR Policy route and the BSID that it holds.
type Entry struct {
	Key       mpte.PathKey
	Headend   mpte.Headend
	Role      mpte.Role
	Tunnel    mpte.TunnelName // of an ingress
	DataPlane mpte.DataPlane
	BSID      mpte.SID
	// ByNode is set if the node chooses BSID, which is then zero until reported.
	ByNode bool
	// Serial counts the times that the route was sent.
	Serial uint32
	// Sent is what is advertised. It has no lists before the first send or after
	// withdrawal. A junction's Version never changes.
	Sent Content
	// Earlier is what was advertised before and may still be in use.
	Earlier []Content
}

// Content is the lists of a policy at one time, backups last.
type Content struct {
	Version Version
	Lists   []BoundList
}

// BoundList is a planned list with its final BSID filled in.
type BoundList struct {
	mpte.SegmentList
	// Next is the policy that the list continues on, and BSID its Binding SID.
	// Both are zero on a list that ends at an egress.
	Next mpte.PathKey
	BSID mpte.SID
	// Backup is set on one of [mpte.Policy.Backups].
	Backup bool
}

// Failure is why a rollout was given up.
type Failure struct {
	Revision Revision
	Node     mpte.NodeID // empty if no one node is the cause
	Reason   string
}
