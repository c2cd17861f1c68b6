package main

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"io"
	"time"

	"github.com/mpte-sr/gobgp-mpte/internal/idle"
	pb "github.com/mpte-sr/gobgp-mpte/proto/mpte/v1"
)

// untilInterrupted drops the error of a command whose normal end is a signal.
func untilInterrupted(ctx context.Context, err error) error {
	select {
	case <-ctx.Done():
		return nil
	default:
		return err
	}
}

// follow calls each for the messages of a Watch. Once it has had one it outlasts
// a restart or a change of leader, after which the next message has All set.
func (q query) follow(ctx context.Context, req *pb.WatchRequest, each func(*pb.WatchResponse) error) error {
	var begun bool
	var neverBegun error
	err := resume(ctx, func(heard func()) error {
		stream, err := q.api.Watch(ctx, req)
		if err == nil {
			defer stream.Close()
			for err == nil && stream.Receive() {
				heard()
				begun, err = true, each(stream.Msg())
			}
			err = cmp.Or(err, stream.Err())
		}
		if !begun {
			neverBegun, err = err, nil
		}
		return err
	})
	return untilInterrupted(ctx, cmp.Or(neverBegun, err))
}

func (q query) watch(ctx context.Context, show func(context.Context, query) error, concerns func(*pb.WatchResponse) bool) error {
	out, remarks, last := q.out, q.remarks, ""
	return q.follow(ctx, &pb.WatchRequest{}, func(change *pb.WatchResponse) error {
		if !change.GetAll() && !concerns(change) {
			return nil
		}
		var notes bytes.Buffer
		frame, start := &screen{to: out}, time.Now()
		q.out, q.remarks = frame, &notes
		if err := show(ctx, q); err != nil {
			return err
		}
		if next := frame.String() + notes.String(); next != last {
			if _, err := fmt.Fprint(out, q.separator(out, last == ""), frame.String()); err != nil {
				return err
			}
			fmt.Fprint(remarks, notes.String())
			last = next
		}
		idle.Sleep(ctx, max(redrawInterval, time.Since(start)))
		return nil
	})
}

func (q query) separator(w io.Writer, first bool) string {
	switch {
	case q.format == "table" && isTerminal(w):
		return "\x1b[H\x1b[2J"
	case first || q.format == "json":
		return ""
	case q.format == "table":
		return "\n"
	}
	return "---\n"
}

// screen holds one frame of output on its way to a writer that may be a terminal.
type screen struct {
	bytes.Buffer
	to io.Writer
}
