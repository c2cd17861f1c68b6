package probe

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"time"

	"connectrpc.com/connect"
	"golang.org/x/sync/errgroup"

	"github.com/mpte-sr/gobgp-mpte/internal/guard"
	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/mpte/rollout"
	pb "github.com/mpte-sr/gobgp-mpte/proto/mpte/v1"
	"github.com/mpte-sr/gobgp-mpte/proto/mpte/v1/mptev1connect"
)

// Controller is what PingService needs of a controller.
type Controller struct {
	Status   func(context.Context, mpte.TunnelName) (rollout.Status, error)
	Topology func(context.Context) (*mpte.Topology, error)
	// Locate returns the base URL of a node's agent, or why it has none.
	Locate func(*mpte.Topology, *mpte.Node) (string, error)
	// Client is called for each ping, so that new tokens and certificates are used.
	Client func() (*http.Client, error)
}

// Mount adds PingService to a controller's port. forward, unless nil, wraps it.
func (c Controller) Mount(port *guard.Server, forward func(http.Handler) http.Handler) {
	path, handler := mptev1connect.NewPingServiceHandler(c, connect.WithReadMaxBytes(guard.MaxBody))
	if forward != nil {
		handler = forward(handler)
	}
	port.Handle(path, guard.ReadOnly, handler)
}

// Ping implements mptev1connect.PingServiceHandler.
func (c Controller) Ping(ctx context.Context, req *pb.PingRequest) (*pb.PingResponse, error) {
	s, err := readSampling(req.GetSampling())
	if err != nil {
		return nil, err
	}
	topology, err := c.Topology(ctx)
	if err == nil && topology == nil {
		err = errors.New("the topology is not known yet")
	}
	if err != nil {
		return nil, connect.NewError(connect.CodeUnavailable, err)
	}
	v := newView(topology)
	if err := c.gather(ctx, v, mpte.TunnelName(req.GetName())); err != nil {
		return nil, err
	}
	client, err := c.Client()
	if err != nil {
		return nil, connect.NewError(connect.CodeFailedPrecondition, fmt.Errorf("the credentials for agents: %w", err))
	}
	defer client.CloseIdleConnections()

	const mostAgents = 256
	var calls errgroup.Group
	calls.SetLimit(mostAgents)
	for node, lists := range v.byNode {
		for part := range slices.Chunk(lists, mostLists) {
			calls.Go(func() error {
				results, err := c.ask(ctx, client, topology, node, part, req.GetSampling(), s)
				for i, l := range part {
					if err != nil {
						v.judge(l, &pb.ProbeResult{Unable: err.Error()})
					} else {
						v.judge(l, results[i])
					}
				}
				return ctx.Err()
			})
		}
	}
	if err := calls.Wait(); err != nil {
		return nil, err
	}
	return v.response(req.GetName()), nil
}

// gather adds the lists of a tunnel, and of those that it enters by via.
func (c Controller) gather(ctx context.Context, v *view, name mpte.TunnelName) error {
	names := []mpte.TunnelName{name}
	for i := 0; i < len(names); i++ {
		status, err := c.Status(ctx, names[i])
		if errors.Is(err, rollout.ErrNotFound) {
			return connect.NewError(connect.CodeNotFound, err)
		} else if err != nil {
			return connect.NewError(connect.CodeUnavailable, err)
		}
		if v.add(&status); len(v.lists) == 0 {
			return connect.NewError(connect.CodeFailedPrecondition, fmt.Errorf("tunnel %q has no list to probe: it is %s", name, status.State))
		}
		for _, l := range v.lists {
			if l.Via != "" && !slices.Contains(names, l.Via) {
				names = append(names, l.Via)
			}
		}
	}
	return nil
}

// ask has one agent probe some lists. Its error is a clause about the node.
func (c Controller) ask(ctx context.Context, client *http.Client, t *mpte.Topology, name mpte.NodeID, lists []*list, m *pb.Sampling, s sampling) ([]*pb.ProbeResult, error) {
	node := t.Node(name)
	if node == nil {
		return nil, errors.New("it has left the topology")
	}
	url, err := c.Locate(t, node)
	if err != nil {
		return nil, err
	}
	const grace = 5 * time.Second
	req, probes, deepest := &pb.ProbeRequest{Sampling: m}, 0, 0
	for _, l := range lists {
		req.Lists = append(req.Lists, l.request)
		probes, deepest = probes+s.count*int(l.request.GetFlows())+2*len(l.Hops), max(deepest, len(l.Segments))
	}
	patience := grace + s.span() + time.Duration(probes)*time.Second/probeRate
	if s.trace {
		patience += time.Duration(deepest) * (s.interval + s.timeout)
	}
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	resp, err := mptev1connect.NewProbeServiceClient(client, url, connect.WithReadMaxBytes(8*guard.MaxBody)).Probe(ctx, req)
	if call, ok := errors.AsType[*connect.Error](err); ok {
		return nil, fmt.Errorf("the call to its agent at %s failed: %s", url, cmp.Or(call.Message(), call.Code().String()))
	}
	if len(resp.GetResults()) != len(lists) {
		return nil, fmt.Errorf("its agent at %s gave %d results for %d lists", url, len(resp.GetResults()), len(lists))
	}
	return resp.GetResults(), nil
}
