// Package labnode is the lab's hold on an agent with the udp data plane: its
// cables, its traffic, and the IGP that would run under it.
package labnode

import (
	"net/netip"

	"github.com/mpte-sr/gobgp-mpte/internal/agentstatus"
	"github.com/mpte-sr/gobgp-mpte/mpte"
)

// Node is one agent. It is safe for concurrent use.
type Node interface {
	// Address returns the node's end of a link, and Connect names the other.
	Address(link mpte.LinkName) netip.AddrPort
	Connect(link mpte.LinkName, remote netip.AddrPort)
	SetCarrier(link mpte.LinkName, up bool)
	// SetTopology gives the network with its failures marked, for Node SID routes.
	SetTopology(*mpte.Topology)

	// SendOn sends an IP packet into a policy, and reports whether the node has it.
	SendOn(color mpte.Color, endpoint netip.Addr, packet []byte) bool
	// SetDeliver names the receiver of the packets that leave a tunnel here.
	SetDeliver(func(packet []byte))
	SetObserver(Observer)
	// SetStalled names a function that reports whether the node's probes are still
	// waiting for the CPU. It must be called before the agent runs.
	SetStalled(func() bool)

	// Synchronised is closed once the node has installed a peer's initial routes.
	Synchronised() <-chan struct{}
	// Held counts the SR Policy routes that the node holds, and the policies in its forwarding table.
	Held() (routes, policies int)
	Status() agentstatus.Status
}

// Observer sees the IP packet inside each labelled one. Its methods are called
// from several goroutines, and must not keep the packet.
type Observer interface {
	// Arrived is called for a packet that has crossed a link. False discards it.
	Arrived(link mpte.LinkID, packet []byte) bool
	Dropped(node mpte.NodeID, cause string, packet []byte)
	// Probing is given +1 when a probe from initiator, or an answer to it, is put
	// on a link, and -1 when the node at the other end has dealt with it.
	Probing(initiator netip.Addr, change int)
}
