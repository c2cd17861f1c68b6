package main

import (
	"context"
	"strings"
	"testing"
)

func TestAnInterruptedPlanIsStillPrinted(t *testing.T) {
	ctx, interrupt := context.WithCancel(t.Context())
	interrupt()
	for _, flags := range []string{"", "--optimize", "--optimize --fail B-E"} {
		var out, log strings.Builder
		root := newRootCommand()
		root.SetOut(&out)
		root.SetErr(&log)
		root.SetArgs(strings.Fields("plan ../../examples/appendix-a.network.yaml ../../examples/appendix-a.tunnels.yaml " + flags))
		if status := execute(ctx, root); status != 0 || !strings.Contains(out.String(), "Tunnel as-drawn") {
			t.Errorf("plan %s exits %d, and says\n%s", flags, status, &log)
		}
	}
}
