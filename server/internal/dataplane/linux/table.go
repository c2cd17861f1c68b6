//go:build linux

package linux

import (
	"errors"
	"fmt"

	"golang.org/x/sys/unix"
)

// table is the kernel's routes of one protocol number.
type table struct {
	kernel   kernel
	protocol uint8
	routes   map[routeKey]route // as last read or written
	// inherited is what an earlier process left, and this one has not yet wanted.
	inherited map[routeKey]bool
	changed   bool // since the last read
}

func openTable(k kernel, protocol uint8) (*table, error) {
	t := &table{kernel: k, protocol: protocol, inherited: map[routeKey]bool{}}
	if err := t.read(); err != nil {
		return nil, err
	}
	for key := range t.routes {
		t.inherited[key] = true
	}
	return t, nil
}

func (t *table) read() error {
	all := make(map[routeKey]route, len(t.routes))
	for _, family := range []uint8{unix.AF_MPLS, unix.AF_INET, unix.AF_INET6} {
		routes, err := t.kernel.routes(family, t.protocol)
		if err != nil {
			return err
		}
		for _, r := range routes {
			all[r.routeKey] = r
		}
	}
	t.routes, t.changed = all, false
	return nil
}

// put installs a route unless the kernel has it already. It never replaces another's.
func (t *table) put(key routeKey, hops []nextHop) error {
	old, held := t.routes[key]
	delete(t.inherited, key)
	if held && sameHops(old.hops, hops) {
		return nil
	}
	r := route{routeKey: key, protocol: t.protocol, hops: hops}
	t.changed = true
	if err := t.kernel.write(r, held); err != nil {
		return fmt.Errorf("the kernel refused the route for %v: %w", key, err)
	}
	t.routes[key] = r
	return nil
}

// sweep removes the routes that keep rejects.
func (t *table) sweep(keep func(routeKey) bool) error {
	var failures error
	for key, r := range t.routes {
		if keep(key) {
			continue
		}
		t.changed = true
		if err := t.kernel.remove(r); err != nil {
			failures = errors.Join(failures, fmt.Errorf("removing the route for %v: %w", key, err))
		} else {
			delete(t.routes, key)
		}
	}
	return failures
}
