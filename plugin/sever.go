package plugin

import (
	"net/netip"
	"sync"

	"github.com/osrg/gobgp/v4/pkg/apiutil"
)

// connection identifies a TCP connection of this process.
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
func (g *gracefulSessions) sever() error {
	g.mu.Lock()
	defer g.mu.Unlock()
	if len(g.peers) == 0 {
		return nil
	}
	connections := map[connection]bool{}
	for _, c := range g.peers {
		connections[c] = true
	}
	return shutDown(connections)
}
