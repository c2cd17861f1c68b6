package controller

import (
	"fmt"
	"net/netip"
	"slices"

	"github.com/mpte-sr/gobgp-mpte/mpte/rollout"
	"github.com/mpte-sr/gobgp-mpte/server/internal/store"
)

// Standing is a controller's place among the others.
type Standing struct {
	// Shared is false for a controller with a store of its own, which always leads.
	Shared, Leading bool
	// Leader is zero if none is known.
	Self, Leader netip.Addr
	// Members is the controllers as last known, this one too, in order of ID.
	Members []store.Member
	// Fault, unless nil, is why the shared store cannot be used.
	Fault error
	// Aside is set while its routes are withdrawn, because they are old and it cannot catch up.
	Aside      bool
	Generation uint32
	Tombstones int
}

// Standing never blocks. A change of leader or members is announced as one of Peers.
func (c *Controller) Standing() Standing { return *c.standing.Load() }

func (c *Controller) leading() bool { return c.writer != nil && c.fault == nil }

// refusal is why no change can be made here and now, or nil.
func (c *Controller) refusal() error {
	switch {
	case c.fault != nil:
		return fmt.Errorf("%w: %w", ErrUnavailable, c.fault)
	case c.writer != nil:
		return nil
	case c.cluster.leader.IsValid():
		return fmt.Errorf("%w: it is a standby, and %s leads", ErrUnavailable, c.cluster.leader)
	}
	return fmt.Errorf("%w: a leader is being elected", ErrUnavailable)
}

func (c *Controller) publishStanding() {
	s := &Standing{
		Self: c.self, Leader: c.self, Leading: c.writer != nil,
		Generation: uint32(c.ledger().Generation()), Tombstones: c.ledger().Tombstones(),
	}
	k := c.cluster
	if k != nil {
		s.Shared, s.Leader, s.Members, s.Fault, s.Aside = true, k.leader, k.members, k.fault, k.aside
	}
	old := c.standing.Swap(s)
	if old == nil {
		old = &Standing{}
	}
	if k == nil {
		return
	}
	if s.Leader != old.Leader && s.Leader.IsValid() {
		c.journal.note(rollout.EventNetwork, fmt.Sprintf("controller %s leads", s.Leader))
	}
	if s.Leader != old.Leader || s.Aside != old.Aside || (s.Fault == nil) != (old.Fault == nil) || !slices.Equal(s.Members, old.Members) {
		c.journal.announce(Changes{Peers: true})
	}
}
