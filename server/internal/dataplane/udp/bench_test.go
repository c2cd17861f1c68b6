package udp

import (
	"net/netip"
	"testing"
	"time"

	"github.com/mpte-sr/gobgp-mpte/mpte"
)

// BenchmarkRelay times a packet from one socket, through a forwarder, to another.
func BenchmarkRelay(b *testing.B) {
	b.Run("bare UDP", func(b *testing.B) {
		relay(b, func(_, to netip.AddrPort) netip.AddrPort {
			in, address := listen(b)
			out, _ := listen(b)
			go func() {
				for buffer := make([]byte, 2048); ; {
					n, _, err := in.ReadFromUDPAddrPort(buffer)
					if err != nil {
						return
					}
					_, _ = out.WriteToUDPAddrPort(buffer[:n], to)
				}
			}()
			return address
		})
	})
	b.Run("junction of 4 lists", func(b *testing.B) {
		relay(b, func(from, to netip.AddrPort) netip.AddrPort {
			p := newPlane(b, "X", map[mpte.LinkName]Link{"in": {Local: anyPort, Remote: from}, "z": {Local: anyPort, Remote: to}})
			install(p, weighted(1, 102, 20), weighted(2, 102, 21), weighted(3, 102, 22), weighted(4, 102, 23))
			return p.Address("in")
		})
	})
}

func relay(b *testing.B, start func(from, to netip.AddrPort) netip.AddrPort) {
	const burst = 32
	source, from := listen(b)
	sink, to := listen(b)
	via := start(from, to)
	datagram, buffer := labelled(ipv4("198.18.0.1", 0), bsid, entropyIndicator, 99), make([]byte, 2048)
	must := func(_ int, err error) {
		if err != nil {
			b.Fatal(err)
		}
	}
	must(0, sink.SetDeadline(time.Now().Add(10*time.Minute)))
	for range burst {
		must(source.WriteToUDPAddrPort(datagram, via))
	}
	b.ReportAllocs()
	for b.Loop() {
		must(sink.Read(buffer))
		must(source.WriteToUDPAddrPort(datagram, via))
	}
}

// BenchmarkSwitch is the work of a junction with the system calls left out.
func BenchmarkSwitch(b *testing.B) {
	p, buffer := sink(b), new(frameBuffer)
	p.SetCarrier("z", false) // every list is then examined, and nothing is sent
	datagram := labelled(ipv4("198.18.0.1", 0), bsid, entropyIndicator, 99)
	b.ReportAllocs()
	for b.Loop() {
		switchOnce(p, buffer, datagram)
	}
}
