// Package guardtest makes certificates and tokens for tests.
package guardtest

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"net"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/mpte-sr/gobgp-mpte/internal/guard"
	"github.com/mpte-sr/gobgp-mpte/internal/must"
)

// Site is a guarded port's Config, and the Credentials of its three users.
type Site struct {
	Config guard.Config
	// Reader and Writer have tokens. Holder has a certificate, and is read-write. Stranger only trusts the port.
	Reader, Writer, Holder, Stranger guard.Credentials
	ReaderToken, WriterToken         string
}

// New writes a Site's files. Its certificate is good for localhost, 127.0.0.1, ::1 and also.
func New(t testing.TB, also ...net.IP) Site {
	t.Helper()
	dir := t.TempDir()
	write := func(name string, data []byte) string {
		path := filepath.Join(dir, name)
		must.Do(t, os.WriteFile(path, data, 0o600))
		return path
	}
	var authority *x509.Certificate
	var signer *ecdsa.PrivateKey
	issue := func(name string, c *x509.Certificate) (cert, key string) {
		private, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
		must.Do(t, err)
		c.Subject, c.NotBefore, c.NotAfter = pkix.Name{CommonName: name}, time.Now().Add(-time.Hour), time.Now().Add(24*time.Hour)
		if c.IsCA {
			authority, signer = c, private
		}
		der, err := x509.CreateCertificate(rand.Reader, c, authority, private.Public(), signer)
		must.Do(t, err)
		secret, err := x509.MarshalPKCS8PrivateKey(private)
		must.Do(t, err)
		return write(name+".crt", pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der})),
			write(name+".key", pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: secret}))
	}
	ca, _ := issue("ca", &x509.Certificate{IsCA: true, BasicConstraintsValid: true, KeyUsage: x509.KeyUsageCertSign})

	s := Site{ReaderToken: rand.Text(), WriterToken: rand.Text(), Stranger: guard.Credentials{CA: ca}, Holder: guard.Credentials{CA: ca}}
	s.Reader = guard.Credentials{CA: ca, TokenFile: write("reader.token", []byte(s.ReaderToken+"\n"))}
	s.Writer = guard.Credentials{CA: ca, TokenFile: write("writer.token", []byte(s.WriterToken+"\n"))}
	s.Holder.Cert, s.Holder.Key = issue("holder", &x509.Certificate{ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageClientAuth}})
	s.Config = guard.Config{ClientCA: ca, Users: []guard.User{
		{Name: "reader", Role: guard.ReadOnly, TokenFile: s.Reader.TokenFile},
		{Name: "writer", Role: guard.ReadWrite, TokenFile: s.Writer.TokenFile},
		{Name: "holder", Role: guard.ReadWrite, Certificate: "holder"},
	}}
	s.Config.Cert, s.Config.Key = issue("server", &x509.Certificate{
		DNSNames: []string{"localhost"}, IPAddresses: append([]net.IP{net.IPv4(127, 0, 0, 1), net.IPv6loopback}, also...),
		ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth},
	})
	return s
}
