package verify

import (
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/mpte-sr/gobgp-mpte/mpte"
)

// hazard names something that can fail: a link, a LAN, a node or an SRLG.
type hazard struct{ kind, name string }

func (h hazard) String() string { return h.kind + " " + h.name }

// hazards returns everything whose failure can hit some lists.
func (v *Verifier) hazards(lists ...mpte.SegmentList) map[hazard]bool {
	found := map[hazard]bool{}
	for _, list := range lists {
		for _, hop := range list.Hops {
			found[hazard{"link", string(hop.Link)}] = true
			for _, end := range []mpte.NodeID{hop.From, hop.To} {
				found[hazard{"node", string(end)}] = true
				link := v.topology.Link(mpte.LinkID{Name: hop.Link, From: end})
				if link == nil {
					continue
				}
				if link.LAN != "" {
					found[hazard{"LAN", link.LAN}] = true
				}
				for _, group := range link.SRLGs {
					found[hazard{"SRLG", fmt.Sprint(group)}] = true
				}
			}
		}
	}
	return found
}

// backups checks the backups of a plan whose lists have passed. Lists and backups alike
// enter only earlier junctions, so no choice among them, at any number of nodes, is a loop.
func (c *check) backups(p *mpte.Plan) error {
	if !slices.ContainsFunc(p.Policies, func(policy mpte.Policy) bool { return len(policy.Backups) > 0 }) {
		return nil
	}
	c.Closed, c.crossed = nil, map[int32][]int32{}
	clear(c.junctions)
	earlier := map[mpte.NodeID]*mpte.Policy{}
	for i := range p.Policies {
		policy := &p.Policies[i]
		if err := c.backupsOf(policy, earlier); err != nil {
			return fmt.Errorf("backups of the %s policy at %s: %w", policy.Role, policy.Headend.Name, err)
		}
		if policy.Role == mpte.RoleJunction {
			earlier[policy.Headend.Name], c.junctions[c.position(policy.Headend.Name)] = policy, map[int32]int64{}
		}
	}
	return nil
}

func (c *check) backupsOf(p *mpte.Policy, earlier map[mpte.NodeID]*mpte.Policy) error {
	if len(p.Backups) == 0 {
		return nil
	}
	head, standby := c.position(p.Headend.Name), *p
	c.transit, standby.Lists = p.Role == mpte.RoleJunction, p.Backups
	if err := c.installable(c.nodes[head], &standby); err != nil {
		return err
	}
	shared := c.hazards(p.Lists[0])
	for _, list := range p.Lists[1:] {
		own := c.hazards(list)
		maps.DeleteFunc(shared, func(h hazard, _ bool) bool { return !own[h] })
	}
	for i := range p.Backups {
		backup := &p.Backups[i]
		t, err := c.walk(head, backup)
		if err == nil {
			err = c.land(t, backup, map[int32]int64{})
		}
		if err == nil {
			err = c.goesAround(p, backup, shared, earlier)
		}
		if err != nil {
			return fmt.Errorf("list %d: %w", i+1, err)
		}
	}
	return nil
}

// goesAround checks that a backup, with the lists after it, never returns to its
// headend and misses something that all of the headend's lists depend on.
func (c *check) goesAround(p *mpte.Policy, backup *mpte.SegmentList, shared map[hazard]bool, earlier map[mpte.NodeID]*mpte.Policy) error {
	head := p.Headend.Name
	for _, hop := range backup.Hops {
		only := func(list mpte.SegmentList) bool { return list.Hops[0].ID() == hop.ID() && list.Hops[0].Share == 1 }
		if !slices.ContainsFunc(p.Lists, func(list mpte.SegmentList) bool { return !only(list) }) {
			return fmt.Errorf("it starts on %s, as every list does", hop.Link)
		}
	}
	way, entered := []mpte.SegmentList{*backup}, map[mpte.NodeID]bool{}
	for i := 0; i < len(way); i++ {
		if slices.ContainsFunc(way[i].Hops, func(h mpte.Hop) bool { return h.To == head }) {
			return errors.New("its traffic comes back to the headend")
		}
		if next := way[i].To; way[i].Junction && !entered[next] && c.rank[c.position(next)] < c.reach(p) {
			entered[next], way = true, append(way, earlier[next].Lists...)
		}
	}
	met := c.hazards(way...)
	for h := range shared {
		if !met[h] {
			return nil
		}
	}
	return errors.New("whatever breaks every list breaks it too")
}

// reach returns the rank from which a junction's traffic can meet no node of a policy's lists.
func (c *check) reach(p *mpte.Policy) (rank int) {
	for _, list := range p.Lists {
		rank = max(rank, c.rank[c.position(list.To)]+1)
	}
	return rank
}

// Apart is what two plans may not share besides links and LANs.
type Apart struct {
	Nodes, SRLGs bool
	// Ends are the nodes at which both start or end, which they may share.
	Ends []mpte.NodeID
}

// CheckApart returns something that two plans share against a promise. Both must
// have passed Check. Their backups may share with each other, but not with lists.
func (v *Verifier) CheckApart(a, b *mpte.Plan, promise Apart) error {
	for _, pair := range [][2]*mpte.Plan{{a, b}, {b, a}} {
		var lists, all []mpte.SegmentList
		for _, policy := range pair[0].Policies {
			lists = append(lists, policy.Lists...)
		}
		for _, policy := range pair[1].Policies {
			all = append(append(all, policy.Lists...), policy.Backups...)
		}
		var shared []string
		theirs := v.hazards(all...)
		for h := range v.hazards(lists...) {
			allowed := h.kind == "SRLG" && !promise.SRLGs || h.kind == "node" && (!promise.Nodes || slices.Contains(promise.Ends, mpte.NodeID(h.name)))
			if theirs[h] && !allowed {
				shared = append(shared, h.String())
			}
		}
		if shared != nil {
			return fmt.Errorf("both use %s", slices.Min(shared))
		}
	}
	return nil
}
