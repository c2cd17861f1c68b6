package web

import (
	"encoding/json"
	"io/fs"
	"net/http"
	"net/http/httptest"
	"regexp"
	"strings"
	"testing"

	"github.com/mpte-sr/gobgp-mpte/internal/render"
)

func request(t *testing.T, method, path, body string) *httptest.ResponseRecorder {
	w := httptest.NewRecorder()
	Handler().ServeHTTP(w, httptest.NewRequestWithContext(t.Context(), method, path, strings.NewReader(body)))
	return w
}

func TestThePageLoadsOnlyItsOwnFiles(t *testing.T) {
	reference := regexp.MustCompile(`(?:src="|href="|from '|url\()([^#"')][^"')]*)`)
	types := map[string]string{"js": "javascript", "css": "text/css", "svg": "image/svg"}
	paths, _ := fs.Glob(embedded, "static/*")
	used := map[string]bool{"static/index.html": true}
	for _, path := range paths {
		data, _ := embedded.ReadFile(path)
		for _, m := range reference.FindAllStringSubmatch(string(data), -1) {
			name := strings.TrimPrefix(m[1], "./")
			_, extension, _ := strings.Cut(name, ".")
			used["static/"+name] = true
			if w := request(t, http.MethodGet, "/"+name, ""); w.Code != http.StatusOK || !strings.Contains(w.Header().Get("Content-Type"), types[extension]) {
				t.Errorf("%s needs %s, which gives %d %v", path, name, w.Code, w.Header())
			}
		}
	}
	for _, path := range paths {
		if !used[path] {
			t.Errorf("nothing loads %s", path)
		}
	}
	if csp := request(t, http.MethodGet, "/", "").Header().Get("Content-Security-Policy"); !strings.Contains(csp, "default-src 'none'") || strings.Contains(csp, "unsafe") {
		t.Errorf("the policy is %q", csp)
	}
}

func TestHelpers(t *testing.T) {
	for _, c := range []struct {
		helper, body string
		status       int
		want         string
	}{
		{"parse", `{"text": "tunnels: [{name: a, colour: 7, ingress: A, egress: B, bandwidth: 1k}]"}`, 200, `"bandwidth":\s*1000`},
		{"parse", `{"text": "\ntunels: []"}`, 400, `invalid_argument.*file:2: unknown key`},
		{"parse", `{"text": ""}`, 400, "no tunnels"},
		{"parse", strings.Repeat(" ", maxBodyBytes+1), 400, "at most 256 KiB"},
		{"format", `{"name": "a", "color": 7, "ingresses": ["no"], "slack": "5%"}`, 200, `name: a, color: 7, ingresses: \[\\"no\\"\], slack: 5%`},
		{"format", `{"slack": "much"}`, 400, "much"},
		{"layout", `{"nodes": [{"x": 9, "y": 9}], "edges": [{"from": 0, "to": 1}]}`, 400, "no node"},
		{"layout", `{"nodes": [{}, {}], "edges": [{"to": 1}` + strings.Repeat(`,{"to": 1}`, maxArcs) + "]}", 400, "at most 400"},
		{"layout", `{"nodes": [{}, {}], "edges": [{"to": 1}, {}]}`, 400, "size"},
	} {
		if w := request(t, http.MethodPost, "/page/"+c.helper, c.body); w.Code != c.status || !regexp.MustCompile(c.want).MatchString(w.Body.String()) {
			t.Errorf("%s of %.80s: %d %s", c.helper, c.body, w.Code, w.Body)
		}
	}
}

func TestABackupDoesNotTurnTheDAGAround(t *testing.T) {
	w := request(t, http.MethodPost, "/page/layout", `{"nodes": [{"x": 9, "y": 9}, {"x": 9, "y": 9}, {"x": 9, "y": 9}],
		"edges": [{"from": 0, "to": 2, "slight": true}, {"from": 2, "to": 1}, {"from": 1, "to": 0}]}`)
	var l render.Layout
	if err := json.Unmarshal(w.Body.Bytes(), &l); err != nil || len(l.Nodes) != 3 || l.Nodes[2].X >= l.Nodes[1].X || l.Nodes[1].X >= l.Nodes[0].X {
		t.Errorf("%v: %s", err, w.Body)
	}
}
