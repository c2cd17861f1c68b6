package plan

import (
	"fmt"
	"maps"
	"slices"

	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/mpte/internal/graph"
)

// peakUnderECMP returns the highest utilisation if each tunnel's traffic followed
// the IGP to its nearest egresses, divided evenly at each hop.
func (b *batch) peakUnderECMP() (peak float64) {
	type traffic struct {
		egresses []graph.Node
		rates    map[graph.Node]float64
	}
	byEgresses := map[string]*traffic{}
	for _, name := range slices.Sorted(maps.Keys(b.tunnels)) {
		t := b.tunnels[name]
		egresses := b.destinations(t, map[mpte.TunnelName]bool{})
		key := fmt.Sprint(egresses)
		if byEgresses[key] == nil {
			byEgresses[key] = &traffic{egresses, map[graph.Node]float64{}}
		}
		own, _ := b.rates(t) // a tunnel with an error here is refused, and says why
		for _, n := range b.known(t.Ingresses) {
			rate, given := own[n]
			if !given {
				rate = t.Bandwidth
			}
			byEgresses[key].rates[n] += float64(rate)
		}
	}
	load, search := make([]float64, len(b.g.Links)), graph.NewSearch(b.g)
	for _, key := range slices.Sorted(maps.Keys(byEgresses)) {
		search.Spread(byEgresses[key].egresses, byEgresses[key].rates, load)
	}
	for l, link := range b.g.Links {
		if link.Bandwidth > 0 {
			peak = max(peak, load[l]/float64(link.Bandwidth))
		}
	}
	return peak
}
