// Package suggest finds the name that a user probably meant.
package suggest

import (
	"slices"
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

// NearestKey is Nearest among the keys of a map, in ascending order.
func NearestKey[K ~string, V any](typed K, known map[K]V) string {
	names := make([]string, 0, len(known))
	for name := range known {
		names = append(names, string(name))
	}
	slices.Sort(names)
	return Nearest(string(typed), names)
}
