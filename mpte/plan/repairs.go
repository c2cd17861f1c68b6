package plan

import (
	"fmt"
	"slices"

	"github.com/mpte-sr/gobgp-mpte/mpte"
)

// Coverage is what becomes, with no controller, of each single failure that hits a plan.
type Coverage struct {
	// Links are those that carry its traffic. Nodes are those that they lead to, except a sole egress.
	Links, Nodes Tally
}

// Tally counts failures. Those that are neither Local nor Upstream lose traffic until the plan is recomputed.
type Tally struct {
	Failures int
	// Local failures leave each node just before them with another way.
	Local int
	// Upstream failures are repaired by an earlier node, once its probes fail.
	Upstream int
}

func (c Coverage) String() string {
	part := func(t Tally, kind string) string {
		return fmt.Sprintf("%d of %d %s failures (%d%%)", t.Local, t.Failures, kind, 100*t.Local/max(t.Failures, 1))
	}
	if c.Nodes.Failures == 0 {
		return part(c.Links, "link") + " are repaired locally"
	}
	return part(c.Links, "link") + " and " + part(c.Nodes, "node") + " are repaired locally"
}

// Repairs tries each single failure on p. A node's own traffic, as an ingress, is lost with it and does not count.
func Repairs(p *mpte.Plan) Coverage {
	var c Coverage
	d := newDrill(p)
	for e := range d.crossing {
		tally := &c.Links
		if e.Node != "" {
			if tally = &c.Nodes; len(d.exits) == 1 && d.exits[e.Node] {
				continue
			}
		}
		switch tally.Failures++; d.try(e) {
		case repairedLocally:
			tally.Local++
		case repairedUpstream:
			tally.Upstream++
		case lostTraffic:
		}
	}
	return c
}

// drill tries failures on a plan, looking only at the policies that each affects.
type drill struct {
	plan      *mpte.Plan
	junctions map[mpte.NodeID]int
	feeders   map[int][]int
	crossing  map[mpte.Element][]int
	exits     map[mpte.NodeID]bool // false where traffic enters another tunnel
}

func newDrill(p *mpte.Plan) *drill {
	d := &drill{p, map[mpte.NodeID]int{}, map[int][]int{}, map[mpte.Element][]int{}, map[mpte.NodeID]bool{}}
	for i, policy := range p.Policies {
		for k, list := range slices.Concat(policy.Lists, policy.Backups) {
			if next := d.junctions[list.To]; list.Junction {
				d.feeders[next] = append(d.feeders[next], i)
			} else {
				d.exits[list.To] = list.Via == ""
			}
			for _, hop := range list.Hops {
				for _, e := range []mpte.Element{{Link: hop.Link}, {Node: hop.To}} {
					if k < len(policy.Lists) && !slices.Contains(d.crossing[e], i) {
						d.crossing[e] = append(d.crossing[e], i)
					}
				}
			}
		}
		if policy.Role == mpte.RoleJunction {
			d.junctions[policy.Headend.Name] = i
		}
	}
	return d
}

type repair uint8

const (
	repairedLocally repair = iota
	repairedUpstream
	lostTraffic
)

func (d *drill) try(e mpte.Element) repair {
	lost, broken := lostWith(e), map[int]bool{}
	works := func(list mpte.SegmentList) bool {
		return !severed(&list, lost) && (!list.Junction || !broken[d.junctions[list.To]])
	}
	local, survived := true, true
	var judge func(policies []int)
	judge = func(policies []int) {
		for _, i := range policies {
			policy := &d.plan.Policies[i]
			if broken[i] || policy.Headend.Name == e.Node || slices.ContainsFunc(policy.Lists, works) || slices.ContainsFunc(policy.Backups, works) {
				continue
			}
			broken[i], local, survived = true, false, survived && policy.Role == mpte.RoleJunction
			judge(d.feeders[i])
		}
	}
	judge(d.crossing[e])
	for _, i := range d.crossing[e] {
		for _, list := range d.plan.Policies[i].Lists {
			local = local && !strands(&list, lost)
		}
	}
	switch {
	case local:
		return repairedLocally
	case survived:
		return repairedUpstream
	}
	return lostTraffic
}

// strands reports whether a node inside a list, which has no policy to fall back on, loses every next hop.
func strands(list *mpte.SegmentList, lost func(mpte.Hop) bool) bool {
	return slices.ContainsFunc(list.Hops, func(hop mpte.Hop) bool {
		if !lost(hop) || hop.From == list.Hops[0].From {
			return false
		}
		return !slices.ContainsFunc(list.Hops, func(other mpte.Hop) bool { return other.From == hop.From && !lost(other) })
	})
}

// lostWith returns a test for the hops that lead into a failed element.
func lostWith(e mpte.Element) func(mpte.Hop) bool {
	return func(hop mpte.Hop) bool { return hop.Link == e.Link || hop.To == e.Node }
}
