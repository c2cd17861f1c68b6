package lab

import (
	"context"
	"net/netip"
	"time"

	"github.com/mpte-sr/gobgp-mpte/internal/idle"
	"github.com/mpte-sr/gobgp-mpte/mpte"
)

// Stream is traffic that needs nothing from the controller.
type Stream struct {
	Sources []Source
	// Egresses is where a packet must come out to count as received.
	Egresses []mpte.NodeID
	// Rate is packets a second, from all sources together.
	Rate  int
	Flows int
	// Packets is how many to send; 0 is until the context ends.
	Packets int
	// Planned, if set, is each link's share, to be shown beside the measured one.
	Planned map[mpte.LinkID]float64
}

// Source is an ingress policy, and its part of the flows.
type Source struct {
	Node     mpte.NodeID
	Color    mpte.Color
	Endpoint netip.Addr
	Share    float64
}

// Result accounts for every packet of a Stream.
type Result struct {
	Sent       int     `json:"sent"`
	Received   int     `json:"received"`
	Lost       int     `json:"lost"`
	Duplicates int     `json:"duplicates"`
	Seconds    float64 `json:"seconds"` // spent sending
	// Links has each direction that carried packets or was planned to.
	Links     []LinkCount         `json:"links"`
	Ingresses map[mpte.NodeID]int `json:"ingresses"`
	Egresses  map[mpte.NodeID]int `json:"egresses"`
	Drops     []Drop              `json:"drops"`
}

// LinkCount is the packets that arrived over one direction of a link. Shares are of those sent.
type LinkCount struct {
	Name    mpte.LinkName `json:"name"`
	From    mpte.NodeID   `json:"from"`
	To      mpte.NodeID   `json:"to"`
	Packets int           `json:"packets"`
	Share   float64       `json:"share"`
	Planned float64       `json:"planned"`
}

// Drop is the packets lost at one node for one cause.
type Drop struct {
	Node    mpte.NodeID   `json:"node"`
	Link    mpte.LinkName `json:"link,omitempty"` // if they were lost on a link that leaves Node
	Cause   string        `json:"cause"`
	Packets int           `json:"packets"`
}

// Deviation is the largest difference between a link's measured and planned shares.
func (r *Result) Deviation() (worst float64) {
	for _, l := range r.Links {
		worst = max(worst, l.Share-l.Planned, l.Planned-l.Share)
	}
	return worst
}

// Between counts the packets that crossed any link from one node to another.
func (r *Result) Between(from, to mpte.NodeID) (packets int) {
	for _, l := range r.Links {
		if l.From == from && l.To == to {
			packets += l.Packets
		}
	}
	return packets
}

const (
	// window is how many packets may be on their way. It fits the smallest socket
	// buffer, so a busy machine slows the sender and loses nothing.
	window = 128
	// patience is how many pauses with no news it takes to give up on those on their way.
	// It is not a time, so that a process that was not scheduled does not give up.
	patience = 2000
	pause    = time.Millisecond
)

// Send sends s, and returns once each packet has come out or been dropped.
// The end of ctx stops the sending, but not that wait.
func (l *Lab) Send(ctx context.Context, s Stream) *Result {
	r := l.beginRun(s.Egresses)
	defer l.endRun(r)
	sources := assignFlows(s.Sources, s.Flows)
	start := time.Now()
	for serial := 0; (serial < s.Packets || s.Packets == 0) && ctx.Err() == nil; serial++ {
		due := start.Add(time.Duration(float64(serial) / float64(s.Rate) * float64(time.Second)))
		if wait := time.Until(due); wait > 0 && !idle.Sleep(ctx, wait) {
			break
		}
		r.await(window - 1)
		source, p := sources[serial%s.Flows], newPacket(r.id, serial, serial%s.Flows)
		r.count(func() { r.sent++; r.ingresses[source.Node]++ })
		l.mu.RLock()
		n := l.nodes[source.Node]
		l.mu.RUnlock()
		if n == nil {
			r.drop(Drop{Node: source.Node, Cause: "node down"})
		} else {
			n.SendOn(source.Color, source.Endpoint, p[:])
		}
	}
	took := time.Since(start)
	r.await(0)
	return r.result(l.options.Network, s.Planned, took)
}

// Begin is Send in the background. The caller must call stop, once.
func (l *Lab) Begin(ctx context.Context, s Stream) (stop func() *Result) {
	ctx, cancel := context.WithCancel(ctx)
	result := make(chan *Result, 1)
	go func() { result <- l.Send(ctx, s) }()
	return func() *Result {
		cancel()
		return <-result
	}
}

// assignFlows gives each flow to the source that is furthest behind its share.
func assignFlows(sources []Source, flows int) []*Source {
	assigned, given := make([]*Source, flows), make([]float64, len(sources))
	for flow := range assigned {
		next := 0
		for i := range sources {
			if (given[i]+0.5)*sources[next].Share < (given[next]+0.5)*sources[i].Share {
				next = i
			}
		}
		assigned[flow] = &sources[next]
		given[next]++
	}
	return assigned
}
