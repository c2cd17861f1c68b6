package guard

import (
	"cmp"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/mpte-sr/gobgp-mpte/internal/yamlfile"
)

const dialTimeout = 5 * time.Second

// Credentials is what a client proves itself with, and whom it trusts. The zero value suits an open port on loopback.
type Credentials struct {
	// CA is a PEM file of the authorities to trust in place of the system's.
	CA        string `yaml:"ca"`
	Cert      string `yaml:"cert"`
	Key       string `yaml:"key"`
	TokenFile string `yaml:"token-file"`
	TokenEnv  string `yaml:"token-env"`

	At yamlfile.At
}

// ResolvePaths makes file names relative to dir.
func (c *Credentials) ResolvePaths(dir string) {
	yamlfile.ResolvePaths(dir, &c.CA, &c.Cert, &c.Key, &c.TokenFile)
}

// URL turns [SCHEME://]HOST:PORT into a base URL. With no scheme it is plain
// HTTP only on loopback, and only if c names no TLS file.
func (c Credentials) URL(address string) (string, error) {
	scheme, rest, isURL := strings.Cut(strings.TrimSuffix(address, "/"), "://")
	if !isURL {
		scheme, rest = "https", scheme
	}
	if strings.Contains(rest, "@") {
		return "", errors.New("an API address cannot hold a user or password: give a token instead")
	}
	if isURL && scheme == "https" && !strings.Contains(strings.TrimPrefix(rest, "["+hostname(rest)+"]"), ":") {
		rest += ":443"
	}
	host, port, err := net.SplitHostPort(rest)
	if _, portErr := strconv.ParseUint(port, 10, 16); err != nil || portErr != nil || scheme != "http" && scheme != "https" {
		return "", fmt.Errorf("the API address %q is not HOST:PORT", address)
	}
	host = cmp.Or(host, "127.0.0.1")
	if !isURL && isLoopback(host) && c.CA+c.Cert == "" {
		scheme = "http"
	}
	return scheme + "://" + net.JoinHostPort(host, port), nil
}

// Client reads c's files and returns a client for any number of Servers. It uses
// no proxy, follows no redirect, and acts for the Caller of a request's context.
func (c Credentials) Client() (*http.Client, error) {
	config := &tls.Config{MinVersion: tls.VersionTLS12}
	t := &transport{Transport: &http.Transport{
		DialContext: (&net.Dialer{Timeout: dialTimeout}).DialContext, TLSHandshakeTimeout: dialTimeout,
		TLSClientConfig: config, ForceAttemptHTTP2: true, IdleConnTimeout: idleTimeout / 2,
	}}
	var err error
	if c.CA != "" {
		if config.RootCAs, err = LoadAuthorities(c.CA); err != nil {
			return nil, c.At.Errorf("ca", "%w", err)
		}
	}
	if c.Cert+c.Key != "" {
		if config.Certificates, err = loadPair(c.Cert, c.Key); err != nil {
			return nil, c.At.Errorf("cert", "%w", err)
		}
	}
	if c.TokenFile+c.TokenEnv != "" {
		var key string
		if t.token, key, err = readToken(c.TokenFile, c.TokenEnv); err != nil {
			return nil, c.At.Errorf(key, "%w", err)
		}
	}
	return &http.Client{Transport: t, CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }}, nil
}

type transport struct {
	*http.Transport
	token string
}

func (t *transport) RoundTrip(r *http.Request) (*http.Response, error) {
	if r.URL.Scheme != "https" && !isLoopback(r.URL.Hostname()) {
		if r.Body != nil {
			r.Body.Close()
		}
		return nil, errors.New("plain HTTP is for loopback only: use https")
	}
	r = r.Clone(r.Context())
	if t.token != "" {
		r.Header.Set("Authorization", "Bearer "+t.token)
	}
	if c := CallerOf(r.Context()); c.Name != "" {
		r.Header.Set(forHeader, url.PathEscape(c.String()))
		r.Header.Set(roleHeader, string(c.Role))
	}
	return t.Transport.RoundTrip(r)
}
