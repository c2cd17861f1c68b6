package rollout

// Held counts what m has not given back, of every kind.
func (m *Machine) Held() int {
	held := len(m.groups) + len(m.tunnels) + len(m.entries) + len(m.reports) + len(m.users) + len(m.colors) + len(m.blocked) + len(m.labels.seen) +
		len(m.watch.ailing) + len(m.watch.sentinels) + len(m.watch.silent)
	for _, p := range m.labels.pools {
		held += len(p.held)
	}
	return held
}
