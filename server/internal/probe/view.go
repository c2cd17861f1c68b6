package probe

import (
	"cmp"
	"fmt"
	"math"
	"net/netip"
	"slices"

	"github.com/mpte-sr/gobgp-mpte/internal/convert"
	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/mpte/rollout"
	pb "github.com/mpte-sr/gobgp-mpte/proto/mpte/v1"
	"github.com/mpte-sr/gobgp-mpte/server/internal/dataplane"
)

// The states of pb.ListHealth.
const (
	stateOK       = "ok"
	stateLossy    = "lossy"
	stateBroken   = "broken"
	stateUnprobed = "unprobed"
)

// view is the lists of a DAG and what is known of each.
type view struct {
	topology *mpte.Topology
	owners   map[string]mpte.NodeID // by address; empty for one that several nodes have
	lists    []*list
	byNode   map[mpte.NodeID][]*list
	added    map[mpte.PathKey]bool
}

type list struct {
	mpte.SegmentList
	request *pb.ProbeList // nil if it cannot be probed
	health  *pb.ListHealth
	moving  bool // a rollout is changing its policy, so the headend need not hold it
}

func newView(t *mpte.Topology) *view {
	v := &view{topology: t, owners: map[string]mpte.NodeID{}, byNode: map[mpte.NodeID][]*list{}, added: map[mpte.PathKey]bool{}}
	own := func(node mpte.NodeID, addresses ...netip.Addr) {
		for _, a := range slices.DeleteFunc(addresses, func(a netip.Addr) bool { return !a.IsValid() }) {
			if other, taken := v.owners[a.String()]; taken && other != node {
				v.owners[a.String()] = ""
			} else {
				v.owners[a.String()] = node
			}
		}
	}
	for _, n := range t.Nodes() {
		own(n.Name, n.RouterID, n.RouterID6, n.BGPID, n.End)
	}
	for _, l := range t.Links() {
		own(l.From, l.Local)
	}
	return v
}

// add takes in the policies of a tunnel that may carry traffic, upstream first.
func (v *view) add(status *rollout.Status) {
	for _, p := range slices.Backward(status.Policies) {
		if v.added[p.Key] || p.State == rollout.StatePlanned || p.State == rollout.StateWithdrawing || p.State == rollout.StateWithdrawn {
			continue
		}
		v.added[p.Key] = true
		for i, bound := range slices.Concat(p.Lists, p.Backups) {
			l := &list{SegmentList: bound.SegmentList, health: &pb.ListHealth{
				Tunnel: string(status.Tunnel.Name), Node: convert.UTF8(p.Headend.Name), Role: string(p.Role), Version: uint32(p.Version),
				Backup: i >= len(p.Lists), Weight: uint32(bound.Weight), To: convert.UTF8(bound.To),
			}}
			l.moving = p.State == rollout.StateInstalling || p.State == rollout.StateUpdating || p.State == rollout.StateRetiring
			for _, s := range l.Segments {
				l.health.Sids = append(l.health.Sids, s.SID.String())
			}
			if bound.BSID.IsValid() {
				l.health.Sids = append(l.health.Sids, bound.BSID.String())
			}
			for _, hop := range l.Hops {
				l.health.Links = append(l.health.Links, convert.UTF8(hop.Link))
			}
			v.lists = append(v.lists, l)
			if err := v.describe(l, p.Key); err != nil {
				v.judge(l, &pb.ProbeResult{Unable: err.Error()})
			} else {
				v.byNode[p.Headend.Name] = append(v.byNode[p.Headend.Name], l)
			}
		}
	}
}

