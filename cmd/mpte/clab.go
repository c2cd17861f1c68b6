package main

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"github.com/mpte-sr/gobgp-mpte/internal/files"
	"github.com/mpte-sr/gobgp-mpte/testbed/clab"
)

func init() { register(groupLab, newClabCommand) }

func newClabCommand() *cobra.Command {
	var options clab.Options
	var out, plane string
	cmd := &cobra.Command{
		Use:   "clab NETWORK [TUNNELS] --out DIR",
		Short: "Write a containerlab topology",
		Long: `Write a containerlab topology that deploys as it is: a reflector, a controller,
an agent for each node, and hosts to send traffic. With TUNNELS, each tunnel
gets a prefix that is steered into it, and only their ends get a host.`,
		Example: `  mpte clab network.yaml tunnels.yaml --out lab
  mpte clab network.yaml --dataplane linux --srv6 --redundant --out lab`,
		Args: operands("NETWORK", "[TUNNELS]"),
		RunE: func(cmd *cobra.Command, args []string) error {
			why, err := chooseDataPlane(plane, &options)
			if err != nil {
				return badInput(err)
			}
			if options.Network, err = files.LoadNetwork(args[0]); err != nil {
				return err
			}
			if len(args) > 1 {
				tunnels, err := files.LoadTunnels(args[1])
				if err != nil {
					return err
				}
				options.Tunnels = tunnels.List
			}
			stem, _, _ := strings.Cut(filepath.Base(args[0]), ".")
			options.Name = cmp.Or(options.Name, stem)
			lab, err := clab.New(options)
			if err != nil {
				return badInput(err)
			}
			if err := lab.Write(out); err != nil {
				return err
			}
			return printClab(cmd.OutOrStdout(), lab, filepath.Join(out, lab.TopologyFile()), why)
		},
	}
	flags := cmd.Flags()
	flags.StringVar(&out, "out", "", "the `DIR` to write")
	flags.StringVar(&plane, "dataplane", "auto", "linux, udp, or auto for linux if this host's kernel routes MPLS")
	flags.BoolVar(&options.SRv6, "srv6", false, "set up SRv6 too, as an SRv6 tunnel in TUNNELS does")
	flags.BoolVar(&options.Redundant, "redundant", false, "run two controllers on three etcd members, and two reflectors")
	flags.StringVar(&options.Name, "name", "", "the lab's `NAME` (default the network file's)")
	flags.StringVar(&options.Image, "image", clab.DefaultImage, "the `IMAGE` of every container")
	flags.TextVar(&options.Management, "management", clab.DefaultManagement, "the IPv4 `PREFIX` of the management network")
	_ = cmd.MarkFlagRequired("out") // it fails only for a flag that does not exist
	return cmd
}

// chooseDataPlane returns the choice and its reason, in words.
func chooseDataPlane(flag string, options *clab.Options) (string, error) {
	switch flag {
	case "linux", "udp":
		options.Kernel = flag == "linux"
		return flag + ", as asked", nil
	case "auto":
		_, router := os.Stat("/proc/sys/net/mpls/platform_labels")
		_, push := os.Stat("/sys/module/mpls_iptunnel")
		if options.Kernel = errors.Join(router, push) == nil; options.Kernel {
			return "linux, since this kernel routes MPLS", nil
		}
		return "udp, since this kernel has not loaded mpls_router and mpls_iptunnel", nil
	}
	return "", fmt.Errorf("--dataplane: %q is not one of auto, linux, udp", flag)
}

func printClab(w io.Writer, lab *clab.Lab, topology, plane string) error {
	printLine(w, "Wrote %s: %s.", topology, counted(len(lab.Containers()), "container"))
	printLine(w, "Data plane: %s.", plane)
	fmt.Fprintln(w)
	first := func(p clab.Prefixes) [2]netip.Addr { return [2]netip.Addr{p[0].Addr().Next(), p[1].Addr().Next()} }
	table := newTable(w, "TO REACH", "IPV4", "IPV6")
	for _, r := range lab.Routers {
		if r.Host != nil {
			table.row(lab.DockerName(r.Host), first(r.Prefixes)[0], first(r.Prefixes)[1])
		}
	}
	for _, t := range lab.Tunnels {
		table.row("an egress, by tunnel "+string(t.Name), first(lab.Services[t.Name])[0], first(lab.Services[t.Name])[1])
	}
	if err := table.flush(); err != nil {
		return err
	}
	apply := "docker exec -i " + lab.DockerName(lab.Controllers[0]) + " mpte apply --wait -f "
	if len(lab.Tunnels) > 0 {
		apply += clab.ConfigDir + "/tunnels.yaml"
	} else {
		apply += "- <tunnels.yaml"
	}
	fmt.Fprintln(w, "\nNext:")
	printLine(w, "  sudo containerlab deploy -t '%s'", strings.ReplaceAll(topology, "'", `'\''`))
	printLine(w, "  %s", apply)
	return nil
}
