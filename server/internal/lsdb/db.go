// Package lsdb turns the BGP-LS routes of any number of peers into a topology.
//
// Routes are decoded into adverts and filed under the IGP identity that they
// describe. A snapshot merges identities into routers, and pairs link adverts
// into links, redoing only the routers that a change touched.
package lsdb

import (
	"cmp"
	"errors"
	"fmt"
	"hash/maphash"
	"maps"
	"net/netip"
	"slices"

	"github.com/mpte-sr/gobgp-mpte/internal/files"
	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/nlri"
)

// DB is a link-state database. It is not safe for concurrent use, but the
// topologies that it returns are.
type DB struct {
	overlay *files.Overlay
	seed    maphash.Seed
	routes  map[string][]version // by NLRI; the first version is the one in use
	graph   graph
	routers map[mpte.NodeID]*router
	links   linkTable

	topology     *mpte.Topology
	nodeProblems []Problem
	srv6Only     bool
}

// version is a route as one peer sent it.
type version struct {
	peer  netip.Addr
	stale bool
	*content
}

// content is shared by the peers that sent the same attribute.
type content struct {
	sum    uint64
	advert nlri.Advert // nil if the route says nothing that we use
	err    error
}

// New returns an empty database. overlay may be nil.
func New(overlay *files.Overlay) *DB {
	return &DB{overlay: overlay, seed: maphash.MakeSeed(), routes: map[string][]version{}, graph: newGraph(), links: newLinkTable()}
}

// Len is the number of distinct topology routes.
func (db *DB) Len() int { return len(db.routes) }

func (db *DB) touchAll() {
	for name := range db.routers {
		db.graph.touched[name] = true
	}
}

// Update applies withdrawals and then routes from a peer. It ignores state
// reports and other families, and keeps no reference to its arguments' slices.
func (db *DB) Update(peer netip.Addr, routes []nlri.Route, withdrawn []nlri.Key) {
	for _, key := range withdrawn {
		if key.Family == nlri.LinkState {
			// A live peer's withdrawal is newer than whatever a lost peer said.
			db.edit(key.NLRI, func(v []version) []version {
				if !slices.ContainsFunc(v, func(v version) bool { return v.peer == peer }) {
					return v
				}
				return slices.DeleteFunc(v, func(v version) bool { return v.peer == peer || v.stale })
			})
		}
	}
	for _, r := range routes {
		if r.Family != nlri.LinkState || nlri.IsReport(r.Key) {
			continue
		}
		db.edit(r.NLRI, func(v []version) []version {
			fresh := version{peer: peer, content: db.decode(r, v)}
			return append(slices.DeleteFunc(v, func(v version) bool { return v.peer == peer }), fresh)
		})
	}
}

func (db *DB) decode(r nlri.Route, known []version) *content {
	const linkStateAttribute = 29
	attribute, _ := r.Attribute(linkStateAttribute)
	c := &content{sum: maphash.Bytes(db.seed, attribute)}
	for _, v := range known {
		if v.sum == c.sum {
			return v.content
		}
	}
	c.advert, c.err = nlri.DecodeAdvert(r)
	if p, ok := c.advert.(*nlri.PrefixAdvert); ok && c.err == nil && !identifiesNode(p) {
		c.advert = nil
	}
	return c
}

// MarkStale keeps a peer's routes until it sends them again or Sweep is called.
// Meanwhile another peer's version of a route is preferred.
func (db *DB) MarkStale(peer netip.Addr) {
	for key := range db.routes {
		db.edit(key, func(v []version) []version {
			for i := range v {
				v[i].stale = v[i].stale || v[i].peer == peer
			}
			return v
		})
	}
}

// Sweep removes a peer's stale routes. Call it at the peer's End-of-RIB. Once a
// topology has been taken after that, a new link never takes another's name.
func (db *DB) Sweep(peer netip.Addr) {
	db.links.complete = true
	doomed := func(v version) bool { return v.peer == peer && v.stale }
	for key, versions := range db.routes {
		if slices.ContainsFunc(versions, doomed) {
			db.edit(key, func(v []version) []version { return slices.DeleteFunc(v, doomed) })
		}
	}
}

// edit changes the versions of one route, and passes a change of the best on to the graph.
func (db *DB) edit(key string, change func([]version) []version) {
	versions := db.routes[key]
	before := best(versions)
	versions = change(versions)
	slices.SortFunc(versions, func(a, b version) int {
		return cmp.Or(falseFirst(a.stale, b.stale), falseFirst(a.err != nil, b.err != nil), a.peer.Compare(b.peer))
	})
	if len(versions) == 0 {
		delete(db.routes, key)
	} else {
		db.routes[key] = versions
	}
	if after := best(versions); after != before {
		db.graph.replace(key, before, after)
	}
}

func best(versions []version) *content {
	if len(versions) == 0 {
		return nil
	}
	return versions[0].content
}

func falseFirst(a, b bool) int {
	switch {
	case a == b:
		return 0
	case b:
		return -1
	}
	return 1
}

// Topology returns the current snapshot. Nodes and links that have not changed
// keep their pointers, and so does the snapshot if none has.
func (db *DB) Topology() *mpte.Topology {
	changed := db.topology == nil
	if db.graph.refreshMSDs(); db.graph.nodesChanged {
		changed = db.rebuildRouters() || changed
	}
	if layout := layoutOf(db.graph.areas, db.srv6Only); !layout.equal(db.links.layout) {
		db.links.layout = layout
		db.touchAll()
	}
	db.links.rebuild(db.graph.touched, db.routers, db.overlay)
	db.graph.touched = map[mpte.NodeID]bool{}
	t, err := db.topology, error(nil)
	switch {
	case changed || !maps.Equal(t.Affinities(), db.overlay.Affinities()):
		nodes := make([]*mpte.Node, 0, len(db.routers))
		for _, r := range db.routers {
			nodes = append(nodes, r.node)
		}
		t, err = mpte.NewTopology(nodes, db.links.all(), db.overlay.Affinities())
	case len(db.links.added)+len(db.links.removed) > 0:
		t, err = db.links.patch(t)
	}
	db.links.added, db.links.removed = nil, nil
	if err != nil {
		// Names are keys of the maps that these came from, whatever the peers sent.
		panic(fmt.Sprintf("lsdb: %v", err))
	}
	db.topology = t
	return t
}

// Problem is something in the feed that is not used as its sender may expect.
// Both fields may hold a peer's text.
type Problem struct{ Object, Reason string }

// Problems lists, in order, the routes that are malformed or left out and the
// nodes that conflict. Nodes and links that are in the topology but unusable
// carry their own reason.
func (db *DB) Problems() []Problem {
	db.Topology()
	problems := slices.Clone(db.nodeProblems)
	for key, c := range db.graph.faulty {
		p := Problem{Object: fmt.Sprintf("NLRI %x", key[:min(len(key), 64)]), Reason: exclusion(c.advert)}
		if c.advert != nil {
			p.Object = c.advert.String()
		}
		if c.err != nil {
			p.Reason = c.err.Error()
		}
		if errors.Is(c.err, nlri.ErrUnknownType) {
			p.Reason = "ignored: " + p.Reason
		}
		problems = append(problems, p)
	}
	problems = append(problems, db.graph.lanProblems()...)
	slices.SortFunc(problems, func(a, b Problem) int {
		return cmp.Or(cmp.Compare(a.Object, b.Object), cmp.Compare(a.Reason, b.Reason))
	})
	return problems
}
