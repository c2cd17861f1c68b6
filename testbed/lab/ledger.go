package lab

import (
	"cmp"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/mpte-sr/gobgp-mpte/mpte"
)

// run is the ledger of one Stream.
type run struct {
	id    runID
	exits []mpte.NodeID

	mu                         sync.Mutex
	sent, received, duplicates int
	settled                    int // delivered or dropped
	abandoned                  int
	seen                       []uint64 // a bit for each serial number
	links                      map[mpte.LinkID]int
	ingresses, egresses        map[mpte.NodeID]int
	drops                      map[Drop]int
}

func (l *Lab) beginRun(exits []mpte.NodeID) *run {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.lastRun++
	r := &run{
		id: l.lastRun, exits: exits, links: map[mpte.LinkID]int{},
		ingresses: map[mpte.NodeID]int{}, egresses: map[mpte.NodeID]int{}, drops: map[Drop]int{},
	}
	l.runs[r.id] = r
	return r
}

func (l *Lab) endRun(r *run) {
	l.mu.Lock()
	defer l.mu.Unlock()
	delete(l.runs, r.id)
}

func (r *run) count(change func()) {
	r.mu.Lock()
	defer r.mu.Unlock()
	change()
}

func (r *run) drop(d Drop) {
	r.count(func() { r.settled++; r.drops[d]++ })
}

func (r *run) deliver(node mpte.NodeID, serial uint64) {
	if !slices.Contains(r.exits, node) {
		r.drop(Drop{Node: node, Cause: "not an egress"})
		return
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if serial >= uint64(r.sent) {
		return
	}
	word, bit := int(serial/64), uint64(1)<<(serial%64)
	for len(r.seen) <= word {
		r.seen = append(r.seen, 0)
	}
	if r.seen[word]&bit != 0 {
		r.duplicates++
		return
	}
	r.seen[word] |= bit
	r.settled++
	r.received++
	r.egresses[node]++
}

// await returns once no more than limit packets are on their way.
func (r *run) await(limit int) {
	for idle, last := 0, -1; ; idle++ {
		var flying int
		r.count(func() {
			if idle > patience {
				r.abandoned = r.sent - r.settled
			}
			flying = r.sent - r.settled - r.abandoned
		})
		if flying <= limit {
			return
		}
		if flying != last {
			idle, last = 0, flying
		}
		time.Sleep(pause)
	}
}

func (r *run) result(network *mpte.Topology, planned map[mpte.LinkID]float64, took time.Duration) *Result {
	r.mu.Lock()
	defer r.mu.Unlock()
	result := &Result{
		Sent: r.sent, Received: r.received, Lost: r.sent - r.received, Duplicates: r.duplicates, Seconds: took.Seconds(),
		Links: []LinkCount{}, Ingresses: r.ingresses, Egresses: maps.Clone(r.egresses), Drops: []Drop{},
	}
	for _, link := range network.Links() {
		if packets, share := r.links[link.ID()], planned[link.ID()]; packets > 0 || share > 0 {
			result.Links = append(result.Links, LinkCount{
				Name: link.Name, From: link.From, To: link.To,
				Packets: packets, Share: float64(packets) / float64(max(r.sent, 1)), Planned: share,
			})
		}
	}
	for drop, packets := range r.drops {
		drop.Packets = packets
		result.Drops = append(result.Drops, drop)
	}
	if missing := r.sent - r.settled; missing > 0 {
		result.Drops = append(result.Drops, Drop{Cause: "never seen again", Packets: missing})
	}
	slices.SortFunc(result.Drops, func(a, b Drop) int { return cmp.Or(cmp.Compare(a.Node, b.Node), cmp.Compare(a.Cause, b.Cause)) })
	return result
}

// runOf returns nil for a packet of no current run.
func (l *Lab) runOf(packet []byte) (*run, uint64) {
	id, serial, ok := parsePacket(packet)
	if !ok {
		return nil, 0
	}
	l.mu.RLock()
	defer l.mu.RUnlock()
	return l.runs[id], serial
}

func (l *Lab) delivered(node mpte.NodeID, packet []byte) {
	if r, serial := l.runOf(packet); r != nil {
		r.deliver(node, serial)
	}
}

// observer is the lab's cables.
type observer struct{ *Lab }

func (o observer) Arrived(id mpte.LinkID, packet []byte) bool {
	link := o.options.Network.Link(id)
	o.mu.RLock()
	carrier, blackhole := link != nil && o.carrier(link), o.links[id.Name] == LinkBlackhole
	o.mu.RUnlock()
	switch r, _ := o.runOf(packet); {
	case r == nil:
	case !carrier:
		r.drop(Drop{Node: id.From, Link: id.Name, Cause: "link " + string(id.Name) + " is down"})
	case blackhole:
		r.drop(Drop{Node: id.From, Link: id.Name, Cause: "link " + string(id.Name) + " is a black hole"})
	default:
		r.count(func() { r.links[id]++ })
	}
	return carrier && !blackhole
}

func (o observer) Dropped(node mpte.NodeID, cause string, packet []byte) {
	if r, _ := o.runOf(packet); r != nil {
		r.drop(Drop{Node: node, Cause: cause})
	}
}
