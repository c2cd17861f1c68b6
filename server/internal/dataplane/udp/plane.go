// Package udp is a label switch in user space. It forwards MPLS-in-UDP (RFC
// 7510) and needs no privilege and no help from the kernel.
package udp

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"sync"
	"sync/atomic"

	"github.com/mpte-sr/gobgp-mpte/internal/idle"
	"github.com/mpte-sr/gobgp-mpte/internal/labnode"
	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/server/internal/dataplane"
)

// Config describes one node.
type Config struct {
	// Topology gives the node's labels, and stands in for the IGP.
	Topology *mpte.Topology
	Node     mpte.NodeID
	// Links holds those of the node's links that it forwards on.
	Links map[mpte.LinkName]Link
	// Reserved is labels that belong to something else on the node.
	Reserved mpte.LabelBlock
	// PerPacket says which policies give each packet that enters them here an entropy
	// label of its own, in place of its flow's. Nil means none.
	PerPacket func(mpte.Color) bool
}

// Plane implements [dataplane.DataPlane] and [dataplane.Prober].
type Plane struct {
	self      *mpte.Node
	address   netip.Addr // in probes
	perPacket func(mpte.Color) bool
	sockets   sync.Map // of *socket, by port
	salt      uint64
	reserved  mpte.LabelBlock
	ports     map[mpte.LinkName]*port
	changed   chan struct{}
	drops     [dropCauses]atomic.Uint64

	// The tables are immutable, so forwarding takes no lock.
	routes   atomic.Pointer[routeTable]
	policies atomic.Pointer[policyTable]
	deliver  atomic.Pointer[func([]byte)]
	observer atomic.Pointer[labnode.Observer]

	mu       sync.Mutex // guards topology, and orders the writers of the tables
	topology *mpte.Topology
}

// New binds a socket for each link. Run, or else Close, releases them.
func New(config Config) (*Plane, error) {
	self, err := config.Topology.ResolveNode(mpte.NodeRef(config.Node))
	if err != nil {
		return nil, err
	}
	p := &Plane{
		self:      self,
		address:   dataplane.Address4(self),
		perPacket: config.PerPacket,
		salt:      hashText(string(self.Name)),
		reserved:  config.Reserved,
		ports:     make(map[mpte.LinkName]*port, len(config.Links)),
		changed:   make(chan struct{}, 1),
	}
	for name, ends := range config.Links {
		link := config.Topology.Link(mpte.LinkID{Name: name, From: self.Name})
		if link == nil {
			p.Close()
			return nil, fmt.Errorf("node %q has no link %q", self.Name, name)
		}
		port, err := openPort(link, ends)
		if err != nil {
			p.Close()
			return nil, fmt.Errorf("link %q: %w", name, err)
		}
		p.ports[name] = port
	}
	p.policies.Store(&policyTable{})
	p.SetTopology(config.Topology)
	return p, nil
}

// Run forwards until ctx ends.
func (p *Plane) Run(ctx context.Context) error {
	var readers sync.WaitGroup
	for _, port := range p.ports {
		readers.Go(func() { p.read(port) })
	}
	<-ctx.Done()
	p.Close()
	readers.Wait()
	return nil
}

// Close releases the sockets.
func (p *Plane) Close() {
	for _, port := range p.ports {
		port.conn.Close()
	}
}

// SetDeliver names the receiver of IP packets that leave a tunnel here. It is
// called from several goroutines, and must not keep the packet.
func (p *Plane) SetDeliver(deliver func(packet []byte)) { p.deliver.Store(&deliver) }

// SetObserver starts showing packets to o.
func (p *Plane) SetObserver(o labnode.Observer) { p.observer.Store(&o) }

// SetTopology recomputes the Node SID routes, as an IGP would. The topology
// must be the one given to New, with any links or nodes marked unusable.
func (p *Plane) SetTopology(t *mpte.Topology) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.topology = t
	p.reroute()
}

// SetCarrier records a link's state. Lists that start on a link without carrier
// are out of use when it returns.
func (p *Plane) SetCarrier(link mpte.LinkName, up bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if port := p.ports[link]; port != nil && port.carrier != up {
		port.carrier = up
		p.reroute()
	}
}

