package plugin

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"sync"

	"github.com/osrg/gobgp/v4/api"
	"github.com/osrg/gobgp/v4/pkg/apiutil"
	gobgp "github.com/osrg/gobgp/v4/pkg/server"

	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/nlri"
	"github.com/mpte-sr/gobgp-mpte/plugin/internal/update"
)

// ErrDetached is returned by a Speaker that has been detached or closed.
var ErrDetached = errors.New("the speaker is detached from its BGP server")

// batchSize bounds how long one call holds GoBGP's lock, which stops every session.
const batchSize = 512

// Attachment is a Speaker on a GoBGP v4 server that belongs to another program.
// It adds routes and watches; it changes no peer, policy or other route.
type Attachment struct {
	host     *gobgp.BgpServer
	identity mpte.Originator
	failures *failures
	attached context.Context
	detach   context.CancelFunc
	// unseen is set if no user can list the RIB, so that policies need not be readable there.
	unseen bool

	mu         sync.Mutex // held across calls to the host, to keep them in order
	advertised map[nlri.Key]*apiutil.Path
	texts      map[string]bool // of the BGP-LS routes among them
}

var _ Speaker = (*Attachment)(nil)

// Attach joins MPTE to a server on which StartBgp has been called.
func Attach(host *gobgp.BgpServer) (*Attachment, error) {
	return attach(host, &failures{})
}

func attach(host *gobgp.BgpServer, f *failures) (*Attachment, error) {
	config, err := host.GetBgp(context.Background(), &api.GetBgpRequest{})
	if err != nil {
		return nil, fmt.Errorf("attach to GoBGP: %w", err)
	}
	id, err := netip.ParseAddr(config.Global.RouterId)
	if err != nil {
		return nil, errors.New("attach to GoBGP: the server has no router ID yet; call StartBgp first")
	}
	a := &Attachment{
		host:       host,
		identity:   mpte.Originator{ASN: mpte.ASN(config.Global.Asn), Address: id},
		failures:   f,
		advertised: map[nlri.Key]*apiutil.Path{},
		texts:      map[string]bool{},
	}
	a.attached, a.detach = context.WithCancel(context.Background())
	if err := host.WatchEvent(a.attached, gobgp.WatchEventMessageCallbacks{OnPeerUpdate: f.observe}, gobgp.WatchPeer()); err != nil {
		a.detach()
		return nil, fmt.Errorf("attach to GoBGP: %w", err)
	}
	return a, nil
}

// Detach ends every watch and withdraws our routes, which takes the tunnels
// down. A host that is about to restart gracefully should stop without it.
func (a *Attachment) Detach() error {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.detach()
	return a.withdraw(slices.Collect(maps.Keys(a.advertised)))
}

// Identity implements Speaker.
func (a *Attachment) Identity() mpte.Originator { return a.identity }

// Advertise implements Speaker. If one route is malformed or too large, none is sent.
func (a *Attachment) Advertise(routes ...nlri.Route) error {
	paths := make([]*apiutil.Path, len(routes))
	for i, r := range routes {
		var err error
		if paths[i], err = toPath(r); err != nil {
			return update.Refused(r.Key, err)
		}
		if a.unseen {
			freeze(paths[i].Attrs)
		}
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.attached.Err() != nil {
		return ErrDetached
	}
	for i, r := range routes {
		a.remember(r.Key, paths[i])
	}
	for batch := range slices.Chunk(paths, batchSize) {
		if _, err := a.host.AddPath(apiutil.AddPathRequest{Paths: batch}); err != nil {
			return fmt.Errorf("advertise: %w", err)
		}
	}
	return nil
}

func (a *Attachment) remember(key nlri.Key, p *apiutil.Path) {
	if old, ok := a.advertised[key]; ok {
		p.Nlri = old.Nlri
		return
	}
	if key.Family == nlri.LinkState {
		if text := p.Nlri.String(); a.texts[text] {
			p.Nlri = distinctly(p.Nlri, key)
		} else {
			a.texts[text] = true
		}
	}
	a.advertised[key] = withdrawalOf(p)
}

// Withdraw implements Speaker.
func (a *Attachment) Withdraw(keys ...nlri.Key) error {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.attached.Err() != nil {
		return ErrDetached
	}
	return a.withdraw(keys)
}

func (a *Attachment) withdraw(keys []nlri.Key) error {
	for batch := range slices.Chunk(keys, batchSize) {
		var paths []*apiutil.Path
		for _, k := range batch {
			if p, ok := a.advertised[k]; ok {
				paths = append(paths, p)
			}
		}
		if len(paths) == 0 {
			continue
		}
		if err := a.host.DeletePath(apiutil.DeletePathRequest{Paths: paths}); err != nil {
			return fmt.Errorf("withdraw: %w", err)
		}
		for _, k := range batch {
			if p, ok := a.advertised[k]; ok && k.Family == nlri.LinkState {
				delete(a.texts, p.Nlri.String())
			}
			delete(a.advertised, k)
		}
	}
	return nil
}

// withdrawalOf deletes by NLRI: deleting by UUID scans the whole RIB.
func withdrawalOf(p *apiutil.Path) *apiutil.Path {
	return &apiutil.Path{
		Family: p.Family, Nlri: p.Nlri, RemoteID: p.RemoteID,
		PeerASN: p.PeerASN, PeerID: p.PeerID, Withdrawal: true,
	}
}
