//go:build linux

package linux

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"github.com/mpte-sr/gobgp-mpte/internal/idle"
)

// kernel is one network namespace.
type kernel interface {
	// routes lists one family's routes of a protocol, or of all if it is 0.
	routes(family, protocol uint8) ([]route, error)
	// write installs r in one step. It fails on a route that is there already, unless replace is set.
	write(r route, replace bool) error
	// remove succeeds if the route is absent.
	remove(r route) error
	// setRule adds or removes a rule, and succeeds if that is done already.
	setRule(r rule, present bool) error
	// running returns the indexes of the devices that have carrier.
	running() (map[int]bool, error)
	sysctl(name string) (int, error)
	// watch calls changed after each change that another made, until ctx ends.
	watch(ctx context.Context, changed func()) error
	close()
}

// netlinkKernel is the namespace of the process.
type netlinkKernel struct {
	requests map[int]*nl.SocketHandle
	port     uint32
	events   *nl.NetlinkSocket
}

func openKernel() (*netlinkKernel, error) {
	requests, err := nl.Subscribe(unix.NETLINK_ROUTE)
	if err != nil {
		return nil, fmt.Errorf("opening netlink: %w", err)
	}
	events, err := nl.Subscribe(unix.NETLINK_ROUTE,
		unix.RTNLGRP_LINK, unix.RTNLGRP_IPV4_IFADDR, unix.RTNLGRP_IPV6_IFADDR,
		unix.RTNLGRP_IPV4_ROUTE, unix.RTNLGRP_IPV6_ROUTE, unix.RTNLGRP_MPLS_ROUTE)
	if err != nil {
		requests.Close()
		return nil, fmt.Errorf("opening netlink: %w", err)
	}
	// Both are conveniences that an old kernel lacks: reasons for refusals, and dumps filtered at the source.
	_ = requests.SetExtAck(true)
	_ = unix.SetsockoptInt(requests.GetFd(), unix.SOL_NETLINK, unix.NETLINK_GET_STRICT_CHK, 1)
	k := &netlinkKernel{requests: map[int]*nl.SocketHandle{unix.NETLINK_ROUTE: {Socket: requests}}, events: events}
	if k.port, err = requests.GetPid(); err != nil {
		k.close()
		return nil, err
	}
	return k, nil
}

func (k *netlinkKernel) close() {
	k.requests[unix.NETLINK_ROUTE].Close()
	k.events.Close()
}

func (k *netlinkKernel) call(kind, flags int, body []byte) ([][]byte, error) {
	request := nl.NewNetlinkRequest(kind, flags)
	request.Sockets = k.requests
	request.AddRawData(body)
	return request.Execute(unix.NETLINK_ROUTE, 0)
}

func (k *netlinkKernel) routes(family, protocol uint8) ([]route, error) {
	const attempts = 10
	filter := nl.RtMsg{RtMsg: unix.RtMsg{Family: family, Protocol: protocol}}
	messages, err := k.call(unix.RTM_GETROUTE, unix.NLM_F_DUMP, filter.Serialize())
	for i := 1; i < attempts && errors.Is(err, nl.ErrDumpInterrupted); i++ {
		messages, err = k.call(unix.RTM_GETROUTE, unix.NLM_F_DUMP, filter.Serialize())
	}
	if err != nil {
		return nil, fmt.Errorf("listing routes: %w", err)
	}
	var routes []route
	for _, m := range messages {
		// Asked for a family that it lacks, the kernel lists all the others.
		if header := nl.DeserializeRtMsg(m); header.Family != family || header.Flags&unix.RTM_F_CLONED != 0 ||
			protocol != 0 && header.Protocol != protocol {
			continue
		}
		r, err := decodeRoute(m)
		if err != nil {
			return nil, err
		}
		routes = append(routes, r)
	}
	return routes, nil
}

