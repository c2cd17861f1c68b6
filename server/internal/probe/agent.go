package probe

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"strconv"
	"sync"

	"connectrpc.com/connect"
	"golang.org/x/time/rate"

	"github.com/mpte-sr/gobgp-mpte/internal/agentstatus"
	"github.com/mpte-sr/gobgp-mpte/internal/guard"
	"github.com/mpte-sr/gobgp-mpte/mpte"
	pb "github.com/mpte-sr/gobgp-mpte/proto/mpte/v1"
	"github.com/mpte-sr/gobgp-mpte/proto/mpte/v1/mptev1connect"
	"github.com/mpte-sr/gobgp-mpte/server/internal/dataplane"
	"github.com/mpte-sr/gobgp-mpte/server/internal/lspping"
)

// An agent sends no more probes in a second, and at once, whoever asks.
const (
	probeRate  = 2000
	probeBurst = 32
	mostCalls  = 16
)

type agent struct {
	plane dataplane.DataPlane
	held  func() []agentstatus.Policy
	pace  *rate.Limiter
	calls chan struct{} // a token for each that is running
}

// MountAgent adds ProbeService to an agent's port. held returns the policies that it holds.
func MountAgent(port *guard.Server, plane dataplane.DataPlane, held func() []agentstatus.Policy) {
	a := &agent{plane, held, rate.NewLimiter(probeRate, probeBurst), make(chan struct{}, mostCalls)}
	path, handler := mptev1connect.NewProbeServiceHandler(a, connect.WithReadMaxBytes(guard.MaxBody))
	port.Handle(path, guard.ReadOnly, handler)
}

// Probe implements mptev1connect.ProbeServiceHandler.
func (a *agent) Probe(ctx context.Context, req *pb.ProbeRequest) (*pb.ProbeResponse, error) {
	s, err := readSampling(req.GetSampling())
	if err != nil {
		return nil, err
	}
	if len(req.GetLists()) > mostLists {
		return nil, badRequest("the request has %d lists, and the most is %d", len(req.GetLists()), mostLists)
	}
	targets := make([]target, len(req.GetLists()))
	for i, list := range req.GetLists() {
		if targets[i], err = readTarget(list); err != nil {
			return nil, badRequest("list %d: %w", i+1, err)
		}
	}
	select {
	case a.calls <- struct{}{}:
		defer func() { <-a.calls }()
	default:
		return nil, connect.NewError(connect.CodeResourceExhausted, fmt.Errorf("it is busy with %d other pings", mostCalls))
	}
	r := &run{sampling: s, pace: a.pace}
	r.echoer, _ = a.plane.(dataplane.Echoer)
	noSender := errors.New("its data plane cannot send LSP ping")
	if prober, ok := a.plane.(dataplane.Prober); ok {
		if r.sender, noSender = lspping.NewSender(prober); noSender == nil {
			defer r.sender.Close()
		}
	}
	held, results := a.holdings(), make([]*pb.ProbeResult, len(targets))
	var probing sync.WaitGroup
	for i, t := range targets {
		switch list := req.GetLists()[i]; {
		case !held[listKey(mpte.Color(list.GetColor()), list.GetEndpoint(), list.GetSids())]:
			results[i] = &pb.ProbeResult{Fault: "the node does not hold it"}
		case t.sids[0].IsSRv6() && r.echoer == nil:
			results[i] = &pb.ProbeResult{Unable: "its data plane cannot send ICMPv6"}
		case !t.sids[0].IsSRv6() && noSender != nil:
			results[i] = &pb.ProbeResult{Unable: noSender.Error()}
		default:
			probing.Go(func() { results[i] = r.probe(ctx, t) })
		}
	}
	probing.Wait()
	return &pb.ProbeResponse{Results: results}, ctx.Err()
}

func listKey(color mpte.Color, endpoint string, sids []string) string {
	return fmt.Sprintf("%d %q %q", color, endpoint, sids)
}

func (a *agent) holdings() map[string]bool {
	held := map[string]bool{}
	for _, policy := range a.held() {
		for _, list := range policy.Lists {
			held[listKey(policy.Color, policy.Endpoint.String(), list.Segments)] = true
		}
	}
	return held
}

// target is a list without its final BSID.
type target struct {
	sids     []mpte.SID
	segments []segment // one for each SID
	flows    int
}

type segment struct {
	lspping.FEC
	hops int
}

func readTarget(list *pb.ProbeList) (target, error) {
	t := target{flows: int(cmp.Or(list.GetFlows(), 1))}
	if bsids := len(list.GetSids()) - len(list.GetSegments()); len(list.GetSegments()) == 0 || bsids < 0 || bsids > 1 {
		return t, errors.New("it needs a segment for each SID but a final BSID")
	}
	if list.GetFlows() > mostFlows {
		return t, fmt.Errorf("it has %d flows, and the most is %d", list.GetFlows(), mostFlows)
	}
	for i, m := range list.GetSegments() {
		var sid mpte.SID
		if label, err := strconv.ParseUint(list.GetSids()[i], 10, 20); err == nil {
			sid.Label = mpte.Label(label)
		} else if sid.Addr, err = netip.ParseAddr(list.GetSids()[i]); err != nil {
			return t, fmt.Errorf("%q is not a SID", list.GetSids()[i])
		}
		s := segment{hops: int(min(m.GetHops(), mostHops))}
		s.Node, _ = netip.ParseAddr(m.GetTo())
		s.Local, _ = netip.ParseAddr(m.GetLocal())
		s.Remote, _ = netip.ParseAddr(m.GetRemote())
		if !s.Node.IsValid() || sid.IsSRv6() && (!s.Node.Is6() || !s.Node.IsGlobalUnicast()) {
			return t, fmt.Errorf("%q cannot be the address of the node where %s ends", m.GetTo(), sid)
		}
		t.sids, t.segments = append(t.sids, sid), append(t.segments, s)
	}
	return t, nil
}
