package guard_test

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/sirupsen/logrus"
	"github.com/sirupsen/logrus/hooks/test"

	"github.com/mpte-sr/gobgp-mpte/internal/guard"
	"github.com/mpte-sr/gobgp-mpte/internal/guard/guardtest"
	"github.com/mpte-sr/gobgp-mpte/internal/must"
	"github.com/mpte-sr/gobgp-mpte/internal/yamlfile"
)

// port has a path for each role, which answers with the caller.
type port struct {
	*guard.Server
	t   *testing.T
	log *test.Hook
}

func serve(t *testing.T, config guard.Config, prepare ...func(*guard.Server)) port {
	log, hook := test.NewNullLogger()
	log.SetLevel(logrus.TraceLevel)
	s, err := guard.Listen("127.0.0.1:0", config, log)
	must.Do(t, err)
	for _, role := range []guard.Role{guard.Anyone, guard.ReadOnly, guard.ReadWrite} {
		s.Handle("/"+string(role), role, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			if _, err := io.Copy(io.Discard, r.Body); err != nil {
				w.WriteHeader(http.StatusRequestEntityTooLarge)
			}
			fmt.Fprint(w, guard.CallerOf(r.Context()), r.Header.Get("Authorization"))
		}))
	}
	for _, p := range prepare {
		p(s)
	}
	var serving sync.WaitGroup
	serving.Go(func() {
		if err := s.Serve(t.Context()); err != nil {
			t.Error(err)
		}
	})
	t.Cleanup(serving.Wait)
	return port{s, t, hook}
}

// call returns status 0, and the error, if there is no answer. Headers are "Name: value".
func (p port) call(ctx context.Context, as guard.Credentials, method string, path guard.Role, headers ...string) (int, string) {
	p.t.Helper()
	client, err := as.Client()
	must.Do(p.t, err)
	defer client.CloseIdleConnections()
	url, err := as.URL(p.Addr().String())
	must.Do(p.t, err)
	r, err := http.NewRequestWithContext(ctx, method, url+"/"+string(path), nil)
	must.Do(p.t, err)
	for _, header := range headers {
		if name, value, _ := strings.Cut(header, ": "); name == "Host" {
			r.Host = value
		} else {
			r.Header.Set(name, value)
		}
	}
	resp, err := client.Do(r)
	if err != nil {
		return 0, err.Error()
	}
	defer resp.Body.Close()
	answer, err := io.ReadAll(resp.Body)
	must.Do(p.t, err)
	return resp.StatusCode, string(answer)
}

func (p port) post(as guard.Credentials, path guard.Role, headers ...string) (int, string) {
	p.t.Helper()
	return p.call(p.t.Context(), as, http.MethodPost, path, headers...)
}

func TestEachUserReachesOnlyItsOwnPaths(t *testing.T) {
	site, elsewhere := guardtest.New(t), guardtest.New(t)
	p := serve(t, site.Config)
	wrongToken, wrongAuthority, unlisted, both := elsewhere.Writer, elsewhere.Holder, site.Holder, site.Holder
	wrongToken.CA, wrongAuthority.CA, both.TokenFile = site.Stranger.CA, site.Stranger.CA, site.Reader.TokenFile
	for _, c := range []struct {
		what, name  string
		as          guard.Credentials
		read, write int
	}{
		{"no credentials", "", site.Stranger, 401, 401},
		{"another site's token", "", wrongToken, 401, 401},
		{"a read-only token", "reader", site.Reader, 200, 403},
		{"a read-write token", "writer", site.Writer, 200, 200},
		{"a certificate", "holder", site.Holder, 200, 200},
		{"a certificate and a lesser token", "reader", both, 200, 403},
	} {
		_, name := p.post(c.as, guard.Anyone)
		read, _ := p.post(c.as, guard.ReadOnly)
		write, _ := p.post(c.as, guard.ReadWrite)
		if name != c.name || read != c.read || write != c.write {
			t.Errorf("with %s: known as %q, read %d, write %d", c.what, name, read, write)
		}
	}
	if status, _ := p.post(wrongAuthority, guard.ReadOnly); status == 200 {
		t.Error("another authority's certificate was accepted")
	}
	if status, _ := p.post(guard.Credentials{TokenFile: site.Writer.TokenFile}, guard.Anyone); status == 200 {
		t.Error("plain HTTP was served")
	}
	if status, _ := p.post(elsewhere.Stranger, guard.Anyone); status != 0 {
		t.Error("the client trusted another authority's server")
	}
	site.Config.Users[2].Certificate = "someone else"
	must.Do(t, p.Reload(site.Config))
	if status, _ := p.post(unlisted, guard.ReadOnly); status != 401 {
		t.Errorf("a certificate that names no user gave %d", status)
	}
	for _, entry := range p.log.AllEntries() {
		if line, _ := entry.String(); strings.Contains(line, site.ReaderToken) || strings.Contains(line, elsewhere.WriterToken) {
			t.Errorf("a token was logged: %s", line)
		}
	}
}

