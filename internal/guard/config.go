// Package guard serves HTTP to those who may use it, and makes their clients.
//
// A port on loopback may go without TLS and users; any other needs both.
// Either way, a page of another origin cannot use it through a browser.
package guard

import (
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"strconv"
	"strings"

	"github.com/mpte-sr/gobgp-mpte/internal/yamlfile"
)

// minTokenLength puts guessing out of reach at the rate that a Server allows.
const minTokenLength = 16

// Config says who may use a port. The zero Config admits every process of this host.
type Config struct {
	// Cert and Key are PEM files, and turn TLS on.
	Cert string `yaml:"cert"`
	Key  string `yaml:"key"`
	// ClientCA is a PEM file of the authorities that sign users' certificates.
	ClientCA string `yaml:"client-ca"`
	Users    []User `yaml:"users"`
	// Hosts are the names by which a proxy in front of the port is reached.
	Hosts []string `yaml:"hosts"`

	At yamlfile.At
}

// User is known by exactly one of TokenFile, TokenEnv and Certificate. Several
// may share a name, so that a credential can be replaced with no gap.
type User struct {
	Name      string `yaml:"name,required"`
	Role      Role   `yaml:"role,required"`
	TokenFile string `yaml:"token-file"`
	TokenEnv  string `yaml:"token-env"`
	// Certificate is the common name, or a DNS, email or URI name, of a client certificate.
	Certificate string `yaml:"certificate"`

	At yamlfile.At
}

// ResolvePaths makes file names relative to dir.
func (c *Config) ResolvePaths(dir string) {
	yamlfile.ResolvePaths(dir, &c.Cert, &c.Key, &c.ClientCA)
	for i := range c.Users {
		yamlfile.ResolvePaths(dir, &c.Users[i].TokenFile)
	}
}

// Check returns why c cannot guard address, which is the key "api" at at. An empty address is no port.
func (c Config) Check(address string, at yamlfile.At) error {
	if address == "" {
		return nil
	}
	_, err := c.load(address, at)
	return err
}

// policy is a Config with its files read.
type policy struct {
	tls          *tls.Config // nil for plain HTTP
	tokens       map[[sha256.Size]byte]Caller
	certificates map[string]Caller
	hosts        []string
}

func (p *policy) hasUsers() bool { return len(p.tokens)+len(p.certificates) > 0 }

func (c Config) load(address string, at yamlfile.At) (*policy, error) {
	host, port, err := net.SplitHostPort(address)
	_, hostErr := netip.ParseAddr(host)
	_, portErr := strconv.ParseUint(port, 10, 16)
	switch {
	case err != nil || portErr != nil || hostErr != nil && host != "" && host != "localhost":
		return nil, at.Errorf("api", "%q is not ADDRESS:PORT, such as 127.0.0.1:8479", address)
	case !isLoopback(host) && (c.Cert == "" || len(c.Users) == 0):
		return nil, at.Errorf("api", "%s is open to the network, so it needs TLS and users: give cert, key and users under access, or use a loopback address", address)
	}
	p := &policy{tokens: map[[sha256.Size]byte]Caller{}, certificates: map[string]Caller{}}
	for _, name := range c.Hosts {
		if name == "" || strings.ContainsAny(name, "/*") || hostname(name) != strings.ToLower(name) {
			return nil, c.At.Errorf("hosts", "%q is not a host name alone, such as mpte.example.net", name)
		}
		p.hosts = append(p.hosts, hostname(name))
	}
	if p.tls, err = c.loadTLS(); err != nil {
		return nil, err
	}
	for _, u := range c.Users {
		if err := p.add(u); err != nil {
			return nil, err
		}
	}
	if c.ClientCA != "" && len(p.certificates) == 0 {
		return nil, c.At.Errorf("client-ca", "no user has a certificate: name each that may connect under users")
	}
	return p, nil
}

func (c Config) loadTLS() (*tls.Config, error) {
	if c.Cert+c.Key+c.ClientCA == "" {
		return nil, nil
	}
	pair, err := loadPair(c.Cert, c.Key)
	if err != nil {
		return nil, c.At.Errorf("cert", "%w", err)
	}
	config := &tls.Config{Certificates: pair, MinVersion: tls.VersionTLS12, NextProtos: []string{"h2", "http/1.1"}}
	if c.ClientCA != "" {
		config.ClientAuth = tls.VerifyClientCertIfGiven
		if config.ClientCAs, err = LoadAuthorities(c.ClientCA); err != nil {
			return nil, c.At.Errorf("client-ca", "%w", err)
		}
	}
	return config, nil
}

