package monitor

import (
	"context"
	"errors"
	"io"
	"net/http"
	"net/netip"
	"strings"
	"sync"
	"testing"

	"github.com/sirupsen/logrus/hooks/test"

	"github.com/mpte-sr/gobgp-mpte/internal/guard"
	"github.com/mpte-sr/gobgp-mpte/internal/guard/guardtest"
	"github.com/mpte-sr/gobgp-mpte/plugin"
)

// get mounts a role, and returns the status and body of one path.
func get(t *testing.T, role Role, path string, signedIn bool) string {
	must := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	site := guardtest.New(t)
	log, _ := test.NewNullLogger()
	port, err := guard.Listen("127.0.0.1:0", site.Config, log)
	must(err)
	Mount(port, role)
	var serving sync.WaitGroup
	serving.Go(func() { _ = port.Serve(t.Context()) }) // the request shows whether it works
	t.Cleanup(serving.Wait)
	user := site.Stranger
	if signedIn {
		user = site.Reader
	}
	client, err := user.Client()
	must(err)
	defer client.CloseIdleConnections()
	resp, err := client.Get(port.URL() + path)
	must(err)
	defer resp.Body.Close()
	body, err := io.ReadAll(resp.Body)
	must(err)
	return http.StatusText(resp.StatusCode) + ": " + strings.TrimSpace(string(body))
}

func checking(notReady string, err error) func(context.Context) (string, error) {
	return func(context.Context) (string, error) { return notReady, err }
}

func TestChecksFailAndTellOnlyUsersWhy(t *testing.T) {
	waiting, stuck := Role{Check: checking("no session", nil)}, Role{Check: checking("", errors.New("stuck"))}
	for want, got := range map[string]string{
		"OK: ok":                         get(t, waiting, "/healthz", false),
		"Service Unavailable: not ready": get(t, waiting, "/readyz", false),
		"Service Unavailable: not ready: no session": get(t, waiting, "/readyz", true),
		"Service Unavailable: not healthy":           get(t, stuck, "/healthz", false),
		"Service Unavailable: stuck":                 get(t, stuck, "/metrics", true),
	} {
		if got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

func TestSeriesAreBoundedAndSurviveAPeersBytes(t *testing.T) {
	peers, address := make([]plugin.Peer, mostPeers+500), netip.MustParseAddr("10.0.0.0")
	for i := range peers {
		address = address.Next()
		peers[i] = plugin.Peer{Address: address, Established: i < len(peers)-1}
	}
	text := get(t, Role{Check: checking("", nil), Sample: func(_ context.Context, s *Samples) error {
		s.AddPeers(peers)
		for _, name := range []string{"a\xff\"\n", "a\xfe\"\n"} {
			s.Add(Gauge("named", "", "name"), 1, name)
		}
		return nil
	}}, "/metrics", true)
	if series := strings.Count(text, "mpte_peer_up{"); series != mostPeers {
		t.Errorf("%d peers have series", series)
	}
	for _, want := range []string{
		`mpte_peer_up{peer="` + address.String() + `"} 0`, `mpte_series_omitted{kind="peer"} 500`, `mpte_peers{state="up"} 1499`, "mpte_named{name=\"a\uFFFD\\\"\\n\"} 1",
	} {
		if !strings.Contains(text, want) {
			t.Errorf("no %s", want)
		}
	}
}
