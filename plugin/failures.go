package plugin

import (
	"net/netip"
	"sync"
	"time"

	"github.com/osrg/gobgp/v4/api"
	"github.com/osrg/gobgp/v4/pkg/apiutil"
)

// failures remembers why each session last failed. GoBGP's API gives only the
// kind of failure; where we own its log, that supplies the cause.
type failures struct {
	mu    sync.Mutex
	peers map[netip.Addr]failure
}

type failure struct {
	text   string
	logged time.Time // zero unless the text came from the log
}

// sameIncident is how long GoBGP may take to report all the consequences of one cause.
const sameIncident = 500 * time.Millisecond

func (f *failures) update(peer netip.Addr, change func(old failure) failure) string {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.peers == nil {
		f.peers = map[netip.Addr]failure{}
	}
	f.peers[peer] = change(f.peers[peer])
	return f.peers[peer].text
}

func (f *failures) record(peer netip.Addr, text string) {
	f.update(peer, func(failure) failure { return failure{text: text} })
}

// logged keeps the first of a burst of log lines, which names the cause.
func (f *failures) logged(peer netip.Addr, text string, at time.Time) {
	f.update(peer, func(old failure) failure {
		if at.Sub(old.logged) < sameIncident {
			return old
		}
		return failure{text: text, logged: at}
	})
}

// explain records the API's reason for a failure, unless the log has given a better one.
func (f *failures) explain(peer netip.Addr, reason string) string {
	return f.update(peer, func(old failure) failure {
		if !old.logged.IsZero() {
			return old
		}
		return failure{text: plainReason(reason)}
	})
}

func (f *failures) observe(e *apiutil.WatchEventMessage_PeerEvent, _ time.Time) {
	switch state := e.Peer.State; state.DisconnectReason {
	case api.PeerState_DISCONNECT_REASON_UNSPECIFIED, api.PeerState_DISCONNECT_REASON_IDLE_TIMER_EXPIRED:
	default:
		f.explain(state.NeighborAddress.Unmap(), state.DisconnectMessage)
	}
}

func (f *failures) last(peer netip.Addr) string {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.peers[peer].text
}

func plainReason(reason string) string {
	switch reason {
	case "graceful-restart", "read-failed", "write-failed":
		return "the connection was lost"
	case "new-connection":
		return "the peer opened a new connection"
	default:
		return reason
	}
}
