package main

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/mpte-sr/gobgp-mpte/mpte"
	pb "github.com/mpte-sr/gobgp-mpte/proto/mpte/v1"
)

func getPeers(ctx context.Context, q query) error {
	resp, err := q.api.ListPeers(ctx, &pb.ListPeersRequest{})
	if err != nil {
		return err
	}
	peers := resp.GetPeers()
	if q.name != "" {
		peers = slices.DeleteFunc(peers, func(p *pb.Peer) bool { return p.GetAddress() != q.name && p.GetRouterId() != q.name })
		if len(peers) == 0 {
			return badInput(&mpte.UnknownError{Kind: "peer", Name: q.name})
		}
	}
	if q.format != "table" {
		return printData(q.out, q.format, struct {
			Peers       []messageView `json:"peers"`
			Controllers []messageView `json:"controllers,omitempty"`
			StoreFault  string        `json:"storeFault,omitempty"`
		}{messageViews(peers), messageViews(resp.GetControllers()), resp.GetStoreFault()})
	}
	t := newTable(q.out, "PEER", "AS", "ROUTER ID", "STATE", "SINCE", "FEED", "RECEIVED", "SENT", "FAMILIES", "LAST ERROR")
	for _, p := range peers {
		since := "-"
		if p.GetSince() != nil {
			since = p.GetSince().AsTime().Local().Format(time.DateTime)
		}
		t.row(p.GetAddress(), p.GetAsn(), orDash(p.GetRouterId()), state(p.GetState()), since, state(p.GetFeed()),
			p.GetReceived(), p.GetSent(), orDash(strings.Join(p.GetFamilies(), ",")), p.GetLastError())
	}
	if err := t.flush(); err != nil {
		return err
	}
	return printControllers(q, resp)
}

func printControllers(q query, resp *pb.ListPeersResponse) error {
	if fault := resp.GetStoreFault(); fault != "" {
		printLine(q.remarks, "This controller cannot reach the shared state: %s", fault)
	}
	if len(resp.GetControllers()) == 0 {
		return nil
	}
	fmt.Fprintln(q.out)
	t := newTable(q.out, "CONTROLLER", "ROLE", "API", "NOTE")
	for _, c := range resp.GetControllers() {
		var notes []string
		if c.GetSelf() {
			notes = append(notes, "this one")
		}
		if !c.GetReady() && c.GetRole() != "absent" {
			notes = append(notes, "not ready: it lacks a topology or a session")
		}
		t.row(c.GetRouterId(), state(c.GetRole()), orDash(c.GetApi()), joinNotes(notes))
	}
	return t.flush()
}
