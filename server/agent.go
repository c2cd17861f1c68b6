package server

import (
	"context"
	"net"
	"net/netip"
	"sync"
	"time"

	"github.com/sirupsen/logrus"
	"golang.org/x/sync/errgroup"

	"github.com/mpte-sr/gobgp-mpte/internal/agentstatus"
	"github.com/mpte-sr/gobgp-mpte/internal/guard"
	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/nlri"
	"github.com/mpte-sr/gobgp-mpte/plugin"
	"github.com/mpte-sr/gobgp-mpte/server/internal/agent"
	"github.com/mpte-sr/gobgp-mpte/server/internal/dataplane"
	"github.com/mpte-sr/gobgp-mpte/server/internal/sbfd"
)

// settleTime is how long an agent waits for an End-of-RIB that was not promised.
const settleTime = 30 * time.Second

// Agent makes its host a junction or an ingress.
type Agent struct {
	apiPort
	log    logrus.FieldLogger
	config AgentConfig
	self   *mpte.Node
	bgp    *bgpSpeaker
	core   *agent.Agent
	host   agentHost

	monitor      *sbfd.Monitor // nil if S-BFD is off
	statusSocket net.Listener  // nil if there is none
}

// agentHost is a data plane with all that it needs around it.
type agentHost interface {
	plane() dataplane.DataPlane
	// families is what to receive besides SR Policies.
	families() []nlri.Family
	// start is called before any session is, and run after it. Both may keep ctx.
	start(ctx context.Context, a *Agent) error
	run(ctx context.Context) error
	// close releases what a host that is never run holds.
	close()
}

// NewAgent binds the agent's sockets. The caller must Run it. log may be nil.
func NewAgent(config AgentConfig, log logrus.FieldLogger) (_ *Agent, err error) {
	if log == nil {
		log = logrus.StandardLogger()
	}
	self, err := config.resolve()
	if err != nil {
		return nil, err
	}
	a := &Agent{config: config, self: self, log: log}
	defer func() {
		if err != nil {
			a.closePorts()
		}
	}()
	if config.StatusSocket != "" {
		if a.statusSocket, err = agentstatus.Listen(config.StatusSocket); err != nil {
			return nil, err
		}
	}
	if err := a.openAPI(config.API, config.Access, log); err != nil {
		return nil, err
	}
	if a.host, err = newHost(config, self, log); err != nil {
		return nil, err
	}
	steering := config.Steering.table(self)
	if a.bgp, err = newBGP(config.BGPConfig, plugin.Agent, log, append(a.host.families(), steering.Families()...)...); err != nil {
		a.host.close()
		return nil, err
	}
	a.monitor = newMonitor(config, self, a.host.plane(), log)
	restart := config.GracefulRestart.timers()
	a.core = agent.New(agent.Config{
		Self: self, Speaker: a.bgp, Plane: a.host.plane(), Log: log, Steering: steering, Monitor: a.monitor,
		DynamicBSIDs: config.DynamicBSIDs, Retain: restart.Time + restart.LongLived, Settle: settleTime,
	})
	return a, nil
}

func (a *Agent) closePorts() {
	a.closeAPI()
	if a.statusSocket != nil {
		a.statusSocket.Close()
	}
}

// Run serves until ctx ends. Stopping withdraws nothing: to its peers, it is a graceful restart.
func (a *Agent) Run(ctx context.Context) error {
	defer a.bgp.Close()
	var answering sync.WaitGroup
	defer answering.Wait()
	defer a.closePorts()
	if a.statusSocket != nil {
		answering.Go(func() { agentstatus.Serve(a.statusSocket, a.status) })
	}
	parts, ctx := errgroup.WithContext(ctx)
	if err := a.host.start(ctx, a); err != nil {
		a.host.close()
		return err
	}
	// The data plane outlasts its users: S-BFD takes leave of other nodes through
	// it, and the core would report the policies of a closed one as invalid.
	forwarding, stopForwarding := context.WithCancel(context.WithoutCancel(ctx))
	parts.Go(func() error { return a.host.run(forwarding) })
	parts.Go(func() error {
		defer stopForwarding()
		return a.usePlane(ctx)
	})
	parts.Go(func() error {
		return a.serveAPI(ctx, func(port *guard.Server) {
			a.mountMetrics(port)
			a.mountProbes(port)
		})
	})
	return parts.Wait()
}

// usePlane runs all that needs the data plane, until ctx ends.
func (a *Agent) usePlane(ctx context.Context) error {
	users, ctx := errgroup.WithContext(ctx)
	if a.monitor != nil {
		users.Go(func() error { return a.monitor.Run(ctx) })
	}
	users.Go(func() error {
		a.answerPings(ctx)
		return nil
	})
	users.Go(func() error { return a.core.Run(ctx, a.bgp.Connect) })
	return users.Wait()
}

// BGPAddr returns where the agent accepts sessions, if it does.
func (a *Agent) BGPAddr() netip.AddrPort { return a.bgp.Addr() }

// ReloadNeighbors applies config's neighbours, leaving the sessions of unchanged ones up.
func (a *Agent) ReloadNeighbors(config BGPConfig) error { return a.bgp.Reload(config) }
