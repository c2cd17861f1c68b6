//go:build linux

package linux

import (
	"fmt"
	"net/netip"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/mpte-sr/gobgp-mpte/mpte"
)

// routeKey is what the kernel replaces a route by. A label route has only a label.
type routeKey struct {
	label  mpte.Label
	prefix netip.Prefix
	table  uint32
	metric uint32
}

// A steered prefix wins over the same one from an Underlay, or from FRR, whose metric is also 20.
const (
	routeMetric    = 10
	underlayMetric = 20
)

func labelKey(label mpte.Label) routeKey { return routeKey{label: label} }

func prefixKey(prefix netip.Prefix, table uint32) routeKey {
	return routeKey{prefix: prefix.Masked(), table: table, metric: routeMetric}
}

func hostKey(addr netip.Addr, table uint32) routeKey {
	return prefixKey(netip.PrefixFrom(addr, addr.BitLen()), table)
}

func (k routeKey) family() uint8 {
	switch {
	case !k.prefix.IsValid():
		return unix.AF_MPLS
	case k.prefix.Addr().Is4():
		return unix.AF_INET
	}
	return unix.AF_INET6
}

func (k routeKey) String() string {
	if k.prefix.IsValid() {
		return k.prefix.String()
	}
	return fmt.Sprintf("label %d", k.label)
}

type route struct {
	routeKey
	protocol uint8
	hops     []nextHop // none if it is local, or discards
}

// action is an SRv6 behaviour, as the kernel numbers them.
type action uint32

const (
	endX   action = 2
	endDX6 action = 5
	endDX4 action = 6
)

// loopback is the index of lo in every namespace.
const loopback = 1

type nextHop struct {
	device int
	via    netip.Addr
	weight int // of an IP route's hop; a label route repeats its hops instead

	// At most one of labels, segments and action is set. Each has the first to be read first.
	labels   []mpte.Label
	segments []netip.Addr
	action   action
	target   netip.Addr // the next hop of action

	dead bool // as read from the kernel
}

// sameWay reports whether packets cannot tell h from o.
func (h nextHop) sameWay(o nextHop) bool {
	return h.device == o.device && h.via == o.via && h.action == o.action && h.target == o.target &&
		slices.Equal(h.labels, o.labels) && slices.Equal(h.segments, o.segments)
}

// sameHops ignores order, which the kernel need not keep, and liveness, which it alone decides.
func sameHops(a, b []nextHop) bool {
	if len(a) != len(b) {
		return false
	}
	if len(a) == 1 {
		return a[0].sameWay(b[0])
	}
	if slices.EqualFunc(a, b, func(x, y nextHop) bool { return x.sameWay(y) && x.weight == y.weight }) {
		return true
	}
	return !slices.ContainsFunc(a, func(h nextHop) bool { return weightOf(a, h) != weightOf(b, h) })
}

// weightOf sums the hops that go the same way as h.
func weightOf(hops []nextHop, h nextHop) int {
	sum := 0
	for _, o := range hops {
		if o.sameWay(h) {
			sum += o.weight
		}
	}
	return sum
}
