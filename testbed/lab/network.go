package lab

import (
	"context"
	"encoding/binary"
	"fmt"
	"net"
	"net/netip"

	"github.com/mpte-sr/gobgp-mpte/internal/labnode"
	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/server"
)

// LinkState is the condition of both directions of a link.
type LinkState string

// The link states.
const (
	LinkUp        LinkState = "up"
	LinkDown      LinkState = "down"      // both ends lose carrier
	LinkBlackhole LinkState = "blackhole" // it drops every packet, and nobody is told
)

type node struct {
	labnode.Node
	self  *mpte.Node
	agent *server.Agent
	role  *role
}

// newNode returns an agent that is not running and not cabled.
func (l *Lab) newNode(self *mpte.Node) (*node, error) {
	network := l.options.Network
	index, _ := network.NodeIndex(self.Name)
	address, err := nodeAddress(index)
	if err != nil {
		return nil, err
	}
	config := server.AgentConfig{
		BGPConfig: l.client(self.Headend().BGPID, address),
		Topology:  network,
		Node:      mpte.NodeRef(self.Name),
		API:       netip.AddrPortFrom(loopback, 0).String(),
		SBFD:      SBFD(),
		UDP:       server.UDPConfig{Links: map[mpte.LinkName]server.UDPLink{}, StaticTopology: true},
	}
	for _, link := range network.LinksFrom(self.Name) {
		config.UDP.Links[link.Name] = server.UDPLink{Local: netip.AddrPortFrom(loopback, 0)}
	}
	tune(l.options.TuneAgent, &config)
	agent, err := server.NewAgent(config, l.options.Log.WithField("node", self.Name))
	if err != nil {
		return nil, fmt.Errorf("node %q: %w", self.Name, err)
	}
	n := &node{Node: agent.LabNode(), self: self, agent: agent}
	n.SetObserver(observer{l})
	if !l.options.RealTime {
		n.SetStalled(l.backlogs[probeAddress(self)].stalled)
	}
	n.SetDeliver(func(packet []byte) { l.delivered(self.Name, packet) })
	return n, nil
}

// agentAPI is where a node's agent takes calls, or "" if the node is down.
func (l *Lab) agentAPI(name mpte.NodeID) string {
	l.mu.RLock()
	defer l.mu.RUnlock()
	if n := l.nodes[name]; n != nil && n.agent.APIAddr().IsValid() {
		return n.agent.APIAddr().String()
	}
	return ""
}

// nodeAddress is where a node's BGP sessions come from: a reflector tells its clients apart by address.
func nodeAddress(index int) (netip.Addr, error) {
	const first = 127<<24 | 1<<8 | 1
	address := netip.AddrFrom4([4]byte(binary.BigEndian.AppendUint32(nil, first+uint32(index))))
	probe, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.AddrPortFrom(address, 0)))
	if err != nil {
		return address, fmt.Errorf("the lab needs a loopback address for each node, from 127.0.1.1 up (on macOS: sudo ifconfig lo0 alias %s): %w", address, err)
	}
	return address, probe.Close()
}

// attach cables n to those of its neighbours that are up.
func (l *Lab) attach(n *node) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.nodes[n.self.Name] = n
	for _, link := range l.options.Network.LinksFrom(n.self.Name) {
		if far := l.nodes[link.To]; far != nil && l.options.Network.Link(mpte.LinkID{Name: link.Name, From: link.To}) != nil {
			n.Connect(link.Name, far.Address(link.Name))
			far.Connect(link.Name, n.Address(link.Name))
		}
	}
}

func (l *Lab) awaitSession(ctx context.Context, n *node) error {
	select {
	case <-n.Synchronised():
		return nil
	case <-n.role.done:
		return fmt.Errorf("the agent of node %q stopped", n.self.Name)
	case err := <-l.failed:
		return err
	case <-ctx.Done():
		return fmt.Errorf("node %q has no BGP session: %w", n.self.Name, context.Cause(ctx))
	}
}

// carrier is called with l.mu held.
func (l *Lab) carrier(link *mpte.Link) bool {
	return l.options.Network.Usable(link) && l.links[link.Name] != LinkDown && l.nodes[link.From] != nil && l.nodes[link.To] != nil
}

// converge makes a change, and does the work of the cables and of an IGP.
func (l *Lab) converge(change func()) {
	l.mu.Lock()
	defer l.mu.Unlock()
	change()
	var down []mpte.Element
	for _, link := range l.options.Network.Links() {
		up := l.carrier(link)
		if !up {
			down = append(down, mpte.Element{Link: link.Name})
		}
		if n := l.nodes[link.From]; n != nil {
			n.SetCarrier(link.Name, up)
		}
	}
	topology := l.options.Network.Without("down", down...)
	for _, n := range l.nodes {
		n.SetTopology(topology)
	}
}

// SetLink changes a link. The nodes know when it returns; the controller learns by BGP.
func (l *Lab) SetLink(name mpte.LinkName, state LinkState) error {
	name, err := l.options.Network.ResolveLink(name)
	if err != nil {
		return inputError{err}
	}
	if state != LinkUp && state != LinkDown && state != LinkBlackhole {
		return inputError{fmt.Errorf("%q is not a link state: write down, up or blackhole", state)}
	}
	l.control.Lock()
	defer l.control.Unlock()
	if l.closed {
		return errClosed
	}
	l.converge(func() { l.links[name] = state })
	return nil
}

// SetNode cuts a node's power, or boots it with empty tables. Its neighbours
// get carrier back once it has its policies from BGP.
func (l *Lab) SetNode(ctx context.Context, ref mpte.NodeRef, up bool) error {
	self, err := l.options.Network.ResolveNode(ref)
	if err != nil {
		return inputError{err}
	}
	l.control.Lock()
	defer l.control.Unlock()
	switch n := l.nodes[self.Name]; {
	case l.closed:
		return errClosed
	case up && n == nil:
		return l.boot(ctx, self)
	case !up && n != nil:
		l.converge(func() { delete(l.nodes, self.Name) })
		n.role.stop()
		for _, b := range l.backlogs {
			b.forget()
		}
	}
	return nil
}

func (l *Lab) boot(ctx context.Context, self *mpte.Node) error {
	n, err := l.newNode(self)
	if err != nil {
		return err
	}
	n.role = l.spawn("agent "+string(self.Name), n.agent.Run)
	if err := l.awaitSession(ctx, n); err != nil {
		n.role.stop()
		return err
	}
	l.attach(n)
	l.converge(func() {})
	return nil
}
