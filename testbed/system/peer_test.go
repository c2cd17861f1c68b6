package system

import (
	"context"
	"maps"
	"math/rand/v2"
	"net"
	"net/netip"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/mpte-sr/gobgp-mpte/internal/mrt"
	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/nlri"
)

var peerAddress = netip.MustParseAddr("127.0.0.2")

// peer stands for a whole network on one BGP session, and knows only what the
// wire tells it. Each headend takes a while to act on an UPDATE, and then reports.
type peer struct {
	t *testing.T
	// network, if set, is what lists are checked against. They must use Adj-SIDs.
	network *mpte.Topology

	mu       sync.Mutex
	conn     net.Conn
	random   *rand.Rand
	policies map[mpte.PathKey]*policy
	// answer, if set, may change a report, or withhold it by returning false.
	answer func(*mpte.Report) bool
	// session is the policies advertised in this session.
	session map[mpte.PathKey]mpte.CandidatePath
}

type policy struct {
	// installed is what forwards, and queued what the headend has yet to act on. Nil is a withdrawal.
	installed *mpte.CandidatePath
	queued    []*mpte.CandidatePath
	report    *mpte.Report
}

func newPeer(t *testing.T, network *mpte.Topology) *peer {
	return &peer{t: t, network: network, random: rand.New(rand.NewPCG(1, 2)), policies: map[mpte.PathKey]*policy{}}
}

// connect opens a session and sends updates, the reports that it holds, and End-of-RIB.
func (p *peer) connect(to netip.AddrPort, updates [][]byte) {
	dialer := net.Dialer{LocalAddr: net.TCPAddrFromAddrPort(netip.AddrPortFrom(peerAddress, 0))}
	config := mrt.Config{RouterID: netip.MustParseAddr("192.0.2.200"), Families: []nlri.Family{nlri.LinkState, nlri.SRPolicy4}}
	var conn net.Conn
	var session *mrt.Session
	eventually(p.t, "a BGP session", func() bool {
		var err error
		if conn, err = dialer.Dial("tcp", to.String()); err == nil {
			session, err = mrt.Open(p.t.Context(), conn, config)
		}
		return err == nil
	})
	p.mu.Lock()
	defer p.mu.Unlock()
	p.conn, p.session = conn, map[mpte.PathKey]mpte.CandidatePath{}
	for _, update := range updates {
		p.send(update)
	}
	for _, held := range p.policies {
		if held.report != nil {
			p.send(nlri.EncodeUpdate(nlri.EncodeReport(*held.report)))
		}
	}
	p.send(nlri.EncodeEndOfRIB(nlri.LinkState))
	ctx, cancel := context.WithCancel(context.Background())
	var reader sync.WaitGroup
	reader.Go(func() { _, _ = session.Record(ctx, p, false) }) // tests end sessions by killing the other side
	p.t.Cleanup(func() { cancel(); reader.Wait() })
}

func topologyUpdates(network *mpte.Topology) (updates [][]byte) {
	for _, n := range network.Nodes() {
		for _, route := range nlri.EncodeNode(n, network.LinksFrom(n.Name), network.Node) {
			updates = append(updates, nlri.EncodeUpdate(route))
		}
	}
	return updates
}

// send drops what a dead session cannot carry: connect sends it again.
func (p *peer) send(message []byte) { _, _ = p.conn.Write(message) }

// Write takes the session's messages as MRT records.
func (p *peer) Write(records []byte) (int, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	messages, _ := mrt.Parse(records)
	for _, m := range messages {
		if !m.IsUpdate() {
			continue
		}
		update, err := nlri.DecodeUpdate(m.Data)
		if err != nil {
			p.t.Errorf("a bad UPDATE: %v", err)
		}
		p.handle(update)
	}
	return len(records), nil
}

