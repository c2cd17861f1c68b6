//go:build linux && kernel

package kernel

import (
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"testing"

	"github.com/mpte-sr/gobgp-mpte/internal/agentstatus"
	"github.com/mpte-sr/gobgp-mpte/internal/netnstest"
	"github.com/mpte-sr/gobgp-mpte/testbed/clab/clabtest"
)

// localRepair stops the controller, so that the repairs are the agents' own. It also stops
// the reflector, so that the controller hears nothing, and leaves a broken list for ping to find.
func (l tunnelLab) localRepair(t *testing.T) {
	l.apply(t, l.secondEntry())
	l.AwaitHops(t, l.service(), secondDAG)
	resumeReflector, resumeController := l.pause(t, l.Reflectors[0]), l.pause(t, l.Controllers[0])

	l.setLink("B-C", "B", "down")
	l.AwaitHops(t, l.service(), clabtest.Split{"A": {"B": 1, "C": 1}, "B": {"D": 1}, "C": {"E": 1}, "D": {"E": 1}})
	l.setLink("B-C", "B", "up")
	l.AwaitHops(t, l.service(), secondDAG)

	// This breaks the only list of B. A and C learn of it from B's answers to their probes.
	l.setBlackhole("B", "D", true)
	l.AwaitHops(t, l.service(), clabtest.Split{"A": {"C": 1}, "C": {"E": 1}})
	resumeController()
	l.awaitPing(t, l.name(), "B by [B-D D-E]")
	l.setBlackhole("B", "D", false)
	l.AwaitHops(t, l.service(), secondDAG)

	resumeReflector()
	l.must(t, "", "delete", "--wait", l.name())
	l.awaitClean(t)
}

// awaitPing waits until ping finds exactly these lists broken, and the others well. A busy host may delay an answer too long.
func (l *lab) awaitPing(t *testing.T, tunnel string, broken ...string) {
	t.Helper()
	netnstest.Await(t, func() error {
		out, failed := l.mpte("", "ping", tunnel, "--count", "2", "--timeout", "2s", "-o", "json")
		var result struct {
			Lists []struct {
				Node, State string
				Links       []string
			}
		}
		var found []string
		err := json.Unmarshal([]byte(out), &result)
		for _, list := range result.Lists {
			if list.State == "broken" {
				found = append(found, fmt.Sprint(list.Node, " by ", list.Links))
			} else if list.State != "ok" {
				err = fmt.Errorf("a list is %s", list.State)
			}
		}
		if err != nil || len(result.Lists) == 0 || !slices.Equal(found, broken) || (failed == nil) != (broken == nil) {
			return errors.Join(err, failed, fmt.Errorf("want %q broken in %s", broken, out))
		}
		return nil
	})
}

// backup protects the one shortest path.
func (l tunnelLab) backup(t *testing.T) {
	shortest, detour := clabtest.Split{"A": {"C": 1}, "C": {"E": 1}}, clabtest.Split{"A": {"C": 1}, "C": {"D": 1}, "D": {"E": 1}}
	l.apply(t, fmt.Sprintf("  - {name: %s, dataplane: %[1]s, color: %d, ingresses: [A], egresses: [E], protect: link}\n", l.plane, l.color))
	l.AwaitHops(t, l.service(), shortest)
	resume := l.pause(t, l.Controllers[0])
	l.setBlackhole("C", "E", true)
	l.AwaitHops(t, l.service(), detour)
	l.WantNoLoss(t, l.service(), func() {
		l.setBlackhole("C", "E", false)
		l.awaitStatus(t, "C", func(s agentstatus.Status) bool { return s.Policies[0].Lists[0].State == "up" })
	})
	l.AwaitHops(t, l.service(), shortest)
	l.setLink("C-E", "E", "down")
	l.AwaitHops(t, l.service(), detour)
	l.setLink("C-E", "E", "up")
	l.AwaitHops(t, l.service(), shortest)
	resume()
	l.must(t, "", "delete", "--wait", l.name())
	l.awaitClean(t)
}
