package plan

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/mpte/internal/graph"
)

// risk is one thing whose failure takes links with it.
type risk struct {
	kind  riskKind
	name  string // of a link, LAN or node
	group mpte.SRLG
}

// riskKind is in the order in which a backup is made to avoid risks.
type riskKind uint8

const (
	riskLink riskKind = iota
	riskLAN
	riskNode
	riskSRLG
)

func (r risk) String() string {
	if r.kind == riskSRLG {
		return fmt.Sprint("SRLG ", r.group)
	}
	return [...]string{riskLink: "link ", riskLAN: "LAN ", riskNode: "node "}[r.kind] + r.name
}

func (r risk) compare(o risk) int {
	return cmp.Or(cmp.Compare(r.kind, o.kind), cmp.Compare(r.name, o.name), cmp.Compare(r.group, o.group))
}

func nodeRisk(n mpte.NodeID) risk { return risk{kind: riskNode, name: string(n)} }

// risks returns what can take l down. An SRLG on either direction counts for both.
func (b *batch) risks(l graph.Link) []risk {
	link := b.g.Links[l]
	all := []risk{{kind: riskLink, name: string(link.Name)}, nodeRisk(link.From), nodeRisk(link.To)}
	if link.LAN != "" {
		all = append(all, risk{kind: riskLAN, name: link.LAN})
	}
	for _, direction := range b.g.Named(link.Name) {
		for _, group := range b.g.Links[direction].SRLGs {
			all = append(all, risk{kind: riskSRLG, group: group})
		}
	}
	return all
}

// exposed reports whether one of some risks can take l down.
func (b *batch) exposed(l graph.Link, risks []risk) bool {
	return slices.ContainsFunc(b.risks(l), func(r risk) bool { return slices.Contains(risks, r) })
}

// linkOf returns the link of a hop of a plan for this topology.
func (b *batch) linkOf(hop mpte.Hop) graph.Link { return b.g.Find(b.index(hop.From), hop.Link) }

// severed reports whether no way through a list is left once some of its hops are lost.
func severed(list *mpte.SegmentList, lost func(mpte.Hop) bool) bool {
	if !slices.ContainsFunc(list.Hops, lost) {
		return false
	}
	reached := map[mpte.NodeID]bool{list.Hops[0].From: true}
	for _, hop := range list.Hops {
		reached[hop.To] = reached[hop.To] || reached[hop.From] && !lost(hop)
	}
	return !reached[list.To]
}
