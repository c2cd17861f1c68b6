// Package dataplane is what an agent needs of a forwarder. Package
// dataplanetest holds the suite that each implementation must pass.
package dataplane

import (
	"context"
	"net/netip"

	"github.com/mpte-sr/gobgp-mpte/mpte"
)

// DataPlane forwards packets by SR Policy. It is safe for concurrent use.
type DataPlane interface {
	// Run forwards, or follows the host's changes, until ctx ends, and then
	// releases what the data plane holds. The other methods work before it is called.
	Run(ctx context.Context) error
	// Resolves reports whether a list that starts with sid has a next hop now
	// (RFC 9256 section 5.1). It is called for every list, so it must be cheap.
	Resolves(sid mpte.SID) bool
	// Taken reports whether bsid cannot be bound: something other than our
	// policies holds it, or the data plane cannot forward on such a SID.
	Taken(bsid mpte.SID) bool
	// Set makes forwarding match want, changing each policy atomically and adding
	// before it removes. It returns what is really installed, in the order of
	// want.Policies. It may keep want, which the caller must not change.
	Set(want Config) []State
	// Changed receives a value when Resolves, Taken or Set may answer differently.
	Changed() <-chan struct{}
	// Counters returns a snapshot.
	Counters() Counters
}

// Key identifies an SR Policy at its headend (RFC 9256 section 2.1).
type Key struct {
	Color    mpte.Color
	Endpoint netip.Addr
}

// Config is everything that a data plane should hold.
type Config struct {
	// Policies have distinct keys and distinct BSIDs.
	Policies []Policy
	Steering []Steer
	// Complete says that nothing more is wanted. Until it is first set, whatever
	// an earlier process left installed must stay.
	Complete bool
}

// Policy is the active candidate path of an SR Policy.
type Policy struct {
	Key
	// BSID is zero on a policy that only steering can reach.
	BSID mpte.SID
	// Lists are all MPLS or all SRv6. None is empty or has weight 0. One that does
	// not resolve is left out of forwarding, and the rest share its traffic.
	Lists []mpte.WeightedList
	// Standby is what the agent will ask for next if none of Lists resolves. A data
	// plane that can should use it at that instant, without waiting to be asked.
	Standby []mpte.WeightedList
}

// Steer sends the IP packets for a prefix into a policy. It has no effect while
// that policy is not installed.
type Steer struct {
	Prefix netip.Prefix
	Policy Key
}

// State is what became of a Policy.
type State struct {
	// Lists is in the order of Policy.Lists.
	Lists []ListState
	// Steered counts the prefixes that lead into the policy.
	Steered int
	// Err is why the policy is not installed although a list resolves.
	Err error
}

// Installed reports whether the policy forwards packets.
func (s State) Installed() bool {
	for _, l := range s.Lists {
		if l == ListUp {
			return s.Err == nil
		}
	}
	return false
}

// ListState is what became of a segment list.
type ListState uint8

// The states of a list.
const (
	ListUnresolved ListState = iota // its first segment has no next hop
	ListUp                          // it carries its share
	ListDown                        // it resolves, but monitoring or the kernel took it out
)

// Counters holds what a data plane can count. What it cannot is absent.
type Counters struct {
	// Policies has an entry for each policy in the table, with a count for each of its lists.
	Policies map[Key][]Count
	// Links counts what was sent on each link.
	Links map[mpte.LinkName]Count
	// Drops counts discarded packets by cause.
	Drops map[string]uint64
}

// Count is an amount of traffic.
type Count struct{ Packets, Bytes uint64 }
