// Package nlri turns BGP routes into the model and back: SR Policies (RFC
// 9830), their state reports (RFC 9857) and link state (RFC 9552).
//
// A [Route] holds wire bytes, so that it means the same on any GoBGP version.
package nlri

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
)

// Family is an AFI in the high 16 bits and a SAFI in the low 8, as GoBGP numbers them.
type Family uint32

// The families that MPTE uses.
const (
	IPv4Unicast Family = 1<<16 | 1
	IPv6Unicast Family = 2<<16 | 1
	SRPolicy4   Family = 1<<16 | 73
	SRPolicy6   Family = 2<<16 | 73
	LinkState   Family = 16388<<16 | 71
	RouteTarget Family = 1<<16 | 132
)

// Key identifies a route in a RIB.
type Key struct {
	Family Family
	// NLRI is one NLRI as it stands in MP_REACH_NLRI, with its type and length.
	NLRI string
}

// Route is one NLRI with its path attributes.
type Route struct {
	Key
	// NextHop is zero on a route to be sent with the speaker's own address.
	NextHop netip.Addr
	// Attributes never holds MP_REACH_NLRI or MP_UNREACH_NLRI. A speaker adds
	// ORIGIN, AS_PATH and LOCAL_PREF to a route that lacks them.
	Attributes []Attribute
}

// AttributeType is a path attribute's type code.
type AttributeType uint8

// Attribute is a path attribute (RFC 4271 section 4.3).
type Attribute struct {
	Flags uint8 // the extended-length bit is ignored
	Type  AttributeType
	Value []byte
}

var familyNames = map[Family]string{
	IPv4Unicast: "ipv4-unicast", IPv6Unicast: "ipv6-unicast", SRPolicy4: "ipv4-srpolicy",
	SRPolicy6: "ipv6-srpolicy", LinkState: "ls", RouteTarget: "rtc",
}

// String gives the family's name in GoBGP's configuration.
func (f Family) String() string {
	if name, ok := familyNames[f]; ok {
		return name
	}
	return fmt.Sprintf("afi %d safi %d", f>>16, uint8(f))
}

func (f Family) field() []byte { return append(bytes16(uint16(f>>16)), byte(f)) }

// Attribute returns the value of r's first attribute of a type.
func (r Route) Attribute(t AttributeType) ([]byte, bool) {
	a, ok := r.attribute(t)
	return a.Value, ok
}

func (r Route) attribute(t AttributeType) (Attribute, bool) {
	for _, a := range r.Attributes {
		if a.Type == t {
			return a, true
		}
	}
	return Attribute{}, false
}

// sortAttributes puts them in order of type, as they are sent (RFC 4271 section 5).
func sortAttributes(attributes []Attribute) {
	slices.SortStableFunc(attributes, func(a, b Attribute) int { return cmp.Compare(a.Type, b.Type) })
}
