package plugin

import (
	"net"
	"testing"
)

func TestSeveringStopsOurListenerAlone(t *testing.T) {
	var ours, other *net.TCPListener
	for _, l := range []**net.TCPListener{&ours, &other} {
		var err error
		if *l, err = net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)}); err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { _ = (*l).Close() })
	}
	if err := new(gracefulSessions).sever(ours.Addr().(*net.TCPAddr).AddrPort()); err != nil {
		t.Fatal(err)
	}
	for l, open := range map[*net.TCPListener]bool{ours: false, other: true} {
		conn, err := new(net.Dialer).DialContext(t.Context(), "tcp", l.Addr().String())
		if err == nil {
			_ = conn.Close()
		}
		if (err == nil) != open {
			t.Errorf("dialling a listener that should be open (%t) gave %v", open, err)
		}
	}
}
