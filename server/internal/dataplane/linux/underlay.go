//go:build linux

package linux

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"slices"
	"sync"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/mpte-sr/gobgp-mpte/internal/idle"
	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/server/internal/dataplane"
)

// Underlay installs what an IGP with Segment Routing would, on a host that runs
// none: routes to every node's prefixes and, as Config asks, its SIDs. A link's
// interface is the one that has its local address, whenever that arrives.
type Underlay struct {
	config Config
	self   mpte.NodeID
	kernel kernel
	wake   chan struct{}

	mu       sync.Mutex // guards what follows
	table    *table
	topology *mpte.Topology
	settled  bool
	problem  error
}

// adjacency is a link of ours that is up.
type adjacency struct {
	device     int
	via4, via6 netip.Addr
}

// NewUnderlay takes over the routes of an earlier process. Run, or else Close, releases its sockets.
func NewUnderlay(config Config, network *mpte.Topology, self mpte.NodeID) (*Underlay, error) {
	config = config.withDefaults()
	k, err := openKernel()
	if err != nil {
		return nil, err
	}
	u := &Underlay{config: config, self: self, kernel: k, topology: network, wake: make(chan struct{}, 1)}
	if err = check(config, k); err == nil {
		u.table, err = openTable(k, config.Protocol+1)
	}
	if err != nil {
		k.close()
		return nil, err
	}
	return u, nil
}

// Close releases the sockets, and leaves the routes.
func (u *Underlay) Close() { u.kernel.close() }

// SetTopology gives the network with its failed links marked unusable.
func (u *Underlay) SetTopology(t *mpte.Topology) {
	u.mu.Lock()
	defer u.mu.Unlock()
	u.topology = t
	idle.Wake(u.wake)
}

// Settle says that the topology is up to date. Until then an earlier process's
// routes stay as they are, since they may avoid a link that is still down.
func (u *Underlay) Settle() {
	u.mu.Lock()
	defer u.mu.Unlock()
	u.settled = true
	idle.Wake(u.wake)
}

// Run calls Sync after each change until ctx ends, and then calls Close.
func (u *Underlay) Run(ctx context.Context) error {
	defer u.Close()
	return follow(ctx, u.kernel, u.wake, u.Sync)
}

// Sync brings the routes up to date. It logs a problem when it appears.
func (u *Underlay) Sync() {
	u.mu.Lock()
	defer u.mu.Unlock()
	err := u.sync()
	if err != nil && fmt.Sprint(err) != fmt.Sprint(u.problem) {
		u.config.Log.WithError(err).Warn("Cannot install all the built-in IGP's routes")
	}
	u.problem = err
}

func (u *Underlay) sync() error {
	interfaces, err := runningInterfaces()
	if err = cmp.Or(err, u.table.read()); err != nil {
		return err
	}
	adjacencies := map[mpte.LinkName]adjacency{}
	for _, l := range u.topology.LinksFrom(u.self) {
		at := slices.IndexFunc(interfaces, func(i hostInterface) bool {
			return slices.ContainsFunc(i.addresses, func(p netip.Prefix) bool { return p.Addr() == l.Local })
		})
		if at < 0 {
			continue
		}
		i := interfaces[at]
		if failure := u.accept(i); failure != nil {
			err = errors.Join(err, failure)
			continue
		}
		a := adjacency{device: i.index, via4: l.Remote, via6: i.peer(128)}
		if l.Remote.Is6() {
			a.via4, a.via6 = i.peer(32), l.Remote
		}
		adjacencies[l.Name] = a
	}
	wanted := u.routes(adjacencies)
	for key, hops := range wanted {
		if _, held := u.table.routes[key]; u.settled || !held || !u.table.inherited[key] {
			err = errors.Join(err, u.table.put(key, hops))
		}
	}
	return errors.Join(err, u.ownAddresses(), u.table.sweep(func(key routeKey) bool {
		return wanted[key] != nil || u.table.inherited[key] && !u.settled
	}))
}

// accept lets labelled and SRv6 packets in by an interface, which could not be set before it arrived.
func (u *Underlay) accept(i hostInterface) error {
	for name, needed := range map[string]bool{i.sysctl("mpls", "input"): u.config.MPLS, i.sysctl("ipv6", "seg6_enabled"): u.config.SRv6} {
		if value, _ := u.kernel.sysctl(name); needed && value != 1 {
			if err := os.WriteFile(sysctlPath(name), []byte("1"), 0); err != nil {
				return fmt.Errorf("run sysctl -w %s=1: %w", name, err)
			}
		}
	}
	return nil
}

