// Package gobgpv3 joins MPTE to a GoBGP v3 server.
//
// GoBGP v3.37.0 cannot carry state reports: it turns BGP-LS off for a peer that
// sends one. So every node must confirm by timer. It also drops the BGP-LS
// attributes that it does not know, among them MSD, delay and SRv6, which the
// network overlay then has to supply.
package gobgpv3

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"sync"

	api "github.com/osrg/gobgp/v3/api"
	gobgp "github.com/osrg/gobgp/v3/pkg/server"

	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/nlri"
	"github.com/mpte-sr/gobgp-mpte/plugin"
	"github.com/mpte-sr/gobgp-mpte/plugin/internal/update"
)

// Attachment is a Speaker on a GoBGP v3 server that belongs to another program.
// It adds routes and watches; it changes no peer, policy or other route.
type Attachment struct {
	host     *gobgp.BgpServer
	identity mpte.Originator
	attached context.Context
	detach   context.CancelFunc

	mu         sync.Mutex // held across calls to the host, to keep them in order
	advertised map[nlri.Key]struct{}
}

var _ plugin.Speaker = (*Attachment)(nil)

// Attach joins MPTE to a server on which StartBgp has been called.
func Attach(host *gobgp.BgpServer) (*Attachment, error) {
	config, err := host.GetBgp(context.Background(), &api.GetBgpRequest{})
	if err != nil {
		return nil, fmt.Errorf("attach to GoBGP v3: %w", err)
	}
	id, err := netip.ParseAddr(config.Global.RouterId)
	if err != nil {
		return nil, errors.New("attach to GoBGP v3: the server has no router ID yet; call StartBgp first")
	}
	a := &Attachment{
		host:       host,
		identity:   mpte.Originator{ASN: mpte.ASN(config.Global.Asn), Address: id},
		advertised: map[nlri.Key]struct{}{},
	}
	a.attached, a.detach = context.WithCancel(context.Background())
	return a, nil
}

// Detach ends every watch and withdraws our routes, which takes the tunnels
// down. Call it before StopBgp, or not at all if the host restarts gracefully.
func (a *Attachment) Detach() error {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.detach()
	return a.withdraw(slices.Collect(maps.Keys(a.advertised)))
}

// Identity implements plugin.Speaker.
func (a *Attachment) Identity() mpte.Originator { return a.identity }

// Advertise implements plugin.Speaker. If one route is malformed, too large or
// a state report, none is sent.
func (a *Attachment) Advertise(routes ...nlri.Route) error {
	paths := make([]*api.Path, len(routes))
	for i, r := range routes {
		var err error
		if paths[i], err = toPath(r); err != nil {
			return update.Refused(r.Key, err)
		}
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.attached.Err() != nil {
		return plugin.ErrDetached
	}
	for i, p := range paths {
		if _, err := a.host.AddPath(context.Background(), &api.AddPathRequest{Path: p}); err != nil {
			return update.Refused(routes[i].Key, err)
		}
		a.advertised[routes[i].Key] = struct{}{}
	}
	return nil
}

// Withdraw implements plugin.Speaker.
func (a *Attachment) Withdraw(keys ...nlri.Key) error {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.attached.Err() != nil {
		return plugin.ErrDetached
	}
	return a.withdraw(keys)
}

func (a *Attachment) withdraw(keys []nlri.Key) error {
	for _, k := range keys {
		if _, ok := a.advertised[k]; !ok {
			continue
		}
		p, err := toPath(nlri.Route{Key: k})
		if err == nil {
			err = a.host.DeletePath(context.Background(), &api.DeletePathRequest{Path: p})
		}
		if err != nil {
			return update.Refused(k, err)
		}
		delete(a.advertised, k)
	}
	return nil
}
