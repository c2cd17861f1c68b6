// Package verify checks a plan by reading its SIDs as the routers would. It
// shares no logic with the packages that make plans, so that a fault in them
// cannot hide itself.
package verify

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/mpte-sr/gobgp-mpte/mpte"
)

// Promise is what a plan must do.
type Promise struct {
	// Tunnel gives the metric, slack, constraints and data plane. A name in it
	// that the topology lacks matches nothing.
	Tunnel    *mpte.Tunnel
	Ingresses []mpte.NodeID
	// Egresses maps each node where traffic may leave to the tunnel that it then enters, if any.
	Egresses map[mpte.NodeID]mpte.TunnelName
	// Closed, if set, marks positions in Topology.Links that are out besides the constraints.
	// It does not bind backups, and nor does the slack.
	Closed func(link int32) bool
}

// Verifier checks plans on one topology, one at a time, and reuses its memory.
type Verifier struct {
	*network
	topology  *mpte.Topology
	near, far *ball
	scratch   []crossing
}

// New returns a Verifier for t.
func New(t *mpte.Topology) *Verifier {
	return &Verifier{network: networks.Get(t, index), topology: t, near: newBall(len(t.Nodes())), far: newBall(len(t.Nodes()))}
}

type check struct {
	*Verifier
	Promise
	rules
	// junctions holds, for each junction checked, the longest way on to each egress.
	junctions map[int32]map[int32]int64
	crossed   map[int32][]int32
	rank      map[int32]int // of each node that the lists cross, in a topological order
	transit   bool          // the policy in hand is a junction
}

// Check returns the first way in which p can loop, drop traffic, cross a link
// that is out, exceed the slack or pass a router's limits. A BSID stands for the
// junction that p has at the node where the SIDs before it really end.
func (v *Verifier) Check(p *mpte.Plan, promise Promise) error {
	c := &check{
		Verifier: v, Promise: promise, rules: newRules(v.topology, promise.Tunnel),
		junctions: map[int32]map[int32]int64{}, crossed: map[int32][]int32{},
	}
	longest := map[int32]map[int32]int64{}
	for i := range p.Policies {
		policy := &p.Policies[i]
		head, onward, err := c.policy(policy)
		if err != nil {
			return fmt.Errorf("%s policy at %s: %w", policy.Role, policy.Headend.Name, err)
		}
		if c.transit {
			c.junctions[head] = onward
			continue
		}
		for egress, length := range longest[head] {
			onward[egress] = max(onward[egress], length)
		}
		longest[head] = onward
	}
	for _, name := range promise.Ingresses {
		if longest[c.position(name)] == nil {
			return fmt.Errorf("ingress %s has no policy", name)
		}
	}
	if err := c.acyclic(); err != nil {
		return err
	}
	if err := c.withinSlack(longest); err != nil {
		return err
	}
	return c.backups(p)
}

func (c *check) position(name mpte.NodeID) int32 {
	if i, ok := c.topology.NodeIndex(name); ok {
		return int32(i)
	}
	return -1
}

// policy returns the headend, and the longest way from it to each egress.
func (c *check) policy(p *mpte.Policy) (int32, map[int32]int64, error) {
	head := c.position(p.Headend.Name)
	c.transit = p.Role == mpte.RoleJunction
	if head < 0 || !c.transit && !slices.Contains(c.Ingresses, p.Headend.Name) {
		return 0, nil, errors.New("the tunnel has no such node")
	}
	if err := c.installable(c.nodes[head], p); err != nil {
		return 0, nil, err
	}
	if c.transit && c.junctions[head] != nil {
		return 0, nil, errors.New("the node has two")
	}
	onward := map[int32]int64{}
	for i := range p.Lists {
		t, err := c.walk(head, &p.Lists[i])
		if err == nil {
			err = c.land(t, &p.Lists[i], onward)
		}
		if err != nil {
			return 0, nil, fmt.Errorf("list %d: %w", i+1, err)
		}
	}
	return head, onward, nil
}

