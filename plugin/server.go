package plugin

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"strings"
	"sync"
	"syscall"

	"github.com/osrg/gobgp/v4/api"
	"github.com/osrg/gobgp/v4/pkg/config/oc"
	gobgp "github.com/osrg/gobgp/v4/pkg/server"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials"

	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/nlri"
)

// Server is a Speaker on a GoBGP server of its own. It starts with no
// neighbours: Watch, Advertise all that is known, and only then Connect, so
// that End-of-RIB follows the whole set.
type Server struct {
	config   ServerConfig
	host     *gobgp.BgpServer
	speaker  *Attachment
	sink     *logSink
	addr     netip.AddrPort
	workers  sync.WaitGroup
	sessions gracefulSessions

	mu        sync.Mutex // guards what follows, and config.Neighbors
	connected bool
	closed    bool
	neighbors map[string]Neighbor // as given to GoBGP, by name
	gobgpd    *oc.BgpConfigSet    // nil without a gobgpd file
}

var _ Speaker = (*Server)(nil)

// Start binds the server's sockets. The caller must Close it.
func Start(c ServerConfig) (*Server, error) {
	s := &Server{config: c, neighbors: map[string]Neighbor{}, sink: &logSink{log: c.Log, failures: &failures{}}}
	options := []gobgp.ServerOption{gobgp.LoggerOption(slog.New(logHandler{logSink: s.sink}), nil)}
	if c.GRPC != "" {
		// GoBGP only logs a failure to bind this address.
		if err := checkBindable(c.GRPC); err != nil {
			return nil, fmt.Errorf("serve GoBGP's API: %w", err)
		}
		options = append(options, gobgp.GrpcListenAddress(c.GRPC))
		if c.GRPCTLS != nil {
			options = append(options, gobgp.GrpcOption([]grpc.ServerOption{grpc.Creds(credentials.NewTLS(c.GRPCTLS))}))
		}
	}
	s.host = gobgp.NewBgpServer(options...)
	s.workers.Go(s.host.Serve)
	if err := s.start(); err != nil {
		s.Close()
		return nil, err
	}
	return s, nil
}

func (s *Server) start() (err error) {
	if s.config.GobgpdFile != "" {
		err = s.startFromFile()
	} else if err = s.listen(); err == nil {
		err = s.installPolicies()
	}
	if err != nil {
		return err
	}
	if s.speaker, err = attach(s.host, s.sink.failures); err != nil {
		return err
	}
	s.speaker.unseen = s.config.GRPC == "" && s.config.GobgpdFile == ""
	return s.speaker.Advertise(memberships(s.config.Role, s.Identity(), s.config.Wanted)...)
}

// listen starts BGP. GoBGP cannot pick a port, so we pick one, and pick again
// if another process takes it first.
func (s *Server) listen() error {
	global := &api.Global{Asn: uint32(s.config.Identity.ASN), RouterId: s.config.Identity.Address.String(), ListenPort: -1}
	if s.config.Listen == "" {
		return s.host.StartBgp(context.Background(), &api.StartBgpRequest{Global: global})
	}
	want, err := net.ResolveTCPAddr("tcp", s.config.Listen)
	if err != nil {
		return fmt.Errorf("listen for BGP: %w", err)
	}
	ip := netip.IPv4Unspecified()
	if want.IP != nil {
		ip = want.AddrPort().Addr().Unmap()
		global.ListenAddresses = []string{ip.String()}
	}
	const attempts = 10
	for range attempts {
		port := want.Port
		if port == 0 {
			if port, err = freePort(want); err != nil {
				break
			}
		}
		global.ListenPort, s.addr = int32(port), netip.AddrPortFrom(ip, uint16(port))
		if err = s.host.StartBgp(context.Background(), &api.StartBgpRequest{Global: global}); err == nil {
			return nil
		}
		if want.Port != 0 || !errors.Is(err, syscall.EADDRINUSE) {
			break
		}
	}
	return fmt.Errorf("listen for BGP: %w", err)
}

func freePort(addr *net.TCPAddr) (int, error) {
	l, err := net.ListenTCP("tcp", addr)
	if err != nil {
		return 0, err
	}
	return l.Addr().(*net.TCPAddr).Port, l.Close()
}

func checkBindable(address string) error {
	network := "tcp"
	if path, ok := strings.CutPrefix(address, "unix://"); ok {
		network, address = "unix", path
	}
	l, err := net.Listen(network, address)
	if err != nil {
		return err
	}
	return l.Close()
}

// Addr returns where the server listens for BGP; it is zero if nowhere.
func (s *Server) Addr() netip.AddrPort { return s.addr }

// Identity implements Speaker.
func (s *Server) Identity() mpte.Originator { return s.speaker.Identity() }

// Advertise implements Speaker. If one route is malformed or too large, none is sent.
func (s *Server) Advertise(routes ...nlri.Route) error {
	marked := make([]nlri.Route, len(routes))
	for i, r := range routes {
		marked[i] = markTopology(r)
	}
	return s.speaker.Advertise(marked...)
}

// Withdraw implements Speaker.
func (s *Server) Withdraw(keys ...nlri.Key) error { return s.speaker.Withdraw(keys...) }

// Watch implements Speaker.
func (s *Server) Watch(ctx context.Context, families []nlri.Family, handle func(Event)) error {
	return s.speaker.Watch(ctx, families, handle)
}

// Peers implements Speaker.
func (s *Server) Peers(ctx context.Context) ([]Peer, error) { return s.speaker.Peers(ctx) }

// Connect adds the neighbours. Later calls do nothing.
func (s *Server) Connect() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.connected {
		return nil
	}
	s.connected = true
	if err := s.supervise(); err != nil {
		return err
	}
	if s.gobgpd != nil {
		return s.connectFromFile()
	}
	return s.syncNeighbors(true)
}

// Reload replaces the neighbours, or with a gobgpd file reads that again.
// The sessions of those that have not changed stay up.
func (s *Server) Reload(neighbors []Neighbor) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.gobgpd != nil {
		return s.reloadFile()
	}
	s.config.Neighbors = neighbors
	if !s.connected {
		return nil
	}
	return s.syncNeighbors(false)
}

// Close stops the server as a crash would: it withdraws nothing, and neighbours
// with graceful restart keep its routes.
func (s *Server) Close() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed {
		return
	}
	s.closed = true
	if s.speaker != nil {
		s.speaker.detach()
	}
	s.sink.muted.Store(true)
	if err := s.sessions.sever(s.addr); err != nil {
		s.config.Log.WithError(err).Warn("neighbours may be sent withdrawals while BGP stops")
	}
	if err := s.host.StopBgp(context.Background(), &api.StopBgpRequest{AllowGracefulRestart: true}); err != nil {
		s.config.Log.WithError(err).Warn("BGP did not stop cleanly")
	}
	s.host.Stop()
	s.workers.Wait()
}
