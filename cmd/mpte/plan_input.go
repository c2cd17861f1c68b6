package main

import (
	"cmp"
	"encoding"
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/mpte-sr/gobgp-mpte/internal/files"
	"github.com/mpte-sr/gobgp-mpte/internal/yamlfile"
	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/mpte/plan"
)

// textFlag is a flag that is spelled as the same value is in a file.
type textFlag[T fmt.Stringer, P interface {
	*T
	encoding.TextUnmarshaler
}] struct {
	value T
	given bool
}

func (f *textFlag[T, P]) Type() string { return "VALUE" }

func (f *textFlag[T, P]) String() string {
	if !f.given {
		return ""
	}
	return f.value.String()
}

func (f *textFlag[T, P]) Set(text string) error {
	f.given = true
	return P(&f.value).UnmarshalText([]byte(text))
}

// onceFlag is a text that is neither empty, as an unset variable leaves it, nor overridden by a second.
type onceFlag string

func (f *onceFlag) Type() string   { return "string" }
func (f *onceFlag) String() string { return string(*f) }

func (f *onceFlag) Set(text string) error {
	switch {
	case text == "":
		return errors.New("it is empty")
	case *f != "":
		return fmt.Errorf("it may be given once, and is %q already", *f)
	}
	*f = onceFlag(text)
	return nil
}

// readInput reads a file, or standard input for "-", and returns the name to give it in errors.
func readInput(cmd *cobra.Command, path string) (name string, data []byte, err error) {
	if path == "-" {
		name = "standard input"
		data, err = yamlfile.Read(name, cmd.InOrStdin())
		return name, data, err
	}
	data, err = yamlfile.ReadFile(path)
	return path, data, err
}

// readTunnels reads a tunnels file, or standard input for "-".
func readTunnels(cmd *cobra.Command, path string) (*files.Tunnels, error) {
	name, data, err := readInput(cmd, path)
	if err != nil {
		return nil, err
	}
	if files.IsDemands(name, data) {
		return nil, yamlfile.Line(name, 0).Errorf("", "this looks like a demand matrix: turn it into tunnels with `mpte plan NETWORK FILE -o tunnels`")
	}
	return parseTunnels(name, data)
}

func parseTunnels(name string, data []byte) (*files.Tunnels, error) {
	ts, err := files.ParseTunnels(name, data)
	if err == nil && len(ts.List) == 0 {
		err = yamlfile.Line(name, 0).Errorf("tunnels", "the file has none")
	}
	return ts, err
}

// readTraffic reads a tunnels file or a demand matrix. A matrix changes the defaults of o.
func (o *planOptions) readTraffic(cmd *cobra.Command, t *mpte.Topology, networkPath, path string) (*files.Tunnels, error) {
	name, data, err := readInput(cmd, path)
	switch {
	case err != nil:
		return nil, err
	case files.IsDemands(name, data):
	case o.slack.given:
		return nil, badInput(fmt.Errorf("--slack is for a demand matrix: give each tunnel in %s its own slack", name))
	default:
		return parseTunnels(name, data)
	}
	demands, err := files.ParseDemands(name, data, t, networkPath)
	if err != nil {
		return nil, err
	}
	if o.slack.value.Time != 0 {
		return nil, badInput(errors.New("--slack: a demand matrix is planned in the IGP metric, so give a number, a percentage or any"))
	}
	if o.optimize = true; !o.slack.given {
		o.slack.value.Any = true
	}
	o.cap.value = cmp.Or(o.cap.value, plan.Unlimited)
	return demands.Tunnels(o.slack.value), nil
}
