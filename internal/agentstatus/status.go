// Package agentstatus is what an agent tells its own host about its forwarding.
// BGP has no way to say whether any traffic is steered into a policy, so only
// the node can.
package agentstatus

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"net/netip"
	"os"
	"time"

	"github.com/mpte-sr/gobgp-mpte/mpte"
)

// Status is one moment of an agent.
type Status struct {
	DataPlane string `json:"dataplane"`
	// Synchronised is set once a peer's initial routes are in, and stale ones swept.
	Synchronised bool     `json:"synchronised"`
	Policies     []Policy `json:"policies"`
	// Unsteered is the static prefixes that have no policy, and so follow the host's other routes.
	Unsteered []netip.Prefix `json:"unsteered"`
	Sessions  []Session      `json:"sessions"`
	// Links is what was sent on each, and Drops counts packets by cause, where the data plane can tell.
	Links map[mpte.LinkName]Count `json:"links,omitempty"`
	Drops map[string]uint64       `json:"drops,omitempty"`
}

// Policy is an SR Policy, with the lists of all its candidate paths, best first.
type Policy struct {
	Color     mpte.Color `json:"color"`
	Endpoint  netip.Addr `json:"endpoint"`
	BSID      string     `json:"bsid"`
	Installed bool       `json:"installed"`
	// Steered counts those of Prefixes that the data plane really sends into the policy.
	Steered  int            `json:"steered"`
	Prefixes []netip.Prefix `json:"prefixes"`
	Lists    []List         `json:"lists"`
}

// List is a segment list.
type List struct {
	Preference mpte.Preference `json:"preference"` // of its candidate path
	Weight     mpte.Weight     `json:"weight"`
	Segments   []string        `json:"segments"`
	State      string          `json:"state"` // up, standby, down or unresolved
	Probe      string          `json:"probe"` // as the State of a Session
	// Count is of what it has carried since it was last put in use.
	Count
}

// Count is an amount of traffic.
type Count struct {
	Packets uint64 `json:"packets"`
	Bytes   uint64 `json:"bytes"`
}

// Session is the S-BFD session of a path, which Lists lists share.
type Session struct {
	Segments []string    `json:"segments"`
	To       mpte.NodeID `json:"to,omitempty"`
	State    string      `json:"state"` // up, pending, recovering, down or unmonitored
	Lists    int         `json:"lists"`
	Sent     uint64      `json:"sent"`
	Received uint64      `json:"received"`
	Failures uint64      `json:"failures"`
}

const timeout = 10 * time.Second

// Listen binds a Unix socket, in place of one that a dead process left.
func Listen(path string) (net.Listener, error) {
	if info, err := os.Lstat(path); err == nil && info.Mode().Type() == fs.ModeSocket {
		if conn, err := net.DialTimeout("unix", path, timeout); err == nil {
			conn.Close()
			return nil, fmt.Errorf("another agent is running on %s", path)
		}
		os.Remove(path)
	}
	return net.Listen("unix", path)
}

// Serve writes the status to each connection, until listener is closed.
func Serve(listener net.Listener, status func() Status) {
	for {
		conn, err := listener.Accept()
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err != nil {
			time.Sleep(time.Second) // out of descriptors
			continue
		}
		// A reader that fails sees that for itself.
		_ = conn.SetDeadline(time.Now().Add(timeout))
		_ = json.NewEncoder(conn).Encode(status())
		conn.Close()
	}
}

// Read asks the agent that listens at path.
func Read(ctx context.Context, path string) (Status, error) {
	var status Status
	conn, err := new(net.Dialer).DialContext(ctx, "unix", path)
	if err != nil {
		return status, fmt.Errorf("is the agent running, with status-socket set? %w", err)
	}
	defer conn.Close()
	if err := conn.SetDeadline(time.Now().Add(timeout)); err != nil {
		return status, err
	}
	err = json.NewDecoder(conn).Decode(&status)
	return status, err
}
