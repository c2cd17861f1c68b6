package nlri_test

import (
	"bytes"
	"errors"
	"net/netip"
	"testing"

	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/nlri"
)

func TestATombstoneIsValidUnusableAndDated(t *testing.T) {
	key, headend := mpte.PathKey{Distinguisher: 1, Color: 2, Endpoint: netip.IPv4Unspecified()}, netip.MustParseAddr("192.0.2.1")
	route, err := nlri.EncodeTombstone(key, mpte.Originator{})
	if _, dated := route.Generation(); err != nil || dated {
		t.Fatalf("error %v, dated %t", err, dated)
	}
	route = route.WithGeneration(9).WithGeneration(5)
	if path, _, err := nlri.DecodePolicy(route, headend, mpte.Originator{}); !errors.Is(err, nlri.ErrOtherHeadend) || path.PathKey != key {
		t.Errorf("a headend reads %v: %v", path.PathKey, err)
	}
	// RFC 4271 section 4.3: optional and non-transitive, type 4, four bytes.
	if g, _ := route.Generation(); g != 5 || !bytes.Contains(nlri.EncodeUpdate(route), []byte{0x80, 4, 4, 0xff, 0xff, 0xff, 0xf9}) {
		t.Errorf("generation %d in %x", g, nlri.EncodeUpdate(route))
	}
	for _, med := range [][]byte{{0, 0, 0, 100}, {0xff, 0xff, 0xff, 0xff}, {0xff}} {
		if g, dated := (nlri.Route{Attributes: []nlri.Attribute{{Type: 4, Value: med}}}).Generation(); dated {
			t.Errorf("MED %x was read as generation %d", med, g)
		}
	}
}
