package server

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"sync"
	"time"

	"github.com/sirupsen/logrus"

	"github.com/mpte-sr/gobgp-mpte/internal/agentstatus"
	"github.com/mpte-sr/gobgp-mpte/nlri"
	"github.com/mpte-sr/gobgp-mpte/server/internal/agent"
	"github.com/mpte-sr/gobgp-mpte/server/internal/dataplane"
)

// settleTime is how long an agent waits for an End-of-RIB that was not promised.
const settleTime = 30 * time.Second

// Agent makes its host a junction or an ingress.
type Agent struct {
	bgp  *bgpSpeaker
	core *agent.Agent
	host agentHost

	status       func() agentstatus.Status
	statusSocket net.Listener // nil if there is none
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

// NewAgent binds the agent's sockets. Run releases them.
func NewAgent(config AgentConfig, log logrus.FieldLogger) (*Agent, error) {
	self, err := config.resolve()
	if err != nil {
		return nil, err
	}
	a := &Agent{}
	if config.StatusSocket != "" {
		if a.statusSocket, err = agentstatus.Listen(config.StatusSocket); err != nil {
			return nil, err
		}
	}
	if a.host, err = newHost(config, self, log); err != nil {
		a.closeStatus()
		return nil, err
	}
	steering := config.Steering.table(self)
	if a.bgp, err = newBGP(config.BGPConfig, agentRole, log, append(a.host.families(), steering.Families()...)...); err != nil {
		a.host.close()
		a.closeStatus()
		return nil, err
	}
	plane := &recordedPlane{DataPlane: a.host.plane()}
	a.status = func() agentstatus.Status { return plane.status(config) }
	restart := config.GracefulRestart.timers()
	a.core = agent.New(agent.Config{
		Self: self, Speaker: a.bgp, Plane: plane, Log: log, Steering: steering,
		DynamicBSIDs: config.DynamicBSIDs, Retain: restart.Time + restart.LongLived, Settle: settleTime,
	})
	return a, nil
}

func (a *Agent) closeStatus() {
	if a.statusSocket != nil {
		a.statusSocket.Close()
	}
}

// Run serves until ctx ends. Stopping withdraws nothing: to its peers, it is a graceful restart.
func (a *Agent) Run(ctx context.Context) error {
	defer a.bgp.Close()
	var answering sync.WaitGroup
	defer answering.Wait()
	defer a.closeStatus()
	if a.statusSocket != nil {
		answering.Go(func() { agentstatus.Serve(a.statusSocket, a.status) })
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	if err := a.host.start(ctx, a); err != nil {
		a.host.close()
		return err
	}
	var forwarding sync.WaitGroup
	var hostErr error
	forwarding.Go(func() {
		defer cancel()
		hostErr = a.host.run(ctx)
	})
	err := a.core.Run(ctx, a.bgp.Connect)
	cancel()
	forwarding.Wait()
	return errors.Join(err, hostErr)
}

// BGPAddr returns where the agent accepts sessions, if it does.
func (a *Agent) BGPAddr() netip.AddrPort { return a.bgp.Addr() }

// ReloadNeighbors changes the neighbours, and leaves unchanged sessions up.
func (a *Agent) ReloadNeighbors(config BGPConfig) error { return a.bgp.Reload(config) }
