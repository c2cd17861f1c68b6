//go:build linux && kernel

package linux

import (
	"testing"

	"github.com/mpte-sr/gobgp-mpte/server/internal/dataplane/dataplanetest"
)

func TestKernelConformance(t *testing.T) {
	wired := newRig(t)
	for _, c := range []struct {
		name           string
		srv6, payload6 bool
	}{{"IPv4 in MPLS", false, false}, {"IPv6 in MPLS", false, true}, {"IPv4 in SRv6", true, false}, {"IPv6 in SRv6", true, true}} {
		t.Run(c.name, func(t *testing.T) {
			dataplanetest.Run(t, func(t *testing.T) *dataplanetest.Rig { return &wired.start(t, c.srv6, c.payload6).Rig })
		})
	}
}
