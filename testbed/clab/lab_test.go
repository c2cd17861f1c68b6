package clab_test

import (
	"bytes"
	"flag"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/goccy/go-yaml"
	"github.com/xeipuuv/gojsonschema"

	"github.com/mpte-sr/gobgp-mpte/internal/files"
	"github.com/mpte-sr/gobgp-mpte/internal/guard/guardtest"
	"github.com/mpte-sr/gobgp-mpte/internal/must"
	"github.com/mpte-sr/gobgp-mpte/internal/shareddata"
	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/server"
	"github.com/mpte-sr/gobgp-mpte/testbed/clab"
)

var update = flag.Bool("update", false, "write the ready labs again")

// readySources gives the start of the paths of each ready lab's two input files.
var readySources = map[string]string{"appendix-a": "../../examples/appendix-a.", "two-areas": "../labs/two-areas/", "redundant": "../labs/redundant/"}

func readyLab(t *testing.T, name string) clab.Options {
	network, err := files.LoadNetwork(readySources[name] + "network.yaml")
	must.Do(t, err)
	tunnels, err := files.LoadTunnels(readySources[name] + "tunnels.yaml")
	must.Do(t, err)
	return clab.Options{Name: name, Network: network, Tunnels: tunnels.List, Redundant: name == "redundant"}
}

func parse(t *testing.T, network string) *mpte.Topology {
	topology, err := files.ParseNetwork("network.yaml", []byte(network))
	must.Do(t, err)
	return topology
}

func TestReadyLabsAreCurrent(t *testing.T) {
	for name := range readySources {
		lab, err := clab.New(readyLab(t, name))
		must.Do(t, err)
		dir := filepath.Join("../labs", name)
		if *update {
			must.Do(t, lab.Write(dir))
		}
		for file, want := range lab.Files() {
			if got, _ := os.ReadFile(filepath.Join(dir, file)); !bytes.Equal(got, want) {
				t.Errorf("%s/%s is out of date: run go test ./testbed/clab -update", name, file)
			}
		}
	}
}

const awkwardNames = `
nodes: [{name: '$(reboot); "x'}, {name: '{{ .Env }}'}, {name: Controller}, {name: host}, {name: 東京}, {name: 大阪}, {name: "no"}, {name: ../network}]
links:
  - {from: '$(reboot); "x', to: '{{ .Env }}', name: "a: b\n${HOME}"}
  - {from: 東京, to: 大阪}
  - {from: host, to: "no"}
`

func variants(t *testing.T) map[string]*clab.Lab {
	kernel := readyLab(t, "appendix-a")
	kernel.Kernel, kernel.SRv6, kernel.Redundant = true, true, true
	labs := map[string]*clab.Lab{}
	for name, options := range map[string]clab.Options{
		"udp": readyLab(t, "two-areas"), "kernel": kernel, "awkward": {Name: "$x y", Network: parse(t, awkwardNames)},
	} {
		lab, err := clab.New(options)
		must.Do(t, err)
		labs[name] = lab
	}
	return labs
}

// useSecrets points a written lab at secrets that exist, since a role checks them as it loads its file.
func useSecrets(t *testing.T, lab *clab.Lab, dir string) {
	secrets := guardtest.New(t)
	replacer := strings.NewReplacer(
		clab.SecretsDir+"/cert.pem", secrets.Config.Cert, clab.SecretsDir+"/key.pem", secrets.Config.Key,
		clab.SecretsDir+"/token", secrets.Config.Users[0].TokenFile)
	for name, data := range lab.Files() {
		must.Do(t, os.WriteFile(filepath.Join(dir, name), []byte(replacer.Replace(string(data))), 0o644))
	}
}

