package clab

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"path"
	"path/filepath"
	"strings"

	"github.com/mpte-sr/gobgp-mpte/internal/files"
	"github.com/mpte-sr/gobgp-mpte/internal/yamlfile"
	"github.com/mpte-sr/gobgp-mpte/mpte"
)

// ConfigDir is where each container sees the lab's folder "config".
const ConfigDir = "/etc/mpte"

const (
	heading = "# Written by mpte clab, which replaces this file and the folder config when run again."
	labASN  = 65000
	udpPort = 6635 // RFC 7510
)

// supervisor is a container's first process, since a container that restarts loses its wires.
const supervisor = `# Runs the given command once the lab has its secrets, and again whenever it ends.
until [ -e ` + tokenFile + ` ]; do sleep 1; done
while :; do
	"$@"
	sleep 1
done
`

// roleFile is the keys of the three roles that a lab uses.
type roleFile struct {
	ASN          mpte.ASN       `yaml:"asn"`
	RouterID     netip.Addr     `yaml:"router-id"`
	Listen       string         `yaml:"listen"`
	Neighbors    []neighbor     `yaml:"neighbors"`
	API          string         `yaml:"api"`
	Access       accessKeys     `yaml:"access"`
	State        string         `yaml:"state"`
	Forward      credentialKeys `yaml:"forward"`
	Agents       agentsKeys     `yaml:"agents"`
	Network      string         `yaml:"network"`
	Node         mpte.NodeID    `yaml:"node"`
	DataPlane    string         `yaml:"dataplane"`
	IGP          string         `yaml:"igp"`
	StatusSocket string         `yaml:"status-socket"`
	SBFD         sbfdKeys       `yaml:"sbfd"`
	Linux        linuxKeys      `yaml:"linux"`
	UDP          udpKeys        `yaml:"udp"`
	Steering     steeringKeys   `yaml:"steering"`
}

type neighbor struct {
	Address netip.Addr   `yaml:"address"`
	Range   netip.Prefix `yaml:"range"`
	Reports bool         `yaml:"reports"`
}

type sbfdKeys struct {
	AllAnswer bool `yaml:"all-answer"`
}

type linuxKeys struct {
	Encapsulations []string `yaml:"encapsulations"`
}

type udpKeys struct {
	TUN   string                    `yaml:"tun"`
	MTU   int                       `yaml:"mtu"`
	Links map[mpte.LinkName]udpLink `yaml:"links"`
}

type udpLink struct {
	Local     netip.AddrPort `yaml:"local"`
	Remote    netip.AddrPort `yaml:"remote"`
	Interface string         `yaml:"interface"`
}

type steeringKeys struct {
	BGP      bool            `yaml:"bgp"`
	Prefixes []steeredPrefix `yaml:"prefixes"`
}

type steeredPrefix struct {
	Prefix   netip.Prefix `yaml:"prefix"`
	Color    mpte.Color   `yaml:"color"`
	Endpoint netip.Addr   `yaml:"endpoint"`
}

// TopologyFile is the name of the file that containerlab deploys.
func (l *Lab) TopologyFile() string { return l.Name + ".clab.yml" }

// DockerName is what Docker calls a container of the deployed lab.
func (l *Lab) DockerName(c *Container) string { return "clab-" + l.Name + "-" + c.Name }

// Config returns the path of the container's configuration file, as it sees it.
func (c *Container) Config() string { return path.Join(ConfigDir, c.Name+".yaml") }

func (c *Container) api() string { return netip.AddrPortFrom(c.Management, apiPort).String() }

// Command returns what the container runs.
func (c *Container) Command() []string {
	switch c.Role {
	case "":
		return []string{"iperf3", "--server"}
	case etcdRole:
		return []string{"etcd", "--config-file", c.Config()}
	}
	return []string{"mpte", c.Role, "--config", c.Config()}
}

// Files returns the lab's files by their paths.
func (l *Lab) Files() map[string][]byte {
	all := map[string][]byte{
		l.TopologyFile():      l.topology(),
		"secrets/.gitignore":  []byte("*\n!.gitignore\n"),
		"config/secrets.sh":   l.secretsScript(),
		"config/supervise.sh": []byte(supervisor),
		"config/network.yaml": files.FormatNetwork(l.Network),
		"config/overlay.yaml": files.OverlayOf(l.Network).Format(),
	}
	if len(l.Tunnels) > 0 {
		all["config/tunnels.yaml"] = files.FormatTunnels(l.Tunnels)
	}
	add := func(c *Container, f roleFile) { all["config/"+c.Name+".yaml"] = yamlfile.Format(f) }
	for _, c := range l.Reflectors {
		add(c, roleFile{ASN: labASN, RouterID: c.Management, Listen: "0.0.0.0:179", Neighbors: []neighbor{{Range: l.Management, Reports: true}}})
	}
	for _, c := range l.Controllers {
		f := l.client(c.Management, false)
		f.API = fmt.Sprint("0.0.0.0:", apiPort)
		f.State, f.Network = "/run/mpte-"+c.Name+".db", "overlay.yaml"
		f.Agents = agentsKeys{Addresses: map[string]string{}, Credentials: labCredentials}
		for _, r := range l.Routers {
			f.Agents.Addresses[cmp.Or(r.Node.RouterID, r.Node.RouterID6).String()] = r.api()
		}
		if l.Redundant {
			f.State, f.Forward = l.etcdState(), labCredentials
		}
		add(c, f)
	}
	for _, c := range l.Etcd {
		all["config/"+c.Name+".yaml"] = l.etcdFile(c)
	}
	for _, r := range l.Routers {
		add(&r.Container, l.agent(r))
	}
	return all
}