func (p *Plane) reroute() {
	routes := p.computeRoutes()
	p.routes.Store(&routes)
	idle.Wake(p.changed)
}

// Changed implements [dataplane.DataPlane].
func (p *Plane) Changed() <-chan struct{} { return p.changed }

// Resolves implements [dataplane.DataPlane].
func (p *Plane) Resolves(sid mpte.SID) bool {
	return !sid.IsSRv6() && len((*p.routes.Load())[sid.Label].hops) > 0
}

// Taken implements [dataplane.DataPlane].
func (p *Plane) Taken(bsid mpte.SID) bool {
	if bsid.IsSRv6() || bsid.Label < mpte.MinLabel || bsid.Label > mpte.MaxLabel {
		return true
	}
	_, routed := (*p.routes.Load())[bsid.Label]
	_, global := p.self.SRGB.Index(bsid.Label)
	_, reserved := p.reserved.Index(bsid.Label)
	// A part of the SRGB may be set aside for BSIDs.
	_, setAside := p.self.BSIDs.Index(bsid.Label)
	return routed || reserved || global && !setAside
}

var (
	errTaken   = errors.New("its BSID is taken")
	errTooDeep = fmt.Errorf("a list has more than %d labels", maxPush)
)

// Set implements [dataplane.DataPlane]. All policies change at one instant.
func (p *Plane) Set(want dataplane.Config) []dataplane.State {
	p.mu.Lock()
	defer p.mu.Unlock()
	old := p.policies.Load()
	table := &policyTable{
		byKey:  make(map[dataplane.Key]*policy, len(want.Policies)),
		byBSID: make(map[mpte.Label]*policy, len(want.Policies)),
	}
	steered := map[dataplane.Key]int{}
	for _, s := range want.Steering {
		steered[s.Policy]++
	}
	states := make([]dataplane.State, len(want.Policies))
	for i, wanted := range want.Policies {
		states[i] = p.judge(wanted)
		standby := p.judge(dataplane.Policy{Lists: wanted.Standby}).Installed()
		if states[i].Err != nil || !states[i].Installed() && !standby {
			continue
		}
		states[i].Steered = steered[wanted.Key]
		compiled := compile(wanted.Lists, old.byKey[wanted.Key])
		compiled.perPacket = p.perPacket != nil && p.perPacket(wanted.Color)
		if standby {
			compiled.standby = compile(wanted.Standby, nil)
		}
		table.byKey[wanted.Key] = compiled
		if wanted.BSID.IsValid() {
			table.byBSID[wanted.BSID.Label] = compiled
		}
	}
	table.steer(want.Steering)
	p.policies.Store(table)
	return states
}

func (p *Plane) judge(policy dataplane.Policy) dataplane.State {
	state := dataplane.State{Lists: make([]dataplane.ListState, len(policy.Lists))}
	if policy.BSID.IsValid() && p.Taken(policy.BSID) {
		state.Err = errTaken
	}
	for i, l := range policy.Lists {
		if len(l.SIDs) > maxPush {
			state.Err = errTooDeep
		}
		if p.Resolves(l.SIDs[0]) {
			state.Lists[i] = dataplane.ListUp
		}
	}
	return state
}

// Counters implements [dataplane.DataPlane]. Bytes include the labels.
func (p *Plane) Counters() dataplane.Counters {
	c := dataplane.Counters{
		Policies: map[dataplane.Key][]dataplane.Count{},
		Links:    map[mpte.LinkName]dataplane.Count{},
		Drops:    map[string]uint64{},
	}
	for key, policy := range p.policies.Load().byKey {
		for _, l := range policy.lists {
			c.Policies[key] = append(c.Policies[key], l.sent.read())
		}
	}
	for name, port := range p.ports {
		c.Links[name] = port.sent.read()
	}
	for cause := range p.drops {
		c.Drops[dropNames[cause]] = p.drops[cause].Load()
	}
	return c
}

type counter struct{ packets, bytes atomic.Uint64 }

func (c *counter) add(bytes int) {
	c.packets.Add(1)
	c.bytes.Add(uint64(bytes))
}

func (c *counter) read() dataplane.Count {
	return dataplane.Count{Packets: c.packets.Load(), Bytes: c.bytes.Load()}
}
