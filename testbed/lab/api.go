package lab

import (
	"context"
	"encoding/json"
	"errors"
	"net/http"

	"connectrpc.com/connect"

	"github.com/mpte-sr/gobgp-mpte/mpte"
)

// The lab's controls are Connect calls in JSON, on the controller's API port.
const (
	apiPrefix   = "/mpte.lab.Lab/"
	trafficCall = apiPrefix + "Traffic"
	linkCall    = apiPrefix + "SetLink"
	nodeCall    = apiPrefix + "SetNode"
	maxRequest  = 1 << 16
)

type linkRequest struct {
	Link  mpte.LinkName `json:"link"`
	State LinkState     `json:"state"`
}

type nodeRequest struct {
	Node mpte.NodeRef `json:"node"`
	Up   bool         `json:"up"`
}

type done struct{}

// inputError is the caller's mistake.
type inputError struct{ error }

func (e inputError) Unwrap() error { return e.error }

// plainJSON lets Connect carry Go structs.
type plainJSON struct{}

func (plainJSON) Name() string                       { return "json" }
func (plainJSON) Marshal(v any) ([]byte, error)      { return json.Marshal(v) }
func (plainJSON) Unmarshal(data []byte, v any) error { return json.Unmarshal(data, v) }

func (l *Lab) handler() http.Handler {
	mux := http.NewServeMux()
	serve(mux, trafficCall, l.Traffic)
	serve(mux, linkCall, func(_ context.Context, r linkRequest) (*done, error) { return &done{}, l.SetLink(r.Link, r.State) })
	serve(mux, nodeCall, func(ctx context.Context, r nodeRequest) (*done, error) { return &done{}, l.SetNode(ctx, r.Node, r.Up) })
	return mux
}

func serve[Request, Response any](mux *http.ServeMux, call string, do func(context.Context, Request) (*Response, error)) {
	mux.Handle(call, connect.NewUnaryHandlerSimple(call, func(ctx context.Context, r *Request) (*Response, error) {
		response, err := do(ctx, *r)
		switch {
		case errors.As(err, &inputError{}):
			return nil, connect.NewError(connect.CodeInvalidArgument, err)
		case err != nil:
			return nil, connect.NewError(connect.CodeFailedPrecondition, err)
		}
		return response, nil
	}, connect.WithCodec(plainJSON{}), connect.WithReadMaxBytes(maxRequest)))
}

// Client controls a lab in another process. Its errors are Connect's.
type Client struct {
	HTTP    connect.HTTPClient
	BaseURL string
}

// Traffic calls [Lab.Traffic].
func (c Client) Traffic(ctx context.Context, t Traffic) (*Result, error) {
	return call[Result](ctx, c, trafficCall, t)
}

// SetLink calls [Lab.SetLink].
func (c Client) SetLink(ctx context.Context, name mpte.LinkName, state LinkState) error {
	_, err := call[done](ctx, c, linkCall, linkRequest{Link: name, State: state})
	return err
}

// SetNode calls [Lab.SetNode].
func (c Client) SetNode(ctx context.Context, ref mpte.NodeRef, up bool) error {
	_, err := call[done](ctx, c, nodeCall, nodeRequest{Node: ref, Up: up})
	return err
}

func call[Response, Request any](ctx context.Context, c Client, name string, r Request) (*Response, error) {
	client := connect.NewClient[Request, Response](c.HTTP, c.BaseURL+name, connect.WithCodec(plainJSON{}))
	response, err := client.CallUnary(ctx, connect.NewRequest(&r))
	if connect.CodeOf(err) == connect.CodeUnimplemented {
		return nil, errors.New("this controller is not a lab: start one with `mpte lab NETWORK`")
	}
	if err != nil {
		return nil, err
	}
	return response.Msg, nil
}
