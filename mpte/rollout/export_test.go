package rollout

import "github.com/mpte-sr/gobgp-mpte/mpte"

// Starved reports whether a tunnel waits for bandwidth to be released.
func (m *Machine) Starved(name mpte.TunnelName) bool { return m.starved[m.tunnels[name]] }

// Held counts what m has not given back, of every kind.
func (m *Machine) Held() int {
	held := len(m.groups) + len(m.tunnels) + len(m.entries) + len(m.reports) + len(m.users) + len(m.colors) + len(m.blocked) + len(m.labels.seen) +
		len(m.watch.ailing) + len(m.watch.sentinels) + len(m.watch.silent) + len(m.starved)
	for _, p := range m.labels.pools {
		held += len(p.held)
	}
	return held
}
