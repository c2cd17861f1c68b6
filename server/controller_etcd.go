package server

import (
	"cmp"
	"crypto/tls"
	"net"
	"net/netip"
	"os"
	"strconv"
	"strings"
	"time"

	"github.com/mpte-sr/gobgp-mpte/internal/guard"
	"github.com/mpte-sr/gobgp-mpte/internal/yamlfile"
	"github.com/mpte-sr/gobgp-mpte/server/internal/store"
)

const (
	etcdScheme        = "etcd://"
	defaultEtcdPrefix = "mpte"
	defaultLease      = 5 * time.Second
	// minLease is the least that etcd grants at its default election timeout.
	minLease = 2 * time.Second
)

// Etcd is how a controller uses a State of etcd://HOST:PORT[,HOST:PORT][/PREFIX].
type Etcd struct {
	// TLS is implied by CA and by Cert. With no CA, the system's authorities are trusted.
	TLS  bool   `yaml:"tls"`
	CA   string `yaml:"ca"`
	Cert string `yaml:"cert"`
	Key  string `yaml:"key"`
	// User has one of PasswordFile and PasswordEnv.
	User         string `yaml:"user"`
	PasswordFile string `yaml:"password-file"`
	PasswordEnv  string `yaml:"password-env"`
	// Lease is how long a leader may be silent before another takes over. Zero is 5 s.
	Lease time.Duration `yaml:"lease"`
	// Advertise is the HOST:PORT at which the other controllers reach this one's API.
	// It defaults to where the API listens, with the router ID for an unspecified address.
	Advertise string `yaml:"advertise"`

	At yamlfile.At
}

func (e *Etcd) resolvePaths(dir string) {
	yamlfile.ResolvePaths(dir, &e.CA, &e.Cert, &e.Key, &e.PasswordFile)
}

func isHostPort(address string) bool {
	host, port, err := net.SplitHostPort(address)
	n, portErr := strconv.ParseUint(port, 10, 16)
	return err == nil && portErr == nil && host != "" && n > 0
}

// etcdConfig checks the keys, and reads the files that they name.
func (c *ControllerConfig) etcdConfig() (config store.EtcdConfig, err error) {
	e := &c.Etcd
	if strings.Contains(c.State, "@") {
		return config, c.Position.Errorf("state", "cannot hold a user or password: give user and password-file under etcd")
	}
	endpoints, prefix, _ := strings.Cut(strings.TrimPrefix(c.State, etcdScheme), "/")
	config = store.EtcdConfig{Prefix: "/" + cmp.Or(strings.Trim(prefix, "/"), defaultEtcdPrefix) + "/", User: e.User, Lease: cmp.Or(e.Lease, defaultLease)}
	for endpoint := range strings.SplitSeq(endpoints, ",") {
		if endpoint = strings.TrimSpace(endpoint); !isHostPort(endpoint) {
			return config, c.Position.Errorf("state", "%q is not HOST:PORT, as in etcd://192.0.2.11:2379,192.0.2.12:2379", endpoint)
		}
		config.Endpoints = append(config.Endpoints, endpoint)
	}
	switch {
	case config.Lease < minLease || config.Lease%time.Second != 0:
		return config, e.At.Errorf("lease", "must be whole seconds, and at least %s", minLease)
	case e.Advertise != "" && !isHostPort(e.Advertise):
		return config, e.At.Errorf("advertise", "%q is not HOST:PORT", e.Advertise)
	}
	if config.Password, err = e.password(); err == nil {
		config.TLS, err = e.tlsConfig()
	}
	return config, err
}

func (e *Etcd) password() (string, error) {
	key, password := "password-env", os.Getenv(e.PasswordEnv)
	switch {
	case e.User+e.PasswordFile+e.PasswordEnv == "":
		return "", nil
	case e.User == "" || (e.PasswordFile == "") == (e.PasswordEnv == ""):
		return "", e.At.Errorf("user", "give user and one of password-file and password-env")
	case e.PasswordFile != "":
		text, err := readPassword(e.PasswordFile)
		if err != nil {
			return "", e.At.Errorf("password-file", "%w", err)
		}
		key, password = "password-file", text
	}
	if password == "" {
		return "", e.At.Errorf(key, "the password is empty")
	}
	return password, nil
}

// tlsConfig returns nil for plain text.
func (e *Etcd) tlsConfig() (*tls.Config, error) {
	if !e.TLS && e.CA+e.Cert+e.Key == "" {
		return nil, nil
	}
	config := &tls.Config{MinVersion: tls.VersionTLS12}
	if e.CA != "" {
		pool, err := guard.LoadAuthorities(e.CA)
		if err != nil {
			return nil, e.At.Errorf("ca", "%w", err)
		}
		config.RootCAs = pool
	}
	if e.Cert+e.Key != "" {
		pair, err := tls.LoadX509KeyPair(e.Cert, e.Key)
		if err != nil {
			return nil, e.At.Errorf("cert", "give both cert and key, in PEM: %w", err)
		}
		config.Certificates = []tls.Certificate{pair}
	}
	return config, nil
}

// advertisedAPI returns the URL that the other controllers forward to, or "" with no API.
func (c *ControllerConfig) advertisedAPI(bound netip.AddrPort, routerID netip.Addr) string {
	if !bound.IsValid() {
		return ""
	}
	if bound.Addr().IsUnspecified() {
		bound = netip.AddrPortFrom(routerID, bound.Port())
	}
	scheme := "http://"
	if c.Access.Cert != "" {
		scheme = "https://"
	}
	return scheme + cmp.Or(c.Etcd.Advertise, bound.String())
}
