package plan_test

import (
	"errors"
	"math"
	"strings"
	"testing"

	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/mpte/plan"
)

// refusal returns the error of the first group that has one.
func refusal(t *testing.T, req plan.Request) *plan.Error {
	t.Helper()
	for _, r := range plan.Compute(t.Context(), req) {
		if err, ok := errors.AsType[*plan.Error](r.Err); ok && r.Plan == nil {
			return err
		}
	}
	t.Fatal("nothing was refused")
	return nil
}

func TestRefusals(t *testing.T) {
	net := with(diamond, "A B 1", "T paris 1 affinities: [red], srlgs: [7]", "T U 1 unusable: down", "X Y 1",
		"T P 1", "P: capable: false", "P Q 1", "Q: msd: 0", "R S 1", "R: msd: 1")
	const toParis = "ingresses: [S], egresses: [paris]"
	for _, c := range []struct {
		tunnels string // separated by |
		invalid bool
		key     string
		text    string
	}{
		{"ingresses: [S], egresses: [pariss]", true, "egresses", `unknown node "pariss": did you mean "paris"?`},
		{"ingresses: [Z9], egresses: [T]", true, "ingresses", `unknown node "Z9"`},
		{"ingresses: [S], egresses: [S]", true, "egresses", "S is an ingress too"},
		{sToT + ", exclude-any: [rad]", true, "exclude-any", `did you mean "red"?`},
		{sToT + ", exclude-links: [S-Z]", true, "exclude-links", "unknown link"},
		{sToT + ", exclude-nodes: [T]", true, "exclude-nodes", "T is an egress"},
		{sToT + ", color: 4500", true, "color", "4000-4999"},
		{sToT + ", color: 9|" + sToT + ", color: 9", true, "color", `"t0" has the same colour 9`},
		{sToT + ", slack: 2ms", true, "slack", "needs metric: delay"},
		{sToT + ", bandwidth: {A: 1G}", true, "bandwidth", "A is not an ingress"},
		{sToT + ", dag: {S: {A: 1}, A: {B: 1, T: 1}, B: {A: 0}}", true, "dag", "cycle: A > B > A"},
		{sToT + ", dag: {S: {A: 1, B: 1}, A: {T: 1}}", true, "dag", "B is a dead end"},
		{sToT + ", dag: {S: {A: 1}, A: {T: 0}}", true, "dag", "all its weights are 0"},
		{sToT + ", dag: {S: {T: 1}}", true, "dag", "no link from S to T"},
		{sToT + ", exclude-nodes: [A], dag: {S: {A: 1, B: 1}, A: {T: 1}, B: {T: 1}}", true, "dag", "matches exclude-nodes"},
		{sToT + ", name: core, via: [cor]", true, "via", `unknown tunnel "cor": did you mean "core"?`},
		{sToT + ", via: [t1]|ingresses: [A], egresses: [T], via: [t0]", true, "via", "t0 > t1 > t0"},
		{sToT + ", via: [t1]|ingresses: [A], egresses: [B]", true, "via", "delivers traffic to B"},
		{sToT + ", share: g|" + sToT + ", share: g, slack: 1", true, "slack", "may differ only in"},

		{toParis + ", exclude-any: [red]", false, "exclude-any", "paris is unreachable from S: link T-paris is out because it matches exclude-any"},
		{toParis + ", exclude-srlgs: [7]", false, "exclude-srlgs", "link T-paris"},
		{toParis + ", exclude-nodes: [T]", false, "exclude-nodes", "unreachable"},
		{toParis + ", include-all: [red]", false, "include-all", "it fails include-all"},
		{sToT + ", metric: delay", false, "metric", "its delay is unknown"},
		{"ingresses: [S], egresses: [T, U]", false, "egresses", "link T-U is out because it is unusable: down"},
		{"ingresses: [S], egresses: [X]", false, "egresses", "no links join them"},
		{"ingresses: [S, A], egresses: [T], strict: true", false, "slack", "ingress S needs a slack of 1"},
		{"ingresses: [P], egresses: [T]", false, "ingresses", "capable: false"},
		{"ingresses: [Q], egresses: [T]", false, "ingresses", "MSD is 0"},
		{"ingresses: [R], egresses: [A], segments: adjacency", false, "ingresses", "fits its MSD of 1"},
		{sToT + ", junctions: [P]", false, "junctions", "P cannot hold one"},
		{sToT + ", via: [t1]|" + sToT, false, "via", "no list may start with a BSID"},
		{"ingresses: [S], egresses: [X], via: [t1]|ingresses: [A], egresses: [X]", false, "via", `"t1" has no plan`},
	} {
		t.Run(c.tunnels, func(t *testing.T) {
			err := refusal(t, request(t, net, tunnels(strings.Split(c.tunnels, "|")...)))
			if err.Invalid != c.invalid || err.Key != c.key || !strings.Contains(err.Error(), c.text) {
				t.Errorf("got %v (invalid: %t), want %s: %s (invalid: %t)", err, err.Invalid, c.key, c.text, c.invalid)
			}
		})
	}
}

func TestRefusalsThatNoFileCanCause(t *testing.T) {
	for key, spoil := range map[string]func(*mpte.Tunnel){
		"name":      func(t *mpte.Tunnel) { t.Name = "a\x1b[2J" },
		"color":     func(t *mpte.Tunnel) { t.Color = 0 },
		"ingresses": func(t *mpte.Tunnel) { t.Ingresses = nil },
		"egresses":  func(t *mpte.Tunnel) { t.Egresses = nil },
		"metric":    func(t *mpte.Tunnel) { t.Metric = 9 },
		"slack":     func(t *mpte.Tunnel) { t.Slack.Percent = math.NaN() },
		"bandwidth": func(t *mpte.Tunnel) { t.Bandwidth = -1 },
	} {
		req := request(t, with(diamond), tunnels(sToT))
		spoil(&req.Tunnels[0])
		if err := refusal(t, req); !err.Invalid || err.Key != key {
			t.Errorf("bad %s: got %v", key, err)
		}
	}
}

func TestANewTunnelCannotTakeARunningOnesColour(t *testing.T) {
	req := request(t, with(diamond), tunnels(sToT+", name: new, color: 9", sToT+", name: running, color: 9"))
	req.Groups = []mpte.TunnelName{"new"}
	equal(t, refusal(t, req).Tunnel, "new")
}

func TestARefusalBlamesTheOverloadedNodeThatWouldBeInTransit(t *testing.T) {
	err := refusal(t, request(t, network("S A 1", "A T 1", "A: overload: true", "T: overload: true"), tunnels(sToT)))
	if strings.Contains(err.Error(), "T is overloaded") {
		t.Errorf("%v, but an egress may be", err)
	}
}
