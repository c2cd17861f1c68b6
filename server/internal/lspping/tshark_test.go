//go:build soak

package lspping

import (
	"strings"
	"testing"

	"github.com/mpte-sr/gobgp-mpte/internal/tsharktest"
	"github.com/mpte-sr/gobgp-mpte/mpte"
)

func TestTsharkDecodesOurPackets(t *testing.T) {
	w := &wire{}
	for _, fec := range []FEC{
		{Node: address("192.0.2.8")}, {Node: address("2001:db8::8")},
		{Local: address("10.0.0.1"), Remote: address("10.0.0.2")}, {Local: address("2001:db8::1"), Remote: address("2001:db8::3")},
	} {
		if _, err := w.ping(t.Context(), fec); err != nil {
			t.Fatal(err)
		}
	}
	w.labels = []mpte.Label{16001}
	if _, err := w.ping(t.Context(), FEC{Node: address("192.0.2.9")}); err != nil {
		t.Fatal(err)
	}
	const fec = "mpls_echo.tlv.fec."
	got := tsharktest.Decode(t, w.packets, "mpls_echo.msg_type", "mpls_echo.return_code", "ip.opt.ra", fec+"type", fec+"igp_ipv4", fec+"igp_ipv6", fec+"igp_mask",
		fec+"igp_adj_local_id.ipv4", fec+"igp_adj_remote_id.ipv4", fec+"igp_adj_local_id.ipv6", fec+"igp_adj_remote_id.ipv6")
	want := []string{
		"1 0 0 34 192.0.2.8 32", "2 3", "1 0 0 35 2001:db8::8 128", "2 3",
		"1 0 0 36 10.0.0.1 10.0.0.2", "2 3", "1 0 0 36 2001:db8::1 2001:db8::3", "2 35", "1 0 0 34 192.0.2.9 32", "2 8",
	}
	if a, b := strings.Join(got, "\n"), strings.Join(want, "\n"); a != b {
		t.Errorf("tshark reads\n%s\nwant\n%s", a, b)
	}
}
