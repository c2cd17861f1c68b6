package server

import (
	"context"
	"net/netip"

	"github.com/sirupsen/logrus"

	"github.com/mpte-sr/gobgp-mpte/internal/guard"
)

type (
	// Access says who may use a role's API port. The zero Access suits only loopback.
	Access = guard.Config
	// User is one of those. Its Role is "read-only" or "read-write".
	User = guard.User
	// Credentials is what one role proves itself with when it calls another.
	Credentials = guard.Credentials
)

// apiPort is a role's HTTP port. The zero apiPort is none, and serves nothing.
type apiPort struct{ guarded *guard.Server }

// openAPI binds address, unless it is empty.
func (p *apiPort) openAPI(address string, access Access, log logrus.FieldLogger) (err error) {
	if address != "" {
		p.guarded, err = guard.Listen(address, access, log)
	}
	return err
}

func (p *apiPort) closeAPI() { p.guarded.Close() }

// APIAddr returns where the API listens, if it does.
func (p *apiPort) APIAddr() netip.AddrPort { return p.guarded.Addr() }

// ReloadAccess reads the API's certificates and tokens again.
func (p *apiPort) ReloadAccess(access Access) error {
	if p.guarded == nil {
		return nil
	}
	return p.guarded.Reload(access)
}

// serveAPI calls mount, and answers until ctx ends.
func (p *apiPort) serveAPI(ctx context.Context, mount func(*guard.Server)) error {
	if p.guarded == nil {
		<-ctx.Done()
		return nil
	}
	mount(p.guarded)
	return p.guarded.Serve(ctx)
}