func (p *policy) add(u User) error {
	caller := Caller{Name: u.Name, Role: u.Role}
	switch {
	case u.Name == "" || u.Name != printable(u.Name):
		return u.At.Errorf("name", "a user needs a name of at most %d printable characters", maxNameLength)
	case u.Role != ReadOnly && u.Role != ReadWrite:
		return u.At.Errorf("role", "user %q must be %s or %s", u.Name, ReadOnly, ReadWrite)
	case (u.Certificate == "") == (u.TokenFile+u.TokenEnv == ""):
		return u.At.Errorf("name", "give user %q one of token-file, token-env and certificate", u.Name)
	case u.Certificate == "":
		return p.addToken(u, caller)
	case p.tls == nil || p.tls.ClientCAs == nil:
		return u.At.Errorf("certificate", "set cert, key and client-ca, so that the certificate of user %q can be checked", u.Name)
	}
	if other, taken := p.certificates[u.Certificate]; taken {
		return u.At.Errorf("certificate", "user %q has the same certificate", other.Name)
	}
	p.certificates[u.Certificate] = caller
	return nil
}

func (p *policy) addToken(u User, caller Caller) error {
	token, key, err := readToken(u.TokenFile, u.TokenEnv)
	digest := sha256.Sum256([]byte(token))
	switch other, taken := p.tokens[digest]; {
	case err != nil:
		return u.At.Errorf(key, "user %q: %w", u.Name, err)
	case len(token) < minTokenLength:
		return u.At.Errorf(key, "the token of user %q needs at least %d characters: make one with `openssl rand -hex 32`", u.Name, minTokenLength)
	case taken:
		return u.At.Errorf(key, "users %q and %q have the same token", other.Name, u.Name)
	}
	p.tokens[digest] = caller
	return nil
}

// readToken also returns the key that named the token. Its errors leave out the
// file's or variable's name where that could be a token put in the wrong place.
func readToken(file, env string) (token, key string, err error) {
	switch {
	case file != "" && env != "":
		return "", "token-file", errors.New("give only one of token-file and token-env")
	case file != "":
		key = "token-file"
		data, err := yamlfile.ReadFile(file)
		if err == nil {
			token, err = yamlfile.Text(file, data)
		}
		if err != nil {
			return "", key, fmt.Errorf("the token file cannot be read: %w", errors.Unwrap(err))
		}
	default:
		key, token = "token-env", os.Getenv(env)
	}
	switch token = strings.TrimSpace(token); {
	case token == "":
		return "", key, errors.New("the token is empty or not set")
	case strings.ContainsFunc(token, func(r rune) bool { return r <= ' ' || r > '~' }):
		return "", key, errors.New("a token is one word of printable ASCII")
	}
	return token, key, nil
}

func loadPair(cert, key string) ([]tls.Certificate, error) {
	if cert == "" || key == "" {
		return nil, errors.New("a certificate and its key must both be given")
	}
	pair, err := tls.LoadX509KeyPair(cert, key)
	if err != nil {
		return nil, fmt.Errorf("cannot load the certificate %s and its key: %w", cert, err)
	}
	return []tls.Certificate{pair}, nil
}

// LoadAuthorities returns the certificates in a PEM file.
func LoadAuthorities(path string) (*x509.CertPool, error) {
	data, err := yamlfile.ReadFile(path)
	if err != nil {
		return nil, err
	}
	pool := x509.NewCertPool()
	if !pool.AppendCertsFromPEM(data) {
		return nil, fmt.Errorf("%s holds no PEM certificate", path)
	}
	return pool, nil
}

func isLoopback(host string) bool {
	ip, _ := netip.ParseAddr(host)
	return ip.IsLoopback() || host == "localhost"
}

// hostname takes the port and brackets off HOST[:PORT].
func hostname(address string) string {
	if host, _, err := net.SplitHostPort(address); err == nil {
		address = host
	}
	return strings.ToLower(strings.Trim(address, "[]"))
}
