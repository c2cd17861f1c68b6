package dataplane

import (
	"context"
	"net/netip"

	"github.com/mpte-sr/gobgp-mpte/mpte"
)

// Prober is a data plane that carries S-BFD and LSP ping. It is safe for
// concurrent use. Probes count as traffic of no list of the sender.
type Prober interface {
	// Listen opens a UDP port, or any free one from 49152 up if port is 0. Receive
	// is given each probe for the port that ends or expires at this node, and each
	// reply. It may be called from several goroutines, must not block or keep the
	// datagram's slices, and may call the socket's Send and Reply.
	Listen(port uint16, receive func(ProbeSocket, Datagram)) (ProbeSocket, error)
}

// ProbeSocket is one UDP port of a Prober. No method waits for the network.
type ProbeSocket interface {
	// Send sends payload along a path, to a UDP port of the node where it ends.
	Send(path Path, port uint16, payload []byte) error
	// Reply answers a probe with TTL 255, by the way that it came as far as the data plane can.
	Reply(to Datagram, payload []byte) error
	Close() error
}

// Path is how a probe travels.
//
// Under labels it is IPv4 from the node's router ID to an address in 127/8, with
// TTL 1 (RFC 7881 section 5.1, RFC 8029 section 4.3). Under SRv6 SIDs it is IPv6
// from an address of the node to To.
type Path struct {
	// SIDs are pushed as those of a list would be. The first must resolve.
	SIDs []mpte.SID
	// To is an IPv6 address of the node where SRv6 SIDs end, or zero if unknown.
	To netip.Addr
	// TTL counts the nodes that the probe may reach: 1 expires at the neighbour. 0 means 255.
	TTL uint8
	// Flow chooses among equal-cost next hops, here and further on: equal values go the same way.
	Flow uint32
	// RouterAlert adds that IP option, which LSP ping requires.
	RouterAlert bool
}

// Datagram is a probe or a reply that has reached this node.
type Datagram struct {
	From    netip.AddrPort
	Payload []byte
	// Labels is empty unless the TTL ran out here. It is then what was left of the
	// stack, top first, starting with the label that the node would have switched
	// on: its own Node SID, explicit nulls and entropy labels are left out.
	Labels []mpte.Label
	// Link is the one that it arrived on, if the data plane knows links by name.
	Link mpte.LinkName
	// Interface is the index of the host's device that it arrived on, or 0.
	Interface int
	// Trail is the labels that lead back the way it came, if the data plane records them.
	Trail []mpte.SID
}

// Address4 is the IPv4 address that names n in probes.
func Address4(n *mpte.Node) netip.Addr {
	if n.RouterID.Is4() {
		return n.RouterID
	}
	return n.BGPID
}

// Echoer is a data plane that can ping along SRv6 SIDs (RFC 9259).
type Echoer interface {
	// Echo sends one ICMPv6 echo request to path.To, and waits for what comes back or for ctx to end.
	Echo(ctx context.Context, path Path) (EchoReply, error)
}

// EchoReply is the ICMPv6 message that answered an echo request.
type EchoReply struct {
	From netip.Addr
	Type ICMPType
	Code uint8
}

// ICMPType is the type of an ICMPv6 message (RFC 4443). Errors are those below ICMPEchoRequest.
type ICMPType uint8

// The types that probes meet.
const (
	ICMPUnreachable  ICMPType = 1
	ICMPTimeExceeded ICMPType = 3
	ICMPEchoRequest  ICMPType = 128
	ICMPEchoReply    ICMPType = 129
)
