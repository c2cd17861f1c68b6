package convert

import (
	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/mpte/rollout"
	pb "github.com/mpte-sr/gobgp-mpte/proto/mpte/v1"
)

// Status converts the status of a tunnel.
func Status(s rollout.Status) *pb.TunnelStatus {
	m := &pb.TunnelStatus{
		Name: string(s.Tunnel.Name), State: string(s.State), Version: uint32(s.Version), Policies: each(s.Policies, PolicyStatus),
		Failure: failure(s.Failure), Tunnel: Tunnel(s.Tunnel), Id: uint32(s.ID), Revision: uint64(s.Revision),
		Installed: s.Installed, Plan: planOf(s.Plan), Waiting: s.Waiting, Change: string(s.Change),
	}
	m.Paths = m.GetPlan().GetPaths()
	return m
}

// Statuses converts the statuses of tunnels.
func Statuses(statuses []rollout.Status) []*pb.TunnelStatus { return each(statuses, Status) }

// ToStatus is the inverse of Status.
func ToStatus(m *pb.TunnelStatus) (rollout.Status, error) { return read((*reader).status, m) }

// ToStatuses is the inverse of Statuses.
func ToStatuses(messages []*pb.TunnelStatus) ([]rollout.Status, error) {
	var r reader
	statuses := each(messages, r.status)
	return statuses, r.err
}

func (r *reader) status(m *pb.TunnelStatus) rollout.Status {
	return rollout.Status{
		Tunnel: r.tunnel(m.GetTunnel()), ID: rollout.TunnelID(m.GetId()), Revision: rollout.Revision(m.GetRevision()),
		State: rollout.State(m.GetState()), Installed: m.GetInstalled(), Failure: toFailure(m.GetFailure()),
		Version: rollout.Version(m.GetVersion()), Plan: r.plan(m.GetPlan()), Policies: each(m.GetPolicies(), r.policyStatus),
		Waiting: Strings[string](m.GetWaiting()), Change: rollout.Change(m.GetChange()),
	}
}

// PolicyStatus converts the status of one policy.
func PolicyStatus(p rollout.PolicyStatus) *pb.PolicyStatus {
	return &pb.PolicyStatus{
		Node: string(p.Headend.Name), RouterId: text(p.Headend.RouterID), BgpId: text(p.Headend.BGPID), Role: string(p.Role),
		Distinguisher: uint32(p.Key.Distinguisher), Color: uint32(p.Key.Color), Endpoint: text(p.Key.Endpoint),
		Bsid: uint32(p.BSID.Label), Srv6Bsid: text(p.BSID.Addr), Lists: each(p.Lists, listStatus),
		State: string(p.State), Reason: p.Reason, Version: uint32(p.Version), Share: p.Share, WeightError: p.WeightError,
		Backups: each(p.Backups, listStatus), Repairing: p.Repairing,
	}
}

// ToPolicyStatus is the inverse of PolicyStatus.
func ToPolicyStatus(m *pb.PolicyStatus) (rollout.PolicyStatus, error) {
	return read((*reader).policyStatus, m)
}

func (r *reader) policyStatus(m *pb.PolicyStatus) rollout.PolicyStatus {
	return rollout.PolicyStatus{
		Key:     r.pathKey(&pb.PathKey{Distinguisher: m.GetDistinguisher(), Color: m.GetColor(), Endpoint: m.GetEndpoint()}),
		Headend: r.headend(&pb.Headend{Name: m.GetNode(), RouterId: m.GetRouterId(), BgpId: m.GetBgpId()}),
		Role:    mpte.Role(m.GetRole()), Version: rollout.Version(m.GetVersion()), BSID: r.sid(m.GetBsid(), m.GetSrv6Bsid()),
		State: rollout.State(m.GetState()), Reason: m.GetReason(), Share: m.GetShare(), WeightError: m.GetWeightError(),
		Lists: each(m.GetLists(), r.listStatus), Backups: each(m.GetBackups(), r.listStatus), Repairing: m.GetRepairing(),
	}
}

func (r *reader) listStatus(m *pb.ListStatus) rollout.ListStatus {
	return rollout.ListStatus{BoundList: r.boundList(m.GetDetail()), Down: m.GetDown()}
}

func listStatus(l rollout.ListStatus) *pb.ListStatus {
	m := &pb.ListStatus{Weight: uint32(l.Weight), Down: l.Down, Detail: boundList(l.BoundList)}
	for _, sid := range l.Signalled().SIDs {
		if sid.IsSRv6() {
			m.Sids = append(m.Sids, sid.String())
		} else {
			m.Labels = append(m.Labels, uint32(sid.Label))
		}
	}
	return m
}

// Event converts an event, leaving its sequence number 0.
func Event(e rollout.Event) *pb.Event {
	return &pb.Event{
		Time: timestamppb.New(e.Time), Kind: string(e.Kind), Tunnel: string(e.Tunnel),
		Node: string(e.Node), Version: uint32(e.Version), Message: e.Message,
	}
}

// ToEvent is the inverse of Event. The time is in UTC.
func ToEvent(m *pb.Event) rollout.Event {
	return rollout.Event{
		Time: m.GetTime().AsTime(), Kind: rollout.EventKind(m.GetKind()), Tunnel: mpte.TunnelName(m.GetTunnel()),
		Node: mpte.NodeID(m.GetNode()), Version: rollout.Version(m.GetVersion()), Message: m.GetMessage(),
	}
}
