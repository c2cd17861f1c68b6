package server

import (
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"
)

func loadControllerText(t *testing.T, text string) (ControllerConfig, error) {
	dir := t.TempDir()
	for name, data := range map[string]string{"c.yaml": "asn: 65000\nrouter-id: 192.0.2.100\nlisten: 127.0.0.1:0\n" + text, "secret": "a-secret-of-some-length\r\n"} {
		if err := os.WriteFile(filepath.Join(dir, name), []byte(data), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	return LoadControllerConfig(filepath.Join(dir, "c.yaml"))
}

func TestEtcdKeys(t *testing.T) {
	c, err := loadControllerText(t, "state: etcd://a.example:2379,[2001:db8::1]:2379/core/\netcd: {tls: true, user: u, password-file: secret}\nrollout: {max-utilization: 80%}")
	if err != nil {
		t.Fatal(err)
	}
	got, _ := c.etcdConfig()
	if !slices.Equal(got.Endpoints, []string{"a.example:2379", "[2001:db8::1]:2379"}) || got.Prefix != "/core/" ||
		got.Password != "a-secret-of-some-length" || got.TLS == nil || got.Lease != 5*time.Second || c.Rollout.MaxUtilization != 0.8 {
		t.Errorf("got %+v and %+v", got, c.Rollout)
	}
	if url := c.advertisedAPI(netip.MustParseAddrPort("[::]:8479"), c.RouterID); url != "http://192.0.2.100:8479" {
		t.Errorf("it advertises %s", url)
	}
}

func TestBadStateKeys(t *testing.T) {
	const shared = "state: etcd://127.0.0.1:2379\n"
	for text, want := range map[string]string{
		"state: https://127.0.0.1:2379":                                               "etcd://HOST:PORT",
		"state: etcd://127.0.0.1":                                                     "is not HOST:PORT",
		"state: etcd://u:hunter2@127.0.0.1:2379":                                      "password-file",
		"etcd: {lease: 5s}":                                                           "has no effect",
		shared + "etcd: {lease: 2500ms}":                                              "whole seconds",
		shared + "etcd: {advertise: host}":                                            "is not HOST:PORT",
		shared + "etcd: {user: u}":                                                    "one of password-file and password-env",
		shared + "etcd: {ca: secret}":                                                 "no PEM certificate",
		shared + "etcd: {cert: secret}":                                               "both cert and key",
		shared + "etcd: {user: u, password-env: MPTE_TEST_UNSET}":                     "is empty",
		shared + "access: {users: [{name: n, role: read-write, token-file: secret}]}": "read-write user",
	} {
		_, err := loadControllerText(t, text)
		if got := fmt.Sprint(err); !strings.Contains(got, want) || !strings.Contains(got, "c.yaml") || strings.Contains(got, "hunter2") {
			t.Errorf("%q gave %v, want %q", text, err, want)
		}
	}
}
