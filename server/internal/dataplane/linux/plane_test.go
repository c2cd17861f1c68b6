//go:build linux

package linux

import (
	"fmt"
	"io"
	"maps"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/sirupsen/logrus"
	"golang.org/x/sys/unix"

	"github.com/mpte-sr/gobgp-mpte/internal/must"
	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/server/internal/dataplane"
)

func address(text string, args ...any) mpte.SID {
	return mpte.SID{Addr: netip.MustParseAddr(fmt.Sprintf(text, args...))}
}

func fakeConfig() Config {
	log := logrus.New()
	log.SetOutput(io.Discard)
	return Config{RouterID: netip.MustParseAddr("192.0.2.9"), MPLS: true, SRv6: true, Log: log}.withDefaults()
}

func hopBy(device int, labels ...mpte.Label) nextHop {
	return nextHop{device: device, via: address("10.0.%d.1", device).Addr, weight: 1, labels: labels}
}

// igp puts a route of another protocol in the kernel.
func (k *fakeKernel) igp(key routeKey, hops ...nextHop) {
	k.messages[key] = encodeRoute(route{routeKey: key, protocol: unix.RTPROT_ISIS, hops: hops})
}

// hops returns the route for key as it was written.
func (k *fakeKernel) hops(key routeKey) []nextHop {
	r, _ := decodeRoute(k.messages[key])
	return r.hops
}

// fakeRouter has neighbours on devices 2 and 3, each with an Adj-SID and a locator.
func fakeRouter() *fakeKernel {
	k := newFakeKernel()
	for _, device := range []int{2, 3} {
		k.igp(labelKey(24000+mpte.Label(device)), hopBy(device))
		k.igp(underlayKey(netip.PrefixFrom(address("fc00:0:%d::", device).Addr, 48)), nextHop{device: device, via: address("fe80::%d", device).Addr})
	}
	return k
}

func startOn(t *testing.T, k *fakeKernel) *Plane {
	t.Helper()
	p, err := newPlane(fakeConfig(), k)
	must.Do(t, err)
	k.changes = nil
	return p
}

// twoWays returns a steered policy with a list by each neighbour of fakeRouter.
func twoWays(plane mpte.DataPlane) dataplane.Config {
	policy := dataplane.Policy{Key: dataplane.Key{Color: 7, Endpoint: netip.IPv4Unspecified()}, BSID: mpte.SID{Label: 15000}}
	for _, device := range []int{2, 3} {
		sids := []mpte.SID{{Label: 24000 + mpte.Label(device)}, {Label: 15001}}
		if plane == mpte.SRv6 {
			policy.BSID, sids = address("fc00:0:9:b000::"), []mpte.SID{address("fc00:0:%d:b000::", device)}
		}
		policy.Lists = append(policy.Lists, mpte.WeightedList{Weight: mpte.Weight(device), SIDs: sids})
	}
	steer := dataplane.Steer{Prefix: netip.MustParsePrefix("198.18.0.0/24"), Policy: policy.Key}
	return dataplane.Config{Policies: []dataplane.Policy{policy}, Steering: []dataplane.Steer{steer}, Complete: true}
}

func onBothPlanes(t *testing.T, test func(t *testing.T, k *fakeKernel, want dataplane.Config)) {
	for _, plane := range []mpte.DataPlane{mpte.MPLS, mpte.SRv6} {
		t.Run(plane.String(), func(t *testing.T) { test(t, fakeRouter(), twoWays(plane)) })
	}
}

func TestRestartTouchesNothing(t *testing.T) {
	onBothPlanes(t, func(t *testing.T, k *fakeKernel, want dataplane.Config) {
		startOn(t, k).Set(want)
		p := startOn(t, k)
		p.Set(dataplane.Config{})
		if state := p.Set(want)[0]; !state.Installed() || state.Steered != 1 || len(k.changes) > 0 {
			t.Errorf("after a restart: %+v, by %v", state, k.changes)
		}
	})
}

