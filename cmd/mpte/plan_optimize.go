package main

import (
	"context"
	"fmt"
	"io"
	"math"
	"time"

	"github.com/mpte-sr/gobgp-mpte/mpte/plan"
)

// planView is the JSON of plan.
type planView struct {
	*summaryView
	tunnelsView
}

type summaryView struct {
	ECMP        float64 `json:"ecmpUtilization"`
	Bound       float64 `json:"lowerBound"`
	Interrupted bool    `json:"interrupted,omitempty"`
}

func viewSummary(s *plan.Summary) *summaryView {
	if s == nil {
		return nil
	}
	return &summaryView{rounded(s.ECMP), math.Floor(s.Bound*1e6) / 1e6, s.Interrupted}
}

func printSummary(w io.Writer, s plan.Summary) error {
	if s.ECMP == 0 && s.Peak == 0 {
		printLine(w, "There is no utilisation to lower: that needs a bandwidth on tunnels and on links.")
		return nil
	}
	percent := func(share float64) string { return fmt.Sprintf("%.2f%%", 100*share) }
	printLine(w, "The busiest link")
	t := newTable(w)
	t.row("  under IGP ECMP", percent(s.ECMP))
	if s.Before > 0 {
		t.row("  as installed", percent(s.Before))
	}
	t.row("  under this plan", percent(s.Peak))
	t.row("  proved lower bound", percent(math.Floor(s.Bound*1e4+1e-6)/1e4))
	err := t.flush()
	if s.Refused > 0 {
		printLine(w, "This plan leaves out %s that the other figures count.", counted(s.Refused, "tunnel"))
	}
	if s.Interrupted {
		printLine(w, "The optimiser was interrupted, and this is the best that it had found.")
	}
	return err
}

// progressMeter shows work that lasts: in place on a terminal, and otherwise a line now and then.
type progressMeter struct {
	w           io.Writer
	interrupted <-chan struct{}
	terminal    bool
	due         time.Time
	stopping    bool
	drawn       bool
}

func newProgressMeter(ctx context.Context, w io.Writer) *progressMeter {
	return &progressMeter{w: w, interrupted: ctx.Done(), terminal: isTerminal(w), due: time.Now().Add(time.Second)}
}

func (m *progressMeter) show(p plan.Progress) (goOn bool) {
	select {
	case <-m.interrupted:
		if !m.stopping {
			m.clear()
			fmt.Fprintln(m.w, "finishing with the best plan so far; interrupt again to quit")
		}
		m.stopping = true
	default:
	}
	if now := time.Now(); now.After(m.due) {
		text := fmt.Sprintf("%s: %d of %d", p.Stage, p.Done, p.Total)
		if p.Stage == plan.Optimizing {
			text = fmt.Sprintf("%s: the busiest link is at %.2f%%, and cannot be under %.2f%%", p.Stage, 100*p.Peak, 100*p.Bound)
		}
		if m.drawn = m.terminal; m.terminal {
			fmt.Fprint(m.w, eraseLine, text)
			m.due = now.Add(200 * time.Millisecond)
		} else {
			fmt.Fprintln(m.w, text)
			m.due = now.Add(2 * time.Second)
		}
	}
	return !m.stopping
}

const eraseLine = "\r\x1b[K"

func (m *progressMeter) clear() {
	if m.drawn {
		fmt.Fprint(m.w, eraseLine)
	}
	m.drawn = false
}
