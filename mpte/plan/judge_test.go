package plan_test

import (
	"container/heap"
	"fmt"
	"math"
	"testing"

	"github.com/mpte-sr/gobgp-mpte/mpte"
)

// judge works out link loads as routers would make them. It reads only the intents,
// the labels and the integer weights, and shares no code with the planner.
type judge struct {
	tb       testing.TB
	topology *mpte.Topology
	into     map[mpte.NodeID][]*mpte.Link
	bySID    map[mpte.SIDIndex]mpte.NodeID
	toNode   map[mpte.NodeID]map[mpte.NodeID]mpte.Cost
	load     map[*mpte.Link]float64
}

func newJudge(tb testing.TB, t *mpte.Topology) *judge {
	j := &judge{
		tb: tb, topology: t, into: map[mpte.NodeID][]*mpte.Link{}, bySID: map[mpte.SIDIndex]mpte.NodeID{},
		toNode: map[mpte.NodeID]map[mpte.NodeID]mpte.Cost{}, load: map[*mpte.Link]float64{},
	}
	for _, l := range t.Links() {
		if t.Usable(l) {
			j.into[l.To] = append(j.into[l.To], l)
		}
	}
	for _, n := range t.Nodes() {
		if n.SID != nil {
			j.bySID[n.SID.Index] = n.Name
		}
	}
	return j
}

// carry sends the traffic of tunnels with no via through their plans.
func (j *judge) carry(tunnels []mpte.Tunnel, plans map[mpte.TunnelName]*mpte.Plan) *judge {
	for i := range tunnels {
		t := &tunnels[i]
		p := plans[t.Group()]
		if p == nil {
			continue
		}
		var sent, delivered float64
		waiting := map[mpte.NodeID]float64{}
		for k := len(p.Policies) - 1; k >= 0; k-- {
			policy := &p.Policies[k]
			at := policy.Headend.Name
			rate := waiting[at]
			switch {
			case policy.Role == mpte.RoleJunction:
				delete(waiting, at)
			case policy.Tunnel != t.Name:
				continue
			default:
				own, given := t.IngressBandwidth[mpte.NodeRef(at)]
				if rate = float64(own); !given {
					rate = float64(t.Bandwidth)
				}
				sent += rate
			}
			delivered += j.apply(policy, rate, waiting)
		}
		if math.Abs(sent-delivered) > 1e-9*sent || len(waiting) > 0 {
			j.tb.Fatalf("%s sends %g and delivers %g", t.Name, sent, delivered)
		}
	}
	return j
}

func (j *judge) apply(policy *mpte.Policy, rate float64, waiting map[mpte.NodeID]float64) (delivered float64) {
	var sum float64
	for _, list := range policy.Lists {
		sum += float64(list.Weight)
	}
	for _, list := range policy.Lists {
		at, part := policy.Headend.Name, rate*float64(list.Weight)/sum
		for _, segment := range list.Segments {
			at = j.read(at, segment.SID.Label, part)
		}
		if list.Junction {
			waiting[at] += part
		} else {
			delivered += part
		}
	}
	return delivered
}

func (j *judge) read(at mpte.NodeID, label mpte.Label, rate float64) mpte.NodeID {
	for _, l := range j.topology.LinksFrom(at) {
		if l.AdjSID == label {
			j.load[l] += rate
			return l.To
		}
	}
	index, global := j.topology.Node(at).SRGB.Index(label)
	if !global || j.bySID[index] == "" {
		j.tb.Fatalf("label %d means nothing at %s", label, at)
	}
	j.route(at, j.bySID[index], rate)
	return j.bySID[index]
}

// route is IGP ECMP.
func (j *judge) route(at, to mpte.NodeID, rate float64) {
	if at == to {
		return
	}
	var next []*mpte.Link
	dist := j.distances(to)
	for _, l := range j.topology.LinksFrom(at) {
		if rest, reaches := dist[l.To]; reaches && j.topology.Usable(l) && l.Metric+rest == dist[at] {
			next = append(next, l)
		}
	}
	for _, l := range next {
		j.load[l] += rate / float64(len(next))
		j.route(l.To, to, rate/float64(len(next)))
	}
}

func (j *judge) distances(to mpte.NodeID) map[mpte.NodeID]mpte.Cost {
	if j.toNode[to] == nil {
		dist := map[mpte.NodeID]mpte.Cost{}
		for q := (&reached{{to, 0}}); q.Len() > 0; {
			next := heap.Pop(q).(distance)
			if _, settled := dist[next.node]; !settled {
				dist[next.node] = next.cost
				for _, l := range j.into[next.node] {
					heap.Push(q, distance{l.From, next.cost + l.Metric})
				}
			}
		}
		j.toNode[to] = dist
	}
	return j.toNode[to]
}

func (j *judge) peak() (peak float64) {
	for l, load := range j.load {
		if l.Bandwidth > 0 {
			peak = max(peak, load/float64(l.Bandwidth))
		}
	}
	return peak
}

// loads writes the traffic on each link, as in "A>B": "2.5G".
func (j *judge) loads() map[string]string {
	sums, loads := map[string]float64{}, map[string]string{}
	for l, load := range j.load {
		sums[fmt.Sprintf("%s>%s", l.From, l.To)] += load
	}
	for name, sum := range sums {
		loads[name] = mpte.Bandwidth(sum).String()
	}
	return loads
}

type distance struct {
	node mpte.NodeID
	cost mpte.Cost
}

type reached []distance

func (q *reached) Len() int           { return len(*q) }
func (q *reached) Less(i, k int) bool { return (*q)[i].cost < (*q)[k].cost }
func (q *reached) Swap(i, k int)      { (*q)[i], (*q)[k] = (*q)[k], (*q)[i] }
func (q *reached) Push(d any)         { *q = append(*q, d.(distance)) }

func (q *reached) Pop() any {
	last := (*q)[len(*q)-1]
	*q = (*q)[:len(*q)-1]
	return last
}
