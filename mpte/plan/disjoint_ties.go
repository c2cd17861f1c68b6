package plan

import (
	"slices"

	"github.com/mpte-sr/gobgp-mpte/mpte"
)

// tie is what two groups may not share besides links.
type tie struct{ nodes, srlgs bool }

// ties is symmetric, and by group.
type ties map[mpte.TunnelName]map[mpte.TunnelName]tie

// partneredGroups returns the groups that are to be disjoint from another. Compute plans
// such groups together, so one call must ask for all of them that are wanted.
func partneredGroups(tunnels []mpte.Tunnel) map[mpte.TunnelName]bool {
	groups := map[mpte.TunnelName]bool{}
	for group := range findTies(tunnels) {
		groups[group] = true
	}
	return groups
}

func findTies(tunnels []mpte.Tunnel) ties {
	if !slices.ContainsFunc(tunnels, func(t mpte.Tunnel) bool { return len(t.DisjointFrom) > 0 }) {
		return nil
	}
	all, named := ties{}, make(map[mpte.TunnelName]*mpte.Tunnel, len(tunnels))
	for i := range tunnels {
		named[tunnels[i].Name] = &tunnels[i]
	}
	for _, t := range named {
		for _, name := range t.DisjointFrom {
			other := named[name]
			if other == nil || other.Group() == t.Group() || len(t.Via)+len(other.Via) > 0 {
				continue
			}
			all.add(t.Group(), other.Group(), t.Disjoint)
			if len(other.DisjointFrom) == 0 {
				all.add(t.Group(), other.Group(), other.Disjoint)
			}
		}
	}
	return all
}

func (all ties) add(a, b mpte.TunnelName, kind mpte.Disjointness) {
	t := tie{all[a][b].nodes || kind == mpte.DisjointNode, all[a][b].srlgs || kind == mpte.DisjointSRLG}
	for from, to := range map[mpte.TunnelName]mpte.TunnelName{a: b, b: a} {
		if all[from] == nil {
			all[from] = map[mpte.TunnelName]tie{}
		}
		all[from][to] = t
	}
}

// component returns the groups that ties join to one, with it, in order of name.
func (all ties) component(group mpte.TunnelName) []mpte.TunnelName {
	found := []mpte.TunnelName{group}
	for i := 0; i < len(found); i++ {
		for other := range all[found[i]] {
			if !slices.Contains(found, other) {
				found = append(found, other)
			}
		}
	}
	return set(found)
}
