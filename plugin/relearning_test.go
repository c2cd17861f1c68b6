package plugin

import (
	"net/netip"
	"testing"
	"time"

	"github.com/mpte-sr/gobgp-mpte/nlri"
)

func TestWhenReflectorStopsWaiting(t *testing.T) {
	first, second := netip.MustParseAddr("192.0.2.1"), netip.MustParseAddr("192.0.2.2")
	timers := Restart{Time: 120 * time.Second, Deferral: 15 * time.Second}
	for _, c := range []struct {
		name                        string
		absent, ranges              bool // besides the first neighbour, which connects at once
		restarting, routes, silence bool // of the first neighbour
		want                        time.Duration
	}{
		{name: "everyone is back", want: 0},
		{name: "first start, one neighbour absent", absent: true, restarting: true, want: settleTime},
		{name: "first start with a range", ranges: true, restarting: true, want: settleTime},
		{name: "restart, one neighbour absent", absent: true, routes: true, want: timers.Deferral},
		{name: "restart with a range", ranges: true, routes: true, want: settleTime},
		{name: "restart with the controller down", ranges: true, want: timers.Time},
		{name: "no End-of-RIB comes", routes: true, silence: true, want: timers.Deferral},
		{name: "two restarting reflectors wait for each other", restarting: true, silence: true, want: settleTime},
	} {
		start, families := time.Unix(0, 0), []nlri.Family{nlri.SRPolicy4}
		r := newRelearning(timers, start)
		r.absent[first], r.ranges, r.learnt[nlri.SRPolicy4] = true, c.ranges, c.routes
		if c.absent {
			r.absent[second] = true
		}
		r.session(Peer{Address: first, Established: true, GracefulRestart: true, Families: families, Since: start}, c.restarting)
		if !c.silence {
			r.endOfRIB(feed{first, nlri.SRPolicy4})
		}
		var waited time.Duration
		for !r.complete(families, start.Add(waited)) {
			waited += time.Second
		}
		if waited != c.want {
			t.Errorf("%s: waited %s, want %s", c.name, waited, c.want)
		}
	}
}
