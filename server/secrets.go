package server

import (
	"crypto/x509"
	"fmt"
	"strings"

	"github.com/mpte-sr/gobgp-mpte/internal/yamlfile"
)

// readPassword returns a file's text without its final line ending.
func readPassword(path string) (string, error) {
	data, err := yamlfile.ReadFile(path)
	return strings.TrimRight(string(data), "\r\n"), err
}

// readAuthorities returns the certificates in a PEM file.
func readAuthorities(path string) (*x509.CertPool, error) {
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
