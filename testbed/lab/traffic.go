package lab

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/mpte/rollout"
)

// Traffic is a test of one tunnel.
type Traffic struct {
	Tunnel   mpte.TunnelName `json:"tunnel"`
	Duration time.Duration   `json:"duration"`
	// Rate is packets a second, from all ingresses together.
	Rate  int `json:"rate"`
	Flows int `json:"flows"`
}

// Limits on one Traffic.
const (
	maxDuration = time.Hour
	maxRate     = 1_000_000
	maxFlows    = 1_000_000
)

// Traffic sends Rate times Duration packets through a tunnel.
func (l *Lab) Traffic(ctx context.Context, t Traffic) (*Result, error) {
	switch {
	case t.Duration <= 0 || t.Duration > maxDuration:
		return nil, inputError{fmt.Errorf("the duration must be above 0 and at most %v", maxDuration)}
	case t.Rate < 1 || t.Rate > maxRate:
		return nil, inputError{fmt.Errorf("the rate must be from 1 to %d packets a second", maxRate)}
	case t.Flows < 1 || t.Flows > maxFlows:
		return nil, inputError{fmt.Errorf("flows must be from 1 to %d", maxFlows)}
	}
	s, err := l.StreamOf(ctx, t.Tunnel)
	if err != nil {
		return nil, err
	}
	s.Rate, s.Flows, s.Packets = t.Rate, t.Flows, max(1, int(math.Round(t.Duration.Seconds()*float64(t.Rate))))
	return l.Send(ctx, s), ctx.Err()
}

// StreamOf returns the sources, egresses and planned shares of a tunnel as the controller has it now.
func (l *Lab) StreamOf(ctx context.Context, name mpte.TunnelName) (Stream, error) {
	status, err := l.Controller.Status(ctx, name)
	if errors.Is(err, rollout.ErrNotFound) {
		err = inputError{err}
	}
	if err != nil {
		return Stream{}, err
	}
	ingresses := ingressShares(status)
	if len(ingresses) == 0 {
		return Stream{}, fmt.Errorf("tunnel %q has no ingress policy: it is %s", name, status.State)
	}
	var s Stream
	for _, p := range status.Policies {
		share, ok := ingresses[p.Key]
		if !ok {
			continue
		}
		if slices.ContainsFunc(p.Lists, func(l rollout.ListStatus) bool { return l.Segments[0].SID.IsSRv6() }) {
			return Stream{}, fmt.Errorf("tunnel %q uses SRv6, and the lab forwards MPLS only", name)
		}
		s.Sources = append(s.Sources, Source{Node: p.Headend.Name, Color: p.Key.Color, Endpoint: p.Key.Endpoint, Share: share})
	}
	policies := map[mpte.PathKey]rollout.PolicyStatus{}
	if err := l.collect(ctx, status, policies, map[mpte.TunnelName]bool{}); err != nil {
		return Stream{}, err
	}
	s.Egresses, s.Planned = l.egresses(status, policies), spread(policies, ingresses)
	return s, nil
}

// egresses are those of the intent and, while an earlier one may carry the traffic, where the lists end.
func (l *Lab) egresses(status rollout.Status, policies map[mpte.PathKey]rollout.PolicyStatus) (nodes []mpte.NodeID) {
	for _, ref := range status.Tunnel.Egresses {
		if n, err := l.options.Network.ResolveNode(ref); err == nil {
			nodes = append(nodes, n.Name)
		}
	}
	for _, p := range policies {
		for _, list := range slices.Concat(p.Lists, p.Backups) {
			if !status.Installed && !list.Junction && list.Via == "" && !slices.Contains(nodes, list.To) {
				nodes = append(nodes, list.To)
			}
		}
	}
	return nodes
}

// ingressShares divides a tunnel's traffic as its plan does, or equally if the plan leaves an ingress none.
func ingressShares(status rollout.Status) map[mpte.PathKey]float64 {
	shares, total, idle := map[mpte.PathKey]float64{}, 0.0, false
	for _, p := range status.Policies {
		leaving := p.State == rollout.StateRetiring || p.State == rollout.StateWithdrawing || p.State == rollout.StateWithdrawn
		if p.Role == mpte.RoleIngress && !leaving {
			shares[p.Key], total, idle = p.Share, total+p.Share, idle || p.Share == 0
		}
	}
	for key := range shares {
		if idle {
			shares[key] = 1 / float64(len(shares))
		} else {
			shares[key] /= total
		}
	}
	return shares
}

// collect gathers the policies of a tunnel and of those that it continues on.
func (l *Lab) collect(ctx context.Context, status rollout.Status, into map[mpte.PathKey]rollout.PolicyStatus, seen map[mpte.TunnelName]bool) error {
	seen[status.Tunnel.Name] = true
	var hosts []mpte.TunnelName
	for _, p := range status.Policies {
		into[p.Key] = p
		for _, list := range slices.Concat(p.Lists, p.Backups) {
			hosts = append(hosts, list.Via)
		}
	}
	for _, name := range hosts {
		if name == "" || seen[name] {
			continue
		}
		next, err := l.Controller.Status(ctx, name)
		if err == nil {
			err = l.collect(ctx, next, into, seen)
		}
		if err != nil && !errors.Is(err, rollout.ErrNotFound) {
			return err
		}
	}
	return nil
}

// inUse returns the lists of p that work, or else the backups that do.
func inUse(p rollout.PolicyStatus) []rollout.ListStatus {
	down := func(l rollout.ListStatus) bool { return l.Down }
	if lists := slices.DeleteFunc(slices.Clone(p.Lists), down); len(lists) > 0 {
		return lists
	}
	return slices.DeleteFunc(slices.Clone(p.Backups), down)
}

// spread follows the weights from the ingresses down, and returns each link's share.
func spread(policies map[mpte.PathKey]rollout.PolicyStatus, ingresses map[mpte.PathKey]float64) map[mpte.LinkID]float64 {
	var downstreamFirst []mpte.PathKey
	arriving := map[mpte.PathKey]float64{}
	var visit func(mpte.PathKey)
	visit = func(key mpte.PathKey) {
		if _, seen := arriving[key]; seen {
			return
		}
		arriving[key] = ingresses[key]
		for _, list := range inUse(policies[key]) {
			visit(list.Next)
		}
		downstreamFirst = append(downstreamFirst, key)
	}
	for key := range ingresses {
		visit(key)
	}
	links := map[mpte.LinkID]float64{}
	for _, key := range slices.Backward(downstreamFirst) {
		lists := inUse(policies[key])
		total := 0.0
		for _, list := range lists {
			total += float64(list.Weight)
		}
		for _, list := range lists {
			share := arriving[key] * float64(list.Weight) / total
			arriving[list.Next] += share
			for _, hop := range list.Hops {
				links[hop.ID()] += share * hop.Share
			}
		}
	}
	return links
}
