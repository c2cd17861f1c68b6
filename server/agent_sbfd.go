package server

import (
	"cmp"
	"net/netip"
	"time"

	"github.com/sirupsen/logrus"

	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/server/internal/dataplane"
	"github.com/mpte-sr/gobgp-mpte/server/internal/sbfd"
)

// SBFDConfig sets up the probing of segment lists. The zero value is the defaults.
type SBFDConfig struct {
	// Mode is "on", the default; "answer", which sends no probes; or "off".
	Mode string `yaml:"mode"`
	// A list is taken out when Multiplier probes in a row, Interval apart, are lost.
	Interval   time.Duration `yaml:"interval"`
	Multiplier uint8         `yaml:"multiplier"`
	// Damping is how long a failed list must answer before it is used again.
	Damping time.Duration `yaml:"damping"`
	// AllAnswer says that every node answers probes, so that a list whose far end
	// was never heard from is down, and not unmonitored.
	AllAnswer bool `yaml:"all-answer"`
	// Allow, unless empty, is the sources whose probes are answered.
	Allow []netip.Prefix `yaml:"allow"`
}

const (
	sbfdOn     = "on"
	sbfdAnswer = "answer"
	sbfdOff    = "off"

	defaultSBFDInterval   = 100 * time.Millisecond
	defaultSBFDMultiplier = 5
	defaultSBFDDamping    = 2 * time.Second
	maxSBFDDamping        = time.Hour
)

func (c *AgentConfig) resolveSBFD() error {
	s := &c.SBFD
	s.Mode, s.Interval = cmp.Or(s.Mode, sbfdOn), cmp.Or(s.Interval, defaultSBFDInterval)
	s.Multiplier, s.Damping = cmp.Or(s.Multiplier, defaultSBFDMultiplier), cmp.Or(s.Damping, defaultSBFDDamping)
	switch at := c.Position; {
	case s.Mode != sbfdOn && s.Mode != sbfdAnswer && s.Mode != sbfdOff:
		return at.Errorf("sbfd", "mode %q is not one of on, answer, off", s.Mode)
	case s.Interval < sbfd.MinInterval || s.Interval > sbfd.MaxInterval:
		return at.Errorf("sbfd", "the interval must be from %v to %v", sbfd.MinInterval, sbfd.MaxInterval)
	case s.Multiplier < 2:
		return at.Errorf("sbfd", "the multiplier must be at least 2, or one lost packet would move traffic")
	case s.Damping < 0 || s.Damping > maxSBFDDamping:
		return at.Errorf("sbfd", "damping must be above 0 and at most %v", maxSBFDDamping)
	}
	return nil
}

// newMonitor returns nil if S-BFD is off.
func newMonitor(config AgentConfig, self *mpte.Node, plane dataplane.DataPlane, log logrus.FieldLogger) *sbfd.Monitor {
	s := config.SBFD
	prober, ok := plane.(sbfd.Plane)
	if !ok || s.Mode == sbfdOff {
		return nil
	}
	return sbfd.New(sbfd.Config{
		Plane: prober, Self: self, Network: config.Topology, Log: log,
		Interval: s.Interval, Multiplier: s.Multiplier, Damping: s.Damping,
		AnswerOnly: s.Mode == sbfdAnswer, AllAnswer: s.AllAnswer, Allow: s.Allow, Outlived: config.DataPlane == planeLinux,
	})
}
