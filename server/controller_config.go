package server

import (
	"fmt"
	"net/http"
	"path/filepath"
	"reflect"
	"strconv"
	"strings"
	"time"

	"github.com/mpte-sr/gobgp-mpte/internal/files"
	"github.com/mpte-sr/gobgp-mpte/internal/yamlfile"
	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/mpte/plan"
	"github.com/mpte-sr/gobgp-mpte/mpte/rollout"
	"github.com/mpte-sr/gobgp-mpte/plugin"
)

// ControllerConfig describes a controller. Start from DefaultControllerConfig.
type ControllerConfig struct {
	// BGPConfig sets up the embedded BGP server, unless Speaker is given.
	BGPConfig
	// Speaker is a host's own BGP server. The host should add its peers after
	// NewController, so that the stored policies go out before End-of-RIB.
	Speaker plugin.Speaker

	// API is ADDRESS:PORT, or empty to serve none. Port 0 picks a free one.
	API string
	// Access guards the API. Off loopback it must have TLS and users.
	Access Access
	// Handlers are served on the API port too, by http.ServeMux pattern, to read-write users.
	Handlers map[string]http.Handler
	// APIGate, if set, keeps the API's clients waiting until it is closed.
	APIGate <-chan struct{}

	// State is the path of the state file, MemoryState, or etcd://HOST:PORT[,HOST:PORT][/PREFIX].
	// Controllers that share an etcd elect a leader, and stand by for it.
	State string
	Etcd  Etcd
	// Forward is what a standby proves itself with when it passes a call on to the leader.
	Forward Credentials
	// Agents says how ping and trace reach the agents.
	Agents AgentsConfig
	// Network is the path of a network file that overlays BGP-LS.
	Network string
	// Overlay, which only this module can build, is used instead of Network if set.
	Overlay *files.Overlay
	Rollout rollout.Config
}

// MemoryState is the State that keeps nothing across a restart.
const MemoryState = "memory"

// DefaultControllerConfig lacks only the BGP side.
func DefaultControllerConfig() ControllerConfig {
	return ControllerConfig{API: "127.0.0.1:8479", State: "mpte.db", Rollout: rollout.DefaultConfig()}
}

// controllerFile is the keys of a controller's configuration file.
type controllerFile struct {
	BGPConfig `yaml:",inline"`
	API       string       `yaml:"api"`
	Access    Access       `yaml:"access"`
	State     string       `yaml:"state"`
	Etcd      Etcd         `yaml:"etcd"`
	Forward   Credentials  `yaml:"forward"`
	Agents    AgentsConfig `yaml:"agents"`
	Network   string       `yaml:"network"`
	Rollout   rolloutKeys  `yaml:"rollout"`
}

// rolloutKeys is rollout.Config as a file spells it.
type rolloutKeys struct {
	Timeout        time.Duration    `yaml:"timeout"`
	Retries        int              `yaml:"retries"`
	Hold           time.Duration    `yaml:"hold"`
	Assume         time.Duration    `yaml:"assume"`
	Backoff        time.Duration    `yaml:"backoff"`
	Damping        time.Duration    `yaml:"damping"`
	Reoptimize     time.Duration    `yaml:"reoptimize,alias=reoptimise"`
	Colors         colorRange       `yaml:"colors,alias=colours"`
	MaxUtilization plan.Utilization `yaml:"max-utilization,alias=max-utilisation"`

	At yamlfile.At
}

type colorRange mpte.ColorRange

func (r *colorRange) UnmarshalText(text []byte) error {
	from, to, _ := strings.Cut(string(text), "-")
	first, firstErr := strconv.ParseUint(strings.TrimSpace(from), 10, 32)
	last, lastErr := strconv.ParseUint(strings.TrimSpace(to), 10, 32)
	if firstErr != nil || lastErr != nil {
		return fmt.Errorf("%q is not a range of colours, such as %s", text, rollout.DefaultConfig().Colors)
	}
	*r = colorRange{First: mpte.Color(first), Last: mpte.Color(last)}
	return nil
}

