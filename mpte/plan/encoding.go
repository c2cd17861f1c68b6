package plan

import (
	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/mpte/internal/count"
)

// Encoding is the state that a way of signalling a DAG puts in the network.
type Encoding struct {
	Junctions int
	Lists     uint64 // saturating
	Depth     int    // of the deepest list, with its BSID and without entropy labels
}

// Signalled returns the encoding of p as it is.
func Signalled(p *mpte.Plan) Encoding {
	var e Encoding
	for _, policy := range p.Policies {
		if policy.Role == mpte.RoleJunction {
			e.Junctions++
		}
		for _, list := range policy.Lists {
			e.Lists, e.Depth = e.Lists+1, max(e.Depth, depth(list))
		}
	}
	return e
}

func depth(list mpte.SegmentList) int {
	if list.Junction || list.Via != "" {
		return len(list.Segments) + 1
	}
	return len(list.Segments)
}

// IngressOnly returns what the same paths would need with no junctions: each
// junction's lists written out in place of its BSID.
func IngressOnly(p *mpte.Plan) Encoding {
	var total Encoding
	unfolded := map[mpte.NodeID]Encoding{}
	for _, policy := range p.Policies {
		var e Encoding
		for _, list := range policy.Lists {
			rest := Encoding{Lists: 1, Depth: depth(list) - len(list.Segments)}
			if list.Junction {
				rest = unfolded[list.To]
			}
			e.Lists, e.Depth = count.Add(e.Lists, rest.Lists), max(e.Depth, len(list.Segments)+rest.Depth)
		}
		if policy.Role == mpte.RoleJunction {
			unfolded[policy.Headend.Name] = e
		} else {
			total.Lists, total.Depth = count.Add(total.Lists, e.Lists), max(total.Depth, e.Depth)
		}
	}
	return total
}
