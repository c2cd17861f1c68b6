package main

import (
	"context"
	"fmt"
	"io"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	pb "github.com/mpte-sr/gobgp-mpte/proto/mpte/v1"
)

type waitOptions struct {
	wait    bool
	timeout time.Duration
}

func (o *waitOptions) addFlags(cmd *cobra.Command, until string) {
	cmd.Flags().BoolVar(&o.wait, "wait", false, until)
	cmd.Flags().DurationVar(&o.timeout, "timeout", 0, "with --wait, stop waiting after this long; the rollout goes on")
}

// await shows progress on standard error, and returns the last status of each tunnel that finished.
func (o *waitOptions) await(cmd *cobra.Command, api apiClient, req *pb.WaitRequest) (map[string]*pb.TunnelStatus, error) {
	ctx, cancel := context.WithCancel(cmd.Context())
	defer cancel()
	if o.timeout > 0 {
		defer time.AfterFunc(o.timeout, cancel).Stop()
	}
	finished := map[string]*pb.TunnelStatus{}
	progress := progress{w: cmd.ErrOrStderr(), brief: len(req.GetRevisions())+len(req.GetPruned()) > mostDetailed}
	err := resume(ctx, func(heard func()) error {
		stream, err := api.Wait(ctx, req)
		if err != nil {
			return err
		}
		defer stream.Close()
		for stream.Receive() {
			heard()
			progress.show(stream.Msg())
			for _, t := range stream.Msg().GetFinished() {
				finished[t.GetName()] = t
			}
		}
		req.AfterEvent = math.MaxUint64 // another process numbers its events afresh
		return stream.Err()
	})
	if err != nil && ctx.Err() != nil && cmd.Context().Err() == nil {
		return finished, fmt.Errorf("not finished after %s: %s", o.timeout, strings.Join(progress.waiting, "; "))
	}
	return finished, err
}

// progress prints each event of a few tunnels, or a count of many.
type progress struct {
	w       io.Writer
	brief   bool
	waiting []string
	shown   time.Time
}

func (p *progress) show(m *pb.WaitResponse) {
	changed := !slices.Equal(p.waiting, m.GetWaiting())
	p.waiting = m.GetWaiting()
	if p.brief {
		if m.GetPending() > 0 && time.Since(p.shown) >= time.Second {
			printLine(p.w, "%s to go", counted(int(m.GetPending()), "tunnel"))
			p.shown = time.Now()
		}
		return
	}
	for _, e := range m.GetEvents() {
		printEvent(p.w, e)
	}
	if changed && len(p.waiting) > 0 {
		printLine(p.w, eventLayout, time.Now().Format(clockLayout), "waiting", strings.Join(p.waiting, "; "))
	}
}
