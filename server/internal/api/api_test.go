package api_test

import (
	"bytes"
	"compress/gzip"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"connectrpc.com/connect"
	"github.com/sirupsen/logrus/hooks/test"

	"github.com/mpte-sr/gobgp-mpte/examples"
	"github.com/mpte-sr/gobgp-mpte/internal/files"
	"github.com/mpte-sr/gobgp-mpte/internal/guard"
	"github.com/mpte-sr/gobgp-mpte/internal/guard/guardtest"
	"github.com/mpte-sr/gobgp-mpte/internal/must"
	pb "github.com/mpte-sr/gobgp-mpte/proto/mpte/v1"
	"github.com/mpte-sr/gobgp-mpte/proto/mpte/v1/mptev1connect"
	"github.com/mpte-sr/gobgp-mpte/server"
	"github.com/mpte-sr/gobgp-mpte/testbed/lab"
)

// rig is a lab whose API needs credentials. Its own calls are the writer's, in gRPC.
type rig struct {
	mptev1connect.ControllerServiceClient
	guardtest.Site
	t   *testing.T
	lab *lab.Lab
	log *test.Hook
	url string
}

func newRig(t *testing.T) *rig {
	t.Parallel()
	network, err := files.ParseNetwork("network", []byte(examples.AppendixA))
	must.Do(t, err)
	log, hook := test.NewNullLogger()
	r := &rig{t: t, Site: guardtest.New(t), log: hook}
	r.lab, err = lab.Start(t.Context(), lab.Options{
		Network: network, Log: log,
		TuneController: func(c *server.ControllerConfig) { c.Access, c.Rollout.Hold = r.Config, 0 },
		TuneAgent:      func(c *server.AgentConfig) { c.SBFD.Interval = time.Second },
	})
	must.Do(t, err)
	t.Cleanup(r.lab.Close)
	r.url = "https://" + r.lab.Controller.APIAddr().String()
	r.ControllerServiceClient = r.as(r.Writer)
	return r
}

func (r *rig) client(user guard.Credentials) *http.Client {
	client, err := user.Client()
	must.Do(r.t, err)
	r.t.Cleanup(client.CloseIdleConnections)
	return client
}

func (r *rig) as(user guard.Credentials) mptev1connect.ControllerServiceClient {
	return mptev1connect.NewControllerServiceClient(r.client(user), r.url, connect.WithGRPC())
}

// send takes "METHOD /path", and headers as pairs.
func (r *rig) send(user guard.Credentials, request string, body []byte, headers ...string) (int, string) {
	method, path, _ := strings.Cut(request, " ")
	req, err := http.NewRequestWithContext(r.t.Context(), method, r.url+path, bytes.NewReader(body))
	must.Do(r.t, err)
	req.Header.Set("Content-Type", "application/json")
	for pair := range slices.Chunk(headers, 2) {
		req.Header.Set(pair[0], pair[1])
	}
	resp, err := r.client(user).Do(req)
	must.Do(r.t, err)
	defer resp.Body.Close()
	answer, err := io.ReadAll(resp.Body)
	must.Do(r.t, err)
	return resp.StatusCode, string(answer)
}

func tunnel(name string, color uint32, slack string) *pb.Tunnel {
	return &pb.Tunnel{Name: name, Color: color, Ingresses: []string{"A"}, Egresses: []string{"H"}, Slack: slack}
}

func (r *rig) apply(tunnels ...*pb.Tunnel) *pb.ApplyResponse {
	r.t.Helper()
	resp, err := r.Apply(r.t.Context(), &pb.ApplyRequest{Tunnels: tunnels, Wait: true})
	must.Do(r.t, err)
	return resp
}

// expect checks the names of all tunnels, and that their counts by state agree.
func (r *rig) expect(want string) {
	r.t.Helper()
	list, err := r.ListTunnels(r.t.Context(), &pb.ListTunnelsRequest{})
	must.Do(r.t, err)
	var names []string
	for _, s := range list.GetTunnels() {
		names = append(names, s.GetName())
	}
	var counted uint32
	for _, count := range list.GetStates() {
		counted += count
	}
	if got := strings.Join(names, " "); got != want || int(counted) != len(names) {
		r.t.Fatalf("the tunnels are %q, counted as %v, want %q", got, list.GetStates(), want)
	}
}

func (r *rig) refuses(req *pb.ApplyRequest, code connect.Code, words string) {
	r.t.Helper()
	if _, err := r.Apply(r.t.Context(), req); connect.CodeOf(err) != code || !strings.Contains(fmt.Sprint(err), words) {
		r.t.Errorf("got %v, want %s with %q", err, code, words)
	}
}