func TestSweepLeavesOnlyOthersRoutes(t *testing.T) {
	onBothPlanes(t, func(t *testing.T, k *fakeKernel, want dataplane.Config) {
		before := maps.Clone(k.messages)
		startOn(t, k).Set(want)
		startOn(t, k).Set(dataplane.Config{Complete: true})
		if !maps.EqualFunc(before, k.messages, slices.Equal) || len(k.rules) > 0 {
			t.Errorf("left %v and rules %v, by %v", slices.Collect(maps.Keys(k.messages)), k.rules, k.changes)
		}
	})
}

func TestAddsBeforeItRemoves(t *testing.T) {
	onBothPlanes(t, func(t *testing.T, k *fakeKernel, want dataplane.Config) {
		p := startOn(t, k)
		p.Set(want)
		k.changes = nil
		policy := &want.Policies[0]
		policy.BSID = map[bool]mpte.SID{false: {Label: 15009}, true: address("fc00:0:9:b009::")}[policy.BSID.IsSRv6()]
		p.Set(want)
		removal := slices.IndexFunc(k.changes, func(c string) bool { return strings.HasPrefix(c, "remove") })
		if removal < 1 || strings.Contains(fmt.Sprint(k.changes[removal:]), "write") {
			t.Errorf("the changes were %v", k.changes)
		}
	})
}

// Linux 6.19 to 7.1.5 accepts a label route with several hops, and marks them all dead.
func TestDeadRouteIsDown(t *testing.T) {
	onBothPlanes(t, func(t *testing.T, k *fakeKernel, want dataplane.Config) {
		k.listed = func(r *route) {
			for i := range r.hops {
				r.hops[i].dead = len(r.hops) > 1 && r.prefix != want.Steering[0].Prefix
			}
		}
		if state := startOn(t, k).Set(want)[0]; state.Installed() || state.Lists[0] != dataplane.ListDown {
			t.Errorf("a dead route gave %+v", state)
		}
	})
}

func TestAlteredRouteIsNotInstalled(t *testing.T) {
	onBothPlanes(t, func(t *testing.T, k *fakeKernel, want dataplane.Config) {
		k.listed = func(r *route) { r.hops = r.hops[:1] }
		if state := startOn(t, k).Set(want)[0]; state.Installed() || state.Steered != 0 {
			t.Errorf("a route that lost hops gave %+v", state)
		}
	})
}

func TestFailedListingRefusesNoPolicy(t *testing.T) {
	onBothPlanes(t, func(t *testing.T, k *fakeKernel, want dataplane.Config) {
		p := startOn(t, k)
		k.unlisted = unix.ENOBUFS
		if state := p.Set(want)[0]; !state.Installed() {
			t.Errorf("routes that the kernel accepted gave %+v", state)
		}
		k.unlisted, k.listed = nil, func(r *route) { r.hops = r.hops[:1] }
		if state := p.Set(want)[0]; state.Installed() {
			t.Errorf("the routes were never read back: %+v", state)
		}
	})
}

func TestRefusedChangeKeepsTheOldRoutes(t *testing.T) {
	onBothPlanes(t, func(t *testing.T, k *fakeKernel, want dataplane.Config) {
		p := startOn(t, k)
		p.Set(want)
		before := maps.Clone(k.messages)
		k.refuse = func(route) error { return unix.ENOMEM }
		want.Policies[0].Lists[0].Weight = 9
		if state := p.Set(want)[0]; state.Err == nil || !maps.EqualFunc(before, k.messages, slices.Equal) {
			t.Errorf("a refusal gave %+v, by %v", state, k.changes)
		}
	})
}

func TestRouteThatAnotherDeletesComesBack(t *testing.T) {
	onBothPlanes(t, func(t *testing.T, k *fakeKernel, want dataplane.Config) {
		others := maps.Clone(k.messages)
		p := startOn(t, k)
		p.Set(want)
		all := len(k.messages)
		k.messages = others
		must.Do(t, p.Rescan())
		if len(p.Changed()) == 0 {
			t.Fatal("no notice of the loss")
		}
		if state := p.Set(want)[0]; !state.Installed() || len(k.messages) != all {
			t.Errorf("%+v with %d routes, want %d", state, len(k.messages), all)
		}
	})
}

