// Package dataplanetest is the conformance suite of package dataplane.
package dataplanetest

import (
	"math"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/server/internal/dataplane"
)

// Links is how many links leave the node under test.
const Links = 3

// Rig is a running, empty data plane with a neighbour on each link.
type Rig struct {
	Plane dataplane.DataPlane
	// Lists has, for each link, a segment list that leaves by it.
	Lists [Links][]mpte.SID
	// BSIDs are free, Taken is held by something else, and Unknown has no next hop.
	BSIDs          [2]mpte.SID
	Taken, Unknown mpte.SID
	// Send offers one packet of each of so many flows to a BSID, and counts those that leave by each link.
	Send func(bsid mpte.SID, flows int) [Links]int
	// SendIP is Send for plain IP packets to addresses in Prefix.
	SendIP func(flows int) [Links]int
	Prefix netip.Prefix
	// SetCarrier raises or cuts a link.
	SetCarrier func(link int, up bool)
}

// Run runs the suite, each test on a new Rig.
func Run(t *testing.T, newRig func(*testing.T) *Rig) {
	for _, test := range []struct {
		name string
		run  func(*testing.T, *Rig)
	}{
		{"weights", weights},
		{"replace and remove", replaceAndRemove},
		{"change of BSID", changeOfBSID},
		{"unresolved list", unresolvedList},
		{"taken BSID", takenBSID},
		{"loss of carrier", lossOfCarrier},
		{"steering", steering},
	} {
		t.Run(test.name, func(t *testing.T) { test.run(t, newRig(t)) })
	}
}

const (
	manyFlows = 4000
	fewFlows  = 20
	tolerance = 0.03
)

// policy has a list for each link whose weight is not 0.
func (r *Rig) policy(weights ...mpte.Weight) dataplane.Policy {
	p := dataplane.Policy{Key: dataplane.Key{Color: 7, Endpoint: netip.IPv4Unspecified()}, BSID: r.BSIDs[0]}
	if p.BSID.IsSRv6() {
		p.Endpoint = netip.IPv6Unspecified()
	}
	for link, w := range weights {
		if w > 0 {
			p.Lists = append(p.Lists, mpte.WeightedList{Weight: w, SIDs: r.Lists[link]})
		}
	}
	return p
}

func (r *Rig) set(policies ...dataplane.Policy) []dataplane.State {
	return r.Plane.Set(dataplane.Config{Policies: policies, Complete: true})
}

func (r *Rig) install(t *testing.T, p dataplane.Policy) {
	t.Helper()
	if state := r.set(p)[0]; !state.Installed() {
		t.Fatalf("not installed: %+v", state)
	}
}

func (r *Rig) await(t *testing.T, link int, resolves bool) {
	t.Helper()
	for {
		select {
		case <-r.Plane.Changed():
		case <-time.After(time.Minute):
			t.Fatalf("no notice that link %d changed", link)
		}
		if r.Plane.Resolves(r.Lists[link][0]) == resolves {
			return
		}
	}
}

func wantSplit(t *testing.T, got [Links]int, flows int, shares [Links]float64) {
	t.Helper()
	total, wanted := 0, 0.0
	for link, n := range got {
		total, wanted = total+n, wanted+shares[link]
		if math.Abs(float64(n)/float64(flows)-shares[link]) > tolerance || shares[link] == 0 && n > 0 {
			t.Errorf("%d flows split as %v, want shares %v", flows, got, shares)
			return
		}
	}
	if wanted > 0 && total != flows {
		t.Errorf("%d of %d packets left", total, flows)
	}
}

func weights(t *testing.T, r *Rig) {
	r.install(t, r.policy(1, 3, 4))
	wantSplit(t, r.Send(r.BSIDs[0], manyFlows), manyFlows, [Links]float64{0.125, 0.375, 0.5})
}

