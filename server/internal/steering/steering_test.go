package steering

import (
	"net/netip"
	"slices"
	"testing"

	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/nlri"
	"github.com/mpte-sr/gobgp-mpte/plugin"
	"github.com/mpte-sr/gobgp-mpte/server/internal/dataplane"
)

var (
	addr    = netip.MustParseAddr
	prefix  = netip.MustParsePrefix("203.0.113.0/24")
	egress  = addr("192.0.2.8")
	primary = addr("192.0.2.100")
	second  = addr("192.0.2.101")
)

func key(color mpte.Color, endpoint string) dataplane.Key {
	return dataplane.Key{Color: color, Endpoint: addr(endpoint)}
}

func announce(t *Table, peer netip.Addr, localPref byte, colors ...nlri.SteeringColor) nlri.Key {
	route := nlri.EncodeUnicast(prefix, egress, colors...)
	route.Attributes = append(route.Attributes, nlri.Attribute{Type: attrLocalPref, Value: []byte{0, 0, 0, localPref}})
	t.Handle(plugin.Event{Peer: peer, Routes: []nlri.Route{route}})
	return route.Key
}

// wantSteered checks where prefix goes. With no policy given, it must go nowhere.
func wantSteered(t *testing.T, table *Table, active []dataplane.Key, policy ...dataplane.Key) {
	t.Helper()
	got := table.Steer(active)
	if !slices.EqualFunc(got, policy, func(s dataplane.Steer, k dataplane.Key) bool { return s == dataplane.Steer{Prefix: prefix, Policy: k} }) {
		t.Errorf("among %v: steered %v, want %v", active, got, policy)
	}
}

func TestColorOnlyTypes(t *testing.T) {
	// In the order of RFC 9256 section 8.8.1, for an IPv4 next hop.
	policies := []dataplane.Key{key(50, "192.0.2.8"), key(50, "0.0.0.0"), key(50, "::"), key(50, "192.0.2.1"), key(50, "2001:db8::1")}
	for colorOnly, reach := range []int{1, 3, 5, 1} {
		table := New(Config{BGP: true})
		announce(table, primary, 100, nlri.SteeringColor{Color: 50, ColorOnly: uint8(colorOnly)})
		for best := range policies {
			active := append(slices.Clone(policies[best:]), key(51, "192.0.2.8"))
			wantSteered(t, table, active, policies[best:max(best, min(best+1, reach))]...)
		}
	}
}

func TestHighestColorThatHasAPolicy(t *testing.T) {
	table := New(Config{BGP: true})
	announce(table, primary, 100, nlri.SteeringColor{Color: 50}, nlri.SteeringColor{Color: 70}, nlri.SteeringColor{Color: 60})
	wantSteered(t, table, []dataplane.Key{key(50, "192.0.2.8"), key(60, "192.0.2.8")}, key(60, "192.0.2.8"))
}

func TestOnlyTheBestPathSteers(t *testing.T) {
	table, active := New(Config{BGP: true}), []dataplane.Key{key(50, "192.0.2.8")}
	announce(table, primary, 100, nlri.SteeringColor{Color: 50})
	plain := announce(table, second, 200)
	wantSteered(t, table, active)
	table.Handle(plugin.Event{Peer: second, Withdrawn: []nlri.Key{plain}})
	wantSteered(t, table, active, active...)
	table.Handle(plugin.Event{Peer: primary, Withdrawn: []nlri.Key{plain}})
	wantSteered(t, table, active)
}

func TestOwnRouteIsNotSteered(t *testing.T) {
	table := New(Config{BGP: true, Own: []netip.Addr{egress}})
	announce(table, primary, 100, nlri.SteeringColor{Color: 50, ColorOnly: anyEndpoint})
	wantSteered(t, table, []dataplane.Key{key(50, "192.0.2.1")})
}

func TestStaticWinsWhileItHasAPolicy(t *testing.T) {
	table := New(Config{BGP: true, Static: []Static{{Prefix: prefix, Color: 10}, {Prefix: prefix, Endpoint: addr("192.0.2.2")}}})
	announce(table, primary, 100, nlri.SteeringColor{Color: 50})
	active := []dataplane.Key{key(10, "192.0.2.1"), key(30, "192.0.2.2"), key(20, "192.0.2.2"), key(50, "192.0.2.8")}
	for best := range active {
		wantSteered(t, table, active[best:], active[best])
	}
}
