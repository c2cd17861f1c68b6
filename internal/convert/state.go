package convert

import (
	"errors"

	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/mpte/rollout"
	pb "github.com/mpte-sr/gobgp-mpte/proto/mpte/v1"
)

// Globals converts the state that belongs to no tunnel.
func Globals(g rollout.Globals) *pb.Globals {
	return &pb.Globals{LastId: uint32(g.LastID), LastRevision: uint64(g.LastRevision), LastColor: uint32(g.LastColor), Drained: Elements(g.Drained)}
}

// ToGlobals is the inverse of Globals.
func ToGlobals(m *pb.Globals) rollout.Globals {
	return rollout.Globals{
		LastID: rollout.TunnelID(m.GetLastId()), LastRevision: rollout.Revision(m.GetLastRevision()),
		LastColor: mpte.Color(m.GetLastColor()), Drained: ToElements(m.GetDrained()),
	}
}

// Record converts the state of one group.
func Record(rec *rollout.Record) *pb.Record {
	m := &pb.Record{
		Group: string(rec.Group), Id: uint32(rec.ID), Revision: uint64(rec.Revision),
		Intents: each(rec.Intents, func(in rollout.Intent) *pb.Intent {
			return &pb.Intent{Tunnel: Tunnel(in.Tunnel), Revision: uint64(in.Revision), Deleted: in.Deleted}
		}),
		Goal: target(rec.Goal), AtRest: rec.Goal == rec.Stable,
		Entries: each(rec.Entries, entry), Failure: failure(rec.Failure),
	}
	if !m.AtRest {
		m.Stable = target(rec.Stable)
	}
	return m
}

// ToRecord is the inverse of Record. Goal and Stable are one pointer if they were.
func ToRecord(m *pb.Record) (*rollout.Record, error) { return read((*reader).record, m) }

func (r *reader) record(m *pb.Record) *rollout.Record {
	rec := &rollout.Record{
		Group: mpte.TunnelName(m.GetGroup()), ID: rollout.TunnelID(m.GetId()), Revision: rollout.Revision(m.GetRevision()),
		Intents: each(m.GetIntents(), func(in *pb.Intent) rollout.Intent {
			return rollout.Intent{Tunnel: r.tunnel(in.GetTunnel()), Revision: rollout.Revision(in.GetRevision()), Deleted: in.GetDeleted()}
		}),
		Goal: r.target(m.GetGoal()), Stable: r.target(m.GetStable()),
		Entries: each(m.GetEntries(), r.entry), Failure: toFailure(m.GetFailure()),
	}
	if m.GetAtRest() {
		rec.Stable = rec.Goal
	}
	return rec
}

func target(t *rollout.Target) *pb.Target {
	if t == nil {
		return nil
	}
	return &pb.Target{
		Plan: planOf(t.Plan), Revision: uint64(t.Revision), Version: uint32(t.Version), Color: uint32(t.Color),
		Dataplane: t.DataPlane.String(), Bsids: t.BSIDs.String(),
	}
}

func (r *reader) target(m *pb.Target) *rollout.Target {
	if m == nil {
		return nil
	}
	if m.GetPlan() == nil {
		r.err = errors.New("a version has no plan")
	}
	t := &rollout.Target{
		Plan: r.plan(m.GetPlan()), Revision: rollout.Revision(m.GetRevision()), Version: rollout.Version(m.GetVersion()),
		Color: mpte.Color(m.GetColor()), DataPlane: r.dataPlane(m.GetDataplane()),
	}
	r.parse(&t.BSIDs, m.GetBsids())
	return t
}

func entry(e rollout.Entry) *pb.Entry {
	return &pb.Entry{
		Key: pathKey(e.Key), Headend: headend(e.Headend), Role: string(e.Role), Tunnel: string(e.Tunnel), Dataplane: e.DataPlane.String(),
		Bsid: uint32(e.BSID.Label), Srv6Bsid: text(e.BSID.Addr), ByNode: e.ByNode, Serial: e.Serial,
		Sent: content(e.Sent), Earlier: each(e.Earlier, content),
	}
}

func (r *reader) entry(m *pb.Entry) rollout.Entry {
	return rollout.Entry{
		Key: r.pathKey(m.GetKey()), Headend: r.headend(m.GetHeadend()), Role: mpte.Role(m.GetRole()),
		Tunnel: mpte.TunnelName(m.GetTunnel()), DataPlane: r.dataPlane(m.GetDataplane()),
		BSID: r.sid(m.GetBsid(), m.GetSrv6Bsid()), ByNode: m.GetByNode(), Serial: m.GetSerial(),
		Sent: r.content(m.GetSent()), Earlier: each(m.GetEarlier(), r.content),
	}
}

func content(c rollout.Content) *pb.Content {
	return &pb.Content{Version: uint32(c.Version), Lists: each(c.Lists, boundList)}
}

func (r *reader) content(m *pb.Content) rollout.Content {
	return rollout.Content{Version: rollout.Version(m.GetVersion()), Lists: each(m.GetLists(), r.boundList)}
}

func boundList(l rollout.BoundList) *pb.BoundList {
	return &pb.BoundList{List: segmentList(l.SegmentList), Next: pathKey(l.Next), Bsid: uint32(l.BSID.Label), Srv6Bsid: text(l.BSID.Addr), Backup: l.Backup}
}

func (r *reader) boundList(m *pb.BoundList) rollout.BoundList {
	return rollout.BoundList{SegmentList: r.segmentList(m.GetList()), Next: r.pathKey(m.GetNext()), BSID: r.sid(m.GetBsid(), m.GetSrv6Bsid()), Backup: m.GetBackup()}
}

func pathKey(k mpte.PathKey) *pb.PathKey {
	if k == (mpte.PathKey{}) {
		return nil
	}
	return &pb.PathKey{Distinguisher: uint32(k.Distinguisher), Color: uint32(k.Color), Endpoint: text(k.Endpoint)}
}

func (r *reader) pathKey(m *pb.PathKey) mpte.PathKey {
	return mpte.PathKey{Distinguisher: mpte.Distinguisher(m.GetDistinguisher()), Color: mpte.Color(m.GetColor()), Endpoint: r.addr(m.GetEndpoint())}
}

func failure(f *rollout.Failure) *pb.Failure {
	if f == nil {
		return nil
	}
	return &pb.Failure{Revision: uint64(f.Revision), Node: string(f.Node), Reason: f.Reason}
}

func toFailure(m *pb.Failure) *rollout.Failure {
	if m == nil {
		return nil
	}
	return &rollout.Failure{Revision: rollout.Revision(m.GetRevision()), Node: mpte.NodeID(m.GetNode()), Reason: m.GetReason()}
}
