package main

import (
	"bytes"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/goccy/go-yaml"
	"github.com/santhosh-tekuri/jsonschema/v6"
)

func validate(t *testing.T, kind string, file []byte) error {
	t.Helper()
	parse := func(data []byte, err error) any {
		if err != nil {
			t.Fatal(err)
		}
		value, err := jsonschema.UnmarshalJSON(bytes.NewReader(data))
		if err != nil {
			t.Fatal(err)
		}
		return value
	}
	compiler := jsonschema.NewCompiler()
	if err := compiler.AddResource(kind, parse(schemas()[kind], nil)); err != nil {
		t.Fatal(err)
	}
	return compiler.MustCompile(kind).Validate(parse(yaml.YAMLToJSON(file)))
}

func TestSchemasAcceptTheExamples(t *testing.T) {
	paths, _ := filepath.Glob("../../examples/appendix-*.yaml")
	if len(paths) == 0 {
		t.Fatal("no examples")
	}
	for _, path := range paths {
		kind := "tunnels"
		if strings.Contains(path, ".network.") {
			kind = "network"
		}
		data, err := os.ReadFile(path)
		if err == nil {
			err = validate(t, kind, data)
		}
		if err != nil {
			t.Errorf("%s: %v", path, err)
		}
	}
}

func TestSchemasRejectSlips(t *testing.T) {
	for _, c := range []struct{ kind, file, right, wrong string }{
		{"network", "nodes: [{name: A, srgb: 16000-23999, sid: none, confirm: timer}]", "timer", "timr"},
		{"network", "links: [{from: A, to: B, reverse: {metric: 3}}]", "to: B, ", ""},
		{"tunnels", "tunnels: [{name: a, colour: 1, ingresses: A, egresses: [B], bandwidth: {A: 1G}}]", "bandwidth", "bandwdth"},
		{"tunnels", "tunnels: [{name: a, color: 1, ingress: A, egress: B, protect: link, setup-priority: 3}]", "3", "8"},
		{"controller", "{asn: 65000, router-id: 192.0.2.1, neighbors: [{address: 192.0.2.2}], rollout: {retries: 3}}", "3", "many"},
		{"agent", "{asn: 65000, router-id: 192.0.2.1, node: A}", "node", "nod"},
		{"reflector", "{asn: 65000, router-id: 192.0.2.1}", "65000", "-1"},
	} {
		if err := validate(t, c.kind, []byte(c.file)); err != nil {
			t.Errorf("%s: %v", c.file, err)
		}
		if slip := strings.Replace(c.file, c.right, c.wrong, 1); validate(t, c.kind, []byte(slip)) == nil {
			t.Errorf("%s passed", slip)
		}
	}
}