func replaceAndRemove(t *testing.T, r *Rig) {
	r.install(t, r.policy(1))
	r.install(t, r.policy(0, 1))
	wantSplit(t, r.Send(r.BSIDs[0], fewFlows), fewFlows, [Links]float64{0, 1, 0})
	r.set()
	wantSplit(t, r.Send(r.BSIDs[0], fewFlows), fewFlows, [Links]float64{})
	if left := r.Plane.Counters().Policies; len(left) > 0 {
		t.Errorf("the table still holds %v", left)
	}
}

func changeOfBSID(t *testing.T, r *Rig) {
	p := r.policy(1)
	r.install(t, p)
	p.BSID = r.BSIDs[1]
	r.install(t, p)
	wantSplit(t, r.Send(r.BSIDs[1], fewFlows), fewFlows, [Links]float64{1, 0, 0})
	wantSplit(t, r.Send(r.BSIDs[0], fewFlows), fewFlows, [Links]float64{})
}

func unresolvedList(t *testing.T, r *Rig) {
	if r.Plane.Resolves(r.Unknown) {
		t.Errorf("%v resolves", r.Unknown)
	}
	p := r.policy(1)
	p.Lists = append(p.Lists, mpte.WeightedList{Weight: 9, SIDs: []mpte.SID{r.Unknown}})
	if got, want := r.set(p)[0].Lists, []dataplane.ListState{dataplane.ListUp, dataplane.ListUnresolved}; !slices.Equal(got, want) {
		t.Errorf("lists are %v, want %v", got, want)
	}
	wantSplit(t, r.Send(r.BSIDs[0], fewFlows), fewFlows, [Links]float64{1, 0, 0})
	p.Lists = p.Lists[1:]
	if r.set(p)[0].Installed() {
		t.Error("a policy with no usable list is installed")
	}
	wantSplit(t, r.Send(r.BSIDs[0], fewFlows), fewFlows, [Links]float64{})
}

func takenBSID(t *testing.T, r *Rig) {
	p := r.policy(1)
	r.install(t, p)
	if r.Plane.Taken(p.BSID) || !r.Plane.Taken(r.Taken) {
		t.Errorf("Taken is %t for our own BSID and %t for another's", r.Plane.Taken(p.BSID), r.Plane.Taken(r.Taken))
	}
	p.BSID = r.Taken
	if state := r.set(p)[0]; state.Installed() || state.Err == nil {
		t.Errorf("a policy took another's SID: %+v", state)
	}
}

func lossOfCarrier(t *testing.T, r *Rig) {
	p := r.policy(1, 1, 1)
	r.install(t, p)
	r.SetCarrier(0, false)
	r.await(t, 0, false)
	if state := r.set(p)[0]; !state.Installed() || state.Lists[0] == dataplane.ListUp {
		t.Errorf("with the first link cut: %+v", state)
	}
	wantSplit(t, r.Send(r.BSIDs[0], manyFlows), manyFlows, [Links]float64{0, 0.5, 0.5})
	r.SetCarrier(0, true)
	r.await(t, 0, true)
	if state := r.set(p)[0]; state.Lists[0] != dataplane.ListUp {
		t.Errorf("with the first link back: %+v", state)
	}
}

func steering(t *testing.T, r *Rig) {
	p := r.policy(0, 0, 1)
	want := dataplane.Config{Policies: []dataplane.Policy{p}, Complete: true}
	if state := r.Plane.Set(want)[0]; state.Steered != 0 {
		t.Errorf("with no steering: %+v", state)
	}
	wantSplit(t, r.SendIP(fewFlows), fewFlows, [Links]float64{})
	want.Steering = []dataplane.Steer{{Prefix: r.Prefix, Policy: p.Key}}
	if state := r.Plane.Set(want)[0]; state.Steered != 1 {
		t.Errorf("with one prefix: %+v", state)
	}
	wantSplit(t, r.SendIP(fewFlows), fewFlows, [Links]float64{0, 0, 1})
	r.set(p)
	wantSplit(t, r.SendIP(fewFlows), fewFlows, [Links]float64{})
}
