package forward

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"connectrpc.com/connect"

	pb "github.com/mpte-sr/gobgp-mpte/proto/mpte/v1"
	"github.com/mpte-sr/gobgp-mpte/proto/mpte/v1/mptev1connect"
	"github.com/mpte-sr/gobgp-mpte/server/internal/controller"
	"github.com/mpte-sr/gobgp-mpte/server/internal/store"
)

var ids = [2]netip.Addr{netip.MustParseAddr("192.0.2.1"), netip.MustParseAddr("192.0.2.2")}

// node answers with its name.
type node struct {
	mptev1connect.UnimplementedControllerServiceHandler
	name     string
	server   *httptest.Server
	standing atomic.Pointer[controller.Standing]
	// looked is signalled whenever it looks at who leads, and hung when a change reaches it and gets no answer.
	looked, hung chan struct{}
}

func (n *node) ListTunnels(context.Context, *pb.ListTunnelsRequest) (*pb.ListTunnelsResponse, error) {
	return &pb.ListTunnelsResponse{Paused: n.name}, nil
}

func (n *node) ListPeers(context.Context, *pb.ListPeersRequest) (*pb.ListPeersResponse, error) {
	return &pb.ListPeersResponse{StoreFault: n.name}, nil
}

func (n *node) Delete(ctx context.Context, req *pb.DeleteRequest) (*pb.DeleteResponse, error) {
	if req.GetWait() {
		close(n.hung)
		<-ctx.Done()
	}
	return nil, connect.NewError(connect.CodeNotFound, fmt.Errorf("%s has no %s", n.name, req.GetNames()))
}

// pair returns a gRPC client of the standby.
func pair(t *testing.T, patience time.Duration) (leader, standby *node, client mptev1connect.ControllerServiceClient) {
	var protocols http.Protocols
	protocols.SetHTTP1(true)
	protocols.SetUnencryptedHTTP2(true)
	start := func(name string) *node {
		n := &node{name: name, looked: make(chan struct{}), hung: make(chan struct{})}
		_, handler := mptev1connect.NewControllerServiceHandler(n)
		f := &Forwarder{Transport: &http.Transport{DisableKeepAlives: true}, Patience: patience, Standing: func() controller.Standing {
			select {
			case n.looked <- struct{}{}:
			default:
			}
			return *n.standing.Load()
		}}
		n.server = httptest.NewUnstartedServer(f.Wrap(handler))
		n.server.Config.Protocols = &protocols
		n.server.Start()
		t.Cleanup(n.server.Close)
		return n
	}
	leader, standby = start("leader"), start("standby")
	members := []store.Member{{ID: ids[0], API: leader.server.URL}, {ID: ids[1], API: standby.server.URL}}
	leader.standing.Store(&controller.Standing{Self: ids[0], Leader: ids[0], Leading: true, Members: members})
	standby.standing.Store(&controller.Standing{Self: ids[1], Leader: ids[0], Members: members})
	transport := &http.Transport{Protocols: &http.Protocols{}}
	transport.Protocols.SetUnencryptedHTTP2(true)
	t.Cleanup(transport.CloseIdleConnections)
	return leader, standby, mptev1connect.NewControllerServiceClient(&http.Client{Transport: transport}, standby.server.URL, connect.WithGRPC())
}

func (n *node) learn(change func(*controller.Standing)) {
	s := *n.standing.Load()
	change(&s)
	n.standing.Store(&s)
}

func lead(s *controller.Standing) { s.Leader, s.Leading = s.Self, true }

func expectDelete(t *testing.T, client mptev1connect.ControllerServiceClient, wait bool, want string) {
	t.Helper()
	if _, err := client.Delete(t.Context(), &pb.DeleteRequest{Names: []string{"t"}, Wait: wait}); !strings.Contains(fmt.Sprint(err), want) {
		t.Errorf("got %v, want %q", err, want)
	}
}

func expectReader(t *testing.T, client mptev1connect.ControllerServiceClient, want string) {
	t.Helper()
	if resp, err := client.ListTunnels(t.Context(), &pb.ListTunnelsRequest{}); resp.GetPaused() != want {
		t.Errorf("%q answered (%v), want %q", resp.GetPaused(), err, want)
	}
}

func TestTheLeaderAnswersAllButWhatIsLocal(t *testing.T) {
	_, standby, client := pair(t, time.Hour)
	expectReader(t, client, "leader")
	expectDelete(t, client, false, "not_found: leader has no [t]")
	if resp, err := client.ListPeers(t.Context(), &pb.ListPeersRequest{}); resp.GetStoreFault() != "standby" {
		t.Errorf("the peers are those of %q (%v)", resp.GetStoreFault(), err)
	}
	standby.learn(func(s *controller.Standing) { s.Fault = errors.New("no quorum") })
	expectDelete(t, client, false, "standby has no [t]")
}

func TestWithADeadLeaderReadsWorkAndChangesWait(t *testing.T) {
	leader, standby, client := pair(t, time.Hour)
	leader.server.Close()
	expectReader(t, client, "standby")
	go func() {
		for range 6 {
			<-standby.looked
		}
		standby.learn(lead)
	}()
	expectDelete(t, client, false, "standby has no [t]")
}

func TestAnUnreachableLeaderIsNamed(t *testing.T) {
	leader, _, client := pair(t, 0)
	leader.server.Close()
	expectDelete(t, client, false, "unavailable: the leader 192.0.2.1 cannot be reached")
}

func TestAChangeThatMayHaveBeenMadeIsNotRepeated(t *testing.T) {
	leader, standby, client := pair(t, time.Hour)
	go func() {
		<-leader.hung
		standby.learn(lead)
	}()
	expectDelete(t, client, true, "may or may not")
}

func TestACallIsForwardedOnlyOnce(t *testing.T) {
	leader, _, client := pair(t, 0)
	leader.learn(func(s *controller.Standing) { s.Leader, s.Leading = ids[1], false })
	expectReader(t, client, "leader")
}
