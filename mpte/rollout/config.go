package rollout

import (
	"time"

	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/mpte/plan"
)

// Config tunes a Machine. Start from DefaultConfig: zero means zero.
type Config struct {
	// Timeout is how long each attempt waits for a node's report.
	Timeout time.Duration
	// Retries is how often a policy is sent again before its node has failed.
	Retries int
	// Hold is how long a node may go on using lists that it has confirmed replacing.
	Hold time.Duration
	// Assume is how long a node that cannot report is given to install or remove a policy.
	Assume time.Duration
	// Backoff is the wait before a failed rollout is tried again. It doubles with each failure.
	Backoff time.Duration
	// Damping is how long a link that came back is avoided. It doubles with each flap.
	Damping time.Duration
	// Reoptimize is the period at which every tunnel is recomputed; 0 is never.
	Reoptimize time.Duration
	// MaxUtilization is how full reservations may make a link; 0 means 100%.
	MaxUtilization plan.Utilization
	// Colors is where junction colours come from.
	Colors mpte.ColorRange
}

// DefaultConfig suits real routers, some of which take 25 s to leave an old path.
func DefaultConfig() Config {
	return Config{
		Timeout:    5 * time.Second,
		Retries:    3,
		Hold:       30 * time.Second,
		Assume:     5 * time.Second,
		Backoff:    30 * time.Second,
		Damping:    5 * time.Second,
		Reoptimize: time.Hour,
		Colors:     mpte.ColorRange{First: 4_000_000_000, Last: 4_099_999_999},
	}
}
