package clab

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"

	"github.com/mpte-sr/gobgp-mpte/mpte"
)

// linuxWeightSum is what the profile linux allows, so that a label route holds the weights exactly.
const linuxWeightSum = 64

func (l *Lab) addRouter(original *mpte.Node) error {
	n := new(*original)
	if !n.Headend().BGPID.Is4() {
		return fmt.Errorf("node %q needs an IPv4 router-id or bgp-id to run BGP", n.Name)
	}
	n.Prefixes = slices.Clone(n.Prefixes)
	// Probes come from this address.
	source := n.RouterID
	if !source.Is4() {
		source = n.BGPID
	}
	if own := netip.PrefixFrom(source, 32); !slices.Contains(n.Prefixes, own) {
		n.Prefixes = append(n.Prefixes, own)
	}
	if !l.SRv6 {
		n.Locator, n.End = netip.Prefix{}, netip.Addr{}
	}
	if l.Kernel {
		n.MaxWeightSum = cmp.Or(n.MaxWeightSum, linuxWeightSum)
	}
	r := &Router{Container: l.container(string(n.Name), "agent"), Node: n, Ports: map[mpte.LinkName]string{}}
	// Nothing that the lab forwards may leave it by the management network.
	r.Setup = []string{"route replace unreachable default"}
	for _, p := range n.Prefixes {
		if l.Management.Overlaps(p) {
			return fmt.Errorf("%s of node %q is in the management network: choose another with --management", p, n.Name)
		}
		if p.IsSingleIP() {
			l.taken[p.Addr()] = true
			r.Setup = append(r.Setup, fmt.Sprintf("address add %s dev lo", p))
		}
	}
	l.Routers = append(l.Routers, r)
	return nil
}

// wire joins two containers by the next free /31 and /127.
func (l *Lab) wire(a, b *Container, mtu int) Wire {
	var v4 netip.Addr
	for !v4.IsValid() || l.taken[v4] || l.taken[v4.Next()] || l.Management.Contains(v4) {
		n := 2 * l.pairs
		v4 = netip.AddrFrom4([4]byte{10, byte(n >> 16), byte(n >> 8), byte(n)})
		l.pairs++
	}
	v6 := netip.MustParseAddr(fmt.Sprintf("2001:db8:ffff::%x:%x:0", l.pairs>>16, l.pairs&0xffff))
	w := Wire{MTU: mtu}
	for i, c := range []*Container{a, b} {
		c.ports++
		w.Ends[i] = End{Container: c, Interface: fmt.Sprint("eth", c.ports), addresses: [2]netip.Addr{v4, v6}}
		c.Setup = append(c.Setup, fmt.Sprintf("address add %s/31 dev eth%d", v4, c.ports), fmt.Sprintf("address add %s/127 dev eth%d nodad", v6, c.ports))
		v4, v6 = v4.Next(), v6.Next()
	}
	l.Wires = append(l.Wires, w)
	return w
}

// addLinks returns the network's links with the lab's addresses.
func (l *Lab) addLinks() ([]*mpte.Link, error) {
	var links []*mpte.Link
	for _, forth := range l.Network.Links() {
		back := l.Network.Link(mpte.LinkID{Name: forth.Name, From: forth.To})
		if back == nil {
			return nil, fmt.Errorf("link %q is one-way, which no wire is", forth.Name)
		}
		if forth.From > forth.To {
			continue
		}
		w := l.wire(&l.Router(forth.From).Container, &l.Router(forth.To).Container, coreMTU)
		for i, link := range []*mpte.Link{new(*forth), new(*back)} {
			link.Local, link.Remote = w.Ends[i].addresses[0], w.Ends[1-i].addresses[0]
			if !l.SRv6 {
				link.EndX = netip.Addr{}
			}
			l.Router(link.From).Ports[link.Name] = w.Ends[i].Interface
			links = append(links, link)
		}
	}
	for _, r := range l.Routers {
		r.Sysctls = l.sysctls(r.Node)
	}
	return links, nil
}

func (l *Lab) sysctls(n *mpte.Node) []string {
	all := []string{
		"net.ipv4.ip_forward=1", "net.ipv6.conf.all.disable_ipv6=0", "net.ipv6.conf.all.keep_addr_on_down=1", "net.ipv6.conf.all.forwarding=1",
		"net.ipv4.conf.all.rp_filter=0", "net.ipv4.conf.default.rp_filter=0",
		"net.ipv4.conf.all.ignore_routes_with_linkdown=1", "net.ipv6.conf.all.ignore_routes_with_linkdown=1",
	}
	if !l.Kernel {
		return append(all, "net.ipv4.ip_nonlocal_bind=1") // the agent binds before the addresses exist
	}
	top := mpte.Label(99_999) // the last of the agent's private labels
	for _, r := range slices.Concat(n.SRGB, n.BSIDs) {
		top = max(top, r.Last)
	}
	for _, link := range l.Network.LinksFrom(n.Name) {
		top = max(top, link.AdjSID, link.ProtectedAdjSID)
	}
	all = append(all, fmt.Sprint("net.mpls.platform_labels=", min(top+1, mpte.MaxLabel)), "net.mpls.conf.lo.input=1")
	if l.SRv6 {
		all = append(all, "net.ipv6.conf.all.seg6_enabled=1", "net.ipv6.seg6_flowlabel=1")
	}
	return all
}