// describe writes the request for a list.
func (v *view) describe(l *list, policy mpte.PathKey) error {
	req := &pb.ProbeList{Color: uint32(policy.Color), Endpoint: policy.Endpoint.String(), Sids: l.health.GetSids()}
	for _, hop := range l.Hops {
		// The least used link then expects one probe of each sample.
		req.Flows = max(req.Flows, uint32(min(math.Ceil(1/hop.Share-1e-9), mostFlows)))
	}
	hops := l.Hops
	for _, s := range l.Segments {
		var to netip.Addr
		if node := v.topology.Node(s.To); node != nil && s.SID.IsSRv6() {
			to = cmp.Or(node.RouterID6, node.End)
		} else if node != nil {
			to = cmp.Or(dataplane.Address4(node), node.RouterID)
		}
		if !to.IsValid() {
			return fmt.Errorf("the topology has no address for %s", s.To)
		}
		m := &pb.ProbeSegment{To: to.String()}
		if s.Adjacency && len(hops) > 0 {
			if link := v.topology.Link(hops[0].ID()); link != nil && link.Local.IsValid() && link.Remote.IsValid() {
				m.Local, m.Remote = link.Local.String(), link.Remote.String()
			}
		}
		depth := map[mpte.NodeID]uint32{}
		for ; len(hops) > 0 && hops[0].From != s.To; hops = hops[1:] {
			depth[hops[0].To] = max(depth[hops[0].To], depth[hops[0].From]+1)
		}
		m.Hops, req.Segments = depth[s.To], append(req.Segments, m)
	}
	l.request = req
	return nil
}

// judge records an agent's result. It may run for several lists at once.
func (v *view) judge(l *list, r *pb.ProbeResult) {
	h := l.health
	if r.GetUnable() != "" {
		h.State, h.Detail = stateUnprobed, convert.UTF8(r.GetUnable())
		return
	}
	if l.moving && r.GetSent() == 0 {
		h.State, h.Detail = stateUnprobed, "a rollout is changing its lists"
		return
	}
	h.Sent, h.Received, h.RoundTrip, h.Hops, h.Detail = r.GetSent(), min(r.GetReceived(), r.GetSent()), r.GetRoundTrip(), r.GetHops(), r.GetFault()
	for _, hop := range h.GetHops() {
		hop.Node = convert.UTF8(v.owners[hop.GetAddress()])
	}
	for _, address := range r.GetAnswerers() {
		if node := v.owners[address]; node != "" && node != l.To {
			h.Received, h.RoundTrip, h.Detail = 0, nil, convert.UTF8(fmt.Sprintf("it ends at %s, not %s", node, l.To))
		}
	}
	switch h.Loss = 1 - float64(h.GetReceived())/float64(max(h.GetSent(), 1)); {
	case h.GetReceived() == 0:
		h.State, h.Detail = stateBroken, cmp.Or(h.GetDetail(), "no answer from "+h.GetTo())
	case h.GetReceived() < h.GetSent():
		h.State, h.Detail = stateLossy, cmp.Or(h.GetDetail(), fmt.Sprintf("%d of %d probes got no answer", h.GetSent()-h.GetReceived(), h.GetSent()))
	default:
		h.State = stateOK
	}
}

func (v *view) response(name string) *pb.PingResponse {
	resp, sound := &pb.PingResponse{Name: name}, map[mpte.LinkID]bool{}
	for _, l := range v.lists {
		resp.Lists = append(resp.Lists, l.health)
		for _, hop := range l.Hops {
			sound[hop.ID()] = sound[hop.ID()] || l.health.GetState() == stateOK
		}
	}
	for _, l := range v.lists {
		if l.health.GetState() == stateOK || l.health.GetSent() == 0 {
			continue
		}
		last := l.lastHeard()
		for _, hop := range l.Hops {
			if !sound[hop.ID()] && (last == "" || convert.UTF8(hop.From) == last) {
				resp.Suspects = append(resp.Suspects, convert.UTF8(hop.Link))
			}
		}
	}
	slices.Sort(resp.Suspects)
	resp.Suspects = slices.Compact(resp.Suspects)
	return resp
}

// lastHeard returns the node after which the trace of a list fell silent, or "" if that is not known.
func (l *list) lastHeard() string {
	switch hops := l.health.GetHops(); {
	case len(hops) == 0 || hops[len(hops)-1].GetAddress() != "":
		return ""
	case len(hops) == 1:
		return l.health.GetNode()
	default:
		return hops[len(hops)-2].GetNode()
	}
}
