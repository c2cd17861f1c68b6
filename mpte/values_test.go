package mpte_test

import (
	"net/netip"
	"testing"

	"github.com/mpte-sr/gobgp-mpte/mpte"
)

func TestSlackBounds(t *testing.T) {
	for text, want := range map[string]mpte.Cost{
		"": 100, "15": 115, "29%": 129, "12.5 %": 112, "2ms": 2100, "ANY": mpte.Unbounded, "1e18%": 100 + 1e18,
	} {
		var slack, again mpte.Slack
		if err := slack.UnmarshalText([]byte(text)); err != nil || slack.Bound(100) != want {
			t.Errorf("slack %q allows %d (%v), want %d", text, slack.Bound(100), err, want)
		}
		if err := again.UnmarshalText([]byte(slack.String())); err != nil || again != slack {
			t.Errorf("slack %q is written %q, which reads as %v (%v)", text, slack, again, err)
		}
	}
	for _, text := range []string{"-1", "1.5", "-2ms", "NaN", "inf%", "1e30", "lots"} {
		if err := new(mpte.Slack).UnmarshalText([]byte(text)); err == nil {
			t.Errorf("%q was taken for a slack", text)
		}
	}
}

func TestLabelBlockCountsAcrossItsRanges(t *testing.T) {
	block := mpte.LabelBlock{{First: 900, Last: 901}, {First: 100, Last: 102}}
	for index, want := range []mpte.Label{900, 901, 100, 101, 102} {
		label, _ := block.Label(mpte.SIDIndex(index))
		back, _ := block.Index(want)
		if label != want || int(back) != index {
			t.Errorf("index %d is label %d, and label %d is index %d", index, label, want, back)
		}
	}
	if label, ok := block.Label(5); ok {
		t.Errorf("an index past the end is label %d", label)
	}
}

func TestSRv6BSIDsFollowTheLocator(t *testing.T) {
	for locator, want := range map[string]string{
		"2001:db8:1::/48":  "2001:db8:1:b002::",
		"2001:db8:10::/44": "2001:db8:1b:20::",
		"2001:db8::/120":   "none",
	} {
		n := mpte.Node{Locator: netip.MustParsePrefix(locator)}
		if got, _ := n.BSID(mpte.SRv6, 2); got.String() != want {
			t.Errorf("the third BSID in %s is %s, want %s", locator, got, want)
		}
	}
}

func TestPriorityIsWrittenAsInRSVP(t *testing.T) {
	var tunnel mpte.Tunnel
	if got := tunnel.SetupPriority.String(); got != "7" {
		t.Errorf("the default is written %s, want 7", got)
	}
	if err := tunnel.SetupPriority.UnmarshalText([]byte("0")); err != nil || tunnel.Holding() != mpte.TopPriority {
		t.Errorf("a tunnel set up at 0 holds at %s (%v), so its equals could pre-empt it", tunnel.Holding(), err)
	}
	if err := tunnel.HoldPriority.UnmarshalText([]byte("8")); err == nil {
		t.Error("8 was taken for a priority")
	}
}