func TestOnlyWritersChangeAnything(t *testing.T) {
	r := newRig(t)
	const service = "POST /" + mptev1connect.ControllerServiceName + "/"
	changes := []string{"Apply", "Delete", "Reoptimize", "Drain", "Undrain", "Restore"}
	methods := pb.File_mpte_v1_api_proto.Services().ByName("ControllerService").Methods()
	for i := range methods.Len() {
		name := string(methods.Get(i).Name())
		stranger, _ := r.send(r.Stranger, service+name, nil)
		reader, _ := r.send(r.Reader, service+name, nil)
		if stranger != http.StatusUnauthorized || (reader == http.StatusForbidden) != slices.Contains(changes, name) {
			t.Errorf("%s gave a stranger %d and a reader %d", name, stranger, reader)
		}
	}
	for request, want := range map[string][2]int{
		"GET /": {200, 200}, "GET /healthz": {200, 200}, "GET /readyz": {200, 200}, "GET /metrics": {401, 200}, "GET /whoami": {401, 200},
		"POST /page/none": {401, 405}, "POST /grpc.reflection.v1.ServerReflection/ServerReflectionInfo": {401, 415},
	} {
		stranger, _ := r.send(r.Stranger, request, nil)
		if reader, _ := r.send(r.Reader, request, nil); [2]int{stranger, reader} != want {
			t.Errorf("%s gave a stranger %d and a reader %d", request, stranger, reader)
		}
	}
	if err := (lab.Client{HTTP: r.client(r.Reader), BaseURL: r.url}).SetLink(t.Context(), "A-B", lab.LinkDown); connect.CodeOf(err) != connect.CodePermissionDenied {
		t.Errorf("a reader's change to the lab gave %v", err)
	}
	_, err := r.as(r.Reader).Apply(t.Context(), &pb.ApplyRequest{Tunnels: []*pb.Tunnel{tunnel("t", 1, "")}, DryRun: true})
	must.Do(t, err)
	r.expect("")
}

func TestPrune(t *testing.T) {
	r := newRig(t)
	host := &pb.Tunnel{Name: "host", Color: 3, Ingresses: []string{"C"}, Egresses: []string{"H"}}
	user := tunnel("user", 2, "any")
	user.Via = []string{"host"}
	r.apply(tunnel("old", 1, ""), user, host)

	r.refuses(&pb.ApplyRequest{Prune: true}, connect.CodeInvalidArgument, "force")
	r.refuses(&pb.ApplyRequest{Prune: true, Tunnels: []*pb.Tunnel{user}}, connect.CodeInvalidArgument, "host")
	r.refuses(&pb.ApplyRequest{Prune: true, Tunnels: []*pb.Tunnel{tunnel("good", 4, ""), tunnel("bad", 0, "")}}, connect.CodeInvalidArgument, "bad")
	// A new name takes over the colour of one that goes, and a tunnel leaves the DAG of another that goes.
	req := &pb.ApplyRequest{Prune: true, Wait: true, Tunnels: []*pb.Tunnel{tunnel("new", 1, ""), tunnel("user", 2, "any")}}
	for _, req.DryRun = range []bool{true, false} {
		r.expect("host old user")
		resp, err := r.Apply(t.Context(), req)
		must.Do(t, err)
		if !slices.Equal(resp.GetPruned(), []string{"host", "old"}) || slices.ContainsFunc(resp.GetTunnels(), func(s *pb.TunnelStatus) bool { return s.GetFailure() != nil }) {
			t.Errorf("pruned %v, leaving %v", resp.GetPruned(), resp.GetTunnels())
		}
	}
	r.expect("new user")
	_, err := r.Apply(t.Context(), &pb.ApplyRequest{Prune: true, Force: true, Wait: true})
	must.Do(t, err)
	r.expect("")
}

