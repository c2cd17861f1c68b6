package frr

import (
	_ "embed"
	"fmt"
	"slices"
	"strings"
	"testing"
)

// What FRR 8.4 answered at router B in the kernel test.
var (
	//go:embed testdata/hostname.txt
	hostnames string
	//go:embed testdata/database.txt
	database string
)

func TestParse(t *testing.T) {
	local, err := parse(hostnames, database)
	if err != nil {
		t.Fatal(err)
	}
	n := local.Node
	if got := fmt.Sprintln(n.Name, n.RouterID, n.SRGB[0].First, n.SRGB[0].Last, n.SID.Index, n.MSD); got != "B 10.255.0.2 18000 18999 2 8\n" {
		t.Errorf("the node is %s", got)
	}
	var links []string
	for _, l := range local.Links {
		links = append(links, fmt.Sprintf("%s %d %d %s", local.Neighbors[l.To].RouterID, l.AdjSID, l.Metric, l.LAN))
	}
	if want := []string{"10.255.0.1 15000 10 ", "10.255.0.3 15001 10 0000.0000.0003.04", "10.255.0.4 15002 10 "}; !slices.Equal(links, want) {
		t.Errorf("the links are %q, want %q", links, want)
	}
}

func TestEachMissingSettingIsNamed(t *testing.T) {
	for remedy, text := range map[string]string{
		"router isis":        strings.ReplaceAll(database, "*", " "),
		"segment-routing on": strings.ReplaceAll(database, "Segment Routing:", "Unknown:"),
	} {
		if _, err := parse(hostnames, text); err == nil || !strings.Contains(err.Error(), remedy) {
			t.Errorf("got %v, want advice to set %s", err, remedy)
		}
	}
}

// Other routers write the LSPs, and so much of the text.
func FuzzParse(f *testing.F) {
	f.Add(hostnames, database)
	f.Fuzz(func(t *testing.T, hostnames, database string) {
		if local, err := parse(hostnames, database); err == nil && !local.Node.RouterID.IsValid() {
			t.Errorf("accepted %+v", local.Node)
		}
	})
}
