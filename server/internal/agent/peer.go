package agent

import (
	"net/netip"
	"slices"
	"time"

	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/nlri"
	"github.com/mpte-sr/gobgp-mpte/plugin"
)

// peer is one neighbour's routes through restarts (RFC 4724 section 4.2).
type peer struct {
	address  netip.Addr
	identity mpte.Originator
	up       bool
	retain   time.Duration
	// stale has every route that we hold from the peer: true if from an earlier session.
	stale map[nlri.Key]bool
	// awaited is the families whose End-of-RIB has not come in this session.
	awaited  []nlri.Family
	policies bool // the session carries SR Policies
	// deadline, unless zero, is when stale routes go.
	deadline time.Time
}

func (a *Agent) session(p *peer, s *plugin.Peer) {
	if !s.Established && !p.up {
		return
	}
	for key := range p.stale {
		p.stale[key] = true
	}
	if p.up = s.Established; !p.up {
		p.deadline = time.Now().Add(p.retain)
		a.config.Log.WithField("peer", p.address).Infof("Session lost: its routes stay in use for %v", p.retain)
		return
	}
	p.identity = mpte.Originator{ASN: s.ASN, Address: s.RouterID}
	p.retain = max(a.config.Retain, s.RestartTime)
	p.awaited = slices.DeleteFunc(slices.Clone(a.families), func(f nlri.Family) bool { return !slices.Contains(s.Families, f) })
	p.policies = slices.Contains(s.Families, nlri.SRPolicy4) || slices.Contains(s.Families, nlri.SRPolicy6)
	if s.GracefulRestart {
		p.deadline = time.Now().Add(p.retain)
	} else {
		p.deadline = time.Now().Add(a.config.Settle)
	}
}

// endOfRIB sweeps when the last family has ended, so that a policy never goes before the routes that it steers.
func (a *Agent) endOfRIB(p *peer, families []nlri.Family) {
	p.awaited = slices.DeleteFunc(p.awaited, func(f nlri.Family) bool { return slices.Contains(families, f) })
	if p.up && len(p.awaited) == 0 && !p.deadline.IsZero() {
		a.sweep(p)
	}
}

func (a *Agent) expire() {
	a.table.reexamineOutgoing()
	for _, p := range a.peers {
		if !p.deadline.IsZero() && !time.Now().Before(p.deadline) {
			a.sweep(p)
		}
	}
}

func (a *Agent) sweep(p *peer) {
	p.deadline = time.Time{}
	a.complete = a.complete || p.up && p.policies
	gone := plugin.Event{Peer: p.address}
	for key, stale := range p.stale {
		if stale {
			a.withdraw(p, key)
			gone.Withdrawn = append(gone.Withdrawn, key)
		}
	}
	if len(gone.Withdrawn) == 0 {
		return
	}
	if !p.up {
		a.config.Log.WithField("peer", p.address).Warnf("The restart time ran out: dropping %d routes", len(gone.Withdrawn))
	}
	if a.config.Steering != nil {
		a.config.Steering.Handle(gone)
	}
}

// nextDeadline returns nil, which never fires, if no peer has one.
func (a *Agent) nextDeadline() <-chan time.Time {
	var next time.Time
	for _, p := range a.peers {
		if !p.deadline.IsZero() && (next.IsZero() || p.deadline.Before(next)) {
			next = p.deadline
		}
	}
	for _, o := range a.table.outgoing {
		if next.IsZero() || o.until.Before(next) {
			next = o.until
		}
	}
	if next.IsZero() {
		return nil
	}
	return time.After(time.Until(next))
}
