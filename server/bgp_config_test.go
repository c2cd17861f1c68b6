package server

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestBGPConfigFaults(t *testing.T) {
	const base = "asn: 65000\nrouter-id: 192.0.2.1\n"
	for text, want := range map[string]string{
		"router-id: 192.0.2.1":                                                                  "asn: give",
		"asn: 1\nrouter-id: '::1'":                                                              ":2: router-id",
		base + "listen: 179":                                                                    ":3: listen",
		base + "hold-time: 1s":                                                                  ":3: hold-time",
		base + "graceful-restart: {restart-time: 2h}":                                           "use long-lived-time",
		base + "neighbors: [{port: 179}]":                                                       "an address or a range",
		base + "neighbors: [{range: 10.0.0.0/8}]":                                               "listen must be set",
		base + "neighbors: [{address: 10.0.0.1}, {address: 10.0.0.1}]":                          "listed twice",
		base + "neighbors: [{address: 10.0.0.1, families: [evpn]}]":                             "choose from ipv4-srpolicy",
		base + "neighbors: [{address: 10.0.0.1, local-address: '::1'}]":                         "different IP versions",
		base + "neighbors: [{address: 10.0.0.1, multihop: 2, ttl-security: 1}]":                 "remove one",
		base + "neighbors: [{address: 10.0.0.1, password: hush, password-env: X}]":              "only one of",
		base + "neighbors: [{address: 10.0.0.1, password-env: MPTE_NO_SUCH_VARIABLE}]":          "must be set",
		base + "neighbors: [{address: 10.0.0.1, password-file: absent}]":                        "no such file",
		base + "neighbors: [{address: 10.0.0.1, password: " + strings.Repeat("hush", 21) + "}]": "at most 80",
		base + "gobgpd: gobgpd.toml":                                                            "only a controller",
	} {
		path := filepath.Join(t.TempDir(), "reflector.yaml")
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		if _, err := LoadReflectorConfig(path); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hush") {
			t.Errorf("%q gave %v, want %q and no password", text, err, want)
		}
	}
}

func TestPasswordFileIsBesideTheConfig(t *testing.T) {
	dir := t.TempDir()
	if err := os.WriteFile(filepath.Join(dir, "key"), []byte("two words\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	c := BGPConfig{Neighbors: []Neighbor{{PasswordFile: "key"}}}
	c.resolvePaths(dir)
	if got, err := c.Neighbors[0].password(); got != "two words" {
		t.Errorf("got %q, %v", got, err)
	}
}

func TestGobgpAPIStaysLocalUnlessSecured(t *testing.T) {
	for _, c := range []struct {
		api   GobgpAPI
		valid bool
	}{
		{GobgpAPI{Listen: "127.0.0.1:50051"}, true},
		{GobgpAPI{Listen: "unix://gobgp.sock"}, true},
		{GobgpAPI{Listen: "0.0.0.0:50051"}, false},
		{GobgpAPI{Listen: "unix://gobgp.sock,:50051"}, false},
		{GobgpAPI{Listen: "192.0.2.1:50051", Cert: "c", Key: "k"}, false},
		{GobgpAPI{Listen: "192.0.2.1:50051", Cert: "c", Key: "k", ClientCA: "ca"}, true},
	} {
		if err := c.api.validate(); (err == nil) != c.valid {
			t.Errorf("%+v gave %v", c.api, err)
		}
	}
}
