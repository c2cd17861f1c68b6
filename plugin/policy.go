package plugin

import (
	"context"
	"encoding/binary"
	"fmt"
	"slices"

	"github.com/osrg/gobgp/v4/api"

	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/nlri"
	"github.com/mpte-sr/gobgp-mpte/plugin/internal/update"
)

// A GoBGP policy cannot look at a BGP-LS NLRI's type. So every BGP-LS route that
// is not a state report carries the topology route target, which lets it go to
// neighbours that take no reports, and lets an agent ask for the topology
// alone. AS 0 is reserved (RFC 7607), so no VPN uses the value.
const (
	topologyTarget     = "\x00\x02\x00\x00\x00\x00\x40\x04"
	topologyTargetText = "rt:0:16388"
)

// The names of our GoBGP policies and sets.
const (
	topologySet     = "mpte-topology"
	policyNoRelay   = "mpte-no-relay"
	policyNoReports = "mpte-no-reports"
	policyOursFirst = "mpte-ours-first"
)

// markTopology adds the topology route target to a route that should have it.
func markTopology(r nlri.Route) nlri.Route {
	if r.Family != nlri.LinkState || update.IsReport(r.Key) {
		return r
	}
	r.Attributes = slices.Clone(r.Attributes)
	for i, a := range r.Attributes {
		if a.Type == update.ExtendedCommunities {
			r.Attributes[i].Value = append(slices.Clip(a.Value), topologyTarget...)
			return r
		}
	}
	const optionalTransitive = 0xc0
	r.Attributes = append(r.Attributes, nlri.Attribute{Flags: optionalTransitive, Type: update.ExtendedCommunities, Value: []byte(topologyTarget)})
	return r
}

// memberships returns the route targets that a role asks for (RFC 4684). GoBGP
// applies the constraint to every family, and unicast routes carry no target.
func memberships(role Role, self mpte.Originator, wanted []nlri.Family) []nlri.Route {
	if role != Agent || slices.Contains(wanted, nlri.IPv4Unicast) || slices.Contains(wanted, nlri.IPv6Unicast) {
		return []nlri.Route{{Key: nlri.Key{Family: nlri.RouteTarget, NLRI: "\x00"}}}
	}
	targets := []string{"\x01\x02" + string(self.Address.AsSlice()) + "\x00\x00"}
	if slices.Contains(wanted, nlri.LinkState) {
		targets = append(targets, topologyTarget)
	}
	var routes []nlri.Route
	for _, target := range targets {
		const bits = 96
		origin := binary.BigEndian.AppendUint32([]byte{bits}, uint32(self.ASN))
		routes = append(routes, nlri.Route{Key: nlri.Key{Family: nlri.RouteTarget, NLRI: string(origin) + target}})
	}
	return routes
}

func (s *Server) installPolicies() error {
	reject := &api.Actions{RouteAction: api.RouteAction_ROUTE_ACTION_REJECT}
	// A reflector's own default membership stands for all its clients', which
	// would otherwise each go to every other client.
	var unrelayed []*api.Family
	if s.config.Role == Reflector {
		unrelayed = []*api.Family{apiFamily(nlri.RouteTarget)}
	}
	policies := []*api.Policy{
		{Name: policyNoRelay, Statements: []*api.Statement{
			{Conditions: &api.Conditions{AfiSafiIn: unrelayed, RouteType: api.Conditions_ROUTE_TYPE_INTERNAL}, Actions: reject},
			{Conditions: &api.Conditions{AfiSafiIn: unrelayed, RouteType: api.Conditions_ROUTE_TYPE_EXTERNAL}, Actions: reject},
		}},
		{Name: policyNoReports, Statements: []*api.Statement{{
			Conditions: &api.Conditions{
				AfiSafiIn:       []*api.Family{apiFamily(nlri.LinkState)},
				ExtCommunitySet: &api.MatchSet{Type: api.MatchSet_TYPE_INVERT, Name: topologySet},
			},
			Actions: reject,
		}}},
		// A received route that became best would withdraw ours of the same NLRI.
		{Name: policyOursFirst, Statements: []*api.Statement{{
			Conditions: &api.Conditions{AfiSafiIn: unrelayed},
			Actions:    &api.Actions{LocalPref: &api.LocalPrefAction{Value: 1}},
		}}},
	}
	ctx := context.Background()
	err := s.host.AddDefinedSet(ctx, &api.AddDefinedSetRequest{DefinedSet: &api.DefinedSet{
		DefinedType: api.DefinedType_DEFINED_TYPE_EXT_COMMUNITY, Name: topologySet, List: []string{topologyTargetText},
	}})
	if err != nil {
		return fmt.Errorf("define %s: %w", topologySet, err)
	}
	for _, p := range policies {
		if err := s.host.AddPolicy(ctx, &api.AddPolicyRequest{Policy: p}); err != nil {
			return fmt.Errorf("define %s: %w", p.Name, err)
		}
	}
	return nil
}

func policiesFor(n Neighbor) *api.ApplyPolicy {
	export := []*api.Policy{{Name: policyNoRelay}}
	if !n.Reports {
		export = append(export, &api.Policy{Name: policyNoReports})
	}
	const accept = api.RouteAction_ROUTE_ACTION_ACCEPT
	return &api.ApplyPolicy{
		ImportPolicy: &api.PolicyAssignment{Policies: []*api.Policy{{Name: policyOursFirst}}, DefaultAction: accept},
		ExportPolicy: &api.PolicyAssignment{Policies: export, DefaultAction: accept},
	}
}
