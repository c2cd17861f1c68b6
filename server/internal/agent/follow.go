package agent

import (
	"context"
	"maps"
	"net/netip"
	"slices"

	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/nlri"
	"github.com/mpte-sr/gobgp-mpte/plugin"
)

// FollowLinks stands in for an IGP among agents that share one network file.
// Until ctx ends, it calls update with that network less the links that their
// agents no longer advertise. The links of a node that was never heard from are
// taken to be up, and losing BGP changes nothing.
func FollowLinks(ctx context.Context, speaker plugin.Speaker, network *mpte.Topology, self mpte.NodeID, update func(*mpte.Topology)) error {
	f := &follower{network: network, update: update, links: map[nlri.Key]*mpte.Link{}, owners: map[nlri.Key]mpte.NodeID{},
		heard: map[mpte.NodeID]bool{}, held: map[netip.Addr]map[nlri.Key]bool{}, synced: map[netip.Addr]bool{}}
	for _, n := range network.Nodes() {
		if n.Name == self {
			continue
		}
		for _, route := range nlri.EncodeNode(n, nil, network.Node) {
			f.owners[route.Key] = n.Name
		}
		for _, l := range network.LinksFrom(n.Name) {
			for _, route := range nlri.EncodeNode(n, []*mpte.Link{l}, network.Node) {
				if _, ofNode := f.owners[route.Key]; !ofNode {
					f.links[route.Key] = l
				}
			}
		}
	}
	return speaker.Watch(ctx, []nlri.Family{nlri.LinkState}, f.handle)
}

type follower struct {
	network *mpte.Topology
	update  func(*mpte.Topology)
	links   map[nlri.Key]*mpte.Link
	owners  map[nlri.Key]mpte.NodeID // of node and prefix routes

	heard  map[mpte.NodeID]bool
	held   map[netip.Addr]map[nlri.Key]bool // the links that each peer gave in its current session
	synced map[netip.Addr]bool              // peers that are up and have given all
	down   map[mpte.Element]bool
}

func (f *follower) handle(e plugin.Event) {
	if e.Session != nil || f.held[e.Peer] == nil {
		f.held[e.Peer] = map[nlri.Key]bool{}
		delete(f.synced, e.Peer)
	}
	relevant := false
	for _, key := range e.Withdrawn {
		relevant = relevant || f.held[e.Peer][key]
		delete(f.held[e.Peer], key)
	}
	for _, route := range e.Routes {
		if owner, ok := f.owners[route.Key]; ok {
			f.heard[owner], relevant = true, true
		} else if f.links[route.Key] != nil {
			f.held[e.Peer][route.Key], relevant = true, true
		}
	}
	if slices.Contains(e.EndOfRIB, nlri.LinkState) {
		f.synced[e.Peer], relevant = true, true
	}
	if relevant && len(f.synced) > 0 {
		f.converge()
	}
}

func (f *follower) converge() {
	down := map[mpte.Element]bool{}
	for key, l := range f.links {
		up := !f.heard[l.From]
		for peer := range f.synced {
			up = up || f.held[peer][key]
		}
		if !up {
			down[mpte.Element{Link: l.Name}] = true
		}
	}
	if !maps.Equal(down, f.down) {
		f.down = down
		f.update(f.network.Without("withdrawn", slices.Collect(maps.Keys(down))...))
	}
}
