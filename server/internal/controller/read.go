package controller

import (
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/mpte-sr/gobgp-mpte/internal/convert"
	"github.com/mpte-sr/gobgp-mpte/internal/suggest"
	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/mpte/plan"
	"github.com/mpte-sr/gobgp-mpte/mpte/rollout"
	"github.com/mpte-sr/gobgp-mpte/plugin"
)

// statusBatch bounds how long one read holds the loop.
const statusBatch = 256

// Names lists the tunnels in order.
func (c *Controller) Names(ctx context.Context) ([]mpte.TunnelName, error) {
	return ask(ctx, c, func() ([]mpte.TunnelName, error) { return c.machine.Names(), nil })
}

// Statuses describes those of the named tunnels that exist, in the order given.
func (c *Controller) Statuses(ctx context.Context, names []mpte.TunnelName) ([]rollout.Status, error) {
	statuses := make([]rollout.Status, 0, len(names))
	for batch := range slices.Chunk(names, statusBatch) {
		err := c.do(ctx, nil, func() error {
			for _, name := range batch {
				if s, ok := c.status(name); ok {
					statuses = append(statuses, s)
				}
			}
			return nil
		})
		if err != nil {
			return nil, err
		}
	}
	return statuses, nil
}

// AllStatuses describes every tunnel, in order of name.
func (c *Controller) AllStatuses(ctx context.Context) ([]rollout.Status, error) {
	names, err := c.Names(ctx)
	if err != nil {
		return nil, err
	}
	return c.Statuses(ctx, names)
}

// Status describes one tunnel.
func (c *Controller) Status(ctx context.Context, name mpte.TunnelName) (rollout.Status, error) {
	statuses, err := c.Statuses(ctx, []mpte.TunnelName{name})
	if err != nil {
		return rollout.Status{}, err
	}
	if len(statuses) == 1 {
		return statuses[0], nil
	}
	names, _ := c.Names(ctx) // only to suggest one
	if nearest := suggest.Nearest(string(name), convert.Strings[string](names)); nearest != "" {
		return rollout.Status{}, fmt.Errorf("%w: %q: did you mean %q?", rollout.ErrNotFound, name, nearest)
	}
	return rollout.Status{}, fmt.Errorf("%w: %q", rollout.ErrNotFound, name)
}

func (c *Controller) status(name mpte.TunnelName) (rollout.Status, bool) {
	s, ok := c.machine.Status(name)
	if c.paused != "" {
		s.Waiting = []string{"the controller, which changes nothing while " + c.paused}
	}
	return s, ok
}

// Explain gives the reasons for a tunnel's DAG, or nil if there is no topology
// or the intent names what the topology lacks.
func (c *Controller) Explain(ctx context.Context, s rollout.Status) *plan.Explanation {
	request, err := ask(ctx, c, func() (plan.Request, error) { return c.request([]mpte.Tunnel{s.Tunnel}) })
	if err != nil {
		return nil
	}
	request.Accepted = true
	explanation, _ := plan.Explain(request, s.Tunnel.Group(), s.Plan) // the status has the same error
	return explanation
}

// Network is what the controller knows besides its tunnels.
type Network struct {
	// Topology is all that has been learnt, which may be part of the network or none.
	Topology *mpte.Topology
	Drained  []mpte.Element
	// Silent is the links that are avoided because probes across them fail.
	Silent []mpte.LinkName
	// Paused, unless empty, is why the controller is changing nothing.
	Paused string
}

// Network returns the state of the network.
func (c *Controller) Network(ctx context.Context) (Network, error) {
	return ask(ctx, c, func() (Network, error) { return c.network(), nil })
}

func (c *Controller) network() Network {
	return Network{Topology: c.view.latest, Drained: c.machine.Drained(), Silent: c.machine.Silent(), Paused: c.paused}
}

// Problems lists what was received and could not be used.
func (c *Controller) Problems(ctx context.Context) ([]string, error) {
	return ask(ctx, c, func() ([]string, error) { return c.problems(), nil })
}

func (c *Controller) problems() (problems []string) {
	for _, p := range c.view.db.Problems() {
		problems = append(problems, p.Object+": "+p.Reason)
	}
	for _, p := range c.view.peers {
		if p.badReport != nil {
			problems = append(problems, fmt.Sprintf("a state report from %s: %v", p.address, p.badReport))
		}
	}
	slices.Sort(problems)
	return problems
}

// Loads returns the traffic on each link of t under the stored plans, with those of instead in their place.
func (c *Controller) Loads(t *mpte.Topology, instead map[mpte.TunnelName]*mpte.Plan) []plan.Load {
	snapshot := c.Snapshot()
	byGroup := make(map[mpte.TunnelName]*mpte.Plan, len(snapshot.Records))
	for _, record := range snapshot.Records {
		if record.Goal != nil {
			byGroup[record.Group] = record.Goal.Plan
		}
	}
	maps.Copy(byGroup, instead)
	plans := make([]*mpte.Plan, 0, len(byGroup))
	for _, group := range slices.Sorted(maps.Keys(byGroup)) {
		plans = append(plans, byGroup[group])
	}
	return plan.Loads(t, plans...)
}

// Snapshot returns what is stored, even while the store cannot be read.
func (c *Controller) Snapshot() rollout.Snapshot { return c.stored.Load().Snapshot() }

// Peer is a BGP neighbour and the state of its feed.
type Peer struct {
	plugin.Peer
	Feed FeedState
}

// Peers lists the neighbours in order of address.
func (c *Controller) Peers(ctx context.Context) ([]Peer, error) {
	sessions, err := c.cfg.Speaker.Peers(ctx)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrUnavailable, err)
	}
	slices.SortFunc(sessions, func(a, b plugin.Peer) int { return a.Address.Compare(b.Address) })
	return ask(ctx, c, func() ([]Peer, error) {
		peers := make([]Peer, len(sessions))
		for i, session := range sessions {
			peers[i] = Peer{Peer: session, Feed: FeedNone}
			if p := c.view.peers[session.Address]; p != nil {
				peers[i].Feed = p.state()
			}
		}
		return peers, nil
	})
}
