package plan

import (
	"cmp"
	"iter"
	"slices"
	"strconv"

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
	var r Reservations
	for i, p := range plans {
		r.Set(mpte.TunnelName(strconv.Itoa(i)), p)
	}
	return r.Loads(t)
}

// Loads returns what is reserved on each link of t, busiest first.
func (r *Reservations) Loads(t *mpte.Topology) []Load {
	loads := make([]Load, 0, len(r.links))
	for id := range r.links {
		if link := t.Link(id); link != nil {
			load := Load{Link: id.Name, From: id.From, To: link.To, Bandwidth: r.On(id)}
			if link.Bandwidth > 0 {
				load.Utilization = float64(load.Bandwidth / link.Bandwidth)
			}
			loads = append(loads, load)
		}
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

// entrance is the policy of a tunnel at one of its ingresses.
type entrance struct {
	tunnel mpte.TunnelName
	node   mpte.NodeID
}

// flow is where a plan's traffic goes, in bit/s. Its maps are nil if there is none.
type flow struct {
	links  map[mpte.LinkID]float64
	handed map[entrance]float64 // to other tunnels
}

// pour follows the traffic of p, with what other groups hand to it, through its signalled weights.
func pour(p *mpte.Plan, received ledger[entrance]) (f flow) {
	if p.Bandwidth == 0 && len(received) == 0 {
		return f
	}
	atJunction := map[mpte.NodeID]float64{}
	for i := len(p.Policies) - 1; i >= 0; i-- {
		policy := &p.Policies[i]
		rate := atJunction[policy.Headend.Name]
		if policy.Role == mpte.RoleIngress {
			rate = policy.Share*float64(p.Bandwidth) + received[entrance{policy.Tunnel, policy.Headend.Name}].sum
		}
		if rate <= 0 {
			continue
		}
		if f.links == nil {
			f.links = make(map[mpte.LinkID]float64, len(p.Hops))
		}
		sum := weightSum(*policy)
		for j := range policy.Lists {
			list := &policy.Lists[j]
			part := rate * float64(list.Weight) / sum
			for _, hop := range list.Hops {
				f.links[hop.ID()] += part * hop.Share
			}
			if list.Junction {
				atJunction[list.To] += part
			} else if list.Via != "" {
				if f.handed == nil {
					f.handed = map[entrance]float64{}
				}
				f.handed[entrance{list.Via, list.To}] += part
			}
		}
	}
	return f
}

// cover raises f to other wherever that is more, and may take over its maps.
func (f *flow) cover(other flow) {
	f.links, f.handed = larger(f.links, other.links), larger(f.handed, other.handed)
}

func larger[K comparable](into, other map[K]float64) map[K]float64 {
	if into == nil {
		return other
	}
	for key, rate := range other {
		into[key] = max(into[key], rate)
	}
	return into
}

// tunnelsOf yields the tunnels that have an ingress policy in plans, some more than once.
func tunnelsOf(plans []*mpte.Plan) iter.Seq[mpte.TunnelName] {
	return func(yield func(mpte.TunnelName) bool) {
		var last mpte.TunnelName
		for _, p := range plans {
			for i := range p.Policies {
				if name := p.Policies[i].Tunnel; name != "" && name != last {
					if last = name; !yield(name) {
						return
					}
				}
			}
		}
	}
}
