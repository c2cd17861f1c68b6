package convert

import (
	"encoding"
	"errors"
	"strconv"

	"connectrpc.com/connect"

	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/mpte/plan"
	pb "github.com/mpte-sr/gobgp-mpte/proto/mpte/v1"
)

// Tunnel converts an intent.
func Tunnel(t mpte.Tunnel) *pb.Tunnel {
	return &pb.Tunnel{
		Name: string(t.Name), Color: uint32(t.Color),
		Ingresses: Strings[string](t.Ingresses), Egresses: Strings[string](t.Egresses),
		Metric: t.Metric.String(), Slack: t.Slack.String(), Strict: t.Strict,
		IncludeAny: Strings[string](t.IncludeAny), IncludeAll: Strings[string](t.IncludeAll), ExcludeAny: Strings[string](t.ExcludeAny),
		ExcludeSrlgs: each(t.ExcludeSRLGs, number[uint32]),
		ExcludeNodes: Strings[string](t.ExcludeNodes), ExcludeLinks: Strings[string](t.ExcludeLinks),
		Bandwidth:        float64(t.Bandwidth),
		IngressBandwidth: eachPair[mpte.NodeRef, string](t.IngressBandwidth, number[float64]),
		Balance:          t.Balance.String(),
		Junctions:        t.Junctions.String(), JunctionNodes: Strings[string](t.JunctionNodes),
		Segments: t.Segments.String(), Dataplane: t.DataPlane.String(), Bsids: t.BSIDs.String(), OnFailure: t.OnFailure.String(),
		Dag: eachPair[mpte.NodeRef, string](t.DAG, func(hops map[mpte.NodeRef]mpte.Weight) *pb.NextHops {
			return &pb.NextHops{Weights: eachPair[mpte.NodeRef, string](hops, number[uint32])}
		}),
		Via: Strings[string](t.Via), Share: string(t.Share),
		Protect: t.Protect.String(), DisjointFrom: Strings[string](t.DisjointFrom), Disjoint: t.Disjoint.String(),
		SetupPriority: priority(t.SetupPriority), HoldPriority: priority(t.HoldPriority),
	}
}

func priority(p mpte.Priority) *uint32 { return new(uint32(mpte.TopPriority - p)) }

func priorityText(p *uint32) string {
	if p == nil {
		return ""
	}
	return strconv.FormatUint(uint64(*p), 10)
}

// Tunnels converts intents.
func Tunnels(tunnels []mpte.Tunnel) []*pb.Tunnel { return each(tunnels, Tunnel) }

// ToTunnel is the inverse of Tunnel. Its error is a *plan.Error.
func ToTunnel(m *pb.Tunnel) (mpte.Tunnel, error) { return read((*reader).tunnel, m) }

// ToTunnels is the inverse of Tunnels. Its error joins a *plan.Error for each bad tunnel.
func ToTunnels(messages []*pb.Tunnel) ([]mpte.Tunnel, error) {
	var errs []error
	tunnels := each(messages, func(m *pb.Tunnel) mpte.Tunnel {
		t, err := ToTunnel(m)
		errs = append(errs, err)
		return t
	})
	return tunnels, errors.Join(errs...)
}

func (r *reader) tunnel(m *pb.Tunnel) mpte.Tunnel {
	t := mpte.Tunnel{
		Name: mpte.TunnelName(m.GetName()), Color: mpte.Color(m.GetColor()),
		Ingresses: Strings[mpte.NodeRef](m.GetIngresses()), Egresses: Strings[mpte.NodeRef](m.GetEgresses()),
		Strict:           m.GetStrict(),
		IncludeAny:       Strings[mpte.Affinity](m.GetIncludeAny()),
		IncludeAll:       Strings[mpte.Affinity](m.GetIncludeAll()),
		ExcludeAny:       Strings[mpte.Affinity](m.GetExcludeAny()),
		ExcludeSRLGs:     each(m.GetExcludeSrlgs(), number[mpte.SRLG]),
		ExcludeNodes:     Strings[mpte.NodeRef](m.GetExcludeNodes()),
		ExcludeLinks:     Strings[mpte.LinkName](m.GetExcludeLinks()),
		Bandwidth:        mpte.Bandwidth(m.GetBandwidth()),
		IngressBandwidth: eachPair[string, mpte.NodeRef](m.GetIngressBandwidth(), number[mpte.Bandwidth]),
		JunctionNodes:    Strings[mpte.NodeRef](m.GetJunctionNodes()),
		DAG: eachPair[string, mpte.NodeRef](m.GetDag(), func(hops *pb.NextHops) map[mpte.NodeRef]mpte.Weight {
			return eachPair[string, mpte.NodeRef](hops.GetWeights(), number[mpte.Weight])
		}),
		Via: Strings[mpte.TunnelName](m.GetVia()), Share: mpte.TunnelName(m.GetShare()),
		DisjointFrom: Strings[mpte.TunnelName](m.GetDisjointFrom()),
	}
	choose := func(key string, into encoding.TextUnmarshaler, value string) {
		if err := into.UnmarshalText([]byte(value)); err != nil && r.err == nil {
			r.err = &plan.Error{Tunnel: t.Name, Key: key, Value: value, Invalid: true, Err: err}
		}
	}
	choose("metric", &t.Metric, m.GetMetric())
	choose("slack", &t.Slack, m.GetSlack())
	choose("balance", &t.Balance, m.GetBalance())
	choose("junctions", &t.Junctions, m.GetJunctions())
	choose("segments", &t.Segments, m.GetSegments())
	choose("dataplane", &t.DataPlane, m.GetDataplane())
	choose("bsids", &t.BSIDs, m.GetBsids())
	choose("on-failure", &t.OnFailure, m.GetOnFailure())
	choose("protect", &t.Protect, m.GetProtect())
	choose("disjoint", &t.Disjoint, m.GetDisjoint())
	if m != nil {
		choose("setup-priority", &t.SetupPriority, priorityText(m.SetupPriority))
		choose("hold-priority", &t.HoldPriority, priorityText(m.HoldPriority))
	}
	return t
}

// Problem converts the reason why a tunnel was refused.
func Problem(e *plan.Error) *pb.Problem {
	return &pb.Problem{Tunnel: string(e.Tunnel), Key: e.Key, Value: e.Value, Invalid: e.Invalid, Message: e.Err.Error()}
}

// ToProblem is the inverse of Problem.
func ToProblem(m *pb.Problem) *plan.Error {
	return &plan.Error{
		Tunnel: mpte.TunnelName(m.GetTunnel()), Key: m.GetKey(), Value: m.GetValue(), Invalid: m.GetInvalid(),
		Err: errors.New(m.GetMessage()),
	}
}

// Problems returns the causes that a refused API call carries, if any.
func Problems(err error) []*plan.Error {
	refusal, ok := errors.AsType[*connect.Error](err)
	if !ok {
		return nil
	}
	var problems []*plan.Error
	for _, detail := range refusal.Details() {
		value, _ := detail.Value() // a detail of an unknown type is not a Problem
		if m, ok := value.(*pb.Problem); ok {
			problems = append(problems, ToProblem(m))
		}
	}
	return problems
}
