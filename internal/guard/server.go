package guard

import (
	"context"
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	stdlog "log"
	"net"
	"net/http"
	"net/netip"
	"strings"
	"sync/atomic"
	"time"

	"connectrpc.com/connect"
	"github.com/sirupsen/logrus"
	"golang.org/x/time/rate"

	"github.com/mpte-sr/gobgp-mpte/internal/yamlfile"
)

// MaxBody is the largest request that Handle admits.
const MaxBody = 1 << 20

const (
	maxHeaderBytes = 64 << 10
	headerTimeout  = 10 * time.Second
	idleTimeout    = 5 * time.Minute
	// farewell is how long calls in progress get to deliver their answers at a stop.
	farewell = 500 * time.Millisecond
)

// Server is a guarded port that speaks HTTP/1.1 and HTTP/2. It answers GET /whoami with the Caller.
type Server struct {
	listener net.Listener
	log      logrus.FieldLogger
	mux      *http.ServeMux
	policy   atomic.Pointer[policy]

	users, strangers buckets
	now              func() time.Time
	refusals         *connect.ErrorWriter
	refused          atomic.Uint64
	warnings         rate.Sometimes
}

// Listen binds address, if c is enough to guard it. The caller must Serve or Close.
func Listen(address string, c Config, log logrus.FieldLogger) (*Server, error) {
	p, err := c.load(address, yamlfile.At{})
	if err != nil {
		return nil, err
	}
	listener, err := net.Listen("tcp", address)
	if err != nil {
		return nil, fmt.Errorf("cannot serve the API: %w", err)
	}
	s := &Server{
		listener: listener, log: log, mux: http.NewServeMux(), now: time.Now,
		users: buckets{rate: requestsPerSecond, burst: requestBurst}, strangers: buckets{rate: strangerRequestsPerSecond, burst: strangerBurst},
		refusals: connect.NewErrorWriter(), warnings: rate.Sometimes{First: 10, Interval: time.Second},
	}
	s.policy.Store(p)
	// The hosts file decides what localhost is.
	if err := s.Reload(c); err != nil {
		return nil, errors.Join(err, listener.Close())
	}
	s.Handle("GET /whoami", ReadOnly, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Type", "application/json")
		_ = json.NewEncoder(w).Encode(CallerOf(r.Context())) // a caller that has gone needs no answer
	}))
	return s, nil
}

// Reload reads c's files again, for requests that start afterwards. After an error nothing has changed.
func (s *Server) Reload(c Config) error {
	p, err := c.load(s.listener.Addr().String(), yamlfile.At{})
	if err != nil {
		return err
	}
	if (p.tls == nil) != (s.policy.Load().tls == nil) {
		return errors.New("turning TLS on or off needs a restart")
	}
	s.policy.Store(p)
	return nil
}

// Addr returns where s listens. A nil Server listens nowhere.
func (s *Server) Addr() netip.AddrPort {
	if s == nil {
		return netip.AddrPort{}
	}
	addr, _ := netip.ParseAddrPort(s.listener.Addr().String()) // it is TCP
	return addr
}

// URL returns the scheme and address.
func (s *Server) URL() string {
	if s.policy.Load().tls != nil {
		return "https://" + s.Addr().String()
	}
	return "http://" + s.Addr().String()
}

// Refused counts the requests that were turned away.
func (s *Server) Refused() uint64 { return s.refused.Load() }

// Handle serves an http.ServeMux pattern to callers that have the role.
func (s *Server) Handle(pattern string, need Role, h http.Handler) {
	s.HandleLarge(pattern, need, MaxBody, h)
}

// HandleLarge is Handle for requests of up to maxBody bytes.
func (s *Server) HandleLarge(pattern string, need Role, maxBody int64, h http.Handler) {
	s.mux.HandleFunc(pattern, func(w http.ResponseWriter, r *http.Request) {
		if err := Require(r.Context(), need); err != nil {
			s.refuse(w, r, err)
		} else if r.ContentLength > maxBody {
			s.refuse(w, r, connect.NewError(connect.CodeResourceExhausted, fmt.Errorf("the request is over the limit of %d MiB", maxBody>>20)))
		} else {
			http.MaxBytesHandler(h, maxBody).ServeHTTP(w, r)
		}
	})
}

