package api

import (
	"context"
	"time"

	"connectrpc.com/connect"

	"github.com/mpte-sr/gobgp-mpte/internal/convert"
	"github.com/mpte-sr/gobgp-mpte/mpte"
	pb "github.com/mpte-sr/gobgp-mpte/proto/mpte/v1"
	"github.com/mpte-sr/gobgp-mpte/server/internal/controller"
)

// watchInterval is the least time between the messages of a Watch, each of which makes its client read again.
const watchInterval = 50 * time.Millisecond

func (s *service) ListEvents(ctx context.Context, req *pb.ListEventsRequest) (*pb.ListEventsResponse, error) {
	history, _ := s.c.Events(req.GetAfter(), s.eventFilter(ctx, req))
	return &pb.ListEventsResponse{Events: events(newest(history, int(req.GetLimit())))}, nil
}

// eventFilter takes a name that no tunnel has, since events outlive their tunnels.
func (s *service) eventFilter(ctx context.Context, req *pb.ListEventsRequest) func(*controller.Event) bool {
	group := mpte.TunnelName(req.GetTunnel())
	if group == "" {
		return nil
	}
	if status, err := s.c.Status(ctx, group); err == nil {
		group = status.Tunnel.Group()
	}
	return func(e *controller.Event) bool { return e.Tunnel == group }
}

func (s *service) Watch(ctx context.Context, req *pb.WatchRequest, stream *connect.ServerStream[pb.WatchResponse]) error {
	watcher := s.c.Watch()
	defer watcher.Close()
	wanted := req.GetEvents()
	keep, after, limit := s.eventFilter(ctx, wanted), wanted.GetAfter(), int(wanted.GetLimit())
	pace := time.NewTicker(watchInterval)
	defer pace.Stop()
	for ; ; <-pace.C {
		changes, err := watcher.Next(ctx)
		if err != nil {
			return callError(err)
		}
		resp := &pb.WatchResponse{All: changes.All, Tunnels: convert.Strings[string](changes.Tunnels), Topology: changes.Topology, Peers: changes.Peers}
		if wanted != nil {
			var fresh []controller.Event
			fresh, after = s.c.Events(after, keep)
			resp.Events, limit = events(newest(fresh, limit)), 0
		}
		if resp.All || resp.Topology || resp.Peers || len(resp.Tunnels)+len(resp.Events) > 0 {
			if err := stream.Send(resp); err != nil {
				return err
			}
		}
	}
}

// newest returns the last limit events, or all if limit is 0.
func newest(history []controller.Event, limit int) []controller.Event {
	if limit == 0 {
		return history
	}
	return history[max(0, len(history)-limit):]
}

func events(history []controller.Event) []*pb.Event {
	messages := make([]*pb.Event, len(history))
	for i, e := range history {
		messages[i] = convert.Event(e.Event)
		messages[i].Sequence, messages[i].Message = e.Sequence, convert.UTF8(e.Message)
		if e.By != "" {
			messages[i].Message += ", by " + e.By
		}
	}
	return messages
}
