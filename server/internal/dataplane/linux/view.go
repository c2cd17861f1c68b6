//go:build linux

package linux

import (
	"net/netip"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/mpte-sr/gobgp-mpte/mpte"
)

// view is what others have put in the kernel, at one moment. It is immutable.
type view struct {
	// Both hold live hops only. A route that has none is still there.
	labels   map[mpte.Label][]nextHop
	prefixes map[netip.Prefix][]nextHop // the best IPv6 routes of the main and local tables
	lengths  []int                      // of prefixes, longest first
	// adjacencies holds the host's End.X SIDs by the neighbour that they lead to.
	adjacencies map[neighbour]netip.Addr
	// exits has an entry for each device that a label route leaves by. Its value is
	// the lowest label that is popped towards that device alone, or 0.
	exits map[int]mpte.Label
	// own holds the labels that end at the host.
	own map[mpte.Label]bool
}

type neighbour struct {
	device int
	via    netip.Addr
}

func readView(k kernel, c Config) (*view, error) {
	running, err := k.running()
	if err != nil {
		return nil, err
	}
	var routes []route
	for family, used := range map[uint8]bool{unix.AF_MPLS: c.MPLS, unix.AF_INET6: c.SRv6} {
		if used {
			more, err := k.routes(family, 0)
			if err != nil {
				return nil, err
			}
			routes = append(routes, more...)
		}
	}
	v := &view{
		labels: map[mpte.Label][]nextHop{}, prefixes: map[netip.Prefix][]nextHop{},
		adjacencies: map[neighbour]netip.Addr{}, exits: map[int]mpte.Label{}, own: map[mpte.Label]bool{},
	}
	metrics := map[netip.Prefix]uint32{}
	for _, r := range routes {
		if r.protocol == c.Protocol {
			continue
		}
		if r.family() == unix.AF_MPLS && len(r.hops) == 1 && r.hops[0].device == loopback && len(r.hops[0].labels) == 0 {
			v.own[r.label] = true
		}
		live := slices.DeleteFunc(r.hops, func(h nextHop) bool { return h.dead || !running[h.device] || h.device == loopback })
		if r.family() == unix.AF_MPLS {
			v.addLabel(r.label, live)
		} else if best, known := metrics[r.prefix]; (!known || r.metric < best) && (r.table == unix.RT_TABLE_MAIN || r.table == unix.RT_TABLE_LOCAL) {
			metrics[r.prefix] = r.metric
			v.addPrefix(r.prefix, live)
		}
	}
	slices.SortFunc(v.lengths, func(a, b int) int { return b - a })
	return v, nil
}

func (v *view) addLabel(label mpte.Label, hops []nextHop) {
	v.labels[label] = hops
	for _, h := range hops {
		exit := v.exits[h.device]
		if len(hops) == 1 && len(h.labels) == 0 && (exit == 0 || label < exit) {
			exit = label
		}
		v.exits[h.device] = exit
	}
}

// endX returns the lowest End.X SID that leaves by a device, if there is one.
func (v *view) endX(device int) (lowest netip.Addr) {
	for n, sid := range v.adjacencies {
		if n.device == device && (!lowest.IsValid() || sid.Less(lowest)) {
			lowest = sid
		}
	}
	return lowest
}

func (v *view) addPrefix(prefix netip.Prefix, hops []nextHop) {
	// A default route reaches everything, and so says nothing about a SID.
	if prefix.Bits() == 0 {
		return
	}
	v.prefixes[prefix] = hops
	if !slices.Contains(v.lengths, prefix.Bits()) {
		v.lengths = append(v.lengths, prefix.Bits())
	}
	if len(hops) == 1 && hops[0].action == endX {
		v.adjacencies[neighbour{hops[0].device, hops[0].target}] = prefix.Addr()
	}
}

// resolve returns the hops that the kernel sends a packet to when sid is its active segment.
func (v *view) resolve(sid mpte.SID) []nextHop {
	if !sid.IsSRv6() {
		return v.labels[sid.Label]
	}
	for _, bits := range v.lengths {
		if hops, ok := v.prefixes[netip.PrefixFrom(sid.Addr, bits).Masked()]; ok {
			return hops
		}
	}
	return nil
}

// holds reports whether another's route is for exactly sid.
func (v *view) holds(sid mpte.SID) (held bool) {
	if sid.IsSRv6() {
		_, held = v.prefixes[netip.PrefixFrom(sid.Addr, sid.Addr.BitLen())]
	} else {
		_, held = v.labels[sid.Label]
	}
	return held
}
