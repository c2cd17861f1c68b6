package convert

import (
	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/mpte/plan"
	pb "github.com/mpte-sr/gobgp-mpte/proto/mpte/v1"
)

func planOf(p *mpte.Plan) *pb.Plan {
	if p == nil {
		return nil
	}
	return &pb.Plan{
		Policies: each(p.Policies, policy), Hops: each(p.Hops, hop),
		Paths: p.Paths, Bandwidth: float64(p.Bandwidth), Notes: p.Notes, Partial: p.Partial, Optimized: p.Optimized,
	}
}

func (r *reader) plan(m *pb.Plan) *mpte.Plan {
	if m == nil {
		return nil
	}
	return &mpte.Plan{
		Policies: each(m.GetPolicies(), r.policy), Hops: each(m.GetHops(), toHop),
		Paths: m.GetPaths(), Bandwidth: mpte.Bandwidth(m.GetBandwidth()), Notes: Strings[string](m.GetNotes()), Partial: m.GetPartial(), Optimized: m.GetOptimized(),
	}
}

func policy(p mpte.Policy) *pb.Policy {
	return &pb.Policy{
		Headend: headend(p.Headend), Role: string(p.Role), Tunnel: string(p.Tunnel), Color: uint32(p.Color),
		Endpoint: text(p.Endpoint), Lists: each(p.Lists, segmentList), Share: p.Share, WeightError: p.WeightError,
		Backups: each(p.Backups, segmentList),
	}
}

func (r *reader) policy(m *pb.Policy) mpte.Policy {
	return mpte.Policy{
		Headend: r.headend(m.GetHeadend()), Role: mpte.Role(m.GetRole()), Tunnel: mpte.TunnelName(m.GetTunnel()), Color: mpte.Color(m.GetColor()),
		Endpoint: r.addr(m.GetEndpoint()), Lists: each(m.GetLists(), r.segmentList), Share: m.GetShare(), WeightError: m.GetWeightError(),
		Backups: each(m.GetBackups(), r.segmentList),
	}
}

func headend(h mpte.Headend) *pb.Headend {
	return &pb.Headend{Name: string(h.Name), RouterId: text(h.RouterID), BgpId: text(h.BGPID)}
}

func (r *reader) headend(m *pb.Headend) mpte.Headend {
	return mpte.Headend{Name: mpte.NodeID(m.GetName()), RouterID: r.addr(m.GetRouterId()), BGPID: r.addr(m.GetBgpId())}
}

func segmentList(l mpte.SegmentList) *pb.SegmentList {
	return &pb.SegmentList{
		Weight: uint32(l.Weight), Segments: each(l.Segments, segment), To: string(l.To),
		Junction: l.Junction, Via: string(l.Via), Hops: each(l.Hops, hop), Length: uint64(l.Length),
	}
}

func (r *reader) segmentList(m *pb.SegmentList) mpte.SegmentList {
	return mpte.SegmentList{
		Weight: mpte.Weight(m.GetWeight()), Segments: each(m.GetSegments(), r.segment), To: mpte.NodeID(m.GetTo()),
		Junction: m.GetJunction(), Via: mpte.TunnelName(m.GetVia()), Hops: each(m.GetHops(), toHop), Length: mpte.Cost(m.GetLength()),
	}
}

func segment(s mpte.Segment) *pb.Segment {
	return &pb.Segment{Label: uint32(s.SID.Label), Sid: text(s.SID.Addr), From: string(s.From), To: string(s.To), Adjacency: s.Adjacency}
}

func (r *reader) segment(m *pb.Segment) mpte.Segment {
	return mpte.Segment{
		SID: r.sid(m.GetLabel(), m.GetSid()), From: mpte.NodeID(m.GetFrom()), To: mpte.NodeID(m.GetTo()), Adjacency: m.GetAdjacency(),
	}
}

func hop(h mpte.Hop) *pb.Hop {
	return &pb.Hop{Link: string(h.Link), From: string(h.From), To: string(h.To), Share: h.Share}
}

func toHop(m *pb.Hop) mpte.Hop {
	return mpte.Hop{Link: mpte.LinkName(m.GetLink()), From: mpte.NodeID(m.GetFrom()), To: mpte.NodeID(m.GetTo()), Share: m.GetShare()}
}

// Explanation converts the reasons for a DAG, which may be nil.
func Explanation(e *plan.Explanation) *pb.Explanation {
	if e == nil {
		return nil
	}
	return &pb.Explanation{
		Pairs: each(e.Pairs, func(p plan.Pair) *pb.Pair {
			return &pb.Pair{
				Ingress: string(p.Ingress), Egress: string(p.Egress),
				Shortest: uint64(p.Shortest), Bound: uint64(p.Bound), Longest: uint64(p.Longest), LeftOut: p.LeftOut,
			}
		}),
		Links: each(e.Links, func(o plan.Omission) *pb.Omission {
			return &pb.Omission{
				Link: string(o.Link), From: string(o.From), To: string(o.To), Key: o.Key, Reason: o.Reason, MoreSlack: uint64(o.MoreSlack),
			}
		}),
	}
}

// ToExplanation is the inverse of Explanation.
func ToExplanation(m *pb.Explanation) *plan.Explanation {
	if m == nil {
		return nil
	}
	return &plan.Explanation{
		Pairs: each(m.GetPairs(), func(p *pb.Pair) plan.Pair {
			return plan.Pair{
				Ingress: mpte.NodeID(p.GetIngress()), Egress: mpte.NodeID(p.GetEgress()),
				Shortest: mpte.Cost(p.GetShortest()), Bound: mpte.Cost(p.GetBound()), Longest: mpte.Cost(p.GetLongest()), LeftOut: p.GetLeftOut(),
			}
		}),
		Links: each(m.GetLinks(), func(o *pb.Omission) plan.Omission {
			return plan.Omission{
				Link: mpte.LinkName(o.GetLink()), From: mpte.NodeID(o.GetFrom()), To: mpte.NodeID(o.GetTo()),
				Key: o.GetKey(), Reason: o.GetReason(), MoreSlack: mpte.Cost(o.GetMoreSlack()),
			}
		}),
	}
}

// Loads converts the traffic on links.
func Loads(loads []plan.Load) []*pb.Load {
	return each(loads, func(l plan.Load) *pb.Load {
		return &pb.Load{Link: string(l.Link), From: string(l.From), To: string(l.To), Bandwidth: float64(l.Bandwidth), Utilization: l.Utilization}
	})
}
