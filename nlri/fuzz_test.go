package nlri

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/mpte-sr/gobgp-mpte/internal/must"
	"github.com/mpte-sr/gobgp-mpte/internal/shareddata"
	"github.com/mpte-sr/gobgp-mpte/mpte"
)

// seedUpdates returns UPDATEs of ours and, where they are at hand, the captures.
func seedUpdates(f *testing.F) (updates [][]byte) {
	for _, r := range append(sampleNode(), must.Get(EncodePolicy(junction, origin)), EncodeReport(report)) {
		updates = append(updates, EncodeUpdate(r))
	}
	for _, path := range must.Get(filepath.Glob(shareddata.ModuleRoot(f) + "/../shared/data/captures/[ls]*.hex")) {
		updates = append(updates, wholeUpdate(filepath.Base(path), unhex(string(must.Get(os.ReadFile(path))))))
	}
	return updates
}

func FuzzUpdate(f *testing.F) {
	for _, msg := range seedUpdates(f) {
		f.Add(msg[headerSize:])
	}
	f.Fuzz(func(_ *testing.T, body []byte) {
		header := append(be.AppendUint16([]byte(strings.Repeat("\xff", markerSize)), uint16(headerSize+len(body))), typeUpdate)
		u, _ := DecodeUpdate(append(header, body...))
		describeUpdate(u)
		for _, r := range u.Routes {
			_, _, _ = DecodeUnicast(r)
		}
	})
}

// FuzzRoute checks that whatever is understood means the same once we have encoded it.
func FuzzRoute(f *testing.F) {
	for _, msg := range seedUpdates(f) {
		for _, r := range must.Get(DecodeUpdate(msg)).Routes {
			if attribute, _ := r.Attribute(attrLinkState); r.Family == LinkState {
				f.Add(r.NLRI[1], []byte(r.NLRI[4:]), attribute)
			} else if attribute, ok := r.Attribute(attrTunnelEncapsulation); ok {
				f.Add(byte(0), []byte(nil), attribute[4:])
			}
		}
	}
	f.Fuzz(func(t *testing.T, kind byte, descriptors, attribute []byte) {
		r := linkStateRoute(Key{LinkState, string(appendTLV(nil, uint16(kind), descriptors))}, attribute)
		switch {
		case len(descriptors)+len(attribute) > MaxMessageSize:
		case kind == 0:
			policySurvives(t, attribute)
		case IsReport(r.Key):
			if first, err := DecodeReport(r); err == nil {
				equal(t, must.Get(DecodeReport(EncodeReport(first))), first)
			}
		default:
			if first, err := DecodeAdvert(r); err == nil {
				equal(t, must.Get(DecodeAdvert(first.Route())).Route(), first.Route())
			}
		}
	})
}

func policySurvives(t *testing.T, subTLVs []byte) {
	r := must.Get(EncodePolicy(junction, origin))
	r.Attributes[1].Value = appendTLV(nil, tunnelSRPolicy, subTLVs)
	first, _, err := DecodePolicy(r, junction.Headend, mpte.Originator{})
	if err != nil {
		return
	}
	if r, err = EncodePolicy(first, origin); err == nil {
		equal(t, addressedPolicy(r), first)
	}
}
