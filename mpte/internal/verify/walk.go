package verify

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/mpte-sr/gobgp-mpte/mpte"
)

// trace is what happens to the packets of one list.
type trace struct {
	at        int32 // where they are
	length    int64 // of the longest way there
	crossings []crossing
}

type crossing struct {
	from int32
	edge
	share float64
}

// walk reads the SIDs of a list as the routers would, and checks the list's own account against that.
func (c *check) walk(head int32, list *mpte.SegmentList) (trace, error) {
	t := trace{at: head, crossings: c.scratch[:0]}
	for _, s := range list.Segments {
		reader := c.nodes[t.at].Name
		if !s.SID.IsValid() || s.SID.IsSRv6() != (c.Tunnel.DataPlane == mpte.SRv6) {
			return t, fmt.Errorf("%s is no %s SID", s.SID, c.Tunnel.DataPlane)
		}
		if err := c.read(&t, s.SID); err != nil {
			return t, fmt.Errorf("%s at %s: %w", s.SID, reader, err)
		}
		if s.From != reader || s.To != c.nodes[t.at].Name {
			return t, fmt.Errorf("%s leads from %s to %s, not from %s to %s", s.SID, reader, c.nodes[t.at].Name, s.From, s.To)
		}
	}
	c.scratch = t.crossings
	for _, x := range t.crossings {
		if c.cost(x.edge) == infinite || c.noRelay[x.from] && (x.from != head || c.transit) {
			return t, fmt.Errorf("it crosses %s from %s, which the tunnel may not use", c.links[x.link].Name, c.nodes[x.from].Name)
		}
		c.crossed[x.from] = append(c.crossed[x.from], x.far)
	}
	return t, c.compare(t, list)
}

func (c *check) compare(t trace, list *mpte.SegmentList) error {
	switch {
	case len(t.crossings) == 0:
		return errors.New("it crosses no link")
	case c.nodes[t.at].Name != list.To:
		return fmt.Errorf("it ends at %s, not %s", c.nodes[t.at].Name, list.To)
	case mpte.Cost(t.length) != list.Length:
		return fmt.Errorf("it measures %d, not %d", t.length, list.Length)
	case len(t.crossings) != len(list.Hops):
		return fmt.Errorf("it crosses %d links, not %d", len(t.crossings), len(list.Hops))
	}
	for i, x := range t.crossings {
		link := c.links[x.link]
		same := func(h mpte.Hop) bool { return h.ID() == link.ID() && math.Abs(h.Share-x.share) < 1e-9 }
		if !same(list.Hops[i]) && !slices.ContainsFunc(list.Hops, same) {
			return fmt.Errorf("%.3g of it crosses %s from %s, which it does not state", x.share, link.Name, link.From)
		}
	}
	return nil
}

func (c *check) read(t *trace, sid mpte.SID) error {
	var adjacent []edge
	for _, e := range c.out[t.at] {
		if c.links[e.link].HasSID(sid) {
			adjacent = append(adjacent, e)
		}
	}
	owners := c.byEndSID[sid.Addr]
	index, global := c.nodes[t.at].SRGB.Index(sid.Label)
	if global {
		owners = c.byIndex[index]
	}
	switch meanings := len(adjacent) + len(owners); {
	case meanings == 0:
		return errors.New("it means nothing there")
	case meanings > 1:
		return errors.New("it has several meanings there")
	case len(adjacent) == 1:
		t.crossings = append(t.crossings, crossing{t.at, adjacent[0], 1})
		t.at, t.length = adjacent[0].far, min(infinite, t.length+c.cost(adjacent[0]))
		return nil
	case owners[0] == t.at:
		return nil
	}
	return c.spread(t, owners[0])
}

// spread sends the packets over every IGP shortest path to a node.
func (c *check) spread(t *trace, target int32) error {
	if c.ipv6Apart && c.Tunnel.DataPlane == mpte.SRv6 {
		return errors.New("IPv6 is routed by other metrics, so its paths cannot be foreseen")
	}
	if !c.route(t.at, target) {
		return fmt.Errorf("the IGP has no route to %s", c.nodes[target].Name)
	}
	dist, start := c.far.dist, len(t.crossings)
	shares, lengths := map[int32]float64{t.at: 1}, map[int32]int64{t.at: t.length}
	for waiting := []int32{t.at}; waiting[0] != target; {
		n := waiting[0]
		if err := c.knows(n, target); err != nil {
			return err
		}
		hops := slices.DeleteFunc(slices.Clone(c.out[n]), func(e edge) bool {
			return e.igp+dist[e.far] != dist[n] || c.noRelay[e.far] && e.far != target
		})
		if len(hops) == 0 || slices.ContainsFunc(hops, func(e edge) bool { return e.igp == 0 }) {
			return fmt.Errorf("the IGP's choice at %s cannot be foreseen", c.nodes[n].Name)
		}
		waiting = waiting[1:]
		for _, e := range hops {
			if _, seen := shares[e.far]; !seen {
				waiting = append(waiting, e.far)
			}
			share := shares[n] / float64(len(hops))
			shares[e.far] += share
			lengths[e.far] = min(infinite, max(lengths[e.far], lengths[n]+c.cost(e)))
			t.crossings = append(t.crossings, crossing{n, e, share})
		}
		slices.SortFunc(waiting, func(a, b int32) int { return cmp.Compare(dist[b], dist[a]) })
	}
	t.at, t.length = target, lengths[target]
	if c.Tunnel.DataPlane == mpte.MPLS && c.nodes[target].SID.NoPHP {
		if err := c.knows(target, target); err != nil {
			return err
		}
	}
	return c.oneArea(t.crossings[start:])
}

// knows checks that a node has a label for the Node SID of target.
func (c *check) knows(n, target int32) error {
	if c.Tunnel.DataPlane == mpte.MPLS && int(c.nodes[target].SID.Index) >= c.nodes[n].SRGB.Size() {
		return fmt.Errorf("the SRGB of %s is too small for it", c.nodes[n].Name)
	}
	return nil
}

func (c *check) oneArea(crossings []crossing) error {
	areas, divided := slices.Clone(c.links[crossings[0].link].Areas), false
	for _, x := range crossings {
		own := c.links[x.link].Areas
		areas, divided = slices.DeleteFunc(areas, func(a mpte.Area) bool { return !slices.Contains(own, a) }), divided || len(own) > 0
	}
	if divided && len(areas) == 0 {
		return errors.New("its paths span IGP areas")
	}
	return nil
}
