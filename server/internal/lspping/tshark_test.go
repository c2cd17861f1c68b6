//go:build soak

package lspping

import (
	"bytes"
	"encoding/binary"
	"os/exec"
	"strings"
	"testing"

	"github.com/mpte-sr/gobgp-mpte/internal/shareddata"
	"github.com/mpte-sr/gobgp-mpte/mpte"
)

// decode returns some fields of each IP packet as tshark reads it, and then its complaints.
func decode(t *testing.T, packets [][]byte, fields ...string) []string {
	t.Helper()
	if _, err := exec.LookPath("tshark"); err != nil {
		shareddata.Missing(t, "tshark")
	}
	const rawIP = 101
	capture, _ := binary.Append(nil, binary.BigEndian, []uint32{0xa1b2c3d4, 2<<16 | 4, 0, 0, 65535, rawIP})
	for _, p := range packets {
		capture, _ = binary.Append(capture, binary.BigEndian, []uint32{0, 0, uint32(len(p)), uint32(len(p))})
		capture = append(capture, p...)
	}
	args := []string{"-n", "-r", "-", "-o", "ip.check_checksum:TRUE", "-o", "udp.check_checksum:TRUE", "-T", "fields"}
	for _, field := range append(fields, "_ws.expert.message", "_ws.malformed") {
		args = append(args, "-e", field)
	}
	cmd := exec.CommandContext(t.Context(), "tshark", args...)
	cmd.Stdin = bytes.NewReader(capture)
	out, err := cmd.Output()
	if err != nil {
		t.Fatal(err)
	}
	var lines []string
	for line := range strings.Lines(string(out)) {
		// It remarks on any IP TTL of 1, which RFC 8029 section 4.3 requires.
		line = strings.TrimSuffix(strings.TrimSpace(line), `"Time To Live" only 1`)
		lines = append(lines, strings.Join(strings.Fields(line), " "))
	}
	return lines
}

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
	got := decode(t, w.packets, "mpls_echo.msg_type", "mpls_echo.return_code", "ip.opt.ra", fec+"type", fec+"igp_ipv4", fec+"igp_ipv6", fec+"igp_mask",
		fec+"igp_adj_local_id.ipv4", fec+"igp_adj_remote_id.ipv4", fec+"igp_adj_local_id.ipv6", fec+"igp_adj_remote_id.ipv6")
	want := []string{
		"1 0 0 34 192.0.2.8 32", "2 3", "1 0 0 35 2001:db8::8 128", "2 3",
		"1 0 0 36 10.0.0.1 10.0.0.2", "2 3", "1 0 0 36 2001:db8::1 2001:db8::3", "2 35", "1 0 0 34 192.0.2.9 32", "2 8",
	}
	if a, b := strings.Join(got, "\n"), strings.Join(want, "\n"); a != b {
		t.Errorf("tshark reads\n%s\nwant\n%s", a, b)
	}
}
