package main

import (
	"context"
	"fmt"
	"time"

	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/mpte/rollout"
	"github.com/mpte-sr/gobgp-mpte/testbed/lab"
)

const (
	serveRate = 500 // packets a second
	// serveRound is how long traffic is sent before the tunnel is looked up again, since the user may change it.
	serveRound = time.Second
)

// restore undoes the cut and the deletion.
func (d *demo) restore(ctx context.Context) error {
	if err := d.lab.SetLink(demoLink, lab.LinkUp); err != nil {
		return err
	}
	if err := d.lab.AwaitTopology(ctx); err != nil {
		return err
	}
	if _, err := d.apply(ctx, demoTunnel()); err != nil {
		return err
	}
	_, err := d.lab.Await(ctx, demoName, func(s rollout.Status) bool { return lab.AtRest(s) && lab.Uses(s, mpte.Element{Link: demoLink}) })
	return err
}

// serve keeps traffic in the tunnel until ctx ends.
func (d *demo) serve(ctx context.Context) error {
	address := d.lab.Controller.APIAddr()
	api := ""
	if address.String() != defaultAPI {
		api = " --api " + address.String()
	}
	fmt.Fprintf(d.out, `
The lab is still running, with %d packets a second in tunnel %s. Open

    http://%s/#/tunnel/%[2]s

and watch it while you try, from another terminal:

    mpte lab link blackhole %[4]s%[5]s
    mpte lab link up %[4]s%[5]s

Interrupt to stop.
`, serveRate, demoName, address, demoLink, api)
	var sent, lost int
	for ctx.Err() == nil {
		round := time.After(serveRound)
		// With no tunnel there is no traffic, until it is applied again.
		if r, _ := d.lab.Traffic(ctx, lab.Traffic{Tunnel: demoName, Duration: serveRound, Rate: serveRate, Flows: serveRate}); r != nil {
			if sent, lost = sent+r.Sent, lost+r.Lost; r.Lost > 0 {
				printLine(d.out, "%d of %d packets lost: %s", r.Lost, r.Sent, r.Drops[0].Cause)
			}
		}
		select {
		case <-round:
		case <-ctx.Done():
		case err := <-d.lab.Failed():
			return err
		}
	}
	fmt.Fprintf(d.out, "\n%d packets sent, %d lost.\n", sent, lost)
	return nil
}
