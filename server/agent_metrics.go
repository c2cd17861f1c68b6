package server

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/mpte-sr/gobgp-mpte/internal/agentstatus"
	"github.com/mpte-sr/gobgp-mpte/internal/guard"
	"github.com/mpte-sr/gobgp-mpte/server/internal/monitor"
)

// How many of an agent's lists and links have series of their own.
const (
	mostListSeries = 1000
	mostLinkSeries = 1000
)

var (
	agentPolicies = monitor.Gauge("agent_policies", "SR Policies at this node, by whether they forward.", "state")
	agentLists    = monitor.Gauge("agent_lists", "Segment lists at this node, by state.", "state")
	agentSessions = monitor.Gauge("agent_sbfd_sessions", "S-BFD sessions, by state.", "state")
	listPackets   = monitor.Counter("agent_list_packets_total", "Packets sent on a segment list.", "color", "endpoint", "segments")
	listBytes     = monitor.Counter("agent_list_bytes_total", "Bytes sent on a segment list.", "color", "endpoint", "segments")
	linkPackets   = monitor.Counter("agent_link_packets_total", "Packets sent on a link.", "link")
	linkBytes     = monitor.Counter("agent_link_bytes_total", "Bytes sent on a link.", "link")
	agentDrops    = monitor.Counter("agent_drops_total", "Packets discarded, by cause.", "cause")
)

// mountMetrics adds the agent's metrics and health checks.
func (a *Agent) mountMetrics(port *guard.Server) {
	monitor.Mount(port, monitor.Role{
		Name: "agent",
		Check: func(ctx context.Context) (string, error) {
			peers, err := a.bgp.Peers(ctx)
			if reason := monitor.NoSession(peers); reason != "" || a.core.Complete() {
				return reason, err
			}
			return "no peer has sent End-of-RIB yet", err
		},
		Sample: func(ctx context.Context, s *monitor.Samples) error {
			sampleForwarding(s, a.core.Status())
			peers, err := a.bgp.Peers(ctx)
			s.AddPeers(peers)
			return err
		},
	})
}

// listSeries names a list by what it is, since its place in a policy changes.
type listSeries struct{ color, endpoint, segments string }

func sampleForwarding(s *monitor.Samples, status agentstatus.Status) {
	policies, lists, sessions := map[string]int{"installed": 0, "invalid": 0}, map[string]int{"up": 0, "down": 0}, map[string]int{"up": 0, "down": 0}
	var series []listSeries
	counts := map[listSeries]agentstatus.Count{}
	// Policies come by colour, and junctions' are high by default, so ingresses are the last to be left out.
	for _, p := range status.Policies {
		if p.Installed {
			policies["installed"]++
		} else {
			policies["invalid"]++
		}
		for _, l := range p.Lists {
			lists[l.State]++
			key := listSeries{fmt.Sprint(p.Color), p.Endpoint.String(), strings.Join(l.Segments, " ")}
			sum, seen := counts[key]
			if !seen {
				series = append(series, key)
			}
			counts[key] = agentstatus.Count{Packets: sum.Packets + l.Packets, Bytes: sum.Bytes + l.Bytes}
		}
	}
	for _, session := range status.Sessions {
		sessions[session.State]++
	}
	monitor.AddCounts(s, agentPolicies, policies)
	monitor.AddCounts(s, agentLists, lists)
	monitor.AddCounts(s, agentSessions, sessions)
	monitor.AddCounts(s, agentDrops, status.Drops)
	for _, key := range monitor.AtMost(s, "list", mostListSeries, series) {
		s.Add(listPackets, float64(counts[key].Packets), key.color, key.endpoint, key.segments)
		s.Add(listBytes, float64(counts[key].Bytes), key.color, key.endpoint, key.segments)
	}
	for _, link := range monitor.AtMost(s, "link", mostLinkSeries, slices.Sorted(maps.Keys(status.Links))) {
		s.Add(linkPackets, float64(status.Links[link].Packets), string(link))
		s.Add(linkBytes, float64(status.Links[link].Bytes), string(link))
	}
}