// LoadControllerConfig reads and checks a controller's configuration file. The
// paths in it are relative to its folder.
func LoadControllerConfig(path string) (ControllerConfig, error) {
	c := DefaultControllerConfig()
	r := &c.Rollout
	f := controllerFile{API: c.API, State: c.State, Rollout: rolloutKeys{
		Timeout: r.Timeout, Retries: r.Retries, Hold: r.Hold, Assume: r.Assume,
		Backoff: r.Backoff, Damping: r.Damping, Reoptimize: r.Reoptimize, Colors: colorRange(r.Colors),
		MaxUtilization: r.MaxUtilization,
	}}
	if err := yamlfile.Load(path, &f); err != nil {
		return c, err
	}
	k := f.Rollout
	r.Timeout, r.Retries, r.Hold, r.Assume = k.Timeout, k.Retries, k.Hold, k.Assume
	r.Backoff, r.Damping, r.Reoptimize, r.Colors = k.Backoff, k.Damping, k.Reoptimize, mpte.ColorRange(k.Colors)
	c.BGPConfig, c.API, c.Access, c.State, c.Network = f.BGPConfig, f.API, f.Access, f.State, f.Network
	c.Etcd, c.Forward, c.Agents, r.MaxUtilization = f.Etcd, f.Forward, f.Agents, k.MaxUtilization

	dir := filepath.Dir(path)
	c.resolvePaths(dir)
	c.Access.ResolvePaths(dir)
	c.Forward.ResolvePaths(dir)
	c.Agents.Credentials.ResolvePaths(dir)
	c.Etcd.resolvePaths(dir)
	if err := c.validate(k.At); err != nil {
		return c, err
	}
	if c.State != MemoryState && !c.shared() {
		yamlfile.ResolvePaths(dir, &c.State)
	}
	yamlfile.ResolvePaths(dir, &c.Network)
	return c, nil
}

func (c *ControllerConfig) validate(rolloutAt yamlfile.At) error {
	if c.Speaker == nil {
		if err := c.validateFor(plugin.Controller); err != nil {
			return err
		}
	}
	if err := c.Access.Check(c.API, c.Position); err != nil {
		return err
	}
	if err := c.Agents.check(); err != nil {
		return err
	}
	if err := c.validateState(); err != nil {
		return err
	}
	return validateRollout(c.Rollout, rolloutAt)
}

func (c *ControllerConfig) validateState() error {
	etcd := c.Etcd
	etcd.At = yamlfile.At{}
	switch {
	case c.shared():
	case c.State == "" || strings.Contains(c.State, "://"):
		return c.Position.Errorf("state", "give the path of the state file, %sHOST:PORT or %s", etcdScheme, MemoryState)
	case !reflect.ValueOf(etcd).IsZero():
		return c.Position.Errorf("etcd", "has no effect unless state is %sHOST:PORT", etcdScheme)
	default:
		return nil
	}
	if _, err := c.etcdConfig(); err != nil {
		return err
	}
	if f := c.Forward; c.API != "" && len(c.Access.Users) > 0 && f.Cert+f.TokenFile+f.TokenEnv == "" {
		return c.Position.Errorf("forward", "a standby passes calls on to the leader: give the token-file, or cert and key, of a read-write user")
	}
	_, err := c.Forward.Client()
	return err
}

func validateRollout(r rollout.Config, at yamlfile.At) error {
	const maxRetries = 30
	for _, d := range []struct {
		key          string
		value, least time.Duration
	}{
		{"timeout", r.Timeout, time.Millisecond}, {"hold", r.Hold, 0}, {"assume", r.Assume, time.Millisecond},
		{"backoff", r.Backoff, time.Millisecond}, {"damping", r.Damping, 0}, {"reoptimize", r.Reoptimize, 0},
	} {
		if d.value < d.least {
			return at.Errorf(d.key, "must be at least %s", d.least)
		}
	}
	switch {
	case r.Retries < 0 || r.Retries > maxRetries:
		return at.Errorf("retries", "must be from 0 to %d", maxRetries)
	case r.Colors.First == 0 || r.Colors.Last <= r.Colors.First:
		return at.Errorf("colors", "%s must start above 0 and hold at least two colours, one for each version of a tunnel", r.Colors)
	}
	return nil
}
