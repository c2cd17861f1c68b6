package guard

import (
	"sync"
	"time"

	"golang.org/x/time/rate"
)

// Each user, and each address that strangers call from, gets this many requests.
const (
	requestsPerSecond = 2000
	requestBurst      = 10_000

	strangerRequestsPerSecond = 100
	strangerBurst             = 500
)

// maxBuckets bounds the memory that strangers can take.
const maxBuckets = 10_000

// buckets limits the rate of requests by key.
type buckets struct {
	rate  rate.Limit
	burst int

	mu    sync.Mutex
	byKey map[string]*rate.Limiter
}

func (b *buckets) allow(key string, now time.Time) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.byKey[key] == nil {
		if b.byKey == nil || len(b.byKey) == maxBuckets {
			b.byKey = map[string]*rate.Limiter{}
		}
		b.byKey[key] = rate.NewLimiter(b.rate, b.burst)
	}
	return b.byKey[key].AllowN(now, 1)
}
