package udp

import (
	"slices"
	"testing"
	"time"

	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/server/internal/dataplane"
)

func TestProbesEndOrExpireAndAreAnsweredTheWayTheyCame(t *testing.T) {
	const port = 3503
	free := Link{Local: anyPort}
	up := newPlane(t, "UP", map[mpte.LinkName]Link{"in": free})
	x := newPlane(t, "X", map[mpte.LinkName]Link{"in": free, "y1": free, "y2": free})
	y := newPlane(t, "Y", map[mpte.LinkName]Link{"y1": free, "y2": free})
	for link, far := range map[mpte.LinkName]*Plane{"in": up, "y1": y, "y2": y} {
		x.Connect(link, far.Address(link))
		far.Connect(link, x.Address(link))
	}
	type arrival struct {
		at   mpte.NodeID
		link mpte.LinkName
		left []mpte.Label
	}
	arrivals, answers := make(chan arrival, 1), make(chan string, 1)
	for _, p := range []*Plane{x, y} {
		_, err := p.Listen(port, func(s dataplane.ProbeSocket, d dataplane.Datagram) {
			arrivals <- arrival{p.self.Name, d.Link, d.Labels}
			_ = s.Reply(d, d.Payload)
		})
		if _, again := p.Listen(port, nil); err != nil || again == nil {
			t.Fatalf("listening gave %v, and then %v", err, again)
		}
	}
	socket, err := up.Listen(0, func(_ dataplane.ProbeSocket, d dataplane.Datagram) { answers <- string(d.Payload) })
	if err != nil {
		t.Fatal(err)
	}
	for _, c := range []struct {
		path dataplane.Path
		want arrival
	}{
		{dataplane.Path{SIDs: weighted(1, 113).SIDs}, arrival{"X", "in", nil}},
		{dataplane.Path{SIDs: weighted(1, 113, 101).SIDs, RouterAlert: true}, arrival{"Y", "y2", nil}},
		{dataplane.Path{SIDs: weighted(1, 113, 101, bsid).SIDs, TTL: 1}, arrival{"X", "in", []mpte.Label{101, bsid}}},
		{dataplane.Path{SIDs: weighted(1, 20001, 101, bsid).SIDs, TTL: 2}, arrival{"Y", "y2", []mpte.Label{bsid}}},
	} {
		if err := socket.Send(c.path, port, []byte("hello")); err != nil {
			t.Fatal(err)
		}
		select {
		case answer := <-answers:
			if got := <-arrivals; answer != "hello" || got.at != c.want.at || got.link != c.want.link || !slices.Equal(got.left, c.want.left) {
				t.Errorf("%+v: %+v and answer %q, want %+v", c.path, got, answer, c.want)
			}
		case <-time.After(time.Minute):
			t.Fatalf("%+v: no answer", c.path)
		}
	}
	if sent := y.Counters().Links["y1"]; sent.Packets > 0 {
		t.Errorf("%d answers took a link that no probe came by", sent.Packets)
	}
	if socket.Send(dataplane.Path{SIDs: weighted(1, 999).SIDs}, port, nil) == nil {
		t.Error("a probe was sent on an unknown label")
	}
}

func TestStandbyListsTakeOverAtTheInstantCarrierIsLost(t *testing.T) {
	r := newRig(t)
	r.Set(dataplane.Config{Policies: []dataplane.Policy{{
		Key: key, BSID: mpte.SID{Label: bsid}, Lists: []mpte.WeightedList{weighted(1, 100)}, Standby: []mpte.WeightedList{weighted(1, 102)},
	}}})
	for _, want := range []mpte.LinkName{"y1", "z", "y1"} {
		r.SetCarrier("y1", want == "y1")
		if o := r.offer(labelled(ipv4("198.18.0.1", 0), bsid)); o.link < 0 || exits[o.link] != want {
			t.Errorf("%+v, want it on %s", o, want)
		}
	}
}
