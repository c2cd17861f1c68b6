package plugin

import (
	"bytes"
	"encoding/hex"
	"errors"
	"fmt"

	"github.com/osrg/gobgp/v4/pkg/apiutil"
	"github.com/osrg/gobgp/v4/pkg/packet/bgp"

	"github.com/mpte-sr/gobgp-mpte/nlri"
	"github.com/mpte-sr/gobgp-mpte/plugin/internal/update"
)

func toPath(r nlri.Route) (*apiutil.Path, error) {
	family := bgp.Family(r.Family)
	prefix, err := bgp.NLRIFromSlice(family, []byte(r.NLRI))
	if err != nil {
		return nil, err
	}
	if b, err := prefix.Serialize(); err != nil || string(b) != r.NLRI {
		return nil, errors.New("GoBGP cannot send this NLRI unchanged")
	}
	encoded, err := update.Attributes(r)
	if err != nil {
		return nil, err
	}
	attrs := make([]bgp.PathAttributeInterface, 0, len(encoded)+1)
	for _, b := range encoded {
		a, err := toAttribute(b)
		if err != nil {
			return nil, fmt.Errorf("attribute %d: %w", b[1], err)
		}
		attrs = append(attrs, a)
	}
	reach, err := bgp.NewPathAttributeMpReachNLRI(family, []bgp.PathNLRI{{NLRI: prefix}}, update.NextHopOf(r))
	if err != nil {
		return nil, err
	}
	return &apiutil.Path{Family: family, Nlri: prefix, Attrs: append(attrs, reach), RemoteID: update.PathID}, nil
}

// toAttribute prefers GoBGP's own type, which its policies and CLI understand.
// A tunnel or link-state attribute that the type would alter goes as bytes.
func toAttribute(b []byte) (bgp.PathAttributeInterface, error) {
	a, err := bgp.GetPathAttribute(b)
	if err != nil {
		return nil, err
	}
	err = a.DecodeFromBytes(b)
	if t := bgp.BGPAttrType(b[1]); t == bgp.BGP_ATTR_TYPE_TUNNEL_ENCAP || t == bgp.BGP_ATTR_TYPE_LS {
		if faithful := err == nil && serialisesTo(a, b); !faithful {
			raw := update.Attribute(b)
			return bgp.NewPathAttributeUnknown(bgp.BGPAttrFlag(raw.Flags), t, raw.Value), nil
		}
	}
	return a, err
}

func serialisesTo(a bgp.PathAttributeInterface, want []byte) bool {
	got, err := a.Serialize()
	return err == nil && bytes.Equal(got, want)
}

func keyOf(p *apiutil.Path) (nlri.Key, error) {
	b, err := p.Nlri.Serialize()
	return nlri.Key{Family: nlri.Family(p.Family), NLRI: string(b)}, err
}

func toRoute(key nlri.Key, p *apiutil.Path) (nlri.Route, error) {
	r := nlri.Route{Key: key, Attributes: make([]nlri.Attribute, 0, len(p.Attrs))}
	for _, attr := range p.Attrs {
		switch a := attr.(type) {
		case *bgp.PathAttributeMpReachNLRI:
			r.NextHop = a.Nexthop.Unmap()
		case *bgp.PathAttributeNextHop:
			r.NextHop = a.Value
		default:
			b, err := privateCopy(a).Serialize()
			if err != nil {
				return r, fmt.Errorf("attribute %d: %w", a.GetType(), err)
			}
			r.Attributes = append(r.Attributes, update.Attribute(b))
		}
	}
	return r, nil
}

// distinctly returns prefix with a text that no other NLRI has. GoBGP tracks
// what it sends by that text, which for BGP-LS leaves out the OSPF area and
// more: of two routes that print alike, only one would be sent or withdrawn.
func distinctly(prefix bgp.NLRI, key nlri.Key) bgp.NLRI {
	return distinctNLRI{prefix, key.NLRI}
}

type distinctNLRI struct {
	bgp.NLRI
	wire string
}

func (n distinctNLRI) String() string { return hex.EncodeToString([]byte(n.wire)) }
