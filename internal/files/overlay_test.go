package files

import (
	"testing"

	"github.com/mpte-sr/gobgp-mpte/mpte"
)

func overlay(t *testing.T, text string) *Overlay {
	t.Helper()
	o, err := ParseOverlay("o", []byte(text))
	if err != nil {
		t.Fatal(err)
	}
	return o
}

func TestOverlayNodes(t *testing.T) {
	o := overlay(t, `
defaults: {bsids: 900-999, msd: 6, confirm: timer}
nodes:
  - {name: A, msd: 3}
  - {name: edge, router-id: 192.0.2.2, profile: iosxr}
  - {name: gone}`)
	filled, own := mpte.LabelBlock{{First: 900, Last: 999}}, mpte.LabelBlock{{First: 100, Last: 199}}
	for _, c := range [][2]mpte.Node{
		{{Name: "bare"}, {Name: "bare", BSIDs: filled, MSD: 6, Confirm: mpte.ConfirmTimer}},
		{{Name: "full", BSIDs: own, MSD: 12}, {Name: "full", BSIDs: own, MSD: 12, Confirm: mpte.ConfirmTimer}},
		{{Name: "A", MSD: 12}, {Name: "A", BSIDs: filled, MSD: 3, Confirm: mpte.ConfirmTimer}},
		{{Name: "x", RouterID: addr("192.0.2.2"), BSIDs: own}, {Name: "edge", RouterID: addr("192.0.2.2"), BSIDs: own, MSD: 6, Profile: "iosxr", MaxLists: 64}},
	} {
		o.ApplyNode(&c[0])
		equal(t, c[0], c[1])
	}
	learnt := network(t, "nodes: [{name: A}, {name: edge}]")
	equal(t, o.Unmatched(learnt), []string{`o:6: node "gone" is not in the topology`})
}

func TestOverlayLinks(t *testing.T) {
	o := overlay(t, `links:
  - {from: B, to: A, te-metric: 1, reverse: {te-metric: 2}}
  - {name: spare, from: A, to: B, te-metric: 3, adj-sids: [24007, 24008]}
  - {from: A, to: C, adj-sids: [24001, 24002]}`)
	for _, c := range [][2]mpte.Link{
		{{Name: "A-B", From: "A", To: "B", Metric: 5}, {Name: "B-A", From: "A", To: "B", Metric: 5, TEMetric: 2}},
		{{Name: "A-B", From: "B", To: "A", AdjSID: 24008}, {Name: "spare", From: "B", To: "A", AdjSID: 24008, TEMetric: 3}},
		{{Name: "A-B-2", From: "A", To: "B", AdjSID: 99}, {Name: "A-B-2", From: "A", To: "B", AdjSID: 99}},
		{{Name: "A-B-3", From: "A", To: "B"}, {Name: "A-B-3", From: "A", To: "B"}},
		{{Name: "A-C", From: "C", To: "A"}, {Name: "A-C", From: "C", To: "A", AdjSID: 24002}},
	} {
		o.ApplyLink(&c[0])
		equal(t, c[0], c[1])
	}
}

func TestOverlayOfRestoresWhatBGPLSDrops(t *testing.T) {
	n := network(t, everyKey)
	for _, o := range []*Overlay{OverlayOf(n), overlay(t, string(OverlayOf(n).Format()))} {
		equal(t, o.Affinities(), n.Affinities())
		for _, want := range n.Nodes() {
			got := mpte.Node{
				Name: want.Name, RouterID: want.RouterID, RouterID6: want.RouterID6, Prefixes: want.Prefixes, SRGB: want.SRGB, BSIDs: want.BSIDs,
				SID: want.SID, MSD: want.MSD, Locator: want.Locator, End: want.End, MSD6: want.MSD6, Overload: want.Overload,
			}
			o.ApplyNode(&got)
			equal(t, &got, want)
		}
	}
}
