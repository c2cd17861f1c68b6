// Package etcdtest runs etcd on loopback for tests, and breaks the way to it.
package etcdtest

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/mpte-sr/gobgp-mpte/internal/shareddata"
)

// Member is one etcd process.
type Member struct {
	// Address is the HOST:PORT of its clients.
	Address string

	t    testing.TB
	args []string
	log  string
	cmd  *exec.Cmd
}

// Start starts a cluster, which may not answer yet. With a --cert-file among flags, clients use TLS.
func Start(t testing.TB, members int, flags ...string) []*Member {
	t.Helper()
	if _, err := exec.LookPath("etcd"); err != nil {
		shareddata.Missing(t, "etcd, which `make etcd` installs,")
	}
	scheme := "http://"
	if strings.Contains(strings.Join(flags, " "), "--cert-file") {
		scheme = "https://"
	}
	var cluster []*Member
	var peers []string
	for i := range members {
		dir, name, peer := t.TempDir(), fmt.Sprint("m", i), "http://"+freeAddress(t)
		m := &Member{Address: freeAddress(t), t: t, log: filepath.Join(dir, "log")}
		m.args = append([]string{
			"--name", name, "--data-dir", filepath.Join(dir, "data"), "--listen-peer-urls", peer, "--initial-advertise-peer-urls", peer,
			"--listen-client-urls", scheme + m.Address, "--advertise-client-urls", scheme + m.Address,
		}, flags...)
		cluster, peers = append(cluster, m), append(peers, name+"="+peer)
	}
	for _, m := range cluster {
		m.args = append(m.args, "--initial-cluster", strings.Join(peers, ","))
		m.Start()
		t.Cleanup(func() {
			m.Kill()
			if log, _ := os.ReadFile(m.log); t.Failed() {
				t.Logf("etcd at %s logged:\n%s", m.Address, log[max(0, len(log)-1000):])
			}
		})
	}
	return cluster
}

// Hosts returns the addresses that members may have, for a certificate.
func Hosts() (hosts []net.IP) {
	for i := range byte(250) {
		hosts = append(hosts, net.IPv4(127, 78, byte(os.Getpid()), 1+i))
	}
	return hosts
}

var addressesTaken atomic.Uint32

// listen takes an address of its own, so that the port stays free while its process restarts.
func listen(t testing.TB) net.Listener {
	hosts := Hosts()
	l, err := net.ListenTCP("tcp", &net.TCPAddr{IP: hosts[int(addressesTaken.Add(1))%len(hosts)]})
	if err != nil {
		t.Fatal(err)
	}
	return l
}

func freeAddress(t testing.TB) string {
	l := listen(t)
	defer l.Close()
	return l.Addr().String()
}

// Start starts m again after Kill.
func (m *Member) Start() {
	log, err := os.OpenFile(m.log, os.O_CREATE|os.O_APPEND|os.O_WRONLY, 0o600)
	if err == nil {
		defer log.Close()
		m.cmd = exec.Command("etcd", m.args...)
		m.cmd.Stderr = log
		err = m.cmd.Start()
	}
	if err != nil {
		m.t.Fatal(err)
	}
}

// Kill ends m with no warning.
func (m *Member) Kill() {
	if m.cmd != nil {
		_ = m.cmd.Process.Kill() // it may have exited
		_ = m.cmd.Wait()
		m.cmd = nil
	}
}
