package agent

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/sirupsen/logrus/hooks/test"

	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/nlri"
	"github.com/mpte-sr/gobgp-mpte/plugin"
	"github.com/mpte-sr/gobgp-mpte/server/internal/dataplane"
)

var (
	self       = netip.MustParseAddr("192.0.2.1")
	rr1        = netip.MustParseAddr("192.0.2.101")
	rr2        = netip.MustParseAddr("192.0.2.102")
	controller = mpte.Originator{ASN: 65000, Address: netip.MustParseAddr("192.0.2.200")}
	both       = []nlri.Family{nlri.SRPolicy4, nlri.SRPolicy6}
)

const (
	retain, settle = time.Hour, time.Minute
	// The plane has no next hop for the first of these, cannot bind the second, and refuses lists with the third.
	deadLabel, takenLabel, refusedLabel = 666, 15666, 667
)

// wire is a Speaker that keeps what is advertised.
type wire struct {
	plugin.Speaker
	handle     func(plugin.Event)
	routes     map[nlri.Key]nlri.Route
	advertised int
	withdrawn  int
}

func (w *wire) Identity() mpte.Originator { return mpte.Originator{ASN: 65000, Address: self} }

func (w *wire) Advertise(routes ...nlri.Route) error {
	for _, r := range routes {
		w.routes[r.Key] = r
		w.advertised++
	}
	return nil
}

func (w *wire) Withdraw(keys ...nlri.Key) error {
	for _, k := range keys {
		delete(w.routes, k)
		w.withdrawn++
	}
	return nil
}

func (w *wire) Watch(_ context.Context, _ []nlri.Family, handle func(plugin.Event)) error {
	w.handle = handle
	return nil
}

// plane is a DataPlane that keeps what is set.
type plane struct {
	dataplane.DataPlane
	changed chan struct{}
	cut     mpte.Label
	holds   dataplane.Config
}

func (p *plane) Changed() <-chan struct{}   { return p.changed }
func (p *plane) Resolves(sid mpte.SID) bool { return sid.Label != deadLabel && sid.Label != p.cut }
func (p *plane) Taken(sid mpte.SID) bool    { return sid.Label == takenLabel }

func (p *plane) Set(want dataplane.Config) []dataplane.State {
	p.holds = want
	states := make([]dataplane.State, len(want.Policies))
	for i, policy := range want.Policies {
		states[i].Lists = make([]dataplane.ListState, len(policy.Lists))
		for j, l := range policy.Lists {
			if p.Resolves(l.SIDs[0]) {
				states[i].Lists[j] = dataplane.ListUp
			}
			if l.SIDs[0].Label == refusedLabel {
				states[i].Err = errors.New("refused")
			}
		}
	}
	return states
}

type rig struct {
	*Agent
	tb    testing.TB
	wire  *wire
	plane *plane
	log   *test.Hook
}

func newRig(tb testing.TB) *rig {
	log, hook := test.NewNullLogger()
	r := &rig{tb: tb, log: hook, wire: &wire{routes: map[nlri.Key]nlri.Route{}}, plane: &plane{changed: make(chan struct{}), cut: 1}}
	r.Agent = New(Config{
		Self:    &mpte.Node{Name: "X", RouterID: self, Locator: netip.MustParsePrefix("2001:db8:1::/48")},
		Speaker: r.wire, Plane: r.plane, Log: log, Retain: retain, Settle: settle,
		DynamicBSIDs: mpte.LabelBlock{{First: 900, Last: 901}},
	})
	return r
}

// run gives body an agent in fake time, whose session with rr1 is up and complete.
func run(t *testing.T, body func(r *rig)) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		ctx, cancel := context.WithCancel(t.Context())
		var running sync.WaitGroup
		defer running.Wait()
		defer cancel()
		running.Go(func() { _ = r.Run(ctx, func() error { return nil }) })
		synctest.Wait()
		r.up(rr1, true)
		if r.plane.holds.Complete {
			t.Error("the data plane was told to sweep before End-of-RIB")
		}
		r.event(plugin.Event{Peer: rr1, EndOfRIB: both})
		body(r)
	})
}

