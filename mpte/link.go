package mpte

import (
	"net/netip"
	"time"
)

// LinkName names both directions of a link. It is unique in its topology.
type LinkName string

// LinkID is one direction of a link.
type LinkID struct {
	Name LinkName
	From NodeID
}

// Area is one IGP shortest-path domain: a level or area of one instance.
type Area string

// Link is one direction of a link between two routers. A LAN appears as a link
// for each ordered pair of its routers.
type Link struct {
	Name     LinkName
	From, To NodeID

	Metric     Cost          // IGP
	TEMetric   Cost          // 0 means the IGP metric
	Metric6    Cost          // where IPv6 is routed apart: its metric, or Unbounded if it keeps off the link; 0 means Metric
	Delay      time.Duration // 0 means unknown
	Bandwidth  Bandwidth
	Affinities []AffinityBit // ascending
	SRLGs      []SRLG        // ascending

	AdjSID          Label      // unprotected if there is a choice; 0 if it has none
	ProtectedAdjSID Label      // 0 if it has none
	EndX            netip.Addr // SRv6 End.X SID

	Local, Remote netip.Addr // interface addresses, if numbered
	Areas         []Area     // ascending; empty in a network with one area
	LAN           string     // the pseudonode that it crosses, if any

	// Unusable, if not empty, is why neither tunnels nor the IGP use this direction.
	Unusable string
}

// ID identifies l.
func (l *Link) ID() LinkID { return LinkID{Name: l.Name, From: l.From} }

// HasSID reports whether sid is one of l's adjacency SIDs.
func (l *Link) HasSID(sid SID) bool {
	if sid.IsSRv6() {
		return sid.Addr == l.EndX
	}
	return sid.IsValid() && (sid.Label == l.AdjSID || sid.Label == l.ProtectedAdjSID)
}

// Element is a link or a node: exactly one field is set.
type Element struct {
	Link LinkName
	Node NodeID
}

func (e Element) String() string {
	if e.Node != "" {
		return "node " + string(e.Node)
	}
	return "link " + string(e.Link)
}
