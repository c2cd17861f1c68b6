package guard

import "time"

// FreezeWithBurst stops the clock, and leaves each caller so many requests.
func (s *Server) FreezeWithBurst(requests int) {
	now := time.Now()
	s.now, s.users.burst, s.strangers.burst = func() time.Time { return now }, requests, requests
}
