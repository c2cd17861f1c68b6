package convert

import (
	"net/netip"

	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/mpte-sr/gobgp-mpte/mpte"
	pb "github.com/mpte-sr/gobgp-mpte/proto/mpte/v1"
)

// Topology converts a snapshot of the network.
func Topology(t *mpte.Topology) *pb.Topology {
	return &pb.Topology{
		Nodes: each(t.Nodes(), node), Links: each(t.Links(), link),
		Affinities: eachPair[mpte.Affinity, string](t.Affinities(), number[uint32]),
	}
}

// ToTopology is the inverse of Topology.
func ToTopology(m *pb.Topology) (*mpte.Topology, error) {
	var r reader
	nodes, links := each(m.GetNodes(), r.node), each(m.GetLinks(), r.link)
	if r.err != nil {
		return nil, r.err
	}
	return mpte.NewTopology(nodes, links, eachPair[string, mpte.Affinity](m.GetAffinities(), number[mpte.AffinityBit]))
}

func node(n *mpte.Node) *pb.Node {
	m := &pb.Node{
		Name: string(n.Name), RouterId: text(n.RouterID), RouterId6: text(n.RouterID6), BgpId: text(n.BGPID),
		Prefixes: each(n.Prefixes, text[netip.Prefix]), Srgb: each(n.SRGB, labelRange), Bsids: each(n.BSIDs, labelRange), Msd: uint32(n.MSD),
		Locator: text(n.Locator), End: text(n.End), Msd6: uint32(n.MSD6),
		Profile: n.Profile, Confirm: n.Confirm.String(), MaxLists: uint32(n.MaxLists), MaxWeightSum: uint32(n.MaxWeightSum),
		Incapable: n.Incapable, Overload: n.Overload, Unusable: n.Unusable,
	}
	if n.SID != nil {
		m.Sid = &pb.NodeSid{Index: uint32(n.SID.Index), NoPhp: n.SID.NoPHP}
	}
	return m
}

func (r *reader) node(m *pb.Node) *mpte.Node {
	n := &mpte.Node{
		Name: mpte.NodeID(m.GetName()), RouterID: r.addr(m.GetRouterId()), RouterID6: r.addr(m.GetRouterId6()), BGPID: r.addr(m.GetBgpId()),
		Prefixes: each(m.GetPrefixes(), r.prefix), SRGB: each(m.GetSrgb(), toLabelRange), BSIDs: each(m.GetBsids(), toLabelRange), MSD: int(m.GetMsd()),
		Locator: r.prefix(m.GetLocator()), End: r.addr(m.GetEnd()), MSD6: int(m.GetMsd6()),
		Profile: m.GetProfile(), MaxLists: int(m.GetMaxLists()), MaxWeightSum: mpte.Weight(m.GetMaxWeightSum()),
		Incapable: m.GetIncapable(), Overload: m.GetOverload(), Unusable: m.GetUnusable(),
	}
	r.parse(&n.Confirm, m.GetConfirm())
	if sid := m.GetSid(); sid != nil {
		n.SID = &mpte.NodeSID{Index: mpte.SIDIndex(sid.GetIndex()), NoPHP: sid.GetNoPhp()}
	}
	return n
}

func labelRange(r mpte.LabelRange) *pb.LabelRange {
	return &pb.LabelRange{First: uint32(r.First), Last: uint32(r.Last)}
}

func toLabelRange(m *pb.LabelRange) mpte.LabelRange {
	return mpte.LabelRange{First: mpte.Label(m.GetFirst()), Last: mpte.Label(m.GetLast())}
}

func link(l *mpte.Link) *pb.Link {
	m := &pb.Link{
		Name: string(l.Name), From: string(l.From), To: string(l.To),
		Metric: uint64(l.Metric), TeMetric: uint64(l.TEMetric), Metric6: uint64(l.Metric6), Bandwidth: float64(l.Bandwidth),
		Affinities: each(l.Affinities, number[uint32]), Srlgs: each(l.SRLGs, number[uint32]),
		AdjSid: uint32(l.AdjSID), ProtectedAdjSid: uint32(l.ProtectedAdjSID), EndX: text(l.EndX),
		Local: text(l.Local), Remote: text(l.Remote), Areas: Strings[string](l.Areas), Lan: l.LAN, Unusable: l.Unusable,
	}
	if l.Delay != 0 {
		m.Delay = durationpb.New(l.Delay)
	}
	return m
}

func (r *reader) link(m *pb.Link) *mpte.Link {
	return &mpte.Link{
		Name: mpte.LinkName(m.GetName()), From: mpte.NodeID(m.GetFrom()), To: mpte.NodeID(m.GetTo()),
		Metric: mpte.Cost(m.GetMetric()), TEMetric: mpte.Cost(m.GetTeMetric()), Metric6: mpte.Cost(m.GetMetric6()),
		Delay: m.GetDelay().AsDuration(), Bandwidth: mpte.Bandwidth(m.GetBandwidth()),
		Affinities: each(m.GetAffinities(), number[mpte.AffinityBit]), SRLGs: each(m.GetSrlgs(), number[mpte.SRLG]),
		AdjSID: mpte.Label(m.GetAdjSid()), ProtectedAdjSID: mpte.Label(m.GetProtectedAdjSid()), EndX: r.addr(m.GetEndX()),
		Local: r.addr(m.GetLocal()), Remote: r.addr(m.GetRemote()), Areas: Strings[mpte.Area](m.GetAreas()), LAN: m.GetLan(), Unusable: m.GetUnusable(),
	}
}

// Element converts a link or node.
func Element(e mpte.Element) *pb.Element {
	return &pb.Element{Link: string(e.Link), Node: string(e.Node)}
}

// ToElement is the inverse of Element.
func ToElement(m *pb.Element) mpte.Element {
	return mpte.Element{Link: mpte.LinkName(m.GetLink()), Node: mpte.NodeID(m.GetNode())}
}

// Elements converts links and nodes.
func Elements(elements []mpte.Element) []*pb.Element { return each(elements, Element) }

// ToElements is the inverse of Elements.
func ToElements(messages []*pb.Element) []mpte.Element { return each(messages, ToElement) }
