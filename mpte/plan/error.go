package plan

import (
	"fmt"

	"github.com/mpte-sr/gobgp-mpte/mpte"
)

// Error is why a tunnel has no plan.
type Error struct {
	Tunnel mpte.TunnelName
	// Key is the key of the tunnels file that is at fault, and Value the entry
	// under it. Either may be empty.
	Key, Value string
	// Invalid is set for bad input, and clear for an intent that the network cannot meet.
	Invalid bool
	Err     error
}

func (e *Error) Error() string {
	if e.Key == "" {
		return fmt.Sprintf("tunnel %q: %v", e.Tunnel, e.Err)
	}
	return fmt.Sprintf("tunnel %q: %s: %v", e.Tunnel, e.Key, e.Err)
}

func (e *Error) Unwrap() error { return e.Err }

func invalid[V ~string](t *mpte.Tunnel, key string, value V, format string, args ...any) *Error {
	return &Error{Tunnel: t.Name, Key: key, Value: string(value), Invalid: true, Err: fmt.Errorf(format, args...)}
}

func impossible[V ~string](t *mpte.Tunnel, key string, value V, format string, args ...any) *Error {
	return &Error{Tunnel: t.Name, Key: key, Value: string(value), Err: fmt.Errorf(format, args...)}
}

// The keys of the tunnels file.
const (
	keyName          = "name"
	keyColor         = "color"
	keyIngresses     = "ingresses"
	keyEgresses      = "egresses"
	keyMetric        = "metric"
	keySlack         = "slack"
	keyStrict        = "strict"
	keyIncludeAny    = "include-any"
	keyIncludeAll    = "include-all"
	keyExcludeAny    = "exclude-any"
	keyExcludeSRLGs  = "exclude-srlgs"
	keyExcludeNodes  = "exclude-nodes"
	keyExcludeLinks  = "exclude-links"
	keyBandwidth     = "bandwidth"
	keyBalance       = "balance"
	keyJunctions     = "junctions"
	keySegments      = "segments"
	keyDataPlane     = "dataplane"
	keyBSIDs         = "bsids"
	keyOnFailure     = "on-failure"
	keyDAG           = "dag"
	keyVia           = "via"
	keyShare         = "share"
	keyProtect       = "protect"
	keyDisjoint      = "disjoint"
	keyDisjointFrom  = "disjoint-from"
	keySetupPriority = "setup-priority"
	keyHoldPriority  = "hold-priority"
)
