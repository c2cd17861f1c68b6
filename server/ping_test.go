package server

import (
	"testing"

	"github.com/mpte-sr/gobgp-mpte/internal/files"
	"github.com/mpte-sr/gobgp-mpte/mpte"
)

func TestWhereAgentsAreCalled(t *testing.T) {
	topology, err := files.ParseNetwork("network.yaml", []byte(`
nodes: [{name: A, router-id: 192.0.2.1}, {name: B, router-id: 192.0.2.2}, {name: C, router-id: 192.0.2.3}, {name: D, router-id: 127.0.0.4}]
links: [{from: A, to: B}]`))
	if err != nil {
		t.Fatal(err)
	}
	c := AgentsConfig{Port: 8480, Addresses: map[mpte.NodeRef]string{"A": "a.example.net:1", "192.0.2.2": "b.example.net:2"}}
	if c.check() == nil {
		t.Error("a token may go to a router ID with no ca")
	}
	c.Credentials.CA = "ca.pem"
	for name, want := range map[mpte.NodeID]string{"A": "https://a.example.net:1", "B": "https://b.example.net:2", "C": "https://192.0.2.3:8480", "D": ""} {
		if got, err := c.locate(topology, topology.Node(name)); got != want || (err != nil) != (want == "") {
			t.Errorf("%s: got %q, %v", name, got, err)
		}
	}
}
