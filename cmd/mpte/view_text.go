package main

import (
	"cmp"
	"fmt"
	"io"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/mpte/plan"
	"github.com/mpte-sr/gobgp-mpte/mpte/rollout"
)

// mostDetailed is how many tunnels have their policies printed under a plan's summary.
const mostDetailed = 10

// printPlans prints the table of plan and apply --dry-run.
func printPlans(w io.Writer, statuses []rollout.Status, maxUtilization float64, withChange bool) error {
	headings := []string{"TUNNEL", "COLOUR", "FROM", "TO", "PATHS", "JUNCTIONS", "LISTS", "STACK", "INGRESS-ONLY LISTS", "STACK", "CHANGE"}
	if !withChange {
		headings = headings[:len(headings)-1]
	}
	t := newTable(w, headings...)
	for _, s := range statuses {
		row := []any{s.Tunnel.Name, s.Tunnel.Color, nameList(s.Tunnel.Ingresses), nameList(s.Tunnel.Egresses)}
		if s.Plan == nil || s.Failure != nil {
			t.row(append(row, state("failed"))...)
			continue
		}
		ours, flat := plan.Signalled(s.Plan), plan.IngressOnly(s.Plan)
		row = append(row, saturated(s.Plan.Paths), ours.Junctions, ours.Lists, ours.Depth, saturated(flat.Lists), flat.Depth, s.Change)
		t.row(row[:len(headings)]...)
	}
	if err := t.flush(); err != nil {
		return err
	}
	if maxUtilization > 0 {
		printLine(w, "The busiest link is %s full.", formatShare(maxUtilization))
	}
	if len(statuses) > mostDetailed {
		return nil
	}
	for _, s := range statuses {
		if len(s.Policies) == 0 {
			continue
		}
		fmt.Fprintln(w)
		printLine(w, "Tunnel %s", s.Tunnel.Name)
		if err := printPolicies(w, &s, false); err != nil {
			return err
		}
	}
	return nil
}

// printPolicies prints each policy of a tunnel with one line for each list, from the ingress down.
func printPolicies(w io.Writer, s *rollout.Status, live bool) error {
	headings := []string{"NODE", "ROLE", "COLOUR", "BSID", "TRAFFIC", "WEIGHT", "SEGMENTS", "MEANING"}
	if live {
		headings = slices.Insert(headings, 2, "VERSION", "STATE")
	}
	var total mpte.Bandwidth
	if s.Plan != nil {
		total = s.Plan.Bandwidth
	}
	t := newTable(w, headings...)
	var remarks []string
	for _, p := range slices.Backward(s.Policies) {
		lead := []any{p.Headend.Name, p.Role, p.Key.Color, sidText(p.BSID), trafficText(p.Share, total*mpte.Bandwidth(p.Share))}
		if live {
			lead = slices.Insert(lead, 2, any(p.Version), any(policyState(p)))
		}
		listRows(t, lead, p)
		if p.Reason != "" {
			remarks = append(remarks, fmt.Sprintf("%s: %s", p.Headend.Name, p.Reason))
		}
		if p.WeightError >= 0.0005 {
			remarks = append(remarks, fmt.Sprintf("%s: rounding the weights overloads a list by up to %s", p.Headend.Name, formatShare(p.WeightError)))
		}
	}
	if err := t.flush(); err != nil {
		return err
	}
	if s.Plan != nil {
		remarks = append(remarks, s.Plan.Notes...)
		remarks = append(remarks, "Single points of failure: "+cmp.Or(joinAll(plan.SinglePointsOfFailure(s.Plan), ", "), "none"))
		remarks = append(remarks, "With no controller, "+plan.Repairs(s.Plan).String())
	}
	for _, remark := range remarks {
		printLine(w, "%s", remark)
	}
	return nil
}

func policyState(p rollout.PolicyStatus) state {
	if p.Repairing {
		return "repairing"
	}
	return state(p.State)
}

// listRows adds a row for each list and backup, with lead on the first only.
func listRows(t *table, lead []any, p rollout.PolicyStatus) {
	if len(p.Lists) == 0 {
		t.row(lead...)
	}
	for i, l := range slices.Concat(p.Lists, p.Backups) {
		var use state
		switch backup := i >= len(p.Lists); {
		case backup && l.Down:
			use = "backup, down"
		case backup && p.Repairing:
			use = "backup, in use"
		case backup:
			use = "backup"
		case l.Down:
			use = "down"
		}
		var sids []string
		for _, sid := range signalledSIDs(l) {
			sids = append(sids, sidText(sid))
		}
		t.row(append(lead, l.Weight, strings.Join(sids, " "), listMeaning(l), use)...)
		lead = slices.Repeat([]any{""}, len(lead))
	}
}

// listMeaning spells a list out as the drafts do.
func listMeaning(l rollout.ListStatus) string {
	var words []string
	for _, s := range l.Segments {
		word := "Node " + string(s.To)
		if s.Adjacency {
			word = fmt.Sprintf("Adj %s-%s", s.From, s.To)
		}
		words = append(words, word)
	}
	switch {
	case l.Via != "":
		words = append(words, fmt.Sprintf("BSID of %s at %s", l.Via, l.To))
	case l.Junction:
		words = append(words, "BSID "+string(l.To))
	}
	return strings.Join(words, ", ")
}

func printExplanation(w io.Writer, e *plan.Explanation, metric mpte.Metric) error {
	length := func(c mpte.Cost) string {
		switch {
		case c >= mpte.Unbounded:
			return "any"
		case metric == mpte.MetricDelay:
			return fmt.Sprintf("%dus", c)
		}
		return fmt.Sprint(c)
	}
	fmt.Fprintf(w, "\nPath lengths (%s)\n", metric)
	t := newTable(w, "INGRESS", "EGRESS", "SHORTEST", "LONGEST", "ALLOWED")
	for _, p := range e.Pairs {
		if p.LeftOut != "" {
			t.row(p.Ingress, p.Egress, "-", "-", "-", p.LeftOut)
		} else {
			t.row(p.Ingress, p.Egress, length(p.Shortest), length(p.Longest), length(p.Bound))
		}
	}
	if err := t.flush(); err != nil || len(e.Links) == 0 {
		return err
	}
	const most = 50
	fmt.Fprintln(w, "\nLinks left out")
	t = newTable(w, "LINK", "FROM", "TO", "WHY")
	for _, l := range e.Links[:min(most, len(e.Links))] {
		t.row(l.Link, l.From, l.To, l.Reason)
	}
	err := t.flush()
	if len(e.Links) > most {
		printLine(w, "and %d more, which -o json lists", len(e.Links)-most)
	}
	return err
}

func sidText(sid mpte.SID) string {
	if !sid.IsValid() {
		return "?"
	}
	return sid.String()
}

func trafficText(share float64, bandwidth mpte.Bandwidth) string {
	if bandwidth > 0 {
		return formatShare(share) + " " + bandwidth.String()
	}
	return formatShare(share)
}

func saturated(count uint64) string {
	if count == math.MaxUint64 {
		return "2^64+"
	}
	return strconv.FormatUint(count, 10)
}

func nameList[T ~string](names []T) string {
	const most = 3
	if len(names) > most+1 {
		return fmt.Sprintf("%s,+%d", joinAll(names[:most], ","), len(names)-most)
	}
	return joinAll(names, ",")
}
