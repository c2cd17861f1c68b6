package plan

import (
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"slices"
	"sync"

	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/mpte/internal/dag"
	"github.com/mpte-sr/gobgp-mpte/mpte/internal/graph"
	"github.com/mpte-sr/gobgp-mpte/mpte/internal/place"
	"github.com/mpte-sr/gobgp-mpte/mpte/internal/weights"
)

// job is a group as the optimiser sees it.
type job struct {
	in     *intent
	demand place.Demand
	volume float64
	// corridor holds the links that it might use, unless the optimiser is given all.
	corridor []graph.Link
	shares   []place.Share // the optimiser's answer
}

// movable reports whether the optimiser may choose a tunnel's DAG and weights.
func movable(t *mpte.Tunnel) bool { return len(t.DAG) == 0 && t.Balance != mpte.BalanceEqual }

func (in *intent) bandwidth() (sum mpte.Bandwidth) {
	for _, s := range in.sources {
		sum += s.Bandwidth
	}
	return sum
}

// newJob describes an intent, with the traffic that other groups hand to it, and leaves
// the builder ready for it. It returns nil for one that has no traffic or no path.
func (r *run) newJob(b *batch, in *intent, received ledger[entrance]) *job {
	served := in.clone()
	m, err := b.connect(served, b.Avoid)
	if err != nil || len(b.Avoid) > 0 && len(served.sources) < len(in.sources) {
		return nil
	}
	d, volume := place.Demand{Class: r.classes.of(in.Metric, b.links.closed), Egresses: served.egresses}, 0.0
	for _, s := range served.sources {
		if last := len(d.Sources) - 1; last < 0 || d.Sources[last].Node != s.Node {
			if d.Sources = append(d.Sources, place.Source{Node: s.Node}); !in.Slack.Any {
				d.Sources[last+1].Bound = m.Bound[last+1]
			}
		}
		rate := float64(s.Bandwidth) + received[entrance{s.Tunnel, b.g.Nodes[s.Node].Name}].sum
		d.Sources[len(d.Sources)-1].Rate += rate
		volume += rate
	}
	if volume <= 0 {
		return nil
	}
	return &job{in: in, demand: d, volume: volume}
}

// classes gives groups with the same constraints the same place.Class.
type classes struct{ known sync.Map }

func (c *classes) of(metric mpte.Metric, closed []graph.Link) *place.Class {
	key := []byte{byte(metric)}
	for _, l := range closed {
		key = binary.AppendVarint(key, int64(l))
	}
	class, known := c.known.Load(string(key))
	if !known {
		class, _ = c.known.LoadOrStore(string(key), &place.Class{Metric: metric, Closed: slices.Clone(closed)})
	}
	return class.(*place.Class)
}

// realisePlaced makes a plan with the given DAG and shares, or returns nil if they do not serve the intent.
func (b *batch) realisePlaced(ctx context.Context, in *intent, shares []place.Share) *mpte.Plan {
	if len(shares) == 0 {
		return nil
	}
	b.placed = b.withBundles(in, shares)
	defer func() { b.placed = nil }()
	p, err := b.realise(ctx, in.clone(), b.Avoid)
	if err != nil {
		return nil
	}
	b.noteAvoided(p)
	return p
}

// withBundles sorts shares by link, and spreads that of a link with no SID of its own over all that its stand-in means.
func (b *batch) withBundles(in *intent, shares []place.Share) []place.Share {
	sids, spread := b.g.SIDs(in.DataPlane), make([]place.Share, 0, len(shares))
	for _, s := range shares {
		if _, named := sids.Adjacency(s.Link); named {
			spread = append(spread, s)
			continue
		}
		for _, l := range sids.StandIn(s.Link) {
			spread = append(spread, place.Share{Link: l, Share: s.Share / float64(len(sids.StandIn(s.Link)))})
		}
	}
	slices.SortStableFunc(spread, func(x, y place.Share) int { return cmp.Compare(x.Link, y.Link) })
	merged := spread[:0]
	for _, s := range spread {
		if last := len(merged) - 1; last >= 0 && merged[last].Link == s.Link {
			merged[last].Share += s.Share
		} else {
			merged = append(merged, s)
		}
	}
	return merged
}

var errOutgrown = errors.New("the placement no longer serves the intent")

// placedLinks returns the links of b.placed, if all are open and lead from every ingress to an egress.
func (b *batch) placedLinks(in *intent) ([]graph.Link, error) {
	links := make([]graph.Link, len(b.placed))
	for i, s := range b.placed {
		links[i] = s.Link
	}
	goesOn := func(n graph.Node) bool {
		_, found := slices.BinarySearchFunc(links, n, func(l graph.Link, n graph.Node) int { return cmp.Compare(b.g.From[l], n) })
		return found
	}
	for _, l := range links {
		if to := b.g.To[l]; b.links.reason(l) != open || !goesOn(to) && !slices.Contains(in.egresses, to) {
			return nil, errOutgrown
		}
	}
	for _, s := range in.sources {
		if !goesOn(s.Node) {
			return nil, errOutgrown
		}
	}
	return links, nil
}

func (b *batch) weighPlaced(d dag.DAG) {
	weights.Assign(d, func(arc dag.Arc) float64 {
		i, _ := slices.BinarySearchFunc(b.placed, arc.Link, func(s place.Share, l graph.Link) int { return cmp.Compare(s.Link, l) })
		return b.placed[i].Share
	})
}

// asInstalled returns a plan with the DAG and shares of the installed one, if those still serve the intent.
func (b *batch) asInstalled(ctx context.Context, in *intent) *mpte.Plan {
	if in.installed == nil {
		return nil
	}
	links := b.linksOf(in.installed)
	if len(links) < len(in.installed.Hops) {
		return nil
	}
	shares := make([]place.Share, len(links))
	for i, l := range links {
		// The only hop from an ingress with no bandwidth has no share.
		shares[i] = place.Share{Link: l, Share: max(in.installed.Hops[i].Share, 1e-30)}
	}
	return b.realisePlaced(ctx, in, shares)
}
