package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/mpte-sr/gobgp-mpte/internal/convert"
	"github.com/mpte-sr/gobgp-mpte/internal/files"
	"github.com/mpte-sr/gobgp-mpte/mpte"
	pb "github.com/mpte-sr/gobgp-mpte/proto/mpte/v1"
)

type topologyView struct {
	Nodes      []messageView     `json:"nodes"`
	Links      []messageView     `json:"links"`
	Affinities map[string]uint32 `json:"affinities,omitempty"`
	Loads      []messageView     `json:"loads,omitempty"`
	Drained    []messageView     `json:"drained,omitempty"`
	Silent     []string          `json:"silent,omitempty"`
	Problems   []string          `json:"problems,omitempty"`
}

func getTopology(ctx context.Context, q query) error {
	resp, err := q.api.GetTopology(ctx, &pb.GetTopologyRequest{})
	if err != nil {
		return err
	}
	q.notePaused(resp.GetPaused())
	t, err := convert.ToTopology(cmp.Or(resp.GetTopology(), &pb.Topology{}))
	if err != nil {
		return err
	}
	if q.name != "" {
		if t, err = around(t, q.name); err != nil {
			return badInput(err)
		}
	}
	switch q.format {
	case "table":
		return printTopology(q, t, resp)
	case "network":
		if len(t.Nodes()) == 0 {
			return errors.New("the controller has learnt no topology yet")
		}
		_, err := q.out.Write(files.FormatNetwork(t))
		return err
	}
	m := convert.Topology(t)
	return printData(q.out, q.format, topologyView{
		messageViews(m.GetNodes()), messageViews(m.GetLinks()), m.GetAffinities(),
		messageViews(resp.GetLoads()), messageViews(resp.GetDrained()), resp.GetSilent(), resp.GetProblems(),
	})
}

// around returns a link and its ends, or a node with its links and neighbours.
func around(t *mpte.Topology, name string) (*mpte.Topology, error) {
	e, err := t.ResolveElement(name)
	if err != nil {
		return nil, err
	}
	var links []*mpte.Link
	near := map[mpte.NodeID]bool{e.Node: true}
	for _, l := range t.Links() {
		if l.Name == e.Link || l.From == e.Node || l.To == e.Node {
			links, near[l.From], near[l.To] = append(links, l), true, true
		}
	}
	nodes := slices.DeleteFunc(slices.Clone(t.Nodes()), func(n *mpte.Node) bool { return !near[n.Name] })
	return mpte.NewTopology(nodes, links, t.Affinities())
}

func printTopology(q query, t *mpte.Topology, resp *pb.GetTopologyResponse) error {
	drained := convert.ToElements(resp.GetDrained())
	condition := func(e mpte.Element, unusable string) state {
		switch {
		case unusable != "":
			return "unusable"
		case e.Link != "" && slices.Contains(resp.GetSilent(), string(e.Link)):
			return "silent"
		case slices.Contains(drained, e):
			return "drained"
		}
		return "up"
	}
	table := newTable(q.out, "NODE", "STATE", "ROUTER ID", "SID", "SRGB", "BSIDS", "MSD", "LOCATOR", "CONFIRM", "NOTE")
	for _, n := range t.Nodes() {
		var sid any = "-"
		if n.SID != nil {
			sid = n.SID.Index
		}
		table.row(n.Name, condition(mpte.Element{Node: n.Name}, n.Unusable), orDash(n.RouterID), sid,
			orDash(joinAll(n.SRGB, ",")), orDash(joinAll(n.BSIDs, ",")), n.MSD, orDash(n.Locator), n.Confirm, nodeNote(n))
	}
	if err := table.flush(); err != nil {
		return err
	}
	loads := map[mpte.LinkID]mpte.Bandwidth{}
	for _, l := range resp.GetLoads() {
		loads[mpte.LinkID{Name: mpte.LinkName(l.GetLink()), From: mpte.NodeID(l.GetFrom())}] = mpte.Bandwidth(l.GetBandwidth())
	}
	fmt.Fprintln(q.out)
	table = newTable(q.out, "LINK", "STATE", "FROM", "TO", "METRIC", "TE", "DELAY", "BANDWIDTH", "RESERVED", "ADJ-SID", "NOTE")
	for _, l := range t.Links() {
		load := orDash(loads[l.ID()])
		if loads[l.ID()] > 0 && l.Bandwidth > 0 {
			load = trafficText(float64(loads[l.ID()]/l.Bandwidth), loads[l.ID()])
		}
		table.row(l.Name, condition(mpte.Element{Link: l.Name}, l.Unusable), l.From, l.To, l.Metric, orDash(l.TEMetric), orDash(l.Delay),
			orDash(l.Bandwidth), load, orDash(cmp.Or(l.AdjSID, l.ProtectedAdjSID)), linkNote(t, l))
	}
	err := table.flush()
	for _, problem := range resp.GetProblems() {
		printLine(q.remarks, "Not used: %s", problem)
	}
	return err
}

func nodeNote(n *mpte.Node) string {
	notes := []string{n.Unusable, n.Profile}
	if n.Overload {
		notes = append(notes, "overload")
	}
	if n.Incapable {
		notes = append(notes, "holds no junction")
	}
	return joinNotes(notes)
}

func linkNote(t *mpte.Topology, l *mpte.Link) string {
	var groups []string
	for _, bit := range l.Affinities {
		name := ""
		for known, at := range t.Affinities() {
			if at == bit {
				name = max(name, string(known))
			}
		}
		groups = append(groups, cmp.Or(name, fmt.Sprintf("bit %d", bit)))
	}
	notes := []string{l.Unusable, strings.Join(groups, ",")}
	if len(l.SRLGs) > 0 {
		notes = append(notes, "SRLG "+joinAll(l.SRLGs, ","))
	}
	return joinNotes(notes)
}

func joinNotes(notes []string) string {
	return strings.Join(slices.DeleteFunc(notes, func(note string) bool { return note == "" }), "; ")
}