func (s *Server) admit(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("X-Content-Type-Options", "nosniff")
	w.Header().Set("X-Frame-Options", "DENY")
	w.Header().Set("Cache-Control", "no-store")
	p := s.policy.Load()
	// This comes first, so that another page cannot use up the operator's requests.
	if err := p.checkBrowser(r); err != nil {
		s.refuse(w, r, connect.NewError(connect.CodePermissionDenied, err))
		return
	}
	caller := p.identify(r)
	limit, key := &s.users, caller.Name
	if key == "" {
		limit, key = &s.strangers, hostname(r.RemoteAddr)
	}
	if !limit.allow(key, s.now()) {
		w.Header().Set("Retry-After", "1")
		s.refuse(w, r, connect.NewError(connect.CodeResourceExhausted, fmt.Errorf("over the limit of %v requests a second", limit.rate)))
		return
	}
	r = r.WithContext(WithCaller(r.Context(), caller))
	r.Header.Del("Authorization") // no handler can then log it or pass it on
	s.mux.ServeHTTP(w, r)
}

// refuse answers in the request's own protocol.
func (s *Server) refuse(w http.ResponseWriter, r *http.Request, err error) {
	s.refused.Add(1)
	s.warnings.Do(func() {
		s.log.WithFields(logrus.Fields{"from": r.RemoteAddr, "path": printable(r.URL.Path)}).WithError(err).Warn("Refused a request")
	})
	if connect.CodeOf(err) == connect.CodeUnauthenticated {
		w.Header().Set("WWW-Authenticate", `Bearer realm="mpte"`)
	}
	// Neither fails but for a caller that has gone. The deadline is for a body that never ends.
	_ = http.NewResponseController(w).SetReadDeadline(time.Now().Add(headerTimeout))
	_ = s.refusals.Write(w, r, err)
}

// Serve answers until ctx ends, and releases the port.
func (s *Server) Serve(ctx context.Context) error {
	var protocols http.Protocols
	protocols.SetHTTP1(true)
	protocols.SetHTTP2(true)
	protocols.SetUnencryptedHTTP2(true)
	server := &http.Server{
		Handler: http.HandlerFunc(s.admit), Protocols: &protocols, ErrorLog: stdlog.New(connectionLog{s}, "", 0),
		ReadHeaderTimeout: headerTimeout, IdleTimeout: idleTimeout, MaxHeaderBytes: maxHeaderBytes,
	}
	defer server.Close()
	listener := s.listener
	if s.policy.Load().tls != nil {
		listener = tls.NewListener(listener, &tls.Config{
			GetConfigForClient: func(*tls.ClientHelloInfo) (*tls.Config, error) { return s.policy.Load().tls, nil },
		})
	}
	failed := make(chan error, 1)
	go func() { failed <- server.Serve(listener) }()
	s.log.WithFields(logrus.Fields{"address": s.Addr(), "tls": s.policy.Load().tls != nil}).Info("Serving the API")
	select {
	case err := <-failed:
		return fmt.Errorf("cannot serve the API: %w", err)
	case <-ctx.Done():
	}
	last, cancel := context.WithTimeout(context.WithoutCancel(ctx), farewell)
	defer cancel()
	_ = server.Shutdown(last) // Close ends whatever is left
	<-failed
	return nil
}

// Close releases the port. It may follow Serve, and s may be nil.
func (s *Server) Close() {
	if s != nil {
		_ = s.listener.Close() // Serve closes it too
	}
}

// connectionLog takes net/http's complaints, such as failed handshakes, at a bounded rate.
type connectionLog struct{ s *Server }

func (l connectionLog) Write(line []byte) (int, error) {
	l.s.warnings.Do(func() { l.s.log.Warn(strings.TrimSpace(string(line))) })
	return len(line), nil
}