// client peers with every reflector, so the reflectors need not peer with each other.
func (l *Lab) client(id netip.Addr, reports bool) roleFile {
	f := roleFile{ASN: labASN, RouterID: id, Access: labAccess}
	for _, c := range l.Reflectors {
		f.Neighbors = append(f.Neighbors, neighbor{Address: c.Management, Reports: reports})
	}
	return f
}

func (l *Lab) agent(r *Router) roleFile {
	f := l.client(r.Node.Headend().BGPID, true)
	f.Network, f.Node, f.IGP, f.StatusSocket = "network.yaml", r.Node.Name, "builtin", "/run/mpte-"+r.Name+".sock"
	f.API, f.SBFD.AllAnswer = r.api(), true
	f.Steering = steeringKeys{BGP: r.Host != nil, Prefixes: r.steering}
	if l.Kernel {
		f.DataPlane = "linux"
		if l.SRv6 {
			f.Linux.Encapsulations = []string{"mpls", "srv6"}
		}
		return f
	}
	f.DataPlane, f.UDP = "udp", udpKeys{TUN: "mpte0", MTU: hostMTU, Links: map[mpte.LinkName]udpLink{}}
	for _, link := range l.Network.LinksFrom(r.Node.Name) {
		f.UDP.Links[link.Name] = udpLink{netip.AddrPortFrom(link.Local, udpPort), netip.AddrPortFrom(link.Remote, udpPort), r.Ports[link.Name]}
	}
	return f
}

// topology holds no text from the network file but container names: containerlab
// expands templates and variables anywhere in it, comments included.
func (l *Lab) topology() []byte {
	var b bytes.Buffer
	line := func(depth int, format string, args ...any) {
		fmt.Fprintf(&b, strings.Repeat("  ", depth)+format+"\n", args...)
	}
	line(0, heading)
	line(0, "name: %s", yamlfile.Quote(l.Name))
	line(0, "mgmt: {network: clab-%s, ipv4-subnet: %s, external-access: false}", l.Name, l.Management)
	line(0, "topology:")
	line(1, "defaults:")
	line(2, "kind: linux")
	line(2, "image: %s", yamlfile.Quote(l.Image))
	if l.Image == DefaultImage {
		line(2, "image-pull-policy: Never")
	}
	line(2, `restart-policy: "no"`)
	line(2, `binds: ["config:%s:ro", "secrets:%s"]`, ConfigDir, SecretsDir)
	line(2, "env:")
	for _, setting := range ClientEnvironment() {
		line(3, "%s", strings.Replace(setting, "=", ": ", 1))
	}
	line(1, "nodes:")
	for _, c := range l.Containers() {
		line(2, "%s:", yamlfile.Quote(c.Name))
		if c.Role == "" {
			line(3, "network-mode: none")
		} else {
			line(3, "mgmt-ipv4: %s", c.Management)
		}
		line(3, "cmd: sh %s/supervise.sh %s", ConfigDir, strings.Join(c.Command(), " "))
		if len(c.Sysctls) > 0 {
			line(3, "sysctls:")
		}
		for _, setting := range c.Sysctls {
			line(4, "%s", strings.Replace(setting, "=", ": ", 1))
		}
		if c == l.Controllers[0] {
			line(3, "exec: [sh %s]", SecretsScript)
		} else if len(c.Setup) > 0 {
			line(3, "exec:")
		}
		for _, args := range c.Setup {
			line(4, "- ip %s", args)
		}
	}
	if len(l.Wires) > 0 {
		line(1, "links:")
	}
	for _, w := range l.Wires {
		a, z := w.Ends[0], w.Ends[1]
		line(2, `- {endpoints: ["%s:%s", "%s:%s"], mtu: %d}`, a.Container.Name, a.Interface, z.Container.Name, z.Interface, w.MTU)
	}
	return b.Bytes()
}

// Write puts the lab's files under dir. It replaces an earlier lab of the same
// name, and refuses to replace anything else.
func (l *Lab) Write(dir string) error {
	all := l.Files()
	if old, _ := os.ReadFile(filepath.Join(dir, l.TopologyFile())); !bytes.HasPrefix(old, []byte(heading)) {
		for name := range all {
			if _, err := os.Lstat(filepath.Join(dir, name)); err == nil {
				return fmt.Errorf("%s is not from an earlier lab of this name: choose another folder", filepath.Join(dir, name))
			}
		}
	}
	// An earlier certificate may lack some of the addresses.
	if err := os.Remove(filepath.Join(dir, "secrets", path.Base(tokenFile))); err != nil && !errors.Is(err, os.ErrNotExist) {
		return err
	}
	for name, data := range all {
		if err := os.MkdirAll(filepath.Join(dir, path.Dir(name)), 0o755); err != nil {
			return err
		}
		if err := os.WriteFile(filepath.Join(dir, name), data, 0o644); err != nil {
			return err
		}
	}
	return nil
}
