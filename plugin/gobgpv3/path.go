package gobgpv3

import (
	"errors"
	"fmt"
	"net/netip"

	api "github.com/osrg/gobgp/v3/api"
	"github.com/osrg/gobgp/v3/pkg/apiutil"
	"github.com/osrg/gobgp/v3/pkg/packet/bgp"

	"github.com/mpte-sr/gobgp-mpte/nlri"
	"github.com/mpte-sr/gobgp-mpte/plugin/internal/update"
)

func toPath(r nlri.Route) (*api.Path, error) {
	if nlri.IsReport(r.Key) {
		return nil, errors.New("GoBGP v3 cannot carry a state report")
	}
	p := &api.Path{Family: apiFamily(r.Family), NlriBinary: []byte(r.NLRI), Identifier: update.PathID}
	prefix, err := apiutil.GetNativeNlri(p)
	if err != nil {
		return nil, err
	}
	if b, err := prefix.Serialize(); err != nil || string(b) != r.NLRI {
		return nil, errors.New("GoBGP v3 cannot send this NLRI unchanged")
	}
	encoded, err := update.Attributes(r)
	if err != nil {
		return nil, err
	}
	attrs := []bgp.PathAttributeInterface{bgp.NewPathAttributeNextHop(update.NextHopOf(r).String())}
	for _, b := range encoded {
		a, err := toAttribute(b)
		if err != nil {
			return nil, fmt.Errorf("attribute %d: %w", b[1], err)
		}
		attrs = append(attrs, a)
	}
	p.Pattrs, err = apiutil.MarshalPathAttributes(attrs)
	return p, err
}

// toAttribute passes as bytes the two attributes that v3's own types would alter.
func toAttribute(b []byte) (bgp.PathAttributeInterface, error) {
	if t := bgp.BGPAttrType(b[1]); t == bgp.BGP_ATTR_TYPE_TUNNEL_ENCAP || t == bgp.BGP_ATTR_TYPE_LS {
		raw := update.Attribute(b)
		return bgp.NewPathAttributeUnknown(bgp.BGPAttrFlag(raw.Flags), t, raw.Value), nil
	}
	a, err := bgp.GetPathAttribute(b)
	if err != nil {
		return nil, err
	}
	return a, a.DecodeFromBytes(b)
}

// toRoute takes a path that was listed in binary.
func toRoute(family nlri.Family, p *api.Path) nlri.Route {
	r := nlri.Route{Key: nlri.Key{Family: family, NLRI: string(p.NlriBinary)}}
	for _, b := range p.PattrsBinary {
		switch a := update.Attribute(b); a.Type {
		case update.NextHop:
			r.NextHop, _ = netip.AddrFromSlice(a.Value)
		case update.MPReach:
			// AFI, SAFI, a length, and the next hop; a link-local one may follow it.
			hop, _ := netip.AddrFromSlice(a.Value[4 : 4+min(a.Value[3], 16)])
			r.NextHop = hop.Unmap()
		case update.MPUnreach:
		default:
			r.Attributes = append(r.Attributes, a)
		}
	}
	return r
}

func familyOf(f *api.Family) nlri.Family { return nlri.Family(apiutil.ToRouteFamily(f)) }

func apiFamily(f nlri.Family) *api.Family {
	return apiutil.ToApiFamily(bgp.RouteFamilyToAfiSafi(bgp.RouteFamily(f)))
}
