package plugin

import (
	"net/netip"
	"sync"

	"github.com/osrg/gobgp/v4/pkg/apiutil"
)

// connection identifies a TCP connection of this process or, with no remote, a listener.
type connection struct {
	local, remote netip.AddrPort
}

// gracefulSessions tracks the connections of neighbours that will keep our routes.
type gracefulSessions struct {
	mu    sync.Mutex
	peers map[netip.Addr]connection
}

func (g *gracefulSessions) observe(p Peer, t apiutil.Transport) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.peers == nil {
		g.peers = map[netip.Addr]connection{}
	}
	delete(g.peers, p.Address)
	if p.GracefulRestart {
		g.peers[p.Address] = connection{
			local:  netip.AddrPortFrom(t.LocalAddress.Unmap().WithZone(""), uint16(t.LocalPort)),
			remote: netip.AddrPortFrom(p.Address.WithZone(""), uint16(t.RemotePort)),
		}
	}
}

// sever ends the sessions before StopBgp can. That removes neighbours one at a
// time, and sends the rest a withdrawal for each route of those already gone.
//
// It stops listening too, so that they do not come straight back: GoBGP v4.12.0
// panics if it is taking up a connection when StopBgp clears its router ID.
func (g *gracefulSessions) sever(listening netip.AddrPort) error {
	g.mu.Lock()
	defer g.mu.Unlock()
	connections := map[connection]bool{}
	if listening.IsValid() {
		connections[connection{local: listening}] = true
	}
	if listening.Addr().IsUnspecified() {
		connections[connection{local: netip.AddrPortFrom(netip.IPv6Unspecified(), listening.Port())}] = true
	}
	for _, c := range g.peers {
		connections[c] = true
	}
	if len(connections) == 0 {
		return nil
	}
	return shutDown(connections)
}
