package mpte

import "net/netip"

// Plan is the DAG of one group of tunnels (see [Tunnel.Group]) and the policies
// that realise it. It holds no junction colour and no BSID: the rollout chooses
// those. A Plan is immutable.
type Plan struct {
	// Policies has each junction before every policy that points to it.
	Policies []Policy
	// Hops is the DAG. Share is of all the group's traffic, as the signalled
	// weights divide it; it is 0 on a hop of weight 0.
	Hops []Hop
	// Paths counts the ingress-to-egress paths that carry traffic, saturating.
	Paths uint64
	// Bandwidth is the sum over all ingresses.
	Bandwidth Bandwidth
	// Notes tells the operator what was trimmed or left out, and why.
	Notes []string
	// Partial is set if the plan leaves out an ingress, egress or hop that the intent names.
	Partial bool
	// Optimized is set if the optimiser chose the weights. A recomputation keeps them while they hold.
	Optimized bool
}

// Role says what a policy is for.
type Role string

// The roles. A transit ingress holds one policy of each.
const (
	RoleIngress  Role = "ingress"
	RoleJunction Role = "junction"
)

// Policy is what one node does with a DAG's traffic.
type Policy struct {
	Headend Headend
	Role    Role
	// Tunnel and Color are set on an ingress only.
	Tunnel TunnelName
	Color  Color
	// Endpoint is the egress on the ingress policy of a tunnel that names
	// exactly one, and otherwise the unspecified address.
	Endpoint netip.Addr
	Lists    []SegmentList // never empty
	// Backups carry traffic only while every one of Lists is down. They count in no Hops or Share of the Plan.
	Backups []SegmentList

	Share       float64 // of the group's traffic, that which passes through this policy
	WeightError float64 // the most that rounding raised a list's share, as a fraction of the ideal
}

// SegmentList takes traffic from a headend to the next junction or an egress.
type SegmentList struct {
	Weight Weight // never 0
	// Segments lead to To. They are never empty, and lack the final BSID.
	Segments []Segment
	To       NodeID
	// Junction is set if the list ends with the BSID of this DAG's junction at To.
	Junction bool
	// Via, if set, is the tunnel whose ingress BSID at To ends the list.
	Via TunnelName
	// Hops is every link that the list crosses. Share is of the list's traffic.
	Hops []Hop
	// Length is that of the longest path through Hops, in the tunnel's metric.
	Length Cost
}

// Segment is one SID, with what it means where it is read.
type Segment struct {
	SID      SID
	From, To NodeID
	// Adjacency is set for one link, and clear for the IGP's shortest paths.
	Adjacency bool
}

// Hop is one direction of a link, as part of a DAG.
type Hop struct {
	Link     LinkName
	From, To NodeID
	Share    float64
}

// ID identifies the link that h crosses.
func (h Hop) ID() LinkID { return LinkID{Name: h.Link, From: h.From} }