func (k *netlinkKernel) write(r route, replace bool) error {
	mode := unix.NLM_F_EXCL
	if replace {
		mode = unix.NLM_F_REPLACE
	}
	_, err := k.call(unix.RTM_NEWROUTE, unix.NLM_F_ACK|unix.NLM_F_CREATE|mode, encodeRoute(r))
	return err
}

func (k *netlinkKernel) remove(r route) error {
	r.hops = nil
	if _, err := k.call(unix.RTM_DELROUTE, unix.NLM_F_ACK, encodeRoute(r)); !errors.Is(err, unix.ESRCH) {
		return err
	}
	return nil
}

func (k *netlinkKernel) setRule(r rule, present bool) error {
	kind, flags, done := unix.RTM_DELRULE, unix.NLM_F_ACK, unix.ENOENT
	if present {
		kind, flags, done = unix.RTM_NEWRULE, unix.NLM_F_ACK|unix.NLM_F_CREATE|unix.NLM_F_EXCL, unix.EEXIST
	}
	// A rule's header has the layout of a route's, with the action in place of the type.
	header := nl.RtMsg{RtMsg: unix.RtMsg{Family: routeKey{prefix: r.to}.family(), Dst_len: uint8(r.to.Bits()), Type: unix.FR_ACT_TO_TBL}}
	attrs := appendAttr(nil, unix.FRA_PRIORITY, nl.Uint32Attr(rulePriority))
	attrs = appendAttr(attrs, unix.FRA_TABLE, nl.Uint32Attr(r.table))
	attrs = appendAttr(attrs, unix.FRA_PROTOCOL, []byte{r.protocol})
	if r.to.Bits() > 0 {
		attrs = appendAttr(attrs, unix.FRA_DST, r.to.Addr().AsSlice())
	}
	if r.payload != 0 {
		attrs = appendAttr(attrs, unix.FRA_IP_PROTO, []byte{r.payload})
	}
	if _, err := k.call(kind, flags, slices.Concat(header.Serialize(), attrs)); !errors.Is(err, done) {
		return err
	}
	return nil
}

func (*netlinkKernel) running() (map[int]bool, error) {
	devices, err := net.Interfaces()
	running := make(map[int]bool, len(devices))
	for _, d := range devices {
		running[d.Index] = d.Flags&net.FlagRunning != 0
	}
	return running, err
}

// sysctlPath reads a name as sysctl(8) does: a dot in an interface's name is written as a slash.
func sysctlPath(name string) string {
	return "/proc/sys/" + strings.NewReplacer(".", "/", "/", ".").Replace(name)
}

func (*netlinkKernel) sysctl(name string) (int, error) {
	text, err := os.ReadFile(sysctlPath(name))
	if err != nil {
		return 0, err
	}
	return strconv.Atoi(strings.TrimSpace(string(text)))
}

func (k *netlinkKernel) watch(ctx context.Context, changed func()) error {
	defer context.AfterFunc(ctx, k.events.Close)()
	for {
		messages, _, err := k.events.Receive()
		switch {
		case ctx.Err() != nil:
			return nil // closing the socket is how the read is ended
		case errors.Is(err, unix.ENOBUFS): // some were lost
			changed()
		case err != nil:
			return fmt.Errorf("watching the kernel's routes: %w", err)
		}
		for _, m := range messages {
			if m.Header.Pid != k.port {
				changed()
			}
		}
	}
}

// follow calls rescan after each change that another makes, and when woken, until ctx ends.
func follow(ctx context.Context, k kernel, wake chan struct{}, rescan func()) error {
	// The kernel announces neither the routes that it drops with an address, nor every dead hop.
	const audit = 5 * time.Second
	ended := make(chan error)
	go func() { ended <- k.watch(ctx, func() { idle.Wake(wake) }) }()
	tick := time.NewTicker(audit)
	defer tick.Stop()
	for {
		select {
		case err := <-ended:
			return err
		case <-wake:
		case <-tick.C:
		}
		start := time.Now()
		rescan()
		// Resting as long as it worked keeps a busy routing table from taking a whole CPU.
		time.Sleep(min(time.Since(start), time.Second))
	}
}
