package lspping

import (
	"errors"
	"io"
	"net/netip"
	"slices"
	"time"

	"golang.org/x/time/rate"

	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/server/internal/dataplane"
)

// answerRate bounds the answers in a second (RFC 8029 section 5).
const answerRate = 5000

// Responder is a node as echo requests see it. Its functions must not block.
type Responder struct {
	Self *mpte.Node
	// Switches reports whether the node forwards on a label.
	Switches func(mpte.Label) bool
	// Arrival returns the addresses of the interface that a request came in by, if they are known.
	Arrival func(dataplane.Datagram) []netip.Addr
}

// Listen answers echo requests until the result is closed.
func (r Responder) Listen(prober dataplane.Prober) (io.Closer, error) {
	limit := rate.NewLimiter(answerRate, answerRate)
	return prober.Listen(Port, func(socket dataplane.ProbeSocket, d dataplane.Datagram) {
		if !limit.Allow() {
			return
		}
		if reply, ok := r.answer(d, time.Now()); ok {
			_ = socket.Reply(d, reply.bytes()) // the sender sees a loss
		}
	})
}

// answer follows RFC 8029 section 4.4. It returns no downstream mappings.
func (r Responder) answer(d dataplane.Datagram, now time.Time) (message, bool) {
	request, err := parse(d.Payload)
	if errors.Is(err, errHeader) || request.kind != typeRequest || request.mode == modeNoReply ||
		request.flags&flagOnlyIfExpired != 0 && len(d.Labels) == 0 {
		return message{}, false
	}
	reply := message{kind: typeReply, mode: request.mode, handle: request.handle, sequence: request.sequence, sent: request.sent, received: ntp(now)}
	const copyPad = 2
	var stack, errored []tlv
	for _, t := range request.tlvs {
		switch t.kind {
		case tlvFECStack:
			stack, _ = parseTLVs(t.value)
		case tlvPad:
			if len(t.value) > 0 && t.value[0] == copyPad {
				reply.tlvs = append(reply.tlvs, t)
			}
		case tlvOldMapping, tlvDetailedMap, tlvEnterprise, tlvReplyTOS:
		default:
			if t.kind < firstOptionalTLV {
				errored = append(errored, t)
			}
		}
	}
	if len(stack) == 0 {
		reply.code = codeMalformed
		return reply, true
	}
	// Labels that were popped on the way leave their FECs above the last, which is ours if no label is left.
	last := stack[len(stack)-1]
	fec, unread := parseFEC(last)
	if unread == codeNotUnderstood && len(d.Labels) == 0 {
		errored = append(errored, tlv{tlvFECStack, appendTLVs(nil, last)})
	}
	switch depth := uint8(min(len(d.Labels), 255)); {
	case unread == codeMalformed:
		reply.code = codeMalformed
	case errored != nil:
		reply.code, reply.tlvs = codeNotUnderstood, append(reply.tlvs, tlv{tlvErrored, appendTLVs(nil, errored...)})
	case depth == 0:
		reply.code, reply.subcode = r.validate(fec, d), 1
	case r.Switches(d.Labels[0]):
		reply.code, reply.subcode = codeSwitched, depth
	default:
		reply.code, reply.subcode = codeNoLabel, depth
	}
	return reply, true
}

// validate says whether a request whose labels ended here was meant to (RFC 8287 section 7.4).
func (r Responder) validate(fec FEC, d dataplane.Datagram) Code {
	switch {
	case fec.Node.IsValid():
		own := slices.ContainsFunc(r.Self.Prefixes, func(p netip.Prefix) bool { return p.Addr() == fec.Node })
		if !own && !slices.Contains([]netip.Addr{r.Self.RouterID, r.Self.RouterID6, r.Self.BGPID}, fec.Node) {
			return codeWrongLabel
		}
	case fec.Remote.IsValid():
		if ours := r.Arrival(d); len(ours) > 0 && !slices.Contains(ours, fec.Remote) {
			return codeWrongInterface
		}
	}
	return Egress
}
