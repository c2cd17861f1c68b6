package plugin

import (
	"context"
	"fmt"
	"slices"

	"github.com/osrg/gobgp/v4/api"

	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/nlri"
)

// A GoBGP policy cannot look at a BGP-LS NLRI's type. So every BGP-LS route that
// is not a state report carries the topology route target, which lets it go to
// neighbours that take no reports, and lets an agent ask for the topology
// alone. AS 0 is reserved (RFC 7607), so no VPN uses the value.
var topologyTarget = nlri.Target{0, 2, 0, 0, 0, 0, 0x40, 0x04}

const topologyTargetText = "rt:0:16388"

// The names of our GoBGP policies and sets.
const (
	topologySet     = "mpte-topology"
	noExportSet     = "mpte-confined"
	policyNoExport  = "mpte-no-export"
	policyNoRelay   = "mpte-no-relay"
	policyNoReports = "mpte-no-reports"
	policyOursFirst = "mpte-ours-first"
)

// markTopology adds the topology route target to a route that should have it.
func markTopology(r nlri.Route) nlri.Route {
	if r.Family != nlri.LinkState || nlri.IsReport(r.Key) {
		return r
	}
	return r.WithTargets(topologyTarget)
}

// memberships returns the route targets that a role asks for (RFC 4684). GoBGP
// applies the constraint to every family, and unicast routes carry no target.
func memberships(role Role, self mpte.Originator, wanted []nlri.Family) []nlri.Route {
	if role != Agent || slices.Contains(wanted, nlri.IPv4Unicast) || slices.Contains(wanted, nlri.IPv6Unicast) {
		return []nlri.Route{nlri.DefaultMembership()}
	}
	routes := []nlri.Route{nlri.Membership(self.ASN, nlri.HeadendTarget(self.Address))}
	if slices.Contains(wanted, nlri.LinkState) {
		routes = append(routes, nlri.Membership(self.ASN, topologyTarget))
	}
	return routes
}

func (s *Server) installPolicies() error {
	reject := &api.Actions{RouteAction: api.RouteAction_ROUTE_ACTION_REJECT}
	// A reflector's own default membership stands for all its clients', which
	// would otherwise each go to every other client. The mirror's copies
	// stand for the routes in its families.
	var unrelayed, demoted []*api.Family
	if s.config.Role == Reflector {
		demoted = []*api.Family{apiFamily(nlri.RouteTarget)}
		unrelayed = slices.Clone(demoted)
		for _, f := range mirroredFamilies {
			unrelayed = append(unrelayed, apiFamily(f))
		}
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
		// GoBGP honours these communities only on routes that are not local.
		{Name: policyNoExport, Statements: []*api.Statement{{
			Conditions: &api.Conditions{CommunitySet: &api.MatchSet{Type: api.MatchSet_TYPE_ANY, Name: noExportSet}},
			Actions:    reject,
		}}},
		// A received route that became best would withdraw ours of the same NLRI.
		{Name: policyOursFirst, Statements: []*api.Statement{{
			Conditions: &api.Conditions{AfiSafiIn: demoted},
			Actions:    &api.Actions{LocalPref: &api.LocalPrefAction{Value: 1}},
		}}},
	}
	ctx := context.Background()
	for _, set := range []*api.DefinedSet{
		{DefinedType: api.DefinedType_DEFINED_TYPE_EXT_COMMUNITY, Name: topologySet, List: []string{topologyTargetText}},
		{DefinedType: api.DefinedType_DEFINED_TYPE_COMMUNITY, Name: noExportSet, List: []string{"no-export", "no-export-subconfed"}},
	} {
		if err := s.host.AddDefinedSet(ctx, &api.AddDefinedSetRequest{DefinedSet: set}); err != nil {
			return fmt.Errorf("define %s: %w", set.Name, err)
		}
	}
	for _, p := range policies {
		if err := s.host.AddPolicy(ctx, &api.AddPolicyRequest{Policy: p}); err != nil {
			return fmt.Errorf("define %s: %w", p.Name, err)
		}
	}
	return nil
}

func policiesFor(n Neighbor, external bool) *api.ApplyPolicy {
	export := []*api.Policy{{Name: policyNoRelay}}
	if !n.Reports {
		export = append(export, &api.Policy{Name: policyNoReports})
	}
	if external {
		export = append(export, &api.Policy{Name: policyNoExport})
	}
	const accept = api.RouteAction_ROUTE_ACTION_ACCEPT
	return &api.ApplyPolicy{
		ImportPolicy: &api.PolicyAssignment{Policies: []*api.Policy{{Name: policyOursFirst}}, DefaultAction: accept},
		ExportPolicy: &api.PolicyAssignment{Policies: export, DefaultAction: accept},
	}
}
