package api

import (
	"context"
	"slices"
	"strings"

	"github.com/mpte-sr/gobgp-mpte/internal/convert"
	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/mpte/plan"
	"github.com/mpte-sr/gobgp-mpte/mpte/rollout"
	pb "github.com/mpte-sr/gobgp-mpte/proto/mpte/v1"
	"github.com/mpte-sr/gobgp-mpte/server/internal/controller"
)

// describedEvents is how many events Describe returns.
const describedEvents = 20

func (s *service) ListTunnels(ctx context.Context, req *pb.ListTunnelsRequest) (*pb.ListTunnelsResponse, error) {
	network, err := s.c.Network(ctx)
	if err != nil {
		return nil, callError(err)
	}
	revision := s.c.Revision() // first, so that it is never newer than what is listed
	census, err := s.c.Census(ctx)
	if err != nil {
		return nil, callError(err)
	}
	names, err := s.matching(ctx, req, network.Topology)
	if err != nil {
		return nil, callError(err)
	}
	resp := &pb.ListTunnelsResponse{
		Total: uint32(len(names)), Paused: network.Paused, MaxUtilization: s.peak(network), Revision: uint64(revision), States: map[string]uint32{},
	}
	for state, count := range census {
		resp.States[string(state)] = uint32(count)
	}
	// A token is the first name of its page, so paging survives changes.
	first, _ := slices.BinarySearch(names, mpte.TunnelName(req.GetPageToken()))
	names = names[first:]
	if size := int(req.GetPageSize()); size > 0 && size < len(names) {
		names, resp.NextPageToken = names[:size], string(names[size])
	}
	statuses, err := s.c.Statuses(ctx, names)
	for _, status := range statuses {
		if req.GetBrief() {
			resp.Tunnels = append(resp.Tunnels, brief(status))
		} else {
			resp.Tunnels = append(resp.Tunnels, convert.Status(status))
		}
	}
	return resp, callError(err)
}

func brief(status rollout.Status) *pb.TunnelStatus {
	p := status.Plan
	status.Plan, status.Policies = nil, nil
	m := convert.Status(status)
	if p != nil {
		m.Paths = p.Paths
	}
	return m
}

func (s *service) peak(network controller.Network) float64 {
	return plan.PeakUtilization(s.c.Loads(network.Topology, nil))
}

// matching returns, in order, the tunnels that pass req's filters.
func (s *service) matching(ctx context.Context, req *pb.ListTunnelsRequest, t *mpte.Topology) ([]mpte.TunnelName, error) {
	names, err := s.c.NamesIn(ctx, rollout.State(req.GetState()))
	search := strings.ToLower(req.GetSearch())
	names = slices.DeleteFunc(names, func(name mpte.TunnelName) bool { return !strings.Contains(strings.ToLower(string(name)), search) })
	if err != nil || req.GetNode() == "" {
		return names, err
	}
	node := mpte.NodeID(req.GetNode())
	if n, err := t.ResolveNode(mpte.NodeRef(node)); err == nil {
		node = n.Name
	}
	statuses, err := s.c.Statuses(ctx, names)
	names = names[:0]
	for _, status := range statuses {
		if crosses(&status, node) {
			names = append(names, status.Tunnel.Name)
		}
	}
	return names, err
}

func crosses(s *rollout.Status, node mpte.NodeID) bool {
	return slices.ContainsFunc(s.Policies, func(p rollout.PolicyStatus) bool { return p.Headend.Name == node }) ||
		s.Plan != nil && slices.ContainsFunc(s.Plan.Hops, func(h mpte.Hop) bool { return h.From == node || h.To == node })
}

func (s *service) GetTunnel(ctx context.Context, req *pb.GetTunnelRequest) (*pb.GetTunnelResponse, error) {
	status, err := s.c.Status(ctx, mpte.TunnelName(req.GetName()))
	if err != nil {
		return nil, callError(err)
	}
	network, err := s.c.Network(ctx)
	if err != nil {
		return nil, callError(err)
	}
	return &pb.GetTunnelResponse{Tunnel: convert.Status(status), MaxUtilization: s.peak(network)}, nil
}

func (s *service) Describe(ctx context.Context, req *pb.DescribeRequest) (*pb.DescribeResponse, error) {
	status, err := s.c.Status(ctx, mpte.TunnelName(req.GetName()))
	if err != nil {
		return nil, callError(err)
	}
	history, _ := s.c.Events(0, func(e *controller.Event) bool { return e.Tunnel == status.Tunnel.Group() })
	return &pb.DescribeResponse{
		Tunnel: convert.Status(status), Explanation: convert.Explanation(s.c.Explain(ctx, status)), Events: events(newest(history, describedEvents)),
	}, nil
}

func (s *service) ListJunctions(ctx context.Context, req *pb.ListJunctionsRequest) (*pb.ListJunctionsResponse, error) {
	statuses, node, err := s.junctionScope(ctx, req.GetName())
	if err != nil {
		return nil, callError(err)
	}
	var resp pb.ListJunctionsResponse
	seen := map[mpte.PathKey]*pb.Junction{}
	for _, status := range statuses {
		for _, p := range status.Policies {
			if p.Role != mpte.RoleJunction || node != "" && p.Headend.Name != node {
				continue
			}
			junction := seen[p.Key]
			if junction == nil {
				junction = &pb.Junction{Policy: convert.PolicyStatus(p)}
				if status.Plan != nil {
					junction.Bandwidth = p.Share * float64(status.Plan.Bandwidth)
				}
				seen[p.Key], resp.Junctions = junction, append(resp.Junctions, junction)
			}
			junction.Tunnels = append(junction.Tunnels, string(status.Tunnel.Name))
		}
	}
	return &resp, nil
}

// junctionScope reads name as a tunnel, or else as a node.
func (s *service) junctionScope(ctx context.Context, name string) ([]rollout.Status, mpte.NodeID, error) {
	var node mpte.NodeID
	if name != "" {
		status, noTunnel := s.c.Status(ctx, mpte.TunnelName(name))
		if noTunnel == nil {
			return []rollout.Status{status}, "", nil
		}
		network, err := s.c.Network(ctx)
		if err != nil {
			return nil, "", err
		}
		n, err := network.Topology.ResolveNode(mpte.NodeRef(name))
		if err != nil {
			return nil, "", noTunnel
		}
		node = n.Name
	}
	statuses, err := s.c.AllStatuses(ctx)
	return statuses, node, err
}
