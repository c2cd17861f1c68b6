//go:build unix

package plugin

import (
	"net/netip"
	"os"
	"strconv"
	"syscall"
)

// shutDown ends connections that GoBGP owns and offers no way to close.
func shutDown(connections map[connection]bool) error {
	open, err := os.ReadDir("/dev/fd")
	if err != nil {
		return err
	}
	for _, entry := range open {
		fd, err := strconv.Atoi(entry.Name())
		if err != nil || !connections[connectionOf(fd)] {
			continue
		}
		// The owner may close fd at any time, and its number be reused. A
		// duplicate stays what it is between the check and the shutdown.
		held, err := syscall.Dup(fd)
		if err != nil {
			continue
		}
		// Shutdown fails if the socket is already closed, and for a listener on macOS.
		if c := connectionOf(held); connections[c] && c.remote.IsValid() {
			_ = syscall.Shutdown(held, syscall.SHUT_WR)
		} else if connections[c] {
			_ = syscall.Shutdown(held, syscall.SHUT_RD)
		}
		_ = syscall.Close(held)
	}
	return nil
}

// connectionOf returns zero for anything but a TCP socket.
func connectionOf(fd int) connection {
	if kind, err := syscall.GetsockoptInt(fd, syscall.SOL_SOCKET, syscall.SO_TYPE); err != nil || kind != syscall.SOCK_STREAM {
		return connection{}
	}
	local, _ := syscall.Getsockname(fd)
	remote, _ := syscall.Getpeername(fd)
	return connection{local: addrPortOf(local), remote: addrPortOf(remote)}
}

func addrPortOf(sa syscall.Sockaddr) netip.AddrPort {
	switch sa := sa.(type) {
	case *syscall.SockaddrInet4:
		return netip.AddrPortFrom(netip.AddrFrom4(sa.Addr), uint16(sa.Port))
	case *syscall.SockaddrInet6:
		return netip.AddrPortFrom(netip.AddrFrom16(sa.Addr).Unmap(), uint16(sa.Port))
	default:
		return netip.AddrPort{}
	}
}
