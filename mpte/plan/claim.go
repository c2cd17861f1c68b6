package plan

import (
	"cmp"
	"net/netip"

	"github.com/mpte-sr/gobgp-mpte/mpte"
)

// policyKey identifies an SR Policy (RFC 9256 section 2.1).
type policyKey struct {
	headend  mpte.NodeID
	color    mpte.Color
	endpoint netip.Addr
}

// rival returns another tunnel that has a better claim than t to the same policy at an ingress.
func (b *batch) rival(t *mpte.Tunnel, ingress *mpte.Node) *mpte.Tunnel {
	if claimants := b.colors[t.Color]; len(claimants) > 1 {
		delete(b.colors, t.Color)
		for _, other := range claimants {
			b.claim(other)
		}
	}
	if owner := b.owners[policyKey{ingress.Name, t.Color, b.endpoint(t, ingress)}]; owner != t {
		return owner
	}
	return nil
}

// claim gives a policy to the tunnel that is not being changed, or else is installed, or else comes first.
func (b *batch) claim(t *mpte.Tunnel) {
	seniority := func(t *mpte.Tunnel) int {
		switch {
		case !b.wanted[t.Group()]:
			return 0
		case b.Installed[t.Group()] != nil:
			return 1
		}
		return 2
	}
	for _, ref := range t.Ingresses {
		if n, err := b.Topology.ResolveNode(ref); err == nil {
			key := policyKey{n.Name, t.Color, b.endpoint(t, n)}
			if owner := b.owners[key]; owner == nil || cmp.Or(seniority(t)-seniority(owner), cmp.Compare(t.Name, owner.Name)) < 0 {
				b.owners[key] = t
			}
		}
	}
}
