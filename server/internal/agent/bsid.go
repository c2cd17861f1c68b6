package agent

import (
	"fmt"
	"hash/fnv"

	"github.com/mpte-sr/gobgp-mpte/mpte"
)

func (t *table) available(bsid mpte.SID, to *policy) bool {
	holder := t.bound[bsid]
	return (holder == nil || holder == to) && !t.config.Plane.Taken(bsid)
}

// bind gives p the BSID that its active path specifies, else the one that it
// has, else one of our choosing (RFC 9256 section 6.2).
func (t *table) bind(p *policy) {
	delete(t.bound, p.BSID)
	switch c := p.active; {
	case c.BSID.IsValid() && !c.unavailable:
		p.BSID = c.BSID
	case !p.BSID.IsValid() || p.BSID.IsSRv6() != c.isSRv6() || !t.available(p.BSID, p):
		p.BSID = t.dynamicBSID(p)
	}
	if p.BSID.IsValid() {
		t.bound[p.BSID] = p
	} else {
		t.blocked[p] = true
	}
}

// dynamicBSID returns none if the range is full. The search starts at a hash of
// the policy's key, so that a restarted agent is all but sure to choose as it
// did before, and a freed label is unlikely to be the next one given out.
func (t *table) dynamicBSID(p *policy) mpte.SID {
	size, at := t.config.DynamicBSIDs.Size(), func(i int) mpte.SID {
		label, _ := t.config.DynamicBSIDs.Label(mpte.SIDIndex(i))
		return mpte.SID{Label: label}
	}
	if p.active.isSRv6() {
		size, at = mpte.SRv6BSIDs, func(i int) mpte.SID {
			sid, _ := t.config.Self.BSID(mpte.SRv6, i)
			return sid
		}
	}
	h := fnv.New32a()
	fmt.Fprint(h, p.Color, p.Endpoint)
	for i := range size {
		if sid := at((int(h.Sum32()>>2) + i) % size); sid.IsValid() && t.available(sid, p) {
			return sid
		}
	}
	return mpte.SID{}
}
