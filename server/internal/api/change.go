package api

import (
	"context"
	"slices"

	"connectrpc.com/connect"

	"github.com/mpte-sr/gobgp-mpte/internal/convert"
	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/mpte/plan"
	"github.com/mpte-sr/gobgp-mpte/mpte/rollout"
	pb "github.com/mpte-sr/gobgp-mpte/proto/mpte/v1"
	"github.com/mpte-sr/gobgp-mpte/server/internal/controller"
	"github.com/mpte-sr/gobgp-mpte/server/internal/store"
)

const backupChunk = 1 << 20

func (s *service) Apply(ctx context.Context, req *pb.ApplyRequest) (*pb.ApplyResponse, error) {
	tunnels, err := convert.ToTunnels(req.GetTunnels())
	if err != nil {
		return nil, callError(err)
	}
	apply := s.c.Apply
	if req.GetDryRun() {
		apply = s.c.Preview
	}
	applied, err := apply(ctx, tunnels)
	if err != nil {
		return nil, callError(err)
	}
	if req.GetWait() && !req.GetDryRun() {
		if applied.Statuses, err = s.installed(ctx, applied); err != nil {
			return nil, callError(err)
		}
	}
	resp := &pb.ApplyResponse{
		Tunnels: convert.Statuses(applied.Statuses), Wait: waitRequest(applied.Goal),
		MaxUtilization: plan.PeakUtilization(s.c.Loads(applied.Topology, applied.Plans)),
	}
	for _, problem := range planErrors(applied.Refusals...) {
		resp.Problems = append(resp.Problems, convert.Problem(problem))
	}
	return resp, nil
}

// installed waits for what was applied, and returns its statuses then.
func (s *service) installed(ctx context.Context, applied *controller.Applied) ([]rollout.Status, error) {
	if err := s.c.Wait(ctx, applied.Goal, nil); err != nil {
		return nil, err
	}
	names := make([]mpte.TunnelName, len(applied.Statuses))
	for i := range applied.Statuses {
		names[i] = applied.Statuses[i].Tunnel.Name
	}
	return s.c.Statuses(ctx, names)
}

func waitRequest(goal controller.Goal) *pb.WaitRequest {
	req := &pb.WaitRequest{Deleted: goal.Deleted, AfterEvent: goal.AfterEvent, Revisions: make(map[string]uint64, len(goal.Revisions))}
	for name, revision := range goal.Revisions {
		req.Revisions[string(name)] = uint64(revision)
	}
	return req
}

func (s *service) Delete(ctx context.Context, req *pb.DeleteRequest) (*pb.DeleteResponse, error) {
	if len(req.GetNames()) == 0 {
		return nil, badRequest("name the tunnels to delete")
	}
	goal, err := s.c.Delete(ctx, convert.Strings[mpte.TunnelName](req.GetNames()))
	if err == nil && req.GetWait() {
		err = s.c.Wait(ctx, goal, nil)
	}
	return &pb.DeleteResponse{Wait: waitRequest(goal)}, callError(err)
}

func (s *service) Wait(ctx context.Context, req *pb.WaitRequest, stream *connect.ServerStream[pb.WaitResponse]) error {
	goal := controller.Goal{Deleted: req.GetDeleted(), AfterEvent: req.GetAfterEvent(), Revisions: map[mpte.TunnelName]rollout.Revision{}}
	for name, revision := range req.GetRevisions() {
		goal.Revisions[mpte.TunnelName(name)] = rollout.Revision(revision)
	}
	return callError(s.c.Wait(ctx, goal, func(p controller.Progress) error {
		return stream.Send(&pb.WaitResponse{
			Events: events(p.Events), Pending: uint32(p.Pending), Waiting: p.Waiting, Finished: convert.Statuses(p.Finished),
		})
	}))
}

func (s *service) Reoptimize(ctx context.Context, req *pb.ReoptimizeRequest) (*pb.ReoptimizeResponse, error) {
	if req.GetAll() == (len(req.GetNames()) > 0) {
		return nil, badRequest("give either names or all")
	}
	count, err := s.c.Reoptimize(ctx, convert.Strings[mpte.TunnelName](req.GetNames()))
	return &pb.ReoptimizeResponse{Tunnels: uint32(count)}, callError(err)
}

func (s *service) Drain(ctx context.Context, req *pb.DrainRequest) (*pb.DrainResponse, error) {
	element, drained, err := s.c.SetDrained(ctx, req.GetName(), true)
	return &pb.DrainResponse{Element: convert.Element(element), Drained: convert.Elements(drained)}, callError(err)
}

func (s *service) Undrain(ctx context.Context, req *pb.UndrainRequest) (*pb.UndrainResponse, error) {
	element, drained, err := s.c.SetDrained(ctx, req.GetName(), false)
	return &pb.UndrainResponse{Element: convert.Element(element), Drained: convert.Elements(drained)}, callError(err)
}

func (s *service) Backup(_ context.Context, _ *pb.BackupRequest, stream *connect.ServerStream[pb.BackupResponse]) error {
	data, err := store.EncodeBackup(s.c.Snapshot())
	if err != nil {
		return err
	}
	for chunk := range slices.Chunk(data, backupChunk) {
		if err := stream.Send(&pb.BackupResponse{Chunk: chunk}); err != nil {
			return err
		}
	}
	return nil
}

func (s *service) Restore(ctx context.Context, req *pb.RestoreRequest) (*pb.RestoreResponse, error) {
	snapshot, err := store.DecodeBackup(req.GetBackup())
	if err != nil {
		return nil, badRequest("%w", err)
	}
	count, err := s.c.Restore(ctx, snapshot)
	return &pb.RestoreResponse{Tunnels: uint32(count)}, callError(err)
}
