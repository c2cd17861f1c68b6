// Package probe finds out which lists of a tunnel carry packets. An agent probes
// the lists that it holds, and the controller merges what all agents found.
package probe

import (
	"cmp"
	"fmt"
	"time"

	"connectrpc.com/connect"

	pb "github.com/mpte-sr/gobgp-mpte/proto/mpte/v1"
)

const (
	mostSamples    = 100
	mostFlows      = 16
	mostHops       = 64
	mostLists      = 1024 // in one request to an agent
	longestTimeout = 10 * time.Second
	longestRun     = time.Minute
)

// sampling is a pb.Sampling with its defaults filled in.
type sampling struct {
	count             int
	interval, timeout time.Duration
	trace             bool
}

func readSampling(m *pb.Sampling) (sampling, error) {
	s := sampling{
		count: int(cmp.Or(m.GetCount(), 5)), trace: m.GetTrace(),
		interval: cmp.Or(m.GetInterval().AsDuration(), 20*time.Millisecond), timeout: cmp.Or(m.GetTimeout().AsDuration(), time.Second),
	}
	switch {
	case m.GetCount() > mostSamples:
		return s, badRequest("the count is %d, and the most is %d", m.GetCount(), mostSamples)
	case s.timeout < 0 || s.timeout > longestTimeout:
		return s, badRequest("the timeout is %s, and must be from 0 to %s", s.timeout, longestTimeout)
	case s.interval < 0 || s.interval > longestRun || s.span() > longestRun:
		return s, badRequest("%d samples at intervals of %s must take from 0 to %s", s.count, s.interval, longestRun)
	}
	return s, nil
}

// span is the time from the first sample until the last is given up.
func (s sampling) span() time.Duration { return time.Duration(s.count-1)*s.interval + s.timeout }

func badRequest(format string, args ...any) error {
	return connect.NewError(connect.CodeInvalidArgument, fmt.Errorf(format, args...))
}
