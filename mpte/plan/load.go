package plan

import (
	"cmp"
	"slices"

	"github.com/mpte-sr/gobgp-mpte/mpte"
)

// Load is the planned traffic on one direction of a link.
type Load struct {
	Link      mpte.LinkName
	From, To  mpte.NodeID
	Bandwidth mpte.Bandwidth
	// Utilization is 0 if the link's capacity is unknown.
	Utilization float64
}

// Loads returns the traffic that plans put on each link of t, as their signalled
// weights divide it, busiest first. Traffic that enters another of the plans by
// via is followed there. A nil plan is skipped.
func Loads(t *mpte.Topology, plans ...*mpte.Plan) []Load {
	plans = slices.DeleteFunc(slices.Clone(plans), func(p *mpte.Plan) bool { return p == nil })
	f := flow{carried: map[mpte.LinkID]*Load{}, handed: map[entrance]float64{}}
	for _, p := range usersFirst(plans) {
		f.pour(p)
	}
	loads := make([]Load, 0, len(f.carried))
	for id, load := range f.carried {
		if link := t.Link(id); link != nil && link.Bandwidth > 0 {
			load.Utilization = float64(load.Bandwidth / link.Bandwidth)
		}
		loads = append(loads, *load)
	}
	slices.SortFunc(loads, func(a, b Load) int {
		return cmp.Or(cmp.Compare(b.Utilization, a.Utilization), cmp.Compare(b.Bandwidth, a.Bandwidth), cmp.Compare(a.From, b.From), cmp.Compare(a.Link, b.Link))
	})
	return loads
}

// PeakUtilization returns the highest utilisation among loads, or 0.
func PeakUtilization(loads []Load) (peak float64) {
	for _, load := range loads {
		peak = max(peak, load.Utilization)
	}
	return peak
}

// entrance is a policy: that of a tunnel at its ingress, or with no tunnel a junction.
type entrance struct {
	tunnel mpte.TunnelName
	node   mpte.NodeID
}

type flow struct {
	carried map[mpte.LinkID]*Load
	handed  map[entrance]float64 // what lists have sent to each policy
}

func (f *flow) pour(p *mpte.Plan) {
	for _, policy := range slices.Backward(p.Policies) {
		at := entrance{policy.Tunnel, policy.Headend.Name}
		rate, sum := f.handed[at], weightSum(policy)
		delete(f.handed, at)
		if policy.Role == mpte.RoleIngress {
			rate += policy.Share * float64(p.Bandwidth)
		}
		if rate == 0 {
			continue
		}
		for _, list := range policy.Lists {
			part := rate * float64(list.Weight) / sum
			for _, hop := range list.Hops {
				if f.carried[hop.ID()] == nil {
					f.carried[hop.ID()] = &Load{Link: hop.Link, From: hop.From, To: hop.To}
				}
				f.carried[hop.ID()].Bandwidth += mpte.Bandwidth(part * hop.Share)
			}
			if list.Junction || list.Via != "" {
				f.handed[entrance{list.Via, list.To}] += part
			}
		}
	}
}

// usersFirst orders plans so that each comes before those that it enters by via.
func usersFirst(plans []*mpte.Plan) []*mpte.Plan {
	byTunnel := map[mpte.TunnelName]*mpte.Plan{}
	for _, p := range plans {
		for _, policy := range p.Policies {
			if policy.Role == mpte.RoleIngress {
				byTunnel[policy.Tunnel] = p
			}
		}
	}
	var order []*mpte.Plan
	seen := map[*mpte.Plan]bool{nil: true}
	var visit func(*mpte.Plan)
	visit = func(p *mpte.Plan) {
		if seen[p] {
			return
		}
		seen[p] = true
		for _, policy := range p.Policies {
			for _, list := range policy.Lists {
				visit(byTunnel[list.Via])
			}
		}
		order = append(order, p)
	}
	for _, p := range plans {
		visit(p)
	}
	slices.Reverse(order)
	return order
}
