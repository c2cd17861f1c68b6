// Package plugin joins MPTE to a GoBGP v4 server. With plugin/gobgpv3, it is
// the only user of GoBGP's server API.
package plugin

import (
	"context"
	"net/netip"
	"time"

	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/nlri"
)

// Speaker is a BGP server as MPTE sees it. It is safe for concurrent use.
type Speaker interface {
	// Identity returns the server's AS number and BGP identifier.
	Identity() mpte.Originator
	// Advertise originates routes, replacing ours of the same keys.
	Advertise(routes ...nlri.Route) error
	// Withdraw takes back routes of ours. Keys that we do not advertise are ignored.
	Withdraw(keys ...nlri.Key) error
	// Watch registers handle, and returns. Until ctx ends, handle is called from
	// one goroutine, in order: first with the peers and received routes that the
	// server already has, then with each change. It may call the Speaker.
	Watch(ctx context.Context, families []nlri.Family, handle func(Event)) error
	// Peers lists the server's neighbours.
	Peers(ctx context.Context) ([]Peer, error)
}

// Event is news from one peer. Routes that we originated, even if they are
// reflected back, never appear.
type Event struct {
	Peer netip.Addr
	// Session is set when the session came up or went down. The peer's routes
	// are not withdrawn when it goes down: how long to trust them, and sweeping
	// them at the next End-of-RIB, is up to the watcher.
	Session *Peer
	// Routes and Withdrawn are as the peer sent them, before best-path selection.
	Routes    []nlri.Route
	Withdrawn []nlri.Key
	// EndOfRIB lists the families whose initial routes have all been delivered.
	EndOfRIB []nlri.Family
}

// Peer is the state of a BGP neighbour.
type Peer struct {
	Address     netip.Addr
	ASN         mpte.ASN
	RouterID    netip.Addr
	State       string // the RFC 4271 state, in lower case
	Established bool
	Since       time.Time
	// Offered is what we are configured for, and Families what was negotiated.
	Offered, Families []nlri.Family
	// GracefulRestart is set if negotiated, in which case End-of-RIB is certain to come.
	GracefulRestart bool
	RestartTime     time.Duration // the peer's
	// Received and Sent count routes.
	Received, Sent int
	// LastError is why the session last went down, or lost a family.
	LastError string
}
