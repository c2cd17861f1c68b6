package rollout_test

import (
	"math/rand/v2"
	"net/netip"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"

	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/mpte/plan"
	"github.com/mpte-sr/gobgp-mpte/mpte/rollout"
)

// TestPreviewShowsWhatIsThenInstalled compares colours, labels and lists, over random changes of one tunnel.
func TestPreviewShowsWhatIsThenInstalled(t *testing.T) {
	seen := map[rollout.Change]bool{}
	for seed := range uint64(20) {
		w := newWorld(seed, randomNetwork(rand.New(rand.NewPCG(seed, 1))), rollout.DefaultConfig())
		for range 12 {
			tunnel := w.randomTunnel()
			tunnel.BSIDs = mpte.BSIDPerNode
			tunnels := []mpte.Tunnel{tunnel}
			request, err := w.machine.Request(tunnels)
			if err != nil || tunnel.Name != "t0" {
				continue
			}
			held := w.machine.Held()
			preview := w.machine.Preview(tunnels, plan.Compute(t.Context(), request))[0]
			if w.machine.Held() != held {
				t.Fatalf("seed %d: a preview kept something", seed)
			}
			if err := w.apply(tunnel); err != nil || preview.Failure != nil {
				if err == nil || preview.Failure == nil {
					t.Fatalf("seed %d: the preview gave %v, and applying gave %v", seed, preview.Failure, err)
				}
				continue
			}
			w.step()
			w.run(5 * time.Minute)
			installed, _ := w.machine.Status(tunnel.Name)
			seen[preview.Change] = true
			if diff := cmp.Diff(preview.Policies, installed.Policies, cmpopts.EquateComparable(netip.Addr{}), cmpopts.IgnoreFields(rollout.PolicyStatus{}, "State")); diff != "" {
				t.Fatalf("seed %d, %s (-preview +installed):\n%s", seed, preview.Change, diff)
			}
		}
	}
	if !seen[rollout.ChangeCreate] || !seen[rollout.ChangeInPlace] || !seen[rollout.ChangeMakeBeforeBreak] {
		t.Errorf("only these changes were tried: %v", seen)
	}
}
