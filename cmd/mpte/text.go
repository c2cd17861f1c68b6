package main

import (
	"fmt"
	"io"
	"strconv"
	"strings"
)

// safe returns s with every character that could steer a terminal written as an escape.
func safe(s string) string {
	var b strings.Builder
	for _, r := range s {
		if strconv.IsGraphic(r) {
			b.WriteRune(r)
		} else {
			b.WriteString(strings.Trim(strconv.QuoteRuneToASCII(r), "'"))
		}
	}
	return b.String()
}

// safeLines is safe for a message of several lines. It indents them, so that none can pose as a message of its own.
func safeLines(s string) string {
	lines := strings.Split(strings.ReplaceAll(s, "\t", " "), "\n")
	for i, line := range lines {
		lines[i] = safe(line)
	}
	return strings.Join(lines, "\n  ")
}

// printLine prints one line, in which every value stays text.
func printLine(w io.Writer, format string, args ...any) {
	fmt.Fprintln(w, safe(fmt.Sprintf(format, args...)))
}

func formatShare(share float64) string {
	return strings.TrimSuffix(strconv.FormatFloat(100*share, 'f', 1, 64), ".0") + "%"
}

// orDash returns value, or a dash if it is zero.
func orDash[T comparable](value T) any {
	var zero T
	if value == zero {
		return "-"
	}
	return value
}

func joinAll[T any](values []T, separator string) string {
	words := make([]string, len(values))
	for i, value := range values {
		words[i] = fmt.Sprint(value)
	}
	return strings.Join(words, separator)
}

func counted(n int, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", n, noun)
}
