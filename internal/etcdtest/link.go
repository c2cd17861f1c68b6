package etcdtest

import (
	"context"
	"net"
	"sync"
	"testing"
)

// Link is one client's way to a cluster. While it is cut it holds all data
// back, as a partition does, and what was under way arrives once it is mended.
type Link struct {
	// Addresses stand for the members.
	Addresses []string

	t       testing.TB
	workers sync.WaitGroup

	mu     sync.Mutex
	mended chan struct{} // closed unless cut
}

// NewLink opens a Link.
func NewLink(t testing.TB, cluster []*Member) *Link {
	l := &Link{t: t, mended: make(chan struct{})}
	l.Mend()
	t.Cleanup(l.workers.Wait)
	for _, m := range cluster {
		listener := listen(t)
		context.AfterFunc(t.Context(), func() { _ = listener.Close() })
		l.Addresses = append(l.Addresses, listener.Addr().String())
		l.workers.Go(func() {
			for client, err := listener.Accept(); err == nil; client, err = listener.Accept() {
				l.workers.Go(func() { l.serve(client, m.Address) })
			}
		})
	}
	return l
}

// Cut must alternate with Mend.
func (l *Link) Cut() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.mended = make(chan struct{})
}

// Mend lets data through again.
func (l *Link) Mend() {
	l.mu.Lock()
	defer l.mu.Unlock()
	close(l.mended)
}

func (l *Link) serve(client net.Conn, address string) {
	defer client.Close()
	server, err := net.Dial("tcp", address)
	if err != nil {
		return
	}
	defer context.AfterFunc(l.t.Context(), func() { _ = client.Close() })()
	l.workers.Go(func() { l.relay(server, client) })
	l.relay(client, server)
}

func (l *Link) relay(to, from net.Conn) {
	defer to.Close()
	buffer := make([]byte, 32<<10)
	for {
		n, err := from.Read(buffer)
		l.mu.Lock()
		mended := l.mended
		l.mu.Unlock()
		select {
		case <-mended:
		case <-l.t.Context().Done():
			return
		}
		if _, writeErr := to.Write(buffer[:n]); err != nil || writeErr != nil {
			return
		}
	}
}
