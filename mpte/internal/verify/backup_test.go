package verify_test

import (
	"strings"
	"testing"

	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/mpte/internal/verify"
)

func TestBrokenBackupsAreRefused(t *testing.T) {
	backup := func(s *subject, junction bool, nodes ...mpte.NodeID) {
		s.policy(nodes[0]).Backups = []mpte.SegmentList{s.list(junction, nodes...)}
	}
	for _, c := range []struct {
		name  string
		spoil func(*subject)
		want  string
	}{
		{"an upstream junction", func(s *subject) { backup(s, true, "F", "C") }, "no junction at C comes before it"},
		{"the link that failed", func(s *subject) { backup(s, false, "F", "H") }, "as every list does"},
		{"the headend again", func(s *subject) { backup(s, false, "F", "D", "F", "G", "H") }, "comes back"},
		{"stopping short", func(s *subject) { backup(s, false, "F", "D") }, "leaves its traffic at D"},
		{"a constraint", func(s *subject) { s.Tunnel.ExcludeLinks = []mpte.LinkName{"F-G"} }, "may not use"},
		{"the MSD", func(s *subject) { s.node("F").MSD = 1 }, "MSD is 1"},
		{"another link's label", func(s *subject) { s.policy("F").Backups[0].Segments[0].SID.Label = s.link("F", "D").AdjSID }, "leads from F to D"},
		{"nothing avoided", func(s *subject) {
			s.policy("A").Backups = s.policy("A").Lists[:1]
		}, "breaks it too"},
	} {
		t.Run(c.name, func(t *testing.T) {
			s := newSubject(t, mpte.MPLS)
			s.policy("F").Lists = s.policy("F").Lists[:1]
			s.policy("F").Lists[0] = s.list(false, "F", "H")
			backup(s, false, "F", "G", "H")
			if err := s.check(t); err != nil {
				t.Fatalf("before it was spoilt: %v", err)
			}
			c.spoil(s)
			if err := s.check(t); err == nil || !strings.Contains(err.Error(), "backups of") || !strings.Contains(err.Error(), c.want) {
				t.Errorf("got %v, want %q", err, c.want)
			}
		})
	}
}

func TestPlansThatShareAreRefused(t *testing.T) {
	s := newSubject(t, mpte.MPLS)
	s.link("E", "H").SRLGs, s.link("H", "G").SRLGs = []mpte.SRLG{7}, []mpte.SRLG{7}
	topology, err := mpte.NewTopology(s.nodes, s.links, nil)
	if err != nil {
		t.Fatal(err)
	}
	along := func(nodes ...mpte.NodeID) *mpte.Plan {
		return &mpte.Plan{Policies: []mpte.Policy{{Lists: []mpte.SegmentList{s.list(false, nodes...)}}}}
	}
	north, guarded, ends := along("A", "B", "E", "H"), along("A", "D", "G", "H"), []mpte.NodeID{"A", "H"}
	guarded.Policies[0].Backups = along("A", "B", "C", "F", "H").Policies[0].Lists
	for _, c := range []struct {
		other   *mpte.Plan
		promise verify.Apart
		want    string
	}{
		{along("A", "D", "G", "H"), verify.Apart{Nodes: true, Ends: ends}, ""},
		{along("A", "D", "G", "H"), verify.Apart{Nodes: true, Ends: ends[:1]}, "both use node H"},
		{along("A", "D", "G", "H"), verify.Apart{SRLGs: true}, "both use SRLG 7"},
		{along("H", "E"), verify.Apart{}, "both use link E-H"},
		{guarded, verify.Apart{}, "both use link A-B"},
	} {
		got := ""
		if err := verify.New(topology).CheckApart(north, c.other, c.promise); err != nil {
			got = err.Error()
		}
		if got != c.want {
			t.Errorf("%+v: got %q, want %q", c.promise, got, c.want)
		}
	}
}
