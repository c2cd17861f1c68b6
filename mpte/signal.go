package mpte

import (
	"cmp"
	"net/netip"
)

// Distinguisher tells apart the routes of one colour and endpoint (RFC 9830
// section 2.1). It comes back in reports as the discriminator.
type Distinguisher uint32

// Preference ranks the candidate paths of a policy; the highest wins (RFC 9256 section 2.7).
type Preference uint32

// DefaultPreference applies to a candidate path that states none.
const DefaultPreference Preference = 100

// PathKey is the NLRI of an SR Policy route.
type PathKey struct {
	Distinguisher Distinguisher
	Color         Color
	Endpoint      netip.Addr
}

// Compare orders keys by colour, distinguisher and endpoint.
func (k PathKey) Compare(o PathKey) int {
	return cmp.Or(cmp.Compare(k.Color, o.Color), cmp.Compare(k.Distinguisher, o.Distinguisher), k.Endpoint.Compare(o.Endpoint))
}

// Originator is who a candidate path came from (RFC 9256 section 2.4).
type Originator struct {
	ASN     ASN
	Address netip.Addr
}

// CandidatePath is an SR Policy route: what is signalled to one headend.
type CandidatePath struct {
	PathKey
	// Headend is the BGP identifier in the route target.
	Headend    netip.Addr
	Preference Preference
	// BSID is zero if the headend is to choose one.
	BSID SID
	// SpecifiedBSIDOnly makes the path invalid if it cannot have BSID.
	SpecifiedBSIDOnly bool
	Lists             []WeightedList
}

// WeightedList is a segment list as signalled, first segment first.
type WeightedList struct {
	Weight Weight
	SIDs   []SID
}

// ReportKey is the NLRI of a state report (RFC 9857 section 3).
type ReportKey struct {
	PathKey
	// The headend is named by at least one of these.
	RouterID, RouterID6, BGPID netip.Addr
	// ASN is the headend's, or 0 if another node reports for it.
	ASN        ASN
	Originator Originator
	// Foreign is set for a path that the headend did not learn from BGP.
	Foreign bool
}

// Report is what a headend says of one candidate path.
type Report struct {
	ReportKey
	Preference Preference

	Evaluated bool // the headend has judged the path
	Valid     bool // it has a valid list
	Active    bool // it is the policy's best path, and is neither shut nor dropping

	BSID            SID  // in use; zero if none is allocated
	BSIDUnavailable bool // the one that we specified is taken

	Lists []ReportedList
}

// ReportedList is the state of one segment list.
type ReportedList struct {
	WeightedList
	Valid bool // verified, and its first segment resolves
	Down  bool // taken out of forwarding by monitoring, such as S-BFD
}
