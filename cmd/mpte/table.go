package main

import (
	"bufio"
	"fmt"
	"io"
	"os"
	"strings"
	"unicode"

	"golang.org/x/term"
	"golang.org/x/text/width"
)

func isTerminal(w io.Writer) bool {
	if frame, ok := w.(*screen); ok {
		w = frame.to
	}
	f, ok := w.(*os.File)
	return ok && term.IsTerminal(int(f.Fd())) && os.Getenv("TERM") != "dumb"
}

// state is a table cell that is coloured by its meaning.
type state string

const green, yellow, red, bold = "32", "33", "31", "1"

var stateColors = map[state]string{
	"up": green, "established": green, "live": green, "leader": green,
	"assumed": yellow, "installing": yellow, "updating": yellow, "degraded": yellow, "drained": yellow, "stale": yellow, "warning": yellow,
	"repairing": yellow, "backup, in use": yellow,
	"down": red, "failed": red, "error": red, "unusable": red, "silent": red, "absent": red, "backup, down": red,
}

type cell struct{ text, style string }

// table aligns columns. Its cells are made safe, and coloured only on a terminal.
type table struct {
	w    io.Writer
	rows [][]cell
}

func newTable(w io.Writer, headings ...string) *table {
	t := &table{w: w}
	if len(headings) > 0 {
		t.rows = [][]cell{nil}
		for _, heading := range headings {
			t.rows[0] = append(t.rows[0], cell{heading, bold})
		}
	}
	return t
}

func (t *table) row(values ...any) {
	row := make([]cell, len(values))
	for i, value := range values {
		s, _ := value.(state)
		row[i] = cell{safe(fmt.Sprint(value)), stateColors[s]}
	}
	t.rows = append(t.rows, row)
}

func (t *table) flush() error {
	var widths []int
	for _, row := range t.rows {
		for i, c := range row {
			if i == len(widths) {
				widths = append(widths, 0)
			}
			widths[i] = max(widths[i], columns(c.text))
		}
	}
	w, colored := bufio.NewWriter(t.w), isTerminal(t.w) && os.Getenv("NO_COLOR") == ""
	for _, row := range t.rows {
		var line strings.Builder
		for i, c := range row {
			if colored && c.style != "" {
				line.WriteString("\x1b[" + c.style + "m" + c.text + "\x1b[0m")
			} else {
				line.WriteString(c.text)
			}
			line.WriteString(strings.Repeat(" ", widths[i]-columns(c.text)+2))
		}
		fmt.Fprintln(w, strings.TrimRight(line.String(), " "))
	}
	t.rows = nil
	return w.Flush()
}

// columns is how wide a terminal shows s.
func columns(s string) (n int) {
	for _, r := range s {
		switch kind := width.LookupRune(r).Kind(); {
		case unicode.Is(unicode.Mn, r):
		case kind == width.EastAsianWide || kind == width.EastAsianFullwidth:
			n += 2
		default:
			n++
		}
	}
	return n
}
