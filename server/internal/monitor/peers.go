package monitor

import (
	"slices"

	"github.com/mpte-sr/gobgp-mpte/plugin"
)

const mostPeers = 1000

var (
	peersMetric    = Gauge("peers", "BGP neighbours, by whether their session is up.", "state")
	peerUpMetric   = Gauge("peer_up", "1 if the BGP session is established.", "peer")
	receivedMetric = Gauge("peer_routes_received", "Routes held from a neighbour.", "peer")
	sentMetric     = Gauge("peer_routes_sent", "Routes advertised to a neighbour.", "peer")
)

// AddPeers adds the metrics of a role's BGP sessions. If there are too many, those that are down are preferred.
func (s *Samples) AddPeers(peers []plugin.Peer) {
	var up, down []plugin.Peer
	for _, p := range slices.SortedFunc(slices.Values(peers), func(a, b plugin.Peer) int { return a.Address.Compare(b.Address) }) {
		if p.Established {
			up = append(up, p)
		} else {
			down = append(down, p)
		}
	}
	s.Add(peersMetric, float64(len(up)), "up")
	s.Add(peersMetric, float64(len(down)), "down")
	for _, p := range AtMost(s, "peer", mostPeers, slices.Concat(down, up)) {
		address := p.Address.String()
		s.AddBool(peerUpMetric, p.Established, address)
		s.Add(receivedMetric, float64(p.Received), address)
		s.Add(sentMetric, float64(p.Sent), address)
	}
}

// NoSession returns why a role that has these neighbours is not ready, if none is up.
func NoSession(peers []plugin.Peer) string {
	if slices.ContainsFunc(peers, func(p plugin.Peer) bool { return p.Established }) {
		return ""
	}
	return "no BGP session is up"
}
