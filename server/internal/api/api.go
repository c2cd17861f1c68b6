// Package api serves a controller as mpte.v1.ControllerService, in gRPC and JSON.
package api

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"connectrpc.com/connect"

	"github.com/mpte-sr/gobgp-mpte/internal/convert"
	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/mpte/plan"
	"github.com/mpte-sr/gobgp-mpte/mpte/rollout"
	"github.com/mpte-sr/gobgp-mpte/server/internal/controller"
	"github.com/mpte-sr/gobgp-mpte/server/internal/store"
)

// maxProblems keeps a refusal within what gRPC clients accept in a trailer.
const maxProblems = 20

type service struct {
	c *controller.Controller
	// previews holds a token for each dry run that is being computed.
	previews chan struct{}
}

func badRequest(format string, args ...any) error {
	return connect.NewError(connect.CodeInvalidArgument, fmt.Errorf(format, args...))
}

// callError gives an error of the controller, which may be nil, its code and details.
func callError(err error) error {
	if err == nil {
		return nil
	}
	if problems := planErrors(err); len(problems) > 0 {
		return refusal(problems)
	}
	code := connect.CodeUnknown
	_, unknown := errors.AsType[*mpte.UnknownError](err)
	switch {
	case errors.Is(err, context.Canceled), errors.Is(err, context.DeadlineExceeded):
		return err
	case unknown, errors.Is(err, rollout.ErrNotFound):
		code = connect.CodeNotFound
	case errors.Is(err, rollout.ErrInUse), errors.Is(err, store.ErrNotEmpty):
		code = connect.CodeFailedPrecondition
	case errors.Is(err, controller.ErrUnavailable):
		code = connect.CodeUnavailable
	case errors.Is(err, controller.ErrIncomplete), errors.Is(err, controller.ErrConflict):
		code = connect.CodeAborted
	}
	return connect.NewError(code, err)
}

// planErrors returns the refusals of tunnels that errs are or join.
func planErrors(errs ...error) (problems []*plan.Error) {
	for _, err := range errs {
		if joined, ok := err.(interface{ Unwrap() []error }); ok {
			problems = append(problems, planErrors(joined.Unwrap()...)...)
		} else if e, ok := errors.AsType[*plan.Error](err); ok {
			problems = append(problems, e)
		}
	}
	return problems
}

// refusal puts bad input first, as that decides the code.
func refusal(problems []*plan.Error) error {
	var invalid, impossible []*plan.Error
	for _, p := range problems {
		if p.Invalid {
			invalid = append(invalid, p)
		} else {
			impossible = append(impossible, p)
		}
	}
	code := connect.CodeFailedPrecondition
	if len(invalid) > 0 {
		code = connect.CodeInvalidArgument
	}
	shown := slices.Concat(invalid, impossible)[:min(len(problems), maxProblems)]
	var lines []string
	for _, p := range shown {
		lines = append(lines, p.Error())
	}
	if more := len(problems) - len(shown); more > 0 {
		lines = append(lines, fmt.Sprintf("and %d more", more))
	}
	err := connect.NewError(code, errors.New(strings.Join(lines, "\n")))
	for _, p := range shown {
		if detail, detailErr := connect.NewErrorDetail(convert.Problem(p)); detailErr == nil {
			err.AddDetail(detail)
		}
	}
	return err
}
