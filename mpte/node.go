package mpte

import (
	"net/netip"

	"github.com/mpte-sr/gobgp-mpte/internal/srv6"
)

// NodeID is a node's name, unique in its topology. It may come from a peer, so
// it must be escaped wherever it is shown.
type NodeID string

// NodeRef is how an operator names a node: by name, router ID or loopback address.
type NodeRef string

// DefaultMaxWeightSum applies to a node that states no MaxWeightSum.
const DefaultMaxWeightSum Weight = 256

// Node is a router.
type Node struct {
	Name      NodeID
	RouterID  netip.Addr     // TE router ID: IPv4 if the node has one, else IPv6
	RouterID6 netip.Addr     // IPv6 TE router ID, if any
	BGPID     netip.Addr     // BGP identifier; zero means RouterID
	Prefixes  []netip.Prefix // loopbacks that the node originates

	SRGB  LabelBlock
	BSIDs LabelBlock // where its Binding SIDs may be: the SRLB unless overridden
	SID   *NodeSID   // nil if it has none
	MSD   int        // labels that it can push; 0 if none or unknown

	Locator netip.Prefix // SRv6 locator, which holds its SRv6 BSIDs
	End     netip.Addr   // SRv6 End SID
	MSD6    int          // SRv6 SIDs that it can push

	Profile      string // the kind of router that the limits below came from
	Confirm      Confirm
	MaxLists     int    // segment lists per policy; 0 means no limit
	MaxWeightSum Weight // 0 means DefaultMaxWeightSum
	Incapable    bool   // it forwards SR but cannot hold a policy
	Overload     bool   // it must not be used for transit

	// Unusable, if not empty, is why no tunnel may touch the node.
	Unusable string
}

// NodeSID is the algorithm 0 Prefix-SID of a loopback that one node alone originates.
type NodeSID struct {
	Index SIDIndex
	NoPHP bool // the node pops the label itself
}

// Headend identifies the node that holds a policy.
type Headend struct {
	Name     NodeID
	RouterID netip.Addr // names it in state reports
	BGPID    netip.Addr // names it in route targets
}

// Headend returns n's identity as the holder of policies.
func (n *Node) Headend() Headend {
	h := Headend{Name: n.Name, RouterID: n.RouterID, BGPID: n.BGPID}
	if !h.BGPID.IsValid() {
		h.BGPID = n.RouterID
	}
	return h
}

// SRv6BSIDs is how many SRv6 Binding SIDs a node has. They take the function
// values from b000 up, in the 16 bits that follow its locator.
const SRv6BSIDs = 0x1000

// BSID returns the node's Binding SID number i in a data plane, or false if its range has none.
func (n *Node) BSID(plane DataPlane, i int) (SID, bool) {
	if plane == MPLS {
		label, ok := n.BSIDs.Label(SIDIndex(i))
		return SID{Label: label}, ok
	}
	if i < 0 || i >= SRv6BSIDs {
		return SID{}, false
	}
	addr := srv6.SID(n.Locator, srv6.FirstBSID+srv6.Function(i))
	return SID{Addr: addr}, addr.IsValid()
}
