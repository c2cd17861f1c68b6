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
)

// A BSID is the last segment of the lists that lead to it, so it cannot be
// End.B6.Encaps (RFC 8986 section 4.13). Its route is instead a weighted set of
// hops that each decapsulate towards a token: a private address whose route
// encapsulates in one list.
//
//	BSID   nexthop End.DX6 nh6 100::1 weight 3  nexthop End.DX6 nh6 100::2 weight 1
//	100::1 encap seg6 segs ...
//
// The kernel thus chooses by the outer header, which has the flow label and
// differs at each junction. Choosing after decapsulation would repeat the choice
// made upstream wherever nodes share a hash seed, as containers do. A rule sends
// IPv4 payloads to a twin of the route, with End.DX4.

// Tokens come from blocks that are never routed (RFC 1112 section 4, RFC 6666).
var (
	tokens4 = netip.MustParsePrefix("240.77.0.0/16")
	tokens6 = netip.MustParsePrefix("100::77:0/112")
)

const rulePriority = 900 // before the rule for VRFs

// rule sends packets to a table.
type rule struct {
	to       netip.Prefix
	payload  uint8 // IP protocol; 0 is any
	table    uint32
	protocol uint8
}

func (p *Plane) setRules(present bool) error {
	if p.rules != nil && *p.rules == present {
		return nil
	}
	for _, r := range []rule{{to: tokens4}, {to: tokens6}, {to: netip.PrefixFrom(netip.IPv6Unspecified(), 0), payload: unix.IPPROTO_IPIP}} {
		r.table, r.protocol = p.config.Table, p.config.Protocol
		if err := p.kernel.setRule(r, present); err != nil {
			return fmt.Errorf("changing the rules for table %d: %w", r.table, err)
		}
	}
	p.rules = &present
	return nil
}

// segmentBranches adds the ways out of an SRv6 list. The kernel routes a packet
// afresh after encapsulating it, and caches one hop for all flows. So where the
// first SID has several, each is named by the host's End.X SID for it.
func (v *view) segmentBranches(branches []branch, first []nextHop, list mpte.WeightedList, position int) []branch {
	segments := make([]netip.Addr, len(list.SIDs))
	for i, sid := range list.SIDs {
		segments[i] = sid.Addr
	}
	if slices.ContainsFunc(first, func(h nextHop) bool { return !v.adjacencies[neighbour{h.device, h.via}].IsValid() }) {
		first = first[:1]
	}
	for _, h := range first {
		out := nextHop{device: h.device, via: cmp.Or(h.via, h.target, segments[0]), segments: segments}
		if len(first) > 1 {
			out.segments = slices.Concat([]netip.Addr{v.adjacencies[neighbour{h.device, h.via}]}, segments)
		}
		branches = addBranch(branches, out, float64(list.Weight)/float64(len(first)), position)
	}
	return branches
}

// bindAddress installs an SRv6 BSID.
func (u *update) bindAddress(bsid netip.Addr, branches []branch) error {
	if err := u.setRules(true); err != nil {
		return err
	}
	hops := weigh(branches, maxWeight)
	for _, payload := range []struct {
		action action
		tokens netip.Prefix
		table  uint32
	}{{endDX4, tokens4, u.config.Table}, {endDX6, tokens6, unix.RT_TABLE_MAIN}} {
		decapsulate := make([]nextHop, len(hops))
		for i, h := range hops {
			token, err := u.token(payload.tokens, h)
			if err != nil {
				return err
			}
			decapsulate[i] = nextHop{device: h.device, via: h.via, weight: h.weight, action: payload.action, target: token}
		}
		if err := u.put(hostKey(bsid, payload.table), decapsulate); err != nil {
			return err
		}
	}
	return nil
}

// tokenKey identifies a token by what it does, so that policies share them.
type tokenKey struct {
	is4 bool
	hop string
}

func keyOfToken(token netip.Addr, h nextHop) tokenKey {
	return tokenKey{token.Is4(), fmt.Sprint(h.device, h.via, h.segments)}
}

// token returns an address in block whose route is h.
func (u *update) token(block netip.Prefix, h nextHop) (netip.Addr, error) {
	if u.tokens == nil {
		u.tokens, u.lastToken = map[tokenKey]netip.Addr{}, map[netip.Prefix]netip.Addr{}
		for key, r := range u.table.routes {
			if u.config.isHelper(key) && key.prefix.IsValid() && len(r.hops) == 1 {
				u.tokens[keyOfToken(key.prefix.Addr(), r.hops[0])] = key.prefix.Addr()
			}
		}
	}
	key := keyOfToken(block.Addr(), h)
	token, ok := u.tokens[key]
	for !ok {
		token = cmp.Or(u.lastToken[block], block.Addr()).Next()
		if !block.Contains(token) {
			return token, errors.New("the node has more SRv6 segment lists than it can hold")
		}
		_, used := u.table.routes[hostKey(token, u.config.Table)]
		u.lastToken[block], ok = token, !used
	}
	u.tokens[key] = token
	return token, u.put(hostKey(token, u.config.Table), []nextHop{h})
}
