package rollout_test

import (
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/rogpeppe/go-internal/txtar"

	"github.com/mpte-sr/gobgp-mpte/internal/files"
	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/mpte/rollout"
)

var update = flag.Bool("update", false, "rewrite the expected output of the scenario scripts")

// TestScenarios runs testdata/*.txtar in the simulated world, under its invariants.
// A line that starts with "> " is a command; the lines after it are what it must print.
// Files come from the archive or else from examples/.
//
//	network FILE        start a world
//	apply FILE [NAME]   delete NAME        reoptimize
//	prepare FILE [NAME] commit             an apply, in its two halves
//	planner pause|resume                   hold back the answers to Jobs
//	run DURATION        print the events of that time; "skip" prints none
//	router NODE healthy|refusing|lying|mute|frozen
//	take NODE LABEL     lose NODE          drop its junctions
//	link NAME down|up   drain|undrain LINK feed down|up   crash
//	probe               have routers probe hole NAME open|closed
//	status NAME         rib [endpoints]
func TestScenarios(t *testing.T) {
	paths, err := filepath.Glob("testdata/*.txtar")
	if err != nil || len(paths) == 0 {
		t.Fatalf("no scenarios: %v", err)
	}
	for _, path := range paths {
		t.Run(strings.TrimSuffix(filepath.Base(path), ".txtar"), func(t *testing.T) {
			archive, err := txtar.ParseFile(path)
			if err != nil {
				t.Fatal(err)
			}
			s := &scenario{T: t, archive: archive}
			for line := range strings.Lines(string(archive.Comment)) {
				if command, ok := strings.CutPrefix(line, "> "); ok {
					s.out.WriteString(line)
					s.do(strings.Fields(command))
				} else if line == "\n" || line[0] == '#' {
					s.out.WriteString(line)
				}
			}
			if *update {
				archive.Comment = []byte(s.out.String())
				s.must(os.WriteFile(path, txtar.Format(archive), 0o644))
			}
			if diff := cmp.Diff(string(archive.Comment), s.out.String()); diff != "" {
				t.Errorf("(-want +got):\n%s", diff)
			}
		})
	}
}

type scenario struct {
	*testing.T
	archive   *txtar.Archive
	w         *world
	out       strings.Builder
	endpoints bool
	commit    func() error
}

func (s *scenario) must(err error) {
	s.Helper()
	if err != nil {
		s.Fatal(err)
	}
}

func (s *scenario) print(format string, args ...any) {
	s.out.WriteString(strings.TrimRight(fmt.Sprintf(format, args...), " ") + "\n")
}

func (s *scenario) refused(err error) {
	if err != nil {
		s.print("refused: %v", err)
	}
}

func (s *scenario) file(name string) []byte {
	for _, f := range s.archive.Files {
		if f.Name == name {
			return f.Data
		}
	}
	data, err := os.ReadFile(filepath.Join("..", "..", "examples", name))
	s.must(err)
	return data
}

func (s *scenario) do(args []string) {
	defer func() {
		if r := recover(); r != nil {
			s.Fatalf("%v: %v\n%s%s", args, r, s.out.String(), strings.Join(s.w.trace, "\n"))
		}
	}()
	w := s.w
	switch args[0] {
	case "network":
		topology, err := files.ParseNetwork(args[1], s.file(args[1]))
		s.must(err)
		s.w = newWorld(1, topology, rollout.DefaultConfig())
	case "apply", "prepare":
		tunnels, err := files.ParseTunnels(args[1], s.file(args[1]))
		s.must(err)
		s.commit = w.prepare(slices.DeleteFunc(tunnels.List, func(t mpte.Tunnel) bool { return len(args) > 2 && string(t.Name) != args[2] })...)
		if args[0] == "apply" {
			s.refused(s.commit())
		}
	case "commit":
		s.refused(s.commit())
	case "planner":
		w.pausePlanner(args[1] == "pause")
	case "delete":
		s.refused(w.machine.Delete(mpte.TunnelName(args[1])))
	case "reoptimize":
		s.must(w.machine.Reoptimize())
	case "run", "skip":
		d, err := time.ParseDuration(args[1])
		s.must(err)
		if w.run(d); args[0] == "run" && len(w.trace) > 0 {
			s.print("%s", strings.Join(w.trace, "\n"))
		}
		w.trace = nil
	case "status":
		s.status(mpte.TunnelName(args[1]))
	case "rib":
		s.endpoints = len(args) > 1
		for _, key := range sortedKeys(w.rib) {
			s.print("%s", s.route(w.rib[key]))
		}
	default:
		s.fault(args)
	}
	s.w.step()
}

func (s *scenario) fault(args []string) {
	switch w := s.w; args[0] {
	case "router":
		w.routers[mpte.NodeID(args[1])].become(behaviour(args[2]))
	case "take":
		label, err := strconv.Atoi(args[2])
		s.must(err)
		w.routers[mpte.NodeID(args[1])].taken[mpte.SID{Label: mpte.Label(label)}] = true
	case "lose":
		r := w.routers[mpte.NodeID(args[1])]
		for _, key := range sortedKeys(r.policies) {
			r.lose(key)
			r.report(key, nil)
		}
	case "link":
		w.setLink(mpte.LinkName(args[1]), args[2] == "up")
	case "probe":
		w.probing = true
	case "hole":
		w.setHole(mpte.LinkName(args[1]), args[2] == "open")
	case "drain":
		w.machine.Drain(mpte.Element{Link: mpte.LinkName(args[1])})
	case "undrain":
		w.machine.Undrain(mpte.Element{Link: mpte.LinkName(args[1])})
	case "feed":
		w.feed(args[1] == "up")
	case "crash":
		w.restart()
	default:
		s.Fatalf("unknown command %q", args[0])
	}
}

func (s *scenario) status(name mpte.TunnelName) {
	status, ok := s.w.machine.Status(name)
	if !ok {
		s.print("no such tunnel")
		return
	}
	var policies []string
	for _, p := range status.Policies {
		policies = append(policies, fmt.Sprintf("%s/v%d:%s", p.Headend.Name, p.Version, p.State))
	}
	s.print("%s, version %d, installed %t: %s", status.State, status.Version, status.Installed, strings.Join(policies, " "))
	if f := status.Failure; f != nil {
		s.print("failure at %q: %s", f.Node, f.Reason)
	}
	for _, wait := range status.Waiting {
		s.print("waits: %s", wait)
	}
}

// route spells out a route's labels by what the routers make of them.
func (s *scenario) route(p mpte.CandidatePath) string {
	headend := s.w.routerOf(p.PathKey)
	text := fmt.Sprintf("%s colour %d BSID %s:", headend.node.Name, p.Color, p.BSID)
	if !p.Endpoint.IsUnspecified() && s.endpoints {
		text += " to " + p.Endpoint.String()
	}
	if isBackup(p) {
		text += " backup"
	}
	for _, l := range p.Lists {
		var words []string
		from := headend
		for i, sid := range l.SIDs {
			to, bsid, _ := s.w.follow(headend, l.SIDs[:i+1], nil)
			_, global := from.node.SRGB.Index(sid.Label)
			switch {
			case bsid.IsValid():
				words = append(words, "BSID "+bsid.String())
			case global:
				words = append(words, "Node "+string(to.node.Name))
			default:
				words = append(words, fmt.Sprintf("%s-%s", from.node.Name, to.node.Name))
			}
			from = to
		}
		text += fmt.Sprintf(" %d[%s]", l.Weight, strings.Join(words, ", "))
	}
	return text
}
