package compile

import (
	"cmp"
	"slices"

	"github.com/mpte-sr/gobgp-mpte/mpte"
)

const (
	// entropyLabels is the indicator and the label that an ingress pushes (RFC 6790).
	entropyLabels = 2
	// shortestLink is the depth of a list to a neighbour's junction.
	shortestLink = 2
)

// A policy, and the report that repeats its lists, must each fit one UPDATE. Each
// size is the larger of the two encodings (RFC 9830, RFC 9857).
const (
	updateBytes = 4096 - 512 // less the header, the NLRI and the other attributes
	listBytes   = 16
	labelBytes  = 13
	srv6Bytes   = 28

	deepest   = (updateBytes - listBytes) / srv6Bytes
	mostLists = updateBytes / (listBytes + labelBytes)
)

// limit names what made a router give up lists.
type limit string

const (
	limitLists   limit = "max-lists"
	limitWeights limit = "max-weight-sum"
	limitUpdate  limit = "the size of one BGP UPDATE"
	limitDepth   limit = "the MSD"
)

// MSD returns how many SIDs of a data plane a node can push.
func MSD(n *mpte.Node, plane mpte.DataPlane) int {
	if plane == mpte.SRv6 {
		return n.MSD6
	}
	return n.MSD
}

// CannotHold returns why a node cannot hold a policy of t in a role, or "" if it can.
func CannotHold(n *mpte.Node, t *mpte.Tunnel, role mpte.Role) string {
	_, hasBSID := n.BSID(t.DataPlane, 0)
	switch {
	case n.Incapable:
		return "it is marked capable: false"
	case !n.Headend().BGPID.IsValid():
		return "it has no router ID"
	case MSD(n, t.DataPlane) <= 0:
		return "its " + t.DataPlane.String() + " MSD is 0 or unknown (set it in the network file)"
	case hasBSID || role == mpte.RoleIngress || t.BSIDs == mpte.BSIDByNode && n.Confirm == mpte.ConfirmReport:
		return ""
	case t.DataPlane == mpte.SRv6:
		return "it has no locator with room for BSIDs"
	}
	return "it has no BSID range, which is its SRLB: set its bsids in the network file or, if it reports, give the tunnel bsids: by-node"
}

func maxWeightSum(n *mpte.Node) mpte.Weight { return cmp.Or(n.MaxWeightSum, mpte.DefaultMaxWeightSum) }

// MostBackups returns how many backup lists a node can hold.
func MostBackups(n *mpte.Node, plane mpte.DataPlane) int {
	const enough = 4
	fit := updateBytes / (listBytes + min(MSD(n, plane), deepest)*srv6Bytes)
	return min(enough, fit, cmp.Or(n.MaxLists, enough), int(maxWeightSum(n)))
}

// capacity returns how many of its lists a vertex can hold, and what sets that number.
func (j *job) capacity(v int, tails []*tail) (keep int, cut limit) {
	keep = len(tails)
	lower := func(most int, by limit) {
		if most > 0 && most < keep {
			keep, cut = most, by
		}
	}
	lower(j.node(v).MaxLists, limitLists)
	lower(int(maxWeightSum(j.node(v))), limitWeights)
	sidBytes, depth := labelBytes, 0
	if j.Tunnel.DataPlane == mpte.SRv6 {
		sidBytes = srv6Bytes
	}
	for _, t := range tails {
		depth = max(depth, t.depth)
	}
	lower(updateBytes/(listBytes+depth*sidBytes), limitUpdate)
	return keep, cut
}

// best returns the n tails most worth keeping, in their order.
func (j *job) best(tails []*tail, n int) []*tail {
	shortest := slices.MinFunc(tails, func(a, b *tail) int { return cmp.Compare(a.reach, b.reach) }).reach
	class := func(t *tail) (class int) {
		if t.reach > shortest && !j.KeepHeaviest {
			class += 2
		}
		if t.strays {
			class++
		}
		return class
	}
	ranked := slices.Clone(tails)
	slices.SortStableFunc(ranked, func(a, b *tail) int {
		heavier, shorter := cmp.Compare(b.share, a.share), cmp.Compare(a.reach, b.reach)
		if j.KeepHeaviest {
			return cmp.Or(heavier, cmp.Compare(class(a), class(b)), shorter)
		}
		return cmp.Or(cmp.Compare(class(a), class(b)), shorter, heavier)
	})
	kept := make(map[*tail]bool, n)
	for _, t := range ranked[:n] {
		kept[t] = true
	}
	return slices.DeleteFunc(slices.Clone(tails), func(t *tail) bool { return !kept[t] })
}
