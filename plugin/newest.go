package plugin

import (
	"encoding/binary"
	"slices"

	"github.com/osrg/gobgp/v4/pkg/apiutil"
	"github.com/osrg/gobgp/v4/pkg/packet/bgp"

	"github.com/mpte-sr/gobgp-mpte/nlri"
)

// newest keeps out of the RIB each copy of an SR Policy that another controller's
// outranks. Between local routes of different sources GoBGP never compares MED:
// the last to arrive wins, which would let a lagging controller undo a change.
type newest map[nlri.Key][]*contender

type contender struct {
	path  *apiutil.Path
	rank  uint64
	inRIB bool
}

// filter takes a mirror's additions and withdrawals in order, and returns those to make.
func (n newest) filter(changes []*apiutil.Path) (kept []*apiutil.Path) {
	for _, p := range changes {
		if family := nlri.Family(p.Family); family != nlri.SRPolicy4 && family != nlri.SRPolicy6 {
			kept = append(kept, p)
		} else if key, err := keyOf(p); err == nil {
			kept = n.change(key, p, kept)
		}
	}
	return kept
}

// change adds before it withdraws, so that the route is never missing.
func (n newest) change(key nlri.Key, p *apiutil.Path, kept []*apiutil.Path) []*apiutil.Path {
	var withdrawals []*apiutil.Path
	replaced := false // p's source has a copy in the RIB
	contenders := slices.DeleteFunc(n[key], func(c *contender) bool {
		same := c.path.RemoteID == p.RemoteID && c.path.PeerID == p.PeerID && c.path.PeerASN == p.PeerASN
		replaced = replaced || same && c.inRIB
		return same
	})
	if !p.Withdrawal {
		contenders = append(contenders, &contender{path: p, rank: rankOf(p)})
	}
	var best uint64
	for _, c := range contenders {
		best = max(best, c.rank)
	}
	for _, c := range contenders {
		switch wins := c.rank == best; {
		case wins && !c.inRIB:
			kept, c.inRIB = append(kept, c.path), true
			replaced = replaced && c.path != p
		case !wins && c.inRIB:
			withdrawals, c.inRIB = append(withdrawals, withdrawalOf(c.path)), false
		}
	}
	if replaced {
		withdrawals = append(withdrawals, withdrawalOf(p))
	}
	if n[key] = contenders; len(contenders) == 0 {
		delete(n, key)
	}
	return append(kept, withdrawals...)
}

// rankOf puts long-lived stale routes last (RFC 9494 section 4.4), and then goes by generation.
func rankOf(p *apiutil.Path) (rank uint64) {
	if med := attribute[*bgp.PathAttributeMultiExitDisc](p); med != nil {
		a := nlri.Attribute{Type: nlri.AttributeType(med.GetType()), Value: binary.BigEndian.AppendUint32(nil, med.Value)}
		generation, _ := nlri.Route{Attributes: []nlri.Attribute{a}}.Generation()
		rank = uint64(generation)
	}
	if a := attribute[*bgp.PathAttributeCommunities](p); a == nil || !slices.Contains(a.Value, uint32(bgp.COMMUNITY_LLGR_STALE)) {
		rank += 1 << 32
	}
	return rank
}
