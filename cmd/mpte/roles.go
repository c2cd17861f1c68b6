package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"os"
	"os/signal"
	"regexp"
	"syscall"

	"github.com/sirupsen/logrus"
	"github.com/spf13/cobra"

	"github.com/mpte-sr/gobgp-mpte/internal/files"
	"github.com/mpte-sr/gobgp-mpte/internal/heap"
	"github.com/mpte-sr/gobgp-mpte/internal/yamlfile"
	"github.com/mpte-sr/gobgp-mpte/server"
)

func init() {
	register(groupRoles, newControllerCommand, newAgentCommand, newReflectorCommand)
}

// daemon is a role that has bound its ports.
type daemon interface {
	Run(context.Context) error
	BGPAddr() netip.AddrPort
	ReloadNeighbors(server.BGPConfig) error
	ReloadAccess(server.Access) error
}

// role says how to run one of the three servers, whose configuration is a C.
type role[C any] struct {
	load func(path string) (C, error)
	// parts returns what can be reloaded, and where to put the address that --api gives.
	parts func(*C) (server.BGPConfig, server.Access, *string)
	start func(C, logrus.FieldLogger) (daemon, error)
}

const roleSignals = `

SIGHUP reloads the neighbours and the API's users and certificates, and leaves
unchanged sessions up. SIGINT and SIGTERM stop it without withdrawing anything.`

func newControllerCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "controller --config FILE",
		Short: "Run the controller",
		Long: `The controller learns the topology from BGP-LS, and signals tunnels as SR Policies.
FILE is its own YAML or JSON file, or a gobgpd file.` + roleSignals,
	}
	return role[server.ControllerConfig]{
		load: func(path string) (c server.ControllerConfig, err error) {
			if isGobgpdFile(path) {
				c = server.DefaultControllerConfig()
				c.Gobgpd = path
				return c, nil
			}
			if c, err = server.LoadControllerConfig(path); err == nil && c.Network != "" {
				c.Overlay, err = files.LoadOverlay(c.Network)
			}
			return c, err
		},
		parts: func(c *server.ControllerConfig) (server.BGPConfig, server.Access, *string) {
			return c.BGPConfig, c.Access, &c.API
		},
		start: func(c server.ControllerConfig, log logrus.FieldLogger) (daemon, error) {
			heap.Tighten()
			return server.NewController(c, log)
		},
	}.bind(cmd)
}

// gobgpdGlobal finds the section that every gobgpd file has, in TOML, YAML or JSON.
var gobgpdGlobal = regexp.MustCompile(`(?m)^\s*\[global[.\]]|^global:|"global"\s*:`)

func isGobgpdFile(path string) bool {
	if info, err := os.Stat(path); err != nil || !info.Mode().IsRegular() {
		return false // a pipe can be read only once
	}
	data, err := yamlfile.ReadFile(path)
	return err == nil && gobgpdGlobal.Match(data)
}

func newAgentCommand() *cobra.Command {
	cmd := role[server.AgentConfig]{
		load: server.LoadAgentConfig,
		parts: func(c *server.AgentConfig) (server.BGPConfig, server.Access, *string) {
			return c.BGPConfig, c.Access, &c.API
		},
		start: func(c server.AgentConfig, log logrus.FieldLogger) (daemon, error) { return server.NewAgent(c, log) },
	}.bind(&cobra.Command{
		Use:   "agent --config FILE",
		Short: "Make this host a junction or an ingress",
		Long:  "The agent installs the SR Policies addressed to this host, and reports their state." + roleSignals,
	})
	cmd.AddCommand(newAgentStatusCommand())
	return cmd
}

