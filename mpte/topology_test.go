package mpte_test

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"

	"github.com/mpte-sr/gobgp-mpte/mpte"
)

func twoWay(a, b mpte.NodeID) []*mpte.Link {
	name := mpte.LinkName(a + "-" + b)
	return []*mpte.Link{{Name: name, From: a, To: b}, {Name: name, From: b, To: a}}
}

// line is Lyon, Nice and Paris in a row. The two ends have an anycast address.
func line(t *testing.T) *mpte.Topology {
	t.Helper()
	anycast := netip.MustParsePrefix("198.51.100.9/32")
	topology, err := mpte.NewTopology([]*mpte.Node{
		{Name: "Paris", RouterID: netip.MustParseAddr("192.0.2.3"), Prefixes: []netip.Prefix{anycast}},
		{Name: "Nice", RouterID: netip.MustParseAddr("192.0.2.2"), RouterID6: netip.MustParseAddr("2001:db8::2")},
		{Name: "Lyon", RouterID: netip.MustParseAddr("192.0.2.1"), Prefixes: []netip.Prefix{anycast, netip.MustParsePrefix("192.0.2.0/24")}},
	}, append(twoWay("Nice", "Paris"), twoWay("Lyon", "Nice")...), map[mpte.Affinity]mpte.AffinityBit{"red": 3})
	if err != nil {
		t.Fatal(err)
	}
	return topology
}

func usable(t *mpte.Topology) string {
	var links []string
	for _, l := range t.Links() {
		if t.Usable(l) {
			links = append(links, fmt.Sprintf("%s>%s", l.From, l.To))
		}
	}
	return strings.Join(links, " ")
}

func TestResolveElement(t *testing.T) {
	topology := line(t)
	for ref, want := range map[string]string{
		"Nice":             "node Nice",
		"192.0.2.3":        "node Paris",
		"::ffff:192.0.2.3": "node Paris",
		"192.0.2.77":       "node Lyon",
		"2001:db8::2":      "node Nice",
		"Lyon-Nice":        "link Lyon-Nice",
		"Nice-Lyon":        "link Lyon-Nice",
		"198.51.100.9":     `198.51.100.9 is an anycast address of ["Lyon" "Paris"]: name the nodes instead`,
		"Pariss":           `unknown link or node "Pariss": did you mean "Paris"?`,
		"203.0.113.1":      `unknown link or node "203.0.113.1"`,
	} {
		element, err := topology.ResolveElement(ref)
		got := element.String()
		if err != nil {
			got = err.Error()
		}
		if got != want {
			t.Errorf("%s is %q, want %q", ref, got, want)
		}
	}
	if n, err := topology.ResolveNode("198.51.100.9"); err == nil || !strings.Contains(err.Error(), "anycast") {
		t.Errorf("an anycast address gave %v, %v", n, err)
	}
}

func TestNewTopologyRefusesWhatCannotBeIndexed(t *testing.T) {
	a, b := &mpte.Node{Name: "A"}, &mpte.Node{Name: "B"}
	for want, build := range map[string]func() (*mpte.Topology, error){
		`two nodes are named "A"`: func() (*mpte.Topology, error) { return mpte.NewTopology([]*mpte.Node{a, b, a}, nil, nil) },
		`unknown node "B"`:        func() (*mpte.Topology, error) { return mpte.NewTopology([]*mpte.Node{a}, twoWay("A", "B")[:1], nil) },
		`are named "A-B"`: func() (*mpte.Topology, error) {
			return mpte.NewTopology([]*mpte.Node{a, b}, append(twoWay("A", "B"), twoWay("A", "B")...), nil)
		},
	} {
		if _, err := build(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}

func TestDerivedTopologiesLeaveTheOriginalAlone(t *testing.T) {
	whole := line(t)
	relinked, err := whole.WithLinksFrom(map[mpte.NodeID][]*mpte.Link{"Lyon": twoWay("Lyon", "Paris")[:1], "Paris": nil})
	if err != nil {
		t.Fatal(err)
	}
	for want, topology := range map[string]*mpte.Topology{
		"Nice>Paris Paris>Nice":                     whole.Without("down", mpte.Element{Link: "Lyon-Nice"}),
		"Lyon>Nice Nice>Lyon":                       whole.Without("down", mpte.Element{Node: "Paris"}),
		"Lyon>Paris Nice>Lyon Nice>Paris":           relinked,
		"Lyon>Nice Nice>Lyon Nice>Paris Paris>Nice": whole,
	} {
		if got := usable(topology); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}
