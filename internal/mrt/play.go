package mrt

import (
	"context"
	"io"
	"slices"
	"time"

	"github.com/mpte-sr/gobgp-mpte/internal/idle"
	"github.com/mpte-sr/gobgp-mpte/nlri"
)

// Record writes the peer's OPEN and all that follows, keepalives aside, until
// ctx ends or, if asked, the BGP-LS End-of-RIB. It sends no route, writes whole
// records only, and closes the session.
func (s *Session) Record(ctx context.Context, w io.Writer, untilEndOfRIB bool) (updates int, err error) {
	write := func(msg []byte) error {
		_, err := w.Write(record(Message{Time: time.Now(), Data: msg}, s.peer, s.local))
		return err
	}
	if err := write(s.open); err != nil {
		s.conn.Close()
		return 0, err
	}
	err = s.run(ctx, func(msg []byte) error {
		if msg[headerSize-1] == typeKeepalive {
			return nil
		}
		if err := write(msg); err != nil || msg[headerSize-1] != typeUpdate {
			return err
		}
		updates++
		if u, _ := nlri.DecodeUpdate(msg); untilEndOfRIB && slices.Contains(u.EndOfRIB, nlri.LinkState) {
			return errDone
		}
		return nil
	}, func(context.Context) error { return nil })
	return updates, err
}

// Replay sends the UPDATEs among messages unchanged, but for those of a family
// that was not negotiated, and then any End-of-RIB that they lack. It calls
// sent, and holds the session, and so its routes, until ctx ends.
//
// A speed of 1 keeps the recorded pauses, 2 halves them, and 0 leaves them out.
func (s *Session) Replay(ctx context.Context, messages []Message, speed float64, sent func(updates, skipped int)) error {
	return s.run(ctx, func([]byte) error { return nil }, func(ctx context.Context) error {
		var (
			updates, skipped int
			ended            []nlri.Family
		)
		for i, m := range messages {
			if speed > 0 && i > 0 && !idle.Sleep(ctx, time.Duration(float64(m.Time.Sub(messages[i-1].Time))/speed)) {
				return nil
			}
			if !m.IsUpdate() {
				continue
			}
			// Malformed messages are sent too: they may be the point of the recording.
			u, malformed := nlri.DecodeUpdate(m.Data)
			if malformed == nil && !s.carries(u) {
				skipped++
				continue
			}
			if err := s.send(m.Data); err != nil {
				idle.Sleep(ctx, time.Second) // gives the peer's NOTIFICATION time to become the error
				return err
			}
			updates, ended = updates+1, append(ended, u.EndOfRIB...)
		}
		for _, family := range s.families {
			if slices.Contains(ended, family) {
				continue
			}
			if err := s.send(nlri.EncodeEndOfRIB(family)); err != nil {
				return err
			}
		}
		sent(updates, skipped)
		return nil
	})
}

func (s *Session) carries(u nlri.Update) bool {
	families := slices.Clone(u.EndOfRIB)
	for _, r := range u.Routes {
		families = append(families, r.Family)
	}
	for _, key := range u.Withdrawn {
		families = append(families, key.Family)
	}
	return slices.ContainsFunc(families, func(f nlri.Family) bool { return slices.Contains(s.families, f) })
}
