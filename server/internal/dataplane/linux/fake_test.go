//go:build linux

package linux

import (
	"context"
	"os"
	"slices"

	"golang.org/x/sys/unix"
)

// fakeKernel holds routes as the messages that wrote them, and forwards nothing.
// It can misbehave in ways that the test kernel will not.
type fakeKernel struct {
	messages map[routeKey][]byte
	rules    map[rule]bool
	sysctls  map[string]int
	cut      map[int]bool // the devices with no carrier
	// changes records each write and removal.
	changes []string
	// refuse, if set, may fail a write. listed, if set, may alter a route that is read back.
	refuse func(route) error
	listed func(*route)
	// unlisted, if set, fails every listing.
	unlisted error
}

func newFakeKernel() *fakeKernel {
	return &fakeKernel{
		messages: map[routeKey][]byte{}, rules: map[rule]bool{}, cut: map[int]bool{},
		sysctls: map[string]int{
			"net.ipv4.ip_forward": 1, platformLabels: 100_000, "net.mpls.conf.lo.input": 1, "net.ipv6.conf.all.forwarding": 1,
			"net.ipv6.conf.all.seg6_enabled": 1, "net.ipv6.seg6_flowlabel": 1, "net.ipv6.fib_multipath_hash_policy": 0,
		},
	}
}

func (k *fakeKernel) routes(family, protocol uint8) (routes []route, _ error) {
	for _, message := range k.messages {
		r, err := decodeRoute(message)
		if err != nil {
			return nil, err
		}
		if r.family() == family && (protocol == 0 || r.protocol == protocol) {
			if k.listed != nil {
				k.listed(&r)
			}
			routes = append(routes, r)
		}
	}
	slices.SortFunc(routes, func(a, b route) int { return a.prefix.Compare(b.prefix) })
	return routes, k.unlisted
}

func (k *fakeKernel) write(r route, replace bool) error {
	if k.refuse != nil {
		if err := k.refuse(r); err != nil {
			return err
		}
	}
	if k.messages[r.routeKey] != nil && !replace {
		return unix.EEXIST
	}
	k.messages[r.routeKey], k.changes = encodeRoute(r), append(k.changes, "write "+r.String())
	return nil
}

func (k *fakeKernel) remove(r route) error {
	delete(k.messages, r.routeKey)
	k.changes = append(k.changes, "remove "+r.String())
	return nil
}

func (k *fakeKernel) setRule(r rule, present bool) error {
	if k.rules[r] = true; !present {
		delete(k.rules, r)
	}
	return nil
}

func (k *fakeKernel) running() (map[int]bool, error) {
	running := map[int]bool{}
	for device := range 10 {
		running[device] = !k.cut[device]
	}
	return running, nil
}

func (k *fakeKernel) sysctl(name string) (int, error) {
	if value, ok := k.sysctls[name]; ok {
		return value, nil
	}
	return 0, os.ErrNotExist
}

func (*fakeKernel) watch(ctx context.Context, _ func()) error {
	<-ctx.Done()
	return nil
}

func (*fakeKernel) close() {}
