package main

import (
	"encoding/json"
	"fmt"
	"math"

	"github.com/mpte-sr/gobgp-mpte/internal/convert"
	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/mpte/plan"
	"github.com/mpte-sr/gobgp-mpte/mpte/rollout"
)

// tunnelsView is the JSON of plan, apply and get tunnels.
type tunnelsView struct {
	MaxUtilization float64      `json:"maxUtilization"`
	Fail           string       `json:"fail,omitempty"`
	Tunnels        []tunnelView `json:"tunnels"`
}

type tunnelView struct {
	Name      mpte.TunnelName  `json:"name"`
	State     rollout.State    `json:"state"`
	Version   rollout.Version  `json:"version"`
	Paths     uint64           `json:"paths"`
	Error     string           `json:"error,omitempty"`
	Change    rollout.Change   `json:"change,omitempty"`
	Color     mpte.Color       `json:"color"`
	Ingresses []mpte.NodeRef   `json:"ingresses"`
	Egresses  []mpte.NodeRef   `json:"egresses"`
	Installed bool             `json:"installed"`
	Revision  rollout.Revision `json:"revision,omitempty"`
	Waiting   []string         `json:"waiting,omitempty"`
	Policies  []policyView     `json:"policies"`

	Bandwidth   mpte.Bandwidth `json:"bandwidth"`
	Hops        []hopView      `json:"hops,omitempty"`
	Signalled   *encodingView  `json:"signalled,omitempty"`
	IngressOnly *encodingView  `json:"ingressOnly,omitempty"`
	WeakPoints  []string       `json:"singlePointsOfFailure,omitempty"`
	Repairs     *repairsView   `json:"repairs,omitempty"`
	Notes       []string       `json:"notes,omitempty"`

	Impact      *impactView  `json:"impact,omitempty"`
	Before      *tunnelView  `json:"before,omitempty"`
	Explanation *messageView `json:"explanation,omitempty"`
}

type policyView struct {
	Node        mpte.NodeID     `json:"node"`
	Role        mpte.Role       `json:"role"`
	Color       mpte.Color      `json:"color"`
	Endpoint    string          `json:"endpoint"`
	BSID        sidView         `json:"bsid"`
	Lists       []listView      `json:"lists"`
	Backups     []listView      `json:"backups,omitempty"`
	Repairing   bool            `json:"repairing,omitempty"`
	State       rollout.State   `json:"state"`
	Reason      string          `json:"reason,omitempty"`
	Version     rollout.Version `json:"version"`
	Share       float64         `json:"share"`
	Bandwidth   mpte.Bandwidth  `json:"bandwidth"`
	WeightError float64         `json:"weightError"`
}

type listView struct {
	Weight mpte.Weight `json:"weight"`
	Labels []sidView   `json:"labels,omitempty"`
	SIDs   []sidView   `json:"sids,omitempty"`
	To     mpte.NodeID `json:"to"`
	Down   bool        `json:"down,omitempty"`
}

type hopView struct {
	Link  mpte.LinkName `json:"link"`
	From  mpte.NodeID   `json:"from"`
	To    mpte.NodeID   `json:"to"`
	Share float64       `json:"share"`
}

type encodingView struct {
	Junctions int    `json:"junctions"`
	Lists     uint64 `json:"lists"`
	Depth     int    `json:"depth"`
}

type repairsView struct {
	Links tallyView `json:"links"`
	Nodes tallyView `json:"nodes"`
}

type tallyView struct {
	Failures int `json:"failures"`
	Local    int `json:"local"`
	Upstream int `json:"upstream"`
}

type impactView struct {
	Hit     float64 `json:"hit"`
	Shifted float64 `json:"shifted"`
	Lost    float64 `json:"lost"`
}

// sidView is a number for a label, a string for an SRv6 SID, and 0 for one that its node has yet to choose.
type sidView mpte.SID

func (s sidView) MarshalJSON() ([]byte, error) {
	if mpte.SID(s).IsSRv6() {
		return json.Marshal(s.Addr)
	}
	return json.Marshal(uint32(s.Label))
}

