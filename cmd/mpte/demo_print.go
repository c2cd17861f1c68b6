package main

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/mpte-sr/gobgp-mpte/internal/convert"
	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/mpte/rollout"
	pb "github.com/mpte-sr/gobgp-mpte/proto/mpte/v1"
	"github.com/mpte-sr/gobgp-mpte/testbed/lab"
)

// events returns the tunnel's events since the last call.
func (d *demo) events(ctx context.Context) (events []rollout.Event, err error) {
	list, err := d.api.ListEvents(ctx, &pb.ListEventsRequest{Tunnel: string(demoName), After: d.lastEvent})
	for _, e := range list.GetEvents() {
		events, d.lastEvent = append(events, convert.ToEvent(e)), e.GetSequence()
	}
	return events, err
}

// eventOf returns the place of the first such event of a node's policy, or -1.
func eventOf(events []rollout.Event, kind rollout.EventKind, node mpte.NodeID) int {
	return slices.IndexFunc(events, func(e rollout.Event) bool { return e.Kind == kind && e.Node == node })
}

// sentInOrder reports whether each policy was confirmed, and sent only after those that it points to were.
func sentInOrder(status rollout.Status, events []rollout.Event) bool {
	for _, p := range status.Policies {
		sent := eventOf(events, rollout.EventSent, p.Headend.Name)
		if sent < 0 || eventOf(events, rollout.EventConfirmed, p.Headend.Name) < sent {
			return false
		}
		for _, l := range p.Lists {
			if l.Junction && eventOf(events, rollout.EventConfirmed, l.To) > sent {
				return false
			}
		}
	}
	return true
}

func milliseconds(d time.Duration) string { return fmt.Sprintf("%.1f ms", d.Seconds()*1000) }

// since is the time of events[i] from that of the first.
func since(events []rollout.Event, i int) string {
	if i < 0 {
		return "never"
	}
	return milliseconds(events[i].Time.Sub(events[0].Time))
}

func (d *demo) printPolicies(status rollout.Status, events []rollout.Event) {
	const row = "   %9s %9s  %-4s %-5s  %-6s %-13s %s\n"
	fmt.Fprintf(d.out, row, "SENT", "REPORTED", "NODE", "BSID", "WEIGHT", "LABELS", "MEANING")
	policies := slices.SortedStableFunc(slices.Values(status.Policies), func(a, b rollout.PolicyStatus) int {
		return eventOf(events, rollout.EventSent, a.Headend.Name) - eventOf(events, rollout.EventSent, b.Headend.Name)
	})
	for _, p := range policies {
		node, bsid := p.Headend.Name, p.BSID.String()
		sent, reported := since(events, eventOf(events, rollout.EventSent, node)), since(events, eventOf(events, rollout.EventConfirmed, node))
		for _, l := range p.Lists {
			fmt.Fprintf(d.out, row, sent, reported, node, bsid, fmt.Sprint(l.Weight), strings.Trim(fmt.Sprint(l.Signalled().SIDs), "[]"), meaning(l.SegmentList))
			sent, reported, node, bsid = "", "", "", ""
		}
	}
}

func meaning(l mpte.SegmentList) string {
	var words []string
	for _, s := range l.Segments {
		if s.Adjacency {
			words = append(words, fmt.Sprintf("Adj %s>%s", s.From, s.To))
		} else {
			words = append(words, fmt.Sprintf("Node %s", s.To))
		}
	}
	if l.Junction {
		words = append(words, fmt.Sprintf("BSID %s", l.To))
	}
	return strings.Join(words, ", ")
}

// printSplit prints the links in two columns.
func (d *demo) printSplit(r *lab.Result) {
	const cell, head = "   %-6s %6.1f%% %7.1f%%", "   LINK   PLANNED MEASURED"
	fmt.Fprintln(d.out, head+"     "+head)
	rows := (len(r.Links) + 1) / 2
	for row := range rows {
		var cells []string
		for i := row; i < len(r.Links); i += rows {
			l := r.Links[i]
			name := fmt.Sprintf("%s>%s", l.From, l.To) + string(l.Name[len(l.From+"-"+l.To):])
			cells = append(cells, fmt.Sprintf(cell, name, 100*l.Planned, 100*l.Share))
		}
		fmt.Fprintln(d.out, strings.Join(cells, "     "))
	}
}

// printPhase prints the nodes of some events in order, at the time of the last.
func (d *demo) printPhase(events []rollout.Event, what string, kind rollout.EventKind, atIngress bool) {
	var nodes []string
	last := -1
	for i, e := range events {
		if e.Kind == kind && (e.Node == demoIngress) == atIngress {
			nodes, last = append(nodes, string(e.Node)), i
		}
	}
	fmt.Fprintf(d.out, "   %9s  %s %s\n", since(events, last), what, strings.Join(nodes, ", "))
}
