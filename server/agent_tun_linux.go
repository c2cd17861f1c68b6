package server

import (
	"cmp"
	"context"

	"github.com/sirupsen/logrus"

	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/server/internal/dataplane"
	"github.com/mpte-sr/gobgp-mpte/server/internal/dataplane/tun"
)

const defaultTUNMTU = 1400

// tunHost is a udpHost that carries the host's IP traffic.
type tunHost struct {
	*udpHost
	device *tun.Plane
}

// hostForwarder runs the whole udpHost where the device would run only its plane.
type hostForwarder struct{ *udpHost }

func (f hostForwarder) Run(ctx context.Context) error { return f.run(ctx) }

// newTUNHost returns the plain udpHost if config names no device.
func newTUNHost(config AgentConfig, self *mpte.Node, log logrus.FieldLogger) (agentHost, error) {
	host, err := newUDPHost(config, self, log)
	if err != nil || config.UDP.TUN == "" {
		return host, err
	}
	device, err := tun.Attach(hostForwarder{host}, config.UDP.TUN, int(cmp.Or(config.UDP.MTU, defaultTUNMTU)), log)
	if err != nil {
		host.close()
		return nil, err
	}
	return &tunHost{udpHost: host, device: device}, nil
}

func (h *tunHost) plane() dataplane.DataPlane    { return h.device }
func (h *tunHost) run(ctx context.Context) error { return h.device.Run(ctx) }

func (h *tunHost) close() {
	h.device.Close()
	h.udpHost.close()
}
