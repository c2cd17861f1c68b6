package controller

import (
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/mpte/rollout"
)

// ErrConflict is wrapped by the error of a change whose Precondition fails.
var ErrConflict = errors.New("nothing was changed, as another change came first")

// Precondition is what a change expects to find. The zero Precondition always holds.
type Precondition struct {
	// Revision, unless nil, is that of all tunnels together.
	Revision *rollout.Revision
	// Tunnels has 0 for one that must not exist.
	Tunnels map[mpte.TunnelName]rollout.Revision
}

// Revision returns that of the last stored change to any tunnel.
func (c *Controller) Revision() rollout.Revision { return c.Snapshot().Globals.LastRevision }

// revisions is what is stored. While the edit lock is held, no intent differs from it.
type revisions struct {
	all     rollout.Revision
	tunnels map[mpte.TunnelName]rollout.Revision // those being deleted are left out
}

func (c *Controller) revisions() revisions {
	snapshot := c.Snapshot()
	r := revisions{snapshot.Globals.LastRevision, make(map[mpte.TunnelName]rollout.Revision, len(snapshot.Records))}
	for _, record := range snapshot.Records {
		for i := range record.Intents {
			if in := &record.Intents[i]; !in.Deleted {
				r.tunnels[in.Tunnel.Name] = in.Revision
			}
		}
	}
	return r
}

func (r revisions) check(p Precondition) error {
	var conflicts []string
	if p.Revision != nil && *p.Revision != r.all {
		conflicts = append(conflicts, fmt.Sprintf("the tunnels are at revision %d, not %d", r.all, *p.Revision))
	}
	for _, name := range slices.Sorted(maps.Keys(p.Tunnels)) {
		switch want, have := p.Tunnels[name], r.tunnels[name]; {
		case want == have:
		case have == 0:
			conflicts = append(conflicts, fmt.Sprintf("tunnel %q does not exist", name))
		case want == 0:
			conflicts = append(conflicts, fmt.Sprintf("tunnel %q already exists, at revision %d", name, have))
		default:
			conflicts = append(conflicts, fmt.Sprintf("tunnel %q is at revision %d, not %d", name, have, want))
		}
	}
	if len(conflicts) == 0 {
		return nil
	}
	return fmt.Errorf("%w: %s; look again, and then retry", ErrConflict, firstFew(conflicts, "; "))
}

// pin returns what holds until a tunnel that s would touch changes.
func (r revisions) pin(s Submission) Precondition {
	if s.Prune {
		return Precondition{Revision: &r.all}
	}
	p := Precondition{Tunnels: make(map[mpte.TunnelName]rollout.Revision, len(s.Tunnels))}
	for i := range s.Tunnels {
		p.Tunnels[s.Tunnels[i].Name] = r.tunnels[s.Tunnels[i].Name]
	}
	return p
}
