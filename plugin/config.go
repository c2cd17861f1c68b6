package plugin

import (
	"crypto/tls"
	"net/netip"
	"time"

	"github.com/sirupsen/logrus"

	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/nlri"
)

// Role decides what a Server asks its neighbours for, and whether it relays.
type Role int

// The roles.
const (
	// Controller asks for every route, and relays none.
	Controller Role = iota
	// Agent asks for the policies addressed to it, and relays none.
	Agent
	// Reflector asks for every route, and treats each iBGP neighbour as a client.
	Reflector
)

// ServerConfig describes a Server. It is taken as valid and has no defaults:
// package server has the form that users write.
type ServerConfig struct {
	Role     Role
	Identity mpte.Originator
	// Wanted is what an Agent needs besides its policies: LinkState for the
	// topology, or a unicast family.
	Wanted []nlri.Family
	// Listen is HOST:PORT, or empty to accept no connection. Port 0 picks a free one.
	Listen    string
	Neighbors []Neighbor
	HoldTime  time.Duration
	Restart   Restart
	// GobgpdFile is a gobgpd configuration, which replaces Identity, Listen,
	// Neighbors and HoldTime.
	GobgpdFile string
	// GRPC is where to serve GoBGP's API, if anywhere: HOST:PORT or unix://PATH.
	GRPC    string
	GRPCTLS *tls.Config
	Log     logrus.FieldLogger
}

// Restart sets up graceful restart (RFC 4724, RFC 8538 and RFC 9494).
type Restart struct {
	// Time is how long neighbours keep our routes; zero turns graceful restart off.
	Time time.Duration
	// LongLived is how much longer they keep SR Policies, if they can.
	LongLived time.Duration
	// Deferral bounds how long a restarted reflector waits for missing neighbours.
	Deferral time.Duration
}

// Neighbor is one BGP peer, or with Range any that connects from there.
type Neighbor struct {
	Address      netip.Addr
	Range        netip.Prefix
	Port         uint16
	ASN          mpte.ASN
	LocalAddress netip.Addr
	Passive      bool
	// Password is the TCP MD5 key (RFC 2385).
	Password string
	// TTLSecurity is the most hops away that the peer may be (RFC 5082); zero is off.
	TTLSecurity uint8
	// Multihop is the TTL towards an eBGP peer; zero means 1.
	Multihop uint8
	Families []nlri.Family
	// Reports lets state reports go to this neighbour.
	Reports bool
}

// String names the neighbour, and keeps its password out of anything that prints it.
func (n Neighbor) String() string {
	if n.Range.IsValid() {
		return n.Range.String()
	}
	return n.Address.String()
}
