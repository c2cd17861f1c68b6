package sbfd

import (
	"sync/atomic"
	"testing"
	"time"

	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/server/internal/dataplane"
)

func allAnswer(c *Config) { c.AllAnswer = true }
func noNetwork(c *Config) { c.Network = nil }

func TestFailureIsQuickAndRecoveryIsDamped(t *testing.T) {
	run(t, nil, func(r *rig) {
		broken, other := r.watch(left), r.watch(right)
		r.after(interval, Up, broken, other)
		fail := func(wait time.Duration) {
			t.Helper()
			r.blackhole(left)
			r.after(interval, Up, broken)
			r.after(detection-interval+2*time.Millisecond, Down, broken)
			r.blackhole()
			r.after(interval+2*time.Millisecond, Recovering, broken)
			r.throughout(wait-2*interval, Recovering, broken)
			r.after(4*interval, Up, broken, other)
		}
		for _, doublings := range []int{0, 1, 2, 3, 4, 5, 5} {
			fail(damping << doublings)
		}
		r.sleep(33 * damping)
		fail(damping)
	})
}

func TestScatteredLossIsNoFailure(t *testing.T) {
	run(t, nil, func(r *rig) {
		w := r.watch(left)
		r.after(interval, Up, w)
		r.set(func() { r.loses = func(dataplane.Path) bool { return r.probes%3 != 0 } })
		r.throughout(10*time.Second, Up, w)
	})
}

func TestARoundTripMayBeLongerThanTheDetectionTime(t *testing.T) {
	run(t, allAnswer, func(r *rig) {
		r.set(func() { r.delay = 2 * interval })
		w := r.watch(left)
		r.throughout(3*interval, Pending, w)
		r.sleep(2 * interval)
		r.throughout(5*time.Second, Up, w)
	})
}

func TestOneBrokenBranchOfANodeSIDIsFoundAndHeld(t *testing.T) {
	run(t, nil, func(r *rig) {
		w := r.watch(nodeB)
		r.after(time.Second, Up, w)
		r.set(func() { r.loses = func(p dataplane.Path) bool { return p.Flow%4 == 3 } })
		r.sleep(4*interval + detection)
		r.throughout(10*time.Second, Down, w)
		r.blackhole()
		r.after(damping+detection, Up, w)
	})
}

func TestCarrierLossNeedsNoProbe(t *testing.T) {
	run(t, nil, func(r *rig) {
		w := r.watch(left)
		r.after(interval, Up, w)
		r.set(func() { r.cut = true })
		r.after(interval, Down, w)
	})
}

func TestAFarEndThatNeverAnswersFailsNothing(t *testing.T) {
	run(t, nil, func(r *rig) {
		r.stopB()
		lists := []*Watch{r.watch(left), r.watch(right, 15000), r.watch(nodeB, 15001)}
		r.throughout(time.Minute, Unmonitored, lists...)
		if rate := r.rate(); rate > len(lists) {
			t.Errorf("it is sent %d probes a second", rate)
		}
	})
}

func TestAListThatIsBornBrokenIsDown(t *testing.T) {
	for name, c := range map[string]struct {
		tune  func(*Config)
		learn func(*rig)
	}{
		"all nodes answer":         {allAnswer, func(*rig) {}},
		"its far end has":          {nil, func(r *rig) { r.watch(right) }},
		"it has in an earlier use": {noNetwork, func(r *rig) { w := r.watch(left); r.sleep(interval); w.Release() }},
		"its link was greeted":     {noNetwork, func(r *rig) { r.a.Greet([]*mpte.Link{{AdjSID: left}}) }},
	} {
		t.Run(name, func(t *testing.T) {
			run(t, c.tune, func(r *rig) {
				c.learn(r)
				r.sleep(time.Second)
				r.blackhole(left)
				w := r.watch(left)
				r.throughout(detection, Pending, w)
				r.after(detection, Down, w)
			})
		})
	}
}

