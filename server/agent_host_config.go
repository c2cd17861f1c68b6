package server

import (
	"cmp"
	"net/netip"
	"slices"

	"github.com/mpte-sr/gobgp-mpte/internal/yamlfile"
	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/server/internal/frr"
	"github.com/mpte-sr/gobgp-mpte/server/internal/steering"
)

// The values of AgentConfig.DataPlane and AgentConfig.IGP.
const (
	planeUDP   = "udp"
	planeLinux = "linux"

	igpExternal = "external"
	igpFRR      = "frr"
	igpBuiltin  = "builtin"
)

// LinuxConfig sets up the kernel's data plane. A field left zero takes its default.
type LinuxConfig struct {
	// Encapsulations holds "mpls", the default, "srv6" or both.
	Encapsulations []mpte.DataPlane `yaml:"encapsulations"`
	// Protocol marks the agent's routes, and the next number those of the built-in IGP.
	Protocol uint8 `yaml:"protocol"`
	// Table holds the helper routes of SRv6 BSIDs.
	Table uint32 `yaml:"table"`
	// PrivateLabels is one range, which is never signalled.
	PrivateLabels mpte.LabelBlock `yaml:"private-labels"`

	At yamlfile.At
}

// FRRConfig says how to learn the node from FRR.
type FRRConfig struct {
	// Socket is isisd's vty socket.
	Socket string `yaml:"socket"`
	// BSIDs is advertised as the SRLB, because FRR takes Adj-SIDs from its own at any time.
	BSIDs mpte.LabelBlock `yaml:"bsids"`
}

// SteeringConfig says which IP traffic enters the node's policies.
type SteeringConfig struct {
	// BGP receives unicast routes, and steers them by their Color communities.
	BGP bool `yaml:"bgp"`
	// Prefixes win over BGP's routes, and earlier ones over later, while they have a policy.
	Prefixes []SteeredPrefix `yaml:"prefixes"`
}

// SteeredPrefix names a policy by its colour, its endpoint or both.
type SteeredPrefix struct {
	Prefix   netip.Prefix `yaml:"prefix,required"`
	Color    mpte.Color   `yaml:"color,alias=colour"`
	Endpoint netip.Addr   `yaml:"endpoint"`

	At yamlfile.At
}

// These lie under the 100000 labels that the kernel's table must have anyway.
var (
	defaultLinuxDynamicBSIDs = mpte.LabelBlock{{First: 70_000, Last: 79_999}}
	defaultFRRBSIDs          = mpte.LabelBlock{{First: 80_000, Last: 89_999}}
)

// resolveHost checks the keys that concern the host, and fills in their defaults.
func (c *AgentConfig) resolveHost() error {
	c.DataPlane, c.IGP = cmp.Or(c.DataPlane, planeUDP), cmp.Or(c.IGP, igpExternal)
	c.FRR.Socket = cmp.Or(c.FRR.Socket, frr.DefaultSocket)
	if c.FRR.BSIDs == nil {
		c.FRR.BSIDs = defaultFRRBSIDs
	}
	if c.DynamicBSIDs == nil && c.DataPlane == planeLinux {
		c.DynamicBSIDs = defaultLinuxDynamicBSIDs
	}
	if len(c.Linux.Encapsulations) == 0 {
		c.Linux.Encapsulations = []mpte.DataPlane{mpte.MPLS}
	}
	switch at := c.Position; {
	case c.DataPlane != planeUDP && c.DataPlane != planeLinux:
		return at.Errorf("dataplane", "%q is not a data plane: write udp or linux", c.DataPlane)
	case !slices.Contains([]string{igpExternal, igpFRR, igpBuiltin}, c.IGP):
		return at.Errorf("igp", "%q is not one of external, frr, builtin", c.IGP)
	case c.IGP == igpFRR && (c.DataPlane != planeLinux || !slices.Contains(c.Linux.Encapsulations, mpte.MPLS)):
		return at.Errorf("igp", "FRR's labels are in the kernel: set dataplane: linux, with the encapsulation mpls")
	case c.IGP == igpFRR && c.hasNetwork():
		return at.Errorf("network", "with igp: frr the node is learnt from FRR: give this file to the controller as its overlay instead")
	case c.DataPlane == planeLinux && (c.UDP.Links != nil || c.UDP.TUN != ""):
		return at.Errorf("udp", "the data plane is linux: remove this key")
	case c.DataPlane == planeUDP && c.UDP.TUN == "" && (c.Steering.BGP || len(c.Steering.Prefixes) > 0):
		return at.Errorf("steering", "the udp data plane takes IP traffic from a TUN device: name one with udp.tun")
	case len(c.Linux.PrivateLabels) > 1:
		return c.Linux.At.Errorf("private-labels", "give one range")
	}
	for _, s := range c.Steering.Prefixes {
		if s.Color == 0 && !s.Endpoint.IsValid() {
			return s.At.Errorf("color", "name the policy for %s by its color, its endpoint or both", s.Prefix)
		}
		if s.Prefix != s.Prefix.Masked() {
			return s.At.Errorf("prefix", "%s has host bits set: write %s", s.Prefix, s.Prefix.Masked())
		}
	}
	return nil
}

func (c *AgentConfig) hasNetwork() bool { return c.Network != "" || c.Topology != nil }

// checkAddresses makes sure that the built-in IGP can find each link's interface.
func (c *AgentConfig) checkAddresses(self *mpte.Node) error {
	for _, l := range c.Topology.LinksFrom(self.Name) {
		if c.IGP == igpBuiltin && (!l.Local.IsValid() || !l.Remote.IsValid()) {
			return c.Position.Errorf("igp", "builtin finds interfaces by address: give link %q its addresses in the network file", l.Name)
		}
	}
	return nil
}

func (c SteeringConfig) table(self *mpte.Node) *steering.Table {
	config := steering.Config{BGP: c.BGP, Own: []netip.Addr{self.RouterID, self.RouterID6}}
	for _, s := range c.Prefixes {
		config.Static = append(config.Static, steering.Static{Prefix: s.Prefix, Color: s.Color, Endpoint: s.Endpoint})
	}
	return steering.New(config)
}
