package controller

import (
	"context"
	"maps"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/mpte/plan"
	"github.com/mpte-sr/gobgp-mpte/mpte/rollout"
	"github.com/mpte-sr/gobgp-mpte/server/internal/monitor"
)

// mostLinks is how many of the busiest links have series of their own.
const mostLinks = 100

var (
	tunnelsMetric     = monitor.Gauge("tunnels", "Tunnels, by state.", "state")
	policiesMetric    = monitor.Gauge("policies", "SR Policies that are stored, by role.", "role")
	rollbacksMetric   = monitor.Counter("rollbacks_total", "Rollouts that were given up and undone.")
	eventsMetric      = monitor.Counter("events_total", "Events, by kind.", "kind")
	recomputedMetric  = monitor.Counter("recomputed_total", "DAGs computed again, after a change in the network or on request.")
	nodesMetric       = monitor.Gauge("topology_nodes", "Nodes in the topology.")
	linksMetric       = monitor.Gauge("topology_links", "Links in the topology, once for each direction.")
	drainedMetric     = monitor.Gauge("drained", "Links and nodes that are drained.")
	silentMetric      = monitor.Gauge("silent_links", "Links that are avoided because probes fail, though the topology has them up.")
	peakMetric        = monitor.Gauge("max_utilization_ratio", "Planned traffic over capacity, on the busiest link.")
	utilizationMetric = monitor.Gauge("link_utilization_ratio", "Planned traffic over capacity, on each of the busiest links.", "link", "from", "to")

	leaderMetric      = monitor.Gauge("leader", "1 if this controller leads, as one on its own always does.")
	generationMetric  = monitor.Gauge("generation", "The generation of the state that this controller advertises.")
	controllersMetric = monitor.Gauge("controllers", "Controllers that share the state, by whether they are present.", "state")
	reachableMetric   = monitor.Gauge("store_reachable", "0 while this controller is cut off from etcd.")
	tombstonesMetric  = monitor.Gauge("tombstones", "Deleted policies that are still advertised, to outrank an absent controller's.")
)

// tunnelStates have a series even with no tunnel, so that alerts and graphs have a zero to start from.
var tunnelStates = []rollout.State{
	rollout.StatePlanned, rollout.StateInstalling, rollout.StateUpdating, rollout.StateUp, rollout.StateAssumed,
	rollout.StateDegraded, rollout.StateDown, rollout.StateFailed, rollout.StateDeleting,
}

// Monitored is the controller as its health checks and metrics see it.
func (c *Controller) Monitored() monitor.Role {
	return monitor.Role{Name: "controller", Sample: c.sample, Check: func(ctx context.Context) (string, error) {
		return ask(ctx, c, func() (string, error) { return c.paused, nil })
	}}
}

func (c *Controller) sample(ctx context.Context, s *monitor.Samples) error {
	census, err := c.Census(ctx)
	if err != nil {
		return err
	}
	for _, state := range tunnelStates {
		census[state] += 0
	}
	monitor.AddCounts(s, tunnelsMetric, census)
	policies := map[mpte.Role]int{mpte.RoleIngress: 0, mpte.RoleJunction: 0}
	for _, record := range c.Snapshot().Records {
		for i := range record.Entries {
			policies[record.Entries[i].Role]++
		}
	}
	monitor.AddCounts(s, policiesMetric, policies)
	c.journal.history.sample(s)
	c.Standing().sample(s)
	s.Add(recomputedMetric, float64(c.recomputed.Load()))

	network, err := c.Network(ctx)
	if err != nil {
		return err
	}
	s.Add(nodesMetric, float64(len(network.Topology.Nodes())))
	s.Add(linksMetric, float64(len(network.Topology.Links())))
	s.Add(drainedMetric, float64(len(network.Drained)))
	s.Add(silentMetric, float64(len(network.Silent)))
	loads := c.Loads(network.Topology, nil)
	s.Add(peakMetric, plan.PeakUtilization(loads))
	for _, l := range monitor.AtMost(s, "link", mostLinks, loads) {
		s.Add(utilizationMetric, l.Utilization, string(l.Link), string(l.From), string(l.To))
	}
	peers, err := c.cfg.Speaker.Peers(ctx)
	s.AddPeers(peers)
	return err
}

func (standing Standing) sample(s *monitor.Samples) {
	s.AddBool(leaderMetric, standing.Leading)
	s.Add(generationMetric, float64(standing.Generation))
	members := map[string]int{"present": 0, "absent": 0}
	if !standing.Shared {
		members["present"] = 1
	}
	for _, m := range standing.Members {
		if m.Present {
			members["present"]++
		} else {
			members["absent"]++
		}
	}
	monitor.AddCounts(s, controllersMetric, members)
	s.AddBool(reachableMetric, standing.Fault == nil)
	s.Add(tombstonesMetric, float64(standing.Tombstones))
}

// history sums up all events since the start.
type history struct {
	durations prometheus.Histogram

	mu      sync.Mutex
	counts  map[rollout.EventKind]uint64
	started map[mpte.TunnelName]time.Time // the rollouts in progress
}

func newHistory() *history {
	return &history{
		durations: prometheus.NewHistogram(prometheus.HistogramOpts{
			Name: "mpte_rollout_duration_seconds", Help: "Time from the start of a rollout until every ingress has confirmed.",
			Buckets: []float64{.005, .01, .025, .05, .1, .25, .5, 1, 2.5, 5, 10, 30, 60, 120, 300},
		}),
		// A counter that first appears as 1 shows no increase.
		counts: map[rollout.EventKind]uint64{
			EventChange: 0, rollout.EventFailed: 0, rollout.EventRetried: 0, rollout.EventPruned: 0, rollout.EventDrift: 0,
			rollout.EventRolledBack: 0,
		},
		started: map[mpte.TunnelName]time.Time{},
	}
}

func (h *history) observe(e rollout.Event) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.counts[e.Kind]++
	switch e.Kind {
	case rollout.EventStarted:
		h.started[e.Tunnel] = e.Time
	case rollout.EventInstalled:
		if start, ok := h.started[e.Tunnel]; ok {
			h.durations.Observe(e.Time.Sub(start).Seconds())
		}
		fallthrough
	case rollout.EventRolledBack, rollout.EventDeleted:
		delete(h.started, e.Tunnel)
	}
}

func (h *history) sample(s *monitor.Samples) {
	h.mu.Lock()
	counts := maps.Clone(h.counts)
	h.mu.Unlock()
	monitor.AddCounts(s, eventsMetric, counts)
	s.Add(rollbacksMetric, float64(counts[rollout.EventRolledBack]))
	s.AddLive(h.durations)
}
