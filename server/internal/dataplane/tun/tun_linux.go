package tun

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"sync"

	"github.com/sirupsen/logrus"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/mpte-sr/gobgp-mpte/server/internal/dataplane"
)

// Forwarder is a data plane that is handed IP packets, and hands them back.
type Forwarder interface {
	dataplane.DataPlane
	dataplane.Prober
	Send(packet []byte) bool
	SetDeliver(func(packet []byte))
}

// routeMetric beats an IGP's route for the same prefix.
const routeMetric = 10

// Plane is a Forwarder whose steered prefixes the kernel routes to the device.
// The device and its routes go with the process, so that the host's other
// routes take over.
type Plane struct {
	Forwarder
	file  *os.File
	index int
	log   logrus.FieldLogger

	mu     sync.Mutex
	routed map[netip.Prefix]bool
}

// Attach creates the device. Run, or else Close, removes it.
func Attach(forwarder Forwarder, name string, mtu int, log logrus.FieldLogger) (*Plane, error) {
	file, err := create(name)
	switch {
	case errors.Is(err, os.ErrNotExist), errors.Is(err, unix.ENODEV):
		return nil, fmt.Errorf("the kernel offers no TUN device: run modprobe tun, and give a container --device /dev/net/tun: %w", err)
	case errors.Is(err, os.ErrPermission):
		return nil, fmt.Errorf("creating %q needs CAP_NET_ADMIN: run as root, or with --cap-add NET_ADMIN: %w", name, err)
	case err != nil:
		return nil, fmt.Errorf("creating %q: is the name free, and at most 15 bytes? %w", name, err)
	}
	link, err := netlink.LinkByName(name)
	if err == nil {
		const queue = 10000 // packets that wait while the process does not run
		err = errors.Join(netlink.LinkSetMTU(link, mtu), netlink.LinkSetTxQLen(link, queue), netlink.LinkSetUp(link))
	}
	if err != nil {
		file.Close()
		return nil, fmt.Errorf("setting up %q: %w", name, err)
	}
	// A packet that the kernel refuses is lost, as on any link.
	forwarder.SetDeliver(func(packet []byte) { _, _ = file.Write(packet) })
	return &Plane{Forwarder: forwarder, file: file, index: link.Attrs().Index, log: log, routed: map[netip.Prefix]bool{}}, nil
}

func create(name string) (*os.File, error) {
	const clone = "/dev/net/tun"
	request, err := unix.NewIfreq(name)
	if err != nil {
		return nil, err
	}
	fd, err := unix.Open(clone, unix.O_RDWR|unix.O_CLOEXEC|unix.O_NONBLOCK, 0)
	if err != nil {
		return nil, err
	}
	request.SetUint16(unix.IFF_TUN | unix.IFF_NO_PI | unix.IFF_TUN_EXCL)
	if err := unix.IoctlIfreq(fd, unix.TUNSETIFF, request); err != nil {
		unix.Close(fd)
		return nil, err
	}
	return os.NewFile(uintptr(fd), clone), nil
}

// Close removes the device.
func (p *Plane) Close() { p.file.Close() }

// Run runs the forwarder, and feeds it from the device, until ctx ends.
func (p *Plane) Run(ctx context.Context) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	ended := make(chan error, 1)
	go func() {
		defer p.Close()
		ended <- p.Forwarder.Run(ctx)
	}()
	packet := make([]byte, 1<<16)
	for {
		size, err := p.file.Read(packet)
		if err == nil {
			p.Send(packet[:size])
			continue
		}
		if errors.Is(err, os.ErrClosed) {
			return <-ended
		}
		cancel()
		return errors.Join(<-ended, fmt.Errorf("reading the TUN device: %w", err))
	}
}

// Set counts a prefix as steered only if the kernel routes it to the device.
func (p *Plane) Set(want dataplane.Config) []dataplane.State {
	p.mu.Lock()
	defer p.mu.Unlock()
	// A route goes before its steering does, and comes after, so that no packet arrives to find none.
	asked := make(map[netip.Prefix]bool, len(want.Steering))
	for _, s := range want.Steering {
		asked[s.Prefix] = true
	}
	p.unroute(asked)
	states := p.Forwarder.Set(want)
	installed := map[dataplane.Key]*dataplane.State{}
	for i, policy := range want.Policies {
		if states[i].Steered = 0; states[i].Installed() {
			installed[policy.Key] = &states[i]
		}
	}
	for _, s := range want.Steering {
		state := installed[s.Policy]
		if asked[s.Prefix] = state != nil; state == nil {
			continue
		}
		if !p.routed[s.Prefix] {
			if err := netlink.RouteAdd(p.route(s.Prefix)); err != nil {
				p.log.WithError(err).WithField("prefix", s.Prefix).Warn("Cannot steer a prefix")
				continue
			}
		}
		p.routed[s.Prefix] = true
		state.Steered++
	}
	p.unroute(asked)
	return states
}

func (p *Plane) unroute(keep map[netip.Prefix]bool) {
	for prefix := range p.routed {
		if keep[prefix] {
			continue
		}
		if err := netlink.RouteDel(p.route(prefix)); err != nil && !errors.Is(err, unix.ESRCH) {
			p.log.WithError(err).WithField("prefix", prefix).Warn("Cannot remove a route")
			continue
		}
		delete(p.routed, prefix)
	}
}

func (p *Plane) route(prefix netip.Prefix) *netlink.Route {
	addr := prefix.Masked().Addr()
	return &netlink.Route{
		Dst:       &net.IPNet{IP: addr.AsSlice(), Mask: net.CIDRMask(prefix.Bits(), addr.BitLen())},
		LinkIndex: p.index, Priority: routeMetric,
	}
}
