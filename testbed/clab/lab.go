// Package clab turns a network into a containerlab topology, with the
// configuration of every process in it.
package clab

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"regexp"
	"slices"
	"strings"

	"github.com/mpte-sr/gobgp-mpte/mpte"
)

// Options says what lab to make. Only Network is required.
type Options struct {
	Network *mpte.Topology
	// Tunnels, if given, each get a prefix that is steered into them. Only their
	// ends then get a host, instead of every node.
	Tunnels []mpte.Tunnel
	// Name is made fit for containerlab.
	Name  string
	Image string
	// Kernel chooses the linux data plane over udp. SRv6 needs it.
	Kernel, SRv6 bool
	// Management is the network on which BGP runs.
	Management netip.Prefix
	// Redundant gives two controllers on three etcd members, and two reflectors.
	Redundant bool
}

// DefaultImage is what "make image" builds.
const DefaultImage = "gobgp-mpte:dev"

// DefaultManagement is clear of the networks that Docker and containerlab use first.
var DefaultManagement = netip.MustParsePrefix("172.29.0.0/20")

// Lab is a set of containers and the wires between them.
type Lab struct {
	Options
	Routers                       []*Router
	Controllers, Reflectors, Etcd []*Container
	Wires                         []Wire
	// Services holds the prefixes of each tunnel.
	Services map[mpte.TunnelName]Prefixes

	names map[string]bool
	hosts netip.Addr // the last management address given out
	pairs int        // the wires addressed so far
	taken map[netip.Addr]bool
}

// Container is a node of the containerlab topology.
type Container struct {
	// Name is safe in a file name, a host name and a command.
	Name string
	// Role is "etcd" or the subcommand of mpte that it runs, and empty on a host.
	Role       string
	Management netip.Addr // zero on a host
	Sysctls    []string   // NAME=VALUE
	// Setup holds the arguments of each ip command to run once the wires exist.
	Setup []string

	ports int
}

// Router is a node of the network, with the host behind it if it has one.
type Router struct {
	Container
	Node     *mpte.Node
	Host     *Container
	Prefixes Prefixes // of Host
	// Ports holds the interface of each link.
	Ports map[mpte.LinkName]string

	access   Wire // to Host
	steering []steeredPrefix
}

// Prefixes is an IPv4 and an IPv6 prefix. A host answers on every address in them.
type Prefixes [2]netip.Prefix

// Wire joins two interfaces.
type Wire struct {
	Ends [2]End
	MTU  int
}

// End is one interface of a container.
type End struct {
	Container *Container
	Interface string
	addresses [2]netip.Addr // IPv4 and IPv6
}

// Links between routers have room for any encapsulation of a host's packet.
const (
	coreMTU = 9500
	hostMTU = 1500
)

// Limits that the address plan sets.
const (
	maxRouters = 1 << 14
	maxTunnels = 1 << 9
)

var (
	imageName  = regexp.MustCompile(`^[A-Za-z0-9][\w./:@-]*$`)
	unsafeText = regexp.MustCompile(`[^A-Za-z0-9]+`)
)

// New lays out a lab.
func New(options Options) (*Lab, error) {
	options.Name, options.Image = plainName(options.Name, "mpte"), cmp.Or(options.Image, DefaultImage)
	options.Management = cmp.Or(options.Management, DefaultManagement).Masked()
	options.SRv6 = options.SRv6 || slices.ContainsFunc(options.Tunnels, func(t mpte.Tunnel) bool { return t.DataPlane == mpte.SRv6 })
	switch {
	case !imageName.MatchString(options.Image):
		return nil, fmt.Errorf("%q is not the name of an image", options.Image)
	case options.SRv6 && !options.Kernel:
		return nil, errors.New("SRv6 needs the linux data plane: deploy on a kernel that has it, with --dataplane linux")
	case len(options.Network.Nodes()) > maxRouters || len(options.Tunnels) > maxTunnels:
		return nil, fmt.Errorf("a lab has addresses for %d nodes and %d tunnels", maxRouters, maxTunnels)
	}
	l := &Lab{Options: options, Services: map[mpte.TunnelName]Prefixes{}, names: map[string]bool{}, taken: map[netip.Addr]bool{}}
	l.hosts = l.Management.Addr().Next() // the gateway's
	if options.Redundant {
		l.Reflectors, l.Controllers, l.Etcd = l.servers("reflector", 2), l.servers("controller", 2), l.servers(etcdRole, 3)
	} else {
		l.Reflectors, l.Controllers = l.servers("reflector", 1), l.servers("controller", 1)
	}
	for _, n := range options.Network.Nodes() {
		if err := l.addRouter(n); err != nil {
			return nil, err
		}
	}
	if !l.hosts.Is4() || !l.Management.Contains(l.hosts.Next()) {
		return nil, fmt.Errorf("the management network %s must be IPv4, with room for %d containers", l.Management, len(l.names))
	}
	links, err := l.addLinks()
	if err == nil {
		err = l.addHosts()
	}
	if err != nil {
		return nil, err
	}
	var nodes []*mpte.Node
	for _, r := range l.Routers {
		nodes = append(nodes, r.Node)
	}
	l.Network, err = mpte.NewTopology(nodes, links, options.Network.Affinities())
	return l, err
}

// plainName keeps the ASCII letters and digits of name.
func plainName(name, otherwise string) string {
	const longest = 24
	name = unsafeText.ReplaceAllString(name, "-")
	return cmp.Or(strings.Trim(name[:min(len(name), longest)], "-"), otherwise)
}

// reservedNames mean something else at the end of a containerlab link, or name one of the lab's files.
var reservedNames = []string{"host", "mgmt-net", "macvlan", "network", "overlay", "tunnels"}

func (l *Lab) container(name, role string) Container {
	base := plainName(name, "node")
	c := Container{Name: base, Role: role}
	for i := 2; l.names[strings.ToLower(c.Name)] || slices.Contains(reservedNames, strings.ToLower(c.Name)); i++ {
		c.Name = fmt.Sprintf("%s-%d", base, i)
	}
	l.names[strings.ToLower(c.Name)] = true
	if role != "" {
		l.hosts = l.hosts.Next()
		c.Management = l.hosts
	}
	return c
}

func (l *Lab) servers(role string, count int) []*Container {
	all := make([]*Container, count)
	for i := range all {
		name := role
		if count > 1 {
			name = fmt.Sprint(role, i+1)
		}
		all[i] = new(l.container(name, role))
	}
	return all
}

// Router returns the router of a node, or nil.
func (l *Lab) Router(node mpte.NodeID) *Router {
	if i, ok := l.Network.NodeIndex(node); ok {
		return l.Routers[i]
	}
	return nil
}

// Containers returns every container.
func (l *Lab) Containers() []*Container {
	all := slices.Concat(l.Reflectors, l.Controllers, l.Etcd)
	for _, r := range l.Routers {
		all = append(all, &r.Container)
		if r.Host != nil {
			all = append(all, r.Host)
		}
	}
	return all
}
