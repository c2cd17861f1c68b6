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
)

// mirror reflects SR Policies and BGP-LS as local copies, in place of the
// received routes, to do what GoBGP's own reflection cannot:
//
//   - Add the topology route target, which no policy can do for topology alone.
//   - Keep apart routes that print alike (see distinctly).
//   - Keep stale routes until End-of-RIB. A GoBGP client whose session merely
//     flapped returns with the Forwarding State bit clear, and RFC 4724 then has
//     every headend see its policies withdrawn just before they come again.
//   - Prefer a client's route to another reflector's copy of it. Otherwise two
//     reflectors may each prefer the other's, and never settle.
//   - Reflect only the newest generation of a policy (see newest).
type mirror struct {
	host *gobgp.BgpServer
	log  logrus.FieldLogger
	// reprieve bounds how long a copy outlives its stale route.
	reprieve time.Duration
	copies   map[feed]map[nlri.Key]*mirrored
	sources  map[netip.Addr]*source
	doomed   []doomed // in order of time
	pending  []*apiutil.Path
	newest   newest
}

var mirroredFamilies = []nlri.Family{nlri.SRPolicy4, nlri.SRPolicy6, nlri.LinkState}

type source struct {
	pathID uint32 // keeps its copies apart from other peers'
	// resending holds the families whose End-of-RIB a returning peer still owes.
	resending map[nlri.Family]bool
}

type mirrored struct {
	withdrawal *apiutil.Path
	orphan     bool // its route is gone
}

type doomed struct {
	feed
	key  nlri.Key
	copy *mirrored
	at   time.Time
}

func newMirror(host *gobgp.BgpServer, reprieve time.Duration, log logrus.FieldLogger) *mirror {
	return &mirror{host: host, log: log, reprieve: reprieve, copies: map[feed]map[nlri.Key]*mirrored{}, sources: map[netip.Addr]*source{}, newest: newest{}}
}

func (m *mirror) source(peer netip.Addr) *source {
	if m.sources[peer] == nil {
		m.sources[peer] = &source{pathID: uint32(len(m.sources) + 1), resending: map[nlri.Family]bool{}}
	}
	return m.sources[peer]
}

// session takes a peer's new state. GoBGP drops stale routes between OpenConfirm and Established.
func (m *mirror) session(p Peer, state bgp.FSMState) {
	s := m.source(p.Address)
	for _, f := range mirroredFamilies {
		switch {
		case !p.Established:
			s.resending[f] = state == bgp.BGP_FSM_OPENCONFIRM
		case !p.GracefulRestart || !slices.Contains(p.Families, f):
			m.endOfRIB(feed{p.Address, f})
		}
	}
}

// observe takes a change to a received route in the RIB.
func (m *mirror) observe(p *apiutil.Path) {
	f := feedOf(p)
	if !slices.Contains(mirroredFamilies, f.family) {
		return
	}
	key, err := keyOf(p)
	if err != nil {
		return
	}
	switch old := m.copies[f][key]; {
	case p.Withdrawal && p.Stale && old != nil && m.source(f.peer).resending[f.family]:
		old.orphan = true
		m.doomed = append(m.doomed, doomed{f, key, old, time.Now().Add(m.reprieve)})
	case p.Withdrawal, mustNotBeAdvertised(p):
		m.remove(f, key)
	default:
		c := m.copyOf(p, key)
		m.pending = append(m.pending, c)
		if old != nil && (old.withdrawal.PeerID != c.PeerID || old.withdrawal.PeerASN != c.PeerASN) {
			m.remove(f, key)
		}
		if m.copies[f] == nil {
			m.copies[f] = map[nlri.Key]*mirrored{}
		}
		m.copies[f][key] = &mirrored{withdrawal: withdrawalOf(c)}
	}
}

func (m *mirror) endOfRIB(f feed) {
	delete(m.source(f.peer).resending, f.family)
	for key, c := range m.copies[f] {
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
	m.pending = m.newest.filter(m.pending)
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
func (m *mirror) copyOf(p *apiutil.Path, key nlri.Key) *apiutil.Path {
	attrs := slices.Clone(p.Attrs)
	freeze(attrs)
	set := func(a bgp.PathAttributeInterface) {
		attrs = append(slices.DeleteFunc(attrs, func(old bgp.PathAttributeInterface) bool { return old.GetType() == a.GetType() }), a)
	}
	if attribute[*bgp.PathAttributeOriginatorId](p) == nil {
		if id, err := bgp.NewPathAttributeOriginatorId(p.PeerID); err == nil {
			set(id)
		}
	}
	if pref := attribute[*bgp.PathAttributeLocalPref](p); pref != nil && attribute[*bgp.PathAttributeClusterList](p) != nil {
		set(bgp.NewPathAttributeLocalPref(max(pref.Value, 1) - 1))
	}
	if key.Family == nlri.LinkState && !nlri.IsReport(key) && !hasTopologyTarget(p) {
		set(bgp.NewPathAttributeExtendedCommunities(append(slices.Clip(extendedCommunities(p)), topologyCommunity)))
	}
	slices.SortFunc(attrs, func(a, b bgp.PathAttributeInterface) int { return int(a.GetType()) - int(b.GetType()) })
	return &apiutil.Path{Family: p.Family, Nlri: distinctly(p.Nlri, key), Attrs: attrs, PeerASN: p.PeerASN, PeerID: p.PeerID, RemoteID: m.source(feedOf(p).peer).pathID}
}

var topologyCommunity = bgp.NewTwoOctetAsSpecificExtended(bgp.EC_SUBTYPE_ROUTE_TARGET, 0, bgp.AFI_LS, true)

func hasTopologyTarget(p *apiutil.Path) bool {
	return slices.ContainsFunc(extendedCommunities(p), func(c bgp.ExtendedCommunityInterface) bool {
		target, ok := c.(*bgp.TwoOctetAsSpecificExtended)
		return ok && *target == *topologyCommunity
	})
}

// mustNotBeAdvertised checks a community that GoBGP would not honour on a local copy.
func mustNotBeAdvertised(p *apiutil.Path) bool {
	a := attribute[*bgp.PathAttributeCommunities](p)
	return a != nil && slices.Contains(a.Value, uint32(bgp.COMMUNITY_NO_ADVERTISE))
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