func (p *peer) handle(update nlri.Update) {
	for _, route := range update.Routes {
		path, _, err := nlri.DecodePolicy(route, netip.Addr{}, mpte.Originator{})
		if err != nil {
			p.t.Errorf("the controller sent what is no policy: %v", err)
			continue
		}
		for _, next := range p.targets(&path) {
			if !p.confirmed(next) {
				p.t.Errorf("colour %d at %s points to %v, which has not confirmed", path.Color, path.Headend, next)
			}
		}
		p.session[path.PathKey] = path
		p.enqueue(path.PathKey, &path)
	}
	for _, withdrawn := range update.Withdrawn {
		key, _ := nlri.DecodePolicyKey(withdrawn)
		if held := p.policies[key]; held != nil && held.installed != nil && p.inUse(bindingOf(held.installed)) {
			p.t.Errorf("%v was withdrawn while in use", bindingOf(held.installed))
		}
		delete(p.session, key)
		p.enqueue(key, nil)
	}
}

func (p *peer) enqueue(key mpte.PathKey, path *mpte.CandidatePath) {
	if p.policies[key] == nil {
		p.policies[key] = &policy{}
	}
	held := p.policies[key]
	held.queued = append(held.queued, path)
	time.AfterFunc(time.Duration(p.random.IntN(30))*time.Millisecond, func() {
		p.mu.Lock()
		defer p.mu.Unlock()
		p.act(held)
	})
}

func (p *peer) act(held *policy) {
	path := held.queued[0]
	held.queued = held.queued[1:]
	if path == nil {
		if held.report != nil {
			p.send(nlri.EncodeWithdrawal(nlri.ReportKey(held.report.ReportKey)))
		}
		held.installed, held.report = nil, nil
		return
	}
	report := mpte.Report{
		ReportKey:  mpte.ReportKey{PathKey: path.PathKey, RouterID: path.Headend},
		Preference: path.Preference, Evaluated: true, Valid: true, Active: true, BSID: path.BSID,
	}
	for _, list := range path.Lists {
		report.Lists = append(report.Lists, mpte.ReportedList{WeightedList: list, Valid: true})
	}
	if p.answer != nil && !p.answer(&report) {
		return
	}
	held.report = &report
	if asSent := slices.EqualFunc(report.Lists, path.Lists, func(a mpte.ReportedList, b mpte.WeightedList) bool {
		return a.Weight == b.Weight
	}); asSent && report.Valid && report.BSID == path.BSID {
		held.installed = path
	}
	p.send(nlri.EncodeUpdate(nlri.EncodeReport(report)))
}

// binding is a Binding SID at a headend.
type binding struct {
	headend netip.Addr
	bsid    mpte.SID
}

func bindingOf(path *mpte.CandidatePath) binding { return binding{path.Headend, path.BSID} }

// targets follows the labels of each list to the Binding SID that ends it, if one does.
func (p *peer) targets(path *mpte.CandidatePath) (targets []binding) {
	if p.network == nil || path == nil {
		return nil
	}
	for _, list := range path.Lists {
		at, _ := p.network.ResolveNode(mpte.NodeRef(path.Headend.String()))
		for _, sid := range list.SIDs {
			links := p.network.LinksFrom(at.Name)
			if i := slices.IndexFunc(links, func(l *mpte.Link) bool { return l.HasSID(sid) }); i >= 0 {
				at = p.network.Node(links[i].To)
			} else {
				targets = append(targets, binding{at.RouterID, sid})
			}
		}
	}
	return targets
}

func (p *peer) confirmed(b binding) bool {
	for _, held := range p.policies {
		if held.installed != nil && bindingOf(held.installed) == b && !slices.Contains(held.queued, nil) {
			return true
		}
	}
	return false
}

func (p *peer) inUse(b binding) bool {
	for _, held := range p.policies {
		for _, path := range append([]*mpte.CandidatePath{held.installed}, held.queued...) {
			if slices.Contains(p.targets(path), b) {
				return true
			}
		}
	}
	return false
}

// look runs f while the peer stands still.
func (p *peer) look(f func()) {
	p.mu.Lock()
	defer p.mu.Unlock()
	f()
}

// rib returns the policies that the controller advertises.
func (p *peer) rib() (paths map[mpte.PathKey]mpte.CandidatePath) {
	p.look(func() { paths = maps.Clone(p.session) })
	return paths
}
