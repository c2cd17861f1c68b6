//go:build !linux

package server

import (
	"errors"

	"github.com/sirupsen/logrus"

	"github.com/mpte-sr/gobgp-mpte/mpte"
)

func newHost(config AgentConfig, self *mpte.Node, log logrus.FieldLogger) (agentHost, error) {
	if config.DataPlane == planeLinux || config.IGP == igpBuiltin || config.UDP.TUN != "" {
		return nil, errors.New("dataplane: linux, igp: builtin and udp.tun work on Linux only")
	}
	return newUDPHost(config, self, log)
}
