package store

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"strings"
	"sync/atomic"
	"time"

	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"
	"go.uber.org/zap"
	"google.golang.org/grpc"
	"google.golang.org/grpc/backoff"
	"google.golang.org/grpc/status"
)

// ErrUnreachable is wrapped by the errors of an etcd that may yet answer.
var ErrUnreachable = errors.New("cannot be reached or has no quorum")

// EtcdConfig says where the state is in etcd.
type EtcdConfig struct {
	Endpoints []string // HOST:PORT
	// Prefix starts every key, and ends in a slash.
	Prefix         string
	TLS            *tls.Config // nil for plain text
	User, Password string
	// Lease is how long a controller may be silent and still lead, in whole seconds. It also bounds each request.
	Lease time.Duration
}

// etcdClient bounds each request, and explains its failure.
type etcdClient struct {
	*clientv3.Client
	EtcdConfig
	// cause is why a connection last failed, which clientv3 reports as a mere timeout.
	cause atomic.Pointer[string]
}

func dialEtcd(ctx context.Context, cfg EtcdConfig) (*etcdClient, error) {
	c := &etcdClient{EtcdConfig: cfg}
	// The client must outlive ctx, to give up a lease at a stop.
	life, end := context.WithCancel(context.WithoutCancel(ctx))
	defer context.AfterFunc(ctx, end)()
	redial := backoff.DefaultConfig
	redial.BaseDelay, redial.MaxDelay = 100*time.Millisecond, time.Second
	var err error
	c.Client, err = clientv3.New(clientv3.Config{
		Context: life, Endpoints: cfg.Endpoints, TLS: cfg.TLS, Username: cfg.User, Password: cfg.Password,
		DialTimeout: cfg.Lease, Logger: zap.NewNop(),
		DialOptions: []grpc.DialOption{
			grpc.WithNoProxy(), grpc.WithChainUnaryInterceptor(c.noteCause),
			grpc.WithConnectParams(grpc.ConnectParams{Backoff: redial, MinConnectTimeout: cfg.Lease}),
		},
	})
	if err != nil {
		end()
		return nil, c.explain(err)
	}
	return c, nil
}

func (c *etcdClient) noteCause(ctx context.Context, method string, req, reply any, cc *grpc.ClientConn, invoke grpc.UnaryInvoker, opts ...grpc.CallOption) error {
	err := invoke(ctx, method, req, reply, cc, opts...)
	if _, cause, found := strings.Cut(status.Convert(err).Message(), "connection error: desc = "); found {
		c.cause.Store(&cause)
	} else if err == nil {
		c.cause.Store(nil)
	}
	return err
}

// bounded also has a member that is cut off from the others refuse at once.
func (c *etcdClient) bounded(ctx context.Context) (context.Context, context.CancelFunc) {
	return context.WithTimeout(clientv3.WithRequireLeader(ctx), c.EtcdConfig.Lease)
}

// txn does ops if all of conditions hold.
func (c *etcdClient) txn(ctx context.Context, conditions []clientv3.Cmp, ops ...clientv3.Op) (*clientv3.TxnResponse, error) {
	ctx, cancel := c.bounded(ctx)
	defer cancel()
	resp, err := c.Txn(ctx).If(conditions...).Then(ops...).Commit()
	return resp, c.explain(err)
}

func (c *etcdClient) explain(err error) error {
	switch {
	case err == nil:
		return nil
	case errors.Is(err, rpctypes.ErrAuthFailed), errors.Is(err, rpctypes.ErrUserEmpty), errors.Is(err, rpctypes.ErrPermissionDenied):
		return c.errorf("refuses the credentials (%w): set etcd.user and its password, for a role that may read and write the prefix %s", err, c.Prefix)
	case errors.Is(err, rpctypes.ErrNoSpace):
		return c.errorf("%w (%w): compact and defragment it, and disarm its alarm", ErrUnreachable, err)
	case errors.Is(err, context.DeadlineExceeded) && c.cause.Load() != nil:
		return c.errorf("%w: %s", ErrUnreachable, *c.cause.Load())
	case errors.Is(err, context.DeadlineExceeded):
		return c.errorf("%w: no answer in %s", ErrUnreachable, c.EtcdConfig.Lease)
	}
	return c.errorf("%w: %w", ErrUnreachable, err)
}

func (c *etcdClient) errorf(format string, args ...any) error {
	return fmt.Errorf("etcd at %s %w", strings.Join(c.EtcdConfig.Endpoints, ","), fmt.Errorf(format, args...))
}
