// Package suggest finds the name that a user probably meant.
package suggest

import (
	"strings"

	"github.com/agnivade/levenshtein"
)

// longest bounds the work that one mistyped name can cause.
const longest = 256

// Nearest returns the first of known that is closest to typed, ignoring case,
// or "" if none is within a few slips of it.
func Nearest(typed string, known []string) string {
	if len(typed) > longest {
		return ""
	}
	typed = strings.ToLower(typed)
	best, within := "", min(len(typed)-1, 2+len(typed)/5)
	for _, name := range known {
		if len(name) > len(typed)+within {
			continue
		}
		if d := levenshtein.ComputeDistance(typed, strings.ToLower(name)); d <= within {
			best, within = name, d-1
		}
	}
	return best
}
