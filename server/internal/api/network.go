package api

import (
	"context"

	"google.golang.org/protobuf/types/known/durationpb"
	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/mpte-sr/gobgp-mpte/internal/convert"
	"github.com/mpte-sr/gobgp-mpte/nlri"
	pb "github.com/mpte-sr/gobgp-mpte/proto/mpte/v1"
	"github.com/mpte-sr/gobgp-mpte/server/internal/controller"
)

func (s *service) GetTopology(ctx context.Context, _ *pb.GetTopologyRequest) (*pb.GetTopologyResponse, error) {
	network, err := s.c.Network(ctx)
	if err != nil {
		return nil, callError(err)
	}
	problems, err := s.c.Problems(ctx)
	for i := range problems {
		problems[i] = convert.UTF8(problems[i])
	}
	return &pb.GetTopologyResponse{
		Topology: convert.Topology(network.Topology), Problems: problems, Drained: convert.Elements(network.Drained),
		Loads: convert.Loads(s.c.Loads(network.Topology, nil)), Paused: network.Paused, Silent: convert.Strings[string](network.Silent),
	}, callError(err)
}

func (s *service) ListPeers(ctx context.Context, _ *pb.ListPeersRequest) (*pb.ListPeersResponse, error) {
	peers, err := s.c.Peers(ctx)
	var resp pb.ListPeersResponse
	for _, p := range peers {
		resp.Peers = append(resp.Peers, peer(p))
	}
	standing := s.c.Standing()
	for _, m := range standing.Members {
		member := &pb.ControllerMember{RouterId: m.ID.String(), Api: convert.UTF8(m.API), Role: "absent", Ready: m.Ready, Self: m.ID == standing.Self}
		if m.ID == standing.Leader {
			member.Role = "leader"
		} else if m.Present {
			member.Role = "standby"
		}
		resp.Controllers = append(resp.Controllers, member)
	}
	if standing.Fault != nil {
		resp.StoreFault = convert.UTF8(standing.Fault.Error())
	}
	return &resp, callError(err)
}

func peer(p controller.Peer) *pb.Peer {
	m := &pb.Peer{
		Address: p.Address.String(), Asn: uint32(p.ASN), State: p.State, Established: p.Established,
		Offered: families(p.Offered), Families: families(p.Families), Feed: string(p.Feed),
		GracefulRestart: p.GracefulRestart, RestartTime: durationpb.New(p.RestartTime),
		Received: uint32(p.Received), Sent: uint32(p.Sent), LastError: convert.UTF8(p.LastError),
	}
	if p.RouterID.IsValid() {
		m.RouterId = p.RouterID.String()
	}
	if !p.Since.IsZero() {
		m.Since = timestamppb.New(p.Since)
	}
	return m
}

func families(list []nlri.Family) (names []string) {
	for _, family := range list {
		names = append(names, family.String())
	}
	return names
}

func (s *service) Doctor(ctx context.Context, _ *pb.DoctorRequest) (*pb.DoctorResponse, error) {
	d, err := s.c.Doctor(ctx)
	resp := &pb.DoctorResponse{Peers: uint32(d.Peers), Nodes: uint32(d.Nodes), Links: uint32(d.Links), Tunnels: uint32(d.Tunnels)}
	for _, f := range d.Findings {
		resp.Findings = append(resp.Findings, &pb.Finding{
			Severity: string(f.Severity), Check: f.Check, Subject: f.Subject, Problem: convert.UTF8(f.Problem), Remedy: f.Remedy,
		})
	}
	return resp, callError(err)
}