func TestOneOfSeveralConcurrentEditsWins(t *testing.T) {
	r := newRig(t)
	first := r.apply(tunnel("t", 1, ""))
	preview, err := r.Apply(t.Context(), &pb.ApplyRequest{Tunnels: []*pb.Tunnel{tunnel("t", 1, "1")}, DryRun: true})
	must.Do(t, err)
	r.apply(tunnel("other", 2, "")) // no concern of the preview
	var editors sync.WaitGroup
	outcomes := make([]error, 8)
	for i := range outcomes {
		editors.Go(func() {
			_, outcomes[i] = r.Apply(t.Context(), &pb.ApplyRequest{Tunnels: []*pb.Tunnel{tunnel("t", 1, fmt.Sprint(i+1))}, Precondition: preview.GetPrecondition()})
		})
	}
	editors.Wait()
	if rest := slices.DeleteFunc(outcomes, func(err error) bool { return connect.CodeOf(err) == connect.CodeAborted }); len(rest) != 1 || rest[0] != nil {
		t.Errorf("besides conflicts: %v", rest)
	}
	r.refuses(&pb.ApplyRequest{Prune: true, Force: true, Precondition: &pb.Precondition{Revision: &first.Revision}}, connect.CodeAborted, "at revision 3, not 1")
	r.refuses(&pb.ApplyRequest{Precondition: &pb.Precondition{Tunnels: map[string]uint64{"t": 0}}}, connect.CodeAborted, "already exists")
	for revision, want := range []connect.Code{connect.CodeAborted, connect.CodeAborted, connect.CodeOf(nil)} {
		r.expect("other t")
		condition := &pb.Precondition{Tunnels: map[string]uint64{"other": uint64(revision)}}
		if _, err := r.Delete(t.Context(), &pb.DeleteRequest{Names: []string{"other"}, Wait: true, Precondition: condition}); connect.CodeOf(err) != want {
			t.Errorf("deleting revision %d: %v", revision, err)
		}
	}
	r.expect("t")
}

func TestEachChangeIsRecordedWithItsAuthor(t *testing.T) {
	r := newRig(t)
	ctx, holder := t.Context(), r.as(r.Holder)
	r.apply(tunnel("t", 1, ""))
	r.refuses(&pb.ApplyRequest{Tunnels: []*pb.Tunnel{tunnel("u", 1, "")}}, connect.CodeInvalidArgument, "")
	_, err := holder.Drain(ctx, &pb.DrainRequest{Name: "C"})
	must.Do(t, err)
	_, err = r.Undrain(guard.WithCaller(ctx, guard.Caller{Name: "night-shift", Role: guard.ReadWrite}), &pb.UndrainRequest{Name: "C"})
	must.Do(t, err)
	_, err = r.Reoptimize(ctx, &pb.ReoptimizeRequest{Names: []string{"t"}})
	must.Do(t, err)
	_, err = holder.Delete(ctx, &pb.DeleteRequest{Names: []string{"t"}})
	must.Do(t, err)
	want := []string{
		"tunnel t, revision 1, by writer", "apply t, by writer", "drain node C, by holder", "undrain node C, by night-shift via writer",
		"reoptimize t, by writer", "tunnel t is being deleted, by holder", "delete t, by holder",
	}
	list, err := r.ListEvents(ctx, &pb.ListEventsRequest{})
	must.Do(t, err)
	var events, logged []string
	for _, e := range list.GetEvents() {
		if e.GetKind() == "change" || e.GetKind() == "applied" {
			events = append(events, e.GetMessage())
		}
	}
	for _, entry := range r.log.AllEntries() {
		if by, ok := entry.Data["by"]; ok {
			logged = append(logged, fmt.Sprint(entry.Message, ", by ", by))
		}
	}
	if !slices.Equal(events, want) || !slices.Equal(logged, want) {
		t.Errorf("the events are %q, and the log has %q", events, logged)
	}
}

func TestRequestsThatWouldSwellAreRefused(t *testing.T) {
	r := newRig(t)
	var zipped bytes.Buffer
	zip := gzip.NewWriter(&zipped)
	_, _ = zip.Write(bytes.Repeat([]byte(" "), 33<<20)) // to memory
	must.Do(t, zip.Close())
	emptyTunnel, dryRun := []byte{0x0a, 0}, []byte{0x10, 1}
	for _, c := range []struct {
		body    []byte
		headers []string
		want    string
	}{
		{zipped.Bytes(), []string{"Content-Encoding", "gzip"}, "larger than"},
		{[]byte(`{"tunnels": [` + strings.Repeat("{},", 300_000) + `{}]}`), nil, "too many values"},
		{bytes.Repeat(emptyTunnel, 300_000), []string{"Content-Type", "application/proto"}, "too many values"},
		{append(bytes.Repeat(emptyTunnel, 100_001), dryRun...), []string{"Content-Type", "application/proto"}, "limit of 100000"},
	} {
		if _, answer := r.send(r.Reader, "POST "+mptev1connect.ControllerServiceApplyProcedure, c.body, c.headers...); !strings.Contains(answer, c.want) {
			t.Errorf("got %.200s, want %q", answer, c.want)
		}
	}
}
