package mpte

import (
	"fmt"
	"slices"
	"strings"
)

// Each type in this file is a closed set of choices. Its zero value is the
// default, and its text is the spelling used in files and JSON.

// Metric is what a path's length is measured in.
type Metric uint8

// The metrics.
const (
	MetricIGP Metric = iota
	MetricTE
	MetricDelay
	MetricHops
)

// Balance is how a node divides traffic among its next hops.
type Balance uint8

// The ways to balance.
const (
	BalanceCapacity Balance = iota // by what each next hop can carry to the egress
	BalanceEqual                   // the same on each outgoing link
	BalanceOptimal                 // to lower the peak utilisation, among the other tunnels
)

// JunctionMode says which nodes of a DAG hold a junction.
type JunctionMode uint8

// The junction modes.
const (
	JunctionsMinimal JunctionMode = iota // where traffic splits or the MSD forces one
	JunctionsAll                         // every transit node that can hold one
)

// SegmentMode says which kinds of SID a list may use.
type SegmentMode uint8

// The segment modes.
const (
	SegmentsShortest  SegmentMode = iota // Node SIDs where they mean exactly the same
	SegmentsAdjacency                    // Adj-SIDs only
)

// DataPlane is the encapsulation of a tunnel.
type DataPlane uint8

// The data planes.
const (
	MPLS DataPlane = iota
	SRv6
)

// BSIDMode says who chooses the Binding SIDs of a tunnel.
type BSIDMode uint8

// The BSID modes.
const (
	BSIDPerNode BSIDMode = iota // the controller, from each node's own range
	BSIDGlobal                  // the controller, one label for all junctions of a version
	BSIDByNode                  // the node, which tells us in its report
)

// FailurePolicy says what a rollout does when a node will not take its policy.
type FailurePolicy uint8

// The failure policies.
const (
	OnFailureRollback FailurePolicy = iota // keep the previous version
	OnFailurePartial                       // go on without that node if every ingress keeps a path
)

// Protection says which failures a headend repairs by itself, with backup lists.
type Protection uint8

// The kinds of protection.
const (
	ProtectNone Protection = iota
	ProtectLink
	ProtectNode // the next junction too, where there is a way around it
)

// Disjointness is what two disjoint tunnels may not share.
type Disjointness uint8

// The kinds of disjointness. Each includes links.
const (
	DisjointLink Disjointness = iota
	DisjointNode              // transit nodes; their own ends may be common
	DisjointSRLG
)

// Priority ranks tunnels that compete for bandwidth, and the greater wins. Its
// text runs the other way, as in RFC 3209 section 4.7: from 7, the least, to 0.
type Priority uint8

// TopPriority is written 0.
const TopPriority Priority = 7

// Confirm says how we learn that a node has installed a policy.
type Confirm uint8

// The confirmation modes.
const (
	ConfirmReport Confirm = iota // by its RFC 9857 state report
	ConfirmTimer                 // assumed after a delay
)

var (
	metricNames    = []string{"igp", "te", "delay", "hops"}
	balanceNames   = []string{"capacity", "equal", "optimal"}
	junctionNames  = []string{"minimal", "all"}
	segmentNames   = []string{"shortest", "adjacency"}
	dataPlaneNames = []string{"mpls", "srv6"}
	bsidNames      = []string{"per-node", "global", "by-node"}
	failureNames   = []string{"rollback", "partial"}
	protectNames   = []string{"none", "link", "node"}
	disjointNames  = []string{"link", "node", "srlg"}
	priorityNames  = []string{"7", "6", "5", "4", "3", "2", "1", "0"}
	confirmNames   = []string{"report", "timer"}
)

func (m Metric) String() string        { return nameOf(m, metricNames) }
func (b Balance) String() string       { return nameOf(b, balanceNames) }
func (m JunctionMode) String() string  { return nameOf(m, junctionNames) }
func (m SegmentMode) String() string   { return nameOf(m, segmentNames) }
func (d DataPlane) String() string     { return nameOf(d, dataPlaneNames) }
func (m BSIDMode) String() string      { return nameOf(m, bsidNames) }
func (p FailurePolicy) String() string { return nameOf(p, failureNames) }
func (p Protection) String() string    { return nameOf(p, protectNames) }
func (d Disjointness) String() string  { return nameOf(d, disjointNames) }
func (p Priority) String() string      { return nameOf(p, priorityNames) }
func (c Confirm) String() string       { return nameOf(c, confirmNames) }

// UnmarshalText is the inverse of String.
func (m *Metric) UnmarshalText(text []byte) error { return choose(m, metricNames, text) }

// UnmarshalText is the inverse of String.
func (b *Balance) UnmarshalText(text []byte) error { return choose(b, balanceNames, text) }

// UnmarshalText is the inverse of String.
func (m *JunctionMode) UnmarshalText(text []byte) error { return choose(m, junctionNames, text) }

// UnmarshalText is the inverse of String.
func (m *SegmentMode) UnmarshalText(text []byte) error { return choose(m, segmentNames, text) }

// UnmarshalText is the inverse of String.
func (d *DataPlane) UnmarshalText(text []byte) error { return choose(d, dataPlaneNames, text) }

// UnmarshalText is the inverse of String.
func (m *BSIDMode) UnmarshalText(text []byte) error { return choose(m, bsidNames, text) }

// UnmarshalText is the inverse of String.
func (p *FailurePolicy) UnmarshalText(text []byte) error { return choose(p, failureNames, text) }

// UnmarshalText is the inverse of String.
func (p *Protection) UnmarshalText(text []byte) error { return choose(p, protectNames, text) }

// UnmarshalText is the inverse of String.
func (d *Disjointness) UnmarshalText(text []byte) error { return choose(d, disjointNames, text) }

// UnmarshalText is the inverse of String.
func (p *Priority) UnmarshalText(text []byte) error { return choose(p, priorityNames, text) }

// UnmarshalText is the inverse of String.
func (c *Confirm) UnmarshalText(text []byte) error { return choose(c, confirmNames, text) }

func nameOf[T ~uint8](choice T, names []string) string {
	if int(choice) >= len(names) {
		return fmt.Sprintf("invalid(%d)", uint8(choice))
	}
	return names[choice]
}

// choose ignores case, and reads empty text as the default.
func choose[T ~uint8](choice *T, names []string, text []byte) error {
	i := 0
	if len(text) > 0 {
		i = slices.Index(names, strings.ToLower(string(text)))
	}
	if i < 0 {
		return fmt.Errorf("%q is not one of %s", text, strings.Join(names, ", "))
	}
	*choice = T(i)
	return nil
}
