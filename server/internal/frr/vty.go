// Package frr learns a node and its links from FRR's IS-IS, whose own BGP-LS
// export lacks Adj-SIDs.
package frr

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"net"
	"time"
)

// DefaultSocket is where isisd takes the commands of vtysh.
const DefaultSocket = "/var/run/frr/isisd.vty"

const (
	vtyTimeout = 20 * time.Second
	vtyLimit   = 256 << 20
)

// Read asks the isisd behind socket for its database, and returns its own node.
func Read(ctx context.Context, socket string) (*Local, error) {
	ctx, cancel := context.WithTimeout(ctx, vtyTimeout)
	defer cancel()
	conn, err := new(net.Dialer).DialContext(ctx, "unix", socket)
	if err != nil {
		return nil, fmt.Errorf("cannot reach isisd: start it, run the agent in the group frrvty, or set frr.socket: %w", err)
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { conn.Close() })()
	replies := bufio.NewReader(io.LimitReader(conn, vtyLimit))
	var answers [2]string
	for i, command := range []string{"show isis hostname", "show isis database detail"} {
		if answers[i], err = ask(conn, replies, command); err != nil {
			return nil, fmt.Errorf("asking isisd to %s: %w", command, err)
		}
	}
	return parse(answers[0], answers[1])
}

// ask sends a command and a NUL. The answer ends with three NULs and a status.
func ask(conn io.Writer, replies *bufio.Reader, command string) (string, error) {
	if _, err := io.WriteString(conn, command+"\x00"); err != nil {
		return "", err
	}
	text, err := replies.ReadString(0)
	if err != nil {
		return "", err
	}
	var rest [3]byte
	if _, err := io.ReadFull(replies, rest[:]); err != nil {
		return "", err
	}
	if text = text[:len(text)-1]; rest[2] != 0 {
		return "", fmt.Errorf("it answered %q", text)
	}
	return text, nil
}
