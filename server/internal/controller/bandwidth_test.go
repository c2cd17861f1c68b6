package controller

import (
	"context"
	"errors"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/mpte-sr/gobgp-mpte/internal/files"
	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/mpte/plan"
)

// runTriangle runs a controller on a network with a short way from A to H, and a long one.
func runTriangle(t *testing.T) (*world, *Controller) {
	w := newWorld(t)
	var err error
	w.network, err = files.ParseNetwork("triangle", []byte(`
nodes: [{name: A}, {name: B}, {name: H}]
links: [{from: A, to: H, bandwidth: 10G}, {from: A, to: B, bandwidth: 10G}, {from: B, to: H, bandwidth: 10G}]`))
	w.must(err)
	return w, w.run()
}

func metered(name mpte.TunnelName, color mpte.Color) mpte.Tunnel {
	t := tunnel(0)
	t.Name, t.Color, t.Bandwidth = name, color, 8e9
	return t
}

// pausing is a context that holds up the planner, which often asks for its Err.
type pausing struct {
	context.Context //nolint:containedctx // it is one
	resume          chan struct{}
}

func (p pausing) Err() error {
	<-p.resume
	return p.Context.Err()
}

func TestAnApplyIsComputedAgainIfItsBandwidthIsTakenMeanwhile(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w, c := runTriangle(t)
		w.install(c, metered("first", 1))
		second := metered("second", 2)
		second.Ingresses = []mpte.NodeRef{"B"}

		ctx, applied := pausing{t.Context(), make(chan struct{})}, make(chan error)
		go func() {
			_, err := c.Apply(ctx, []mpte.Tunnel{second})
			applied <- err
		}()
		synctest.Wait()
		_, _, err := c.SetDrained(t.Context(), "A-H", true)
		w.must(err)
		time.Sleep(time.Minute)
		close(ctx.resume)
		if err := <-applied; !errors.Is(err, plan.ErrNoRoom) {
			t.Errorf("16G on a link of 10G gave %v", err)
		}
	})
}

func TestARefusalNamesThePrunedTunnelsThatHoldBandwidth(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w, c := runTriangle(t)
		w.install(c, metered("old", 1))
		_, err := c.Submit(t.Context(), Submission{Tunnels: []mpte.Tunnel{metered("new", 2)}, Prune: true})
		if !errors.Is(err, plan.ErrNoRoom) || !strings.Contains(err.Error(), "delete old first") {
			t.Errorf("got %v", err)
		}
	})
}

func TestOnlyOneOptimisationRunsAndItShowsProgress(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w, c := runTriangle(t)
		wide := metered("wide", 1)
		wide.Slack = mpte.Slack{Cost: 100}
		w.install(c, wide)

		ctx, done := pausing{t.Context(), make(chan struct{})}, make(chan plan.Summary)
		go func() {
			_, summary, err := c.Optimize(ctx, time.Second)
			if err != nil {
				t.Error(err)
			}
			done <- summary
		}()
		time.Sleep(time.Minute)
		if p := c.Optimizing(); p == nil || p.Total != 1 {
			t.Errorf("the progress is %+v", p)
		}
		if _, _, err := c.Optimize(t.Context(), 0); !errors.Is(err, ErrConflict) {
			t.Errorf("a second optimisation gave %v", err)
		}
		close(ctx.resume)
		if summary := <-done; !summary.Interrupted || summary.Peak > summary.Before || c.Optimizing() != nil {
			t.Errorf("past its time limit it gave %+v, and the progress is %+v", summary, c.Optimizing())
		}
	})
}
