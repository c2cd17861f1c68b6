//go:build linux

package linux

import (
	"fmt"
	"net"
	"net/netip"
	"strings"

	"github.com/mpte-sr/gobgp-mpte/mpte"
)

// hostInterface is an interface that has carrier.
type hostInterface struct {
	index     int
	name      string
	addresses []netip.Prefix // each with its host bits
}

func runningInterfaces() ([]hostInterface, error) {
	devices, err := net.Interfaces()
	if err != nil {
		return nil, err
	}
	var running []hostInterface
	for _, d := range devices {
		if d.Flags&net.FlagRunning == 0 {
			continue
		}
		addresses, err := addressesOf(d)
		if err != nil {
			return nil, err
		}
		running = append(running, hostInterface{index: d.Index, name: d.Name, addresses: addresses})
	}
	return running, nil
}

func addressesOf(device net.Interface) (prefixes []netip.Prefix, _ error) {
	addresses, err := device.Addrs()
	for _, a := range addresses {
		if prefix, err := netip.ParsePrefix(a.String()); err == nil {
			prefixes = append(prefixes, prefix)
		}
	}
	return prefixes, err
}

// sysctl names one of the interface's settings.
func (i hostInterface) sysctl(family, setting string) string {
	return fmt.Sprintf("net.%s.conf.%s.%s", family, strings.ReplaceAll(i.name, ".", "/"), setting)
}

// peer returns the other address of the interface's /31 or /127.
func (i hostInterface) peer(bits int) netip.Addr {
	for _, p := range i.addresses {
		switch {
		case p.Addr().BitLen() != bits || p.Bits() != bits-1:
		case p.Masked() == p:
			return p.Addr().Next()
		default:
			return p.Addr().Prev()
		}
	}
	return netip.Addr{}
}

// LinkChecker returns a function that checks a link, which the IGP has announced,
// against the host as it is now, and fills in the addresses that it lacks.
func (p *Plane) LinkChecker() (func(*mpte.Link) error, error) {
	interfaces, err := runningInterfaces()
	v := p.view.Load()
	return func(l *mpte.Link) error {
		label := max(l.AdjSID, l.ProtectedAdjSID)
		hops := v.resolve(mpte.SID{Label: label})
		for _, i := range interfaces {
			if len(hops) > 0 && i.index == hops[0].device {
				return p.complete(l, i, hops[0].via)
			}
		}
		return fmt.Errorf("the kernel has no live route for its Adj-SID %d", label)
	}, err
}

func (p *Plane) complete(l *mpte.Link, i hostInterface, via netip.Addr) error {
	for _, a := range i.addresses {
		if a.Contains(via) && (!l.Local.IsValid() || !l.Remote.IsValid()) {
			l.Local, l.Remote = a.Addr(), via
		}
	}
	h := hostCheck{kernel: p.kernel}
	h.want(i.sysctl("mpls", "input"), 1)
	return h.problems
}
