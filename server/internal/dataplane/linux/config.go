//go:build linux

package linux

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"github.com/sirupsen/logrus"
	"golang.org/x/sys/unix"

	"github.com/mpte-sr/gobgp-mpte/mpte"
)

// Config describes one node. A zero Protocol, Table or PrivateLabels takes its default.
type Config struct {
	// RouterID is the source of MPLS probes, and makes the node's hashing differ from that of the others.
	RouterID netip.Addr
	// Source6 is the source of SRv6 probes. The default is the first global address of lo.
	Source6    netip.Addr
	MPLS, SRv6 bool
	// Protocol marks the routes of policies. The next number marks those of an Underlay.
	Protocol uint8
	// Table holds the helper routes of SRv6 BSIDs.
	Table uint32
	// PrivateLabels are never signalled, and nothing else on the host should use them.
	PrivateLabels mpte.LabelRange
	Log           logrus.FieldLogger
}

// DefaultMSD suits a node that states none. The kernel can push more, at the cost of fewer next hops.
const DefaultMSD = 10

// The defaults.
const (
	defaultProtocol = 210
	defaultTable    = 2100
)

var defaultPrivateLabels = mpte.LabelRange{First: 90000, Last: 99999}

func (c Config) withDefaults() Config {
	c.Protocol = cmp.Or(c.Protocol, defaultProtocol)
	c.Table = cmp.Or(c.Table, defaultTable)
	c.PrivateLabels = cmp.Or(c.PrivateLabels, defaultPrivateLabels)
	if c.Log == nil {
		c.Log = logrus.StandardLogger()
	}
	return c
}

func (c Config) isPrivate(label mpte.Label) bool {
	return c.PrivateLabels.First <= label && label <= c.PrivateLabels.Last
}

// isHelper reports whether a route exists only for the BSID routes that lead to it.
func (c Config) isHelper(key routeKey) bool {
	addr := key.prefix.Addr()
	return c.isPrivate(key.label) || key.table == c.Table && (tokens4.Contains(addr) || tokens6.Contains(addr))
}

const platformLabels = "net.mpls.platform_labels"

// check returns every obstacle that it can see, each with its remedy.
func check(c Config, k kernel) error {
	// The sweep would delete the routes of whoever else has the number.
	if c.Protocol < 200 || c.Protocol == 255 {
		return fmt.Errorf("route protocol %d or the next may be a routing daemon's: choose linux.protocol from 200 to 254", c.Protocol)
	}
	if c.Table >= unix.RT_TABLE_COMPAT && c.Table <= unix.RT_TABLE_LOCAL {
		return fmt.Errorf("table %d is the kernel's own: choose another linux.table", c.Table)
	}
	h := hostCheck{kernel: k, config: c}
	if !h.probe(nextHop{}, "") {
		return h.problems
	}
	h.want("net.ipv4.ip_forward", 1)
	if c.MPLS {
		h.checkMPLS()
	}
	if c.SRv6 && h.probe(nextHop{segments: []netip.Addr{tokens6.Addr()}},
		"the kernel has no SRv6: use one built with CONFIG_IPV6_SEG6_LWTUNNEL, or leave srv6 out of linux.encapsulations") {
		h.want("net.ipv6.conf.all.forwarding", 1)
		h.want("net.ipv6.conf.all.seg6_enabled", 1)
		// Junctions hash on the outer flow label, which the first fills in and policy 1 ignores.
		h.want("net.ipv6.seg6_flowlabel", 1)
		h.want("net.ipv6.fib_multipath_hash_policy", 0, 2, 3)
	}
	return h.problems
}

type hostCheck struct {
	kernel   kernel
	config   Config
	problems error
}

func (h *hostCheck) fail(format string, args ...any) {
	h.problems = errors.Join(h.problems, fmt.Errorf(format, args...))
}

func (h *hostCheck) checkMPLS() {
	limit, err := h.kernel.sysctl(platformLabels)
	if err != nil {
		h.fail("the kernel does not route MPLS: run modprobe mpls_router on the host, or use dataplane: udp")
		return
	}
	if need := int(h.config.PrivateLabels.Last) + 1; limit < need {
		h.fail("the kernel's label table has %d entries: run sysctl -w %s=%d", limit, platformLabels, need)
	}
	h.want("net.mpls.conf.lo.input", 1)
	h.probe(nextHop{labels: []mpte.Label{mpte.MinLabel}}, "the kernel cannot push labels on IP packets: run modprobe mpls_iptunnel on the host")
}

// want checks that a sysctl has one of values, and recommends the first.
func (h *hostCheck) want(name string, values ...int) {
	if value, err := h.kernel.sysctl(name); err != nil {
		h.fail("cannot read the sysctl %s: %w", name, err)
	} else if !slices.Contains(values, value) {
		h.fail("%s is %d: run sysctl -w %s=%d", name, value, name, values[0])
	}
}

// probe adds and removes a route that no packet can take.
func (h *hostCheck) probe(hop nextHop, unsupported string) bool {
	hop.device = loopback
	r := route{routeKey: hostKey(tokens4.Addr(), h.config.Table), protocol: h.config.Protocol, hops: []nextHop{hop}}
	err := h.kernel.write(r, true)
	if err == nil {
		err = h.kernel.remove(r)
	}
	switch {
	case errors.Is(err, unix.EPERM):
		h.fail("changing routes needs CAP_NET_ADMIN: run as root, or with AmbientCapabilities=CAP_NET_ADMIN or --cap-add NET_ADMIN")
	case errors.Is(err, unix.ENETDOWN):
		h.fail("the loopback interface is down: run ip link set lo up")
	case errors.Is(err, unix.EOPNOTSUPP) && unsupported != "":
		h.fail("%s", unsupported)
	case err != nil:
		h.fail("cannot add a route: %w", err)
	}
	return err == nil
}