func viewTunnels(statuses []rollout.Status, maxUtilization float64) tunnelsView {
	v := tunnelsView{MaxUtilization: rounded(maxUtilization), Tunnels: make([]tunnelView, len(statuses))}
	for i := range statuses {
		v.Tunnels[i] = viewTunnel(&statuses[i])
	}
	return v
}

func viewTunnel(s *rollout.Status) tunnelView {
	v := tunnelView{
		Name: s.Tunnel.Name, State: s.State, Version: s.Version, Error: failureText(s.Failure), Change: s.Change,
		Color: s.Tunnel.Color, Ingresses: s.Tunnel.Ingresses, Egresses: s.Tunnel.Egresses,
		Installed: s.Installed, Revision: s.Revision, Waiting: s.Waiting, Policies: []policyView{},
	}
	if p := s.Plan; p != nil {
		v.Paths, v.Bandwidth, v.Notes = p.Paths, p.Bandwidth, p.Notes
		v.Signalled, v.IngressOnly = viewEncoding(plan.Signalled(p)), viewEncoding(plan.IngressOnly(p))
		repairs := plan.Repairs(p)
		v.Repairs = &repairsView{tallyView(repairs.Links), tallyView(repairs.Nodes)}
		for _, h := range p.Hops {
			v.Hops = append(v.Hops, hopView{h.Link, h.From, h.To, rounded(h.Share)})
		}
		for _, e := range plan.SinglePointsOfFailure(p) {
			v.WeakPoints = append(v.WeakPoints, e.String())
		}
	}
	for _, p := range s.Policies {
		v.Policies = append(v.Policies, viewPolicy(p, v.Bandwidth*mpte.Bandwidth(p.Share)))
	}
	return v
}

func viewEncoding(e plan.Encoding) *encodingView { return &encodingView{e.Junctions, e.Lists, e.Depth} }

func viewPolicy(p rollout.PolicyStatus, bandwidth mpte.Bandwidth) policyView {
	return policyView{
		Node: p.Headend.Name, Role: p.Role, Color: p.Key.Color, Endpoint: p.Key.Endpoint.String(), BSID: sidView(p.BSID),
		Lists: viewLists(p.Lists), Backups: viewLists(p.Backups), Repairing: p.Repairing, State: p.State, Reason: p.Reason, Version: p.Version,
		Share: rounded(p.Share), Bandwidth: mpte.Bandwidth(math.Round(float64(bandwidth))), WeightError: rounded(p.WeightError),
	}
}

func viewLists(lists []rollout.ListStatus) []listView {
	views := []listView{}
	for _, l := range lists {
		list := listView{Weight: l.Weight, To: l.To, Down: l.Down}
		into := &list.Labels
		if len(l.Segments) > 0 && l.Segments[0].SID.IsSRv6() {
			into = &list.SIDs
		}
		for _, sid := range signalledSIDs(l) {
			*into = append(*into, sidView(sid))
		}
		views = append(views, list)
	}
	return views
}

// signalledSIDs ends with the zero SID where the next node has yet to choose its BSID.
func signalledSIDs(l rollout.ListStatus) []mpte.SID {
	var sids []mpte.SID
	for _, segment := range l.Segments {
		sids = append(sids, segment.SID)
	}
	if l.Junction || l.Via != "" {
		sids = append(sids, l.BSID)
	}
	return sids
}

func viewExplanation(e *plan.Explanation) *messageView {
	if e == nil {
		return nil
	}
	return &messageView{convert.Explanation(e)}
}

func failureText(f *rollout.Failure) string {
	switch {
	case f == nil:
		return ""
	case f.Node == "":
		return f.Reason
	}
	return fmt.Sprintf("node %s: %s", f.Node, f.Reason)
}

// rounded drops the noise of floating-point sums.
func rounded(fraction float64) float64 { return math.Round(fraction*1e12) / 1e12 }