func TestActingForAnotherNeverRaisesARole(t *testing.T) {
	site := guardtest.New(t)
	p := serve(t, site.Config)
	actFor := func(as guard.Credentials, role, path guard.Role) (int, string) {
		return p.call(guard.WithCaller(t.Context(), guard.Caller{Name: "zoë\x1b\n", Role: role}), as, http.MethodPost, path)
	}
	if _, name := actFor(site.Writer, guard.ReadWrite, guard.ReadWrite); name != "zoë via writer" {
		t.Errorf("known as %q", name)
	}
	padded := guard.Caller{Name: "proved", For: strings.Repeat("x", 200), Role: guard.ReadWrite}
	if _, name := p.call(guard.WithCaller(t.Context(), padded), site.Writer, http.MethodPost, guard.Anyone); !strings.HasSuffix(name, " via proved via writer") {
		t.Errorf("a long claim hid a name: %q", name)
	}
	lowered, _ := actFor(site.Writer, guard.ReadOnly, guard.ReadWrite)
	raised, _ := actFor(site.Reader, guard.ReadWrite, guard.ReadWrite)
	stranger, _ := actFor(site.Stranger, guard.ReadOnly, guard.ReadOnly)
	if lowered != 403 || raised != 403 || stranger != 401 {
		t.Errorf("got %d, %d and %d", lowered, raised, stranger)
	}
}

func TestOtherPagesCannotUseALoopbackPort(t *testing.T) {
	p := serve(t, guard.Config{Hosts: []string{"MPTE.example"}})
	for headers, want := range map[string]int{
		"Accept: */*": 200,
		"Origin: " + p.URL() + "|Sec-Fetch-Site: same-origin": 200,
		"Host: localhost:9000|Origin: http://localhost:9000":  200,
		"Host: [::1]:9000": 200,
		"Host: mpte.example|Origin: https://mpte.example":     200,
		"Origin: https://mpte.example":                        200,
		"Origin: https://mpte.example:8443":                   403,
		"Origin: https://other.example":                       403,
		"Origin: http://127.0.0.1:1":                          403,
		"Origin: null":                                        403,
		"Host: other.example|Origin: http://other.example":    403,
		"Host: localhost.other.example":                       403,
		"Sec-Fetch-Site: same-site":                           403,
		"Sec-Fetch-Site: cross-site|Sec-Fetch-Dest: document": 403,
	} {
		if got, answer := p.post(guard.Credentials{}, guard.ReadWrite, strings.Split(headers, "|")...); got != want {
			t.Errorf("%s: got %d %s", headers, got, answer)
		}
	}
	for destination, want := range map[string]int{"document": 200, "iframe": 403, "script": 403} {
		if got, _ := p.call(t.Context(), guard.Credentials{}, http.MethodGet, guard.Anyone, "Sec-Fetch-Site: cross-site", "Sec-Fetch-Dest: "+destination); got != want {
			t.Errorf("a link to a %s gave %d", destination, got)
		}
	}
}

func TestOtherPagesCannotBorrowABrowsersCertificate(t *testing.T) {
	site := guardtest.New(t)
	p := serve(t, site.Config)
	for origin, want := range map[string]int{p.URL(): 200, "http://" + p.Addr().String(): 403, "https://other.example": 403} {
		if got, _ := p.post(site.Holder, guard.ReadWrite, "Origin: "+origin); got != want {
			t.Errorf("%s: got %d", origin, got)
		}
	}
}

func TestLargeRequestsAreRefused(t *testing.T) {
	p := serve(t, guard.Config{})
	for _, c := range []struct {
		framing    string
		sent, want int
	}{
		{fmt.Sprintf("Content-Length: %d\r\n\r\n", guard.MaxBody), guard.MaxBody, 200},
		{fmt.Sprintf("Content-Length: %d\r\n\r\n", guard.MaxBody+1), 0, 429},
		{fmt.Sprintf("Transfer-Encoding: chunked\r\n\r\n%x\r\n", 2*guard.MaxBody), guard.MaxBody + 1, 413},
	} {
		// An HTTP client would go on sending, and might see the connection close before it saw the answer.
		conn, err := new(net.Dialer).DialContext(t.Context(), "tcp", p.Addr().String())
		must.Do(t, err)
		_, err = fmt.Fprintf(conn, "POST /%s HTTP/1.1\r\nHost: %s\r\nConnection: close\r\n%s%s", guard.ReadWrite, p.Addr(), c.framing, make([]byte, c.sent))
		must.Do(t, err)
		status, err := bufio.NewReader(conn).ReadString('\n')
		if !strings.HasPrefix(status, fmt.Sprint("HTTP/1.1 ", c.want)) {
			t.Errorf("%q gave %q (%v), want %d", c.framing, status, err, c.want)
		}
		must.Do(t, conn.Close())
	}
}

func TestOneCallersRateDoesNotHinderAnother(t *testing.T) {
	site := guardtest.New(t)
	p := serve(t, site.Config, func(s *guard.Server) { s.FreezeWithBurst(2) })
	for _, as := range []guard.Credentials{site.Stranger, site.Reader, site.Writer} {
		for i, want := range []int{200, 200, 429} {
			if got, _ := p.post(as, guard.Anyone); got != want {
				t.Errorf("request %d gave %d", i, got)
			}
		}
	}
	if p.Refused() != 3 {
		t.Errorf("counted %d refusals", p.Refused())
	}
}

