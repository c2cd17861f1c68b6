// Package forward passes a standby's API calls on to the leader.
package forward

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"log"
	"net/http"
	"net/http/httptrace"
	"net/http/httputil"
	"net/url"
	"path"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/types/descriptorpb"

	pb "github.com/mpte-sr/gobgp-mpte/proto/mpte/v1"
	"github.com/mpte-sr/gobgp-mpte/server/internal/controller"
	"github.com/mpte-sr/gobgp-mpte/server/internal/store"
)

const (
	// forwardedHeader keeps a call from being passed on twice.
	forwardedHeader = "Mpte-Forwarded"
	// recheck is how often a call that is waiting looks at who leads.
	recheck = 25 * time.Millisecond
)

// ownCalls are about the controller that is asked.
var ownCalls = []string{"ListPeers", "Doctor"}

// Forwarder has the leader answer each call. While there is none, reads are
// answered here and changes wait for one.
type Forwarder struct {
	Standing func() controller.Standing
	// Transport proves this controller to the leader, and names the caller in a request's context.
	Transport http.RoundTripper
	// Patience bounds a change's wait for a leader.
	Patience time.Duration
}

// Wrap returns local, a handler of ControllerService, with forwarding. Callers must have been authenticated.
func (f *Forwarder) Wrap(local http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if f.Standing().Leading || slices.Contains(ownCalls, path.Base(r.URL.Path)) {
			local.ServeHTTP(w, r)
			return
		}
		refusals := connect.NewErrorWriter()
		body, err := io.ReadAll(r.Body)
		if err != nil {
			_ = refusals.Write(w, r, connect.NewError(connect.CodeResourceExhausted, err)) // fails only if the caller has gone
			return
		}
		if answered, err := f.forward(w, r, body); err != nil {
			_ = refusals.Write(w, r, connect.NewError(connect.CodeUnavailable, err))
		} else if !answered {
			r.Body = io.NopCloser(bytes.NewReader(body))
			local.ServeHTTP(w, r)
		}
	})
}

// forward returns false and nil if this controller is to answer, or to say why it cannot.
func (f *Forwarder) forward(w http.ResponseWriter, r *http.Request, body []byte) (answered bool, err error) {
	for deadline := time.Now().Add(f.Patience); r.Context().Err() == nil; time.Sleep(recheck) {
		s := f.Standing()
		if s.Leading || s.Fault != nil {
			return false, nil //nolint:nilerr // the local handler gives the fault, or answers a read
		}
		i := slices.IndexFunc(s.Members, func(m store.Member) bool { return m.ID == s.Leader && m.ID != s.Self && m.API != "" })
		var connected atomic.Bool
		if err = nil; i >= 0 && r.Header.Get(forwardedHeader) == "" {
			traced := httptrace.WithClientTrace(r.Context(), &httptrace.ClientTrace{GotConn: func(httptrace.GotConnInfo) { connected.Store(true) }})
			if err = f.proxy(w, r.WithContext(traced), body, s.Members[i]); err == nil {
				return true, nil
			}
		}
		switch {
		case onlyReads(r):
			return false, nil
		case err != nil && connected.Load():
			return false, fmt.Errorf("the leader %s did not answer, and may or may not have made the change: %w", s.Leader, err)
		case time.Now().Before(deadline):
		case err != nil:
			return false, fmt.Errorf("the leader %s cannot be reached: check its etcd.advertise: %w", s.Leader, err)
		default:
			return false, nil
		}
	}
	return false, r.Context().Err()
}

func onlyReads(r *http.Request) bool {
	method := pb.File_mpte_v1_api_proto.Services().ByName("ControllerService").Methods().ByName(protoreflect.Name(path.Base(r.URL.Path)))
	if method == nil {
		return false
	}
	options, _ := method.Options().(*descriptorpb.MethodOptions)
	return options.GetIdempotencyLevel() == descriptorpb.MethodOptions_NO_SIDE_EFFECTS
}

// proxy has written nothing if it returns an error.
func (f *Forwarder) proxy(w http.ResponseWriter, r *http.Request, body []byte, leader store.Member) (err error) {
	target, err := url.Parse(leader.API)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithCancelCause(r.Context())
	defer cancel(nil)
	// A leader that is paused or cut off would never answer.
	go func() {
		for ; ctx.Err() == nil; time.Sleep(recheck) {
			if now := f.Standing().Leader; now != leader.ID {
				cancel(errors.New("it no longer leads"))
			}
		}
	}()
	proxy := httputil.ReverseProxy{
		Transport: f.Transport, FlushInterval: -1, ErrorLog: log.New(io.Discard, "", 0),
		ErrorHandler: func(_ http.ResponseWriter, _ *http.Request, cause error) { err = cause },
		Rewrite: func(p *httputil.ProxyRequest) {
			p.SetURL(target)
			p.Out.Body, p.Out.ContentLength, p.Out.TransferEncoding = io.NopCloser(bytes.NewReader(body)), int64(len(body)), nil
			p.Out.Header.Set(forwardedHeader, "1")
			for name := range p.Out.Header {
				if name == "Origin" || name == "Cookie" || strings.HasPrefix(name, "Sec-Fetch-") {
					p.Out.Header.Del(name)
				}
			}
		},
		// Our own guard has set these already.
		ModifyResponse: func(resp *http.Response) error {
			for name := range w.Header() {
				resp.Header.Del(name)
			}
			return nil
		},
	}
	proxy.ServeHTTP(w, r.WithContext(ctx))
	return err
}
