package api

import (
	"net/http"

	"connectrpc.com/connect"
	"connectrpc.com/grpcreflect"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/types/descriptorpb"

	"github.com/mpte-sr/gobgp-mpte/internal/guard"
	pb "github.com/mpte-sr/gobgp-mpte/proto/mpte/v1"
	"github.com/mpte-sr/gobgp-mpte/proto/mpte/v1/mptev1connect"
	"github.com/mpte-sr/gobgp-mpte/server/internal/controller"
)

// Mount adds the service, and gRPC reflection, to port. forward, unless nil, wraps the service.
func Mount(port *guard.Server, c *controller.Controller, forward func(http.Handler) http.Handler) {
	s := &service{c: c, previews: make(chan struct{}, maxPreviews)}
	methods := pb.File_mpte_v1_api_proto.Services().ByName("ControllerService").Methods()
	for i := range methods.Len() {
		method := methods.Get(i)
		limit := maxCallBytes
		if method.Name() == "Restore" {
			limit = maxRestoreBytes
		}
		prefix, handler := mptev1connect.NewControllerServiceHandler(s,
			connect.WithReadMaxBytes(limit), connect.WithCompressMinBytes(1<<20),
			connect.WithCodec(boundedProto{}), connect.WithCodec(strictJSON("json")), connect.WithCodec(strictJSON("json; charset=utf-8")))
		if forward != nil {
			handler = forward(handler)
		}
		port.HandleLarge(prefix+string(method.Name()), roleFor(method), int64(limit), handler)
	}
	reflector := grpcreflect.NewStaticReflector(mptev1connect.ControllerServiceName, mptev1connect.PingServiceName)
	path, handler := grpcreflect.NewHandlerV1(reflector, connect.WithReadMaxBytes(guard.MaxBody))
	port.Handle(path, guard.ReadOnly, handler)
	path, handler = grpcreflect.NewHandlerV1Alpha(reflector, connect.WithReadMaxBytes(guard.MaxBody))
	port.Handle(path, guard.ReadOnly, handler)
}

// roleFor takes a call to change something unless it is declared not to.
func roleFor(method protoreflect.MethodDescriptor) guard.Role {
	options, _ := method.Options().(*descriptorpb.MethodOptions)
	// Apply checks for itself, as a dry run only reads.
	if options.GetIdempotencyLevel() == descriptorpb.MethodOptions_NO_SIDE_EFFECTS || method.Name() == "Apply" {
		return guard.ReadOnly
	}
	return guard.ReadWrite
}
