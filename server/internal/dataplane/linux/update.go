//go:build linux

package linux

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/server/internal/dataplane"
)

// The most SIDs that the kernel can push.
const (
	maxLabels   = 30
	maxSegments = 126
)

// update is one call of Set.
type update struct {
	*Plane
	view    *view
	wanted  map[routeKey]bool
	current *outcome

	tokens    map[tokenKey]netip.Addr
	lastToken map[netip.Prefix]netip.Addr
}

// outcome is what was written for one policy.
type outcome struct {
	policy   dataplane.Policy
	branches []branch
	written  []route // the routes of its BSID
	steered  []route
	weighted []nextHop // branches as the hops of an IP route
	err      error
}

// put installs one of the routes of the current policy's BSID.
func (u *update) put(key routeKey, hops []nextHop) error {
	u.current.written = append(u.current.written, route{routeKey: key, hops: hops})
	return u.table.put(key, hops)
}

func (u *update) install(o *outcome) error {
	u.current = o
	bsid := o.policy.BSID
	if bsid.IsValid() {
		if err := u.refusal(u.view, bsid); err != nil {
			return err
		}
	}
	for i, list := range o.policy.Lists {
		switch first := u.view.resolve(list.SIDs[0]); {
		case len(first) == 0:
		case bsid.IsValid() && bsid.IsSRv6() != list.SIDs[0].IsSRv6():
			return errors.New("its BSID and its lists are of different data planes")
		case list.SIDs[0].IsSRv6():
			o.branches = u.view.segmentBranches(o.branches, first, list, i)
		default:
			o.branches = labelBranches(o.branches, first, list, i)
		}
	}
	switch {
	case slices.ContainsFunc(o.branches, func(b branch) bool { return len(b.labels) > maxLabels || len(b.segments) > maxSegments }):
		return fmt.Errorf("a list is deeper than the kernel's limit of %d labels or %d SRv6 SIDs", maxLabels, maxSegments)
	case len(o.branches) == 0 || !bsid.IsValid():
		return nil
	case bsid.IsSRv6():
		return u.bindAddress(bsid.Addr, o.branches)
	}
	return u.bindLabel(bsid.Label, o.branches)
}

// keepBSID spares a BSID from the sweep. If its new lists were refused, the old ones go on forwarding.
func (u *update) keepBSID(bsid mpte.SID) {
	if bsid.IsSRv6() {
		u.wanted[hostKey(bsid.Addr, unix.RT_TABLE_MAIN)], u.wanted[hostKey(bsid.Addr, u.config.Table)] = true, true
	} else {
		u.wanted[labelKey(bsid.Label)] = true
	}
}

// steer gives a prefix the policy's hops. Sending it to the BSID instead would
// hide the path's MTU, and with SRv6 would pin every flow to one list.
func (u *update) steer(prefix netip.Prefix, o *outcome) error {
	key := prefixKey(prefix, unix.RT_TABLE_MAIN)
	u.wanted[key] = true
	if o.err != nil {
		return nil //nolint:nilerr // the policy was refused: like the BSID, the prefix keeps its old route
	}
	if o.weighted == nil {
		o.weighted = weigh(o.branches, maxWeight)
	}
	r := route{routeKey: key, hops: o.weighted}
	if prefix.Addr().Is6() {
		r.hops = overIPv4(r.hops)
	}
	o.steered = append(o.steered, r)
	return u.table.put(r.routeKey, r.hops)
}

// sweep removes what is no longer wanted, and then the helpers that nothing leads to.
func (u *update) sweep(complete bool) error {
	err := u.table.sweep(func(key routeKey) bool {
		return u.wanted[key] || u.config.isHelper(key) || u.table.inherited[key] && !complete
	})
	used := map[routeKey]bool{}
	needsRules := false
	for key, r := range u.table.routes {
		if label, ok := u.privateLabelOf(r); ok {
			used[labelKey(label)] = true
		}
		for _, h := range r.hops {
			if h.action != 0 {
				used[hostKey(h.target, u.config.Table)], needsRules = true, true
			}
		}
		used[key] = used[key] || !u.config.isHelper(key)
	}
	err = errors.Join(err, u.table.sweep(func(key routeKey) bool { return used[key] }))
	if u.config.SRv6 || needsRules || u.rules != nil {
		err = errors.Join(err, u.setRules(needsRules))
	}
	return err
}

// judge compares what was written for a policy with what the kernel says it holds.
func (u *update) judge(o *outcome) dataplane.State {
	state := dataplane.State{Lists: make([]dataplane.ListState, len(o.policy.Lists)), Err: o.err}
	var dead []nextHop
	readBack := func(r route) bool {
		held := u.table.routes[r.routeKey].hops
		for _, h := range held {
			if h.dead {
				dead = append(dead, h)
			}
		}
		return sameHops(held, r.hops)
	}
	for _, r := range o.written {
		if !readBack(r) {
			state.Err = cmp.Or(state.Err, fmt.Errorf("the kernel does not hold the route for %v as it was written", r.routeKey))
		}
	}
	for _, r := range o.steered {
		if readBack(r) {
			state.Steered++
		}
	}
	for i, list := range o.policy.Lists {
		if len(u.view.resolve(list.SIDs[0])) > 0 {
			state.Lists[i] = dataplane.ListDown
		}
	}
	for _, b := range o.branches {
		if !slices.ContainsFunc(dead, func(h nextHop) bool { return h.device == loopback || h.device == b.device && h.via.Unmap() == b.via }) {
			for _, i := range b.lists {
				state.Lists[i] = dataplane.ListUp
			}
		}
	}
	return state
}
