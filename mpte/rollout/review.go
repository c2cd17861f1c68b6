package rollout

import "github.com/mpte-sr/gobgp-mpte/mpte"

// Review lets a Machine that is only read, such as a standby's, tell by the
// reports which policies are confirmed. t may be nil. It must not be followed by Step.
func (m *Machine) Review(t *mpte.Topology) {
	for _, e := range m.entries {
		if t != nil {
			n := t.Node(e.Headend.Name)
			e.timer = n != nil && n.Confirm == mpte.ConfirmTimer
		}
		e.confirmed = e.advertised() && (e.timer || m.judge(e).confirmed)
	}
}
