package plan

import (
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"

	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/mpte/internal/compile"
)

// refusal names the bottleneck of a draft that does not fit, and what would.
func (r *run) refusal(d *draft, nearest *mpte.Plan, over []overload) *Error {
	t, worst := r.groups[d.Group][0], over[0]
	// What others hand to it by via does not shrink with its own traffic.
	part, own := 1.0, r.after.reach(pour(nearest, nil), 0)
	for _, o := range over {
		part = min(part, max(0, o.room-(o.need-own[o.link]))/max(own[o.link], rounding))
	}
	text := fmt.Sprintf("the bottleneck is link %s from %s, with %s free", worst.link.Name, worst.link.From, roundDown(worst.room))
	if r.mostUtilization() != 1 {
		text += " under the cap of " + r.MaxUtilization.String()
	}
	var alike []mpte.LinkName
	for _, o := range over[1:] {
		if o.room/o.need <= worst.room/worst.need*1.02 {
			alike = append(alike, o.link.Name)
		}
	}
	if alike != nil {
		text += fmt.Sprintf(" (as full: %s)", compile.Enumerate(alike))
	}
	switch fits := roundDown(part * float64(nearest.Bandwidth)); {
	case fits == 0:
		text += "; nothing would fit"
	case len(r.groups[d.Group]) > 1 || len(t.Ingresses) > 1:
		text += fmt.Sprintf("; %s in all would fit, which is %s of each ingress's", fits, Utilization(math.Floor(part*1e3+rounding)/1e3))
	default:
		text += fmt.Sprintf("; %s would fit", fits)
	}
	if !movable(t) {
		text += " with its fixed weights"
	}
	if r.running(d) {
		text += "; its traffic stays where it is until there is room"
	}
	if d.PreemptedBy != "" {
		return impossible(t, keyBandwidth, "", "pre-empted by %q, and %s %w elsewhere: %s", d.PreemptedBy, nearest.Bandwidth, ErrNoRoom, text)
	}
	return impossible(t, keyBandwidth, "", "%s %w: %s", nearest.Bandwidth, ErrNoRoom, text)
}

// roundDown keeps the four digits that a Bandwidth prints, so that asking for what was printed succeeds.
func roundDown(rate float64) mpte.Bandwidth {
	if rate < 1 {
		return 0
	}
	rate *= 1 + rounding/2
	unit := math.Pow(10, math.Floor(math.Log10(rate))-3)
	return mpte.Bandwidth(math.Floor(rate/unit) * unit)
}

// refuseStranded refuses the groups that continue by via on one that was refused and has no plan installed.
func (r *run) refuseStranded() {
	for again := len(r.hosts) > 0; again; {
		again = false
		for _, name := range slices.Sorted(maps.Keys(r.chained)) {
			d := r.drafts[name]
			if d == nil || d.Err != nil {
				continue
			}
			for _, via := range r.groups[name][0].Via {
				if host := r.tunnels[via]; host != nil && r.drafts[host.Group()] != nil && errors.Is(r.drafts[host.Group()].Err, ErrNoRoom) && r.Installed[host.Group()] == nil {
					d.Plan, d.Err, again = nil, impossible(r.groups[name][0], keyVia, via, "%q %w", via, ErrNoRoom), true
					r.after.Set(name, r.before.holding(name).plans...)
				}
			}
		}
	}
}
