package verify

import (
	"slices"

	"github.com/mpte-sr/gobgp-mpte/mpte"
)

// rules is a tunnel's constraints, each a test that a link must pass.
type rules []func(*mpte.Link) bool

func newRules(t *mpte.Topology, tunnel *mpte.Tunnel) rules {
	var r rules
	matches := func(names []mpte.Affinity, enough func(n int) bool) {
		var bits []mpte.AffinityBit
		for _, name := range names {
			if bit, err := t.ResolveAffinity(name); err == nil {
				bits = append(bits, bit)
			}
		}
		if len(names) > 0 {
			r = append(r, func(l *mpte.Link) bool { return enough(overlap(bits, l.Affinities)) })
		}
	}
	matches(tunnel.IncludeAny, func(n int) bool { return n > 0 })
	matches(tunnel.IncludeAll, func(n int) bool { return n == len(tunnel.IncludeAll) })
	matches(tunnel.ExcludeAny, func(n int) bool { return n == 0 })
	if len(tunnel.ExcludeSRLGs) > 0 {
		r = append(r, func(l *mpte.Link) bool { return overlap(tunnel.ExcludeSRLGs, l.SRLGs) == 0 })
	}
	for _, ref := range tunnel.ExcludeNodes {
		if n, err := t.ResolveNode(ref); err == nil {
			r = append(r, func(l *mpte.Link) bool { return l.From != n.Name && l.To != n.Name })
		}
	}
	for _, ref := range tunnel.ExcludeLinks {
		if name, err := t.ResolveLink(ref); err == nil {
			r = append(r, func(l *mpte.Link) bool { return l.Name != name })
		}
	}
	return r
}

// overlap counts the elements of wanted that are in held.
func overlap[T comparable](wanted, held []T) (n int) {
	for _, w := range wanted {
		if slices.Contains(held, w) {
			n++
		}
	}
	return n
}

// cost returns a link's length in the tunnel's metric, or infinite if the tunnel may not use it.
func (c *check) cost(e edge) int64 {
	if c.Closed != nil && c.Closed(e.link) {
		return infinite
	}
	link, length := c.links[e.link], e.igp
	for _, passes := range c.rules {
		if !passes(link) {
			return infinite
		}
	}
	switch c.Tunnel.Metric {
	case mpte.MetricHops:
		length = 1
	case mpte.MetricTE:
		if link.TEMetric > 0 {
			length = int64(min(link.TEMetric, longestLink))
		}
	case mpte.MetricDelay:
		if link.Delay <= 0 {
			return infinite
		}
		length = min(link.Delay.Microseconds(), longestLink)
	}
	return max(length, 1)
}
