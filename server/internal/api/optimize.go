package api

import (
	"context"

	"github.com/mpte-sr/gobgp-mpte/internal/convert"
	"github.com/mpte-sr/gobgp-mpte/mpte"
	pb "github.com/mpte-sr/gobgp-mpte/proto/mpte/v1"
)

func (s *service) Reoptimize(ctx context.Context, req *pb.ReoptimizeRequest) (*pb.ReoptimizeResponse, error) {
	limit := req.GetTimeLimit().AsDuration()
	switch {
	case req.GetAll() == (len(req.GetNames()) > 0):
		return nil, badRequest("give either names or all")
	case limit < 0 || limit > 0 && !req.GetAll():
		return nil, badRequest("a time limit must be positive, and needs all")
	case !req.GetAll():
		err := s.c.Reoptimize(ctx, convert.Strings[mpte.TunnelName](req.GetNames()))
		return &pb.ReoptimizeResponse{Tunnels: uint32(len(req.GetNames()))}, callError(err)
	}
	count, summary, err := s.c.Optimize(ctx, limit)
	return &pb.ReoptimizeResponse{
		Tunnels: uint32(count), EcmpUtilization: summary.ECMP, PreviousUtilization: summary.Before, MaxUtilization: summary.Peak,
		LowerBound: summary.Bound, Moved: uint32(summary.Moved), Refused: uint32(summary.Refused), Unordered: uint32(summary.Unordered),
		Interrupted: summary.Interrupted,
	}, callError(err)
}

func (s *service) GetOptimization(context.Context, *pb.GetOptimizationRequest) (*pb.GetOptimizationResponse, error) {
	p := s.c.Optimizing()
	if p == nil {
		return &pb.GetOptimizationResponse{}, nil
	}
	return &pb.GetOptimizationResponse{
		Stage: string(p.Stage), Done: uint32(p.Done), Total: uint32(p.Total), MaxUtilization: p.Peak, LowerBound: p.Bound,
	}, nil
}
