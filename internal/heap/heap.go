// Package heap sets the garbage collector's pace for a process of ours.
package heap

import (
	"os"
	"runtime/debug"
)

// Tighten lets the heap grow by half between collections, and not double, unless
// GOGC says otherwise. A large topology is long-lived, so doubling is mostly waste.
func Tighten() {
	if os.Getenv("GOGC") == "" {
		debug.SetGCPercent(50)
	}
}
