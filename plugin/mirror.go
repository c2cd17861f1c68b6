package plugin

import (
	"net/netip"
	"slices"
	"time"

	"github.com/osrg/gobgp/v4/pkg/apiutil"
	"github.com/osrg/gobgp/v4/pkg/packet/bgp"
	gobgp "github.com/osrg/gobgp/v4/pkg/server"
	"github.com/sirupsen/logrus"

	"github.com/mpte-sr/gobgp-mpte/nlri"
	"github.com/mpte-sr/gobgp-mpte/plugin/internal/update"
)

// reprieve is how long a stand-in outlives its route, unless End-of-RIB comes first.
const reprieve = 5 * time.Second

// mirror keeps local copies of some of a reflector's routes, for two reasons.
//
// Topology from a router lacks the topology route target, and no import policy
// can tell it from a report. Its copy has the target, and is preferred.
//
// A stale route gets a stand-in, which is least preferred. A GoBGP client whose
// session merely flapped comes back with the Forwarding State bit clear; its
// routes are then dropped just before it sends them again, and without
// stand-ins every headend would see them withdrawn.
type mirror struct {
	host   *gobgp.BgpServer
	log    logrus.FieldLogger
	copies map[feed]map[nlri.Key]*mirrored
	// sources gives each peer a path identifier, to keep their copies apart.
	sources map[netip.Addr]uint32
	doomed  []doomed // in order of time
	pending []*apiutil.Path
}

type mirrored struct {
	withdrawal *apiutil.Path
	stale      bool // its route awaits the peer's End-of-RIB
	orphan     bool // its route is gone
}

type doomed struct {
	feed
	key  nlri.Key
	copy *mirrored
	at   time.Time
}

func newMirror(host *gobgp.BgpServer, log logrus.FieldLogger) *mirror {
	return &mirror{host: host, log: log, copies: map[feed]map[nlri.Key]*mirrored{}, sources: map[netip.Addr]uint32{}}
}

// observe takes a change to a received route in the RIB.
func (m *mirror) observe(p *apiutil.Path) {
	f := feedOf(p)
	if f.family != nlri.LinkState && f.family != nlri.SRPolicy4 && f.family != nlri.SRPolicy6 {
		return
	}
	key, err := keyOf(p)
	if err != nil {
		return
	}
	unmarked := f.family == nlri.LinkState && !update.IsReport(key) && !hasTopologyTarget(p)
	switch old := m.copies[f][key]; {
	case p.Withdrawal && old != nil && old.stale:
		old.orphan = true
		m.doomed = append(m.doomed, doomed{f, key, old, time.Now().Add(reprieve)})
	case p.Withdrawal, !unmarked && !p.Stale, isConfined(p):
		m.remove(f, key)
	default:
		c := m.copyOf(p, key, unmarked)
		if old != nil && old.withdrawal.PeerID != c.PeerID {
			m.remove(f, key)
		}
		if m.copies[f] == nil {
			m.copies[f] = map[nlri.Key]*mirrored{}
		}
		m.copies[f][key] = &mirrored{withdrawal: withdrawalOf(c), stale: p.Stale}
		m.pending = append(m.pending, c)
	}
}

func (m *mirror) endOfRIB(f feed) {
	for key, c := range m.copies[f] {
		// GoBGP now withdraws what is still stale, and the copy must follow at once.
		c.stale = false
		if c.orphan {
			m.remove(f, key)
		}
	}
}

func (m *mirror) remove(f feed, key nlri.Key) {
	if c := m.copies[f][key]; c != nil {
		m.pending = append(m.pending, c.withdrawal)
		delete(m.copies[f], key)
	}
}

// flush brings the RIB up to date.
func (m *mirror) flush(now time.Time) {
	for len(m.doomed) > 0 && !now.Before(m.doomed[0].at) {
		if d := m.doomed[0]; m.copies[d.feed][d.key] == d.copy {
			m.remove(d.feed, d.key)
		}
		m.doomed = m.doomed[1:]
	}
	for len(m.pending) > 0 {
		withdraw, n := m.pending[0].Withdrawal, 1
		for n < min(len(m.pending), batchSize) && m.pending[n].Withdrawal == withdraw {
			n++
		}
		var err error
		if withdraw {
			err = m.host.DeletePath(apiutil.DeletePathRequest{Paths: m.pending[:n]})
		} else {
			_, err = m.host.AddPath(apiutil.AddPathRequest{Paths: m.pending[:n]})
		}
		if err != nil {
			m.log.WithError(err).Debug("cannot copy routes")
		}
		m.pending = m.pending[n:]
	}
	m.pending = nil
}

// copyOf returns a local route that is reflected as p would be. Naming p's
// sender as its source keeps it from being sent back there.
func (m *mirror) copyOf(p *apiutil.Path, key nlri.Key, mark bool) *apiutil.Path {
	if m.sources[p.PeerAddress] == 0 {
		m.sources[p.PeerAddress] = uint32(len(m.sources) + 1)
	}
	attrs := slices.Clone(p.Attrs)
	set := func(a bgp.PathAttributeInterface) {
		attrs = append(slices.DeleteFunc(attrs, func(old bgp.PathAttributeInterface) bool { return old.GetType() == a.GetType() }), a)
	}
	if attribute[*bgp.PathAttributeOriginatorId](p) == nil {
		if id, err := bgp.NewPathAttributeOriginatorId(p.PeerID); err == nil {
			set(id)
		}
	}
	prefix := p.Nlri
	if mark {
		prefix = distinctly(prefix, key)
		set(bgp.NewPathAttributeExtendedCommunities(append(slices.Clip(extendedCommunities(p)), topologyCommunity)))
	} else {
		set(bgp.NewPathAttributeLocalPref(0))
	}
	slices.SortFunc(attrs, func(a, b bgp.PathAttributeInterface) int { return int(a.GetType()) - int(b.GetType()) })
	return &apiutil.Path{Family: p.Family, Nlri: prefix, Attrs: attrs, PeerASN: p.PeerASN, PeerID: p.PeerID, RemoteID: m.sources[p.PeerAddress]}
}

var topologyCommunity = bgp.NewTwoOctetAsSpecificExtended(bgp.EC_SUBTYPE_ROUTE_TARGET, 0, bgp.AFI_LS, true)

func hasTopologyTarget(p *apiutil.Path) bool {
	return slices.ContainsFunc(extendedCommunities(p), func(c bgp.ExtendedCommunityInterface) bool {
		target, ok := c.(*bgp.TwoOctetAsSpecificExtended)
		return ok && *target == *topologyCommunity
	})
}

// isConfined reports whether a route has a community that GoBGP would not honour on a local copy.
func isConfined(p *apiutil.Path) bool {
	a := attribute[*bgp.PathAttributeCommunities](p)
	return a != nil && slices.ContainsFunc(a.Value, func(c uint32) bool {
		return c >= uint32(bgp.COMMUNITY_NO_EXPORT) && c <= uint32(bgp.COMMUNITY_NO_EXPORT_SUBCONFED)
	})
}

func extendedCommunities(p *apiutil.Path) []bgp.ExtendedCommunityInterface {
	if a := attribute[*bgp.PathAttributeExtendedCommunities](p); a != nil {
		return a.Value
	}
	return nil
}

// attribute returns p's attribute of type T, or nil.
func attribute[T bgp.PathAttributeInterface](p *apiutil.Path) (none T) {
	for _, a := range p.Attrs {
		if found, ok := a.(T); ok {
			return found
		}
	}
	return none
}