func newReflectorCommand() *cobra.Command {
	return role[server.ReflectorConfig]{
		load: server.LoadReflectorConfig,
		parts: func(c *server.ReflectorConfig) (server.BGPConfig, server.Access, *string) {
			return c.BGPConfig, c.Access, &c.API
		},
		start: func(c server.ReflectorConfig, log logrus.FieldLogger) (daemon, error) {
			return server.NewReflector(c, log)
		},
	}.bind(&cobra.Command{
		Use:   "reflector --config FILE",
		Short: "Run a route reflector",
		Long:  "The reflector carries SR Policies, BGP-LS and state reports between its clients." + roleSignals,
	})
}

func (r role[C]) bind(cmd *cobra.Command) *cobra.Command {
	flags := cmd.Flags()
	path := flags.StringP("config", "c", "", "the configuration `FILE`")
	level := flags.String("log-level", "info", "log at this `LEVEL` and above: debug, info, warn or error")
	format := flags.String("log-format", "text", "log in this `FORMAT`: text or json")
	check := flags.Bool("check", false, "check the file and those that it names, and exit; a gobgpd file is not checked")
	api := flags.String("api", "", "serve the API on `ADDRESS:PORT`, whatever the file says")
	cobra.CheckErr(cmd.MarkFlagRequired("config"))
	cmd.Example = fmt.Sprintf("  mpte %[1]s --config %[1]s.yaml --check\n  mpte %[1]s --config %[1]s.yaml --log-format json", cmd.Name())
	cmd.Args = operands()
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		log, err := newRoleLog(cmd.ErrOrStderr(), *level, *format)
		if err != nil {
			return badInput(err)
		}
		config, err := r.load(*path)
		if err != nil {
			return badInput(err)
		}
		if _, access, address := r.parts(&config); flags.Changed("api") {
			if err := access.Check(*api, yamlfile.At{}); err != nil {
				return badInput(err)
			}
			*address = *api
		}
		switch {
		case !*check:
			return r.run(cmd.Context(), *path, config, log.WithField("role", cmd.Name()))
		case isGobgpdFile(*path):
			printLine(cmd.OutOrStdout(), "%s is a gobgpd file, which is not checked", *path)
		default:
			printLine(cmd.OutOrStdout(), "%s is valid", *path)
		}
		return nil
	}
	return cmd
}

func newRoleLog(w io.Writer, level, format string) (*logrus.Logger, error) {
	log := logrus.New()
	log.SetOutput(w)
	parsed, err := logrus.ParseLevel(level)
	if err != nil {
		return nil, fmt.Errorf("--log-level %q: choose debug, info, warn or error", level)
	}
	log.SetLevel(parsed)
	switch format {
	case "text":
		// With colours, logrus would print a peer's text unquoted.
		log.SetFormatter(&logrus.TextFormatter{DisableColors: true})
	case "json":
		log.SetFormatter(&logrus.JSONFormatter{})
	default:
		return nil, fmt.Errorf("--log-format %q: choose text or json", format)
	}
	return log, nil
}

func (r role[C]) run(ctx context.Context, path string, config C, log logrus.FieldLogger) error {
	hangups := make(chan os.Signal, 1)
	signal.Notify(hangups, syscall.SIGHUP)
	defer signal.Stop(hangups)

	d, err := r.start(config, log)
	if err != nil {
		return err
	}
	listening := logrus.Fields{}
	if d.BGPAddr().IsValid() {
		listening["bgp"] = d.BGPAddr().String()
	}
	log.WithFields(listening).Info("started")

	done := make(chan error, 1)
	go func() { done <- d.Run(ctx) }()
	for {
		select {
		case err := <-done:
			return err
		case <-hangups:
			if err := r.reload(d, path); err != nil {
				log.WithError(err).Error("cannot reload")
			} else {
				log.Info("reloaded the neighbours and the API's users")
			}
		}
	}
}

func (r role[C]) reload(d daemon, path string) error {
	config, err := r.load(path)
	if err != nil {
		return err
	}
	bgp, access, _ := r.parts(&config)
	return errors.Join(d.ReloadAccess(access), d.ReloadNeighbors(bgp))
}
