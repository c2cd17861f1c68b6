// Package tsharktest has tshark read the packets that a test made.
package tsharktest

import (
	"bytes"
	"encoding/binary"
	"os/exec"
	"strings"
	"testing"

	"github.com/mpte-sr/gobgp-mpte/internal/shareddata"
)

// Decode returns a line for each IP packet: some of its fields, and then tshark's complaints.
func Decode(t *testing.T, packets [][]byte, fields ...string) (lines []string) {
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
	for line := range strings.Lines(string(out)) {
		// It remarks on any IP TTL of 1, which RFC 7881 section 5.1 and RFC 8029 section 4.3 require.
		line = strings.TrimSuffix(strings.TrimSpace(line), `"Time To Live" only 1`)
		lines = append(lines, strings.Join(strings.Fields(line), " "))
	}
	return lines
}