func (c *check) installable(node *mpte.Node, p *mpte.Policy) error {
	msd := node.MSD
	if c.Tunnel.DataPlane == mpte.SRv6 {
		msd = node.MSD6
	}
	var sum uint64
	for i, list := range p.Lists {
		depth := len(list.Segments)
		if list.Junction || list.Via != "" {
			depth++
		}
		if depth > msd {
			return fmt.Errorf("list %d has %d SIDs, and the MSD is %d", i+1, depth, msd)
		}
		if list.Weight == 0 {
			return fmt.Errorf("list %d has weight 0", i+1)
		}
		sum += uint64(list.Weight)
	}
	_, hasBSID := node.BSID(c.Tunnel.DataPlane, 0)
	switch {
	case node.Incapable || p.Headend != node.Headend():
		return errors.New("the node cannot receive it")
	case c.transit && !hasBSID && (c.Tunnel.BSIDs != mpte.BSIDByNode || node.Confirm != mpte.ConfirmReport):
		return errors.New("the node has no BSID for it")
	case len(p.Lists) == 0:
		return errors.New("it has no list")
	case node.MaxLists > 0 && len(p.Lists) > node.MaxLists:
		return fmt.Errorf("it has %d lists, and max-lists is %d", len(p.Lists), node.MaxLists)
	case sum > uint64(cmp.Or(node.MaxWeightSum, mpte.DefaultMaxWeightSum)):
		return fmt.Errorf("its weights sum to %d, which passes max-weight-sum", sum)
	}
	return nil
}

// land follows the packets from the end of a list. A junction must come before
// what points to it, so junctions cannot form a loop.
func (c *check) land(t trace, list *mpte.SegmentList, onward map[int32]int64) error {
	if list.Junction {
		if c.junctions[t.at] == nil || list.Via != "" {
			return fmt.Errorf("no junction at %s comes before it", list.To)
		}
		for egress, rest := range c.junctions[t.at] {
			onward[egress] = max(onward[egress], t.length+rest)
		}
		return nil
	}
	if via, ok := c.Egresses[list.To]; !ok || via != list.Via || via != "" && c.noRelay[t.at] {
		return fmt.Errorf("it leaves its traffic at %s", list.To)
	}
	if last := list.Segments[len(list.Segments)-1].SID; last.IsSRv6() && list.Via == "" && last.Addr != c.nodes[t.at].End {
		return fmt.Errorf("it does not end with the End SID of %s", list.To)
	}
	onward[t.at] = max(onward[t.at], t.length)
	return nil
}

// acyclic checks that the links crossed by all the lists together hold no cycle.
func (c *check) acyclic() error {
	arriving := make(map[int32]int, len(c.crossed))
	for _, nexts := range c.crossed {
		for _, next := range nexts {
			arriving[next]++
		}
	}
	var free []int32
	for n := range c.crossed {
		if arriving[n] == 0 {
			free = append(free, n)
		}
	}
	for c.rank = make(map[int32]int, len(c.crossed)); len(free) > 0; free = free[1:] {
		c.rank[free[0]] = len(c.rank)
		for _, next := range c.crossed[free[0]] {
			if arriving[next]--; arriving[next] == 0 {
				delete(arriving, next)
				free = append(free, next)
			}
		}
	}
	if len(arriving) > 0 {
		return fmt.Errorf("the lists form a cycle that leads to %s", c.nodes[slices.Min(slices.Collect(maps.Keys(arriving)))].Name)
	}
	return nil
}

func (c *check) withinSlack(longest map[int32]map[int32]int64) error {
	if c.Tunnel.Slack.Any || len(c.Tunnel.DAG) > 0 {
		return nil
	}
	shortest := int64(infinite)
	if c.Tunnel.Strict {
		for ingress := range longest {
			for egress := range c.Egresses {
				shortest = min(shortest, c.distance(ingress, c.position(egress), c.cost))
			}
		}
	}
	for _, ingress := range slices.Sorted(maps.Keys(longest)) {
		for _, egress := range slices.Sorted(maps.Keys(longest[ingress])) {
			if !c.Tunnel.Strict {
				shortest = c.distance(ingress, egress, c.cost)
			}
			if length, bound := longest[ingress][egress], c.Tunnel.Slack.Bound(mpte.Cost(shortest)); mpte.Cost(length) > bound {
				return fmt.Errorf("a path from %s to %s measures %d, and the slack allows %d", c.nodes[ingress].Name, c.nodes[egress].Name, length, bound)
			}
		}
	}
	return nil
}
