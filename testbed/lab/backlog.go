package lab

import (
	"net/netip"
	"sync"

	"github.com/mpte-sr/gobgp-mpte/mpte"
)

// backlogPatience is how many rounds of probes in a row a backlog may excuse.
// One that lasts longer is of packets that a full socket dropped.
const backlogPatience = 200

// backlog counts one node's probes, and their answers, that wait in sockets.
// All of a lab's routers share the CPU, so on a busy machine a probe can sit there
// for longer than the detection time. That is no fault of the network.
type backlog struct {
	mu              sync.Mutex
	waiting, rounds int
}

// stalled is asked once before each round of probes.
func (b *backlog) stalled() bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.rounds++; b.waiting == 0 || b.rounds > backlogPatience {
		b.waiting, b.rounds = 0, 0
	}
	return b.waiting > 0
}

// forget is for when a node has gone, with whatever waited in its sockets.
func (b *backlog) forget() {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.waiting = 0
}

func (o observer) Probing(initiator netip.Addr, change int) {
	if b := o.backlogs[initiator]; b != nil {
		b.mu.Lock()
		defer b.mu.Unlock()
		b.waiting = max(0, b.waiting+change)
	}
}

// probeAddress is the source of n's probes.
func probeAddress(n *mpte.Node) netip.Addr {
	if n.RouterID.Is4() {
		return n.RouterID
	}
	return n.BGPID
}
