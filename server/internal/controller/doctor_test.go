package controller

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/server/internal/store"
)

func TestDoctorNamesAbsentControllersAndALostStore(t *testing.T) {
	lost := errors.New("no quorum")
	e := &examination{fault: lost, peers: make([]Peer, 1), standing: Standing{Fault: lost, Members: []store.Member{{ID: east, Present: true}, {ID: west}}}}
	e.checkController()
	if len(e.findings) != 2 || !strings.Contains(e.findings[0].Remedy, "etcd") || !strings.Contains(e.findings[1].Remedy, "mpte retire "+west.String()) {
		t.Errorf("found %+v", e.findings)
	}
}

func TestDoctorGathersWhatManyNodesShare(t *testing.T) {
	nodes := make([]*mpte.Node, 100)
	for i := range nodes {
		nodes[i] = &mpte.Node{Name: mpte.NodeID(fmt.Sprintf("r%02d", i)), MSD: 5}
	}
	network, err := mpte.NewTopology(nodes, nil, nil)
	if err != nil {
		t.Fatal(err)
	}
	e := &examination{Network: Network{Topology: network}}
	e.checkTopology()
	if len(e.findings) != 1 || !strings.HasSuffix(e.findings[0].Subject, "r18, r19 and 80 more") {
		t.Errorf("found %+v", e.findings)
	}
}
