package rollout

import (
	"cmp"
	"reflect"

	"github.com/mpte-sr/gobgp-mpte/mpte"
)

// topologyDiff is what differs between two topologies.
type topologyDiff struct {
	links            map[mpte.LinkID]bool
	nodes            map[mpte.NodeID]bool
	failed, restored map[mpte.LinkName]bool
	gained           bool // something changed other than by failing
}

func diffTopologies(old, now *mpte.Topology) topologyDiff {
	d := topologyDiff{
		links: map[mpte.LinkID]bool{}, nodes: map[mpte.NodeID]bool{},
		failed: map[mpte.LinkName]bool{}, restored: map[mpte.LinkName]bool{},
	}
	changes(old.Nodes(), now.Nodes(), func(a, b *mpte.Node) int { return cmp.Compare(a.Name, b.Name) }, func(was, is *mpte.Node) {
		d.nodes[cmp.Or(was, is).Name] = true
		d.gained = d.gained || is != nil && is.Unusable == ""
	})
	changes(old.Links(), now.Links(), func(a, b *mpte.Link) int {
		return cmp.Or(cmp.Compare(a.From, b.From), cmp.Compare(a.Name, b.Name))
	}, func(was, is *mpte.Link) {
		link, worked, works := cmp.Or(was, is), old.Usable(was), now.Usable(is)
		if worked || works {
			d.links[link.ID()], d.gained = true, d.gained || works
		}
		if worked && !works {
			d.failed[link.Name] = true
		} else if works && !worked {
			d.restored[link.Name] = true
		}
	})
	return d
}

// changes walks two sorted lists and calls changed for each item that differs; nil stands for absent.
func changes[T mpte.Node | mpte.Link](old, now []*T, compare func(a, b *T) int, changed func(was, is *T)) {
	for len(old) > 0 || len(now) > 0 {
		order := len(now) - len(old)
		if len(old) > 0 && len(now) > 0 {
			if order = 0; old[0] != now[0] {
				order = compare(old[0], now[0])
			}
		}
		switch {
		case order < 0:
			changed(old[0], nil)
			old = old[1:]
		case order > 0:
			changed(nil, now[0])
			now = now[1:]
		default:
			if old[0] != now[0] && !reflect.DeepEqual(old[0], now[0]) {
				changed(old[0], now[0])
			}
			old, now = old[1:], now[1:]
		}
	}
}
