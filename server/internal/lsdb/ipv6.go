package lsdb

import (
	"cmp"
	"maps"
	"slices"

	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/nlri"
)

// ipv6Topology is the multi-topology ID of IPv6 unicast (RFC 5120 section 7.5).
const ipv6Topology = 2

// ipv6 reports whether a routes IPv6 and not IPv4.
func (a area) ipv6() bool { return a.topology == ipv6Topology || a.protocol == nlri.OSPFv3 }

// layout is what a link's values depend on in the rest of the network.
type layout struct {
	severalAreas bool
	srv6Only     bool // it has SRv6 and no SR-MPLS
	// ipv4Only holds the areas beside which another routes IPv6.
	ipv4Only map[area]bool
}

func layoutOf(areas map[area]int, srv6Only bool) layout {
	l := layout{severalAreas: len(areas) > 1, srv6Only: srv6Only, ipv4Only: map[area]bool{}}
	for a := range areas {
		if !a.ipv6() {
			continue
		}
		if a.topology = 0; a.protocol == nlri.OSPFv3 {
			a.protocol = nlri.OSPFv2
		}
		l.ipv4Only[a] = true
	}
	return l
}

func (l layout) equal(o layout) bool {
	return l.severalAreas == o.severalAreas && l.srv6Only == o.srv6Only && maps.Equal(l.ipv4Only, o.ipv4Only)
}

func hasOnlySRv6(routers []*router) bool {
	return slices.ContainsFunc(routers, func(r *router) bool { return r.node.Locator.IsValid() }) &&
		!slices.ContainsFunc(routers, func(r *router) bool { return len(r.node.SRGB) > 0 })
}

// setIPv6Metric makes IPv6's metric the only one where no tunnel can follow IPv4's.
func (l layout) setIPv6Metric(link *mpte.Link, metric mpte.Cost) {
	switch {
	case !l.srv6Only:
		link.Metric6 = metric
	case metric == mpte.Unbounded:
		link.Unusable = cmp.Or(link.Unusable, "IPv6 is not routed over it, and the network has no SR-MPLS")
	case metric != 0:
		link.Metric = metric
	}
}

// ipv6Metric returns the Metric6 of link, which leaves one side of b. The views
// of its parallels that could not be placed stand in for one of its own, so
// that the IGP's distances stay right.
func (l layout) ipv6Metric(link *mpte.Link, from int, b, unplaced bundle) mpte.Cost {
	own := b.ipv6Metrics(from)
	if others := unplaced.ipv6Metrics(from); len(own) == 0 && len(others) > 0 {
		own = []mpte.Cost{slices.Min(others)}
	}
	switch {
	case len(own) > 0 && own[0] != link.Metric:
		return own[0]
	case len(own) == 0 && slices.ContainsFunc(b, func(h half) bool { return l.ipv4Only[areaOf(h.Source)] }):
		return mpte.Unbounded
	}
	return 0
}

// ipv6Metrics lists the metrics from one side in the IPv6 areas that have both directions.
func (b bundle) ipv6Metrics(from int) (metrics []mpte.Cost) {
	for _, h := range b {
		if h.from != from || !areaOf(h.Source).ipv6() || !b.hasReverse(h) {
			continue
		}
		metric := cmp.Or(h.Metric, maxMetric)
		if metric >= maxMetric {
			metric = mpte.Unbounded
		}
		metrics = append(metrics, metric)
	}
	return metrics
}
