package server

import (
	"cmp"
	"maps"
	"net/netip"
	"path/filepath"
	"slices"

	"github.com/mpte-sr/gobgp-mpte/internal/files"
	"github.com/mpte-sr/gobgp-mpte/internal/yamlfile"
	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/plugin"
)

// AgentConfig describes an agent. A field left zero takes its default.
type AgentConfig struct {
	BGPConfig `yaml:",inline"`

	// Network is the path of the network file, and Topology what it holds.
	Network  string         `yaml:"network"`
	Topology *mpte.Topology `yaml:"-"`
	// Node is this node in the network. The default is the one that has the router ID.
	Node mpte.NodeRef `yaml:"node"`

	// DataPlane is "udp", the default, or "linux".
	DataPlane string      `yaml:"dataplane"`
	UDP       UDPConfig   `yaml:"udp"`
	Linux     LinuxConfig `yaml:"linux"`
	// IGP says who installs the kernel's routes to other nodes: "external", the
	// default; "frr", from which the node is then learnt; or "builtin", the agent.
	IGP      string         `yaml:"igp"`
	FRR      FRRConfig      `yaml:"frr"`
	Steering SteeringConfig `yaml:"steering"`
	SBFD     SBFDConfig     `yaml:"sbfd"`
	// API, if set, is where metrics, health checks and probes on demand are served.
	API    string `yaml:"api"`
	Access Access `yaml:"access"`
	// StatusSocket, if set, is the Unix socket that `mpte agent status` reads.
	StatusSocket string `yaml:"status-socket"`
	// DynamicBSIDs is where the agent chooses a label for a policy that is given none.
	DynamicBSIDs mpte.LabelBlock `yaml:"dynamic-bsids"`
}

// UDPConfig sets up the MPLS-in-UDP data plane.
type UDPConfig struct {
	// Links must name every link of the node.
	Links map[mpte.LinkName]UDPLink `yaml:"links"`
	// ReservedLabels are reported as taken if a policy asks for one.
	ReservedLabels mpte.LabelBlock `yaml:"reserved-labels"`
	// StaticTopology keeps Node SID routes from following other nodes' link state.
	StaticTopology bool `yaml:"static-topology"`
	// TUN, if set, names a device by which the host's IP traffic enters and leaves tunnels.
	TUN string `yaml:"tun"`
	// MTU is that device's. The default is 1400.
	MTU uint16 `yaml:"mtu"`
	// Entropy is "flow", the default, or "packet", for traffic that enters a policy
	// here. ColorEntropy overrides it for some policies.
	Entropy      string                `yaml:"entropy"`
	ColorEntropy map[mpte.Color]string `yaml:"color-entropy"`
}

const (
	entropyFlow   = "flow"
	entropyPacket = "packet"
)

func (c UDPConfig) perPacket(color mpte.Color) bool {
	return cmp.Or(c.ColorEntropy[color], c.Entropy) == entropyPacket
}

func (c *AgentConfig) checkEntropy() error {
	for _, entropy := range append(slices.Collect(maps.Values(c.UDP.ColorEntropy)), c.UDP.Entropy) {
		switch {
		case entropy != "" && entropy != entropyFlow && entropy != entropyPacket:
			return c.Position.Errorf("udp", "%q is not a kind of entropy: write flow or packet", entropy)
		case entropy == entropyPacket && c.DataPlane == planeLinux:
			return c.Position.Errorf("udp", "the kernel balances by flow only: remove the entropy keys, or set dataplane: udp")
		}
	}
	return nil
}

// UDPLink is the two sockets of a link.
type UDPLink struct {
	Local  netip.AddrPort `yaml:"local,required"`
	Remote netip.AddrPort `yaml:"remote,required"`
	// Interface, if set, is the one whose carrier the link follows.
	Interface string `yaml:"interface"`
}

// defaultDynamicBSIDs is clear of the usual SRGBs and SRLBs, so that the
// agent's choices and a controller's do not meet (RFC 9256 section 6.2).
var defaultDynamicBSIDs = mpte.LabelBlock{{First: 500_000, Last: 599_999}}

// LoadAgentConfig reads and checks an agent's file, and the network file that it names.
func LoadAgentConfig(path string) (AgentConfig, error) {
	var c AgentConfig
	if err := yamlfile.Load(path, &c); err != nil {
		return c, err
	}
	dir := filepath.Dir(path)
	c.resolvePaths(dir)
	c.Access.ResolvePaths(dir)
	yamlfile.ResolvePaths(dir, &c.Network, &c.FRR.Socket, &c.StatusSocket)
	_, err := c.resolve()
	return c, err
}

// resolve checks c, fills in its defaults and returns the agent's own node.
func (c *AgentConfig) resolve() (*mpte.Node, error) {
	if err := c.validateFor(plugin.Agent); err != nil {
		return nil, err
	}
	if err := cmp.Or(c.resolveHost(), c.resolveSBFD(), c.checkEntropy(), c.Access.Check(c.API, c.Position)); err != nil {
		return nil, err
	}
	if c.DynamicBSIDs == nil {
		c.DynamicBSIDs = defaultDynamicBSIDs
	}
	if c.DataPlane == planeLinux && c.IGP != igpBuiltin && !c.hasNetwork() {
		return &mpte.Node{RouterID: c.RouterID}, nil
	}
	self, err := c.findSelf()
	if err != nil {
		return nil, err
	}
	if err := c.checkAddresses(self); err != nil || c.DataPlane == planeLinux {
		return self, err
	}
	return self, c.checkUDPLinks(self)
}

func (c *AgentConfig) findSelf() (*mpte.Node, error) {
	var err error
	if c.Topology == nil {
		if c.Network == "" {
			return nil, c.Position.Errorf("network", "name the network file, which gives this node's labels and links")
		}
		if c.Topology, err = files.LoadNetwork(c.Network); err != nil {
			return nil, err
		}
	}
	key, ref := "node", c.Node
	if ref == "" {
		key, ref = "router-id", mpte.NodeRef(c.RouterID.String())
	}
	self, err := c.Topology.ResolveNode(ref)
	if err != nil {
		return nil, c.Position.Errorf(key, "not in the network file: %w", err)
	}
	if id := self.Headend().BGPID; id != c.RouterID {
		return nil, c.Position.Errorf("router-id", "policies for node %q are addressed to %s, not %s: make the two files agree", self.Name, id, c.RouterID)
	}
	return self, nil
}

func (c *AgentConfig) checkUDPLinks(self *mpte.Node) error {
	for name := range c.UDP.Links {
		if c.Topology.Link(mpte.LinkID{Name: name, From: self.Name}) == nil {
			return c.Position.Errorf("udp", "node %q has no link %q in the network file", self.Name, name)
		}
	}
	for _, l := range c.Topology.LinksFrom(self.Name) {
		if _, ok := c.UDP.Links[l.Name]; !ok {
			return c.Position.Errorf("udp", "link %q of node %q is missing: give its local and remote addresses under links", l.Name, self.Name)
		}
	}
	return nil
}
