package controller

import (
	"net/netip"
	"reflect"
	"slices"

	"github.com/mpte-sr/gobgp-mpte/mpte"
)

// reportSink is the part of a rollout.Machine that takes reports.
type reportSink interface {
	Report(mpte.Report)
	ReportGone(mpte.ReportKey)
}

// remembered bounds how many updates of one report a peer can lag by and be recognised.
const remembered = 4

// reports merges the copies of each state report that several peers deliver.
type reports struct {
	sink  reportSink
	byKey map[mpte.ReportKey]*reportCopies
}

type reportCopies struct {
	current    *mpte.Report
	copies     []reportCopy   // in order of arrival
	superseded []*mpte.Report // what current was before, oldest first
}

type reportCopy struct {
	peer   netip.Addr
	report *mpte.Report
}

// learn takes a peer's copy as the truth, unless the peer is only catching up
// with what a live one has already delivered and replaced.
func (t *reports) learn(peer netip.Addr, r *mpte.Report, live func(netip.Addr) bool) {
	c := t.byKey[r.ReportKey]
	if c == nil {
		c = &reportCopies{}
		t.byKey[r.ReportKey] = c
	}
	upToDate := func(held reportCopy) bool { return held.report == c.current }
	behind := !slices.Contains(c.copies, reportCopy{peer, c.current}) &&
		slices.ContainsFunc(c.copies, func(held reportCopy) bool { return upToDate(held) && live(held.peer) })
	switch {
	case reflect.DeepEqual(r, c.current):
		r = c.current
	case behind && slices.ContainsFunc(c.superseded, func(old *mpte.Report) bool { return reflect.DeepEqual(r, old) }):
	default:
		t.promote(c, r)
	}
	c.remove(peer)
	c.copies = append(c.copies, reportCopy{peer, r})
}

func (t *reports) promote(c *reportCopies, r *mpte.Report) {
	if c.current != nil {
		c.superseded = append(slices.Delete(c.superseded, 0, max(0, len(c.superseded)+1-remembered)), c.current)
	}
	c.current = r
	t.sink.Report(*r)
}

// forget drops a peer's copy. The report goes with the last one.
func (t *reports) forget(peer netip.Addr, key mpte.ReportKey) {
	c := t.byKey[key]
	if c == nil {
		return
	}
	c.remove(peer)
	if len(c.copies) == 0 {
		delete(t.byKey, key)
		t.sink.ReportGone(key)
	} else if !slices.ContainsFunc(c.copies, func(held reportCopy) bool { return held.report == c.current }) {
		t.promote(c, c.copies[len(c.copies)-1].report)
	}
}

func (c *reportCopies) remove(peer netip.Addr) {
	c.copies = slices.DeleteFunc(c.copies, func(held reportCopy) bool { return held.peer == peer })
}

// replay tells a new sink all that is known, and keeps it informed.
func (t *reports) replay(sink reportSink) {
	t.sink = sink
	for _, c := range t.byKey {
		sink.Report(*c.current)
	}
}

// reporters returns the addresses by which reports name their headends.
func (t *reports) reporters() map[netip.Addr]bool {
	addresses := map[netip.Addr]bool{}
	for key := range t.byKey {
		addresses[key.RouterID], addresses[key.RouterID6], addresses[key.BGPID] = true, true, true
	}
	delete(addresses, netip.Addr{})
	return addresses
}