func TestFirstLabelFollowsTheIGP(t *testing.T) {
	k, want := fakeRouter(), twoWays(mpte.MPLS)
	want.Policies[0].Lists = []mpte.WeightedList{{Weight: 1, SIDs: []mpte.SID{{Label: 16005}, {Label: 15001}}}}
	p := startOn(t, k)
	for _, c := range []struct{ igp, want []nextHop }{
		{[]nextHop{hopBy(2, 17005)}, []nextHop{hopBy(2, 17005, 15001)}},
		{[]nextHop{hopBy(3)}, []nextHop{hopBy(3, 15001)}},
		{[]nextHop{hopBy(2, 17005), hopBy(3, 18005)}, []nextHop{hopBy(2, 17005, 15001), hopBy(3, 18005, 15001)}},
	} {
		k.igp(labelKey(16005), c.igp...)
		must.Do(t, p.Rescan())
		p.Set(want)
		if got := k.hops(prefixKey(want.Steering[0].Prefix, unix.RT_TABLE_MAIN)); !sameHops(got, c.want) {
			t.Errorf("with the IGP's %+v: %+v, want %+v", c.igp, got, c.want)
		}
	}
}

func TestEachObstacleNamesItsRemedy(t *testing.T) {
	refuse := func(err error, fits func(nextHop) bool) func(*fakeKernel) {
		return func(k *fakeKernel) {
			k.refuse = func(r route) error { return map[bool]error{true: err}[fits(r.hops[0])] }
		}
	}
	for remedy, spoil := range map[string]func(*fakeKernel){
		"modprobe mpls_router":                       func(k *fakeKernel) { delete(k.sysctls, platformLabels) },
		"sysctl -w net.mpls.platform_labels=100000":  func(k *fakeKernel) { k.sysctls[platformLabels] = 0 },
		"sysctl -w net.mpls.conf.lo.input=1":         func(k *fakeKernel) { k.sysctls["net.mpls.conf.lo.input"] = 0 },
		"sysctl -w net.ipv6.conf.all.seg6_enabled=1": func(k *fakeKernel) { k.sysctls["net.ipv6.conf.all.seg6_enabled"] = 0 },
		"fib_multipath_hash_policy=0":                func(k *fakeKernel) { k.sysctls["net.ipv6.fib_multipath_hash_policy"] = 1 },
		"modprobe mpls_iptunnel":                     refuse(unix.EOPNOTSUPP, func(h nextHop) bool { return h.labels != nil }),
		"CONFIG_IPV6_SEG6_LWTUNNEL":                  refuse(unix.EOPNOTSUPP, func(h nextHop) bool { return h.segments != nil }),
		"CAP_NET_ADMIN":                              refuse(unix.EPERM, func(nextHop) bool { return true }),
	} {
		k := newFakeKernel()
		spoil(k)
		if err := check(fakeConfig(), k); err == nil || !strings.Contains(err.Error(), remedy) || len(k.messages) > 0 {
			t.Errorf("got %v and %d routes, want advice to use %q", err, len(k.messages), remedy)
		}
	}
	for _, protocol := range []uint8{unix.RTPROT_KERNEL, unix.RTPROT_BABEL - 1, unix.RTPROT_BABEL, unix.RTPROT_BGP - 1, unix.RTPROT_ISIS} {
		config := fakeConfig()
		if config.Protocol = protocol; check(config, newFakeKernel()) == nil {
			t.Errorf("protocol %d is accepted, and would sweep another's routes", protocol)
		}
	}
}

func TestWeigh(t *testing.T) {
	for _, c := range []struct {
		shares []float64
		limit  int
		want   []int
	}{
		{[]float64{300, 100}, 100, []int{3, 1}},
		{[]float64{0.5, 0.5, 3}, 100, []int{1, 1, 6}},
		{[]float64{1e9, 1}, 100, []int{99, 1}},
		{[]float64{997, 1009, 2003}, 20, []int{5, 5, 10}},
	} {
		var branches []branch
		for _, share := range c.shares {
			branches = append(branches, branch{share: share})
		}
		if got := weigh(branches, c.limit); !slices.EqualFunc(got, c.want, func(h nextHop, w int) bool { return h.weight == w }) {
			t.Errorf("%v within %d: %+v, want %v", c.shares, c.limit, got, c.want)
		}
	}
}
