package web

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/encoding/protojson"

	"github.com/mpte-sr/gobgp-mpte/internal/convert"
	"github.com/mpte-sr/gobgp-mpte/internal/files"
	"github.com/mpte-sr/gobgp-mpte/internal/render"
	pb "github.com/mpte-sr/gobgp-mpte/proto/mpte/v1"
)

const (
	// maxBodyBytes holds a file of some 2,000 tunnels. The worst YAML takes a thousand times its size to parse.
	maxBodyBytes = 256 << 10
	// maxArcs bounds the time of a layout. The page shows a larger DAG on the map.
	maxArcs = 400
	nodeGap = 44
)

// working lets one helper run at a time, so that pages cannot take the processors from rollouts.
var working = make(chan struct{}, 1)

// helper answers a JSON request, and fails as a call of the API does.
type helper func(request []byte) (response []byte, err error)

func (h helper) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	body, err := io.ReadAll(http.MaxBytesReader(w, r.Body, maxBodyBytes))
	if _, tooLarge := errors.AsType[*http.MaxBytesError](err); tooLarge {
		err = fmt.Errorf("the page takes at most %d KiB: use mpte apply --dry-run", maxBodyBytes>>10)
	}
	if err == nil {
		select {
		case working <- struct{}{}:
			body, err = h.run(body)
		case <-r.Context().Done():
			return
		}
	}
	w.Header().Set("Content-Type", "application/json")
	if err != nil {
		w.WriteHeader(http.StatusBadRequest)
		body, _ = json.Marshal(map[string]string{"code": connect.CodeInvalidArgument.String(), "message": err.Error()}) // strings always encode
	}
	_, _ = w.Write(body) // the browser may have gone
}

func (h helper) run(request []byte) ([]byte, error) {
	defer func() { <-working }()
	return h(request)
}

// file is the text of a tunnels file.
type file struct {
	Text string `json:"text"`
}

// parse turns a file into an ApplyRequest.
func parse(request []byte) ([]byte, error) {
	var f file
	if err := json.Unmarshal(request, &f); err != nil {
		return nil, err
	}
	tunnels, err := files.ParseTunnels("tunnels file", []byte(f.Text))
	if err != nil {
		return nil, err
	}
	if len(tunnels.List) == 0 {
		return nil, errors.New("the file has no tunnels")
	}
	return protojson.Marshal(&pb.ApplyRequest{Tunnels: convert.Tunnels(tunnels.List)})
}

// format turns a Tunnel into a file.
func format(request []byte) ([]byte, error) {
	var m pb.Tunnel
	if err := protojson.Unmarshal(request, &m); err != nil {
		return nil, err
	}
	tunnels, err := convert.ToTunnels([]*pb.Tunnel{&m})
	if err != nil {
		return nil, err
	}
	return json.Marshal(file{string(files.FormatTunnels(tunnels))})
}

// layOut turns a render.Shape into a render.Layout.
func layOut(request []byte) ([]byte, error) {
	var shape render.Shape
	if err := json.Unmarshal(request, &shape); err != nil {
		return nil, err
	}
	if len(shape.Arcs) > maxArcs || len(shape.Nodes) > 2*maxArcs {
		return nil, fmt.Errorf("a drawing has at most %d links", maxArcs)
	}
	layout, err := shape.LayOut(nodeGap)
	if err != nil {
		return nil, err
	}
	return json.Marshal(layout)
}