func TestReloadReplacesSecretsOrChangesNothing(t *testing.T) {
	old, next := guardtest.New(t), guardtest.New(t)
	p := serve(t, old.Config)
	broken := next.Config
	broken.Key = old.Config.Key
	for _, config := range []guard.Config{broken, {}} {
		if p.Reload(config) == nil {
			t.Errorf("took %+v", config)
		}
	}
	if status, _ := p.post(old.Writer, guard.ReadWrite); status != 200 {
		t.Errorf("after a failed reload: %d", status)
	}
	must.Do(t, p.Reload(next.Config))
	old.Writer.CA = next.Writer.CA
	revoked, _ := p.post(old.Writer, guard.ReadOnly)
	if issued, _ := p.post(next.Writer, guard.ReadWrite); revoked != 401 || issued != 200 {
		t.Errorf("the old token gave %d, and the new %d", revoked, issued)
	}
}

func TestBadConfigurationsAreRefused(t *testing.T) {
	site := guardtest.New(t)
	dir := filepath.Dir(site.Config.Cert)
	must.Do(t, os.WriteFile(filepath.Join(dir, "notepad.token"), []byte("\ufeff"+site.WriterToken+"\r\n"), 0o600))
	t.Setenv("SHORT", "secret")
	t.Setenv("SPACED", "a secret with many words in it")
	const tls, user = "cert: server.crt, key: server.key", "{name: a, role: read-only, token-file: writer.token}"
	for _, c := range []struct{ address, access, want string }{
		{"[::1]:1", "", ""},
		{"0.0.0.0:1", tls + ", users: " + user, ""},
		{"0.0.0.0:1", "", "needs TLS and users"},
		{":1", tls, "needs TLS and users"},
		{"192.0.2.1:1", "users: " + user, "needs TLS and users"},
		{"other.example:1", "", "is not ADDRESS:PORT"},
		{"", "cert: server.crt", "access.yaml:1: cert: a certificate and its key"},
		{"", "cert: server.crt, key: holder.key", "does not match"},
		{"", tls + ", client-ca: ca.key", "holds no PEM certificate"},
		{"", tls + ", client-ca: ca.crt", "no user has a certificate"},
		{"", "hosts: 'https://a.example'", "not a host name alone"},
		{"", "users: {name: a, role: anyone, token-env: SHORT}", "must be read-only or read-write"},
		{"", "users: {name: a, role: read-only}", "one of token-file"},
		{"", "users: {name: a, role: read-only, certificate: a}", "set cert, key and client-ca"},
		{"", "users: {name: a, role: read-only, token-env: SHORT}", "at least 16 characters"},
		{"", "users: {name: a, role: read-only, token-env: SPACED}", "one word"},
		{"", "users: {name: a, role: read-only, token-env: secret}", "empty or not set"},
		{"", "users: {name: a, role: read-only, token-file: secret}", "no such file"},
		{"", "users: [" + user + ", {name: b, role: read-write, token-file: notepad.token}]", "the same token"},
	} {
		var config guard.Config
		must.Do(t, yamlfile.Decode("access.yaml", []byte("{"+c.access+"}"), &config))
		config.ResolvePaths(dir)
		if c.address == "" {
			c.address = "localhost:1"
		}
		err := config.Check(c.address, yamlfile.At{})
		if text := fmt.Sprint(err); (err == nil) != (c.want == "") || !strings.Contains(text, c.want) || strings.Contains(text, "secret") {
			t.Errorf("%s with %s: got %v, want %q", c.address, c.access, err, c.want)
		}
	}
}

func TestAddressesOffLoopbackGetTLS(t *testing.T) {
	for address, want := range map[string]string{
		":1": "http://127.0.0.1:1", "localhost:1": "http://localhost:1", "[::1]:1": "http://[::1]:1", "https://[::1]:1/": "https://[::1]:1",
		"192.0.2.1:1": "https://192.0.2.1:1", "https://a.example": "https://a.example:443", "https://[::1]": "https://[::1]:443",
		"a.example": "", "ftp://a.example:1": "", "a.example:1/path": "", "https://a:b@a.example:1": "",
	} {
		if got, err := (guard.Credentials{}).URL(address); got != want || (err == nil) != (want != "") {
			t.Errorf("%s: got %q, %v", address, got, err)
		}
	}
}

func TestAClientSendsNothingInClearOffLoopback(t *testing.T) {
	client, err := guard.Credentials{}.Client()
	must.Do(t, err)
	// With a context that has ended, nothing is dialled even if the check is broken.
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	r, err := http.NewRequestWithContext(ctx, http.MethodGet, "http://192.0.2.1:1/", nil)
	must.Do(t, err)
	if _, err := client.Transport.RoundTrip(r); !strings.Contains(fmt.Sprint(err), "loopback only") { //nolint:bodyclose // there is none
		t.Errorf("got %v", err)
	}
}
