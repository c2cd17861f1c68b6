package agent

import (
	"net/netip"
	"slices"
	"testing"

	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/server/internal/sbfd"
)

func TestWhichListsCarryTraffic(t *testing.T) {
	const up, quiet, pending, recovering, down = sbfd.Up, sbfd.Unmonitored, sbfd.Pending, sbfd.Recovering, sbfd.Down
	type health = []sbfd.Health
	for name, c := range map[string]struct {
		primary, backup health
		lists, standby  []mpte.Label
		valid           bool
	}{
		"all work":                    {health{up, quiet}, health{up}, []mpte.Label{100, 101}, []mpte.Label{200}, true},
		"one fails":                   {health{down, up}, health{up}, []mpte.Label{101}, []mpte.Label{200}, true},
		"a new one waits":             {health{up, pending}, health{down}, []mpte.Label{100}, nil, true},
		"unless it is alone":          {health{down, pending}, nil, []mpte.Label{101}, nil, true},
		"the backup outlasts damping": {health{down, recovering}, health{down, up}, []mpte.Label{201}, nil, true},
		"damping never costs traffic": {health{down, down}, health{down, recovering}, []mpte.Label{201}, nil, false},
		"with nothing left, it tries": {health{down, down}, health{down}, []mpte.Label{100, 101}, nil, false},
	} {
		p := &policy{}
		for i, healths := range []health{c.primary, c.backup} {
			path := &candidate{version: &version{}, eligible: true}
			for j, h := range healths {
				path.Lists = append(path.Lists, mpte.WeightedList{Weight: 1, SIDs: []mpte.SID{{Label: mpte.Label(100*(i+1) + j)}}})
				path.lists = append(path.lists, list{health: h, resolves: true})
			}
			path.valid, p.candidates = path.has(list.working), append(p.candidates, path)
		}
		first := func(lists []mpte.WeightedList) (labels []mpte.Label) {
			for _, l := range lists {
				labels = append(labels, l.SIDs[0].Label)
			}
			return labels
		}
		if p.activate(); !slices.Equal(first(p.Lists), c.lists) || !slices.Equal(first(p.Standby), c.standby) || p.active.valid != c.valid {
			t.Errorf("%s: lists %v, standby %v, valid %t", name, p.Lists, p.Standby, p.active.valid)
		}
	}
}

func TestABackupIsValidAndTakesOverTheBSID(t *testing.T) {
	run(t, func(r *rig) {
		r.send(rr1, path(7, 2, 10, 15000, 200), path(7, 1, 100, 15000, 100))
		r.forwards("7 15000 [{1 [100]}]")
		r.reports("7/1 100 15000 valid active +", "7/2 10 none valid +")
		r.plane.cut = 100
		r.plane.changed <- struct{}{}
		r.sleep(0)
		r.forwards("7 15000 [{1 [200]}]")
		r.reports("7/1 100 15000 -down", "7/2 10 15000 valid active +")
	})
}

func TestALaggingControllerCannotTakeAPolicyBack(t *testing.T) {
	c := &candidate{copies: map[netip.Addr]*version{}}
	c.put(rr1, &version{generation: 2})
	c.put(rr2, &version{generation: 1})
	if c.generation != 2 {
		t.Errorf("generation %d is in use", c.generation)
	}
}
