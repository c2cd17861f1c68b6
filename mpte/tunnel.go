package mpte

import (
	"cmp"
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"
)

// TunnelName names a tunnel.
type TunnelName string

// Tunnel is an operator's intent. Its fields are the keys of the tunnels file,
// and the zero value of each optional one is its default.
type Tunnel struct {
	Name      TunnelName
	Color     Color
	Ingresses []NodeRef
	Egresses  []NodeRef

	Metric Metric
	Slack  Slack
	// Strict measures the slack from the shortest of all ingress-egress pairs, not from each pair's own.
	Strict bool

	IncludeAny, IncludeAll, ExcludeAny []Affinity
	ExcludeSRLGs                       []SRLG
	ExcludeNodes                       []NodeRef
	ExcludeLinks                       []LinkName

	Bandwidth        Bandwidth // at each ingress that IngressBandwidth does not name
	IngressBandwidth map[NodeRef]Bandwidth
	Balance          Balance
	// A tunnel may pre-empt those whose Holding is less than its SetupPriority.
	SetupPriority, HoldPriority Priority

	Protect Protection
	// DisjointFrom names tunnels that this one keeps apart from. Either of two may name the other.
	DisjointFrom []TunnelName
	Disjoint     Disjointness

	Junctions     JunctionMode
	JunctionNodes []NodeRef // nodes that hold a junction besides those that must
	Segments      SegmentMode
	DataPlane     DataPlane
	BSIDs         BSIDMode
	OnFailure     FailurePolicy

	// DAG, if set, is used instead of a computed one: node, next hop, weight.
	DAG map[NodeRef]map[NodeRef]Weight
	// Via names tunnels on whose DAGs this one continues, from their ingresses.
	Via []TunnelName
	// Share joins the group of that name. See Group.
	Share TunnelName
}

// Group names the set of junctions that t uses. Tunnels of one group differ
// only in name, colour, ingresses and bandwidth, and have one Plan.
func (t *Tunnel) Group() TunnelName { return cmp.Or(t.Share, t.Name) }

// Holding is the priority with which t keeps its bandwidth. It is never below
// SetupPriority, or two tunnels could pre-empt each other for ever.
func (t *Tunnel) Holding() Priority { return max(t.HoldPriority, t.SetupPriority) }

// Slack is how much longer than the shortest a path may be. At most one field
// is set. The zero Slack allows shortest paths only.
type Slack struct {
	Cost    Cost // in the tunnel's metric
	Percent float64
	Time    time.Duration // with MetricDelay only
	Any     bool
}

// Unbounded is the Cost that no path exceeds. Two can be added without overflow.
const Unbounded Cost = 1 << 60

// Bound returns the longest length allowed where the shortest is as given.
func (s Slack) Bound(shortest Cost) Cost {
	// The small term keeps 29% of 100 from rounding down to 28.
	share := math.Floor(float64(shortest)*s.Percent/100 + 1e-9)
	if s.Any || share >= float64(Unbounded) || s.Cost >= Unbounded {
		return Unbounded
	}
	return min(Unbounded, shortest+s.Cost+Cost(share)+Cost(s.Time.Microseconds()))
}

func (s Slack) String() string {
	switch {
	case s.Any:
		return "any"
	case s.Percent != 0:
		return strconv.FormatFloat(s.Percent, 'f', -1, 64) + "%"
	case s.Time != 0:
		return s.Time.String()
	}
	return strconv.FormatUint(uint64(s.Cost), 10)
}

// UnmarshalText reads a number, a percentage, a time or "any". Empty text is no slack.
func (s *Slack) UnmarshalText(text []byte) error {
	word := strings.ToLower(strings.Join(strings.Fields(string(text)), ""))
	number, percent := strings.CutSuffix(word, "%")
	value, notNumber := strconv.ParseFloat(number, 64)
	inRange := notNumber == nil && value >= 0 && value < float64(Unbounded)
	delay, notTime := time.ParseDuration(word)
	switch {
	case word == "" || word == "any":
		*s = Slack{Any: word == "any"}
	case inRange && percent:
		*s = Slack{Percent: value}
	case inRange && value == math.Trunc(value):
		*s = Slack{Cost: Cost(value)}
	case notTime == nil && delay >= 0:
		*s = Slack{Time: delay}
	default:
		return fmt.Errorf("%q is not a slack: write a whole number (15), a percentage (25%%), a time (2ms) or any", text)
	}
	return nil
}