// addHosts gives each tunnel its prefixes, at the hosts of its egresses. Packets
// for a host's own prefixes take any tunnel to its router, or else the IGP.
func (l *Lab) addHosts() error {
	if len(l.Tunnels) == 0 {
		for _, r := range l.Routers {
			l.addHost(r)
		}
	}
	for i, t := range l.Tunnels {
		service := Prefixes{
			netip.PrefixFrom(netip.AddrFrom4([4]byte{198, 18 + byte(i>>8), byte(i), 0}), 24),
			netip.MustParsePrefix(fmt.Sprintf("2001:db8:eeee:%x::/64", i)),
		}
		l.Services[t.Name] = service
		for at, ref := range slices.Concat(t.Ingresses, t.Egresses) {
			n, err := l.Network.ResolveNode(ref)
			if err != nil {
				return fmt.Errorf("tunnel %q: %w", t.Name, err)
			}
			r := l.Router(n.Name)
			if l.addHost(r); at >= len(t.Ingresses) {
				r.serve(service)
				continue
			}
			for _, prefix := range service {
				r.steering = append(r.steering, steeredPrefix{Prefix: prefix, Color: t.Color, Endpoint: l.endpointAmongPeers(t)})
			}
		}
	}
	for _, from := range l.Routers {
		for _, to := range l.Routers {
			if from == to || from.Host == nil || to.Host == nil {
				continue
			}
			for _, prefix := range to.Prefixes {
				from.steering = append(from.steering, steeredPrefix{Prefix: prefix, Endpoint: to.Node.RouterID})
				if l.SRv6 && to.Node.RouterID6.IsValid() {
					from.steering = append(from.steering, steeredPrefix{Prefix: prefix, Endpoint: to.Node.RouterID6})
				}
			}
		}
	}
	return nil
}

// endpointAmongPeers returns t's endpoint where its colour alone would not name it, and else none.
func (l *Lab) endpointAmongPeers(t mpte.Tunnel) netip.Addr {
	if len(t.Egresses) != 1 || !slices.ContainsFunc(l.Tunnels, func(o mpte.Tunnel) bool { return o.Name != t.Name && o.Color == t.Color }) {
		return netip.Addr{}
	}
	switch n, err := l.Network.ResolveNode(t.Egresses[0]); {
	case err != nil:
		return netip.Addr{}
	case t.DataPlane == mpte.SRv6:
		return n.RouterID6
	default:
		return n.RouterID
	}
}

func (l *Lab) addHost(r *Router) {
	if r.Host != nil {
		return
	}
	n, _ := l.Network.NodeIndex(r.Node.Name)
	r.Host = new(l.container("host-"+r.Name, ""))
	r.Host.Sysctls = []string{"net.ipv6.conf.all.disable_ipv6=0", "net.ipv4.ip_nonlocal_bind=1", "net.ipv6.ip_nonlocal_bind=1"}
	r.Prefixes = Prefixes{
		netip.PrefixFrom(netip.AddrFrom4([4]byte{100, 64 + byte(n>>8), byte(n), 0}), 24),
		netip.MustParsePrefix(fmt.Sprintf("2001:db8:0:%x::/64", n)),
	}
	r.Node.Prefixes = append(r.Node.Prefixes, r.Prefixes[:]...)
	r.access = l.wire(&r.Container, r.Host, hostMTU)
	r.serve(r.Prefixes)
	for i, prefix := range r.Prefixes {
		first := prefix.Addr().Next()
		r.Host.Setup = append(r.Host.Setup,
			// An IPv6 address cannot be a route's source while it is tentative.
			fmt.Sprintf("address add %s dev lo%s", first, []string{"", " nodad"}[i]),
			fmt.Sprintf("route add default via %s src %s", r.access.Ends[0].addresses[i], first))
	}
}

// serve makes r's host answer on all of prefixes.
func (r *Router) serve(prefixes Prefixes) {
	for i, prefix := range prefixes {
		r.Setup = append(r.Setup, fmt.Sprintf("route replace %s via %s", prefix, r.access.Ends[1].addresses[i]))
		r.Host.Setup = append(r.Host.Setup, fmt.Sprintf("route replace local %s dev lo", prefix))
	}
}
