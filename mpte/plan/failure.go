package plan

import (
	"slices"

	"github.com/mpte-sr/gobgp-mpte/mpte"
)

// Impact is what a failure does to a plan before it is recomputed, in shares of the plan's traffic.
type Impact struct {
	// Hit crosses the element. It is dropped until the routers notice.
	Hit float64
	// Once each headend has stopped using its broken lists, Shifted of that takes
	// other lists or backups and Lost has none left.
	Shifted, Lost float64
}

// Fail returns the impact on p of losing a link or a node. A junction with no
// list or backup left breaks the lists that point to it. No credit is given for the IGP's
// own repair of a Node SID, except among its equal-cost paths.
func Fail(p *mpte.Plan, e mpte.Element) Impact {
	type fate struct {
		hit    float64
		broken bool
	}
	var impact Impact
	junctions, lost := map[mpte.NodeID]fate{}, lostWith(e)
	for _, policy := range p.Policies {
		f, sum := fate{broken: true}, weightSum(policy)
		for i, list := range slices.Concat(policy.Lists, policy.Backups) {
			var next fate
			if list.Junction {
				next = junctions[list.To]
			}
			f.broken = f.broken && (policy.Headend.Name == e.Node || severed(&list, lost) || next.broken)
			if i >= len(policy.Lists) {
				continue
			}
			hit := 0.0
			for _, hop := range list.Hops {
				if lost(hop) || hop.From == e.Node && e.Node == policy.Headend.Name {
					hit += hop.Share
				}
			}
			f.hit += (hit + (1-hit)*next.hit) * float64(list.Weight) / sum
		}
		switch {
		case policy.Role == mpte.RoleJunction:
			junctions[policy.Headend.Name] = f
		case f.broken:
			impact.Lost += policy.Share
		default:
			impact.Shifted += policy.Share * f.hit
		}
	}
	impact.Hit = impact.Shifted + impact.Lost
	return impact
}

func weightSum(p mpte.Policy) (sum float64) {
	for _, list := range p.Lists {
		sum += float64(list.Weight)
	}
	return sum
}

// SinglePointsOfFailure returns the links and nodes that every path from some
// ingress crosses, in the order of those paths. It leaves out that ingress itself
// and its egress, but not the node at which it enters another tunnel. What backups
// go around is left out too.
func SinglePointsOfFailure(p *mpte.Plan) []mpte.Element {
	busy, exits := map[mpte.LinkID]bool{}, map[mpte.NodeID]mpte.TunnelName{}
	for _, policy := range p.Policies {
		for _, list := range policy.Lists {
			for _, hop := range list.Hops {
				busy[hop.ID()] = true
			}
			if !list.Junction {
				exits[list.To] = list.Via
			}
		}
	}
	hops := slices.DeleteFunc(slices.Clone(p.Hops), func(h mpte.Hop) bool { return !busy[h.ID()] })
	var found []mpte.Element
	seen := map[mpte.Element]bool{}
	for _, policy := range p.Policies {
		if policy.Role != mpte.RoleIngress {
			continue
		}
		for _, e := range funnels(hops, policy.Headend.Name, exits) {
			if !seen[e] {
				seen[e], found = true, append(found, e)
			}
		}
	}
	if slices.ContainsFunc(p.Policies, func(policy mpte.Policy) bool { return len(policy.Backups) > 0 }) {
		d := newDrill(p)
		return slices.DeleteFunc(found, func(e mpte.Element) bool { return d.try(e) != lostTraffic })
	}
	return found
}

// funnels sweeps hops, which are grouped by tail in topological order, and
// returns where the paths from an ingress narrow to one node or link.
func funnels(hops []mpte.Hop, ingress mpte.NodeID, exits map[mpte.NodeID]mpte.TunnelName) []mpte.Element {
	var found []mpte.Element
	ahead := map[mpte.NodeID]bool{ingress: true} // reached, and not yet left
	narrow := func(n mpte.NodeID) {
		if via, exit := exits[n]; len(ahead) == 1 && n != ingress && (!exit || via != "" || leaves(hops, n)) {
			found = append(found, mpte.Element{Node: n})
		}
	}
	for i, end := 0, 0; i < len(hops); i = end {
		n := hops[i].From
		for end < len(hops) && hops[end].From == n {
			end++
		}
		if !ahead[n] {
			continue
		}
		narrow(n)
		if _, exit := exits[n]; exit {
			return found
		}
		if len(ahead) == 1 && end == i+1 {
			found = append(found, mpte.Element{Link: hops[i].Link})
		}
		delete(ahead, n)
		for _, hop := range hops[i:end] {
			ahead[hop.To] = true
		}
	}
	for n := range ahead {
		narrow(n)
	}
	return found
}

func leaves(hops []mpte.Hop, n mpte.NodeID) bool {
	return slices.ContainsFunc(hops, func(h mpte.Hop) bool { return h.From == n })
}