// ownAddresses makes the End SID an address of the host. That, unlike the kernel's End
// action, also decapsulates when it is the last segment. Probes go to the IPv6 router ID.
func (u *Underlay) ownAddresses() (failures error) {
	self := u.topology.Node(u.self)
	for _, own := range []netip.Addr{self.End, self.RouterID6} {
		if !u.config.SRv6 || !own.IsValid() {
			continue
		}
		err := netlink.AddrAdd(&netlink.Device{LinkAttrs: netlink.LinkAttrs{Index: loopback}},
			&netlink.Addr{IPNet: &net.IPNet{IP: own.AsSlice(), Mask: net.CIDRMask(128, 128)}})
		if err != nil && !errors.Is(err, unix.EEXIST) {
			failures = errors.Join(failures, fmt.Errorf("adding %s to lo: %w", own, err))
		}
	}
	return failures
}

func (u *Underlay) routes(adjacencies map[mpte.LinkName]adjacency) map[routeKey][]nextHop {
	routes := routeSet{}
	self := u.topology.Node(u.self)
	for _, l := range u.topology.LinksFrom(u.self) {
		a := adjacencies[l.Name]
		if u.config.MPLS {
			routes.addLabel(l.AdjSID, a)
			routes.addLabel(l.ProtectedAdjSID, a)
		}
		if u.config.SRv6 && l.EndX.IsValid() && a.via6.IsValid() {
			// The host's own packets skip the action. With a gateway they go to the neighbour, which sends them back to it.
			routes[underlayKey(netip.PrefixFrom(l.EndX, 128))] = []nextHop{{device: a.device, via: a.via6, action: endX, target: a.via6}}
		}
	}
	first := dataplane.FirstHops(u.topology, u.self, func(l *mpte.Link) bool { return adjacencies[l.Name].device != 0 })
	owners := map[netip.Prefix]mpte.NodeID{}
	for _, prefix := range prefixesOf(self) {
		owners[prefix] = self.Name
	}
	for i, n := range u.topology.Nodes() {
		for _, l := range first[i] {
			for _, prefix := range prefixesOf(n) {
				// An anycast prefix goes to one owner, the same from everywhere.
				if owners[prefix] = cmp.Or(owners[prefix], n.Name); owners[prefix] == n.Name {
					routes.addPrefix(prefix, adjacencies[l.Name])
				}
			}
			if u.config.MPLS && n.SID != nil {
				routes.addNodeSID(self, u.topology.Node(l.To), n, adjacencies[l.Name])
			}
		}
	}
	if u.config.MPLS && self.SID != nil {
		if label, ok := self.SRGB.Label(self.SID.Index); ok {
			routes[labelKey(label)] = []nextHop{{device: loopback}}
		}
	}
	return routes
}

func prefixesOf(n *mpte.Node) []netip.Prefix {
	prefixes := slices.Clone(n.Prefixes)
	if n.Locator.IsValid() && !slices.Contains(prefixes, n.Locator) {
		prefixes = append(prefixes, n.Locator)
	}
	// The answers to a node's probes must reach it.
	for _, id := range []netip.Addr{dataplane.Address4(n), n.RouterID6} {
		covered := slices.ContainsFunc(prefixes, func(p netip.Prefix) bool { return p.Contains(id) })
		if !covered && (id.Is4() || id.Is6() && n.Locator.IsValid()) {
			prefixes = append(prefixes, netip.PrefixFrom(id, id.BitLen()))
		}
	}
	return prefixes
}

func underlayKey(prefix netip.Prefix) routeKey {
	return routeKey{prefix: prefix.Masked(), table: unix.RT_TABLE_MAIN, metric: underlayMetric}
}

type routeSet map[routeKey][]nextHop

func (s routeSet) addPrefix(prefix netip.Prefix, a adjacency) {
	via := a.via6
	if prefix.Addr().Is4() {
		via = cmp.Or(a.via4, a.via6)
	}
	if key := underlayKey(prefix); via.IsValid() {
		s[key] = append(s[key], nextHop{device: a.device, via: via, weight: 1})
	}
}

func (s routeSet) addLabel(label mpte.Label, a adjacency, swap ...mpte.Label) {
	if key := labelKey(label); label != 0 && a.device != 0 {
		s[key] = append(s[key], nextHop{device: a.device, via: cmp.Or(a.via4, a.via6), weight: 1, labels: swap})
	}
}

// addNodeSID swaps for the label in the neighbour's own SRGB (RFC 8660 section 2.8), or pops on the last hop.
func (s routeSet) addNodeSID(self, neighbour, target *mpte.Node, a adjacency) {
	in, _ := self.SRGB.Label(target.SID.Index)
	if neighbour == target && !target.SID.NoPHP {
		s.addLabel(in, a)
	} else if out, ok := neighbour.SRGB.Label(target.SID.Index); ok {
		s.addLabel(in, a, out)
	}
}
