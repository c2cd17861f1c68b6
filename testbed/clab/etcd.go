package clab

import (
	"fmt"
	"net/netip"
	"strings"
)

const (
	etcdRole       = "etcd"
	etcdClientPort = 2379
	etcdPeerPort   = 2380
)

// etcdState is the controllers' key "state".
func (l *Lab) etcdState() string {
	var endpoints []string
	for _, c := range l.Etcd {
		endpoints = append(endpoints, netip.AddrPortFrom(c.Management, etcdClientPort).String())
	}
	return "etcd://" + strings.Join(endpoints, ",")
}

// etcdFile has neither TLS nor credentials: the management network does not leave the host.
func (l *Lab) etcdFile(c *Container) []byte {
	url := func(c *Container, port int) string { return fmt.Sprintf("http://%s:%d", c.Management, port) }
	var cluster []string
	for _, member := range l.Etcd {
		cluster = append(cluster, member.Name+"="+url(member, etcdPeerPort))
	}
	return fmt.Appendf(nil, `name: %s
data-dir: /run/%[1]s
listen-client-urls: %s
advertise-client-urls: %[2]s
listen-peer-urls: %s
initial-advertise-peer-urls: %[3]s
initial-cluster: %s
auto-compaction-mode: periodic
auto-compaction-retention: 1h
`, c.Name, url(c, etcdClientPort), url(c, etcdPeerPort), strings.Join(cluster, ","))
}
