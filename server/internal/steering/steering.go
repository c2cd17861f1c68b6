// Package steering decides which prefixes an ingress sends into which SR
// Policies (RFC 9256 section 8).
package steering

import (
	"cmp"
	"maps"
	"net/netip"
	"slices"

	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/nlri"
	"github.com/mpte-sr/gobgp-mpte/plugin"
	"github.com/mpte-sr/gobgp-mpte/server/internal/dataplane"
)

// Static steers a prefix by configuration. With no endpoint, any policy of the
// colour will do. With no colour, the highest that has the endpoint is used.
type Static struct {
	Prefix   netip.Prefix
	Color    mpte.Color
	Endpoint netip.Addr
}

// Config says what is steered.
type Config struct {
	// Static entries win over BGP routes, and earlier ones over later, while they have a policy.
	Static []Static
	// BGP steers unicast routes by their Color communities.
	BGP bool
	// Own is the node's addresses. A route with such a next hop has arrived already.
	Own []netip.Addr
}

// Table holds the BGP routes. It is not safe for concurrent use.
type Table struct {
	config   Config
	paths    map[netip.Prefix][]path
	coloured map[netip.Prefix]path // the best paths that have a colour
}

// New returns a table with no BGP route.
func New(config Config) *Table {
	return &Table{config: config, paths: map[netip.Prefix][]path{}, coloured: map[netip.Prefix]path{}}
}

// Families returns the unicast families, if BGP routes are steered.
func (t *Table) Families() []nlri.Family {
	if !t.config.BGP {
		return nil
	}
	return []nlri.Family{nlri.IPv4Unicast, nlri.IPv6Unicast}
}

// Handle takes the unicast routes of an event.
func (t *Table) Handle(e plugin.Event) {
	if !t.config.BGP {
		return
	}
	for _, key := range e.Withdrawn {
		if prefix, err := nlri.DecodePrefix(key); err == nil {
			t.replace(prefix, e.Peer)
		}
	}
	for _, route := range e.Routes {
		if prefix, colors, err := nlri.DecodeUnicast(route); err == nil {
			t.replace(prefix, e.Peer, newPath(e.Peer, route, colors))
		}
	}
}

func (t *Table) replace(prefix netip.Prefix, peer netip.Addr, with ...path) {
	prefix = prefix.Masked()
	paths := append(slices.DeleteFunc(t.paths[prefix], func(p path) bool { return p.peer == peer }), with...)
	delete(t.coloured, prefix)
	if len(paths) == 0 {
		delete(t.paths, prefix)
		return
	}
	t.paths[prefix] = paths
	if best := slices.MinFunc(paths, rank); len(best.colors) > 0 && !slices.Contains(t.config.Own, best.nextHop) {
		t.coloured[prefix] = best
	}
}

// Steer returns each prefix that has a policy among those that are active, in order.
func (t *Table) Steer(active []dataplane.Key) []dataplane.Steer {
	if len(t.config.Static)+len(t.coloured) == 0 {
		return nil
	}
	policies := index(active)
	chosen := make(map[netip.Prefix]dataplane.Key, len(t.coloured))
	for prefix, p := range t.coloured {
		if key, ok := policies.forPath(p); ok {
			chosen[prefix] = key
		}
	}
	for _, s := range slices.Backward(t.config.Static) {
		if key, ok := policies.forStatic(s); ok {
			chosen[s.Prefix.Masked()] = key
		}
	}
	steers := make([]dataplane.Steer, 0, len(chosen))
	for _, prefix := range slices.SortedFunc(maps.Keys(chosen), netip.Prefix.Compare) {
		steers = append(steers, dataplane.Steer{Prefix: prefix, Policy: chosen[prefix]})
	}
	return steers
}

// endpoints holds those of each colour's policies, in order.
type endpoints map[mpte.Color][]netip.Addr

func index(active []dataplane.Key) endpoints {
	e := endpoints{}
	for _, key := range active {
		e[key.Color] = append(e[key.Color], key.Endpoint)
	}
	for _, list := range e {
		slices.SortFunc(list, netip.Addr.Compare)
	}
	return e
}

// The Color-Only types of RFC 9256 section 8.8.1.
const (
	exactEndpoint = iota
	nullEndpoint
	anyEndpoint
)

// match finds the policy of a colour for a next hop.
func (e endpoints) match(color mpte.Color, nextHop netip.Addr, colorOnly uint8) (dataplane.Key, bool) {
	sameFamily := func(a netip.Addr) bool { return a.Is4() == nextHop.Is4() }
	steps := []func(netip.Addr) bool{
		func(a netip.Addr) bool { return a == nextHop },
		func(a netip.Addr) bool { return a.IsUnspecified() && sameFamily(a) },
		netip.Addr.IsUnspecified,
		sameFamily,
		netip.Addr.IsValid,
	}
	for _, fits := range steps[:1+2*colorOnly] {
		if i := slices.IndexFunc(e[color], fits); i >= 0 {
			return dataplane.Key{Color: color, Endpoint: e[color][i]}, true
		}
	}
	return dataplane.Key{}, false
}

// forPath tries the colours from the highest down (RFC 9256 section 8.8.2).
func (e endpoints) forPath(p path) (dataplane.Key, bool) {
	for _, c := range p.colors {
		if key, ok := e.match(c.Color, p.nextHop, c.ColorOnly); ok {
			return key, true
		}
	}
	return dataplane.Key{}, false
}

func (e endpoints) forStatic(s Static) (dataplane.Key, bool) {
	if !s.Endpoint.IsValid() {
		return e.match(s.Color, s.Prefix.Addr(), anyEndpoint)
	}
	var highest mpte.Color
	for color, list := range e {
		if s.Color == 0 && color > highest && slices.Contains(list, s.Endpoint) {
			highest = color
		}
	}
	return e.match(cmp.Or(s.Color, highest), s.Endpoint, exactEndpoint)
}
