package api

import (
	"context"
	"fmt"
	"slices"

	"connectrpc.com/connect"

	"github.com/mpte-sr/gobgp-mpte/internal/convert"
	"github.com/mpte-sr/gobgp-mpte/internal/guard"
	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/mpte/plan"
	"github.com/mpte-sr/gobgp-mpte/mpte/rollout"
	pb "github.com/mpte-sr/gobgp-mpte/proto/mpte/v1"
	"github.com/mpte-sr/gobgp-mpte/server/internal/controller"
	"github.com/mpte-sr/gobgp-mpte/server/internal/store"
)

const backupChunk = 1 << 20

func (s *service) Apply(ctx context.Context, req *pb.ApplyRequest) (*pb.ApplyResponse, error) {
	submit := s.preview
	if !req.GetDryRun() {
		if err := guard.Require(ctx, guard.ReadWrite); err != nil {
			return nil, err
		}
		submit = s.c.Submit
	}
	switch count := len(req.GetTunnels()); {
	case count > maxTunnels:
		return nil, connect.NewError(connect.CodeResourceExhausted, fmt.Errorf("%d tunnels are over the limit of %d in one call", count, maxTunnels))
	case count == 0 && req.GetPrune() && !req.GetForce():
		return nil, badRequest("prune with no tunnels would delete them all: set force if that is meant")
	}
	tunnels, err := convert.ToTunnels(req.GetTunnels())
	if err != nil {
		return nil, callError(err)
	}
	applied, err := submit(ctx, controller.Submission{Tunnels: tunnels, Prune: req.GetPrune(), If: toPrecondition(req.GetPrecondition())})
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
		Pruned:         convert.Strings[string](applied.Goal.Pruned), Revision: uint64(applied.Revision), Preempted: map[string]string{},
	}
	if req.GetDryRun() {
		resp.Precondition = &pb.Precondition{Revision: (*uint64)(applied.Unchanged.Revision), Tunnels: revisions(applied.Unchanged.Tunnels)}
	}
	for group, by := range applied.Preempted {
		resp.Preempted[string(group)] = string(by)
	}
	for _, problem := range planErrors(applied.Refusals...) {
		resp.Problems = append(resp.Problems, convert.Problem(problem))
	}
	return resp, nil
}

func (s *service) preview(ctx context.Context, submission controller.Submission) (*controller.Applied, error) {
	select {
	case s.previews <- struct{}{}:
		defer func() { <-s.previews }()
		return s.c.Preview(ctx, submission)
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

func toPrecondition(m *pb.Precondition) controller.Precondition {
	if m == nil {
		return controller.Precondition{}
	}
	return controller.Precondition{Revision: (*rollout.Revision)(m.Revision), Tunnels: toRevisions(m.GetTunnels())}
}

func revisions(byName map[mpte.TunnelName]rollout.Revision) map[string]uint64 {
	m := make(map[string]uint64, len(byName))
	for name, revision := range byName {
		m[string(name)] = uint64(revision)
	}
	return m
}

func toRevisions(m map[string]uint64) map[mpte.TunnelName]rollout.Revision {
	byName := make(map[mpte.TunnelName]rollout.Revision, len(m))
	for name, revision := range m {
		byName[mpte.TunnelName(name)] = rollout.Revision(revision)
	}
	return byName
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
	return &pb.WaitRequest{
		Revisions: revisions(goal.Revisions), Deleted: goal.Deleted, Pruned: convert.Strings[string](goal.Pruned), AfterEvent: goal.AfterEvent,
	}
}

func (s *service) Delete(ctx context.Context, req *pb.DeleteRequest) (*pb.DeleteResponse, error) {
	if len(req.GetNames()) == 0 {
		return nil, badRequest("name the tunnels to delete")
	}
	goal, err := s.c.DeleteIf(ctx, convert.Strings[mpte.TunnelName](req.GetNames()), toPrecondition(req.GetPrecondition()))
	if err == nil && req.GetWait() {
		err = s.c.Wait(ctx, goal, nil)
	}
	return &pb.DeleteResponse{Wait: waitRequest(goal)}, callError(err)
}

func (s *service) Wait(ctx context.Context, req *pb.WaitRequest, stream *connect.ServerStream[pb.WaitResponse]) error {
	goal := controller.Goal{
		Revisions: toRevisions(req.GetRevisions()), Deleted: req.GetDeleted(),
		Pruned: convert.Strings[mpte.TunnelName](req.GetPruned()), AfterEvent: req.GetAfterEvent(),
	}
	return callError(s.c.Wait(ctx, goal, func(p controller.Progress) error {
		return stream.Send(&pb.WaitResponse{
			Events: events(p.Events), Pending: uint32(p.Pending), Waiting: p.Waiting, Finished: convert.Statuses(p.Finished),
		})
	}))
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
	data, err := s.c.Backup()
	if err != nil {
		return callError(err)
	}
	for chunk := range slices.Chunk(data, backupChunk) {
		if err := stream.Send(&pb.BackupResponse{Chunk: chunk}); err != nil {
			return err
		}
	}
	return nil
}

func (s *service) Restore(ctx context.Context, req *pb.RestoreRequest) (*pb.RestoreResponse, error) {
	state, err := store.ReadBackup(req.GetBackup())
	if err != nil {
		return nil, badRequest("%w", err)
	}
	count, err := s.c.Restore(ctx, state.Snapshot)
	return &pb.RestoreResponse{Tunnels: uint32(count)}, callError(err)
}