func TestEveryRoleLoadsItsFile(t *testing.T) {
	for name, lab := range variants(t) {
		dir := t.TempDir()
		must.Do(t, lab.Write(dir))
		useSecrets(t, lab, dir)
		path := func(c *clab.Container) string { return filepath.Join(dir, "config", c.Name+".yaml") }
		for _, c := range lab.Reflectors {
			_, err := server.LoadReflectorConfig(path(c))
			must.Do(t, err)
		}
		for _, c := range lab.Controllers {
			_, err := server.LoadControllerConfig(path(c))
			must.Do(t, err)
		}
		for _, r := range lab.Routers {
			config, err := server.LoadAgentConfig(path(&r.Container))
			must.Do(t, err)
			if mpte.NodeID(config.Node) != r.Node.Name || len(config.Neighbors) != len(lab.Reflectors) {
				t.Errorf("%s: the agent of %q is %q, with neighbours %v", name, r.Node.Name, config.Node, config.Neighbors)
			}
		}
	}
	_, err := server.LoadControllerConfig("../labs/vendor/config/controller.yaml")
	must.Do(t, err)
}

func TestNamesStayOutOfTheTopologyFile(t *testing.T) {
	lab := variants(t)["awkward"]
	topology := string(lab.Files()[lab.TopologyFile()])
	for _, text := range []string{"$", "{{", ";", "`", "..", `"host:`} {
		if strings.Contains(topology, text) {
			t.Errorf("the topology file holds %q:\n%s", text, topology)
		}
	}
	names := map[string]bool{}
	for _, c := range lab.Containers() {
		names[strings.ToLower(c.Name)] = true
	}
	if want := 2 + 2*8; len(names) != want {
		t.Errorf("the containers are %v, want %d names", names, want)
	}
}

func TestSchema(t *testing.T) {
	schema, err := gojsonschema.NewSchema(gojsonschema.NewBytesLoader(shareddata.Read(t, "data/clab.schema.json")))
	must.Do(t, err)
	vendor, err := os.ReadFile("../labs/vendor/vendor.clab.yml")
	must.Do(t, err)
	topologies := map[string][]byte{"vendor": vendor, "misspelt": bytes.Replace(vendor, []byte("binds:"), []byte("bind:"), 1)}
	for name, lab := range variants(t) {
		topologies[name] = lab.Files()[lab.TopologyFile()]
	}
	for name, topology := range topologies {
		document, err := yaml.YAMLToJSON(topology)
		must.Do(t, err)
		result, err := schema.Validate(gojsonschema.NewBytesLoader(document))
		must.Do(t, err)
		if result.Valid() != (name != "misspelt") {
			t.Errorf("%s: %v", name, result.Errors())
		}
	}
}

func TestRefusals(t *testing.T) {
	pair := parse(t, "{nodes: [{name: A}, {name: B}], links: [{from: A, to: B}]}")
	for want, options := range map[string]clab.Options{
		"one-way":              {Network: parse(t, "{nodes: [{name: A}, {name: B}], links: [{from: A, to: B, one-way: true}]}")},
		"not the name of":      {Network: pair, Image: "${HOME}"},
		"needs the linux":      {Network: pair, SRv6: true},
		"room for 4":           {Network: pair, Management: netip.MustParsePrefix("172.29.0.0/30")},
		"in the management":    {Network: pair, Management: netip.MustParsePrefix("10.255.0.0/24")},
		`"t": unknown node "C`: {Network: pair, Tunnels: []mpte.Tunnel{{Name: "t", Ingresses: []mpte.NodeRef{"C"}}}},
	} {
		if _, err := clab.New(options); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want an error with %q", err, want)
		}
	}
}

func TestWriteKeepsOtherFiles(t *testing.T) {
	lab, dir := variants(t)["udp"], t.TempDir()
	must.Do(t, lab.Write(dir))
	must.Do(t, lab.Write(dir))
	must.Do(t, os.WriteFile(filepath.Join(dir, lab.TopologyFile()), []byte("name: mine\n"), 0o644))
	if err := lab.Write(dir); err == nil {
		t.Error("a file that mpte clab did not write was replaced")
	}
}
