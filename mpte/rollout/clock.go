package rollout

import "time"

// alarm is a time at which a group must be reconciled.
type alarm struct {
	at    time.Time
	group *group
}

// alarms is a heap, earliest first.
type alarms []alarm

func (h alarms) Len() int           { return len(h) }
func (h alarms) Less(i, j int) bool { return h[i].at.Before(h[j].at) }
func (h alarms) Swap(i, j int)      { h[i], h[j] = h[j], h[i] }

func (h *alarms) Push(x any) {
	a, _ := x.(alarm)
	*h = append(*h, a)
}

func (h *alarms) Pop() any {
	last := (*h)[len(*h)-1]
	*h = (*h)[:len(*h)-1]
	return last
}

// earliest treats the zero time as never.
func earliest(a, b time.Time) time.Time {
	if a.IsZero() || !b.IsZero() && b.Before(a) {
		return b
	}
	return a
}

// maxDoublings caps back-off and flap damping at 32 times their base.
const maxDoublings = 5

// doubled is the wait after the nth fault in a row, counting from 1.
func doubled(base time.Duration, n int) time.Duration {
	return max(base, time.Millisecond) << min(max(n-1, 0), maxDoublings)
}
