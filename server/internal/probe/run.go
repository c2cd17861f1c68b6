package probe

import (
	"context"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"sync"
	"time"

	"golang.org/x/time/rate"

	"github.com/mpte-sr/gobgp-mpte/internal/idle"
	pb "github.com/mpte-sr/gobgp-mpte/proto/mpte/v1"
	"github.com/mpte-sr/gobgp-mpte/server/internal/dataplane"
	"github.com/mpte-sr/gobgp-mpte/server/internal/lspping"
)

// run is the probes of one request to an agent.
type run struct {
	sampling
	pace   *rate.Limiter
	sender *lspping.Sender
	echoer dataplane.Echoer
}

// answer is what came of one probe. It is zero for one that was lost.
type answer struct {
	from    netip.Addr
	arrived bool // at the end of its last segment
	text    string
	ms      float64
}

// send probes the first n segments of a target.
func (r *run) send(ctx context.Context, t target, n int, flow uint32, ttl uint8) (a answer) {
	ctx, cancel := context.WithTimeout(ctx, r.timeout)
	defer cancel()
	path, start := dataplane.Path{SIDs: t.sids[:n], Flow: flow, TTL: ttl}, time.Now()
	var err error
	if t.sids[0].IsSRv6() {
		var reply dataplane.EchoReply
		path.To = t.segments[n-1].Node
		reply, err = r.echoer.Echo(ctx, path)
		a = answer{from: reply.From, arrived: reply.Type == dataplane.ICMPEchoReply, text: icmpText(reply)}
	} else {
		var reply lspping.Reply
		reply, err = r.sender.Ping(ctx, path, t.segments[n-1].FEC)
		a = answer{from: reply.From, arrived: reply.Code == lspping.Egress, text: reply.Code.String()}
	}
	switch {
	case err == nil:
		a.ms = float64(time.Since(start).Microseconds()) / 1000
		return a
	case ctx.Err() == nil:
		return answer{text: err.Error()}
	}
	return answer{}
}

func icmpText(reply dataplane.EchoReply) string {
	switch reply.Type {
	case dataplane.ICMPEchoReply:
		return "echo reply"
	case dataplane.ICMPTimeExceeded:
		return "hop limit exceeded"
	case dataplane.ICMPUnreachable:
		return fmt.Sprintf("unreachable, code %d", reply.Code)
	}
	return fmt.Sprintf("ICMPv6 type %d, code %d", reply.Type, reply.Code)
}

// volley sends size probes in groups an interval apart, without waiting for answers in between.
func (r *run) volley(ctx context.Context, size, group int, send func(i int) answer) []answer {
	answers := make([]answer, size)
	var sending sync.WaitGroup
	defer sending.Wait()
	for i := range answers {
		if i > 0 && i%group == 0 && !idle.Sleep(ctx, r.interval) {
			return answers
		}
		// The limiter would give up early for a deadline, and the probes left would count as lost.
		if !idle.Sleep(ctx, r.pace.Reserve().Delay()) {
			return answers
		}
		sending.Go(func() { answers[i] = send(i) })
	}
	return answers
}

// probe samples a list, each time with a new flow.
func (r *run) probe(ctx context.Context, t target) *pb.ProbeResult {
	first := rand.Uint32()
	answers := r.volley(ctx, r.count*t.flows, t.flows, func(i int) answer { return r.send(ctx, t, len(t.sids), first+uint32(i), 0) })
	result := &pb.ProbeResult{Sent: uint32(len(answers))}
	var times []float64
	var total float64
	for _, a := range answers {
		switch {
		case a.arrived:
			times, total = append(times, a.ms), total+a.ms
			if !slices.Contains(result.Answerers, a.from.String()) {
				result.Answerers = append(result.Answerers, a.from.String())
			}
		case a.from.IsValid():
			result.Fault = fmt.Sprintf("%s answers: %s", a.from, a.text)
		case a.text != "":
			result.Fault = a.text
		}
	}
	if result.Received = uint32(len(times)); times != nil {
		result.RoundTrip = &pb.RoundTrip{MinMs: slices.Min(times), MeanMs: total / float64(len(times)), MaxMs: slices.Max(times)}
	}
	if r.trace {
		failed := slices.IndexFunc(answers, func(a answer) bool { return !a.arrived })
		result.Hops = r.follow(ctx, t, first+uint32(max(failed, 0)), failed >= 0)
	}
	return result
}

// follow traces one flow a segment at a time, since a router need not pass the TTL down
// when it pops (RFC 8287 section 7.5). A failing flow is followed only as far as it answers.
func (r *run) follow(ctx context.Context, t target, flow uint32, failing bool) (hops []*pb.TraceHop) {
	const tries = 2
	for n, s := range t.segments {
		answers := r.volley(ctx, tries*s.hops, max(s.hops, 1), func(i int) answer {
			ttl := 0 // the segment's end, however far
			if step := i%s.hops + 1; step < s.hops {
				ttl = min(len(hops)+step, 255)
			}
			return r.send(ctx, t, n+1, flow, uint8(ttl))
		})
		arrived := s.hops == 0
		for step := 0; step < s.hops && !arrived; step++ {
			a := answers[step]
			if !a.from.IsValid() {
				a = answers[s.hops+step]
			}
			hop := &pb.TraceHop{Answer: a.text, RoundTripMs: a.ms}
			if a.from.IsValid() {
				hop.Address = a.from.String()
			}
			hops, arrived = append(hops, hop), a.arrived
		}
		if failing && !arrived {
			break
		}
	}
	for len(hops) > 1 && hops[len(hops)-1].GetAddress() == "" && hops[len(hops)-2].GetAddress() == "" {
		hops = hops[:len(hops)-1]
	}
	return hops
}
