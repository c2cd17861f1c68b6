package plan

import (
	"math"
	"slices"

	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/mpte/internal/compile"
)

// move is a group's change of plan. Its ingresses switch in any order, so until
// it is over each link may carry the larger of the old and the new traffic.
type move struct {
	*draft
	change map[mpte.LinkID]float64
}

// strait is a link that would be overloaded if every move began at once.
type strait struct {
	// spare is its room, after the moves put in order so far.
	spare float64
	// leavers is the moves so far that lighten it. Those that add to it have waited for the first waited of them.
	leavers []*move
	waited  int
	// certain is the room that does not depend on any other leaver.
	certain float64
}

// orderMoves sets After, so that in whatever order the rollout then proceeds no
// link passes the cap, or its load before or after if that is higher.
func (r *run) orderMoves() {
	moves := r.moves()
	straits := r.straits(moves)
	if len(straits) == 0 {
		return
	}
	moves = slices.DeleteFunc(moves, func(m *move) bool {
		urgent := r.urgent(m.draft)
		if urgent {
			m.take(straits, false)
		}
		return urgent
	})
	// Each stall costs a pass, so after so many the rest go as they come.
	const mostStalls = 64
	for stalls := 0; len(moves) > 0; {
		waiting := len(moves)
		moves = slices.DeleteFunc(moves, func(m *move) bool {
			ready := m.shortfall(straits) == 0 || stalls > mostStalls
			if ready {
				r.begin(m, straits)
			}
			return ready
		})
		if len(moves) == waiting {
			next, least := 0, math.Inf(1)
			for i, m := range moves {
				// Only a move that lightens a strait can end the deadlock.
				if shortfall := m.shortfall(straits); shortfall < least && m.lightens(straits) {
					next, least = i, shortfall
				}
			}
			r.begin(moves[next], straits)
			moves, stalls = slices.Delete(moves, next, next+1), stalls+1
		}
	}
}

// moves returns the drafts that change what is reserved, or none if all of them only add to it.
func (r *run) moves() (moves []*move) {
	if len(r.before.links) == 0 {
		return nil
	}
	for _, d := range r.sortedDrafts() {
		m := &move{d, map[mpte.LinkID]float64{}}
		for id, rate := range r.after.held(d.Group) {
			m.change[id] = rate
		}
		for id, rate := range r.before.held(d.Group) {
			if m.change[id] -= rate; math.Abs(m.change[id]) <= rounding*rate {
				delete(m.change, id)
			}
		}
		if len(m.change) > 0 {
			moves = append(moves, m)
		}
	}
	return moves
}

func (r *run) straits(moves []*move) map[mpte.LinkID]*strait {
	added := map[mpte.LinkID]float64{}
	for _, m := range moves {
		for id, change := range m.change {
			added[id] += max(0, change)
		}
	}
	straits := map[mpte.LinkID]*strait{}
	for id, rate := range added {
		capacity, now := r.capacity(id), r.before.links[id].sum
		if spare := max(capacity*r.mostUtilization(), now, r.after.links[id].sum) - now + rounding*capacity; capacity > 0 && rate > spare {
			straits[id] = &strait{spare: spare, certain: spare}
		}
	}
	return straits
}

// urgent reports whether a draft is a repair: its installed plan crosses something that has failed or is to be avoided.
func (r *run) urgent(d *draft) bool {
	installed := r.Installed[d.Group]
	return installed != nil && slices.ContainsFunc(installed.Hops, func(hop mpte.Hop) bool {
		avoided := func(e mpte.Element) bool { return e.Link == hop.Link || e.Node == hop.To }
		return hop.Share > 0 && (!r.Topology.Usable(r.Topology.Link(hop.ID())) || slices.ContainsFunc(r.Avoid, avoided))
	})
}

// shortfall returns the most that m would overload a link by if it began now.
func (m *move) shortfall(straits map[mpte.LinkID]*strait) (most float64) {
	for id, change := range m.change {
		if s := straits[id]; s != nil && change > 0 {
			most = max(most, change-s.spare)
		}
	}
	return most
}

func (m *move) lightens(straits map[mpte.LinkID]*strait) bool {
	for id, change := range m.change {
		if change < 0 && straits[id] != nil {
			return true
		}
	}
	return false
}

func (r *run) begin(m *move, straits map[mpte.LinkID]*strait) {
	if over := m.take(straits, true); over != nil && m.Plan != nil {
		r.summary.Unordered++
		m.note("no order of moves was found that keeps %s within the cap: it may be overloaded until the others have moved", compile.Enumerate(over))
	}
}

// take puts m next in order, and returns the links that it may overload. On each link it waits for all the leavers that
// earlier moves did, and for as many more as it needs. Whichever moves have begun, the latest of them has then waited for enough.
func (m *move) take(straits map[mpte.LinkID]*strait, wait bool) (over []mpte.LinkName) {
	for id, change := range m.change {
		s := straits[id]
		if s == nil {
			continue
		}
		if s.spare -= change; change < 0 {
			s.leavers = append(s.leavers, m)
			continue
		}
		for s.certain -= change; s.certain < 0 && s.waited < len(s.leavers); s.waited++ {
			s.certain -= s.leavers[s.waited].change[id]
		}
		for _, leaver := range s.leavers[:s.waited] {
			if wait {
				m.After = append(m.After, leaver.Group)
			}
		}
		if s.spare < 0 {
			over = append(over, id.Name)
		}
	}
	m.After = set(m.After)
	return over
}
