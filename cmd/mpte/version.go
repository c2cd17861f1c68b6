package main

import (
	"cmp"
	"fmt"
	"runtime"
	"runtime/debug"

	"github.com/spf13/cobra"
)

func init() { register(groupTools, newVersionCommand) }

type versionView struct {
	Version  string `json:"version"`
	Commit   string `json:"commit,omitempty"`
	GoBGP    string `json:"gobgp,omitempty"`
	Go       string `json:"go"`
	Platform string `json:"platform"`
}

func buildVersion() versionView {
	v := versionView{Go: runtime.Version(), Platform: runtime.GOOS + "/" + runtime.GOARCH}
	if info, ok := debug.ReadBuildInfo(); ok {
		v.Version = info.Main.Version
		for _, setting := range info.Settings {
			if setting.Key == "vcs.revision" {
				v.Commit = setting.Value
			}
		}
		for _, dep := range info.Deps {
			if dep.Path == "github.com/osrg/gobgp/v4" {
				v.GoBGP = dep.Version
			}
		}
	}
	v.Version = cmp.Or(v.Version, "(devel)")
	return v
}

func newVersionCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "version", Short: "Print the version", Example: "  mpte version -o json", Args: operands()}
	format := outputFlag(cmd, "table", "json", "yaml")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		v := buildVersion()
		if *format != "table" {
			return printData(cmd.OutOrStdout(), *format, v)
		}
		_, err := fmt.Fprintf(cmd.OutOrStdout(), "mpte %s (GoBGP %s, %s, %s)\n", v.Version, cmp.Or(v.GoBGP, "unknown"), v.Go, v.Platform)
		return err
	}
	return cmd
}