func TestAnAgentThatStopsOverAWorkingKernelFailsNothing(t *testing.T) {
	run(t, func(c *Config) { c.Outlived, c.AllAnswer = true, true }, func(r *rig) {
		w := r.watch(left)
		r.after(time.Second, Up, w)
		r.stopB()
		r.throughout(time.Minute, Unmonitored, w, r.watch(right))
	})
}

func TestAStarvedProberJudgesNothing(t *testing.T) {
	for name, excuse := range map[string]func() bool{
		"its rounds are late":     func() bool { time.Sleep(interval); return false },
		"its packets are waiting": func() bool { return true },
	} {
		t.Run(name, func(t *testing.T) {
			var starved atomic.Bool
			run(t, nil, func(r *rig) {
				r.a.SetStalled(func() bool { return starved.Load() && excuse() })
				w := r.watch(left)
				r.after(time.Second, Up, w)
				starved.Store(true)
				r.blackhole(left)
				r.throughout(10*time.Second, Up, w)
				starved.Store(false)
				r.after(detection+interval, Down, w)
			})
		})
	}
}

func TestAProberThatWasLatelyStarvedWaitsLonger(t *testing.T) {
	run(t, nil, func(r *rig) {
		const lag = 10 * interval
		w := r.watch(left)
		r.after(time.Second, Up, w)
		r.a.mu.Lock()
		r.a.lag = lag
		r.a.mu.Unlock()
		r.blackhole(left)
		r.throughout(3*lag, Up, w)
		r.after(lag+detection, Down, w)

		r.blackhole()
		r.after(time.Minute, Up, w)
		r.blackhole(left)
		r.after(detection+interval, Down, w)
	})
}

func TestJunctionsShareAPathAndFailAlone(t *testing.T) {
	const tunnels = 500
	for name, tune := range map[string]func(*Config){"with a network file": nil, "with none": noNetwork} {
		t.Run(name, func(t *testing.T) {
			run(t, tune, func(r *rig) {
				junctions := map[mpte.SID]bool{}
				var lists []*Watch
				for label := mpte.Label(15000); label < 15000+tunnels; label++ {
					junctions[mpte.SID{Label: label}] = true
					lists = append(lists, r.watch(left, label))
				}
				r.b.SetJunctions(junctions, true)
				r.after(time.Second, Up, lists...)
				quiet := func() {
					t.Helper()
					if rate := r.rate(); rate < 40 || rate > 60 || len(r.a.Sessions()) != 1 {
						t.Errorf("%d probes a second in %d sessions", rate, len(r.a.Sessions()))
					}
				}
				quiet()
				const sweep = (2 + tunnels/askBudget + 1) * interval
				for _, want := range []Health{Down, Up} {
					junctions[mpte.SID{Label: 15000}] = want == Up
					r.b.SetJunctions(junctions, true)
					r.after(sweep, want, lists[0])
					r.throughout(time.Second, Up, lists[1:]...)
					quiet()
				}
				r.b.SetJunctions(nil, true)
				r.after(auditRounds*interval+sweep, Down, lists...)

				for _, w := range lists {
					w.Release()
				}
				if r.sleep(interval); r.rate() > 0 {
					t.Error("probes outlive their lists")
				}
			})
		})
	}
}

func TestALastSegmentThatIsNoBSIDIsProbedToo(t *testing.T) {
	run(t, noNetwork, func(r *rig) {
		w := r.watch(left, 200)
		r.after(time.Second, Up, w)
		r.set(func() { r.loses = func(p dataplane.Path) bool { return len(p.SIDs) == 2 } })
		r.after(detection+interval, Down, w)
	})
}

func TestARestartedAgentDoesNotDenyTheKernelsJunctions(t *testing.T) {
	run(t, func(c *Config) { c.Outlived = true }, func(r *rig) {
		r.b.SetJunctions(map[mpte.SID]bool{{Label: 15000}: true}, true)
		w := r.watch(left, 15000)
		r.after(time.Second, Up, w)
		r.b.SetJunctions(nil, false)
		r.throughout(5*time.Second, Up, w)
		r.b.SetJunctions(nil, true)
		r.after(time.Second, Down, w)
	})
}