func (r *rig) event(e plugin.Event) {
	r.wire.handle(e)
	synctest.Wait()
}

func (r *rig) sleep(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}

func (r *rig) up(peer netip.Addr, graceful bool) {
	r.event(plugin.Event{Peer: peer, Session: &plugin.Peer{Established: true, ASN: 65000, RouterID: peer, Families: both, GracefulRestart: graceful}})
}

func (r *rig) down(peer netip.Addr) { r.event(plugin.Event{Peer: peer, Session: &plugin.Peer{}}) }

func (r *rig) encode(p mpte.CandidatePath, from mpte.Originator) nlri.Route {
	r.tb.Helper()
	route, err := nlri.EncodePolicy(p, from)
	if err != nil {
		r.tb.Fatal(err)
	}
	return route
}

func (r *rig) send(peer netip.Addr, paths ...mpte.CandidatePath) {
	e := plugin.Event{Peer: peer}
	for _, p := range paths {
		e.Routes = append(e.Routes, r.encode(p, controller))
	}
	r.event(e)
}

func (r *rig) retract(peer netip.Addr, p mpte.CandidatePath) {
	r.event(plugin.Event{Peer: peer, Withdrawn: []nlri.Key{nlri.PolicyKey(p.PathKey)}})
}

// path has a list of one label, and weight 1, for each of first.
func path(color mpte.Color, d mpte.Distinguisher, preference mpte.Preference, bsid mpte.Label, first ...mpte.Label) mpte.CandidatePath {
	p := mpte.CandidatePath{
		PathKey: mpte.PathKey{Distinguisher: d, Color: color, Endpoint: netip.IPv4Unspecified()},
		Headend: self, Preference: preference, BSID: mpte.SID{Label: bsid}, SpecifiedBSIDOnly: bsid != 0,
	}
	for _, label := range first {
		p.Lists = append(p.Lists, mpte.WeightedList{Weight: 1, SIDs: []mpte.SID{{Label: label}}})
	}
	return p
}

// forwards checks the data plane, written as "colour bsid lists" for each policy.
func (r *rig) forwards(want ...string) {
	r.tb.Helper()
	r.mu.Lock()
	defer r.mu.Unlock()
	var got []string
	for _, p := range r.plane.holds.Policies {
		got = append(got, fmt.Sprint(p.Color, p.BSID, p.Lists))
	}
	if slices.Sort(got); !slices.Equal(got, want) {
		r.tb.Errorf("the data plane holds %q, want %q", got, want)
	}
}

// reports checks what is advertised, written as "colour/distinguisher preference bsid flags", and + or - for each list.
func (r *rig) reports(want ...string) {
	r.tb.Helper()
	r.mu.Lock()
	defer r.mu.Unlock()
	var got []string
	for _, route := range r.wire.routes {
		report, err := nlri.DecodeReport(route)
		if err != nil || !report.Evaluated || report.RouterID != self {
			r.tb.Errorf("%+v: %v", report, err)
		}
		words := []string{fmt.Sprintf("%d/%d %d %v", report.Color, report.Distinguisher, report.Preference, report.BSID)}
		for i, set := range []bool{report.Valid, report.Active, report.BSIDUnavailable} {
			if set {
				words = append(words, []string{"valid", "active", "taken"}[i])
			}
		}
		lists := ""
		for _, l := range report.Lists {
			lists += map[bool]string{true: "+", false: "-"}[l.Valid]
			if l.Down {
				lists += "down"
			}
		}
		got = append(got, strings.Join(append(words, lists), " "))
	}
	if slices.Sort(got); !slices.Equal(got, want) {
		r.tb.Errorf("the reports are %q, want %q", got, want)
	}
}
