package server

import (
	"errors"
	"maps"
	"net/netip"
	"slices"

	"github.com/mpte-sr/gobgp-mpte/internal/yamlfile"
	"github.com/mpte-sr/gobgp-mpte/mpte"
)

// AgentsConfig says how a controller reaches its agents' APIs, which only ping and trace need.
type AgentsConfig struct {
	// Addresses is [SCHEME://]HOST:PORT by node.
	Addresses map[mpte.NodeRef]string `yaml:"addresses"`
	// Port, if set, is tried at the router ID of any other node.
	Port        uint16      `yaml:"port"`
	Credentials Credentials `yaml:"credentials"`
	// Locate, if set, is used instead of Addresses and Port. It returns "" for a node with no agent.
	Locate func(mpte.NodeID) string `yaml:"-"`

	At yamlfile.At
}

func (c AgentsConfig) check() error {
	// Router IDs come from BGP-LS, so whoever is at one must prove itself before it is sent a token.
	if c.Port != 0 && c.Credentials.CA == "" {
		return c.At.Errorf("port", "it needs credentials.ca, the authority that signs the agents' certificates")
	}
	for _, node := range slices.Sorted(maps.Keys(c.Addresses)) {
		if _, err := c.Credentials.URL(c.Addresses[node]); err != nil {
			return c.At.Errorf("addresses", "node %q: %v", node, err)
		}
	}
	return nil
}

var errNoAgent = errors.New("no agent is known for it: if it has one, add it under agents in the controller's configuration")

func (c AgentsConfig) locate(t *mpte.Topology, node *mpte.Node) (string, error) {
	if c.Locate != nil {
		if address := c.Locate(node.Name); address != "" {
			return c.Credentials.URL(address)
		}
		return "", errors.New("it has no agent running")
	}
	for _, ref := range slices.Sorted(maps.Keys(c.Addresses)) {
		if named, err := t.ResolveNode(ref); err == nil && named == node {
			return c.Credentials.URL(c.Addresses[ref])
		}
	}
	if c.Port == 0 || !node.RouterID.IsGlobalUnicast() {
		return "", errNoAgent
	}
	return c.Credentials.URL(netip.AddrPortFrom(node.RouterID, c.Port).String())
}
